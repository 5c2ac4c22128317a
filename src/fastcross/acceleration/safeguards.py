"""The safeguards of Anderson acceleration: restarts from the best iterate, with more damping."""

from __future__ import annotations

import math

from ..convergence import RateMonitor
from .fixed_point import Map
from .mixing import HELD, Entry, Window

_JUMP = 10.0  # a residual this many times the best one undoes an extrapolation
_SETBACKS = 5  # in a row, before the map counts as divergent
_SECANTS = 12  # of the latest steps, which bear on the error per unit of residual
_DECADE = 8  # iterations in which a map that can be replaced must gain a digit


class Safeguard:
    """The iterates that are kept, the best one, and the residuals since the map last changed."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.best: Entry | None = None
        self.progress = RateMonitor()
        self.previous = math.inf  # the residual before the last step
        self.secants: list[float] = []
        self.step_share = 1.0  # of the map's damping; it shrinks with each setback
        self.setbacks = 0

    def record(self, window: Window) -> None:
        """Take in a newly measured iterate."""
        self.entries = window.entries
        self.secants = [*self.secants[1 - _SECANTS :], window.secant(self.previous)]
        if self.progress.record(window.residual):
            self.best = window.entries[-1]
        if not self.progress.idle:
            self.setbacks, self.step_share = 0, min(1.0, 1.25 * self.step_share)

    def jumped(self, window: Window) -> bool:
        """Say whether the last step did so much harm that it is best undone."""
        # After a plain step even a large residual is worth keeping: it gives the first secant.
        return (
            window.residual > (_JUMP if len(window.entries) > 2 else _JUMP**3) * self.progress.least
        )

    def slow(self) -> bool:
        """Say whether the latest iterations have gained less than a digit."""
        return self.progress.reduction(_DECADE) > 0.1

    def retreat(self, H: Map, overflowed: bool) -> Window | None:
        """Go back to the best iterate with shorter steps, unless that has failed too often."""
        self.setbacks += 1
        if self.best is None or self.setbacks > _SETBACKS or H.replaceable:
            return None
        self.step_share /= 8 if overflowed else 2
        self.entries, self.previous = [self.best], math.inf
        return Window(self.entries, H, HELD * self.best.accuracy)
