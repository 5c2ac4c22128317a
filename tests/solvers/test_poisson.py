"""`Poisson` against dense transforms and closed forms."""

import dense
import numpy as np
import pytest

import fastcross as fc

SHAPES = [(97, 160), (1, 2), (41, 32, 27), (2, 1, 30), (13, 12, 9, 11), (8, 7, 6, 9, 5)]


def bump(x):
    return 1 / (1 + sum((k + 1) * y**2 for k, y in enumerate(x)))


def box(shape, boundary):
    return fc.Grid(shape, [(-0.3 * k, 1 + 0.2 * k) for k in range(len(shape))], boundary)


def mixture(first, ndim):
    return [dense.BOUNDARIES[(first + k) % 5] for k in range(ndim)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("first", range(5))
@pytest.mark.parametrize("mixed", [False, True])
def test_every_boundary(shape, first, mixed):
    grid = box(shape, mixture(first, len(shape)) if mixed else dense.BOUNDARIES[first])
    result = fc.Poisson(grid).solve(bump, vectorized=True, remove_mean=True)
    assert dense.error(result.tensor, dense.poisson(grid, bump(dense.mesh(grid)))) <= 1e-8


@pytest.mark.parametrize(
    ("diffusion", "shift", "scale"),
    [
        ([1.0, 0.01, 30.0], 2.0, 1),
        (1.0, -150.0, 1),
        (1.0, 3 - 40j, 1),
        (1j, 0.0, 1 + 2j),
        (1.0, 0.0, 1e-200),
        (1.0, 0.0, 1e200),
    ],
)
def test_coefficients_and_data(diffusion, shift, scale):
    grid = box((37, 30, 24), ["dirichlet", "neumann-dirichlet", "neumann"])
    f = scale * bump(dense.mesh(grid))
    values, flux = lambda x, y, z: scale * np.cos(x + y * z), lambda x, y, z: scale * (x - y)
    result = fc.Poisson(grid, diffusion=diffusion, shift=shift).solve(
        fc.hosvd(f), boundary_values=values, boundary_flux=flux
    )
    truth = dense.poisson(grid, f, diffusion, shift, values, flux)
    assert dense.error(result.tensor, truth) <= 1e-8


def test_the_tolerance_holds_for_a_rough_right_side():
    grid = fc.Grid((1000, 801))

    def f(x):
        return np.sin(900 * x[0]) * np.sin(700 * x[1]) + 1e-6 * bump(x)

    result = fc.Poisson(grid).solve(f, rtol=1e-5, vectorized=True)
    assert dense.error(result.tensor, dense.poisson(grid, f(dense.mesh(grid)))) <= 1e-5


@pytest.mark.parametrize("boundary", dense.BOUNDARIES)
def test_eigenfunctions_on_a_long_axis(boundary):
    grid = fc.Grid((2**16, 4099, 5000), boundary=boundary)
    wave, turns = {
        "dirichlet": (np.sin, 1.0),
        "neumann": (np.cos, 1.0),
        "periodic": (np.sin, 2.0),
        "dirichlet-neumann": (np.sin, 0.5),
        "neumann-dirichlet": (np.cos, 0.5),
    }[boundary]
    rates = np.pi * turns * np.array([1, 37])
    factors = [wave(np.outer(x, rates)) for x in grid.axes]
    eigenvalues = [(2 * np.sin(rates * h / 2) / h) ** 2 for h in grid.spacing]
    core = np.arange(1.0, 9.0).reshape(2, 2, 2)
    truth = fc.Tucker(-core / sum(np.meshgrid(*eigenvalues, indexing="ij")), factors)
    result = fc.Poisson(grid).solve(fc.Tucker(core, factors))
    assert (result.tensor - truth).norm() <= 1e-8 * truth.norm()


@pytest.mark.parametrize("n", [63, 255, 4095])
def test_a_warm_start_saves_rounds(n):
    grid = fc.Grid((n,) * 3)
    f, g = (fc.cross(lambda x, c=c: bump(x) ** c, grid, vectorized=True).tensor for c in (1, 1.02))
    solver = fc.Poisson(grid)
    cold, warm = solver.solve(g), solver.solve(g, start=solver.solve(f).tensor)
    assert warm.iterations < cold.iterations
    # On longer axes the full fibers, which no start can save, are most of the evaluations.
    assert n > 63 or warm.evaluations < cold.evaluations
    assert (warm.tensor - cold.tensor).norm() <= 2e-8 * cold.tensor.norm()


def test_singular_problems():
    grid = fc.Grid((40, 30), boundary="neumann")
    solver = fc.Poisson(grid)
    v = solver.solve(lambda x, y: 4.0, boundary_flux=1.0).tensor
    x, y = dense.mesh(grid)
    truth = (x - 0.5) ** 2 + (y - 0.5) ** 2
    assert dense.error(v, truth - truth.mean()) <= 1e-8
    with pytest.raises(ValueError, match="mean zero"):
        solver.solve(lambda x, y: np.cos(np.pi * x) + 1e-5)


def test_a_rank_cap_is_reported():
    with pytest.warns(fc.ConvergenceWarning, match="max_rank") as caught:
        result = fc.Poisson(fc.Grid((63,) * 3)).solve(bump, max_rank=3, vectorized=True)
    assert len(caught) == 1 and not result.converged and max(result.tensor.ranks) == 3


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda grid: fc.Poisson(grid.shape), "grid"),
        (lambda grid: fc.Poisson(grid, diffusion=-1), "diffusion"),
        (lambda grid: fc.Poisson(grid, diffusion=[1, 2, 3]), "diffusion"),
        (lambda grid: fc.Poisson(grid, shift=np.nan), "shift"),
        (lambda grid: fc.Poisson(grid, shift=-64.0), "eigenvalue"),
        (lambda grid: fc.Poisson(grid).solve(fc.hosvd(np.ones((3, 4)))), "^f "),
        (lambda grid: fc.Poisson(grid).solve("one"), "^f "),
        (lambda grid: fc.Poisson(grid).solve(bump, rtol=-1), "rtol"),
        (lambda grid: fc.Poisson(grid).solve(bump, start=fc.hosvd(np.eye(2))), "start"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises((TypeError, ValueError), match=name):
        call(fc.Grid((3, 3)))
