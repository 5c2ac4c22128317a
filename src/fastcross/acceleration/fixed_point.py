"""What Tucker-AA is given: a fixed-point map, and the settings of a run."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import checks
from .spaces import Space, TuckerSpace

#: A `Tucker` or a `Train`, as the map's `space` says.
Iterate = Any

WINDOW = 4
MAX_ITER = 500
EPS_F = 1e-12


@dataclass(frozen=True)
class AndersonOptions:
    """Checked arguments of `anderson`, which describes them."""

    window: int
    theta: float | None
    rtol: float
    atol: float
    reduction: float
    max_iter: int
    caps: tuple[int, ...]
    eps_f: float

    def accuracy(self, norm: float) -> float:
        """Return the relative error that the tolerances allow a solution of this norm."""
        return max(self.rtol, self.reduction, self.atol / norm if norm else 0.0)


def anderson_options(
    ndim: int,
    *,
    window: int,
    theta: float | None,
    rtol: float,
    atol: float,
    reduction: float | None,
    max_iter: int,
    max_rank: Any,
    eps_f: float,
    train: bool = False,
) -> AndersonOptions:
    """Check the arguments that the nonlinear solvers share."""
    options = AndersonOptions(
        window=checks.integer("window", window, 0),
        theta=None if theta is None else checks.real("theta", theta),
        rtol=checks.real("rtol", rtol),
        atol=checks.real("atol", atol),
        reduction=0.0 if reduction is None else checks.real("reduction", reduction, positive=True),
        max_iter=checks.integer("max_iter", max_iter),
        caps=(checks.bond_caps if train else checks.rank_caps)(max_rank, ndim),
        eps_f=checks.real("eps_f", eps_f),
    )
    if options.theta is not None and options.theta >= 1:
        raise ValueError(f"theta must be below 1, got {theta}")
    if not (options.rtol or options.atol or options.reduction):
        raise ValueError("rtol, atol or reduction must be positive, got rtol=0 and atol=0")
    return options


class Evaluation(NamedTuple):
    """A map's value at an iterate."""

    tensor: Iterate
    error: float = 0.0
    """A bound on its absolute error, where the map knows one."""
    cross_iterations: int = 0
    obstacle: str | None = None
    """The status to end with if this error is what keeps the run from its tolerance."""
    noisy: bool = False
    """Whether rounding in the map allows no smaller error."""
    residual: float | None = None
    """A bound on `‖H(X) − X‖`, if that met the map's `goal` and X stands in for the value."""


class Tuning(enum.Enum):
    """A map's answer to a new iterate."""

    KEPT = enum.auto()
    CHANGED = enum.auto()
    """It is another map now, with the same fixed point, so earlier residuals are void."""
    TOO_FAR = enum.auto()
    """The problem is so much stiffer there that the step cannot be trusted."""
    REFUSED = enum.auto()
    """The map is of no use there, and the run ends."""


class Map(ABC):
    """A fixed-point map H, and what is known about it."""

    space: Space = TuckerSpace()
    #: Whether `evaluate` gives the residual `H(X) − X` rather than `H(X)`.
    gives_residual = False
    #: The share of the residual that a plain step takes.
    damping = 1.0
    #: A guess at `‖X − X*‖ / ‖H(X) − X‖`, which tightens the tolerance; None leaves it alone.
    amplification: float | None = None
    #: The residual, its error included, that would end the run; the value is then not needed.
    goal = 0.0
    #: Whether another method stands by, so that a setback or slow progress ends the run.
    replaceable = False

    @property
    def return_image(self) -> bool:
        """Whether H contracts so fast that `H(X)` is returned in place of the confirmed X."""
        return False

    @property
    def error_reduction(self) -> float:
        """A bound on the share of X's error that `H(X)` keeps, or 1. See `certify`."""
        return 1.0

    def certify(self) -> bool:
        """Check thoroughly what was assumed of the map at its last value; say if that holds."""
        return False

    @abstractmethod
    def evaluate(self, x: Iterate, accuracy: float | None, final: bool) -> Evaluation:
        """Evaluate to an absolute `accuracy`, or to a few digits if the scale is not known yet.

        A `final` value may end the run, so it needs every check.
        """

    def retune(self, x: Iterate) -> Tuning:
        """Adapt the map to the iterate `x`."""
        return Tuning.KEPT
