"""Steps to given times, under a tolerance on the error that has built up by then.

Local errors say little about that error where a problem magnifies them or its solution fades. So
a second, coarser track follows the first, and their distance measures it. If it is too large, both
start over with tighter steps.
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
from ...tucker import dense
from ...tucker.rounding import distance
from ...tucker.tensor import Tucker, assemble
from .origin import Origin
from .pace import Crawl
from .scheme import Obstacle, Scheme
from .second_pass import SLACK, SecondPass
from .tolerance import Tolerance
from .track import Mark, Track

#: Tracks further apart than this many budgets show that the problem magnifies errors. Those then
#: come from a few early steps, and their ratio is less certain.
_MAGNIFIED, _LEAST_RATIO = 3.0, 10.0
_ACCEPTED = 1.0  # of the tolerance, for the estimated error
_LAST_RESORT = 3.0  # the same, once tighter steps no longer help
_AIM = 0.15  # the same, on starting over
_LEAST_FACTOR = 1e-4  # on the tightness, in one restart
_SATURATED = 0.01  # of an unknown: an error that is no longer proportional to its cause
_STRICTER = 1e-3  # on the unknowns whose errors hold another back
_ATTEMPTS = 6  # at one time
_ROUNDING = 1e-15  # of an unknown's peak: an error that no steps can avoid
_TRUNCATION = 0.2  # of the tolerance, spent on the ranks of a result


class AdaptiveSteps:
    """A run through increasing `times`, of which the last is the end of the tolerance's span."""

    def __init__(
        self,
        scheme: Callable[[], Scheme],
        origin: Origin,
        tolerance: Tolerance,
        times: Sequence[float],
        monitor: Monitor,
    ) -> None:
        self.scheme, self.origin, self.times, self.monitor = scheme, origin, times, monitor
        self.elapsed = [time - origin.time for time in times]
        self.warned, self.restarts, self.exponent = False, 0, 0.0
        self.may_restart = len(origin.state) > 1
        self.crawls: list[tuple[float, Array | float]] = []
        self._start_over(tolerance)

    def _start_over(self, tolerance: Tolerance) -> None:
        self.tolerance, self.reached = tolerance, 0
        self.track = Track(self.scheme(), self.origin, tolerance, self._show, self.may_restart)
        self.coarse: SecondPass | None = self._second_pass()

    def _second_pass(self) -> SecondPass:
        perturbed = not self.tolerance.withstands(self.exponent)
        return SecondPass(self.scheme(), self.origin, self.tolerance, perturbed)

    def _follow(self, times: Sequence[float]) -> None:
        if self.coarse is not None:
            try:
                for time in times:
                    self.coarse.follow(time, self.track.trail)
                self.exponent = max(self.exponent, self.coarse.exponent)
            except Obstacle:
                self.coarse = None

    def _show(self, mark: Mark) -> None:
        if self.track.pace.advice and not self.warned:
            self.warned = True
            warn(self.track.pace.advice)
        time = self.origin.time + mark.node.time
        self.monitor.show(mark.steps, time=f"{time:g}", ranks=mark.node.state[0].ranks)

    @serial_blas
    def advance(self, count: int) -> StepResult:
        """Return the state at the last of the first `count` times."""
        if self.origin.failure:
            return self._result(self.track.mark, self.origin.failure, np.inf)
        if self.times[count - 1] <= self.origin.time:
            return self._result(self.track.mark, None, 0.0)
        vouched, before = self.track.mark, np.inf
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                errors = self._reach_briskly(count)
            except Obstacle as obstacle:
                good = max(self.track.good, vouched, key=lambda mark: mark.node.time)
                return self._result(good, str(obstacle), np.inf)
            scales = self.track.scales
            allowed = np.maximum(self.tolerance.asked(scales), _ROUNDING * scales.peaks)
            excess = float(np.max(errors / allowed))
            if excess <= _ACCEPTED:
                return self._result(self.track.mark, None, dense.norm(errors))
            at_floor = self.tolerance.relative < self.track.scheme.finest
            if not attempts_left or (at_floor and excess > before / 2):
                break
            # Errors that have outgrown the tolerance before will go on growing after this time.
            before, restarts = excess, self.restarts * (count < len(self.times))
            factor = _AIM ** (1 + restarts) / excess if np.isfinite(excess) else 1 / SLACK
            if np.any((errors > allowed) & (errors > _SATURATED * scales.own)):
                factor = _LEAST_FACTOR
            tightness = self.tolerance.tightness * max(factor, _LEAST_FACTOR)
            self.restarts += 1
            self._start_over(self.tolerance._replace(tightness=tightness))
        if excess <= _LAST_RESORT:
            return self._result(self.track.mark, None, dense.norm(errors))
        status = (
            f"not converged: the error at time {self.times[count - 1]:g} stays at about "
            f"{excess:.1e} times the tolerance, since the problem magnifies errors or rounding "
            "hides an unknown; raise rtol or atol"
        )
        return self._result(self.track.mark, status, dense.norm(errors))

    def _reach_briskly(self, count: int) -> Array:
        """Reach a time. While one unknown holds the steps back, keep the others more exact."""
        while True:
            try:
                return self._reach(count)
            except Crawl as crawl:
                strictness = self.tolerance.strictness
                if self.crawls and crawl.dt < 2 * self.crawls[-1][0]:  # it did not help
                    self.may_restart, strictness = False, self.crawls[-1][1]
                else:
                    self.crawls.append((crawl.dt, strictness))
                    others = np.arange(len(self.origin.state)) != crawl.unknown
                    strictness = strictness * np.where(others, _STRICTER, 1.0)
                self._start_over(self.tolerance._replace(strictness=strictness))

    def _reach(self, count: int) -> Array:
        """Bring both passes to a time; return the estimated error of each unknown."""
        for time in self.elapsed[self.reached : count]:
            self.track.advance(time)
        state = self.track.mark.node.state
        self._follow(self.elapsed[self.reached : count])
        if self.coarse and not (self.coarse.perturbed or self.tolerance.withstands(self.exponent)):
            self.coarse = self._second_pass()
            self._follow(self.elapsed[:count])
        self.reached = count
        if self.coarse is None:
            return np.full(len(state), np.inf)
        distances = np.array(list(map(distance, state, self.coarse.mark.node.state)))
        budgets = self.coarse.tolerance.budgets(self.track.scales)
        return distances / np.where(distances <= _MAGNIFIED * budgets, SLACK, _LEAST_RATIO)

    def _result(self, mark: Mark, failure: str | None, error: float) -> StepResult:
        (time, state, _), before, steps = mark
        origin, track = self.origin, self.track
        dt, previous = time - before.time, before.state
        time = dict(zip(self.elapsed, self.times)).get(time, origin.time + time)
        if steps:
            allowed = _TRUNCATION * self.tolerance.asked(track.scales.of(state))
            state = tuple(map(self._truncated, state, allowed))
        elif origin.dt:
            dt, previous = origin.dt, origin.previous
        if failure is None:
            size = dense.norm(track.scales.own)
            status = f"converged: the estimated error is {error / (size or 1):.1e} of the solution"
        else:
            failure += advise_atol(track.mark.node.state)
            status = f"{failure}; the result is the state at time {time:g}"
        history = list(track.records)
        result = SolveResult(
            state[0],
            failure is None,
            status,
            error,
            len(history),
            history,
            grid=track.scheme.timeline.equation.grid,
            others=state[1:],
            route=track.scheme.route,
        )
        return origin.step(result, time, dt, previous, steps)

    def _truncated(self, u: Tucker, accuracy: float) -> Tucker:
        core, rotations, _ = dense.truncate(
            u.core, accuracy, self.track.scheme.settings.anderson.caps
        )
        return assemble(core, [f @ r for f, r in zip(u.factors, rotations)])
