"""Survey the solvers with coefficients: `python -m studies.surveys.materials`."""

from __future__ import annotations

import signal
import warnings
from typing import NamedTuple

import numpy as np

from . import command
from .material_kinds import KINDS

TOLERANCES = (1e-3, 1e-8, 1e-5, 1e-4, 1e-7, 1e-6)  # the seeds take turns
PATIENCE = 30  # seconds of processor time for a run
PAGE = command.ROOT / "docs" / "surveys" / "materials.md"


class Trial(NamedTuple):
    """One run, held against the dense solution."""

    converged: bool
    error: float
    """The true error over the tolerance."""
    promise: float
    """The most that this may be in a converged run."""
    route: str
    status: str

    def false(self) -> bool:
        return self.converged and not self.error <= self.promise

    def kept_promise(self) -> bool:
        return self.converged and not self.false()


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    rtol = TOLERANCES[seed % len(TOLERANCES)]
    case = KINDS[name](np.random.default_rng([seed, *name.encode()]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results, error = case.run(rtol=rtol, rng=seed)
    converged, last = all(result.converged for result in results), results[-1]
    return Trial(converged, error / rtol, case.promise, last.route, last.status)


class _Overdue(BaseException):
    """A run has had its time."""


def _interrupt(*_: object) -> None:
    raise _Overdue


def limited(name: str, seed: int) -> Trial:
    """Return the trial, or one that did not converge if it takes too long."""
    signal.signal(signal.SIGVTALRM, _interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        return trial(name, seed)
    except _Overdue:
        return Trial(False, np.nan, 0, "stopped", f"stopped after {PATIENCE} s")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _worst(trials: list[Trial]) -> str:
    errors = [t.error for t in trials if t.converged]
    return f"{max(errors):.2f}" if errors else ""


def _routes(trials: list[Trial]) -> str:
    routes = sorted({t.route for t in trials if t.route})
    return ", ".join(routes) if len(routes) < 4 else ""


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "false": lambda trials: f"{sum(t.false() for t in trials)}",
    "their worst error / tolerance": _worst,
    "route": _routes,
}


def _honest(run: Trial) -> bool:
    """Return whether a run was right or said that it stopped short, and raised nothing."""
    return bool(run.route) and not run.false()


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    run = command.reported(limited, Trial(False, np.nan, 0, "", ""))
    survey = command.Survey("materials", KINDS, run, COLUMNS, _honest, PAGE)
    survey.run(command.parser(__doc__, seeds=3))


if __name__ == "__main__":
    main()
