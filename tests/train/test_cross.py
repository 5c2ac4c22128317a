"""The cross of a train: its promise, its kernels, and the ways in which it stops."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.harness import trains
from studies.surveys import trains as survey
from studies.surveys.train_kinds import noise
from tests.train.samples import cube, distance, ridge

COMPILED = njit(trains.reciprocal_sum)


def cross(kernel, domain, **options):
    return fc.cross(kernel, domain, **{"format": "train", "vectorized": True} | options)


def error(result, kernel, domain):
    return trains.true_error(result.tensor.cores, kernel, domain, count=4000)


def stopped(match, *arguments, **options):
    with pytest.warns(fc.ConvergenceWarning, match=match):
        result = cross(*arguments, **options)
    assert not result.converged
    return result


@pytest.mark.parametrize(
    "name",
    [
        "Genz corner peak, d = 10",
        "Genz discontinuous, d = 10",
        "complex wave",
        "tiny: 1e-250/(1 + Σx)",
        "ends faintly coupled",
        "kink |Σx − d/2|",
        "min of the coordinates",
        "noise of 1e-6, to 1e-4",
        "two peaks, d = 40",
        "a peak on a slope",
        "a hinted needle",
        "borehole in any order, to 1e-6",
    ],
)
def test_kinds_of_the_survey(name):
    trial = survey.trial(name, 7)
    assert trial.converged and trial.excess < 1.5


@pytest.mark.parametrize("seed", range(12))
def test_any_small_shape_against_the_dense_array(seed):
    rng = np.random.default_rng(seed)
    axes = [np.sort(rng.random(n)) for n in rng.integers(1, 12, rng.integers(2, 7))]
    rtol, slopes = 10.0 ** -rng.integers(2, 12), rng.uniform(-3, 3, len(axes))

    def kernel(x):
        return np.sqrt(4 + sum(s * v for s, v in zip(slopes, x)) ** 2 + 1j * (seed % 2) * x[0])

    result, exact = cross(kernel, axes, rtol=rtol, rng=seed), kernel(np.ix_(*axes))
    assert result.converged and distance(result.tensor, exact) <= min(
        rtol, 2 * result.error + 1e-14
    )


@pytest.mark.parametrize(("rank", "unit"), [(20, 1.0), (20, 1j), (90, 1.0), (200, 1.0)])
def test_a_large_stored_matrix_keeps_its_rank(rank, unit):
    left, right = np.random.default_rng(rank).standard_normal((2, 1100, rank))
    matrix = (left + unit * left[::-1] ** 2) @ right.T
    result = fc.cross(matrix, format="train", rtol=1e-10)
    assert result.converged and result.tensor.ranks == (rank,)
    assert distance(result.tensor, matrix) <= 1e-10


def test_the_ising_integral_in_63_dimensions():
    grid = fc.Grid((33,) * 63, nodes="spectral")
    result = fc.cross(njit(trains.ising), grid, format="train", rtol=1e-10)
    assert result.field.integral() == pytest.approx(trains.ISING[64], rel=1e-10)


@pytest.mark.parametrize(("rtol", "most"), [(1e-3, 3000), (1e-6, 11_000)])
def test_the_borehole_takes_few_calls(rtol, most):
    axes = [np.linspace(*bounds, 16) for bounds in trains.BOREHOLE_BOUNDS]
    result = cross(trains.borehole, axes, rtol=rtol, probes=256)
    assert result.evaluations <= most and error(result, trains.borehole, axes) <= rtol


def test_calls_are_linear_in_the_dimension():
    small, large = (cross(COMPILED, cube(8, d), vectorized=False) for d in (100, 1000))
    assert large.converged and large.evaluations < 12 * small.evaluations
    points = np.random.default_rng(0).integers(8, size=(200, 1000))
    assert distance(large.tensor.at(points), 1 / (1 + points.sum(axis=1) / 7)) < 2e-8


def test_every_kind_of_kernel_gives_the_same_train():
    axes, options = cube(5, 7), {"probes": 256, "rtol": 1e-6}
    exact = ridge(np.ix_(*axes))
    with ThreadPoolExecutor(2) as pool:
        results = [
            cross(ridge, axes, vectorized=False, executor=pool, **options),
            cross(ridge, axes, vectorized=False, **options),
            cross(COMPILED, axes, vectorized=False, **options),
            cross(lambda *x: ridge(x), axes, **options),
            fc.cross(exact, format="train", **options),
            fc.cross(fc.hosvd(exact), format="train", **options),
        ]
    results.append(fc.cross(results[-1].tensor, **options))
    assert all(isinstance(r.tensor, fc.Train) and distance(r.tensor, exact) < 2e-6 for r in results)


def test_a_compiled_kernel_of_many_coordinates():
    def train(kernel, **options):
        return cross(njit(kernel), (3,) * 40, vectorized=False, **options).tensor

    assert train(lambda i, c: c * i[0] + sum(i[1:]), args=(1j,))[(2,) * 40] == pytest.approx(
        78 + 2j
    )
    assert train(lambda i: np.array(i).sum())[(1,) * 40] == pytest.approx(40)  # needs a tuple
    with pytest.raises(fc.KernelError, match="ZeroDivisionError") as raised:
        train(lambda i: 1 // (i[39] - 2))
    assert raised.value.index[39] == 2


def test_the_tolerance_on_a_grid_is_in_its_l2_norm():
    grid = fc.Grid((9,) * 6, (0, 10), nodes="spectral")
    result = cross(ridge, grid, rtol=0, atol=1e-4)
    weights = np.prod(np.broadcast_arrays(*np.ix_(*grid.weights)), axis=0)
    true = np.sqrt((weights * (result.tensor.full() - ridge(np.ix_(*grid.axes))) ** 2).sum())
    assert 1e-5 < true <= 1e-4


@pytest.mark.parametrize("d", [10, 60])
def test_hinted_entries_hold_pointwise(d):
    def kernel(x):
        return ridge(x) + np.exp(-400 * sum((v - 0.2) ** 2 for v in x))

    hints = np.array([[3] * d, [0] * d, [15] * d])
    result = cross(kernel, cube(16, d), hints=hints, rtol=1e-7)
    typical = 1 / (1 + d / 2)
    assert result.tensor.at(hints) == pytest.approx(
        kernel(hints.T / 15), rel=1e-7, abs=1e-7 * typical
    )
    assert result.tensor[(4, *[3] * (d - 1))] == pytest.approx(
        kernel([4 / 15] + [0.2] * (d - 1)), rel=1e-4
    )


def test_a_warm_start_gives_a_better_first_sweep_and_a_wrong_one_does_no_harm():
    grid = fc.Grid((17,) * 12, nodes="spectral")
    cold = cross(trains.ising, grid, rtol=1e-10)
    warm = cross(trains.ising, grid, rtol=1e-10, start=cold.tensor, format=None, rng=1)
    assert isinstance(warm.tensor, fc.Train) and warm.iterations <= cold.iterations
    assert warm.history[0].error < 0.1 * cold.history[0].error
    assert error(cross(ridge, grid, start=1e30 * cold.field), ridge, grid) < 1e-8


def test_the_seed_fixes_the_result_and_the_callback_sees_every_sweep():
    seen = []
    first, second = (cross(ridge, cube(9, 9), rng=3, callback=c) for c in (seen.append, None))
    assert seen == first.history and seen[-1].ranks == first.tensor.ranks
    assert all(map(np.array_equal, first.tensor.cores, second.tensor.cores))


@pytest.mark.parametrize("budget", [1, 10, 100, 200, 500, 2000, 5000, 12_000])
def test_a_budget_gives_the_best_so_far(budget):
    result = stopped("max_evaluations", ridge, cube(16, 10), max_evaluations=budget)
    true = error(result, ridge, cube(16, 10))
    assert result.evaluations <= budget
    assert true < (0.6 if budget < 100 else 0.1 if budget < 2000 else 1e-3)
    assert true < 10 * result.error


@pytest.mark.parametrize("shape", [(40,) * 3, (10**5,) * 3, (16,) * 6])
@pytest.mark.parametrize("budget", [1, 20, 100, 500, 1500])
def test_a_budget_never_gives_a_tucker_tensor_of_zero(shape, budget):
    axes = [np.linspace(0, 1, n) for n in shape]
    result = stopped("max_evaluations", ridge, axes, max_evaluations=budget, format="tucker")
    points = np.random.default_rng(0).integers(0, shape, (500, len(shape)))
    true = distance(result.tensor.at(points), ridge(points.T / (shape[0] - 1)))
    assert result.evaluations <= budget and true < (0.7 if budget < 100 else 0.2)


def test_the_other_ways_to_stop():
    domain = cube(16, 10)
    assert max(stopped("max_rank=3", ridge, domain, max_rank=3).tensor.ranks) == 3
    assert stopped("max_iter", trains.ising, domain, max_iter=1, rtol=1e-12).iterations == 1
    assert stopped("callback", trains.ising, domain, callback=bool, rtol=1e-12).error < 1e-4
    stopped("noise floor", lambda x: ridge(x) + 1e-7 * noise(x), cube(8, 9), rtol=1e-10)
    stopped("noise floor", ridge, domain, rtol=1e-17)
    start = cross(ridge, domain, rtol=1e-3).tensor
    assert (
        stopped("rank_step=0", ridge, domain, start=start, rank_step=0).tensor.ranks == start.ranks
    )


def test_zero_and_nearly_zero():
    assert "zero tensor" in cross(lambda x: 0 * x[0], cube(8, 12)).status

    def corner(x):
        return np.prod(np.broadcast_arrays(*[v > 0.8 for v in x[:8]]), axis=0)

    assert cross(corner, cube(8, 12)).tensor.mean() == pytest.approx(4.0**-8)


def test_a_tucker_cross_that_outgrows_its_core_points_to_trains(monkeypatch):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "0.02")
    stopped('format="train"', ridge, cube(16, 12), format=None)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"format": "tt"}, "format.*'tt'"),
        ({"max_rank": [2] * 5}, "max_rank.*4, one per bond"),
        ({"start": np.ones((3,) * 5)}, "start.*Train"),
        ({"start": fc.Train([np.ones((1, 2, 1))] * 5)}, "start.*shape"),
        (
            {"start": fc.Train([np.ones((1, 3, 1))] * 5), "format": "tucker"},
            "start is a tensor train",
        ),
        ({"kernel": lambda x: np.log(x[2])}, "infinity.*at index"),
        ({"domain": (2,) * 1001}, "1001 modes"),
    ],
)
def test_bad_input_is_named(options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        cross(**{"kernel": ridge, "domain": (3,) * 5} | options)
