"""One pass through time, with control of the step size and the order by the local error."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError, NonFiniteError, TooLargeError
from ...records import SolveRecord
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import Tucker
from .events import Event, Watch, longest_step
from .failures import StepFailure
from .initial import InitialState
from .pulses import PulseReport, PulseSearch
from .scheme import History, Scheme, TimeLevel
from .stiffness import StiffnessDetector
from .tolerance import Scales, Tolerance

_SAFETY = 0.5  # of the error that a step may have
_SHORTER = 0.2  # the factor on a step after a failure, and the least after a first rejection
_SAMPLES, _SAMPLES_BETWEEN = 1024, 16  # for pulses, in the whole run and between two of its times
_CROWDED = 0.05  # of the step before: a level this close to the next one only adds noise
_SHRUNK = 4.0  # a step that shrinks an unknown by more is taken again, at its new scale
#: Steps below this share of the time so far are next to nothing. Finding a jump in the source and
#: leaving it behind takes fewer of them in a row than the count.
_TINY, _TINY_STEPS = 1e-10, 100
_FAILURES = 12  # in one step
_ULPS, _SHORTEST = 8, 1e-150  # of the time, for the shortest step; and that at time zero
_OVERLONG = 1.5  # times the longest step that the dense output allows: a step to be taken again
_NEGATIVE_TAIL = (
    "; it has turned negative, perhaps since truncation leaves a small negative tail, which an "
    "unstable zero amplifies: lower rtol, or let the source damp negative values"
)


class Step(NamedTuple):
    """A state, and the step that led to it."""

    level: TimeLevel
    before: TimeLevel
    steps: int


class Integrator:
    """The steps so far. It changes only by assignment, so a shallow copy is a snapshot.

    Attributes
    ----------
    last, reliable : Step
        The latest state, and the latest that a failure leaves trustworthy.
    records : tuple of SolveRecord
        The steps of the last `advance`.
    mesh : tuple of float
        The times at which all the steps ended.
    detector : StiffnessDetector
    """

    def __init__(
        self,
        scheme: Scheme,
        initial: InitialState,
        tolerance: Tolerance,
        show: Callable[[Step], None] = lambda last: None,
        may_restart: bool = False,
        watch: Watch | None = None,
    ) -> None:
        self.scheme, self.initial, self.tolerance, self.show = scheme, initial, tolerance, show
        first = TimeLevel(0.0, initial.state)
        self.history: History = ()
        self.last = self.reliable = Step(first, first, 0)
        self.scales = Scales.of(initial.state)
        self.dt, self.order = tolerance.first_step(), 1
        self.highest_order = scheme.highest_order
        self.tiny = 0  # steps in a row
        self.records: tuple[SolveRecord, ...] = ()
        self.mesh: tuple[float, ...] = ()
        self.detector = StiffnessDetector(initial.time, 0.0, may_restart)
        self.search = PulseSearch(scheme.problem)
        self.event, self.ended = watch and watch(first), False

    def advance(self, time: float) -> None:
        """Step to `time` or an event before it, or raise `StepFailure`. Times count from the start.

        An unknown that rises from nothing has no scale yet. It gets a guess, and the steps are
        taken again if it stays far below that.
        """
        rising = self.scales.rising.any() and self.last.level.time < time
        foreseen = self.scheme.foresee(self.last.level, time) if rising else 0.0
        self.scales, self.records = self.scales.guessing(foreseen), ()
        self.reliable, before = self.last, copy.copy(self)
        gap = min(self.tolerance.span / _SAMPLES, (time - self.last.level.time) / _SAMPLES_BETWEEN)
        while True:
            try:
                while self.last.level.time < time and not self.ended:
                    earlier = copy.copy(self) if self.event else self
                    self._step(time, gap)
                    if self.event and self.event.crossed(self.last.level):
                        self._return_to(self.event, earlier, gap)
            except TooLargeError as error:
                raise StepFailure(Status.MEMORY, str(error)) from None
            if (guesses := self.scales.better_guesses(self.tolerance)) is None:
                return
            vars(self).update(vars(before), scales=before.scales._replace(guesses=guesses))
            self.detector = StiffnessDetector(
                self.initial.time, self.last.level.time, self.detector.may_restart
            )

    def _return_to(self, event: Event, earlier: Integrator, gap: float) -> None:
        """Take the last step again, as far as the event in it."""

        def reach(time: float) -> tuple[TimeLevel, Integrator]:
            trial = copy.copy(earlier)
            trial.dt = max(trial.dt, time - trial.last.level.time)
            while trial.last.level.time < time:
                trial._step(time, gap)
            return trial.last.level, trial

        _, found = event.locate(earlier.last.level, self.last.level.time, reach)
        vars(self).update(vars(found), ended=True)

    def _local_tolerances(self, scales: Scales, dt: float) -> Array:
        return self.tolerance.local_tolerances(scales, dt, self.last.steps, self.scheme.finest)

    def _accuracies(self, scales: Scales, local_tolerances: Array) -> Array:
        """Return to what each unknown is truncated in a step."""
        return local_tolerances

    def _step(self, goal: float, gap: float) -> None:
        """Take one step towards `goal`, trying as often as it takes."""
        now, scales, rejections, failures = self.last.level.time, self.scales, 0, 0
        least, pulse = max(_ULPS * math.ulp(now), _SHORTEST), None
        self.history = self.history or (self._first_level(),)
        while True:
            self.dt = max(self.dt, least)
            time, pulse = pulse or self._next_time(goal), None
            dt, shortest = time - now, self.dt <= least
            # A step that cannot be shortened, as at a jump, gets the part of the longest.
            length = self.tolerance.span if shortest else dt
            local_tolerances = self._local_tolerances(scales, length)
            accuracies = self._accuracies(scales, local_tolerances)
            try:
                with np.errstate(all="ignore"):
                    trial = self.scheme.attempt(
                        self.history, time, self.order, local_tolerances, accuracies
                    )
                    reached = self.scales.after(trial.level.state, dt, time)
                    margins = self._local_tolerances(reached, length) / local_tolerances
                    errors = np.max(trial.errors / np.maximum(margins, 1.0), axis=1)
                    if not np.isfinite(errors).all():
                        raise NonFiniteError("the solution overflows")
            except (StepFailure, KernelError, np.linalg.LinAlgError) as error:
                failures += 1
                if shortest or failures > _FAILURES or getattr(error, "final", False):
                    raise self._failure(error) from None
                self.dt, self.order = _SHORTER**failures * dt, max(self.order - 1, 1)
                continue
            if errors[self.order - 1] > 1:
                if shortest and self.order == 1:
                    raise self._failure(None)
                rejections += 1
                orders = 1 if shortest else self.order
                self._choose(errors[:orders], dt, _SHORTER**rejections, 0.8)
                continue
            if np.any(_SHRUNK * self._local_tolerances(reached, length) < local_tolerances):
                scales = scales.least(reached)
                continue
            pulse, longest = self._find_pulse(trial.level, gap, local_tolerances)
            if self.event and not shortest:
                sizes = np.maximum(reached.reference, reached.guesses)
                longest = min(longest, longest_step(trial.level, self.last.level, sizes))
            if pulse is None and dt <= _OVERLONG * longest:
                break
            self.dt = min(self.dt, longest)
        self._accept(trial.level, reached, float(errors[self.order - 1]), shortest)
        try:
            self.detector.note(trial, self.order, goal, self.last.steps)
        except StepFailure:
            self.reliable = self.last
            raise
        if time < goal or dt > self.dt / 2:
            self._choose(errors, dt, _SHORTER, 1.0 if rejections or failures else math.inf)
        self.dt = min(self.dt, longest)

    def _find_pulse(self, level: TimeLevel, gap: float, local_tolerances: Array) -> PulseReport:
        precision = math.sqrt(self.tolerance.relative / self.tolerance.scaling)
        return self.search.find((level, *self.history), gap, local_tolerances, precision)

    def _first_level(self) -> TimeLevel:
        dt = self.tolerance.span / _SAMPLES
        return self.scheme.begin(self.last.level, self._local_tolerances(self.scales, dt) / dt)

    def _next_time(self, goal: float) -> float:
        """Return where the next step ends; the steps that are left to `goal` are made equal."""
        now = self.history[0].time
        count = np.ceil((goal - now) / self.dt - 0.05)
        time = (
            goal if count <= 1 else now + min(float((goal - now) / count) or math.inf, 2 * self.dt)
        )
        if abs((exact := self.scheme.problem.representable(time)) - time) < 0.1 * (time - now):
            time = min(exact, goal)
        return time

    def _choose(self, errors: Array, dt: float, least: float, most: float) -> None:
        """Take the order whose error allows the longest step, and limit the factor on `dt`.

        The limits take no part in the choice. They favour low orders, which would never be left.
        """
        errors = np.maximum(errors[: self.highest_order], 1e-30)
        factors = (_SAFETY / errors) ** (1 / np.arange(2, len(errors) + 2))
        best = int(factors.argmax())
        factor = min(float(factors[best]), self.scheme.growth[best], most)
        self.order, self.dt = best + 1, dt * max(factor, least)

    def _accept(self, level: TimeLevel, scales: Scales, error: float, shortest: bool) -> None:
        last, *older = self.history
        dt, elapsed = level.time - last.time, level.time
        self._require_ranks(level, scales)
        # A step that was cut short, to meet a time, says nothing about those to come.
        cut = older and dt < _CROWDED * min(last.time - older[0].time, self.dt)
        self.history = (level, *(older if cut else self.history))[: self.scheme.highest_order + 1]
        self.scales, self.last = scales, Step(level, last, self.last.steps + 1)
        ranks = tuple(map(max, zip(*[u.ranks for u in level.state])))
        local = error * float(self._local_tolerances(scales, dt).max())
        self.records += (SolveRecord(self.initial.steps + self.last.steps, local, ranks, 0),)
        self.mesh += (level.time,)
        self.show(self.last)
        # Near a blow-up, the state is only good while the error in its time is less than a step.
        if dt >= self.tolerance.relative * elapsed:
            self.reliable = self.last
        self.tiny = self.tiny + 1 if shortest or self.dt < _TINY * elapsed else 0
        if self.tiny > _TINY_STEPS:
            raise self._failure(None)

    def _require_ranks(self, level: TimeLevel, scales: Scales) -> None:
        """Raise if `max_rank` cannot hold the state; the steps themselves work at higher ranks."""
        caps = self.scheme.settings.anderson.caps
        for u, allowed in zip(level.state, self.tolerance.ratio * self.tolerance.requested(scales)):
            over = any(rank > cap for rank, cap in zip(u.ranks, caps))
            if over and dense.truncate(u.core, 0.0, caps)[2] > allowed:
                self.reliable = self.last
                raise StepFailure(Status.RANK, time=self.initial.time + level.time)

    def _failure(self, cause: Exception | None) -> Exception:
        """Return what to raise when no step will do."""
        faulty = isinstance(cause, KernelError) and not isinstance(cause, NonFiniteError)
        if cause is not None and faulty and not self.last.steps:
            return cause
        time = self.initial.time + self.last.level.time
        if isinstance(cause, StepFailure):
            return StepFailure(Status.OBSTACLE, f"{cause} (at time {time:g})")
        detail = f" ({cause})" if cause else ""
        if any(map(_turned_negative, self.initial.state, self.last.level.state)):
            detail += _NEGATIVE_TAIL
        return StepFailure(Status.STEP_SIZE, detail, time)


def _turned_negative(start: Tucker, u: Tucker) -> bool:
    """Say whether a field that began without a negative part is now mostly negative."""
    if u.dtype.kind == "c" or not 0 < u.norm() < math.inf:
        return False
    return start.min() >= -_TINY * start.max() and u.min() < -abs(u.max())
