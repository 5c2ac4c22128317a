"""Event location: the time at which the user's function of the state first changes sign."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ... import checks
from ...checks import Array
from ...fields.field import Field
from ...tucker.rounding import distance
from .scheme import TimeLevel
from .time_dependence import TimeDependentEquation

Found = TypeVar("Found")

#: Starts the search from the first time level of a run.
Watch = Callable[[TimeLevel], "Event"]

_CHANGE = 0.2  # of an unknown: the most that a step may change it, lest it skip two crossings
_SHARE = 1e-3  # of the tolerance, for the error of the root itself
_FINEST = 1e-14


class Event:
    """The argument `until`. Its sign is that of its first value other than zero."""

    def __init__(self, until: Any, problem: TimeDependentEquation, first: TimeLevel) -> None:
        self.until, self.problem = until, problem
        self.sign = np.sign(self._value(first))

    def _value(self, level: TimeLevel) -> float:
        grids = [unknown.terms.grid for unknown in self.problem.equation.unknowns]
        value = self.until(*map(Field, level.state, grids), *self.problem.arguments(level.time))
        if isinstance(value, (bool, np.bool_)):
            raise TypeError("until must return a number that changes sign, such as u.max() - 1")
        return checks.real("the value of until", value, signed=True)

    def crossed(self, level: TimeLevel) -> bool:
        """Say whether the sign at `level` has changed."""
        value = self._value(level)
        if not self.sign:
            self.sign = np.sign(value)
            return False
        return value * self.sign <= 0

    def locate(
        self, start: TimeLevel, end: float, reach: Callable[[float], tuple[TimeLevel, Found]]
    ) -> tuple[TimeLevel, Found]:
        """Return what `reach` gives for the first time past the change, by Brent's method."""
        from scipy.optimize import brentq  # slow to import

        found: dict[float, tuple[TimeLevel, Found]] = {}

        def signed(time: float) -> float:
            if time == start.time:
                return max(self.sign * self._value(start), math.ulp(0.0))
            result = reach(time)
            value = self.sign * self._value(result[0])
            # The step that showed the change may end a rounding error short of it when taken again.
            if value <= 0 or time == end:
                found[time], value = result, min(value, 0.0)
            return value

        precision = max(_SHARE * (self.problem.equation.rtol or 1e-8), _FINEST)
        brentq(signed, start.time, end, xtol=precision * (end - start.time), disp=False)
        return found[min(found)]


def longest_step(new: TimeLevel, old: TimeLevel, sizes: Array) -> float:
    """Return the step that would change the state as much as a search for an event allows."""
    changes = np.array(list(map(distance, new.state, old.state))) / np.maximum(sizes, 1e-300)
    return (new.time - old.time) * _CHANGE / changes.max() if changes.any() else math.inf
