"""One pass through time, which chooses each step's length and order by its local error."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError, NonFiniteError, TooLargeError
from ...records import SolveRecord
from ...tucker import dense
from ...tucker.tensor import Tucker
from .origin import Origin
from .pace import Pace
from .pulses import Finding, PulseSearch
from .scheme import Node, Obstacle, Past, Scheme
from .tolerance import Scales, Tolerance

_AIM = 0.5  # of the error that a step may have
_SHORTER = 0.2  # the factor on a step after an obstacle, and the least after a first rejection
_LOOKS, _LOOKS_BETWEEN = 1024, 16  # for pulses, in the whole run and between two of its times
_CROWDED = 0.05  # of the step before: a node this close to the next one only adds noise
_SHRUNK = 4.0  # a step that shrinks an unknown by more is taken again, at its new scale
#: Steps below this share of the time so far are next to nothing. Finding a jump in the source and
#: leaving it behind takes fewer of them in a row than the count.
_TINY, _TINY_STEPS = 1e-10, 100
_OBSTACLES = 12  # in one step
_ULPS, _SHORTEST = 8, 1e-150  # of the time, for the shortest step; and that at time zero
_OVERLONG = 1.5  # times the longest step that the dense output allows: a step to be taken again
_NEGATIVE_TAIL = (
    "; it has turned negative, perhaps since truncation leaves a small negative tail, which an "
    "unstable zero amplifies: lower rtol, or let the source damp negative values"
)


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
        The steps of the last `advance`.
    trail : tuple of float
        The times at which all the steps ended.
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
        first = Node(0.0, origin.state)
        self.past: Past = ()
        self.mark = self.good = Mark(first, first, 0)
        self.scales = Scales.of(origin.state)
        self.dt, self.order = tolerance.first_step(), 1
        self.highest_order = scheme.highest_order
        self.tiny = 0  # steps in a row
        self.records: tuple[SolveRecord, ...] = ()
        self.trail: tuple[float, ...] = ()
        self.pace = Pace(origin.time, 0.0, may_restart)
        self.search = PulseSearch(scheme.timeline)

    def advance(self, time: float) -> None:
        """Step to `time`, or raise `Obstacle`. Times count from the origin's.

        An unknown that rises from nothing has no scale yet. It gets a guess, and the steps are
        taken again if it stays far below that.
        """
        self.scales, self.records = self.scales.guessing(), ()
        self.good, before = self.mark, copy.copy(self)
        gap = min(self.tolerance.span / _LOOKS, (time - self.mark.node.time) / _LOOKS_BETWEEN)
        while True:
            try:
                while self.mark.node.time < time:
                    self._step(time, gap)
            except TooLargeError as error:
                raise Obstacle(f"not converged: the ranks outgrew the memory: {error}") from None
            if (guesses := self.scales.better_guesses(self.tolerance)) is None:
                return
            vars(self).update(vars(before), scales=before.scales._replace(guesses=guesses))
            self.pace = Pace(self.origin.time, self.mark.node.time, self.pace.may_restart)

    def _allowances(self, scales: Scales, dt: float) -> Array:
        return self.tolerance.allowances(scales, dt, self.mark.steps, self.scheme.finest)

    def _accuracies(self, scales: Scales, allowances: Array) -> Array:
        """Return to what each unknown is truncated in a step."""
        return allowances

    def _step(self, goal: float, gap: float) -> None:
        """Take one step towards `goal`, trying as often as it takes."""
        now, scales, rejections, obstacles = self.mark.node.time, self.scales, 0, 0
        least, pulse = max(_ULPS * math.ulp(now), _SHORTEST), None
        self.past = self.past or (self._first_node(),)
        while True:
            self.dt = max(self.dt, least)
            time, pulse = pulse or self._next_time(goal), None
            dt, shortest = time - now, self.dt <= least
            # A step that cannot be shortened, as at a jump, gets the part of the longest.
            length = self.tolerance.span if shortest else dt
            allowances = self._allowances(scales, length)
            accuracies = self._accuracies(scales, allowances)
            try:
                with np.errstate(all="ignore"):
                    trial = self.scheme.attempt(self.past, time, self.order, allowances, accuracies)
                    reached = self.scales.after(trial.node.state, dt, time)
                    margins = self._allowances(reached, length) / allowances
                    errors = np.max(trial.errors / np.maximum(margins, 1.0), axis=1)
                    if not np.isfinite(errors).all():
                        raise NonFiniteError("the solution overflows")
            except (Obstacle, KernelError, np.linalg.LinAlgError) as error:
                obstacles += 1
                if shortest or obstacles > _OBSTACLES or getattr(error, "final", False):
                    raise self._failure(error) from None
                self.dt, self.order = _SHORTER**obstacles * dt, max(self.order - 1, 1)
                continue
            if errors[self.order - 1] > 1:
                if shortest and self.order == 1:
                    raise self._failure(None)
                rejections += 1
                orders = 1 if shortest else self.order
                self._choose(errors[:orders], dt, _SHORTER**rejections, 0.8)
                continue
            reached = reached.limited(self.scheme.speeds(trial.node), time)
            if np.any(_SHRUNK * self._allowances(reached, length) < allowances):
                scales = scales.least(reached)
                continue
            pulse, longest = self._look(trial.node, gap, allowances)
            if pulse is None and dt <= _OVERLONG * longest:
                break
            self.dt = min(self.dt, longest)
        self._accept(trial.node, reached, float(errors[self.order - 1]), shortest)
        try:
            self.pace.note(trial, self.order, goal, self.mark.steps)
        except Obstacle:
            self.good = self.mark
            raise
        if time < goal or dt > self.dt / 2:
            self._choose(errors, dt, _SHORTER, 1.0 if rejections or obstacles else math.inf)
        self.dt = min(self.dt, longest)

    def _look(self, node: Node, gap: float, allowances: Array) -> Finding:
        precision = math.sqrt(self.tolerance.relative / self.tolerance.tightness)
        return self.search.look((node, *self.past), gap, allowances, precision)

    def _first_node(self) -> Node:
        dt = self.tolerance.span / _LOOKS
        return self.scheme.begin(self.mark.node, self._allowances(self.scales, dt) / dt)

    def _next_time(self, goal: float) -> float:
        """Return where the next step ends; the steps that are left to `goal` are made equal."""
        now = self.past[0].time
        count = np.ceil((goal - now) / self.dt - 0.05)
        time = (
            goal if count <= 1 else now + min(float((goal - now) / count) or math.inf, 2 * self.dt)
        )
        if abs((exact := self.scheme.timeline.representable(time)) - time) < 0.1 * (time - now):
            time = min(exact, goal)
        return time

    def _choose(self, errors: Array, dt: float, least: float, most: float) -> None:
        """Take the order whose error allows the longest step, and limit the factor on `dt`.

        The limits take no part in the choice. They favour low orders, which would never be left.
        """
        errors = np.maximum(errors[: self.highest_order], 1e-30)
        factors = (_AIM / errors) ** (1 / np.arange(2, len(errors) + 2))
        best = int(factors.argmax())
        factor = min(float(factors[best]), self.scheme.growth[best], most)
        self.order, self.dt = best + 1, dt * max(factor, least)

    def _accept(self, node: Node, scales: Scales, error: float, shortest: bool) -> None:
        last, *older = self.past
        dt, elapsed = node.time - last.time, node.time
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
        self.tiny = self.tiny + 1 if shortest or self.dt < _TINY * elapsed else 0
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
                    f"not converged: the ranks pass max_rank at time "
                    f"{self.origin.time + node.time:g}; raise max_rank or loosen the tolerance"
                )

    def _failure(self, cause: Exception | None) -> Exception:
        """Return what to raise when no step will do."""
        faulty = isinstance(cause, KernelError) and not isinstance(cause, NonFiniteError)
        if cause is not None and faulty and not self.mark.steps:
            return cause
        time = self.origin.time + self.mark.node.time
        if isinstance(cause, Obstacle):
            return Obstacle(f"{cause} (at time {time:g})")
        return Obstacle(
            f"not converged: the step shrank to nothing at time {time:.9g}; the solution blows up "
            f"there, or the source is singular{f' ({cause})' if cause else ''}"
            + _NEGATIVE_TAIL
            * any(map(_turned_negative, self.origin.state, self.mark.node.state))
        )


def _turned_negative(start: Tucker, u: Tucker) -> bool:
    """Say whether a field that began without a negative part is now mostly negative."""
    if u.dtype.kind == "c" or not 0 < u.norm() < math.inf:
        return False
    return start.min() >= -_TINY * start.max() and u.min() < -abs(u.max())
