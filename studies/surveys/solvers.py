"""Survey the solvers and write the table into the docs: `python -m studies.surveys.solvers`."""

from __future__ import annotations

import collections
import functools
import hashlib
import inspect
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastcross as fc

from . import command, dense, schemes
from .solver_kinds import KINDS, Case, cases

TOLERANCES = (1e-4, 1e-9, 1e-3, 1e-6, 1e-8, 1e-5, 1e-7)  # the seeds take turns
PROMISE = 10  # tolerances, within which a converged result lies
CACHE = command.ROOT / "build" / "references"
PAGE = command.ROOT / "docs" / "surveys" / "steady.md"


class Trial(NamedTuple):
    """One run, held against the truth."""

    converged: bool
    error: float
    """The true error over the tolerance, of the worst unknown."""
    iterations: int
    status: str
    route: str

    def kept_promise(self) -> bool:
        return self.converged and self.error <= PROMISE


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


def trial(name: str, seed: int, method: str = "auto") -> Trial:
    """Make the case of this kind and seed, and run it."""
    case, rtol = KINDS[name](np.random.default_rng(seed)), TOLERANCES[seed % len(TOLERANCES)]
    truth = reference(name, seed, case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = case.run(rtol=rtol, rng=seed, method=method)
    tensors = result.tensors
    truths = truth.reshape(len(tensors), *tensors[0].shape)
    error = np.max(list(map(dense.error, tensors, truths))) / rtol
    return Trial(result.converged, error, result.iterations, result.status, result.route)


def _worst(trials: list[Trial]) -> str:
    errors = [t.error for t in trials if t.converged]
    return f"{np.max(errors):.2f}" if errors else ""


def _routes(trials: list[Trial]) -> str:
    counts = collections.Counter(t.route for t in trials).most_common()
    return ", ".join(f"{route} {count}" for route, count in counts)


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "their worst error / tolerance": _worst,
    "median iterations": lambda trials: f"{np.median([t.iterations for t in trials]):.0f}",
}


def _sound(trial: Trial) -> bool:
    """A forced route may stop short and say so, but may neither raise nor be wrong."""
    return trial.kept_promise() or (not trial.converged and bool(trial.route))


def main() -> None:
    """Print the table; with all the kinds and seeds, also write it into the docs."""
    parser = command.parser(__doc__, seeds=10)
    parser.add_argument("--method", default="auto", help="as in fastcross.solve")
    method = parser.parse_args().method
    parser.set_defaults(method=method)
    columns, passes = COLUMNS, _sound
    if method == "auto":
        columns, passes = COLUMNS | {"finished by": _routes}, Trial.kept_promise
    run = command.reported(functools.partial(trial, method=method), Trial(False, np.nan, 0, "", ""))
    command.Survey(method, KINDS, run, columns, passes, PAGE).run(parser)


if __name__ == "__main__":
    main()
