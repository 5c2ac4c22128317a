"""Run the survey and write its table into the docs: `python -m studies.surveys.accuracy`."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

import fastcross as fc

from . import command, kinds, many_modes, noisy
from .kinds import Case

KINDS = kinds.KINDS | many_modes.KINDS | noisy.KINDS
TOLERANCES = (1e-8, 1e-4, 1e-11, 1e-6)  # the seeds take turns


class Trial(NamedTuple):
    """One run, held against the truth."""

    converged: bool
    error: float
    """The true error over the tolerance."""
    misjudged: float
    """The factor between `.error` and the truth, each at least a tenth of the tolerance."""
    excess: int
    """The most by which a rank is above the sequential HOSVD's."""
    excess_allowed: bool
    evaluations: int


def hosvd_ranks(array: np.ndarray, rtol: float) -> list[int]:
    """Return the sequential HOSVD's ranks, with an equal share of the tolerance for each mode."""
    share, ranks = (rtol * np.linalg.norm(array)) ** 2 / array.ndim, []
    for _ in range(array.ndim):
        matrix = array.reshape(len(array), -1)
        left, values, _ = np.linalg.svd(np.linalg.qr(matrix.T, "r").T, full_matrices=False)
        ranks.append(max(1, int((np.cumsum(values[::-1] ** 2) > share).sum())))
        array = (matrix.T @ left[:, : ranks[-1]].conj()).reshape(*array.shape[1:], -1)
    return ranks


def _values(tensor: fc.Tucker, case: Case) -> np.ndarray:
    if case.rows is None or case.weights is None:
        return tensor.full()
    factors = [f[r] * w[:, None] for f, r, w in zip(tensor.factors, case.rows, case.weights)]
    return fc.Tucker(tensor.core, factors).full()


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    case = KINDS[name](np.random.default_rng(seed))
    rtol = case.rtol or TOLERANCES[seed % len(TOLERANCES)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = case.run(rtol=rtol, rng=seed)
    peak = np.abs(case.truth).max()
    truth = case.truth / peak
    error = np.linalg.norm(_values(result.tensor, case) / peak - truth) / np.linalg.norm(truth)
    ratio = max(result.error, rtol / 10) / max(error, rtol / 10)
    best = np.array(hosvd_ranks(truth, rtol))
    excess = result.tensor.ranks - best
    allowed = bool((excess <= np.maximum(2, best // 10)).all())
    return Trial(
        result.converged,
        error / rtol,
        max(ratio, 1 / ratio),
        int(excess.max()),
        allowed,
        result.evaluations,
    )


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "within tolerance": lambda trials: f"{sum(t.converged and t.error <= 1 for t in trials)}",
    "worst error / tolerance": lambda trials: f"{max(t.error for t in trials):.2f}",
    "`.error` off by at most": lambda trials: f"{max(t.misjudged for t in trials):.2f}",
    "rank above HOSVD": lambda trials: f"{max(t.excess for t in trials):+d}",
    "median evaluations": lambda trials: f"{int(np.median([t.evaluations for t in trials])):,}",
}


def _kept_promise(trial: Trial) -> bool:
    return trial.converged and trial.error <= 3 and trial.excess_allowed


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    survey = command.Survey("survey", KINDS, trial, COLUMNS, _kept_promise)
    survey.run(command.parser(__doc__, seeds=20))


if __name__ == "__main__":
    main()
