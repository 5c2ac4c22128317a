"""Steady problems and eigenstates whose coefficients vary, against independent truth."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

import fastcross as fc
from studies.harness import elements, materials

box = fc.Field.box
TWO_PI = 2 * np.pi


def finite_volumes(a, h, transfer):
    """The matrix of −∇·a∇ on square cells, held at 0 on the left and cooled on the right."""
    number = np.arange(a.size).reshape(a.shape)
    matrix = scipy.sparse.lil_array((a.size, a.size))
    for i in np.ndindex(a.shape):
        for k in range(a.ndim):
            j = tuple(np.add(i, np.eye(a.ndim, dtype=int)[k]))
            if j[k] < a.shape[k]:
                link, pair = 2 / (1 / a[i] + 1 / a[j]) / h**2, [number[i], number[j]]
                for p, q in itertools.product(pair, pair):
                    matrix[p, q] += link if p == q else -link
        matrix[number[i], number[i]] += 2 * a[i] / h**2 * (i[0] == 0)
        matrix[number[i], number[i]] += (i[0] == len(a) - 1) / (h / 2 / a[i] + 1 / transfer) / h
    return matrix.tocsc()


@pytest.mark.parametrize("seed", range(6))
def test_random_blocks_against_finite_volumes(seed):
    rng, shape = np.random.default_rng(seed), [(40, 40), (12, 12, 12)][seed % 2]
    table = 10 ** rng.uniform(-2, 2, (4,) * len(shape))
    a = table[np.ix_(*[np.sort(rng.integers(0, 4, n)) for n in shape])]
    shift, f = rng.choice([0.0, 30.0]) * (a > 1), rng.normal(size=shape)
    grid = fc.Grid(shape, boundary=[("dirichlet", fc.Transfer(3.0))] + ["neumann"] * (a.ndim - 1))
    result = fc.Poisson(grid, diffusion=a, shift=shift).solve(f)
    matrix = finite_volumes(a, 1 / shape[0], 3.0) + scipy.sparse.diags_array(shift.ravel())
    truth = scipy.sparse.linalg.spsolve(matrix.tocsc(), -f.ravel())
    assert result.converged and result.route == "galerkin"
    assert np.linalg.norm(result.tensor.full().ravel() - truth) < 1e-8 * np.linalg.norm(truth)


@pytest.mark.parametrize("contrast", [1e-8, 1e-3, 1e8])
@pytest.mark.parametrize("nodes", ["uniform", fc.Elements([0.25])], ids=str)
def test_layers_in_series_pass_one_flux_at_any_contrast(nodes, contrast):
    grid = fc.Grid((2048, 8, 8), boundary=[("dirichlet",) * 2, "neumann", "periodic"], nodes=nodes)
    poisson = fc.Poisson(grid, diffusion=lambda x, y, z: contrast if x < 0.25 else 1.0)
    result, flux = (
        poisson.solve(0.0, boundary_values={(0, "low"): 1.0}),
        1 / (0.25 / contrast + 0.75),
    )
    assert result.converged and result.field(0.625, 0.5, 0.5) == pytest.approx(
        0.375 * flux, abs=1e-8
    )
    assert result.flux(0)([0, 0.249, 0.251, 1], 0.3, 0.3) == pytest.approx(flux, rel=1e-6)
    assert result.outflow((0, "low")) == pytest.approx(-flux, rel=1e-7)


@pytest.mark.parametrize("n", [40, 90])
def test_an_inclusion_of_contrast_1e8_is_all_but_isothermal(n):
    grid = fc.Grid((n,) * 3, nodes=fc.Elements([0.25, 0.65]))
    a = 1 + 1e8 * box(grid, [0.25] * 3, [0.65] * 3)
    result = fc.Poisson(grid, diffusion=a).solve(-1.0, rtol=1e-7)
    inside = result.field([0.3, 0.6], [0.3, 0.5], [0.6, 0.4])
    assert result.converged and inside[0] == pytest.approx(inside[1], rel=1e-6)
    faces = itertools.product(range(3), ["low", "high"])
    assert sum(map(result.outflow, faces)) == pytest.approx(1, rel=1e-7)
    assert result.field.mean() == pytest.approx(materials.INCLUSION.reference, rel=3e-4)


@pytest.mark.parametrize(
    "problem, shape, error",
    [
        (materials.INCLUSION, (64,) * 3, 1e-4),
        (materials.CHECKERBOARD, (128, 128), 1e-5),
        (materials.CHIP, (256, 256, 48), 2e-4),
        (materials.PACKAGE, (70, 70, 50), 1e-3),
    ],
    ids=["inclusion", "checkerboard", "chip", "package"],
)
def test_the_continuum_s_values(problem, shape, error):
    value, result = elements.solve(problem, elements.make_grid(problem, shape), error / 10)
    assert result.converged and problem.error(value) < error


def manufactured(grid):
    """Return the coefficients, the solution and f. No product of waves holds the diffusion."""

    def exact(x, y):
        return np.sin(TWO_PI * x) * np.sin(TWO_PI * y)

    def f(x, y):
        a, slope = 2 + np.cos(TWO_PI * (x + y)), -TWO_PI * np.sin(TWO_PI * (x + y))
        return slope * TWO_PI * np.sin(TWO_PI * (x + y)) - (2 * TWO_PI**2 * a + 3 * a) * exact(x, y)

    a = fc.Field(lambda x, y: 2 + np.cos(TWO_PI * (x + y)), grid, rtol=1e-14)
    return {"diffusion": a, "shift": 3 * a}, fc.Field(exact, grid), fc.Field(f, grid, rtol=1e-13)


@pytest.mark.parametrize(
    "nodes, boundary",
    [("spectral", "periodic"), ("spectral", "dirichlet"), (fc.Elements(), "periodic")],
    ids=str,
)
def test_smooth_coefficients_are_spectrally_accurate(nodes, boundary):
    grid = fc.Grid((40, 40), boundary=boundary, nodes=nodes)
    stated, exact, f = manufactured(grid)
    result = fc.Poisson(grid, **stated).solve(f, rtol=1e-9)
    assert result.converged and (result.field - exact).norm() < 1e-8


@pytest.mark.parametrize("nodes", ["uniform", lambda s: s * (1 + s) / 2], ids=["even", "stretched"])
def test_smooth_coefficients_are_of_second_order_with_every_wall(nodes):
    errors = []
    for n in (100, 200):
        walls = [("neumann", fc.Robin(2.0)), (fc.Transfer(3.0), "dirichlet")]
        grid = fc.Grid((n, n), boundary=walls, nodes=nodes)
        exact = fc.Field(lambda x, y: np.exp(x + y), grid, rtol=1e-12)
        result = fc.Poisson(grid, diffusion=lambda x, y: 1 + x + y).solve(
            lambda x, y: 2 * (2 + x + y) * np.exp(x + y),
            boundary_values=lambda x, y: np.exp(x + y),
            boundary_flux={
                (0, "low"): lambda x, y: -np.exp(y),
                (0, "high"): lambda x, y: 3 * np.exp(1 + y),
                (1, "low"): lambda x, y: (2 - x) * np.exp(x),
            },
        )
        errors.append((result.field - exact).norm())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("method", ["anderson", "galerkin", "direct"])
@pytest.mark.parametrize("rate", [1.0, 300.0])
def test_a_nonlinear_source_on_every_route(method, rate):
    grid = fc.Grid((32, 32), nodes=fc.Elements([0.5], toward=[]))
    stated, exact, f = manufactured(grid)

    def source(u, f, exact, x):
        return rate * (exact**3 - u**3) - f

    result = fc.solve_semilinear(
        source, grid, fields=(f, exact), method=method, vectorized=True, rtol=1e-7, **stated
    )
    assert result.converged and (result.field - exact).norm() < 1e-6


@pytest.mark.parametrize("shift", [5j, -30.0, 2 - 3j])
def test_complex_and_indefinite_shifts(shift):
    grid = fc.Grid((30, 30), boundary=[("dirichlet", fc.Transfer(3.0)), "neumann"])
    a = 1 + 9 * box(grid, (0.3, 0.3), (0.6, 0.8))
    result = fc.Poisson(grid, diffusion=a, shift=shift).solve(1.0)
    matrix = finite_volumes(a.tensor.full(), 1 / 30, 3.0).toarray() + shift * np.eye(900)
    truth = np.linalg.solve(matrix, -np.ones(900))
    assert np.linalg.norm(result.tensor.full().ravel() - truth) < 1e-8 * np.linalg.norm(truth)


def test_a_constant_coefficient_gives_what_the_number_gives():
    grid = fc.Grid((20, 20), boundary=fc.Transfer(2.0), nodes="spectral")
    plain = fc.Poisson(grid, diffusion=(3.0, 3.0), shift=1.0).solve(1.0, boundary_flux=2.0)
    for value in (fc.Field(3.0, grid), lambda x, y: 3.0, np.full(grid.shape, 3.0)):
        same = fc.Poisson(grid, diffusion=value, shift=lambda x, y: 1).solve(1.0, boundary_flux=2.0)
        assert same.route == "transform" and (same.field - plain.field).norm() < 1e-13
    robin = fc.Grid((20, 20), boundary=fc.Robin(2 / 3), nodes="spectral")
    other = fc.Poisson(robin, diffusion=3.0, shift=1.0).solve(1.0, boundary_flux=2 / 3)
    assert (other.tensor - plain.tensor).norm() < 1e-12


def test_an_insulated_box_needs_a_balance_even_of_point_sources():
    grid = fc.Grid((80, 80), boundary="neumann", nodes=fc.Elements([0.3, 0.7]))
    well, sink = fc.Field.delta(grid, (0.3, 0.3)), fc.Field.delta(grid, (0.7, 0.7))
    for diffusion in (1.0, 1 + 9 * box(grid, (0.3, 0.3), (0.7, 0.7))):
        u = fc.Poisson(grid, diffusion=diffusion).solve(sink - well).field
        assert abs(u.mean()) < 1e-7 and u(0.1, 0.2) == pytest.approx(-u(0.9, 0.8), rel=1e-6)
        with pytest.raises(ValueError, match="mean zero"):
            fc.Poisson(grid, diffusion=diffusion).solve(well)


@pytest.mark.parametrize("nodes", ["uniform", "spectral", fc.Elements()], ids=str)
@pytest.mark.parametrize("diffusion", [2.0, lambda x, y: 1 + x * y], ids=["constant", "varying"])
def test_the_outflows_balance_the_source(nodes, diffusion):
    grid = fc.Grid((31, 30), boundary=["dirichlet", (fc.Transfer(2.0), "neumann")], nodes=nodes)
    result = fc.solve_semilinear(
        lambda u, x: np.cos(u), grid, diffusion=diffusion, boundary_flux=1.0, rtol=1e-10
    )
    source = np.cos(result.field).integral()
    for found in (result, pickle.loads(pickle.dumps(result))):
        total = sum(map(found.outflow, itertools.product(range(2), ["low", "high"])))
        assert total == pytest.approx(source, rel=1e-7)


@pytest.mark.parametrize("nodes", ["uniform", "spectral", fc.Elements([0.3])], ids=str)
def test_a_point_source_parts_by_the_lever_rule(nodes):
    grid = fc.Grid((40,), nodes=nodes)
    result = fc.Poisson(grid, diffusion=2.0).solve(-fc.Field.delta(grid, (0.3,)))
    low, high = result.outflow((0, "low")), result.outflow((0, "high"))
    assert low == pytest.approx(0.7, abs=0.02) and low + high == pytest.approx(1.0, rel=1e-9)


def test_a_face_takes_an_array_a_tensor_or_a_field():
    grid = fc.Grid((12, 13, 14), boundary=["dirichlet", "neumann", fc.Transfer(1.0)])
    poisson, face = fc.Poisson(grid, diffusion=2.0), grid.select(0, 1)
    expected = poisson.solve(0.0, boundary_flux={(2, "low"): lambda x, y, z: x * np.exp(y)}).field
    field = fc.Field(lambda x, y: x * np.exp(y), face)
    for data in (field, field.tensor, field.tensor.full()):
        assert (poisson.solve(0.0, boundary_flux={(2, "low"): data}).field - expected).norm() < 1e-9
    with pytest.raises(ValueError, match=r"grid.select\(0, 2\)"):
        poisson.solve(0.0, boundary_flux={(1, "low"): field})


@pytest.mark.parametrize("method", ["auto", "galerkin", "direct"])
def test_each_unknown_has_its_walls(method):
    held, sealed = (
        fc.Grid((20, 20), boundary=b, nodes="spectral") for b in ("dirichlet", "neumann")
    )
    sine = fc.Field(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), held)
    cosine = fc.Field(lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y), sealed)

    def coupled(u, v, s, c, x):
        return 2 * np.pi**2 * s + 30 * (v - c), 4 * np.pi**2 * c - 30 * (u - s) - (v - c)

    result = fc.solve_semilinear(
        coupled,
        (held, sealed),
        start=(0, 0),
        fields=(sine, cosine),
        diffusion=(1, 2),
        method=method,
    )
    u, v = result.fields
    assert result.converged and (u - sine).norm() < 1e-7 and (v - cosine).norm() < 1e-7


def test_eigenvalues_across_a_jump():
    grid = fc.Grid((32, 16), nodes=[fc.Elements([0.5], toward=[]), "spectral"])
    diffusion = (lambda x, y: 1.0 if x < 0.5 else 4.0, 1.0)
    k = scipy.optimize.brentq(lambda k: np.tan(k / 2) + np.tan(k / 4) / 2, 3.2, 6.2)
    assert fc.eigenstates(0.0, grid, diffusion=diffusion).value == pytest.approx(k**2 + np.pi**2)
    linear = fc.ground_state(lambda density, x: 0.0, grid, diffusion=diffusion)
    assert linear.value == pytest.approx(k**2 + np.pi**2)


@pytest.mark.parametrize("contrast", [1e4, 1e8])
def test_eigenvalues_at_a_high_contrast(contrast):
    grid = fc.Grid((60, 60), (-1, 1), nodes=fc.Elements([0.0]))
    result = fc.eigenstates(0.0, grid, diffusion=(lambda x, y: 1.0 if x < 0 else contrast, 1.0))
    root = contrast**0.5
    k = scipy.optimize.brentq(lambda k: root * np.tan(k) + np.tan(k / root), 3, np.pi + 1e-9)
    assert result.converged and result.value == pytest.approx(k**2 + np.pi**2 / 4, rel=1e-6)


@pytest.mark.parametrize("nodes, n", [("spectral", 48), (fc.Elements([0.5], toward=[]), 200)])
def test_a_smooth_coefficient_over_eight_decades(nodes, n):
    grid = fc.Grid((n, n), boundary=["dirichlet", "neumann"], nodes=nodes)
    poisson = fc.Poisson(grid, diffusion=lambda x, y: np.exp(16 * x + 2 * y))
    result = poisson.solve(0.0, boundary_values={(0, "low"): 1.0}, rtol=1e-6)
    assert result.field(0.1, 0.3) == pytest.approx(np.expm1(14.4) / np.expm1(16), rel=1e-5)


@pytest.mark.parametrize(("contrast", "rtol"), [(1e6, 1e-8), (1e8, 1e-5)])
def test_the_state_beside_a_stiff_corner_against_a_sparse_eigensolver(contrast, rtol):
    grid = fc.Grid((30, 30), nodes=fc.Elements([0.5]))

    def diffusion(x, y):
        return contrast if x < 0.5 and y < 0.5 else 1.0

    result = fc.eigenstates(0.0, grid, diffusion=diffusion, rtol=rtol)
    matrix = fc.Poisson(grid, diffusion=diffusion)._operator.matrix().tocsc()
    truth = scipy.sparse.linalg.eigs(matrix, 1, sigma=0, v0=np.ones(900))[1][:, 0].real
    state = result.tensor.full().ravel()
    assert result.converged
    assert np.linalg.norm(state - truth * (truth @ state)) < rtol * np.linalg.norm(state)


@pytest.mark.parametrize(("n", "rtol"), [(12, 1e-2), (27, 1e-4)])
def test_a_state_between_barriers_of_another_mass_is_confirmed(n, rtol):
    grid = fc.Grid((n,), (-5, 5), nodes=fc.Elements([-1, 1], toward=[]))
    barrier = 1 - fc.Field.box(grid, (-1,), (1,))
    stated = {"diffusion": 1 - 0.5 * barrier}
    result = fc.eigenstates(30 * barrier, grid, rtol=rtol, **stated)
    matrix = fc.Poisson(grid, shift=30 * barrier, **stated)._operator.matrix().toarray()
    assert result.converged
    assert result.value == pytest.approx(np.linalg.eigvals(matrix).real.min(), rel=rtol)


def test_eigenstates_of_an_inclusion_against_finite_volumes():
    grid = fc.Grid((40, 40), boundary=[("dirichlet", fc.Transfer(3.0)), "neumann"])
    a = 1 + 30 * box(grid, (0.3, 0.2), (0.6, 0.7))
    result = fc.eigenstates(0.0, grid, 3, diffusion=a)
    values, vectors = np.linalg.eigh(finite_volumes(a.tensor.full(), 1 / 40, 3.0).toarray())
    assert result.converged and result.values == pytest.approx(values[:3], rel=1e-9)
    assert np.linalg.norm(result.fields[0].tensor.full().ravel() / 40 - abs(vectors[:, 0])) < 2e-6


@pytest.mark.parametrize(
    "stated, message",
    [
        ({"diffusion": lambda x, y: x - 0.5}, "diffusion must be positive, but it is -0.4"),
        ({"diffusion": lambda x, y: 1.0 * (x > 0.5)}, "diffusion must be positive, but it is 0"),
        ({"diffusion": lambda x, y: np.nan if x > 0.5 else 1.0}, "NaN.*in diffusion"),
        ({"diffusion": lambda x, y: 1 + 1j * x}, "real"),
        ({"diffusion": np.ones((3, 4))}, "shape"),
        ({"diffusion": np.random.default_rng(0).uniform(1, 2, (300, 300))}, "not of low rank"),
        ({"shift": fc.Field(1.0, fc.Grid((9, 9)))}, "different grid"),
    ],
)
def test_bad_coefficients(stated, message):
    with pytest.raises((TypeError, ValueError, fc.KernelError), match=message):
        fc.Poisson(fc.Grid((300, 300)), **stated)


def test_the_grids_of_a_system_must_share_their_nodes():
    grids = fc.Grid((8, 8)), fc.Grid((8, 8), boundary="neumann")
    with pytest.raises(ValueError, match="same nodes"):
        fc.solve_semilinear(lambda u, v, x: (v, u), grids, start=(0, 0))


@pytest.mark.parametrize("nodes", ["spectral", fc.Elements([0.7])], ids=str)
def test_a_jump_off_the_edges_gets_a_warning(nodes):
    grid = fc.Grid((40, 12), nodes=nodes)
    for a in (lambda x, y: 1.0 if x < 0.33 else 2.0, 1 + box(grid, (0.33, 0), (2, 1))):
        with pytest.warns(UserWarning, match=r"jumps near 0\.[23]\d* on axis 0"):
            fc.Poisson(grid, diffusion=a)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [8, 24, 100])
@pytest.mark.parametrize("nodes", ["spectral", fc.Elements([0.5])], ids=str)
def test_a_smooth_coefficient_gets_no_warning(nodes, n):
    for a in (
        lambda x, y: 1 + x,
        lambda x, y: np.exp(3 * x * y) * (1 + (x < 0.5 and nodes != "spectral")),
    ):
        assert fc.Poisson(fc.Grid((n, n), nodes=nodes), diffusion=a).solve(1.0).converged


def test_a_tiny_block_between_many_breaks_is_found():
    breaks = [*np.linspace(0.1, 0.9, 9), 0.501]
    grid = fc.Grid((300,) * 3, nodes=fc.Elements(breaks, toward=[]))

    def via(x, y, z):
        return 2.0 if min(x, y, z) > 0.5 and max(x, y, z) < 0.501 else 1.0

    assert fc.Poisson(grid, diffusion=via).solve(1.0, rtol=1e-2).route == "galerkin"


def test_a_coefficient_that_had_stopped_short_is_passed_on():
    grid = fc.Grid((20, 20))
    with pytest.warns(fc.ConvergenceWarning):
        a = fc.Field(lambda x, y: 1 / (1 + x + y), grid, max_rank=2)
    for run in (
        lambda: fc.Poisson(grid, diffusion=a).solve(1.0),
        lambda: fc.solve_semilinear(lambda u, x: 1.0, grid, shift=a),
        lambda: next(fc.evolve(None, grid, 1.0, dt=0.1, steps=1, capacity=a)),
        lambda: fc.eigenstates(0.0, grid, diffusion=a),
    ):
        with pytest.warns(fc.ConvergenceWarning, match="max_rank"):
            assert not run().converged
