"""A map that contracts fast ends with its last value, one iteration before an iterate would do."""

import dense
import numpy as np
import pytest

import fastcross as fc
from studies.surveys.solver_kinds.cases import box

GRID = fc.Grid((40, 36, 33))


def bratu(u, x):
    return np.exp(u)


def test_the_image_saves_iterations_and_meets_the_tolerance():
    truth, tolerances = dense.semilinear(bratu, GRID, near=(1.0, 0.0)), np.logspace(-3, -9, 13)

    def solutions(source, **options):
        options |= {"method": "anderson", "vectorized": True}
        return [fc.solve_semilinear(source, GRID, rtol=rtol, **options) for rtol in tolerances]

    results = solutions(bratu)
    for result, rtol in zip(results, tolerances):
        assert result.route == "anderson" and dense.error(result.tensor, truth) <= rtol
        assert result.residual == result.history[-1].residual <= rtol * result.tensor.norm()
    # Two copies of the equation take the same steps, but a system ends only with an iterate.
    twins = solutions(lambda u, v, x: (np.exp(u), np.exp(v)), start=(0.0, 0.0))
    assert sum(r.iterations for r in results) < sum(r.iterations for r in twins)


@pytest.mark.parametrize("seed", range(8))
def test_a_slope_that_the_quick_sample_misses_is_heeded(seed):
    spot = box((0.5, 0.3, 0.6), 0.052)

    def source(u, x):
        return 1 + 20 * spot(x) * u

    truth, rtol = dense.semilinear(source, GRID, near=(1.0, 0.0)), 10.0 ** -(3 + seed / 2)
    result = fc.solve_semilinear(source, GRID, rtol=rtol, rng=seed, vectorized=True)
    assert result.converged and dense.error(result.tensor, truth) <= rtol


@pytest.mark.parametrize("seed", range(6))
def test_a_source_that_the_quick_checks_miss_is_found_before_the_end(seed):
    spot = box((0.2, 0.7, 0.4), 0.052)

    def source(u, x):
        return np.exp(u) + 10 * spot(x)

    truth, rtol = dense.semilinear(source, GRID, near=(1.0, 0.0)), 10.0 ** -(3 + seed)
    result = fc.solve_semilinear(source, GRID, rtol=rtol, rng=seed, vectorized=True)
    assert result.route == "anderson" and dense.error(result.tensor, truth) <= rtol
