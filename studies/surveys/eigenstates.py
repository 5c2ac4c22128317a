"""Survey `eigenstates` and `ground_state`: `python -m studies.surveys.eigenstates`."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

import fastcross as fc

from . import command, eigen_dense
from .eigen_kinds import KINDS

TOLERANCES = (1e-6, 1e-4, 1e-8, 1e-3, 1e-5, 1e-7)  # the seeds take turns
LEAST_CONVERGED = 0.98
PAGE = command.ROOT / "docs" / "surveys" / "eigenstates.md"


class Trial(NamedTuple):
    """One run, held against the truth. The errors are the worst, in tolerances."""

    converged: bool
    state_error: float
    value_error: float
    iterations: int
    status: str

    def kept_promise(self) -> bool:
        return self.converged and self.state_error <= 1 and self.value_error <= 1

    def truthful(self) -> bool:
        return self.kept_promise() or not self.converged


def errors(result: fc.EigenResult, truth: eigen_dense.Spectrum) -> tuple[float, float]:
    """Return the largest relative errors of a state and of an eigenvalue, paired in order."""
    states = np.transpose([tensor.full().ravel() for tensor in result.tensors])
    distances = []
    for value, state in zip(truth.values, states.T):
        cluster = np.abs(truth.values - value) <= eigen_dense.CLUSTER * truth.kinetic
        span = np.linalg.qr(truth.vectors[:, cluster])[0]
        distances.append(np.linalg.norm(state - span @ (state @ span.conj())))
    weighted = states * np.sqrt(eigen_dense.cells(result.grid))[:, None]
    independent = np.linalg.cond(weighted) < 2
    values = truth.values[: len(result.values)]
    return (
        np.max(distances / np.linalg.norm(states, axis=0)) if independent else np.inf,
        np.max(np.abs(result.values - values) / np.maximum(np.abs(values), truth.kinetic)),
    )


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    rng = np.random.default_rng([seed, *name.encode()])
    case, rtol = KINDS[name](rng), TOLERANCES[seed % len(TOLERANCES)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = case.run(rtol=rtol, rng=seed)
    state, value = errors(result, case.reference())
    return Trial(result.converged, state / rtol, value / rtol, result.iterations, result.status)


def _worst(trials: list[Trial], error: str) -> str:
    return f"{max((getattr(t, error) for t in trials if t.converged), default=np.nan):.2f}"


COLUMNS = {
    "converged": lambda trials: f"{sum(t.converged for t in trials)}/{len(trials)}",
    "worst state / tolerance": lambda trials: _worst(trials, "state_error"),
    "worst eigenvalue / tolerance": lambda trials: _worst(trials, "value_error"),
    "median iterations": lambda trials: f"{np.median([t.iterations for t in trials]):.0f}",
}


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    trials: list[Trial] = []
    run = command.reported(trial, Trial(False, np.nan, np.nan, 0, ""))

    def recorded(name: str, seed: int) -> Trial:
        trials.append(run(name, seed))
        return trials[-1]

    survey = command.Survey("eigenstates", KINDS, recorded, COLUMNS, Trial.truthful, PAGE)
    survey.run(command.parser(__doc__, seeds=5))
    if np.mean([t.converged for t in trials]) < LEAST_CONVERGED:
        raise SystemExit(f"fewer than {LEAST_CONVERGED:.0%} of the runs converged")


if __name__ == "__main__":
    main()
