"""Watching the residuals or the changes of an iteration, for their rate and for a stall."""

from __future__ import annotations

import itertools
import math


class RateMonitor:
    """A sequence of positive sizes that should fall.

    It *gains* whenever it falls below `gain` times its size at the last gain, in one step or many.

    Attributes
    ----------
    sizes : list of float
    least : float
    idle : int
        The sizes that were recorded since the last gain. A stall is too many of them.
    """

    def __init__(self, gain: float = 0.95) -> None:
        self.gain, self.idle = gain, 0
        self.sizes: list[float] = []
        self.least = self._milestone = math.inf

    def record(self, size: float) -> bool:
        """Take in the next size; say whether it is the least so far."""
        self.sizes.append(size)
        self.idle += 1
        if size < self.gain * self._milestone:
            self._milestone, self.idle = size, 0
        lowest, self.least = size < self.least, min(self.least, size)
        return lowest

    def rate(self, steps: int = 1, unknown: float = 1.0) -> float:
        """Return the largest ratio of two successive sizes in the latest `steps`, if any."""
        latest = self.sizes[-steps - 1 :]
        return max((b / (a + 1e-300) for a, b in itertools.pairwise(latest)), default=unknown)

    def reduction(self, steps: int) -> float:
        """Return the factor by which the latest `steps` have lowered the least size, or 0."""
        return self.least / (min(self.sizes[:-steps], default=math.inf) + 1e-300)

    def tail(self, rate: float) -> float:
        """Return the sum of the sizes to come, if they fall at a `rate` below 1."""
        return self.sizes[-1] * rate / (1 - rate)
