"""An input that may be meant otherwise than it is read gets a warning, and no other does."""

import numpy as np
import pytest
import xarray
from numba import njit

import fastcross as fc

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = fc.Grid((7, 7))
X, Y = np.ix_(*SQUARE.axes)


def centre(u, x, h, *args):
    return u.value


def source(u, f, x, a):
    return f


@pytest.mark.parametrize(
    "call",
    [
        lambda f: fc.stencil(centre, SQUARE, f, args=(2.0,)),
        lambda f: fc.solve_semilinear(source, SQUARE, fields=(f,), args=(2.0,)),
        lambda f: fc.solve_semilinear(lambda u, x, a: a, SQUARE, start=f, args=(2.0,)),
        lambda f: fc.solve_semilinear(lambda u, x, a: a, SQUARE, boundary_values=f, args=(2.0,)),
        lambda f: fc.Poisson(SQUARE).solve(0.0, boundary_values=f, args=(2.0,)),
        lambda f: next(fc.evolve(lambda u, x, t, a: a, SQUARE, f, dt=1, steps=1, args=(2.0,))),
    ],
)
def test_a_kernel_that_works_both_ways_keeps_its_reading_and_warns(call):
    with pytest.warns(UserWarning, match=r"\(p, a\) also work as \(point, \*args\)") as caught:
        result = call(lambda p, a: a * np.sum(np.square(p)))
    assert len(caught) == 1
    assert np.allclose(result.tensor.full(), call(lambda x, y: y * x * x).tensor.full())


@pytest.mark.parametrize(
    ("kernel", "vectorized"),
    [
        (njit(lambda p, a: a * np.sum(np.array(p))), False),
        (lambda p, a: a, False),
        (lambda p, a=1.0: a * p[0], False),
        (lambda p, a: a * np.ones_like(p[0]), True),
    ],
)
def test_each_kind_of_kernel_warns(kernel, vectorized):
    with pytest.warns(UserWarning, match="called without args"):
        fc.stencil(centre, SQUARE, kernel, args=(2.0,), vectorized=vectorized)


@pytest.mark.parametrize(
    ("kernel", "truth"),
    [
        (lambda x, y: x * y, X * Y),
        (lambda x, y: np.sin(y), np.sin(Y)),
        (lambda x, y: 1.0, 1.0),
        (lambda r, z: np.cos(r) * z, np.cos(X) * Y),
        (njit(lambda r, z: r + z), X + Y),
        (np.hypot, np.hypot(X, Y)),
        (lambda p, a: a * p[0], 2 * X),
        (lambda s, t, a: a * t, 2 * Y),
    ],
)
def test_other_kernels_are_quiet(kernel, truth):
    assert np.allclose(fc.stencil(centre, SQUARE, kernel, args=(2,)).tensor.full(), truth)


OBLONG = fc.Grid((7, 7), [(0, 1), (0, 3)])


def labelled(grid):
    return fc.Field(lambda x, y: x + y * y, grid).to_xarray()


@pytest.mark.parametrize(
    "read",
    [
        fc.Field,
        fc.cross,
        lambda a, g: fc.Poisson(g).solve(a),
        lambda a, g: fc.stencil(centre, g, a),
    ],
)
@pytest.mark.parametrize(
    ("grid", "change", "fault"),
    [
        (SQUARE, lambda a: a.T, r"order \('y', 'x'\)"),
        (OBLONG, lambda a: a.T.drop_vars(["x", "y"]), "order"),
        (OBLONG, lambda a: a.T.rename(x="lon", y="lat"), "'lat', from 0.375 to 2.625, is not"),
        (SQUARE, lambda a: a[:, ::-1], "'y', from 0.875 to 0.125"),
        (SQUARE, lambda a: a.assign_coords(x=np.linspace(0, 1, 7)), "nodes of axis 0"),
    ],
)
def test_a_data_array_off_the_grid_is_read_by_position_and_warns(read, grid, change, fault):
    array = change(labelled(grid))
    with pytest.warns(UserWarning, match=fault) as caught:
        found = read(array, grid)
    assert len(caught) == 1
    assert np.allclose(found.tensor.full(), read(array.variable, grid).tensor.full())


def test_a_data_array_on_the_grid_is_quiet():
    array = labelled(OBLONG)
    for own in (
        array,
        array.rename(x="y", y="x"),  # its coordinates show that the grid's first axis is y
        array.assign_coords(x=array.x.round(3), y=array.y.astype(np.float32)),
        xarray.DataArray(array.values),
    ):
        assert np.allclose(fc.Field(own, OBLONG).tensor.full(), array.values)


def test_a_wall_kernel_that_only_runs_with_args_gets_them():
    grid = fc.Grid((8, 8))
    result = fc.solve_semilinear(
        lambda u, x, a: 0.0, grid, boundary_values=lambda p, a: a * p[0], args=(2.0,)
    )
    assert result.field(0.3, 0.6) == pytest.approx(0.6)
