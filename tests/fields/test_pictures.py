"""A field in matplotlib and in xarray."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker

NODES = ["uniform", "spectral", lambda s: s * s]
GRID = fc.Grid((6, 7, 8), [(0, 1), (-1, 1), (2, 4)], nodes=NODES)


def cubic(x, y, z):
    return x**3 + 2 * y * y + 3 * x * y * z


U = fc.Field(cubic, GRID, rtol=1e-13)


def test_a_spectral_axis_is_drawn_as_its_polynomial():
    ax = U.plot(index=2, resolution=10, ax=Figure().subplots())
    x, y, z = GRID.axes[0], np.linspace(-0.9, 0.9, 10)[:, None], GRID.axes[2][2]
    assert_close(ax.images[0].get_array().data, cubic(x, y, z))
    assert ax.images[0].get_extent() == pytest.approx([1 / 14, 13 / 14, -1, 1])


@pytest.mark.parametrize("given", [(U,), (U, GRID), (U.tensor, GRID)])
def test_stretched_nodes_lie_in_their_own_cells(given):
    ax = fc.plot.field(*given, axes=(2, 0), aspect="equal", ax=Figure().subplots())
    (mesh,), (x, y, z) = ax.collections, GRID.axes
    assert_close(mesh.get_array().data, cubic(x[:, None], y[3], z))
    edges = mesh.get_coordinates()[0, :, 0]
    assert (edges[0], edges[-1]) == (2, 4) and ((edges[:-1] < z) & (z < edges[1:])).all()


@pytest.mark.parametrize(
    ("resolution", "shape"), [(None, (6, 7, 8)), (9, (9, 9, 9)), ((2, None, 30), (2, 7, 30))]
)
def test_xarray(resolution, shape):
    array = U.to_xarray(resolution=resolution)
    assert array.shape == shape and array.dims == ("x", "y", "z")
    assert_close(array.values, cubic(*np.ix_(*[array[name].values for name in "xyz"])))
    assert array.z[-1] == (4 if resolution else GRID.axes[2][-1])


def test_a_large_field_is_thinned_for_xarray(monkeypatch):
    monkeypatch.setattr("fastcross.fields.pictures._EXPORTED", 10**4)
    grid = fc.Grid((10**5, 10**5, 3, 10**5))
    u = fc.Field(random_tucker(grid.shape, (1, 1, 1, 1), complex), grid)
    assert u.to_xarray().sizes == {"x0": 10, "x1": 10, "x2": 3, "x3": 10}
    with pytest.raises(fc.TooLargeError, match="resolution"):
        u.to_xarray(1000)


def test_bad_input(monkeypatch):
    with pytest.raises(ValueError, match="resolution must"):
        U.to_xarray(1)
    with pytest.raises(ValueError, match="tensor must be on"):
        fc.plot.field(U, fc.Grid(GRID.shape))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"fastcross\[xarray\]"):
        U.to_xarray()
