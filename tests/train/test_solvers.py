"""`Poisson`, `solve_semilinear` and `anderson` on trains."""

import functools
import pickle

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from fastcross.solvers.trains.inverse import exponential_sum
from studies.harness.trains import unit_load
from tests.train.samples import ridge

GRIDS = {
    "uniform": fc.Grid((9, 12, 7, 10)),
    "walls": fc.Grid(
        (9, 12, 8, 10), (0, 2), ["periodic", "dirichlet-neumann", fc.Robin(2), "neumann"]
    ),
    "nodes": fc.Grid(
        (9, 12, 8, 16),
        boundary=[("dirichlet", fc.Robin(1)), "dirichlet", "periodic", "dirichlet-neumann"],
        nodes=["spectral", lambda s: s * s, "spectral", fc.Elements([0.4])],
    ),
}


def relative(u, v):
    return (u - v).norm() / v.norm()


@pytest.mark.parametrize("ends", [(1, 1e8), (3, 3), (5j, 5j + 1e4), (-2 + 1j, 1e3 + 1j), (1, 1e3j)])
@pytest.mark.parametrize("error", [1e-3, 1e-8, 1e-14])
def test_the_sum_of_exponentials(ends, error):
    low, high = map(complex, ends)
    times, weights = exponential_sum((low, high), error, 2)
    z = low + (high - low) * np.r_[0, np.geomspace(1e-10, 1, 2000)]
    assert np.abs(np.exp(-np.outer(z, times)) @ weights * z - 1).max() < max(error, 1e-13)


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(
    "coefficients",
    [
        {},
        {"diffusion": [1, 0.01, 30, 2], "shift": 5},
        {"shift": -0.3},
        {"diffusion": 1j, "shift": 4},
    ],
)
def test_poisson_agrees_with_the_tucker_solver(name, coefficients):
    grid = GRIDS[name]
    data = {"boundary_values": {(1, "low"): 2.0}, "vectorized": True}
    data |= {} if name == "uniform" else {"boundary_flux": -0.5}
    result = fc.Poisson(grid, format="train", **coefficients).solve(ridge, rtol=1e-8, **data)
    exact = fc.Poisson(grid, **coefficients).solve(ridge, rtol=1e-11, **data).field
    assert result.converged and result.route == "exponentials"
    assert isinstance(result.tensor, fc.Train) and relative(result.field, exact) < 1e-8


def test_poisson_in_30_dimensions_against_the_heat_kernel():
    grid = fc.Grid((255,) * 30)
    u = pickle.loads(pickle.dumps(fc.Poisson(grid, format="train"))).solve(-1.0, rtol=1e-7).field
    assert u.integral() == pytest.approx(unit_load(255, 30, grid.weights[0]), rel=1e-7)
    assert u.tensor[(127,) * 30] == pytest.approx(unit_load(255, 30, np.eye(255)[127]), rel=1e-7)


def test_a_transfer_wall_takes_the_power():
    grid = fc.Grid((8,) * 12, boundary=[fc.Transfer(3.0)] + ["neumann"] * 11, nodes="spectral")
    poisson = fc.Poisson(grid, diffusion=2.0, format="train")
    u = poisson.solve(0.0, boundary_flux={(0, "low"): 7.0}).field
    assert [u(x, *[0.3] * 11) for x in (0, 1)] == pytest.approx([5 / 3, 2 / 3])


def test_a_rough_right_side_with_a_tiny_solution():
    grid = fc.Grid((127,) * 6)
    fast, slow = (
        fc.Train([np.sin(k * np.pi * x)[None, :, None] for x in grid.axes]) for k in (120, 1)
    )
    rates = [6 * (256 * np.sin(k * np.pi / 256)) ** 2 for k in (120, 1)]
    exact = fc.Field(fast / -rates[0] + 1e-6 * slow / -rates[1], grid)
    assert relative(fc.Poisson(grid).solve(fast + 1e-6 * slow, rtol=1e-9).field, exact) < 1e-9


def test_a_singular_problem_needs_a_mean_of_zero():
    grid = fc.Grid((12,) * 4, boundary=["neumann", "periodic"] * 2, nodes="spectral")
    poisson, options = fc.Poisson(grid), {"vectorized": True, "remove_mean": True}
    exact = poisson.solve(ridge, rtol=1e-11, **options).field
    assert relative(poisson.solve(ridge, format="train", **options).field, exact) < 1e-8
    with pytest.raises(ValueError, match="mean zero"):
        poisson.solve(ridge, format="train", vectorized=True)


def test_poisson_says_when_it_stops_short():
    poisson = fc.Poisson(fc.Grid((31,) * 8), format="train")
    for options, match in [
        ({"max_rank": 3}, "max_rank=3"),
        ({"rtol": 1e-17}, "noise floor"),
        ({"max_evaluations": 500}, r"max_evaluations.*\(in f\)"),
    ]:
        with pytest.warns(fc.ConvergenceWarning, match=match):
            assert not poisson.solve(ridge, vectorized=True, **options).converged
    assert poisson.solve(0.0).field.norm() == 0


def product_of_sines(x):
    return functools.reduce(np.multiply, [np.sin(np.pi * v) for v in x])


@pytest.mark.parametrize(("d", "strength"), [(5, -3000.0), (10, 1.0), (20, -10.0)])
def test_a_manufactured_solution(d, strength):
    def source(u, x):
        exact = 1 + product_of_sines(x)
        return strength * (u**3 - exact**3) + d * np.pi**2 * (exact - 1)

    grid = fc.Grid((15,) * d, nodes="spectral")
    options = {"format": "train", "vectorized": True}
    result = fc.solve_semilinear(source, grid, boundary_values=1.0, rtol=1e-7, **options)
    exact = fc.Field(lambda x: 1 + product_of_sines(x), grid, rtol=1e-12, **options)
    assert result.converged and result.route == "anderson" and relative(result.field, exact) < 1e-7


@pytest.mark.parametrize("name", GRIDS)
def test_a_semilinear_problem_agrees_with_the_tucker_solver(name):
    def source(u, v, x, c):
        return c * np.exp(u) + v * np.sin(5 * u) + x[0]

    options = {"fields": (ridge,), "args": (0.1,), "shift": 3.0, "vectorized": True}
    result = fc.solve_semilinear(source, GRIDS[name], format="train", rtol=1e-7, **options)
    exact = fc.solve_semilinear(source, GRIDS[name], rtol=1e-9, **options).field
    assert result.converged and relative(result.field, exact) < 1e-7


def test_a_reaction_fixes_the_level_between_insulating_walls():
    grid = fc.Grid((6,) * 40, boundary="neumann")
    result = fc.solve_semilinear(njit(lambda u, x: 8 - u**3), grid, format="train")
    assert result.converged and result.field.mean() == pytest.approx(2, rel=1e-8)


def test_bratu_resumes_from_a_train_and_fails_past_its_fold():
    def bratu(u, x, lam):
        return lam * np.exp(u)

    grid, options = fc.Grid((9,) * 4, nodes="spectral"), {"vectorized": True, "rtol": 1e-6}
    first = fc.solve_semilinear(bratu, grid, args=(12.0,), format="train", **options)
    exact = fc.solve_semilinear(bratu, grid, args=(12.0,), vectorized=True).field
    assert relative(first.field, exact) < 1e-6
    again = fc.solve_semilinear(bratu, grid, args=(12.0,), start=first, **options)
    assert isinstance(again.tensor, fc.Train) and again.iterations < first.iterations
    with pytest.warns(fc.ConvergenceWarning):
        past = fc.solve_semilinear(bratu, grid, args=(16.0,), start=first, max_iter=30, **options)
    assert not past.converged


def test_anderson_on_trains():
    b = fc.Train([np.linspace(1, 2, 5)[None, :, None]] * 30)
    result = fc.anderson(lambda x, tol: 0.9 * x + b, b)
    assert result.converged and (result.tensor - 10 * b).norm() < 1e-6 * b.norm()


GRID = fc.Grid((5,) * 6)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: fc.Poisson(GRID, diffusion=ridge, format="train"), "diffusion must be constant"),
        (lambda: fc.Poisson(GRID, shift=-70, format="train").solve(1.0), "indefinite"),
        (lambda: fc.Poisson(GRID, format="train").solve(1.0, boundary_values=ridge), "a number"),
        (lambda: fc.Poisson(GRID, format="train").solve(1.0).flux(0), "field.diff"),
        (lambda: fc.Poisson(fc.Grid((3,) * 40)).solve(1.0), 'format="train"'),
        (lambda: fc.solve_semilinear(max, fc.Grid((3,) * 40)), 'format="train"'),
        (lambda: fc.solve_semilinear(max, GRID, format="train", method="galerkin"), "anderson"),
        (lambda: fc.solve_semilinear(max, GRID, format="train", start=(0, 0)), "one unknown"),
    ],
)
def test_what_a_train_cannot_do_is_refused(call, match):
    with pytest.raises((TypeError, ValueError), match=match):
        call()


def test_a_failure_on_a_stiff_source_names_that_cause():
    def sink(u, x):
        return 1 - 1e5 * (x[0] > 0.9) * (x[1] > 0.9) * (x[2] > 0.9) * u

    with pytest.warns(fc.ConvergenceWarning, match="too stiff"):
        result = fc.solve_semilinear(sink, fc.Grid((16, 18, 20)), format="train", vectorized=True)
    assert not result.converged
