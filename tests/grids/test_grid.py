import math
import pickle

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from tests.grids.samples import BOUNDARIES, NODES, wavy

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
    (line, _), wave = fc.Grid((n, n), boundary=boundary).lines, WAVES[boundary]
    expected = wave(line.nodes[0] + line.spacing * np.arange(-40, n + 40))
    padded = line.pad(wave(line.nodes)[:, None], 40, (0.0, 0.0))
    np.testing.assert_allclose(padded[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("nodes", NODES)
def test_every_grid_pickles_without_its_function(nodes):
    for boundary in BOUNDARIES:
        grid = fc.Grid((9, 4), (-1, 2), [boundary, "neumann"], nodes=nodes)
        copy = pickle.loads(pickle.dumps(grid))
        assert copy == grid and hash(copy) == hash(grid) and copy.boundary == grid.boundary
        assert all(map(np.array_equal, copy.axes + copy.weights, grid.axes + grid.weights))
        finer = [own.with_shape((30, 4)).axes[0] for own in (copy, grid)]
        np.testing.assert_allclose(*finer, atol=0.05)


@pytest.mark.parametrize("nodes", NODES)
def test_weights_are_positive_and_of_second_order_at_least(nodes):
    for boundary in BOUNDARIES:
        for n in (1, 2, 50, 200):
            grid = fc.Grid((n, 1), (1, 3), [boundary, "neumann"], nodes=nodes)
            (x, _), (weights, _) = grid.axes, grid.weights
            assert weights.min() > 0 and weights.sum() == pytest.approx(2)
            f = 1 + np.cos(np.pi * x + 1) if boundary == "periodic" else x**3 / 10
            assert abs(weights @ f - 2) <= (1e-13 if nodes == "spectral" and n > 2 else 12 / n**2)


@pytest.mark.parametrize(
    "square",
    [
        lambda s: math.pow(s, 2),
        lambda s: s * s if s else 0,
        njit(lambda s: math.pow(s, 2)),
        np.square,
        np.polynomial.Polynomial([0, 0, 1]),
    ],
)
def test_forms_of_a_stretching(square):
    assert fc.Grid((3, 3), (0, 16), nodes=square).axes[1].tolist() == [1, 4, 9]


def test_two_items_in_two_dimensions_are_one_per_axis():
    pair = ("dirichlet", fc.Robin(1))
    assert fc.Grid((4, 4), boundary=pair) == fc.Grid((4, 4), boundary=list(pair))
    assert fc.Grid((4, 4), boundary=pair) != fc.Grid((4, 4), boundary=[pair, pair])
    with pytest.raises(ValueError, match=r"boundary.*one per mode"):
        fc.Grid((4, 4, 4), boundary=pair)


@pytest.mark.parametrize(
    ("limit", "options"),
    [(4096, {"nodes": wavy}), (4096, {"boundary": fc.Robin(1)}), (512, {"nodes": "spectral"})],
)
def test_an_axis_past_its_limit(limit, options):
    assert len(fc.Grid((3, limit), **options).axes[1]) == limit
    with pytest.raises(fc.TooLargeError, match=rf"shape\[1\].*{limit}"):
        fc.Grid((3, limit + 1), **options)


@pytest.mark.parametrize("c", [-1, np.inf, 1j, "1"])
def test_a_bad_robin_coefficient(c):
    with pytest.raises((TypeError, ValueError), match="Robin's c"):
        fc.Robin(c)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("shape", value) for value in (5, (), (5, 0), (5, 2.0), (5, 2**40), (2,) * 1001)],
        *[("bounds", value) for value in (1, (1, 0), (0, np.inf), [(0, 1)], (0, 1, 2), "ab")],
        *[("boundary", value) for value in ("robin", None, ["periodic"], [1, 2])],
        *[("boundary", [pair] * 2) for pair in (("dirichlet", "periodic"), ("neumann",))],
        *[("nodes", value) for value in ("chebyshev", None, ["spectral"], [np.arange(4)] * 2)],
        ("nodes", lambda s: 1 - s),
        ("nodes", lambda s: 2 * s),
        ("nodes", lambda s: s + 0.3 * np.sin(2 * np.pi * s)),
        ("nodes", lambda s: min(2 * s, 1)),
        ("nodes", lambda s: s**30),
        ("nodes", lambda s: np.sqrt(s - 0.1)),
        ("nodes", lambda s: s + 0j),
        ("nodes", lambda s: None),
        ("nodes", lambda s, t: s),
    ],
)
def test_bad_input(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        fc.Grid(**({"shape": (4, 4)} | {name: value}))
