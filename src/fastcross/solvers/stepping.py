"""`evolve`: implicit time steps, each a semilinear problem started from the steps before."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .. import checks
from ..acceleration.fixed_point import EPS_F, MAX_ITER, WINDOW, anderson_options
from ..approximation.options import MAX_RANK
from ..fields.field import as_tensor
from ..grids.grid import Grid, require_grid
from ..progress import Monitor
from ..records import warn_if_short
from ..results import StepResult
from ..runtime.threads import serial_blas
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker
from .equation import State
from .problem import Settings, check_equation
from .richardson import WarmStart
from .roots import find_root
from .timeline import Timeline

_PREDICTOR = 4  # earlier steps that the first guess is extrapolated from


def evolve(
    source: Any,
    grid: Grid,
    start: Any,
    *,
    dt: float,
    steps: int,
    diffusion: Any = 1.0,
    args: Sequence[Any] = (),
    method: str = "euler",
    time: float | None = None,
    fields: Sequence[Any] = (),
    hints: Any = None,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    window: int = WINDOW,
    theta: float | None = None,
    eps_f: float = EPS_F,
    max_iter: int = MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    cross_max_iter: int | None = None,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[StepResult], Any] | None = None,
    progress: bool | None = None,
) -> Iterator[StepResult]:
    """Step `u_t = diffusion·Δu + source(u, *fields, x, t, *args)`, yielding each step.

    A step that fails is yielded with `converged=False` and a warning, and ends the run.

    Parameters
    ----------
    source : kernel
        Gets u and the fields as numbers, `x` as a tuple of coordinates, and the time.
    start : Field, all that `Field` accepts, or StepResult
        The initial field, or a yielded result to resume from, with the same `dt` or another.
    hints : (m, d) array of int, or a function of the time that returns one; optional
        As in `solve`.
    dt : float
    steps : int
    method : "euler" or "bdf2"
        Backward Euler is of first order. BDF2 is of second order and begins with one Euler step.
    time : float, optional
        The time of `start`: 0, or the time of the result to resume from.
    boundary_values, boundary_flux
        As in `Poisson.solve`. After the coordinates, their kernels may take `t`, `*args` or both.
    rtol, atol : float
        The tolerance of each step's equation.
    callback : callable, optional
        Gets each `StepResult`. Returning True ends the run after that step.
    grid, diffusion, args, fields, reduction, window, theta, eps_f, max_iter, max_rank, \
cross_max_iter, rng, vectorized, progress
        As in `solve_semilinear`.

    Examples
    --------
    >>> grid = Grid((32, 32), boundary="neumann")
    >>> start = Tucker([[1.0]], [[[1.0]] * 32] * 2)
    >>> *_, last = evolve(lambda u, x, t: -u, grid, start, dt=0.25, steps=2)
    >>> last.time, float(last.tensor[0, 0].round(6))
    (0.5, 0.64)
    """
    grid = require_grid("grid", grid)
    options = anderson_options(
        grid.ndim,
        window=window,
        theta=theta,
        rtol=rtol,
        atol=atol,
        reduction=reduction,
        max_iter=max_iter,
        max_rank=max_rank,
        eps_f=eps_f,
    )
    settings = Settings(options, cross_max_iter)
    equation = check_equation(
        checks.function("source", source),
        grid,
        start,
        options,
        radius=None,
        diffusion=diffusion,
        shift=0.0,
        may_vanish=True,
        fields=fields,
        args=args,
        hints=None if callable(hints) else hints,
        boundary_values=boundary_values,
        boundary_flux=boundary_flux,
        rng=rng,
        vectorized=vectorized,
    )
    timeline = Timeline(equation, hints if callable(hints) else None)
    if method not in ("euler", "bdf2"):
        raise ValueError(f'method must be "euler" or "bdf2", got {checks.show(method)}')
    dt, steps = checks.real("dt", dt, positive=True), checks.integer("steps", steps, 0)
    now = getattr(start, "time", 0.0) if time is None else checks.real("time", time, signed=True)
    past: list[tuple[float, State]] = []
    if isinstance(start, StepResult):
        if not start.converged:
            raise ValueError(
                f"start is the step to time {start.time:g}, which failed; resume from the step "
                "before it"
            )
        past, start = [(-start.dt, (start.previous,))], start.tensor
    items = [start] if equation.formula.outputs is None else start
    given = 0.1 * rtol, equation.formula.args, vectorized, timeline.at(now).hints
    past.append((0.0, tuple(as_tensor("start", u, grid, *given).orthonormalize() for u in items)))
    stepper = _Stepper(timeline, settings, past, now, dt, method)
    return _steps(stepper, steps, Monitor("evolve", callback, progress, total=steps))


def _steps(stepper: _Stepper, steps: int, monitor: Monitor) -> Iterator[StepResult]:
    with monitor:
        for step in range(1, steps + 1):
            result = stepper.advance(step)
            monitor.show(step, time=f"{result.time:g}", ranks=result.tensor.ranks)
            halted = monitor.halts(result)
            warn_if_short(result)
            yield result
            if halted or not result.converged:
                return


class _Stepper:
    """The state of a run; `past` holds the latest fields, with their times since `origin`."""

    def __init__(
        self,
        timeline: Timeline,
        settings: Settings,
        past: list[tuple[float, State]],
        origin: float,
        dt: float,
        method: str,
    ) -> None:
        self.timeline, self.settings = timeline, settings
        self.past, self.origin, self.dt = past, origin, dt
        self.second_order = method == "bdf2"
        self.warm = WarmStart()

    @serial_blas
    def advance(self, step: int) -> StepResult:
        """Take the step that ends `step` steps after the origin."""
        dt = self.dt
        time, (last, state) = self.origin + step * dt, self.past[-1]
        shift, forcings = 1 / dt, [u / dt for u in state]
        if self.second_order and len(self.past) > 1:
            before, older = self.past[-2]
            ratio = dt / (last - before)
            shift = (1 + 2 * ratio) / (1 + ratio) / dt
            weights = [(1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt]
            forcings = [rounded_sum(pair, weights) for pair in zip(state, older)]
        equation = self.timeline.at(time, shift, forcings)
        run = find_root(
            equation, state, self.settings, Monitor(), self._predict(step * dt), self.warm
        )
        self.past = [*self.past[1 - _PREDICTOR :], (step * dt, run.state)]
        result = vars(run.result(equation.grid))
        if not result["converged"]:
            result["status"] += f" (at time {time:g})"
        return StepResult(**result, time=time, dt=dt, previous=state[0])

    def _predict(self, time: float) -> State | None:
        """Extrapolate the latest fields, if that does not take them far from the last ones."""
        if len(self.past) == 1:
            return None
        times, states = zip(*self.past)
        weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
        return tuple(self._extrapolate(tensors, weights) for tensors in zip(*states))

    def _extrapolate(self, tensors: Sequence[Tucker], weights: list[float]) -> Tucker:
        u, single = tensors[-1], len(self.past[-1][1]) == 1
        expected = self.warm.expected if single and self.warm.expected else 0.0
        accuracy = max(0.05 * expected, 0.1 * self.settings.anderson.rtol * u.norm())
        guess = rounded_sum(tensors, weights, atol=accuracy)
        if not 0.7 * u.norm() < guess.norm() < 1.4 * u.norm():
            return u
        return guess if abs((guess / guess.norm()).inner(u / u.norm())) > 0.95 else u
