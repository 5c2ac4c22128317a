"""`evolve`: implicit time steps, each a semilinear problem started from the steps before."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .. import checks
from ..acceleration.fixed_point import EPS_F, MAX_ITER, WINDOW
from ..approximation.options import MAX_RANK
from ..errors import KernelError
from ..grids.grid import Grid
from ..progress import Monitor
from ..records import warn_if_short
from ..results import SolveResult, StepResult
from ..runtime.threads import serial_blas
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, require_tucker
from .problem import Problem, check_problem
from .semilinear import SemilinearMap
from .spectral import Spectrum, check_diffusion

_PREDICTOR = 4  # earlier steps that the first guess is extrapolated from


def evolve(
    source: Any,
    grid: Grid,
    start: Tucker | StepResult,
    *,
    dt: float,
    steps: int,
    diffusion: Any = 1.0,
    args: Sequence[Any] = (),
    method: str = "euler",
    time: float | None = None,
    fields: Sequence[Tucker] = (),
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
    start : Tucker or StepResult
        The initial field, or a yielded result to resume from, with the same `dt` or another.
    dt : float
    steps : int
    method : "euler" or "bdf2"
        Backward Euler is of first order. BDF2 is of second order and begins with one Euler step.
    time : float, optional
        The time of `start`: 0, or the time of the result to resume from.
    boundary_values, boundary_flux
        As in `Poisson.solve`. After the coordinates, their kernels may take `t, *args`, or `t`.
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
    problem = check_problem("source", locals())
    if method not in ("euler", "bdf2"):
        raise ValueError(f'method must be "euler" or "bdf2", got {checks.show(method)}')
    dt, steps = checks.real("dt", dt, positive=True), checks.integer("steps", steps, 0)
    now = getattr(start, "time", 0.0) if time is None else checks.real("time", time, signed=True)
    past: list[tuple[float, Tucker]] = []
    if isinstance(start, StepResult):
        if not start.converged:
            raise ValueError(
                f"start is the step to time {start.time:g}, which failed; resume from the step "
                "before it"
            )
        past, start = [(-start.dt, start.previous)], start.tensor
    past.append((0.0, require_tucker("start", start, grid.shape).orthonormalize()))
    stepper = _Stepper(problem, check_diffusion(diffusion, grid.ndim), past, now, dt, method)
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
        problem: Problem,
        diffusion: Sequence[complex],
        past: list[tuple[float, Tucker]],
        origin: float,
        dt: float,
        method: str,
    ) -> None:
        self.problem, self.past, self.origin, self.dt = problem, past, origin, dt
        self.second_order = method == "bdf2"
        self.diffusion = diffusion
        self.H: SemilinearMap | None = None
        self.expected: float | None = None

    @serial_blas
    def advance(self, step: int) -> StepResult:
        """Take the step that ends `step` steps after the origin."""
        problem, dt = self.problem, self.dt
        time, (last, u) = self.origin + step * dt, self.past[-1]
        shift, forcing = 1 / dt, u / dt
        if self.second_order and len(self.past) > 1:
            before, older = self.past[-2]
            ratio = dt / (last - before)
            shift = (1 + 2 * ratio) / (1 + ratio) / dt
            forcing = rounded_sum([u, older], [(1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt])
        args = (time, *problem.args)
        boundary = dataclasses.replace(
            problem.boundary, arguments=(args, (time,), (), problem.args), timed=True
        )
        problem = dataclasses.replace(problem, args=args, boundary=boundary)
        bare, guess = Spectrum(problem.grid, self.diffusion, shift), self._predict(step * dt)
        result = self._solve(SemilinearMap(problem, bare, u, forcing, self.H), guess, u)
        self.expected = result.history[0].residual
        self.past = [*self.past[1 - _PREDICTOR :], (step * dt, result.tensor)]
        if not result.converged:
            result = dataclasses.replace(result, status=f"{result.status} (at time {time:g})")
        return StepResult(**vars(result), time=time, dt=dt, previous=u)

    def _solve(self, H: SemilinearMap, guess: Tucker, u: Tucker) -> SolveResult:
        """Solve a step from the prediction, or from the last field if that misleads."""
        self.H = H
        # Errors add up over the steps, so the better of two confirmed values is worth keeping.
        H.return_image = H.fit.contraction < 0.5
        if guess is not u:
            # The prediction may lie where the source is not defined.
            with contextlib.suppress(KernelError):
                result = H.solve(guess, Monitor(), self.expected)
                if result.converged or result.residual < 1e-3 * u.norm():
                    return result
            H.retune(u, cautious=False)
        return H.solve(u, Monitor())

    def _predict(self, time: float) -> Tucker:
        """Extrapolate the latest fields, if that does not take them far from the last one."""
        u = self.past[-1][1]
        if len(self.past) == 1:
            return u
        times, tensors = zip(*self.past)
        weights = [math.prod((time - s) / (t - s) for s in times if s != t) for t in times]
        accuracy = max(0.05 * (self.expected or 0.0), 0.1 * self.problem.anderson.rtol * u.norm())
        guess = rounded_sum(tensors, weights, atol=accuracy)
        if not 0.7 * u.norm() < guess.norm() < 1.4 * u.norm():
            return u
        return guess if abs((guess / guess.norm()).inner(u / u.norm())) > 0.95 else u
