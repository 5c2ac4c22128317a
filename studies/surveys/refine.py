"""Survey `refine` on problems with known limits: `python -m studies.surveys.refine`."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc

from . import command
from .refine_kinds import KINDS

TOLERANCES = (1e-3, 1e-2, 1e-5, 1e-4, 1e-6)  # the seeds take turns
INNER = 0.01  # of the tolerance, for the solvers in a model
PROMISE = 3  # tolerances, within which a converged result lies
PAGE = command.ROOT / "docs" / "surveys" / "refinement.md"


class Trial(NamedTuple):
    """One run, held against the limit."""

    converged: bool
    error: float
    """The true error over the tolerance."""
    grids: int
    status: str

    def kept_promise(self) -> bool:
        return self.error <= PROMISE if self.converged else self.grids > 0


def true_error(value: Any, limit: Any) -> float:
    """Return the relative error; that of a field by a Gauss rule that avoids its nodes."""
    if isinstance(value, fc.Field):
        roots, weights = np.polynomial.legendre.leggauss(401 if value.grid.ndim < 3 else 61)
        x = np.ix_(*[lo + (hi - lo) * (roots + 1) / 2 for lo, hi in value.grid.bounds])
        roots = np.sqrt(np.prod(np.broadcast_arrays(*np.ix_(*[weights] * len(x))), axis=0))
        value, limit = roots * value(*x), roots * limit(*x)
    if not np.isfinite(limit).all():
        return np.inf
    return float(np.linalg.norm(np.ravel(value - limit)) / np.linalg.norm(np.ravel(limit)))


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    rtol = TOLERANCES[seed % len(TOLERANCES)]
    case = KINDS[name](np.random.default_rng([seed, *name.encode()]), INNER * rtol)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fc.refine(case.model, case.grid, rtol=rtol, max_iter=case.max_iter)
    error = true_error(result.value, case.limit) / rtol
    return Trial(result.converged, error, result.iterations, result.status)


def _worst(trials: list[Trial]) -> str:
    errors = [t.error for t in trials if t.converged]
    return f"{max(errors):.2f}" if errors else ""


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "their worst error / tolerance": _worst,
    "median grids": lambda trials: f"{np.median([t.grids for t in trials]):.0f}",
}


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    run = command.reported(trial, Trial(False, np.nan, 0, ""))
    survey = command.Survey("refine", KINDS, run, COLUMNS, Trial.kept_promise, PAGE)
    survey.run(command.parser(__doc__, seeds=5))


if __name__ == "__main__":
    main()
