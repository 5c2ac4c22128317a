"""`solve` and `solve_semilinear`, against Newton's method on the same discrete problem."""

import dense
import numpy as np
import pytest
from dense import laplacian

import fastcross as fc
from studies.harness.kernels import bratu_residual, bratu_source
from studies.surveys import schemes

PLANE = fc.Grid((44, 37))
CLOSED = fc.Grid((40, 36), boundary=["neumann", "periodic"])


BRATU = [(fc.solve, bratu_residual), (fc.solve_semilinear, bratu_source)]


def by_stencil(source, grid, diffusion=1.0, shift=0.0, **options):
    def residual(u, x, h):
        centre = u[(0,) * len(h)]
        return laplacian(u, h, diffusion) - shift * centre + source(centre, x)

    return fc.solve(residual, grid, vectorized=True, **options)


def by_source(source, grid, **options):
    return fc.solve_semilinear(source, grid, vectorized=True, **options)


both = pytest.mark.parametrize("solver", [by_stencil, by_source])


def check(result, truth, rtol=1e-8):
    assert result.converged and dense.error(result.tensor, truth) <= 10 * rtol
    assert max(max(record.ranks) for record in result.history) <= 2 * max(result.tensor.ranks)


def wave(x):
    return np.cos(np.pi * x[0]) * (1 + np.sin(2 * np.pi * x[1]))


def divergence(coefficient, source):
    """∇·(a∇u) + source in 2-D, where `coefficient(u, x)` gives a at the cell faces."""

    def residual(u, x, h):
        total = source(x)
        for i, j in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
            a = coefficient((u[i, j] + u[0, 0]) / 2, (x[0] + i * h[0] / 2, x[1] + j * h[1] / 2))
            total = total + a * (u[i, j] - u[0, 0]) / h[abs(j)] ** 2
        return total

    return residual


def plane_bratu(u, x, h):
    return laplacian(u, h) + np.exp(u[0, 0])


def fourth_order(u, x, h):
    across = 16 * (u[1, 0] + u[-1, 0]) - u[2, 0] - u[-2, 0] - 30 * u[0, 0]
    along = 16 * (u[0, 1] + u[0, -1]) - u[0, 2] - u[0, -2] - 30 * u[0, 0]
    return (across / h[0] ** 2 + along / h[1] ** 2) / 12 + np.exp(u[0, 0])


STENCILS = {
    "a from 1 to 10": divergence(lambda u, x: 1 + 9 * x[0] * x[1], wave),
    "a from 0.1 to 1": divergence(lambda u, x: 0.55 + 0.45 * np.sin(6 * x[0] + x[1]), wave),
    "a = 1 + u²": divergence(lambda u, x: 1 + u * u, lambda x: 40.0),
    "central": lambda u, x, h: laplacian(u, h) - 15 * (u[1, 0] - u[-1, 0]) / h[0] + 1,
    "upwind": lambda u, x, h: laplacian(u, h) - 30 * (u[0, 0] - u[0, -1]) / h[1] + 1,
    "fourth order": fourth_order,
}


@pytest.mark.parametrize("name", STENCILS)
def test_general_stencils(name):
    kernel, values = STENCILS[name], lambda x, y: x * y
    result = fc.solve(kernel, PLANE, radius=2, boundary_values=values, vectorized=True)
    check(result, dense.newton(kernel, PLANE, values=values))


def test_a_coefficient_field():
    grid = fc.Grid((40, 36), boundary="neumann")
    a = 1 + 9 * np.prod(dense.mesh(grid), axis=0)

    def residual(u, a, x, h):
        steps = [(1, 0), (-1, 0), (0, 1), (0, -1)]
        flows = [(a[s] + a[0, 0]) / 2 * (u[s] - u[0, 0]) / h[abs(s[1])] ** 2 for s in steps]
        return sum(flows) - 3 * u[0, 0] + wave(x)

    result = fc.solve(residual, grid, fields=(fc.hosvd(a),), vectorized=True)
    check(result, dense.newton(residual, grid, fields=(a,)))


SOURCES = {
    "Poisson–Boltzmann": (lambda u, x: -25 * np.sinh(u), PLANE, lambda x, y: 2 * np.cos(x + y)),
    "stiff layer": (lambda u, x: -10 * np.sinh(u), PLANE, 6.0),
    "stiff interior": (lambda u, x: 1e4 - 100 * u**3, PLANE, None),
    "indefinite": (lambda u, x: 1 + x[0] + 60 * u, PLANE, None),
    "complex": (lambda u, x: 1 + 1j * x[0] + 200j * u - u**2, PLANE, None),
    "no Dirichlet face": (lambda u, x: 1 + wave(x) - np.sinh(u), CLOSED, None),
}


@both
@pytest.mark.parametrize("name", SOURCES)
def test_sources(solver, name):
    source, grid, values = SOURCES[name]
    result = solver(source, grid, boundary_values=values)
    check(result, dense.semilinear(source, grid, values=values))
    assert result.iterations < 70


@both
def test_steps_are_shortened_before_they_overflow(solver):
    def source(u, x):
        return 1e4 - np.exp(u)

    truth = dense.semilinear(source, PLANE, start=np.full(PLANE.shape, 9.0))
    check(solver(source, PLANE), truth)


@both
@pytest.mark.parametrize("first", range(5))
@pytest.mark.parametrize("shape", [(16, 20), (10, 12, 8), (8, 8, 10, 8)])
def test_second_order_with_every_boundary(solver, first, shape):
    boundary = [dense.BOUNDARIES[(first + k) % 5] for k in range(len(shape))]
    rates = [np.pi if name == "periodic" else 1.0 for name in boundary]

    def exact(*x, turned=None):
        angles = [rate * y + 0.3 for rate, y in zip(rates, x)]
        total = 1.0
        for k, angle in enumerate(angles):
            total = total * (rates[k] * np.cos(angle) if k == turned else np.sin(angle))
        return total

    def source(u, x):
        return (np.square(rates).sum() + 1) * exact(*x) + exact(*x) ** 2 / 4 - u * u / 4

    flux = {
        (axis, side): lambda *x, axis=axis, sign=sign: sign * exact(*x, turned=axis)
        for axis, name in enumerate(boundary)
        for end, side, sign in zip(schemes.ends(name), ("low", "high"), (-1, 1))
        if end == "neumann"
    }
    data = {"boundary_flux": flux or None, "shift": 1.0, "rtol": 1e-6}
    if any("dirichlet" in name for name in boundary):
        data["boundary_values"] = exact
    errors = []
    for refinement in (1, 2):
        sizes = [refinement * n - (name == "dirichlet") for n, name in zip(shape, boundary)]
        grid = fc.Grid(sizes, (0, 2), boundary)
        errors.append(dense.error(solver(source, grid, **data).tensor, exact(*dense.mesh(grid))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@both
def test_singular_problems(solver):
    start = fc.hosvd(np.ones(CLOSED.shape))
    result = solver(lambda u, x: wave(x) - 2, CLOSED, boundary_flux=1.0, start=start)
    truth = dense.poisson(CLOSED, 2 - wave(dense.mesh(CLOSED)), flux=1.0)
    check(result, truth)
    check(solver(lambda u, x: wave(x) - 2, CLOSED, boundary_flux=1.0, start=result.tensor), truth)
    check(solver(lambda u, x: wave(x), CLOSED, boundary_flux=1.0, remove_mean=True), truth)
    with pytest.raises(ValueError, match="mean zero"):
        solver(lambda u, x: wave(x) + 1e-5, CLOSED)


@both
def test_a_source_that_only_fades_has_no_solution(solver):
    with pytest.warns(fc.ConvergenceWarning, match="no solution"):
        assert not solver(lambda u, x: np.exp(u), CLOSED).converged


@both
def test_a_solution_of_zero(solver):
    result = solver(lambda u, x: u - u**3, PLANE, start=fc.hosvd(np.ones(PLANE.shape)))
    assert result.tensor.norm() == 0


@pytest.mark.parametrize("scale", [1e-6, -1.0, 1j, 1e-200, 1e200])
def test_the_scale_of_the_residual_is_immaterial(scale):
    result = fc.solve(lambda u, x, h: scale * plane_bratu(u, x, h), PLANE, vectorized=True)
    check(result, dense.newton(plane_bratu, PLANE))
    assert result.iterations <= 6


@both
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_solution_is_immaterial(solver, scale):
    result = solver(lambda u, x: scale * np.exp(u / scale), PLANE)
    check(result, scale * dense.newton(plane_bratu, PLANE))


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.1},
        {"alpha": 1e-4},
        {"preconditioner": None},
        {"preconditioner": None, "alpha": 0.1 / 16**2, "window": 4, "cross_max_iter": 2},
        {"preconditioner": fc.Poisson(fc.Grid((15, 15)), diffusion=1e-6)},
    ],
)
def test_the_step_does_not_loosen_the_tolerance(options):
    grid = fc.Grid((15, 15))
    check(fc.solve(plane_bratu, grid, vectorized=True, **options), dense.newton(plane_bratu, grid))


@pytest.mark.parametrize(("solver", "kernel"), BRATU)
def test_bratu(solver, kernel):
    result = solver(kernel, fc.Grid((255,) * 3), args=(1.0,))
    assert result.tensor[127, 127, 127] == pytest.approx(0.05855470938, abs=1e-8)
    assert result.iterations <= 5


@pytest.mark.parametrize(("solver", "kernel"), BRATU)
def test_bratu_near_the_fold(solver, kernel):
    grid = fc.Grid((13,) * 3)
    check(solver(kernel, grid, args=(9.8,)), dense.semilinear(lambda u, x: 9.8 * np.exp(u), grid))
    assert solver(kernel, fc.Grid((255,) * 3), args=(9.8,)).converged


@pytest.mark.parametrize(
    ("solver", "kernel", "n"), [(*BRATU[0], 63), (*BRATU[1], 63), (*BRATU[1], 2**11 - 1)]
)
def test_bratu_past_the_fold(solver, kernel, n):
    with pytest.warns(fc.ConvergenceWarning, match="no solution") as caught:
        result = solver(kernel, fc.Grid((n,) * 3), args=(20.0,))
    assert len(caught) == 1 and not result.converged and result.iterations < 60


def test_bratu_with_the_settings_of_the_paper():
    grid = fc.Grid((256,) * 3)
    result = fc.solve(bratu_residual, grid, args=(1.0,), window=4, alpha=0.1, reduction=1e-7)
    truth = fc.solve_semilinear(bratu_source, grid, args=(1.0,)).tensor
    assert (result.tensor - truth).norm() <= 1e-6 * truth.norm()


def test_a_fine_grid_takes_one_evaluation():
    n = 2**18 - 1
    result = fc.solve_semilinear(bratu_source, fc.Grid((n,) * 3), args=(1.0,), rtol=1e-7)
    assert result.tensor[n // 2, n // 2, n // 2] == pytest.approx(0.0585560546, abs=1e-8)
    assert result.iterations == 1


def test_a_source_may_be_singular_at_a_coarse_node():
    grid = fc.Grid((1024, 40))
    with np.errstate(divide="ignore"):
        result = by_source(lambda u, x: np.log(np.abs(x[0] - 0.5)) - u, grid)
    check(result, dense.poisson(grid, -np.log(np.abs(dense.mesh(grid)[0] - 0.5)), shift=1.0))


@both
@pytest.mark.parametrize(
    "options", [{"max_rank": 3}, {"max_iter": 2}, {"callback": lambda record: True}]
)
def test_stopping_short(solver, options):
    with pytest.warns(fc.ConvergenceWarning, match=next(iter(options))) as caught:
        result = solver(lambda u, x: np.exp(u), PLANE, **options)
    assert len(caught) == 1 and not result.converged and result.iterations < 20
    assert max(result.tensor.ranks) <= options.get("max_rank", 99)


@pytest.mark.parametrize(
    "options",
    [
        {"start": fc.hosvd(np.eye(3))},
        {"fields": (fc.hosvd(np.eye(3)),)},
        {"preconditioner": "jacobi"},
        {"preconditioner": fc.Poisson(CLOSED)},
        {"alpha": 0},
        {"radius": -1},
        {"cross_max_iter": 0},
        {"args": 1.0},
    ],
)
def test_bad_input(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        fc.solve(plane_bratu, PLANE, **options)


@both
def test_a_faulty_kernel(solver):
    with pytest.raises(fc.KernelError, match="NaN"):
        solver(lambda u, x: u * np.nan, PLANE)


def test_an_offset_past_the_radius():
    with pytest.raises(fc.KernelError, match="radius"):
        fc.solve(fourth_order, PLANE)


@pytest.mark.parametrize("solver", [fc.solve, fc.solve_semilinear])
def test_the_result_of_a_system_starts_another(solver):
    def source(u, v, x, rate):
        return rate - v, u - v

    def residual(u, v, x, h, rate):
        return u.laplacian() + rate - v.value, v.laplacian() + u.value - v.value

    grid, kernel = fc.Grid((9, 8)), residual if solver is fc.solve else source
    first = solver(kernel, grid, start=(0.0, 0.0), args=(1.0,))
    second = solver(kernel, grid, start=first, args=(3.0,))
    for u, v in zip(first.tensors, second.tensors, strict=True):  # the system is linear
        np.testing.assert_allclose(v.full(), 3 * u.full(), rtol=1e-6)
    with pytest.raises(ValueError, match="different grid"):
        solver(kernel, fc.Grid((9, 8), (0, 2)), start=first, args=(3.0,))
