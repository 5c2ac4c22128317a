"""The coarse pass, whose distance from the fine one estimates the global error of that.

Two passes that both truncate the same small part of the state agree, however much that part would
have grown. So this pass also bounds that growth. Where it could break the promise, the pass is
taken again with perturbations that it cannot truncate. If those grow, the passes drift apart.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...tucker.rounding import rounded_sum
from .initial import InitialState
from .instability import StabilityAnalysis
from .integrator import Integrator
from .pulses import PulseReport
from .scheme import Scheme, TimeLevel
from .tolerance import Scales, Tolerance

RATIO = 32.0  # of the tolerance, so that the error is about that many times the fine pass's
_STRIDE = 4  # steps of the fine pass that a step may span, so that it skips no pulse
_ANALYSIS_EVERY = 4  # steps, unless the pass is perturbed
#: While something grows, the state is perturbed so often in a run, by so many steps' truncation.
_PERTURBATIONS, _PERTURBATION = 4, 64


class CoarsePass(Integrator):
    """Follows the fine pass.

    Attributes
    ----------
    exponent : float
        The logarithm of the most by which an error can have grown, relative to the tolerance.
    """

    def __init__(
        self, scheme: Scheme, initial: InitialState, tolerance: Tolerance, perturbed: bool
    ) -> None:
        super().__init__(scheme, initial, tolerance._replace(ratio=RATIO))
        # Where close times dictate the steps of both passes, this one must still be the worse.
        self.highest_order -= 1
        self.perturbed, self.next_perturbation = perturbed, 0.0
        self.fine_mesh: Sequence[float] = ()
        self.analysis = StabilityAnalysis(scheme.problem.equation.unknowns[0].grid)
        self.exponent, self.exponents = 0.0, np.zeros(len(initial.state))
        self.analysed: tuple[float, float, Array] | None = None

    def follow(self, time: float, fine_mesh: Sequence[float]) -> None:
        """Step to `time`, given the times at which the steps of the fine pass ended."""
        self.fine_mesh = fine_mesh
        self.advance(time)
        self._analyse()

    def _step(self, goal: float, gap: float) -> None:
        if self.perturbed or self.last.steps % _ANALYSIS_EVERY == 0:
            self._analyse()
        super()._step(goal, gap)

    def _analyse(self) -> None:
        """Add the growth since the last analysis to the exponents; perturb if it is time to."""
        level, sizes = self.last.level, np.log(self.tolerance.requested(self.scales))
        if self.analysed is not None and self.analysed[0] == level.time:
            return
        rate, wave = self.analysis.fastest(self.scheme.problem.at(level.time), level.state)
        time, last_rate, last_sizes = self.analysed or (level.time, rate, sizes)
        gains = (level.time - time) * (rate + last_rate) / 2 - (sizes - last_sizes)
        self.analysed = level.time, rate, sizes
        self.exponents = np.maximum(self.exponents + gains, 0.0)
        self.exponent = max(self.exponent, float(self.exponents.max()))
        if gains.max() < 0 and not self.exponents.any():
            self.next_perturbation = level.time
        elif self.perturbed and self.next_perturbation <= level.time < self.tolerance.span:
            self.next_perturbation = level.time + self.tolerance.span / _PERTURBATIONS
            self._perturb(wave)

    def _perturb(self, wave: Array) -> None:
        """Add a random field to each unknown, in all the states that the next step reads."""
        rng, scales = self.scheme.problem.equation.rng, self.scales
        scales = scales._replace(guesses=0 * scales.guesses)
        sizes = self.tolerance.truncation(scales, self.last.steps) * (scales.peaks > 0)
        sizes *= _PERTURBATION * rng.choice([-1, 1], len(sizes)) * rng.uniform(0.5, 1, len(sizes))
        field = self.analysis.random_field(wave, rng)

        def perturbed(level: TimeLevel) -> TimeLevel:
            pairs = zip(level.state, sizes.tolist())
            state = [rounded_sum([u, field], [1.0, size]) if size else u for u, size in pairs]
            return level._replace(state=tuple(state))

        self.history = tuple(map(perturbed, self.history))
        level = self.history[0] if self.history else perturbed(self.last.level)
        self.last = self.last._replace(level=level)

    def _accuracies(self, scales: Scales, local_tolerances: Array) -> Array:
        return self._local_tolerances(scales, 0.0) if self.perturbed else local_tolerances

    def _find_pulse(self, level: TimeLevel, gap: float, local_tolerances: Array) -> PulseReport:
        return PulseReport()

    def _next_time(self, goal: float) -> float:
        place = bisect.bisect(self.fine_mesh, self.history[0].time) + _STRIDE - 1
        limit = self.fine_mesh[place] if place < len(self.fine_mesh) else math.inf
        return min(super()._next_time(goal), limit)
