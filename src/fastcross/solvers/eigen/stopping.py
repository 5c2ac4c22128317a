"""The error estimate by which an iteration on states ends, and the sentences that say why."""

from __future__ import annotations

import math

from ...convergence import RateMonitor
from ...status import Status

_GAIN, _PATIENCE = 0.7, 10  # a stall is this many rounds in which the change falls by less
_SLOWEST = 0.95  # rate of convergence that is assumed at most
_UNKNOWN = 0.6  # rate that is assumed until one is seen

_SENTENCES = {
    Status.NOISE: Status.NOISE.value + "; raise rtol or atol above it",
    Status.STALLED: (
        "not converged: the {measure} stalled at {size}; the potential may be too rough or too "
        "steep for this tolerance, or the eigenvalues too crowded"
    ),
    Status.OBSTACLE: (
        "not converged: the potential times the states is noisy or not of low rank, which holds "
        "the {measure} at {size}; loosen the tolerance, or smooth the potential and lower its walls"
    ),
    Status.DIVERGED: (
        "not converged: the state collapses to the size of a cell; the attraction is too strong "
        "for a ground state to exist, or for this grid to resolve it"
    ),
}


def describe(status: Status, error: float, shortage: str) -> str:
    """Return the sentence for the user. `shortage` says what memory was lacking, if any was."""
    detail = f" ({shortage})" if status is Status.MEMORY else ""
    sentence = _SENTENCES.get(status, status.value)
    return sentence.format(measure="estimated error", size=f"{error:.1e}", detail=detail)


class ErrorEstimator:
    """Estimates the error from the states' changes, as the tail of a geometric series."""

    def __init__(self) -> None:
        self.changes, self.previous = RateMonitor(_GAIN), math.inf
        self.rates: list[float] = []

    def record(self, change: float, accuracy: float) -> float:
        """Return the error that is left after a `change`, in a round of this `accuracy`."""
        # Changes near the accuracy are the round's truncation, and say nothing of the rate.
        if 4 * accuracy < self.previous < math.inf:
            self.rates.append(min(change / self.previous, _SLOWEST))
        self.previous = change
        self.changes.record(change)
        # To be safe, take twice the tail at the slowest recent rate, and a quarter of the change.
        return max(
            2 * self.changes.tail(max(self.rates[-3:], default=_UNKNOWN)), change / 4, accuracy
        )

    def renew_patience(self) -> None:
        """Count a stall from now on, as there are new states."""
        self.changes = RateMonitor(_GAIN)

    @property
    def stalled(self) -> bool:
        """Whether the changes have stopped falling."""
        return self.changes.idle >= _PATIENCE
