"""The controller that takes BDF steps of one length, and of order 1 or 2."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ...acceleration.run import Run
from ...results import StepResult
from ...runtime.threads import serial_blas
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker
from ..equation import State
from .bdf import BackwardDifferences
from .events import Watch
from .initial import InitialState
from .polynomials import cardinals
from .scheme import History, TimeLevel

_PREDICTOR = 4  # time levels that the first guess is extrapolated from


class FixedController:
    """The state of a run. The tolerance applies to the equation of each step."""

    def __init__(
        self,
        scheme: BackwardDifferences,
        initial: InitialState,
        dt: float,
        order: int,
        watch: Watch | None,
    ) -> None:
        self.scheme, self.initial, self.dt, self.order = scheme, initial, dt, order
        self.history: History = (TimeLevel(0.0, initial.state),)
        self.event, self.ended = watch and watch(self.history[0]), False
        if initial.dt:
            self.history += (TimeLevel(-initial.dt, initial.previous),)

    @serial_blas
    def advance(self, step: int) -> StepResult:
        """Take the step that ends `step` steps after the start."""
        last, dt = self.history[0], self.dt
        level, run = self._reach(step * dt)
        if self.event and run.ending.converged and self.event.crossed(level):
            level, run = self.event.locate(last, level.time, self._reach)
            self.ended, dt = True, level.time - last.time
        self.history, elapsed = (level, *self.history)[:_PREDICTOR], level.time
        result, time = run.result(self.scheme.problem.equation.grid), self.initial.time + elapsed
        if not result.converged:
            result = dataclasses.replace(result, status=f"{result.status} (at time {time:g})")
        return self.initial.step(result, time, dt, last.state, step)

    def _reach(self, time: float) -> tuple[TimeLevel, Run]:
        run = self.scheme.solve(self.history[: self.order], time, self._predict(time))
        return TimeLevel(time, run.state), run

    def _predict(self, time: float) -> State | None:
        """Extrapolate the latest fields, if that does not take them far from the last ones."""
        if len(self.history) == 1:
            return None
        times, states, _ = zip(*self.history)
        weights = cardinals(times, time).tolist()
        return tuple(self._extrapolate(tensors, weights) for tensors in zip(*states))

    def _extrapolate(self, tensors: Sequence[Tucker], weights: list[float]) -> Tucker:
        u, single = tensors[0], len(self.initial.state) == 1
        expected = (self.scheme.warm.expected or 0.0) * single
        accuracy = max(0.05 * expected, 0.1 * self.scheme.settings.anderson.rtol * u.norm())
        guess = rounded_sum(tensors, weights, atol=accuracy)
        if not 0.7 * u.norm() < guess.norm() < 1.4 * u.norm():
            return u
        return guess if abs((guess / guess.norm()).inner(u / u.norm())) > 0.95 else u
