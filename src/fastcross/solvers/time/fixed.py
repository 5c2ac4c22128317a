"""The controller that takes BDF steps of one length, and of order 1 or 2."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ...results import StepResult
from ...runtime.threads import serial_blas
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker
from ..equation import State
from .bdf import BackwardDifferences
from .initial import InitialState
from .polynomials import cardinals
from .scheme import History, TimeLevel

_PREDICTOR = 4  # time levels that the first guess is extrapolated from


class FixedController:
    """The state of a run. The tolerance applies to the equation of each step."""

    def __init__(
        self, scheme: BackwardDifferences, initial: InitialState, dt: float, order: int
    ) -> None:
        self.scheme, self.initial, self.dt, self.order = scheme, initial, dt, order
        self.history: History = (TimeLevel(0.0, initial.state),)
        if initial.dt:
            self.history += (TimeLevel(-initial.dt, initial.previous),)

    @serial_blas
    def advance(self, step: int) -> StepResult:
        """Take the step that ends `step` steps after the start."""
        elapsed, previous = step * self.dt, self.history[0].state
        run = self.scheme.solve(self.history[: self.order], elapsed, self._predict(elapsed))
        self.history = (TimeLevel(elapsed, run.state), *self.history)[:_PREDICTOR]
        result, time = run.result(self.scheme.problem.equation.grid), self.initial.time + elapsed
        if not result.converged:
            result = dataclasses.replace(result, status=f"{result.status} (at time {time:g})")
        return self.initial.step(result, time, self.dt, previous, step)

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
