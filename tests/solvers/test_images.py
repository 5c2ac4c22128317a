"""A map that contracts fast ends with its last value, one iteration before an iterate would do."""

import dense
import numpy as np
import pytest

import fastcross as fc
from fastcross.acceleration.iteration import _Anderson
from fastcross.solvers.nonlinear.richardson import Richardson
from studies.surveys.solver_kinds.cases import box

GRID = fc.Grid((40, 36, 33))


def bratu(u, x):
    return np.exp(u)


def test_the_image_saves_iterations_and_meets_the_tolerance(monkeypatch):
    truth, tolerances = dense.semilinear(bratu, GRID, near=(1.0, 0.0)), np.logspace(-3, -9, 13)

    def solutions():
        return [fc.solve_semilinear(bratu, GRID, rtol=r, vectorized=True) for r in tolerances]

    results = solutions()
    for result, rtol in zip(results, tolerances):
        assert dense.error(result.tensor, truth) <= rtol
        assert result.residual == result.history[-1].residual <= rtol * result.tensor.norm()
    monkeypatch.setattr(Richardson, "retention", 1.0)
    assert sum(r.iterations for r in results) < sum(r.iterations for r in solutions())


@pytest.mark.parametrize("seed", range(8))
def test_a_slope_that_the_quick_sample_misses_is_heeded(seed, monkeypatch):
    images, answer = [], _Anderson._answer

    def watched(run, x, *rest):
        found = answer(run, x, *rest)
        images.append(found is not None and found[0] is not x)
        return found

    monkeypatch.setattr(_Anderson, "_answer", watched)
    spot = box((0.5, 0.3, 0.6), 0.052)

    def source(u, x):
        return 1 + 20 * spot(x) * u

    truth, rtol = dense.semilinear(source, GRID, near=(1.0, 0.0)), 10.0 ** -(3 + seed / 2)
    result = fc.solve_semilinear(source, GRID, rtol=rtol, rng=seed, vectorized=True)
    assert result.converged and dense.error(result.tensor, truth) <= rtol
    assert images and not any(images)


def test_only_a_value_with_every_check_ends_a_run(monkeypatch):
    checks, evaluate = [], Richardson.evaluate

    def watched(H, x, accuracy, final):
        checks.append(final)
        return evaluate(H, x, accuracy, final)

    monkeypatch.setattr(Richardson, "evaluate", watched)
    for rtol in np.logspace(-2, -12, 11):
        checks.clear()
        assert fc.solve_semilinear(bratu, GRID, rtol=rtol, vectorized=True).converged
        assert checks[-1] and not all(checks)
