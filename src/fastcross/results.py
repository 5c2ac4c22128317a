"""What a run returns, and how it says why it stopped."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from .errors import ConvergenceWarning

if TYPE_CHECKING:
    from .tucker.tensor import Tucker


class CrossRecord(NamedTuple):
    """One round of a cross approximation. The last record describes the result."""

    iteration: int
    error: float
    """The estimated relative error; a rough figure until the round that checks it."""
    ranks: tuple[int, ...]
    """The working ranks, which lie a little above the final ones and above `max_rank`."""
    evaluations: int
    """Entries sampled so far."""


class SolveRecord(NamedTuple):
    """One iteration of a nonlinear solver."""

    iteration: int
    residual: float
    """`‖H(X) − X‖` for this iterate X."""
    ranks: tuple[int, ...]
    cross_iterations: int
    """Rounds of the cross of the nonlinear term; 0 in `anderson`, where H is the caller's."""


@dataclass(frozen=True, repr=False, eq=False)
class CrossResult:
    """The result of `cross`, `apply`, `stencil` and `Poisson.solve`.

    Attributes
    ----------
    tensor : Tucker
        The approximation, or the best one so far.
    converged : bool
        Whether independent entries confirmed the tolerance.
    status : str
        Why the run stopped.
    error : float
        The estimated relative error in the Frobenius norm.
    iterations, evaluations : int
        Rounds, and entries sampled.
    history : list of CrossRecord
    """

    tensor: Tucker
    converged: bool
    status: str
    error: float
    iterations: int
    evaluations: int
    history: list[CrossRecord]

    def __repr__(self) -> str:
        return (
            f"{self.status}\n  {self.tensor}\n  error {self.error:.2e}, "
            f"{self.iterations} iterations, {self.evaluations:,} evaluations"
        )


@dataclass(frozen=True, repr=False, eq=False)
class SolveResult:
    """The result of `anderson`, `solve` and `solve_semilinear`.

    Attributes
    ----------
    tensor : Tucker
        The iterate whose residual was measured; the best one, if the run stopped short.
    converged : bool
    status : str
        Why the run stopped.
    residual : float
        `‖H(X) − X‖` in the Frobenius norm, for a full step (`alpha=1`).
    iterations : int
    history : list of SolveRecord
    """

    tensor: Tucker
    converged: bool
    status: str
    residual: float
    iterations: int
    history: list[SolveRecord]

    def __repr__(self) -> str:
        return (
            f"{self.status}\n  {self.tensor}\n"
            f"  residual {self.residual:.2e}, {self.iterations} iterations"
        )


@dataclass(frozen=True, repr=False, eq=False)
class StepResult(SolveResult):
    """One time step of `evolve`. Pass it back as `start` to resume.

    Attributes
    ----------
    time : float
        The time that the step reached.
    dt : float
        Its length.
    previous : Tucker
        The field at its beginning, which BDF2 needs to resume at second order.
    """

    time: float
    dt: float
    previous: Tucker

    def __repr__(self) -> str:
        return f"{super().__repr__()}, time {self.time:g}"


_shortfalls: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar(
    "shortfalls", default=None
)


@contextlib.contextmanager
def collect_shortfalls() -> Iterator[list[Any]]:
    """Gather the results that stop short, in place of their warnings, for an enclosing run."""
    results: list[Any] = []
    token = _shortfalls.set(results)
    try:
        yield results
    finally:
        _shortfalls.reset(token)


def warn_if_short(result: CrossResult | SolveResult) -> None:
    """Issue the run's one `ConvergenceWarning`, from the line that called the library."""
    if result.converged:
        return
    if (collected := _shortfalls.get()) is not None:
        collected.append(result)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        (f"{__package__}.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(result.status, ConvergenceWarning, stacklevel=level)
