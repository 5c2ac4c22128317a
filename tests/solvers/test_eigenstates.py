"""`eigenstates`, against sparse solvers on the same grid, closed forms and published levels."""

import itertools
import pickle

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.surveys import eigen_dense
from studies.surveys.dense import mesh


def nucleus(x, y, z):
    return -1 / np.sqrt(x * x + y * y + z * z)


def oscillator(*x):
    return sum(y * y for y in x)


def henon_heiles(*q):
    return oscillator(*q) / 2 + 0.111803 * sum(
        a * a * b - b**3 / 3 for a, b in itertools.pairwise(q)
    )


def random_smooth(ndim, seed):
    rng = np.random.default_rng(seed)
    terms = list(
        zip(8 * rng.standard_normal(6), rng.uniform(-3, 3, (6, ndim)), rng.random(6) + 0.5)
    )
    return lambda *x: sum(
        height * np.exp(-sum((y - c) ** 2 for y, c in zip(x, centre)) / width)
        for height, centre, width in terms
    )


def wavy(s):
    return s + 0.1 * np.sin(2 * np.pi * s)


def solve(potential, grid, k=1, **options):
    return fc.eigenstates(potential, grid, k, vectorized=True, **options)


def gram(result):
    return np.array([[u.inner(v) for v in result.fields] for u in result.fields])


def check(potential, grid, k, rtol=1e-6, width=1e-3, diffusion=1.0, **options):
    result = solve(potential, grid, k, rtol=rtol, diffusion=diffusion, **options)
    values, states, _ = eigen_dense.lowest(grid, potential(*mesh(grid)), k, diffusion)
    assert result.converged and result.values == pytest.approx(values[:k], abs=rtol)
    for value, tensor in zip(values, result.tensors):
        span, u = states[:, np.abs(values - value) <= width], tensor.full().ravel()
        assert np.linalg.norm(u - span @ np.linalg.lstsq(span, u)[0]) < rtol * np.linalg.norm(u)
    return result


@pytest.mark.parametrize(
    ("shape", "boundary", "nodes"),
    [
        ((150, 121), "dirichlet", "uniform"),
        ((90, 77), "periodic", ["uniform", wavy]),
        ((100, 80), [fc.Robin(2.0), ("dirichlet", fc.Robin(0.3))], [wavy, "uniform"]),
        ((26, 31), ["neumann", fc.Robin(1.0)], "spectral"),
        ((24, 700), ["periodic", "dirichlet-neumann"], ["spectral", "uniform"]),
        ((22, 25, 19), ["dirichlet", "neumann", "periodic"], "uniform"),
        ((10, 9, 11), ["dirichlet", "neumann-dirichlet", "periodic"], "spectral"),
        ((8, 7, 9, 6), ["neumann", "dirichlet"] * 2, ["uniform", wavy] * 2),
    ],
)
def test_a_random_potential_agrees_with_a_sparse_solver(shape, boundary, nodes):
    grid = fc.Grid(shape, (-4, 4), boundary, nodes=nodes)
    result = check(random_smooth(len(shape), sum(shape)), grid, 4, diffusion=0.5)
    assert [field.norm() for field in result.fields] == pytest.approx([1] * 4, abs=1e-12)


@pytest.mark.parametrize("rtol", [1e-3, 1e-10])
def test_the_states_meet_loose_and_tight_tolerances(rtol):
    check(random_smooth(2, 5), fc.Grid((120, 99), (-4, 4)), 3, rtol, diffusion=(0.3, 1.0))


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize(("barrier", "tilt"), [(0.3, 0.0), (3.0, 0.0), (3.0, 1e-5), (3.0, 0.01)])
def test_a_double_well_agrees_with_a_sparse_solver(barrier, tilt, k):
    def well(x, y):
        return barrier * (x * x - 4) ** 2 + tilt * x + y * y * (1 + x * x / 9)

    result = check(well, fc.Grid((100, 60), (-6, 6)), k, width=5e-3)
    assert gram(result) == pytest.approx(np.eye(k), abs=1e-9)


def test_k_may_cut_through_a_degenerate_level():
    check(oscillator, fc.Grid((11,) * 3, (-4, 4)), 6)
    ring = solve(0.0, fc.Grid((1024,) * 3, (0, 2 * np.pi), "periodic", nodes="spectral"), 3)
    assert ring.values == pytest.approx([0, 1, 1], abs=1e-7)
    assert gram(ring) == pytest.approx(np.eye(3), abs=1e-9)


def test_high_walls_that_are_not_separable():
    check(lambda x, y: 1e4 * (np.hypot(x, y - 0.1) > 2.5), fc.Grid((60, 70), (-4, 4)), 2)


def test_a_wall_of_1e8_on_one_quadrant():
    result = check(lambda x, y: 1e8 * ((x > 0) & (y > 0)), fc.Grid((60, 60), (-5, 5)), 1)
    assert result.value == pytest.approx(0.375342, abs=1e-6)


@pytest.mark.parametrize("n", [512, 640, 2048])
def test_an_oscillator_on_long_fourier_axes_in_a_wide_box(n):
    result = solve(oscillator, fc.Grid((n, n), (-60, 60), "periodic", nodes="spectral"))
    exact = np.exp(-oscillator(*mesh(result.grid)) / 2) / np.sqrt(np.pi)
    assert result.converged and result.value == pytest.approx(2, abs=1e-9)
    assert np.linalg.norm(result.tensor.full() - exact) < 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (2, 3, 2), (5, 4)])
def test_every_state_of_a_tiny_grid(shape):
    check(random_smooth(len(shape), 1), fc.Grid(shape, (-2, 2)), int(np.prod(shape)))


def test_hydrogen_converges_at_second_order_to_its_five_lowest_levels():
    exact = np.array([-1 / 2] + [-1 / 8] * 4)
    coarse = solve(nucleus, fc.Grid((512,) * 3, (-30, 30)), 5, diffusion=0.5, rtol=1e-3)
    fine = solve(
        nucleus, fc.Grid((2048,) * 3, (-30, 30)), 5, diffusion=0.5, rtol=1e-4, start=coarse
    )
    assert fine.values == pytest.approx(exact, abs=1.2e-4)
    assert 14 < (coarse.value - exact[0]) / (fine.value - exact[0]) < 17
    assert gram(fine) == pytest.approx(np.eye(5), abs=1e-6)
    assert fine.field(1.0, 0.0, 0.0) == pytest.approx(np.exp(-1) / np.sqrt(np.pi), rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "boundary", "rtol", "levels"),
    [
        ((40,) * 3, "dirichlet", 1e-6, [1.4971601, 2.4775081, 2.4886155, 2.4904051]),
        ((24,) * 4, "periodic", 1e-4, [1.995725, 2.972602, 2.980990, 2.987181]),
    ],
)
def test_henon_heiles(shape, boundary, rtol, levels):
    grid = fc.Grid(shape, (-6, 6), boundary, nodes="spectral")
    result = solve(henon_heiles, grid, 4, diffusion=0.5, rtol=rtol)
    assert result.values == pytest.approx(levels, abs=1e-6)


def test_rounding_does_not_spoil_a_long_axis():
    grid = fc.Grid((2**17 - 1, 40), (-8, 8), nodes=["uniform", "spectral"])
    result = solve(lambda x, y: x * x + y * y / 4, grid, rtol=1e-8)
    level = eigen_dense.lowest(
        fc.Grid((1, 40), (-8, 8), nodes="spectral"), grid.axes[1] ** 2 / 4, 1
    )[0]
    empty = 2 / 8**2  # the level of an axis with one node
    assert result.value == pytest.approx(1 - grid.spacing[0] ** 2 / 16 + level[0] - empty, abs=1e-9)


def test_a_stiff_axis_does_not_hide_the_levels_of_the_others():
    grid = fc.Grid((200,) * 3, [(0, 1), (0, 1.3), (0, 1e-3)])
    x, y, z = (line.eigenbasis.values[:4] for line in grid.lines)
    levels = np.sort(np.add.outer(x, y), axis=None)[:4] + z[0]
    assert solve(0.0, grid, 4).values == pytest.approx(levels, abs=1e-5)


def test_a_misleading_start_is_left_behind():
    grid = fc.Grid((100, 90), (-6, 6))
    excited = solve(oscillator, grid, 6).fields[3:]
    check(oscillator, grid, 2, start=excited)
    check(oscillator, grid, 1, start=[0.0, lambda x, y: 1j * x * y * np.exp(-x * x - y * y)])


def pit(depth, width):
    return lambda x, y: x * x + y * y - depth * np.exp(-((x - 4) ** 2 + (y + 3) ** 2) / width**2)


@pytest.mark.parametrize("depth", [700.0, 760.0, 3000.0])
def test_the_states_of_a_narrow_well_take_their_places(depth):
    check(pit(depth, 0.08), fc.Grid((119, 95), (-6, 6)), 3)


def test_the_deepest_well_need_not_hold_the_lowest_state():
    check(lambda x, y: pit(400, 0.05)(x, y) + 3 * np.cos(3 * x), fc.Grid((119, 95), (-6, 6)), 2)


def test_a_hint_reveals_a_well_on_one_node():
    grid, node = fc.Grid((2047,) * 2, (-6, 6)), (1500, 333)
    (a, b), h = (x[i] for x, i in zip(grid.axes, node)), grid.spacing[0]

    def potential(x, y):
        return x * x + y * y - 100 / h**2 * (np.hypot(x - a, y - b) < h / 2)

    result = solve(potential, grid, 2, hints=[node], rtol=1e-4)
    assert result.values * [h**2, 1] == pytest.approx([-96.04, 2], abs=2e-3)


def test_a_potential_may_be_anything_that_a_field_accepts():
    grid = fc.Grid((50, 40), (-5, 5))
    values = 2 * oscillator(*mesh(grid))
    levels, field = eigen_dense.lowest(grid, values, 2)[0], fc.Field(values, grid)
    for potential in (values, field, field.tensor, values + 0j):
        assert fc.eigenstates(potential, grid, 2).values == pytest.approx(levels, abs=1e-7)
    result = fc.eigenstates(njit(lambda x, y, c: c * (x * x + y * y)), grid, 2, args=(2.0,))
    assert result.values == pytest.approx(levels, abs=1e-7) and result.field.min() > -1e-6
    assert pickle.loads(pickle.dumps(result)).fields[1].grid == grid
    assert repr(result).startswith("converged")


def test_atol_is_in_the_norm_of_the_values():
    grid, potential = fc.Grid((120, 99), (-4, 4)), random_smooth(2, 5)
    result, exact = (solve(potential, grid, rtol=0, atol=atol).tensor for atol in (1e-4, 1e-9))
    assert 1e-8 < (result - exact).norm() < 1e-4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"max_rank": 2}, "max_rank"),
        ({"rtol": 1e-17}, "rounding"),
        ({"callback": lambda record: record.iteration == 2}, "callback"),
    ],
)
def test_a_run_that_stops_short_warns_once_and_says_why(options, cause):
    with pytest.warns(fc.ConvergenceWarning, match=cause) as caught:
        result = solve(random_smooth(2, 5), fc.Grid((60, 50), (-4, 4)), 2, **options)
    assert len(caught) == 1 and not result.converged and not result.field.converged
    assert max(result.tensor.ranks) <= options.get("max_rank", 60) and len(result.values) == 2


def test_a_node_on_a_nucleus_is_an_error():
    with pytest.raises(fc.KernelError, match=r"\(511, 511, 511\).*between the nodes"):
        fc.eigenstates(njit(nucleus), fc.Grid((1023,) * 3, (-8, 8)))
    with np.errstate(divide="ignore"), pytest.raises(fc.KernelError, match="between the nodes"):
        solve(nucleus, fc.Grid((15,) * 3, (-8, 8)))
    with pytest.raises(fc.KernelError, match="has a pole"):  # which rounding misses by 1e-16
        solve(lambda x, y: -1 / np.hypot(x - 0.1, y - 0.1), fc.Grid((199,) * 2, (-10, 10)))


def test_bad_input_names_its_cause():
    grid = fc.Grid((4, 5))
    for error, cause, potential, options in [
        (ValueError, "must be real", lambda x, y: x + 1j * y, {}),
        (ValueError, "must be real", 1j, {}),
        (ValueError, "k is 21.*20 nodes", 0.0, {"k": 21}),
        (ValueError, "k must be at least 1", 0.0, {"k": 0}),
        (ValueError, "diffusion must be positive", 0.0, {"diffusion": 0}),
        (ValueError, "shape", np.ones((5, 4)), {}),
        (ValueError, "potential must be on", fc.Field(1.0, fc.Grid((4, 5), (0, 2))), {}),
        (ValueError, "args need a kernel", 0.0, {"args": (1,)}),
        (TypeError, "potential must be", "well", {}),
    ]:
        with pytest.raises(error, match=cause):
            fc.eigenstates(potential, grid, **options)
