"""The warning about a bare tensor that is not zero on the walls: when it comes, and when not."""

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KINDS = [
    ("dirichlet", "uniform"),
    (("dirichlet", "dirichlet"), "uniform"),
    ("dirichlet", "spectral"),
    ("dirichlet", lambda s: np.expm1(3 * s) / np.expm1(3)),
]
GRID = fc.Grid((20, 21))
ONES = fc.Field(1.0, GRID).tensor


def touch_the_walls(profile, n, boundary, nodes):
    grid = fc.Grid((n, 5), boundary=[boundary, "periodic"], nodes=[nodes, "uniform"])
    tensor = fc.Tucker([[1.0]], [profile(grid.axes[0])[:, None], np.arange(5.0)[:, None]])
    fc.interpolate(tensor, grid, [[0, 0.5], [1, 0.5]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [24, 64, 500])
def test_a_plain_contradiction_warns(kind, n):
    for profile in (np.ones_like, np.exp, lambda x: 1e-200j * x, lambda x: 2 + np.sin(3 * x)):
        with pytest.warns(UserWarning, match="homogeneous=False") as caught:
            touch_the_walls(profile, n, *kind)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 9, 12, 15, 31, 100, 500])
def test_zero_walls_never_warn_however_coarse_or_steep(kind, n):
    nodes = fc.Grid((n, 2), boundary=[kind[0]] * 2, nodes=kind[1]).axes[0]
    gap = np.diff(nodes, prepend=0, append=1)[[0, 1, -2, -1]].max()
    profiles = [np.zeros_like, lambda x: np.exp(-200 * (x - 0.5) ** 2)]
    profiles += [lambda x, k=k: np.sin(k * np.pi * x) for k in {1, 2, 3, n // 2, n}]
    profiles += [lambda x, p=p: (x * (1 - x)) ** p for p in (0.05, 0.25, 0.5, 1, 2, 7)]
    for width in gap / np.array([0.3, 1, 2, 4]):
        profiles += [
            lambda x, w=width: np.tanh(x / w) * np.tanh((1 - x) / w),
            lambda x, w=width: np.expm1(-x / w) * np.expm1((x - 1) / w),
            lambda x, w=width: x - np.exp((x - 1) / w) * np.expm1(-x / w) / np.expm1(-1 / w),
        ]
    for profile in profiles:
        touch_the_walls(profile, n, *kind)


@pytest.mark.parametrize("boundary", ["dirichlet", "dirichlet-neumann"])
@pytest.mark.parametrize("n", [15, 31, 255])
def test_computed_solutions(boundary, n):
    grid = fc.Grid((n, n), boundary=boundary)
    solver, finer = fc.Poisson(grid), grid.with_shape((600, 600))
    for rtol in (1e-2, 1e-8):
        fc.resample(solver.solve(-1.0, rtol=rtol).tensor, grid, finer)
    for walls in (1.0, {(0, "low"): 1.0}):
        with pytest.warns(UserWarning, match="low wall of axis 0"):
            fc.resample(solver.solve(-1.0, boundary_values=walls).tensor, grid, finer)


def test_no_warning_where_no_zero_is_used():
    near, finer = [0.01, 0.5], GRID.with_shape((50, 50))
    field = fc.Field(ONES, GRID)
    assert fc.interpolate(ONES, GRID, [0.5, 0.5]) == pytest.approx(1)
    assert fc.interpolate(ONES, GRID, near, homogeneous=False) == pytest.approx(1)
    assert fc.interpolate(field, GRID, near) == pytest.approx(1)
    assert_close(fc.resample(ONES, GRID, GRID), np.ones(GRID.shape))
    assert_close(fc.resample(field, GRID, finer).tensor, np.ones(finer.shape))


def test_a_stencil_warns_for_the_walls_that_it_reads_past():
    def forward(u, v, x, h):
        return u[0, 1] + v.value

    with pytest.warns(UserWarning, match=r"fields\[0\].* high wall of axis 1.*boundary_values"):
        fc.stencil(forward, GRID, ONES, ONES)
    with pytest.warns(UserWarning, match="high wall of axis 1"):
        fc.stencil(forward, GRID, ONES, ONES, boundary_values={(0, "low"): 1.0})
    with pytest.warns(UserWarning, match=r"fields\[1\].* low wall of axis 0"):
        fc.stencil(lambda u, v, x, h: v.d(0), GRID, ONES, ONES, boundary_values=1.0)
    for first, walls in [(ONES, 1.0), (fc.Field(ONES, GRID), None)]:
        result = fc.stencil(forward, GRID, first, ONES, boundary_values=walls)
        assert_close(result.tensor, np.full(GRID.shape, 2.0), 1e-8)
