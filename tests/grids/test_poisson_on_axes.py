"""`Poisson` on every kind of axis, against dense solves and closed forms."""

import math

import dense
import numpy as np
import pytest

import fastcross as fc
from studies.surveys.schemes import schemes
from studies.surveys.solver_kinds.cases import towards_low, towards_walls
from tests.grids.samples import mixed_grid, smooth, wall_data, wavy

#: Functions of one coordinate, each with its first and second derivative.
RIPPLE = (lambda x: np.sin(3 * x + 1), lambda x: 3 * np.cos(3 * x + 1), lambda x: -9 * RIPPLE[0](x))
PARABOLA = (lambda x: 1 + x - 2.5 * x * x, lambda x: 1 - 5 * x, lambda x: -5 + 0 * x)
CYCLE = (
    lambda x: np.exp(np.sin(2 * np.pi * x)),
    None,
    lambda x: 4 * np.pi**2 * (np.cos(2 * np.pi * x) ** 2 - np.sin(2 * np.pi * x)) * CYCLE[0](x),
)


def product_problem(grid, profile=RIPPLE, shift=0.0, **options):
    """Solve for a product of profiles, given its data; return the result and the product."""
    profiles = [CYCLE if boundary == "periodic" else profile for boundary in grid.boundary]

    def exact(x, axis=None, order=0):
        return math.prod(p[order * (k == axis)](y) for k, (p, y) in enumerate(zip(profiles, x)))

    def f(x):
        return sum(exact(x, k, 2) for k in range(grid.ndim)) - shift * exact(x)

    def wall(axis, sign, c):
        return lambda x: exact(x) if c is None else sign * exact(x, axis, 1) + c * exact(x)

    for axis, scheme in enumerate(schemes(grid)):
        for side, sign, c in zip(("low", "high"), (-1, 1), scheme.walls):
            name = "boundary_values" if c is None else "boundary_flux"
            options.setdefault(name, {})[axis, side] = wall(axis, sign, c)
    factors = [p[0](x)[:, None] for p, x in zip(profiles, grid.axes)]
    truth = fc.Tucker(np.ones((1,) * grid.ndim), factors)
    return fc.Poisson(grid, shift=shift).solve(f, vectorized=True, **options), truth


def error(grid, *arguments, **options):
    result, truth = product_problem(grid, *arguments, **options)
    return (result.tensor - truth).norm() / truth.norm()


def order(shapes, **settings):
    coarse, fine = (error(fc.Grid(shape, **settings), rtol=1e-10) for shape in shapes)
    return math.log2(coarse / fine)


@pytest.mark.parametrize("seed", range(90))
def test_mixtures_of_all_kinds_against_a_dense_solve(seed):
    rng, ndim, imaginary = np.random.default_rng(seed), 2 + seed % 3, 1j * (seed % 4 == 0)
    grid, rtol = mixed_grid(rng, ndim), 10.0 ** -rng.integers(3, 12)
    f, (values, flux) = smooth(rng, ndim, imaginary), wall_data(rng, grid, imaginary)
    operators = [(1, 0), (1, 0), (rng.uniform(0.01, 10, ndim), 3), (1, -20), (1j, 2 + 1j)]
    (diffusion, shift), array = operators[seed % 5], f(*dense.mesh(grid))
    result = fc.Poisson(grid, diffusion=diffusion, shift=shift).solve(
        f if seed % 2 else fc.hosvd(array, rtol=1e-15),
        boundary_values=values,
        boundary_flux=flux,
        remove_mean=True,
        rtol=rtol,
    )
    truth = dense.poisson(grid, array, diffusion, shift, values, flux)
    assert dense.error(result.tensor, truth) <= rtol


@pytest.mark.parametrize("nodes", [towards_low(4), towards_walls(2), wavy])
@pytest.mark.parametrize("boundary", [*dense.BOUNDARIES, ("dirichlet", fc.Robin(2))], ids=str)
def test_second_order_on_stretched_axes(boundary, nodes):
    found = order([(100, 90), (200, 180)], boundary=[boundary, "dirichlet"], nodes=nodes)
    assert found == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("nodes", ["uniform", towards_low(3)])
@pytest.mark.parametrize("biot", [0.01, 1, 30, 1000])
def test_second_order_with_robin_walls(biot, nodes):
    found = order([(200, 160), (400, 320)], boundary=fc.Robin(biot), nodes=nodes)
    assert found == pytest.approx(2, abs=0.05)


def test_second_order_with_all_kinds_on_one_grid():
    walls = [(fc.Robin(5), "dirichlet"), "neumann-dirichlet", ("neumann", fc.Robin(1)), "periodic"]
    nodes = [towards_walls(1.5), "uniform", "spectral", "spectral"]
    found = order([(60, 50, 16, 28), (120, 100, 16, 28)], boundary=walls, nodes=nodes)
    assert found == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "boundary", [*dense.BOUNDARIES, fc.Robin(0.01), ("dirichlet", fc.Robin(1000))], ids=str
)
def test_spectral_convergence(boundary):
    for n, bound in [(4, 3e-2), (8, 1e-5), (14, 1e-11), (255, 1e-11)]:
        shape = (2 * n if boundary == "periodic" else n, n)
        grid = fc.Grid(shape, boundary=[boundary, "dirichlet"], nodes="spectral")
        assert error(grid, rtol=1e-12) <= bound


def test_a_layer_of_width_1e_5_to_four_digits():
    grid = fc.Grid((2000, 12), nodes=[towards_walls(7), "spectral"])
    rate = math.hypot(1e5, np.pi)

    def exact(x, y):
        return (np.exp(-rate * x) + np.exp(-rate * (1 - x))) * np.sin(np.pi * y)

    result = fc.Poisson(grid, diffusion=1e-10, shift=1.0).solve(0.0, boundary_values=exact)
    assert np.abs(result.tensor.full() - exact(*dense.mesh(grid))).max() <= 2e-5


@pytest.mark.parametrize("nodes", [towards_low(22), towards_walls(9), "spectral"])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
@pytest.mark.parametrize("shift", [1e-3, 1e8])
def test_the_tolerance_holds_on_very_uneven_nodes(nodes, boundary, shift):
    # Each scheme is exact on parabolas.
    grid = fc.Grid((400, 400), boundary=boundary, nodes=nodes)
    assert error(grid, PARABOLA, shift, rtol=1e-9) <= 1e-9


def test_a_tolerance_below_the_rounding_of_an_axis_is_not_claimed():
    grid = fc.Grid((600, 8), nodes=[towards_low(30), "uniform"])
    with pytest.warns(fc.ConvergenceWarning, match="stretch the nodes less"):
        result, truth = product_problem(grid, PARABOLA, 1e6, rtol=1e-10)
    assert not result.converged and (result.tensor - truth).norm() <= result.error * truth.norm()


@pytest.mark.parametrize("nodes", [towards_low(10), "spectral", [wavy, "spectral"]])
def test_a_singular_problem_gets_the_solution_of_integral_zero(nodes):
    grid = fc.Grid((60, 30), boundary="neumann", nodes=nodes)
    result, truth = product_problem(grid, PARABOLA)
    truth = truth.full()
    assert dense.error(result.tensor, truth - grid.weights[0] @ truth @ grid.weights[1]) <= 1e-8
    with pytest.raises(ValueError, match="mean zero"):
        fc.Poisson(grid).solve(lambda x, y: 4.00001, boundary_flux=1.0)
