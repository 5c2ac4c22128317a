"""The loop that yields a run's results, and what it adds to their status and to errors."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator

from ...acceleration.iteration import AndersonOptions
from ...errors import KernelError
from ...progress import Monitor
from ...records import warn_if_short
from ...results import StepResult
from ..problem import Settings
from .adaptive import AdaptiveController
from .exponential import ExponentialController
from .fixed import FixedController
from .time_dependence import TimeDependentEquation
from .tolerance import ROUNDING

STENCIL_ADVICE = "if it is a stencil, source(u, *fields, x, h, t, *args), pass stencil=True"
SYSTEM_ADVICE = "for a system, start must be a tuple with one field per unknown"
#: By what a kernel's error says. Python, NumPy and Numba each complain in their own words when a
#: number is read as a window.
_ADVICE = {
    r"not subscriptable|too many indices|invalid index to scalar|getitem\((float|complex)"
    r"|attribute '(value|d|laplacian)'": STENCIL_ADVICE,
    r"must return one number.*(Tuple|returned \()": SYSTEM_ADVICE,
}
_LEAST_RTOL = ROUNDING / 3  # which rounding lets a run keep to, within the promised factor


def outputs(
    run: FixedController | AdaptiveController | ExponentialController,
    problem: TimeDependentEquation,
    count: int,
    monitor: Monitor,
    settings: Settings,
    inherited: str | None,
) -> Iterator[StepResult]:
    """Yield `count` results, or those up to a failed step or an event.

    After an `inherited` failure of an input, or with a tolerance below rounding, no result is
    converged, but the run goes on.
    """
    warned = False
    with monitor:
        for place in range(1, count + 1):
            with _advising():
                result = run.advance(place)
                result = problem.at(result.time - problem.start).described(result)
            failed = not result.converged
            if not failed and (status := inherited or _below_rounding(settings.anderson, result)):
                result = dataclasses.replace(
                    result, converged=False, status=status, _resumable=True
                )
            done = result.steps - run.initial.steps
            monitor.show(done, time=f"{result.time:g}", ranks=result.tensor.ranks)
            halted = monitor.halts(result)
            if failed or not warned:
                warn_if_short(result, settings.accuracy(result.tensors))
            warned = warned or not result.converged
            yield result
            if halted or failed or run.ended:
                return


def _below_rounding(options: AndersonOptions, result: StepResult) -> str | None:
    if options.reduction or options.rtol >= _LEAST_RTOL:
        return None
    if options.atol >= _LEAST_RTOL * max(u.norm() for u in result.tensors):
        return None
    return (
        f"not converged: rounding error is above the tolerance; rtol={ROUNDING:.0e} can be "
        "reached, and the result is about that accurate"
    )


@contextlib.contextmanager
def _advising() -> Iterator[None]:
    try:
        yield
    except KernelError as error:
        for pattern, advice in _ADVICE.items():
            if re.search(pattern, str(error)):
                error.args = (f"{error}; {advice}",)
        raise
