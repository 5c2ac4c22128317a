"""The seam between Newton's method and the linear solvers that it can use."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from ....checks import Array
from ....sampling.source import Points
from ...equation import Equation, State
from ...problem import Settings
from ..jacobian import Differences, Slopes


class Correction(NamedTuple):
    """The step δ with `J·δ = −residual`; the arrays hold one number per unknown."""

    step: State
    errors: Array
    """Estimates of its error, that of the residual included."""
    imbalance: Array
    """For a floating unknown, the norm of the constant that its equation had to be relieved of."""
    rounds: int = 0
    """Of the residual's cross."""
    obstacle: str | None = None
    """The status to end with if the errors are what keeps the run from its tolerance."""
    noisy: bool = False
    """Whether rounding in the kernel allows no smaller errors."""
    singular: bool = False
    """Whether the Jacobian is singular to rounding, so that the step says nothing of the error."""


class Outpriced(Exception):
    """A linear solver has found that a factorization would cost less."""


class Corrections(ABC):
    """A linear solver for an equation's Jacobian.

    An unknown that is `floating` can take any constant without changing an equation. Its step has
    mean zero, and its equation is met up to a constant.

    Attributes
    ----------
    request : Points
    rows : list of Slopes
        The slopes of the last linearization at some points, where Newton's steps are inspected.
    """

    #: Whether high ranks cost nothing, so that the iterates are not truncated.
    lossless = False

    request: Points
    rows: list[Slopes]

    def __init__(self, equation: Equation, settings: Settings, floating: list[bool]) -> None:
        self.equation, self.settings, self.floating = equation, settings, floating

    @abstractmethod
    def linearize(self, differences: Differences) -> bool:
        """Take the Jacobian at `differences.state`; say whether it has changed noticeably."""

    @abstractmethod
    def correct(self, state: State, accuracy: Array, share: float) -> Correction:
        """Return the step for the residual at `state`, with the Jacobian that was taken last.

        Each unknown's error may be its absolute `accuracy`, or that `share` of its step. The same
        state may come again, with a smaller share or after a new linearization.
        """
