"""The progress of Tucker-AA since its map last changed, and the rules that judge it."""

from __future__ import annotations

import math

from .fixed_point import Map
from .mixing import HELD, Entry, Window

_JUMP = 10.0  # a residual this many times the best one undoes an extrapolation
_SETBACKS = 5  # in a row, before the map counts as divergent
_SECANTS = 12  # of the latest steps, which bear on the error per unit of residual
_DECADE = 8  # iterations in which a map that can be replaced must gain a digit


class Course:
    """The iterates that are kept, the best one, and how the residual has fallen."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.best: Entry | None = None
        self.least = math.inf  # the residual of `best`
        self.records: list[float] = []  # `least` after each iteration
        self.milestone = math.inf  # the residual at the last real gain, in one step or many
        self.previous = math.inf  # the residual before the last step
        self.secants: list[float] = []
        self.step_share = 1.0  # of the map's damping; it shrinks with each setback
        self.setbacks = 0
        self.idle = 0  # iterations since the last real gain

    def record(self, window: Window) -> None:
        """Take in a newly measured iterate."""
        self.entries = window.entries
        self.secants = [*self.secants[1 - _SECANTS :], window.secant(self.previous)]
        self.idle += 1
        if window.residual < max(0.99 * self.least, 0.95 * self.milestone):
            self.milestone = window.residual
            self.setbacks = self.idle = 0
            self.step_share = min(1.0, 1.25 * self.step_share)
        if window.residual < self.least:
            self.best, self.least = window.entries[-1], window.residual
        self.records.append(self.least)

    def jumped(self, window: Window) -> bool:
        """Say whether the last step did so much harm that it is best undone."""
        # After a plain step even a large residual is worth keeping: it gives the first secant.
        return window.residual > (_JUMP if len(window.entries) > 2 else _JUMP**3) * self.least

    def slow(self) -> bool:
        """Say whether the latest iterations have gained less than a digit."""
        return len(self.records) > _DECADE and self.least > 0.1 * self.records[-_DECADE - 1]

    def retreat(self, H: Map, overflowed: bool) -> Window | None:
        """Go back to the best iterate with shorter steps, unless that has failed too often."""
        self.setbacks += 1
        if self.best is None or self.setbacks > _SETBACKS or H.replaceable:
            return None
        self.step_share /= 8 if overflowed else 2
        self.entries, self.previous = [self.best], math.inf
        return Window(self.entries, H, HELD * self.best.accuracy)
