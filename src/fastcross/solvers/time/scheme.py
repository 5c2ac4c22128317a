"""The seam between the control of steps and the multistep formulas that take them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from ..equation import State
from ..nonlinear.jacobian import evaluate
from ..nonlinear.samples import sample_points
from ..problem import Settings
from .time_dependence import TimeDependentEquation


class TimeLevel(NamedTuple):
    """A state that a run has reached, so long after its start, and what its scheme keeps of it."""

    time: float
    state: State
    rates: Any = None


#: The latest levels, newest first.
History = tuple[TimeLevel, ...]


class TrialStep(NamedTuple):
    """A step that may be accepted."""

    level: TimeLevel
    errors: Array
    """For orders 1, 2, ... and each unknown, the estimated error in local tolerances."""
    stiff: bool = False
    """Whether the formula's stability, and not its accuracy, bounds the step."""


class Scheme(ABC):
    """A multistep formula. A step of order k reads k time levels, and errs by dt^(k + 1).

    A *local tolerance* is the absolute error that a step may add to an unknown.
    """

    route: str
    highest_order: int
    #: The least local tolerance, relative to the unknown, that rounding lets a step keep to.
    finest: float
    #: For each order, the most by which a step may be longer than the one before.
    growth: tuple[float, ...]

    def __init__(self, problem: TimeDependentEquation, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    def begin(self, level: TimeLevel, accuracies: Array) -> TimeLevel:
        """Return the first level; `accuracies` are local tolerances per unit of time."""
        equation = self.problem.at(level.time)
        # A faulty kernel is to raise here, and not to pass for a step that was too long.
        with np.errstate(all="ignore"):
            evaluate(equation.source(level.state, 0), sample_points(equation))
        return level

    def foresee(self, level: TimeLevel, time: float) -> Array | float:
        """Return about the norm of each unknown at a later time, if that is cheap to know."""
        return 0.0

    @abstractmethod
    def attempt(
        self, history: History, time: float, order: int, local_tolerances: Array, accuracies: Array
    ) -> TrialStep:
        """Take a step to `time`, truncating each unknown to about its accuracy."""
