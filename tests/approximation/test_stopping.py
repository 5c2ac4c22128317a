"""Runs that stop short: each says why, warns once, and returns an honest error."""

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from fastcross.approximation.stopping import plateau, truncation_budget
from studies.surveys.kinds import hilbert

SHAPE = (150, 160, 170)
TRUTH = hilbert.py_func(*np.indices(SHAPE))


def stopped(match, *call, **options):
    with pytest.warns(fc.ConvergenceWarning, match=match) as caught:
        result = fc.cross(*call, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert not result.converged
    assert match in result.status
    assert len(result.history) == result.iterations
    return result


def assert_honest(result, truth=TRUTH):
    error = np.linalg.norm(result.tensor.full() - truth) / np.linalg.norm(truth)
    assert error / 3 <= result.error <= 3 * error
    return error


@njit
def noise(i, j, k):
    mixed = np.uint64(i + (j << 20) + (k << 40)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed ^ (mixed >> np.uint64(32))) / 2.0**64 - 0.5


@njit
def single(i, j, k):
    return np.float32(1.0 / (i + j + k + 3))


@njit
def noisy(i, j, k, level):
    return (1 + level * noise(i, j, k)) / (i + j + k + 3)


def test_noise_stops_at_max_rank():
    n = 2**16
    result = stopped("max_rank", noise, (n,) * 3, max_rank=20)
    assert max(result.tensor.ranks) <= 20
    assert result.evaluations < 3 * n * 60
    assert result.error > 0.3


@pytest.mark.parametrize("cap", [1, 5, (4, 6, 8)])
def test_max_rank_gives_nearly_the_best_tensor_of_that_rank(cap):
    result = stopped("max_rank", hilbert, SHAPE, max_rank=cap)
    best = fc.hosvd(TRUTH, max_rank=cap)
    assert (np.array(result.tensor.ranks) <= cap).all()
    assert assert_honest(result) < 2 * np.linalg.norm(best.full() - TRUTH) / best.norm()


def test_a_cap_that_is_just_enough_converges():
    assert fc.cross(hilbert, SHAPE, max_rank=fc.hosvd(TRUTH, rtol=1e-8).ranks).converged


@pytest.mark.parametrize("shape", [(8, 8, 8), SHAPE, (2**16,) * 3])
@pytest.mark.parametrize("rtol", [1e-17, 1e-30])
def test_a_tolerance_below_rounding_names_the_noise_floor(shape, rtol):
    result = stopped("noise floor", hilbert, shape, rtol=rtol)
    assert result.error < 1e-13
    assert result.iterations < 25


@pytest.mark.parametrize("shape", [(60, 60, 60), SHAPE, (2**16,) * 3])
def test_single_precision_names_the_noise_floor(shape):
    result = stopped("noise floor", single, shape, rtol=1e-12)
    assert 1e-8 < result.error < 1e-6
    assert max(result.tensor.ranks) < 35
    assert result.iterations < 25


def test_a_tolerance_above_the_noise_converges():
    result = fc.cross(single, SHAPE, rtol=5e-7)
    assert result.converged
    assert assert_honest(result, TRUTH.astype(np.float32)) <= 5e-7


@pytest.mark.parametrize("level", [1e-5, 1e-10])
def test_other_noise_is_recognised_too(level):
    result = stopped("noise floor", noisy, SHAPE, args=(level,), rtol=1e-13)
    assert level / 10 < result.error < 10 * level
    assert max(result.tensor.ranks) < 25


def test_a_faint_term_of_flat_spectrum_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    faint = fc.Tucker(rng.standard_normal((30,) * 3), [rng.standard_normal((n, 30)) for n in SHAPE])
    array = TRUTH + 1e-12 * faint.full()
    assert fc.cross(array, SHAPE, rtol=1e-11).converged


@pytest.mark.parametrize("limit", [1, 2])
def test_max_iter(limit):
    result = stopped("max_iter", hilbert, SHAPE, rtol=1e-13, max_iter=limit)
    assert result.iterations == limit
    assert assert_honest(result) < 0.1


@pytest.mark.parametrize("shape", [SHAPE, (5000,) * 3])
@pytest.mark.parametrize("budget", [1, 300, 3000, 8000, 20_000])
def test_max_evaluations_is_never_passed(shape, budget):
    result = stopped("max_evaluations", hilbert, shape, max_evaluations=budget)
    assert result.evaluations <= budget
    if shape == SHAPE:
        assert assert_honest(result) <= (1e-2 if budget >= 8000 else 1)


@pytest.mark.parametrize(("budget", "error"), [(3000, 0.1), (10_000, 1e-2), (30_000, 1e-5)])
def test_a_budget_below_the_usual_first_block_is_put_to_use(budget, error):
    def kernel(a, b, c, d, e):
        return np.exp(3j * a * e) / (1 + b + c * d)

    axes = [np.linspace(0, 1, 9)] * 5
    with pytest.warns(fc.ConvergenceWarning, match="max_evaluations"):
        result = fc.cross(kernel, axes, vectorized=True, max_evaluations=budget)
    truth = kernel(*np.ix_(*axes))
    assert budget / 2 < result.evaluations <= budget
    assert np.linalg.norm(result.tensor.full() - truth) < error * np.linalg.norm(truth)


def test_max_evaluations_keeps_enough_back_to_return_a_tensor():
    result = stopped("max_evaluations", hilbert, (5000,) * 3, max_evaluations=250_000)
    assert result.evaluations <= 250_000
    assert result.error < 1e-2


@pytest.mark.parametrize("budget", [1, 1000, 5000])
def test_a_good_start_is_not_lost_to_a_small_budget(budget):
    start = fc.hosvd(TRUTH, rtol=1e-6)
    result = stopped("max_evaluations", hilbert, SHAPE, start=start, max_evaluations=budget)
    assert result.evaluations <= budget
    assert budget == 1 or assert_honest(result) < 2e-6


def test_a_callback_stops_the_run_and_keeps_the_result():
    seen = []
    result = stopped("callback", hilbert, SHAPE, callback=lambda r: seen.append(r) or True)
    assert [record.iteration for record in seen] == [1]
    assert assert_honest(result) < 0.1


def test_the_callback_sees_every_round():
    seen = []
    result = fc.cross(hilbert, SHAPE, callback=seen.append)
    assert seen == result.history
    assert seen[-1].ranks == result.tensor.ranks


@pytest.mark.parametrize("shape", [(500,) * 3, (2**16,) * 3])
def test_ranks_that_outgrow_the_memory_stop(shape, monkeypatch):
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "0.1")
    result = stopped("memory", noise, shape, max_rank=None)
    assert result.tensor.nbytes < 0.1 * 2**30


def test_rank_step_zero_keeps_the_ranks():
    start = fc.hosvd(TRUTH, max_rank=(4, 5, 6))
    result = stopped("rank_step", hilbert, SHAPE, start=start, rank_step=0)
    assert result.tensor.ranks == (4, 5, 6)
    assert_honest(result)
    result = fc.cross(lambda i, j, k: i + j + k, SHAPE, start=start, rank_step=0)
    assert result.converged
    assert result.tensor.ranks == (4, 5, 6)
    assert result.tensor[7, 8, 9] == pytest.approx(24)


def test_an_absolute_tolerance():
    for atol in (1e-6, 1e-2, 1e3):
        result = fc.cross(hilbert, SHAPE, rtol=0, atol=atol)
        assert np.linalg.norm(result.tensor.full() - TRUTH) <= atol


def test_the_truncation_budget_leaves_room_for_the_probed_error():
    for error in np.linspace(0, 1, 21):
        budget = truncation_budget(error, 1.0)
        assert budget == 0 or np.hypot(budget, error) < 1
    assert truncation_budget(0.25, 1.0) > 0.8
    assert truncation_budget(0.7, 1.0) == 0


def test_a_plateau_is_told_from_slow_decay():
    assert plateau([(r, max(0.1**r, 1e-9)) for r in range(80)], False) == 1e-9
    assert plateau([(r, 1e-2 * r**-1.5) for r in range(1, 300)], False) is None
    assert plateau([(r, 0.5) for r in range(200)], False) is None
