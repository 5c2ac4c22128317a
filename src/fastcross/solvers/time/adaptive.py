"""The controller that steps to given times, under a tolerance on the global error.

Local errors say little about that error where a problem amplifies them or its solution fades. So a
coarse pass follows the fine one, and by tolerance proportionality their distance measures it. If it
is too large, both start over with tighter steps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...acceleration.run import advise_atol
from ...checks import Array
from ...progress import Monitor
from ...records import warn
from ...results import SolveResult, StepResult
from ...runtime.threads import serial_blas
from ...status import Status
from ...tucker import dense
from ...tucker.rounding import distance
from ...tucker.tensor import Tucker, assemble
from .coarse_pass import RATIO, CoarsePass
from .events import Watch
from .failures import StepFailure
from .initial import InitialState
from .integrator import Integrator, Step
from .scheme import Scheme
from .stiffness import NoiseLimited
from .tolerance import Tolerance

#: Passes further apart than so many of the coarse tolerance show that the problem amplifies
#: errors. Those then come from a few early steps, and their ratio is less certain.
_MAGNIFIED, _LEAST_RATIO = 3.0, 10.0
_LAST_RESORT = 3.0  # tolerances that the estimate may reach, once tighter steps no longer help
_SAFETY = 0.15  # of the tolerance: the error to aim at on starting over
_LEAST_FACTOR = 1e-4  # on the scaling, in one restart
_SATURATED = 0.01  # of an unknown: an error that is no longer proportional to its cause
_STRICTER = 1e-3  # on the unknowns whose errors hold another back
_ATTEMPTS = 6  # at one time
_ROUNDING = 1e-15  # of an unknown's peak: an error that no steps can avoid
_TRUNCATION = 0.2  # of the tolerance, spent on the ranks of a result


class AdaptiveController:
    """A run through increasing `times`, of which the last is the end of the tolerance's span."""

    def __init__(
        self,
        scheme: Callable[[], Scheme],
        initial: InitialState,
        tolerance: Tolerance,
        times: Sequence[float],
        monitor: Monitor,
        watch: Watch | None,
    ) -> None:
        self.scheme, self.initial, self.times, self.monitor = scheme, initial, times, monitor
        self.elapsed = [time - initial.time for time in times]
        self.warned, self.restarts, self.exponent = False, 0, 0.0
        self.may_restart, self.watch = len(initial.state) > 1, watch
        self.noise_limits: list[tuple[float, Array | float]] = []
        self._start_over(tolerance)

    def _start_over(self, tolerance: Tolerance) -> None:
        self.tolerance, self.reached = tolerance, 0
        self.fine = Integrator(
            self.scheme(), self.initial, tolerance, self._show, self.may_restart, self.watch
        )
        self.coarse: CoarsePass | None = self._coarse_pass()

    @property
    def ended(self) -> bool:
        """Whether an event has ended the run."""
        return self.fine.ended

    def _coarse_pass(self) -> CoarsePass:
        perturbed = not self.tolerance.withstands(self.exponent)
        return CoarsePass(self.scheme(), self.initial, self.tolerance, perturbed)

    def _follow(self, times: Sequence[float]) -> None:
        if self.coarse is not None:
            try:
                for time in times:
                    self.coarse.follow(time, self.fine.mesh)
                self.exponent = max(self.exponent, self.coarse.exponent)
            except StepFailure:
                self.coarse = None

    def _show(self, last: Step) -> None:
        if self.fine.detector.advice and not self.warned:
            self.warned = True
            warn(self.fine.detector.advice)
        time = self.initial.time + last.level.time
        self.monitor.show(last.steps, time=f"{time:g}", ranks=last.level.state[0].ranks)

    @serial_blas
    def advance(self, count: int) -> StepResult:
        """Return the state at the last of the first `count` times."""
        if self.initial.failure:
            return self._result(self.fine.last, self.initial.failure, np.inf)
        if self.times[count - 1] <= self.initial.time:
            return self._result(self.fine.last, None, 0.0)
        checked, before = self.fine.last, np.inf
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                errors = self._reach_despite_noise(count)
            except StepFailure as failure:
                reliable = max(self.fine.reliable, checked, key=lambda last: last.level.time)
                return self._result(reliable, str(failure), np.inf)
            scales = self.fine.scales
            allowed = np.maximum(self.tolerance.requested(scales), _ROUNDING * scales.peaks)
            excess = float(np.max(errors / allowed))
            if excess <= 1:
                return self._result(self.fine.last, None, dense.norm(errors))
            at_floor = self.tolerance.relative < self.fine.scheme.finest
            if not attempts_left or (at_floor and excess > before / 2):
                break
            # Errors that have outgrown the tolerance before will go on growing after this time.
            before, restarts = excess, self.restarts * (count < len(self.times))
            factor = _SAFETY ** (1 + restarts) / excess if np.isfinite(excess) else 1 / RATIO
            if np.any((errors > allowed) & (errors > _SATURATED * scales.reference)):
                factor = _LEAST_FACTOR
            scaling = self.tolerance.scaling * max(factor, _LEAST_FACTOR)
            self.restarts += 1
            self.noise_limits.clear()  # steps at another tolerance are no measure for the next
            self._start_over(self.tolerance._replace(scaling=scaling))
        if excess <= _LAST_RESORT:
            return self._result(self.fine.last, None, dense.norm(errors))
        status = str(StepFailure(Status.STALLED, f"{excess:.1e}", self.times[count - 1]))
        return self._result(self.fine.last, status, dense.norm(errors))

    def _reach_despite_noise(self, count: int) -> Array:
        """Reach a time. While one unknown holds the steps back, keep the others more exact."""
        while True:
            try:
                return self._reach(count)
            except NoiseLimited as limited:
                weights = self.tolerance.weights
                if (
                    self.noise_limits and limited.dt < 2 * self.noise_limits[-1][0]
                ):  # it did not help
                    self.may_restart, weights = False, self.noise_limits[-1][1]
                else:
                    self.noise_limits.append((limited.dt, weights))
                    others = np.arange(len(self.initial.state)) != limited.unknown
                    weights = weights * np.where(others, _STRICTER, 1.0)
                self._start_over(self.tolerance._replace(weights=weights))

    def _reach(self, count: int) -> Array:
        """Bring both passes to a time; return the estimated error of each unknown."""
        for time in self.elapsed[self.reached : count]:
            self.fine.advance(time)
        now, state, _ = self.fine.last.level
        times = np.minimum(self.elapsed[:count], now).tolist()
        self._follow(times[self.reached :])
        if self.coarse and not (self.coarse.perturbed or self.tolerance.withstands(self.exponent)):
            self.coarse = self._coarse_pass()
            self._follow(times)
        self.reached = count
        if self.coarse is None:
            return np.full(len(state), np.inf)
        distances = np.array(list(map(distance, state, self.coarse.last.level.state)))
        global_tolerances = self.coarse.tolerance.global_tolerances(self.fine.scales)
        return distances / np.where(
            distances <= _MAGNIFIED * global_tolerances, RATIO, _LEAST_RATIO
        )

    def _result(self, last: Step, failure: str | None, error: float) -> StepResult:
        (time, state, _), before, steps = last
        initial, fine = self.initial, self.fine
        dt, previous = time - before.time, before.state
        time = dict(zip(self.elapsed, self.times)).get(time, initial.time + time)
        if steps:
            allowed = _TRUNCATION * self.tolerance.requested(fine.scales.of(state))
            state = tuple(map(self._truncated, state, allowed))
        elif initial.dt:
            dt, previous = initial.dt, initial.previous
        if failure is None:
            size = dense.norm(fine.scales.reference)
            status = f"converged: the estimated error is {error / (size or 1):.1e} of the solution"
            status += f"; until changed sign at time {time:g}" * self.ended
        else:
            failure += advise_atol(fine.last.level.state)
            status = f"{failure}; the result is the state at time {time:g}"
        history = list(fine.records)
        result = SolveResult(
            state[0],
            failure is None,
            status,
            error,
            len(history),
            history,
            grid=fine.scheme.problem.equation.grid,
            others=state[1:],
            route=fine.scheme.route,
        )
        return initial.step(result, time, dt, previous, steps)

    def _truncated(self, u: Tucker, accuracy: float) -> Tucker:
        core, rotations, _ = dense.truncate(
            u.core, accuracy, self.fine.scheme.settings.anderson.caps
        )
        return assemble(core, [f @ r for f, r in zip(u.factors, rotations)])
