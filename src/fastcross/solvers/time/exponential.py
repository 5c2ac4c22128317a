"""Without a source, and with walls that stand still, the solution is an operator's exponential.

With M the operator over the capacity, and v the change in a backward Euler step of length 1/s,

    u(t) = u(0) + (1 + s/M)·(1 − exp(−t·M))·v.

Arnoldi's method for (M + s)⁻¹ finds that in a number of solves that does not depend on M: see van
den Eshof and Hochbruck, SIAM J. Sci. Comput. 27 (2006). One Krylov space serves a range of times.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...fields import quadrature
from ...progress import Monitor
from ...records import SolveRecord
from ...results import SolveResult, StepResult
from ...runtime.threads import serial_blas
from ...tucker import dense
from ...tucker.joint import JointBasis
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker, assemble, scaled
from ..problem import Settings
from .adaptive import AdaptiveController
from .events import Event, Watch, longest_step
from .initial import InitialState
from .scheme import TimeLevel
from .time_dependence import TimeDependentEquation
from .tolerance import Tolerance

_RANGE = 10.0  # of the times that one Krylov space serves
_POLE = 16.0  # s, times the longest of them
_STEP_SHARE, _SOLVE_SHARE = 0.05, 0.2  # of the tolerance for a step, and of that for one solve
_TRUNCATION = 0.2  # of the tolerance, spent on the ranks of a result
_LOOSEST, _TIGHTEST = 1e-3, 1e-11
_MOST = 60  # vectors
#: Where a step looks for an event, in units of its length.
_SEARCHED = np.r_[np.geomspace(1e-4, 1 / _RANGE, 12)[:-1], np.linspace(1 / _RANGE, 1, 19)]


class Unresolved(Exception):
    """The Krylov method cannot vouch for the tolerance."""


def is_exponential(problem: TimeDependentEquation) -> bool:
    """Say whether a problem has no source, no moving wall, one unknown, and nothing that grows."""
    operator, *others = problem.operators
    return (
        problem.equation.sourceless
        and operator.dissipative
        and not (others or problem.moving_walls[0])
    )


class KrylovStep:
    """The solution from `start` on, to a tolerance that holds over the last nine tenths.

    Attributes
    ----------
    error : float
    """

    def __init__(
        self,
        problem: TimeDependentEquation,
        settings: Settings,
        start: TimeLevel,
        end: float,
        rtol: float,
        atol: float,
    ) -> None:
        length = end - start.time
        self.start, self.end, self.pole = start, end, _POLE / length
        self.equation, self.settings = problem.at(start.time, self.pole), settings
        (unknown,), (u,) = self.equation.unknowns, start.state
        self.operator, rng = unknown.operator, self.equation.rng
        walls, failure = self.operator.boundary_terms(unknown.boundary, self.equation.rtol, rng)
        if failure:
            raise Unresolved
        stored = self.operator.forward(scaled(u, self.pole), stored=True)
        euler = self._solve([stored, *walls], u, _SOLVE_SHARE * rtol, _SOLVE_SHARE * atol)
        self.vectors: list[Tucker] = []
        self.duals: list[Tucker] = []
        self.matrix, self.error = np.zeros((_MOST + 1, _MOST), euler.dtype), 0.0
        self.size = self._append(rounded_sum([euler, u], [1.0, -1.0], rtol=dense.EPSILON))
        if not self.size:
            self.matrix = self.matrix[:1, :1]
        else:
            self._iterate(length * np.geomspace(1 / _RANGE, 1, 4), max(atol, rtol * euler.norm()))
        tensors = [u, *self.vectors[: len(self.matrix)]]
        self.joint = JointBasis(tensors, [0.0] * len(tensors))
        self.cores = np.array([self.joint.core(j) for j in range(len(tensors))])

    def _solve(self, terms: list[Tucker], start: Tucker, rtol: float, atol: float = 0.0) -> Tucker:
        options = self.settings.cross_options(self.equation, atol, True, start)
        outcome = self.operator.solve(terms, dataclasses.replace(options, rtol=rtol)).outcome
        if not outcome.converged:
            raise Unresolved
        return outcome.tensor

    def _append(self, tensor: Tucker) -> float:
        """Add a vector of length 1 in the inner product that makes M symmetric; return its own."""
        dual = self.operator.stored(tensor)
        size = math.sqrt(abs(quadrature.inner(dual, tensor, self.equation.grid)))
        self.vectors.append(scaled(tensor, 1 / (size or 1.0)))
        self.duals.append(scaled(dual, 1 / (size or 1.0)))
        return size

    def _iterate(self, times: Array, allowed: float) -> None:
        weights, changes = np.zeros((len(times), 0)), [math.inf]
        newest = _POLE * self.size * self.vectors[0].norm()
        for count in range(1, _MOST + 1):
            vector = self.vectors[-1]
            # An error in a vector counts as much as that vector does in the solution.
            rtol = min(_SOLVE_SHARE * allowed / newest, _LOOSEST)
            image = self._solve([self.operator.forward(vector, stored=True)], vector, rtol)
            column = [quadrature.inner(dual, image, self.equation.grid) for dual in self.duals]
            rest = rounded_sum(
                [image, *self.vectors], [1.0, *np.negative(column)], atol=rtol * image.norm()
            )
            self.matrix[: count + 1, count - 1] = *column, self._append(rest)
            before = np.pad(weights, [(0, 0), (0, 1)])
            weights = np.array([self._weights(self.matrix[:count, :count], t) for t in times])
            norms = np.array([v.norm() for v in self.vectors[:count]])
            changes.append(float((np.abs(weights - before) @ norms).max()))
            newest = max(*changes[1:][-2:], allowed)
            invariant = rest.norm() <= rtol * image.norm()
            if invariant or max(changes[-2:]) <= allowed:
                self.matrix, self.error = self.matrix[:count, :count], allowed
                return
        raise Unresolved

    def _weights(self, matrix: Array, time: float) -> Array:
        values, vectors = np.linalg.eig(matrix)
        rates = 1 / np.where(values.real > 0, values, dense.EPSILON / self.pole) - self.pole
        rates = np.where(rates.real > 0, rates, dense.EPSILON * self.pole)
        factors = -(1 + self.pole / rates) * np.expm1(-time * rates)
        weights = vectors @ (factors * np.linalg.inv(vectors)[:, 0]) * self.size
        return weights if np.iscomplexobj(matrix) else weights.real

    def at(self, time: float) -> TimeLevel:
        """Return the state at a time in the step, not truncated."""
        weights = self._weights(self.matrix, time - self.start.time)
        core = np.tensordot(np.r_[1.0, weights], self.cores, 1)
        return TimeLevel(time, (assemble(core, self.joint.factors()),))

    def reach(self, time: float) -> tuple[TimeLevel, None]:
        """Return `at`, as `Event.locate` takes it."""
        return self.at(time), None


class ExponentialController:
    """Takes Krylov steps, whose errors only add up and decay.

    If the solution fades faster than they do, the steps start over with a tighter tolerance. Past
    the tightest, the run is left to the `general` controller.
    """

    def __init__(
        self,
        problem: TimeDependentEquation,
        settings: Settings,
        initial: InitialState,
        tolerance: Tolerance,
        times: Sequence[float],
        monitor: Monitor,
        watch: Watch | None,
        general: AdaptiveController,
    ) -> None:
        self.problem, self.settings, self.initial = problem, settings, initial
        self.rtol, self.atol = min(tolerance.rtol, _LOOSEST), tolerance.atol
        self.times, self.monitor, self.general = times, monitor, general
        self.elapsed = [time - initial.time for time in times]
        self.last = self.first = TimeLevel(0.0, initial.state)
        self.records: list[SolveRecord] = []
        self.watch, self.unresolved = watch, bool(initial.failure)
        self._start(_STEP_SHARE)

    def _start(self, share: float) -> None:
        """Begin the steps, each to this `share` of the tolerance."""
        self.event = self.watch(self.first) if self.watch else None
        self.step: KrylovStep | None = None
        self.share, self.error, self.event_time = share, 0.0, math.inf

    @property
    def ended(self) -> bool:
        """Whether an event has ended the run."""
        return self.general.ended if self.unresolved else self.last.time >= self.event_time

    @serial_blas
    def advance(self, count: int) -> StepResult:
        """Return the state at the last of the first `count` times."""
        if not self.unresolved and self.elapsed[count - 1] > 0:
            try:
                return self._reach(count)
            except Unresolved:
                self.unresolved = True
        return self.general.advance(count)

    def _reach(self, count: int) -> StepResult:
        time, taken = self.elapsed[count - 1], len(self.records)
        before, (self.last, allowed, error) = self.last, self._level_at(time)
        (u,), caps = self.last.state, self.settings.anderson.caps
        core, rotations, lost = dense.truncate(u.core, _TRUNCATION * allowed, caps)
        if error + lost > allowed:
            raise Unresolved
        u = assemble(core, [f @ r for f, r in zip(u.factors, rotations)])
        self.last = TimeLevel(self.last.time, (u,))
        status = f"converged: the estimated error is {error / (u.norm() or 1):.1e} of the solution"
        time = self.initial.time + self.last.time if self.ended else self.times[count - 1]
        status += f"; until changed sign at time {time:g}" * self.ended
        history = self.records[taken:]
        result = SolveResult(u, True, status, error, len(history), history, route="krylov")
        dt = self.last.time - before.time
        return self.initial.step(result, time, dt, before.state, len(self.records))

    def _level_at(self, time: float) -> tuple[TimeLevel, float, float]:
        """Return the state at `time` or at the event, the error that it may have, and its own."""
        while True:
            while self.step is None or self.step.end < min(time, self.event_time):
                self._take_step(time)
            level = self.step.at(min(time, self.event_time))
            allowed = max(self.atol, self.rtol * level.state[0].norm())
            if (error := self._error_at(level.time)) <= (1 - _TRUNCATION) * allowed:
                return level, allowed, error
            self._start(self.share * _STEP_SHARE * allowed / error)
            if self.share * self.rtol < _TIGHTEST:
                raise Unresolved

    def _error_at(self, time: float) -> float:
        if self.step is None:
            return 0.0
        decay = self.problem.operators[0].least_decay * (time - self.step.start.time)
        return self.error * math.exp(-decay) + self.step.error

    def _take_step(self, goal: float) -> None:
        """Step to the last of the times within the range of `goal`, and look for an event."""
        start = self.first if self.step is None else self.step.at(self.step.end)
        reach = start.time + (1 + 1e-9) * _RANGE * (goal - start.time)
        end = max(time for time in self.elapsed if time <= reach)
        rtol, atol = self.share * self.rtol, self.share * self.atol
        rounded = start.state[0].round(rtol=_SOLVE_SHARE * rtol, atol=_SOLVE_SHARE * atol)
        start = start._replace(state=(rounded,))
        if self.event and start.time:
            end = min(end, (1 + _RANGE) * start.time)
        size, step = None, None
        while step is None or step.end != end:
            step = KrylovStep(self.problem, self.settings, start, end, rtol, atol)
            size = size or max(rounded.norm(), step.at(end).state[0].norm() / 2)
            end = self._search(self.event, step, size) if self.event else end
        self.error, self.step = self._error_at(start.time), step
        number = self.initial.steps + len(self.records) + 1
        self.records.append(SolveRecord(number, step.error, step.cores.shape[1:], len(step.matrix)))
        self.monitor.show(len(self.records), time=f"{self.initial.time + end:g}")

    def _search(self, event: Event, step: KrylovStep, size: float) -> float:
        """Look for the event in a step. Return its end, or an earlier one that would see more.

        The first tenth of a step is less accurate, so nothing may happen in it.
        """
        start, early = step.start, _SEARCHED <= 1 / _RANGE
        times = np.r_[start.time + (step.end - start.time) * _SEARCHED[:-1], step.end]
        for j, level in enumerate(map(step.at, times)):
            sudden = early[j] and not start.time
            if sudden and longest_step(level, start, np.array([size])) < level.time:
                return 0.5 * _RANGE * level.time
            if event.crossed(level):
                if early[j]:
                    return start.time + 2 * (level.time - start.time)
                self.event_time = event.locate(step.at(times[j - 1]), level.time, step.reach)[
                    0
                ].time
                break
        return step.end
