"""Ghost values, as a stencil reads them."""

import itertools

import dense
import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.surveys.schemes import ends

WALLS = [name for name in dense.BOUNDARIES if name != "periodic"]


def read(grid, u, offset, **data):
    """The field at `offset` from each node."""
    radius = max(map(abs, offset))
    result = fc.stencil(
        lambda u, x, h: u[offset], grid, u, radius=radius, rtol=1e-12, vectorized=True, **data
    )
    return result.tensor.full()


@pytest.mark.parametrize("boundary", dense.BOUNDARIES)
@pytest.mark.parametrize("n", [1, 2, 7])
def test_zero_data_mirror_the_field(boundary, n):
    grid = fc.Grid((n, 5), boundary=[boundary, "neumann-dirichlet"])
    u = np.random.default_rng(0).standard_normal(grid.shape)
    for offset in [(1, 0), (-1, 1), (2, -2), (-3, 0)]:
        truth = dense.Window(grid, u)[offset]
        np.testing.assert_allclose(read(grid, fc.hosvd(u), offset), truth, atol=1e-11)


@pytest.mark.parametrize("boundary", list(itertools.combinations_with_replacement(WALLS, 2)))
def test_a_multilinear_field_continues_past_edges_and_corners(boundary):
    grid = fc.Grid((6, 5, 4), [(0, 1), (1, 3), (-1, 0.5)], [*boundary, "dirichlet-neumann"])
    slopes = (1.0, -2.0, 0.5)

    def field(*x):
        return np.prod([1.5 + slope * y for slope, y in zip(slopes, x)], axis=0)

    def outward(axis, sign):
        return lambda *x: sign * slopes[axis] * field(*x) / (1.5 + slopes[axis] * x[axis])

    flux = {
        (axis, side): outward(axis, sign)
        for axis, name in enumerate(grid.boundary)
        for end, side, sign in zip(ends(name), ("low", "high"), (-1, 1))
        if end == "neumann"
    }
    u = fc.hosvd(field(*dense.mesh(grid)))
    for offset in [(1, 0, 0), (1, -1, 0), (-1, 1, 1), (-1, -1, -1), (2, 2, -2), (-2, 1, 2)]:
        truth = field(*[x + k * h for x, k, h in zip(dense.mesh(grid), offset, grid.spacing)])
        found = read(grid, u, offset, boundary_values=field, boundary_flux=flux)
        np.testing.assert_allclose(found, truth, atol=1e-9)


def test_data_run_on_past_an_edge_with_a_neumann_wall_as_a_parabola():
    grid = fc.Grid((5, 6), boundary=["dirichlet", "neumann"])
    u, y = fc.hosvd(np.ones(grid.shape)), grid.axes[1]
    parabola = np.polynomial.Polynomial.fit(y[:3], np.exp(y[:3]), 2)
    for depth in (1, 2):
        found = read(grid, u, (-1, -depth), boundary_values=lambda x, y: np.exp(y))
        assert found[0, 0] == pytest.approx(parabola(y[0] - depth / 6), abs=1e-10)


def test_data_wrap_around_a_periodic_axis():
    grid = fc.Grid((9, 8), boundary=["dirichlet", "periodic"])

    def field(x, y):
        return (1 + x) * np.sin(2 * np.pi * y)

    x, y = dense.mesh(grid)
    found = read(grid, fc.hosvd(field(x, y)), (1, -1), boundary_values=field)
    np.testing.assert_allclose(found, field(x + 0.1, y - 0.125), atol=1e-11)


@pytest.mark.parametrize(
    "data",
    [
        2,
        lambda x, y: 2,
        lambda point: 2.0,
        njit(lambda x, y: 2.0),
        {(0, "low"): 2.0, (0, "high"): lambda x, y: 2.0},
    ],
)
def test_forms_of_data(data):
    grid = fc.Grid((5, 4), boundary=["dirichlet", "neumann"])
    v = fc.Poisson(grid).solve(lambda x, y: 0.0, boundary_values=data).tensor
    np.testing.assert_allclose(v.full(), 2.0)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ({"boundary_flux": 1.0}, ValueError, "boundary_flux.*no Neumann face"),
        ({"boundary_values": {(2, "low"): 1.0}}, ValueError, "boundary_values.*key"),
        ({"boundary_values": {"top": 1.0}}, ValueError, "boundary_values.*key"),
        ({"boundary_values": "hot"}, TypeError, "boundary_values"),
        ({"boundary_values": lambda x, y: np.nan}, fc.KernelError, "NaN"),
        ({"boundary_values": lambda x, y, z: 1.0}, fc.KernelError, "parameters"),
    ],
)
def test_bad_data(data, error, message):
    with pytest.raises(error, match=message):
        fc.Poisson(fc.Grid((5, 4))).solve(lambda x, y: 0.0, **data)
