"""The seam between Newton's method and its linear solvers: `linearize(state).solve(rhs)`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from ....checks import Array
from ....sampling.source import Points
from ...equation import State
from ..jacobian import Dropping, Jacobian, Partials
from ..root_problem import RootProblem
from .residuals import RightSide


class Correction(NamedTuple):
    """The solution δ of `J·δ = rhs`; the arrays hold one number per unknown."""

    step: State
    errors: Array
    """Estimates of its error, that of the right side included."""
    imbalance: Array
    """The norm of the constant that an equation with a null space had to be relieved of."""
    rounds: int = 0
    """Of the right side's cross."""
    obstacle: str | None = None
    """The status to end with if the errors are what keeps the run from its tolerance."""
    noisy: bool = False
    """Whether rounding in the kernel allows no smaller errors."""
    singular: bool = False
    """Whether the Jacobian is singular to rounding, so that the step says nothing of the error."""


class Solve(Protocol):
    """The inverse of one Jacobian."""

    def __call__(self, rhs: RightSide, accuracy: Array, share: float = 0.0) -> Correction:
        """Each unknown's error may be its absolute `accuracy`, or that `share` of its step.

        If the last `rhs` comes again, the work on it goes on from where it stood.
        """


class Linearization(NamedTuple):
    """An equation's Jacobian at one state. It serves any right side, also after later ones."""

    jacobian: Jacobian
    request: Points
    rows: list[Partials]
    """The kernel's derivatives at `request`, where Newton's steps are inspected."""
    solve: Solve
    """The very one of the linearization before, if the Jacobian has hardly changed."""


class LinearSolver(ABC):
    """A way to invert the Jacobians of one problem."""

    #: Its name in a result's `route`.
    route: str
    #: Whether it works on all nodes: high ranks then cost nothing, and no row is missed.
    lossless = False

    def __init__(self, problem: RootProblem) -> None:
        self.problem = problem

    def linearize(self, state: State, dropping: Dropping | None = None) -> Linearization:
        """Take the Jacobian at `state`."""
        jacobian, request = Jacobian(self.problem.equation, state, dropping), self._points()
        rows = jacobian.at(request)
        return Linearization(jacobian, request, rows, self._invert(jacobian, request, rows))

    @abstractmethod
    def _points(self) -> Points:
        """Return the nodes at which the kernel is to be differenced."""

    @abstractmethod
    def _invert(self, jacobian: Jacobian, request: Points, rows: list[Partials]) -> Solve: ...
