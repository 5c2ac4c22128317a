"""What a run tells its caller on the way: a record of each iteration, and its one warning."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from .errors import ConvergenceWarning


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


class Shortfalls(list[Any]):
    """The results that stopped short, and the worst relative `accuracy` of all the runs."""

    accuracy = 0.0


_shortfalls: contextvars.ContextVar[Shortfalls | None] = contextvars.ContextVar(
    "shortfalls", default=None
)


@contextlib.contextmanager
def collect_shortfalls() -> Iterator[Shortfalls]:
    """Gather the results that stop short, in place of their warnings, for an enclosing run."""
    results = Shortfalls()
    token = _shortfalls.set(results)
    try:
        yield results
    finally:
        _shortfalls.reset(token)


def note_accuracy(relative: float) -> None:
    """Tell an enclosing run, such as `refine`, how far the result of this one may be off."""
    if (collected := _shortfalls.get()) is not None:
        collected.accuracy = max(collected.accuracy, relative)


def warn_if_short(result: Any, accuracy: float | None = None) -> None:
    """Issue the run's one `ConvergenceWarning`, unless it converged; note its accuracy or error."""
    note_accuracy(getattr(result, "error", 0.0) if accuracy is None else accuracy)
    if result.converged:
        return
    if (collected := _shortfalls.get()) is not None:
        collected.append(result)
        return
    warn(result.status, ConvergenceWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the line that called the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        (f"{__package__}.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
