import pickle

import numpy as np
import pytest

import fastcross as fc
from fastcross.grid import fold

WAVES = {
    "dirichlet": lambda x: np.sin(np.pi * x),
    "neumann": lambda x: np.cos(np.pi * x),
    "periodic": lambda x: np.sin(2 * np.pi * x + 1),
    "dirichlet-neumann": lambda x: np.sin(np.pi * x / 2),
    "neumann-dirichlet": lambda x: np.cos(np.pi * x / 2),
}


def test_nodes_and_spacing():
    grid = fc.Grid([3, np.int64(2), 2], [(0, 4), (-1, 1), (1, 2)], list(WAVES)[:3])
    assert grid.spacing == (1, 1, 0.5)
    assert [axis.tolist() for axis in grid.axes] == [[1, 2, 3], [-0.5, 0.5], [1, 1.5]]
    assert not grid.axes[0].flags.writeable


def test_grids_are_values():
    grid = fc.Grid(range(3, 5), boundary="neumann")
    assert len({grid, pickle.loads(pickle.dumps(grid)), grid.with_shape((3, 4))}) == 1
    assert grid != fc.Grid((3, 4))


@pytest.mark.parametrize("boundary", WAVES)
@pytest.mark.parametrize("n", [1, 2, 7])
def test_ghost_nodes_continue_a_wave(boundary, n):
    grid, nodes = fc.Grid((n, n), boundary=boundary), np.arange(-40, 40)
    rows, signs = fold(boundary, n, nodes)
    expected = WAVES[boundary](grid.axes[0][0] + grid.spacing[0] * nodes)
    np.testing.assert_allclose(signs * WAVES[boundary](grid.axes[0])[rows], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("shape", value) for value in (5, (5,), (5, 0), (5, 2.0), (5, 2**40), (2,) * 99)],
        *[("bounds", value) for value in (1, (1, 0), (0, np.inf), [(0, 1)], (0, 1, 2), "ab")],
        *[("boundary", value) for value in ("robin", None, ["periodic"], [1, 2])],
    ],
)
def test_bad_input(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        fc.Grid(**({"shape": (4, 4)} | {name: value}))
