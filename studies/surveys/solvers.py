"""Survey the solvers and write the table into the docs: `python -m studies.surveys.solvers`."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import os
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import fastcross as fc

from . import command, dense, schemes
from .solver_kinds import KINDS, Case, cases

TOLERANCES = (1e-4, 1e-9, 1e-3, 1e-6, 1e-8, 1e-5, 1e-7)  # the seeds take turns
PROMISE = 10  # tolerances, within which a converged result lies
CACHE = command.ROOT / "build" / "references"
#: The library's limit on the size of a problem that it solves on the whole grid.
DIRECT_LIMIT = "fastcross.solvers.nonlinear.newton.direct.MOST_NODES"


class Trial(NamedTuple):
    """One run, held against the truth."""

    converged: bool
    error: float
    """The true error over the tolerance, of the worst unknown."""
    iterations: int
    status: str

    def kept_promise(self) -> bool:
        return self.converged and self.error <= PROMISE


def low_rank_only() -> contextlib.AbstractContextManager[Any]:
    """Return a context in which the solvers work in low rank on grids of any size."""
    return mock.patch(DIRECT_LIMIT, 0)


def reference(name: str, seed: int, case: Case) -> np.ndarray:
    """Return the exact discrete solution, from disk if the code that defines it is unchanged."""
    code = (KINDS[name].func, cases, dense, schemes)  # type: ignore[attr-defined]
    texts = [Path(inspect.getfile(item)).read_text("utf-8") for item in code]
    path = CACHE / f"{hashlib.sha256(repr((name, seed, texts)).encode()).hexdigest()[:24]}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")  # an interrupted run leaves no half file
        np.save(partial, case.reference())
        partial.replace(path)
    return np.load(path)


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    case, rtol = KINDS[name](np.random.default_rng(seed)), TOLERANCES[seed % len(TOLERANCES)]
    truth = reference(name, seed, case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = case.run(rtol=rtol, rng=seed)
    tensors = result.tensors
    truths = truth.reshape(len(tensors), *tensors[0].shape)
    error = np.max(list(map(dense.error, tensors, truths))) / rtol
    return Trial(result.converged, error, result.iterations, result.status)


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "worst error / tolerance": lambda trials: f"{np.max([t.error for t in trials]):.2f}",
    "median iterations": lambda trials: f"{np.median([t.iterations for t in trials]):.0f}",
}


def _reported_trial(name: str, seed: int) -> Trial:
    try:
        result = trial(name, seed)
    except Exception as error:  # a refusal breaks the promise too, and the survey goes on
        result = Trial(False, np.nan, 0, f"{type(error).__name__}: {error}")
    if not result.kept_promise():
        print(
            f"{name}, seed {seed}: {result.error:.3g} tolerances; {result.status}", file=sys.stderr
        )
    return result


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    parser = command.parser(__doc__, seeds=10)
    parser.add_argument("--low-rank", action="store_true", help="never solve on the whole grid")
    with low_rank_only() if parser.parse_args().low_rank else contextlib.nullcontext():
        command.Survey("solvers", KINDS, _reported_trial, COLUMNS, Trial.kept_promise).run(parser)


if __name__ == "__main__":
    main()
