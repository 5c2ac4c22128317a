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
from .timeline import Timeline


class Node(NamedTuple):
    """A state that a run has reached, so long after its start, and what its scheme keeps of it."""

    time: float
    state: State
    rates: Any = None


#: The latest nodes, newest first.
Past = tuple[Node, ...]


class Trial(NamedTuple):
    """A step that may be accepted."""

    node: Node
    errors: Array
    """For orders 1, 2, ... and each unknown, the step's estimated error in allowances."""
    stiff: bool = False
    """Whether the formula's stability, and not its accuracy, bounds the step."""


class Obstacle(Exception):
    """A step could not be taken; the message is the status. A shorter one may succeed."""

    def __init__(self, status: str, final: bool = False) -> None:
        super().__init__(status)
        #: Whether shorter steps would meet it too.
        self.final = final


class Scheme(ABC):
    """A multistep formula. A step of order k reads k nodes, and its error is of the power k + 1.

    An *allowance* is the absolute error that a step may add to an unknown.
    """

    route: str
    highest_order: int
    #: The least allowance, relative to the unknown, that rounding lets a step keep to.
    finest: float
    #: For each order, the most by which a step may be longer than the one before.
    growth: tuple[float, ...]

    def __init__(self, timeline: Timeline, settings: Settings) -> None:
        self.timeline, self.settings = timeline, settings

    def begin(self, node: Node, accuracies: Array) -> Node:
        """Return the first node; `accuracies` are allowances per unit of time."""
        equation = self.timeline.at(node.time)
        # A faulty kernel is to raise here, and not to pass for a step that was too long.
        with np.errstate(all="ignore"):
            evaluate(equation.source(node.state, 0), sample_points(equation))
        return node

    @abstractmethod
    def attempt(
        self, past: Past, time: float, order: int, allowances: Array, accuracies: Array
    ) -> Trial:
        """Take a step to `time`, truncating each unknown to about its accuracy."""

    def speeds(self, node: Node) -> Array | None:
        """Return a bound on how fast each unknown can pass through zero, if one is known."""
        return None
