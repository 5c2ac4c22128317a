"""Implicit steps of one length, each a nonlinear problem started from the steps before."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ...progress import Monitor
from ...results import StepResult
from ...runtime.threads import serial_blas
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker
from ..equation import State
from ..nonlinear.richardson import WarmStart
from ..nonlinear.routing import find_root
from ..problem import Settings
from .origin import Origin
from .polynomials import cardinals
from .timeline import Timeline

_PREDICTOR = 4  # earlier steps that the first guess is extrapolated from


class FixedSteps:
    """The state of a run; `past` holds the latest fields, with their times since `origin`."""

    def __init__(
        self,
        timeline: Timeline,
        settings: Settings,
        origin: Origin,
        dt: float,
        method: str,
    ) -> None:
        self.timeline, self.settings = timeline, settings
        self.past: list[tuple[float, State]] = [(0.0, origin.state)]
        if origin.dt:
            self.past.insert(0, (-origin.dt, origin.previous))
        self.origin, self.dt = origin, dt
        self.second_order = method == "bdf2"
        self.warm = WarmStart()

    @serial_blas
    def advance(self, step: int) -> StepResult:
        """Take the step that ends `step` steps after the origin."""
        dt = self.dt
        time, (last, state) = self.origin.time + step * dt, self.past[-1]
        shift, forcings = 1 / dt, [u / dt for u in state]
        if self.second_order and len(self.past) > 1:
            before, older = self.past[-2]
            ratio = dt / (last - before)
            shift = (1 + 2 * ratio) / (1 + ratio) / dt
            weights = [(1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt]
            forcings = [rounded_sum(pair, weights) for pair in zip(state, older)]
        equation = self.timeline.at(step * dt, shift, forcings)
        run = find_root(
            equation, state, self.settings, Monitor(), self._predict(step * dt), self.warm
        )
        self.past = [*self.past[1 - _PREDICTOR :], (step * dt, run.state)]
        result = run.result(equation.grid)
        if not result.converged:
            result = dataclasses.replace(result, status=f"{result.status} (at time {time:g})")
        return self.origin.step(result, time, dt, state, step)

    def _predict(self, time: float) -> State | None:
        """Extrapolate the latest fields, if that does not take them far from the last ones."""
        if len(self.past) == 1:
            return None
        times, states = zip(*self.past)
        weights = cardinals(times, time).tolist()
        return tuple(self._extrapolate(tensors, weights) for tensors in zip(*states))

    def _extrapolate(self, tensors: Sequence[Tucker], weights: list[float]) -> Tucker:
        u, single = tensors[-1], len(self.past[-1][1]) == 1
        expected = self.warm.expected if single and self.warm.expected else 0.0
        accuracy = max(0.05 * expected, 0.1 * self.settings.anderson.rtol * u.norm())
        guess = rounded_sum(tensors, weights, atol=accuracy)
        if not 0.7 * u.norm() < guess.norm() < 1.4 * u.norm():
            return u
        return guess if abs((guess / guess.norm()).inner(u / u.norm())) > 0.95 else u
