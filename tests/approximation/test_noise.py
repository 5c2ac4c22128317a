"""Noise below the tolerance is averaged out, at a small part of the entries."""

import numpy as np
import pytest

import fastcross as fc
from fastcross.approximation import stopping
from studies.surveys.kinds import looked_up, random_tucker


def noisy_wave(shape, level, seed=0):
    """Return an array of ranks 2, plus noise with `level` times its norm."""
    clean = np.sin(sum(np.ix_(*[np.linspace(0, 2 + k, n) for k, n in enumerate(shape)])))
    noise = np.random.default_rng(seed).standard_normal(shape)
    return clean + level * np.sqrt(np.mean(clean**2)) * noise


def true_error(result, array):
    return np.linalg.norm(result.tensor.full() - array) / np.linalg.norm(array)


@pytest.mark.parametrize("shape", [(250,) * 3, (3000, 2000), (50,) * 4, (5000, 3, 400)])
def test_noise_costs_a_small_part_of_the_entries(shape):
    array = noisy_wave(shape, 0.01)
    result = fc.cross(array, rtol=3e-2)
    assert result.converged and result.tensor.ranks == (2,) * len(shape)
    assert result.evaluations < array.size / 10
    assert result.error == pytest.approx(true_error(result, array), rel=0.1)
    assert result.error < 0.015


@pytest.mark.filterwarnings("ignore::fastcross.ConvergenceWarning")
@pytest.mark.parametrize("share", [0.7, 0.8, 0.9, 1.0, 1.1])
def test_noise_near_the_tolerance_is_never_passed_off(share):
    array = noisy_wave((90,) * 3, share * 1e-3)
    result = looked_up(array).run(rtol=1e-3, max_rank=30)
    assert result.converged or share > 0.7
    assert true_error(result, array) <= 1e-3 or not result.converged


@pytest.mark.parametrize("cap", [2, 4])
def test_a_tight_cap_on_the_ranks_still_converges(cap):
    array = noisy_wave((100,) * 3, 0.015)
    result = looked_up(array).run(rtol=3e-2, max_rank=cap)
    assert result.converged and true_error(result, array) <= 3e-2


@pytest.mark.filterwarnings("ignore::fastcross.ConvergenceWarning")
@pytest.mark.parametrize("budget", range(15_000, 100_000, 12_000))
def test_max_evaluations_holds_and_the_count_is_true(budget):
    array, counts = noisy_wave((100,) * 3, 0.018), []

    def kernel(index):
        counts.append(array[index].size)
        return array[index]

    result = fc.cross(kernel, array.shape, rtol=3e-2, vectorized=True, max_evaluations=budget)
    assert sum(counts) == result.evaluations <= budget
    assert true_error(result, array) < (3e-2 if result.converged else 0.1)


@pytest.mark.filterwarnings("ignore::fastcross.ConvergenceWarning")
@pytest.mark.parametrize("limit", range(1, 6))
def test_max_iter_and_the_callback_see_the_rounds_of_averaging(limit):
    seen = []
    case = looked_up(noisy_wave((100,) * 3, 0.02))
    result = case.run(rtol=3e-2, max_iter=limit, callback=seen.append)
    assert len(seen) == result.iterations <= limit


@pytest.mark.parametrize(("shape", "ranks"), [((6, 200, 90), (6, 9, 9)), ((90,) * 3, (35,) * 3)])
def test_faint_noise_on_a_tensor_that_is_small_for_its_ranks(shape, ranks):
    rng = np.random.default_rng(0)
    array = random_tucker(rng, shape, ranks)
    array += 4e-8 * np.sqrt(np.mean(array**2)) * rng.standard_normal(shape)
    result = looked_up(array).run(rtol=1e-7)
    assert result.tensor.ranks == ranks and true_error(result, array) <= 1e-7


def test_an_estimate_from_few_probes_is_not_trusted():
    assert stopping.scatter(np.array([1.0, 0, 0])) == pytest.approx(1 / stopping.ACCEPTED - 1)
    assert stopping.scatter(np.random.default_rng(0).standard_normal(12288) ** 2) < 0.12


def test_a_plateau_is_told_from_slow_decay():
    assert stopping.early_plateau([(r, max(0.1**r, 1e-3)) for r in range(12)]) == pytest.approx(
        1e-3
    )
    assert not any(
        stopping.early_plateau([(r, r**-0.5) for r in range(1, n)]) for n in range(1, 300)
    )
