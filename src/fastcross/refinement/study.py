"""A grid convergence study: a model on ever finer grids, until its limit is known."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..approximation.options import tolerances
from ..errors import TooLargeError
from ..fields.field import inherited_failure
from ..grids.grid import Grid, require_grid
from ..progress import Monitor
from ..records import collect_shortfalls, warn_if_short
from ..status import Status
from .extrapolation import WINDOW, find_limit, is_monotone
from .values import Value, coordinates, norm, require_value, together

_ROUNDING = 1e-15  # relative: no value is known better, even if it never changes

_LOOSE = (
    "not converged: the model's own tolerance is too loose; its runs are good to {accuracy:.1e}, "
    "so give them an rtol of {needed:.0e} or less"
)
_TOO_LARGE = "not converged: the error is {size}, and a finer grid is too large ({reason})"
_ZERO = "; if the limit is zero, pass atol"
_ERRATIC = (
    "; the values change erratically, as when a jump lies off the nodes (put it among the breaks "
    "of fastcross.Elements) or the model's own tolerance is too loose"
)


class RefineRecord(NamedTuple):
    """One call of the model."""

    iteration: int
    shape: tuple[int, ...]
    value: Any
    """What the model returned."""
    error: float
    """That of the limit as it was then known; infinite on the first grids."""


@dataclass(frozen=True, repr=False, eq=False)
class RefineResult:
    """The result of `refine`.

    Attributes
    ----------
    value : number, ndarray or Field
        The best estimate of the limit.
    error : float
        Its estimated relative error against the continuum, which errs on the high side.
    grid : Grid
        The finest grid that `value` rests on.
    order : float or None
        The order in the spacing at which `value` was extrapolated; None if it is that of `grid`.
    converged : bool
    status : str
        Why the run stopped.
    iterations : int
        The calls of the model.
    history : list of RefineRecord
    """

    value: Any
    error: float
    grid: Grid
    order: float | None
    converged: bool
    status: str
    iterations: int
    history: list[RefineRecord]

    def __repr__(self) -> str:
        how = f"extrapolated at order {self.order:.3g}" if self.order else "not extrapolated"
        return (
            f"{self.status}\n  {self.value}\n  error {self.error:.2e}, {how}, "
            f"{self.iterations} grids up to {self.grid.shape}"
        )


class _Estimate(NamedTuple):
    """What the grids up to `grid` tell of the limit."""

    value: Value
    grid: Grid
    size: float
    error: float
    """Absolute."""
    order: float | None
    advice: str

    @property
    def relative(self) -> float:
        return self.error / self.size if self.size else math.inf if self.error else 0.0


def refine(
    model: Callable[[Grid], Any],
    grid: Grid,
    *,
    rtol: float = 1e-3,
    atol: float = 0.0,
    max_iter: int = 10,
    callback: Callable[[RefineRecord], Any] | None = None,
    progress: bool | None = None,
) -> RefineResult:
    """Call `model` on ever finer grids, until its limit is known within the tolerance.

    Uniform and stretched axes grow by a factor of about 1.9 a call, and the others by 1.5. Where
    the values follow a power of the spacing, they are extrapolated. It takes at least three grids.

    Parameters
    ----------
    model : callable
        `model(grid)` returns a number, an array of one shape on all grids, or a `Field`. Give the
        solvers in it a tolerance well below this one.
    grid : Grid
        The first and coarsest. It should have a node or two in every feature of the problem.
    rtol, atol : float
        The error may be `max(atol, rtol·‖value‖)`, in the Euclidean norm of an array and the L²
        norm of a field.
    max_iter : int
        The most calls of the model.
    callback : callable, optional
        Gets each `RefineRecord`, and stops the run by returning True.
    progress : bool, optional
        As in `cross`.

    Returns
    -------
    RefineResult

    Examples
    --------
    >>> import fastcross as fc
    >>> def centre(grid):
    ...     return fc.Poisson(grid).solve(-1.0, rtol=1e-9).field(0.5, 0.5)
    >>> result = refine(centre, fc.Grid((15, 15)), rtol=1e-6)
    >>> result.converged, result.order, round(result.value, 7)
    (True, 2.0, 0.0736714)
    """
    model, grid = checks.function("model", model), require_grid("grid", grid)
    study = _Study(model, grid, *tolerances(rtol, atol))
    max_iter = checks.integer("max_iter", max_iter)
    with Monitor("refine", callback, progress) as monitor:
        status = None
        while status is None:
            status = study.step(monitor)
            if status is None and len(study.history) == max_iter:
                status = study.describe(Status.ITERATIONS) + study.best.advice
    best, history = study.best, study.history
    error, converged = max(best.relative, study.accuracy), status.startswith("converged")
    result = RefineResult(
        best.value, error, best.grid, best.order, converged, status, len(history), history
    )
    warn_if_short(result)
    return result


class _Study:
    """The calls so far, the `best` estimate from them, and the model's own relative `accuracy`."""

    best: _Estimate

    def __init__(self, model: Callable[[Grid], Any], grid: Grid, rtol: float, atol: float) -> None:
        self.model, self.first, self.rtol, self.atol = model, grid, rtol, atol
        self.history: list[RefineRecord] = []
        self.spacings: list[float] = []
        self.accuracy = 0.0

    def step(self, monitor: Monitor) -> str | None:
        """Call the model on the next grid; return the status if that ends the run."""
        history = self.history
        try:
            grid = self.first.refined(len(history))
            with collect_shortfalls() as shortfalls:
                value = self.model(grid)
        except TooLargeError as error:
            if not history:
                raise
            size = f"{self.best.relative:.1e}"
            return _TOO_LARGE.format(size=size, reason=error) + self.best.advice
        where = f"the model on a grid of shape {grid.shape}"
        value = require_value(where, value, history[0].value if history else None)
        failure = inherited_failure((where, run) for run in (*shortfalls, value))
        history.append(RefineRecord(len(history) + 1, grid.shape, value, math.inf))
        if not failure or len(history) == 1:
            # The axes that grow fastest are those of low order, whose error is extrapolated.
            self.spacings.append(float(np.min(np.divide(grid.spacing, self.first.spacing))))
            self.best, self.accuracy = self._estimate(grid), shortfalls.accuracy
            history[-1] = history[-1]._replace(error=self.best.relative)
        monitor.show(len(history), shape=grid.shape, error=history[-1].error)
        halted = monitor.halts(history[-1])
        return failure or self._verdict() or (self.describe(Status.CALLBACK) if halted else None)

    def describe(self, ending: Status) -> str:
        """Return the sentence for the user."""
        return ending.describe("error", f"{max(self.best.relative, self.accuracy):.1e}")

    def _estimate(self, grid: Grid) -> _Estimate:
        values = together([record.value for record in self.history[-WINDOW:]])
        terms, unit = coordinates(values)
        high_order = all(line.bandwidth > 1 for line in grid.lines)
        limit = find_limit(terms, np.array(self.spacings[-WINDOW:]), high_order)
        value = values[-1] + limit.gain * (values[-1] - values[-2]) if limit.gain else values[-1]
        size = norm(value)
        error = max(limit.error * unit, _ROUNDING * size)
        advice = _ERRATIC * (len(terms) > 4 and not is_monotone(terms))
        if size <= error and (error < math.inf or not size):
            advice = _ZERO
        return _Estimate(value, grid, size, error, limit.order, advice)

    def _verdict(self) -> str | None:
        """Return the status if the limit is known as well as is asked, or as the model allows."""
        best = self.best
        tolerance, floor = max(self.atol, self.rtol * best.size), self.accuracy * best.size
        if not best.error < max(tolerance, floor):
            return None
        if floor > tolerance:
            return _LOOSE.format(accuracy=self.accuracy, needed=0.1 * tolerance / best.size)
        return self.describe(Status.CONVERGED)
