"""How often the cross of a train keeps its promise, on kinds that are meant to break it."""

from __future__ import annotations

import math
import statistics
import warnings
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc
from studies.harness.trains import true_error

from . import applied_train_kinds, command  # noqa: F401
from .train_kinds import KINDS

PAGE = command.ROOT / "docs" / "surveys" / "trains.md"
_FALSE = 3.0  # times the tolerance


class Trial(NamedTuple):
    converged: bool
    excess: float
    """The true error over the tolerance."""
    rank: int
    evaluations: int
    hard: bool
    status: str

    def kept_promise(self) -> bool:
        return self.excess <= _FALSE if self.converged else self.hard


def trial(name: str, seed: int) -> Trial:
    case = KINDS[name](np.random.default_rng([seed, 1]))
    options: dict[str, Any] = {"rtol": case.rtol, "rng": seed} | (case.options or {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = fc.cross(case.kernel, case.domain, vectorized=True, format="train", **options)
    error = true_error(result.tensor.cores, case.kernel, case.domain, case.peaks)
    rank, count = max(result.tensor.ranks), result.evaluations
    return Trial(result.converged, error / case.rtol, rank, count, case.hard, result.status)


def _worst(trials: list[Trial]) -> str:
    worst = max((t.excess for t in trials if t.converged), default=None)
    return "" if worst is None else f"{worst:.2f}"


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "falsely": lambda trials: str(sum(t.converged and t.excess > _FALSE for t in trials)),
    "worst error / tolerance": _worst,
    "largest rank": lambda trials: str(max(t.rank for t in trials)),
    "median calls": lambda trials: f"{statistics.median(t.evaluations for t in trials):,.0f}",
}

if __name__ == "__main__":
    run = command.reported(trial, Trial(False, math.inf, 0, 0, False, ""))
    survey = command.Survey("trains", KINDS, run, COLUMNS, Trial.kept_promise, PAGE)
    survey.run(command.parser(__doc__, 5))
