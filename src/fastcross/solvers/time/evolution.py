"""`evolve`: its arguments, and the choice of a scheme and a controller."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ... import checks
from ...acceleration.fixed_point import EPS_F, MAX_ITER, WINDOW, anderson_options
from ...acceleration.iteration import AndersonOptions
from ...approximation.options import MAX_RANK, tolerances
from ...fields.field import inherited_failure, numbered
from ...grids.grid import Grid
from ...progress import Monitor
from ...records import warn
from ...results import SolveResult, StepResult
from ...sampling import signatures
from ..equation import Equation
from ..problem import Settings, check_equation, check_grids
from .adams import ExponentialAdams
from .adaptive import AdaptiveController
from .bdf import BackwardDifferences
from .events import Event
from .exponential import ExponentialController, is_exponential
from .fixed import FixedController
from .initial import compress_start, resumed
from .outputs import STENCIL_ADVICE, SYSTEM_ADVICE, outputs
from .time_dependence import TimeDependentEquation
from .tolerance import ROUNDING, Tolerance

#: The methods with `dt`, by their order, and those with `times`. The default comes first.
_FIXED = ("euler", "bdf2")
_ADAPTIVE = ("adams", "bdf2", "bdf")

_START_SHARE = 0.1  # of rtol, for compressing the start
_SAME_TIME = 4  # units in the last place


def evolve(
    source: Any,
    grid: Grid | Sequence[Grid],
    start: Any,
    *,
    times: Sequence[float] | None = None,
    dt: float | None = None,
    steps: int | None = None,
    diffusion: Any = 1.0,
    shift: Any = 0.0,
    capacity: Any = 1.0,
    until: Callable[..., float] | None = None,
    stencil: bool = False,
    radius: int = 1,
    args: Sequence[Any] = (),
    method: str | None = None,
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
    """Follow `capacity·u_t = ∇·(diffusion·∇u) − shift·u + source(u, *fields, x, t, *args)`.

    With `times` it chooses its steps and yields the state at each of those times. With `dt` and
    `steps` it yields every step. A run that fails yields a last result with `converged=False`,
    and warns.

    Parameters
    ----------
    source : kernel or None
        Gets u and the fields as numbers, `x` as a tuple of coordinates, and the time. In a system
        it gets each unknown, and returns one value for each.
    start : Field, all that `Field` accepts, a tuple of those, or StepResult
        The initial field, one for each unknown of a system, or a yielded result to resume from.
    times : increasing sequence of float, optional
        None may lie before the time of `start`.
    dt : float, optional
    steps : int, optional
    diffusion, shift
        As in `solve_semilinear`. The diffusion may be zero, or complex with a real part that is
        not negative.
    capacity : positive number or coefficient; in a system, one for all or one per unknown
    until : callable, optional
        Gets one `Field` per unknown, the time and `args`, and returns a number. The run ends where
        that first changes sign, with one last result at that time.
    stencil : bool
        Whether the source is a stencil, `source(u, *fields, x, h, t, *args)`.
    radius : int
        The largest offset that a stencil reads.
    method : "adams", "bdf", "bdf2" or "euler"
        With `times`, the default is "adams": exponential Adams formulas of order up to 8, which
        treat constant coefficients exactly. "bdf", or "bdf2", is for stiff sources, and goes up to
        order 5. With coefficients that vary, the default is a Krylov method for the exponential if
        there is no source, and else "bdf". With `dt`, the default is backward "euler", and "bdf2"
        is of second order after one Euler step.
    time : float, optional
        The time of `start`: 0, or the time of the result to resume from.
    hints : (m, d) array of int, or a function of the time that returns one; optional
        As in `solve`.
    boundary_values, boundary_flux
        As in `Poisson.solve`. After the coordinates, their kernels may take `t`, `*args` or both.
    rtol, atol : float
        With `times`, the tolerance of each unknown at each of them, for stepping and truncation
        together. With `dt`, the tolerance of each step's equation.
    callback : callable, optional
        Gets each `StepResult`. Returning True ends the run after that one.
    grid, args, fields, reduction, window, theta, eps_f, max_iter, max_rank, cross_max_iter, rng, \
vectorized, progress
        As in `solve_semilinear`.

    Examples
    --------
    >>> grid = Grid((32, 32), boundary="neumann")
    >>> for step in evolve(lambda u, x, t: -u, grid, 1.0, times=[0.5, 1]):
    ...     print(step.time, step.tensor[0, 0].round(6))
    0.5 0.606531
    1.0 0.367879
    >>> *_, last = evolve(lambda u, x, t: -u, grid, 1.0, dt=0.25, steps=2)
    >>> last.time, float(last.tensor[0, 0].round(6))
    (0.5, 0.64)
    """
    grids = check_grids(grid, resumed(start))
    grid = grids[0]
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
    if stencil not in (True, False):
        raise TypeError(f"stencil must be True or False, got {checks.show(stencil)}")
    equation = check_equation(
        None if source is None else checks.function("source", source),
        grids,
        resumed(start),
        options,
        radius=radius if stencil else None,
        diffusion=diffusion,
        shift=shift,
        capacity=capacity,
        may_vanish=True,
        fields=fields,
        args=args,
        hints=None if callable(hints) else hints,
        boundary_values=boundary_values,
        boundary_flux=boundary_flux,
        rng=rng,
        vectorized=vectorized,
    )
    _require_parameters(equation)
    now = start.time if isinstance(start, StepResult) else 0.0
    now = now if time is None else checks.real("time", time, signed=True)
    problem = TimeDependentEquation(equation, hints if callable(hints) else None, now)
    begin = functools.partial(compress_start, start, now, problem.at(0.0), problem.args)
    if (times is None) == (dt is None and steps is None):
        raise TypeError("evolve takes either times, or dt and steps")
    if isinstance(start, SolveResult) and start.grid is not None and start.grid != grid:
        if start.grid.shape != grid.shape:
            raise ValueError(
                f"start must have shape {grid.shape}, got a result on {start.grid}; move its "
                "fields with .on(grid), and pass those and its time"
            )
        warn(
            f"start is a result on {start.grid}, and is read node by node on {grid}; "
            "pass its tensors and its time to do so on purpose"
        )
    inherited = _inherited_failure(start, fields, equation)
    event = (
        None
        if until is None
        else functools.partial(Event, checks.function("until", until), problem)
    )

    if times is None:
        method = _check_method(method, _FIXED, "dt")
        dt, steps = checks.real("dt", dt, positive=True), checks.integer("steps", steps, 0)
        initial = begin((_START_SHARE * options.rtol,))
        monitor = Monitor("evolve", callback, progress, total=steps)
        order = 1 + _FIXED.index(method)
        fixed = FixedController(BackwardDifferences(problem, settings), initial, dt, order, event)
        return outputs(fixed, problem, steps, monitor, settings, inherited or initial.failure)

    method = _check_method(method, _ADAPTIVE, "times")
    separable = all(operator.separable for operator in equation.operators)
    scheme = ExponentialAdams if method == "adams" and separable else BackwardDifferences
    times = _check_times(times, now)
    tolerance = Tolerance(*tolerances(rtol, atol), span=times[-1] - now)
    _warn_if_unused(options, scheme.route)
    options = dataclasses.replace(options, reduction=0.0)
    # The start is compressed to rounding if it allows that, since both passes share its error.
    initial = begin((ROUNDING, _START_SHARE * tolerance.relative))
    monitor = Monitor("evolve", callback, progress)
    run: Any = AdaptiveController(
        lambda: scheme(problem, settings), initial, tolerance, times, monitor, event
    )
    if method == "adams" and not separable and is_exponential(problem):
        run = ExponentialController(
            problem, settings, initial, tolerance, times, monitor, event, run
        )
    return outputs(run, problem, len(times), monitor, Settings(options), inherited)


def _inherited_failure(start: Any, fields: Sequence[Any], equation: Equation) -> str | None:
    starts = numbered("start", start) if isinstance(start, (tuple, list)) else [("start", start)]
    inputs = [*starts, *numbered("fields", fields), *equation.inputs()]
    return equation.inherited or inherited_failure(inputs)


def _warn_if_unused(options: AndersonOptions, method: str) -> None:
    """Warn of arguments that a method with `times` has no use for."""
    defaults: dict[str, Any] = {"reduction": 0.0}
    if method == "adams":
        defaults |= {"window": WINDOW, "theta": None, "eps_f": EPS_F, "max_iter": MAX_ITER}
    if unused := [name for name, default in defaults.items() if getattr(options, name) != default]:
        warn(f'with times, method="{method}" ignores {" and ".join(unused)}')


def _require_parameters(equation: Equation) -> None:
    """Raise unless the source takes what it will be called with."""
    kernel, args = equation.formula.kernel, equation.formula.args
    unknowns, fields = len(equation.unknowns), len(equation.fields)
    place = "x, h, t" if equation.is_stencil else "x, t"
    count = unknowns + fields + 2 + equation.is_stencil + len(args)
    form = f"the {unknowns} unknown(s) in start, {fields} field(s), {place} and {len(args)} args"
    if not equation.is_stencil and signatures.accepts(kernel, count + 1):
        form += f"; {STENCIL_ADVICE}"
    if equation.formula.outputs is None and signatures.parameter_range(kernel)[0] > count:
        form += f"; {SYSTEM_ADVICE}"
    signatures.require_parameters(kernel, count, form)


def _check_method(method: Any, names: tuple[str, ...], mode: str) -> str:
    if method is not None and method not in names:
        choices = " or ".join(f'"{name}"' for name in names)
        raise ValueError(f"with {mode}, method must be {choices}, got {checks.show(method)}")
    return method or names[0]


def _check_times(times: Any, now: float) -> list[float]:
    """Return the times; one that lies before the start's by rounding alone becomes that."""
    if not checks.is_sequence(times):
        raise TypeError(f"times must be a sequence of numbers, got {checks.show(times)}")
    values = [checks.real("times", time, signed=True) for time in times]
    if not values:
        raise ValueError("times must hold at least one time, got none")
    for earlier, later in itertools.pairwise(values):
        if later <= earlier:
            raise ValueError(f"times must be in increasing order, got {later} after {earlier}")
    if 0 < now - values[0] <= _SAME_TIME * math.ulp(now):
        values[0] = now
    if values[0] < now:
        raise ValueError(f"times must not lie before the start's time, {now}, got {values[0]}")
    return values
