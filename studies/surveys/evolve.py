"""Survey `evolve` with `times`: `python -m studies.surveys.evolve`."""

from __future__ import annotations

import warnings
import zlib
from typing import NamedTuple

import numpy as np

from . import command, dense
from .time_kinds import KINDS

TOLERANCES = (1e-6, 1e-4, 1e-8, 1e-3, 1e-5, 1e-7)  # the seeds take turns, from a kind's own first
PROMISE = 10  # tolerances, within which a converged result lies
PAGE = command.ROOT / "docs" / "surveys" / "time.md"


class Trial(NamedTuple):
    """One run, held against the truth."""

    converged: bool
    error: float
    """The true error over the tolerance, of the worst unknown at the worst converged time."""
    steps: int
    status: str

    def kept_promise(self) -> bool:
        return self.converged and self.error <= PROMISE


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    key = zlib.crc32(name.encode())
    case = KINDS[name](np.random.default_rng([seed, key]))
    tolerances = [rtol for rtol in TOLERANCES if rtol >= case.tightest]
    rtol = tolerances[(seed + key) % len(tolerances)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = case.run(rtol, seed)
    errors = [
        dense.error(u, truth) / rtol
        for result, truths in zip(results, case.reference())
        for u, truth in zip(result.tensors, truths, strict=True)
        if result.converged
    ]
    last = results[-1]
    return Trial(last.converged, float(np.max(errors, initial=0.0)), last.steps, last.status)


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "worst error / tolerance": lambda trials: f"{np.max([t.error for t in trials]):.2f}",
    "median steps": lambda trials: f"{np.median([t.steps for t in trials]):.0f}",
}


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    run = command.reported(trial, Trial(False, 0.0, 0, ""))
    survey = command.Survey("evolve", KINDS, run, COLUMNS, Trial.kept_promise, PAGE)
    survey.run(command.parser(__doc__, seeds=3))


if __name__ == "__main__":
    main()
