"""One pass through time, which chooses each step's length and order by its local error."""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError, NonFiniteError, TooLargeError
from ...records import SolveRecord
from ...tucker import dense
from .origin import Origin
from .pace import Pace
from .pulses import find_pulse
from .scheme import Node, Obstacle, Past, Scheme
from .tolerance import Scales, Tolerance

_AIM = 0.5  # of the error that a step may have
_SHORTER = 0.2  # the factor on a step after an obstacle, and the least after a first rejection
_LOOKS, _LOOKS_BETWEEN = 1024, 16  # for pulses, in the whole run and between two of its times
_STRIDE = 4  # steps of a leading track that a step may span, so that it skips no pulse
_CROWDED = 0.05  # of the step before: a node this close to the next one only adds noise
_SHRUNK = 4.0  # a step that shrinks an unknown by more is taken again, at its new scale
#: Steps below this share of the time so far are next to nothing. Finding a jump in the source and
#: leaving it behind takes fewer of them in a row than the count.
_TINY, _TINY_STEPS = 1e-10, 100
_OBSTACLES = 12  # in one step


class Mark(NamedTuple):
    """A state, and the step that led to it."""

    node: Node
    before: Node
    steps: int


class Track:
    """The steps so far. It changes only by assignment, so a shallow copy is a snapshot.

    Attributes
    ----------
    mark, good : Mark
        The latest state, and the latest that a failure leaves trustworthy.
    records : tuple of SolveRecord
        The steps of the last `advance`, which ended at the times in `trail`.
    pace : Pace
    """

    def __init__(
        self,
        scheme: Scheme,
        origin: Origin,
        tolerance: Tolerance,
        show: Callable[[Mark], None] = lambda mark: None,
        may_restart: bool = False,
    ) -> None:
        self.scheme, self.origin, self.tolerance, self.show = scheme, origin, tolerance, show
        first = Node(origin.time, origin.state)
        self.past: Past = ()
        self.mark = self.good = Mark(first, first, 0)
        self.scales = Scales.of(origin.state)
        self.dt, self.order = tolerance.first_step(), 1
        # Where close times dictate the steps of both, a coarse track must still be the worse.
        self.highest_order = scheme.highest_order - (tolerance.slack > 1)
        self.tiny = 0  # steps in a row
        self.records: tuple[SolveRecord, ...] = ()
        self.trail: tuple[float, ...] = ()
        self.pace = Pace(origin.time, may_restart)

    def advance(self, time: float, leader: Sequence[float] | None = None) -> None:
        """Step to `time`, or raise `Obstacle`. A `leader` is the trail of a track that went first.

        An unknown that rises from nothing has no scale yet. It gets a guess, and the steps are
        taken again if it stays far below that.
        """
        self.scales, self.records, self.trail = self.scales.guessing(), (), ()
        self.good, before = self.mark, copy.copy(self)
        gap = min(self.tolerance.span / _LOOKS, (time - self.mark.node.time) / _LOOKS_BETWEEN)
        while True:
            try:
                while self.mark.node.time < time:
                    self._step(time, gap, leader)
            except TooLargeError as error:
                raise Obstacle(f"not converged: the ranks outgrew the memory: {error}") from None
            if (guesses := self.scales.better_guesses(self.tolerance)) is None:
                return
            vars(self).update(vars(before), scales=before.scales._replace(guesses=guesses))
            self.pace = Pace(self.mark.node.time, self.pace.may_restart)

    def _allowances(self, scales: Scales, dt: float) -> Array:
        return self.tolerance.allowances(scales, dt, self.mark.steps, self.scheme.finest)

    def _step(self, goal: float, gap: float, leader: Sequence[float] | None) -> None:
        """Take one step towards `goal`, trying as often as it takes."""
        now, scales, rejections, obstacles = self.mark.node.time, self.scales, 0, 0
        least = 8 * math.ulp(max(abs(now), dense.EPSILON * self.tolerance.span))
        self.past = self.past or (self._first_node(),)
        while True:
            self.dt = max(self.dt, least)
            time = self._next_time(goal, gap, leader)
            dt, forced = time - now, self.dt <= least
            allowances = self._allowances(scales, dt)
            try:
                with np.errstate(all="ignore"):
                    trial = self.scheme.attempt(self.past, time, self.order, allowances)
                    reached = self.scales.after(trial.node.state, dt, time - self.origin.time)
                    margins = self._allowances(reached, dt) / allowances
                    errors = np.max(trial.errors / np.maximum(margins, 1.0), axis=1)
                    if not np.isfinite(errors).all():
                        raise NonFiniteError("the solution overflows")
                    if errors[self.order - 1] > 1 and not forced:
                        rejections += 1
                        self._choose(errors[: self.order], dt, _SHORTER**rejections, 0.8)
                        continue
            except (Obstacle, KernelError, np.linalg.LinAlgError) as error:
                obstacles += 1
                if forced or obstacles > _OBSTACLES or getattr(error, "final", False):
                    raise self._failure(error) from None
                self.dt, self.order = _SHORTER * dt, max(self.order - 1, 1)
                continue
            node = trial.node
            reached = reached.limited(self.scheme.speeds(node), time - self.origin.time)
            if np.any(_SHRUNK * self._allowances(reached, dt) < allowances):
                scales = scales.least(reached)
                continue
            self._accept(node, reached, float(errors[self.order - 1]), forced)
            try:
                self.pace.note(trial, self.order, goal, self.mark.steps)
            except Obstacle:
                self.good = self.mark
                raise
            if time < goal or dt > self.dt / 2:
                self._choose(errors, dt, _SHORTER, 1.0 if rejections or obstacles else math.inf)
            return

    def _first_node(self) -> Node:
        dt = self.tolerance.span / _LOOKS
        return self.scheme.begin(self.mark.node, self._allowances(self.scales, dt) / dt)

    def _next_time(self, goal: float, gap: float, leader: Sequence[float] | None) -> float:
        """Return where the next step ends; the steps that are left to `goal` are made equal."""
        now = self.past[0].time
        count = math.ceil((goal - now) / self.dt - 0.05)
        time = goal if count <= 1 else now + (goal - now) / count
        if leader is not None:
            return min(time, leader[min(bisect.bisect(leader, now) + _STRIDE, len(leader)) - 1])
        times = [time, *[node.time for node in self.past[: self.order]]]
        allowances = self._allowances(self.scales, time - now)
        pulse = find_pulse(self.scheme.timeline, self.past[0].state, times, gap, allowances)
        return time if pulse is None else pulse

    def _choose(self, errors: Array, dt: float, least: float, most: float) -> None:
        """Take the order that allows the longest next step, within these factors on `dt`."""
        errors = np.maximum(errors[: self.highest_order], 1e-30)
        factors = (_AIM / errors) ** (1 / np.arange(2, len(errors) + 2))
        factors = np.minimum(factors, self.scheme.growth[: len(errors)])
        best = len(factors) - 1 - int(factors[::-1].argmax())
        self.order, self.dt = best + 1, dt * min(max(float(factors[best]), least), most)

    def _accept(self, node: Node, scales: Scales, error: float, forced: bool) -> None:
        last, *older = self.past
        dt, elapsed = node.time - last.time, node.time - self.origin.time
        self._require_ranks(node, scales)
        # A step that was cut short, to meet a time, says nothing about those to come.
        cut = older and dt < _CROWDED * min(last.time - older[0].time, self.dt)
        self.past = (node, *(older if cut else self.past))[: self.scheme.highest_order + 1]
        self.scales, self.mark = scales, Mark(node, last, self.mark.steps + 1)
        ranks = tuple(map(max, zip(*[u.ranks for u in node.state])))
        local = error * float(self._allowances(scales, dt).max())
        self.records += (SolveRecord(self.origin.steps + self.mark.steps, local, ranks, 0),)
        self.trail += (node.time,)
        self.show(self.mark)
        # Near a blow-up, the state is only good while the error in its time is less than a step.
        if dt >= self.tolerance.relative * elapsed:
            self.good = self.mark
        self.tiny = self.tiny + 1 if forced or self.dt < _TINY * elapsed else 0
        if self.tiny > _TINY_STEPS:
            raise self._failure(None)

    def _require_ranks(self, node: Node, scales: Scales) -> None:
        """Raise if `max_rank` cannot hold the state; the steps themselves work at higher ranks."""
        caps = self.scheme.settings.anderson.caps
        for u, allowed in zip(node.state, self.tolerance.slack * self.tolerance.asked(scales)):
            over = any(rank > cap for rank, cap in zip(u.ranks, caps))
            if over and dense.truncate(u.core, 0.0, caps)[2] > allowed:
                self.good = self.mark
                raise Obstacle(
                    f"not converged: the ranks pass max_rank at time {node.time:g}; raise max_rank "
                    "or loosen the tolerance"
                )

    def _failure(self, cause: Exception | None) -> Exception:
        """Return what to raise when no step will do."""
        faulty = isinstance(cause, KernelError) and not isinstance(cause, NonFiniteError)
        if cause is not None and faulty and not self.mark.steps:
            return cause
        time = self.mark.node.time
        if isinstance(cause, Obstacle):
            return Obstacle(f"{cause} (at time {time:g})")
        return Obstacle(
            f"not converged: the step shrank to nothing at time {time:.9g}; the solution blows up "
            f"there, or the source is singular{f' ({cause})' if cause else ''}"
        )
