"""A field's file: versions 2 and 3 of the format."""

import io
from pathlib import Path

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker
from tests.tucker.saved import assert_damage_is_found, bits, rewrite

GRID = fc.Grid(
    (4, 5, 6),
    [(0, 1), (-1, 2), (0, 3)],
    [("dirichlet", fc.Robin(2.5)), "periodic", fc.Robin(0.5)],
    nodes=[lambda s: s * s, "uniform", "spectral"],
)
FIELD = fc.Field(random_tucker(GRID.shape, (2, 3, 2), complex), GRID)

UNWRAPPED = fc.load(Path(__file__).parents[1] / "data" / "version-3.npz")


def content(u):
    return bits(u.tensor), u.grid, u.grid.boundary, u.converged, u.status, u.wraps


def reloaded(u):
    u.save(buffer := io.BytesIO())
    return fc.load(io.BytesIO(buffer.getvalue()))


@pytest.mark.parametrize("nodes", ["uniform", "spectral", lambda s: s**5, lambda s: s])
@pytest.mark.parametrize(
    "boundary",
    [
        "dirichlet",
        "periodic",
        "neumann-dirichlet",
        fc.Robin(0),
        ("dirichlet", "dirichlet"),
        (fc.Robin(1 / 3), "neumann"),
    ],
    ids=str,
)
def test_a_field_comes_back_whole(boundary, nodes):
    grid = fc.Grid((1, 7, 300), (-0.1, 1 / 3), [boundary] * 3, nodes=nodes)
    u = fc.Field(random_tucker(grid.shape, (1, 2, 2)), grid)
    loaded = reloaded(reloaded(u))
    assert content(loaded) == content(u)
    assert (loaded + u).diff(1)(0, 0.1, 0.2) == (u + u).diff(1)(0, 0.1, 0.2)


def test_a_shortfall_is_saved():
    with pytest.warns(fc.ConvergenceWarning):
        u = fc.Field(FIELD.tensor.full(), GRID, max_rank=1)
    assert content(reloaded(u)) == content(u)


def test_the_versions_that_are_written(tmp_path):
    for version, thing in [(1, FIELD.tensor), (2, FIELD), (3, UNWRAPPED)]:
        thing.save(tmp_path / "file")
        with np.load(tmp_path / "file", allow_pickle=False) as file:
            assert dict(file)["version"] == version
        assert type(fc.load(tmp_path / "file")) is type(thing)


def test_a_file_of_version_2():
    u = fc.load(Path(__file__).parents[1] / "data" / "version-2.npz")
    assert u.grid == GRID and u.converged
    x, y, z = np.ix_(*GRID.axes)
    assert_close(u.tensor, x + 10 * y + 100 * z)


def test_a_file_of_version_3():
    assert UNWRAPPED.grid == GRID and UNWRAPPED.converged and not UNWRAPPED.wraps
    assert UNWRAPPED(0.5, 1.9, 1.0) == pytest.approx(0.5 + 19 + 100)  # past the last node
    assert content(reloaded(UNWRAPPED)) == content(UNWRAPPED)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": None}, "no entry 'bounds'"),
        ({"bounds": [[0, 1]] * 2}, "'bounds'"),
        ({"bounds": [[1, 0]] * 3}, "lo < hi"),
        ({"bounds": [[0, np.nan]] * 3}, "finite"),
        ({"boundary": np.ones((3, 2))}, "'boundary'"),
        ({"boundary": [["wall", ""]] * 3}, "boundary must be"),
        ({"boundary": [["periodic", "robin"]] * 3}, "boundary must be"),
        ({"boundary": [["periodic", ""]] * 3}, "'fractions_0' does not fit"),
        ({"robin": -np.ones((3, 2))}, "Robin's c"),
        ({"nodes": ["uniform", "curved", "uniform"]}, "nodes must be"),
        ({"nodes": ["stretched"] * 3}, "no entry 'fractions_1'"),
        ({"fractions_0": [0.1, 0.2, 0.3]}, "'fractions_0'"),
        ({"fractions_0": [0.1, 0.3, 0.2, 0.4]}, "increase"),
        ({"fractions_0": [0.1, 0.2, np.nan, 0.4]}, "increase"),
        ({"fractions_0": [0.0, 0.2, 0.3, 0.4]}, "increasing"),
        ({"converged": "yes"}, "'converged'"),
    ],
)
def test_an_inconsistent_grid(tmp_path, changes, message):
    FIELD.save(tmp_path / "field")
    rewrite(tmp_path / "field", **changes)
    with pytest.raises(ValueError, match=f"field' is inconsistent: .*{message}"):
        fc.load(tmp_path / "field")


def test_truncated_and_damaged_files():
    assert_damage_is_found(FIELD, content, flips=600)
