"""The rule by which an iteration on states ends."""

from __future__ import annotations

import math

#: The share of the tolerance to which the last rounds truncate their states and cross.
FLOOR = 0.1
#: The share of the tolerance that the estimated error may take; the rest is for the last rounding.
ACCEPTED = 0.5
#: Levels closer than this share of the states' energy scale count as one.
CLUSTER = 1e-3

_SLOWEST = 0.95  # rate of convergence that is assumed at most
_MARGIN = 2.0  # on the sum of the changes to come
_FASTEST = 0.25  # of the last change: the least that is assumed to be left
_UNKNOWN = 0.6  # rate that is assumed until one is seen
_PATIENCE = 10  # rounds without a gain
_GAIN = 0.7

CONVERGED = "converged: the estimated error {error:.1e} is within the tolerance"
RANK = (
    "not converged: max_rank holds the error at {error:.1e}; raise max_rank or loosen the tolerance"
)
NOISE = (
    "not converged: rounding error sets a noise floor that holds the error at {error:.1e}; raise "
    "rtol or atol above it"
)
STALLED = (
    "not converged: the error stalled at {error:.1e}; the potential may be too rough or too steep "
    "for this tolerance, or the levels too crowded"
)
PRODUCT = (
    "not converged: the potential times the states is noisy or not of low rank, which holds the "
    "error at {error:.1e}; loosen the tolerance, or smooth the potential and lower its walls"
)
MEMORY = "not converged: the ranks outgrew the memory with the error at {error:.1e}"
COLLAPSE = (
    "not converged: the state collapses to the size of a cell; the attraction is too strong for a "
    "ground state to exist, or for this grid to resolve it"
)
ITERATIONS = "not converged: max_iter was reached with the error at {error:.1e}; raise max_iter"
CALLBACK = "not converged: the callback stopped the run with the error at {error:.1e}"


class Course:
    """The changes of the states from round to round, and the error that they imply."""

    def __init__(self) -> None:
        self.rates: list[float] = []
        self.previous = self.milestone = math.inf
        self.idle = 0

    def record(self, change: float, level: float) -> float:
        """Return the error that is left after a `change`, in a round that was good to `level`."""
        # Changes near the level are the round's own truncation, and say nothing of the rate.
        if 4 * level < self.previous < math.inf:
            self.rates.append(min(change / self.previous, _SLOWEST))
        self.previous, self.idle = change, self.idle + 1
        if change < _GAIN * self.milestone:
            self.milestone, self.idle = change, 0
        return max(change * max(_MARGIN * self.rate / (1 - self.rate), _FASTEST), level)

    def restart(self) -> None:
        """Forget the changes so far, as other states have taken the wanted ones' places."""
        self.rates, self.milestone, self.idle = [], self.previous, 0

    @property
    def rate(self) -> float:
        """The factor by which a round shrinks the error, taken on the slow side."""
        return max(self.rates[-3:], default=_UNKNOWN)

    @property
    def stalled(self) -> bool:
        """Whether the changes have stopped falling."""
        return self.idle >= _PATIENCE
