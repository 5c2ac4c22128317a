"""A coarser pass, whose distance from the first measures the error of that.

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
from .instability import StabilityAnalysis
from .origin import Origin
from .pulses import Finding
from .scheme import Node, Scheme
from .tolerance import Scales, Tolerance
from .track import Track

SLACK = 32.0  # of the tolerance, so that the error is about that many times the first pass's
_STRIDE = 4  # steps of the first pass that a step may span, so that it skips no pulse
_ANALYSIS_EVERY = 4  # steps, unless the pass is perturbed
#: While something grows, the state is perturbed so often in a run, by so many steps' truncation.
_PERTURBATIONS, _PERTURBATION = 4, 64


class SecondPass(Track):
    """Follows a first pass.

    Attributes
    ----------
    exponent : float
        The logarithm of the most by which an error can have grown, relative to the tolerance.
    """

    def __init__(
        self, scheme: Scheme, origin: Origin, tolerance: Tolerance, perturbed: bool
    ) -> None:
        super().__init__(scheme, origin, tolerance._replace(slack=SLACK))
        # Where close times dictate the steps of both passes, this one must still be the worse.
        self.highest_order -= 1
        self.perturbed, self.next_perturbation = perturbed, 0.0
        self.leader: Sequence[float] = ()
        self.analysis = StabilityAnalysis(scheme.timeline.equation.grid)
        self.exponent, self.exponents = 0.0, np.zeros(len(origin.state))
        self.analysed: tuple[float, float, Array] | None = None

    def follow(self, time: float, leader: Sequence[float]) -> None:
        """Step to `time`, given the times at which the steps of the first pass ended."""
        self.leader = leader
        self.advance(time)
        self._analyse()

    def _step(self, goal: float, gap: float) -> None:
        if self.perturbed or self.mark.steps % _ANALYSIS_EVERY == 0:
            self._analyse()
        super()._step(goal, gap)

    def _analyse(self) -> None:
        """Add the growth since the last analysis to the exponents; perturb if it is time to."""
        node, sizes = self.mark.node, np.log(self.tolerance.asked(self.scales))
        if self.analysed is not None and self.analysed[0] == node.time:
            return
        rate, wave = self.analysis.fastest(self.scheme.timeline.at(node.time), node.state)
        time, last_rate, last_sizes = self.analysed or (node.time, rate, sizes)
        gains = (node.time - time) * (rate + last_rate) / 2 - (sizes - last_sizes)
        self.analysed = node.time, rate, sizes
        self.exponents = np.maximum(self.exponents + gains, 0.0)
        self.exponent = max(self.exponent, float(self.exponents.max()))
        if gains.max() < 0 and not self.exponents.any():
            self.next_perturbation = node.time
        elif self.perturbed and self.next_perturbation <= node.time < self.tolerance.span:
            self.next_perturbation = node.time + self.tolerance.span / _PERTURBATIONS
            self._perturb(wave)

    def _perturb(self, wave: Array) -> None:
        """Add a random field to each unknown, in all the states that the next step reads."""
        rng, scales = self.scheme.timeline.equation.rng, self.scales
        scales = scales._replace(guesses=0 * scales.guesses)
        sizes = self.tolerance.truncation(scales, self.mark.steps) * (scales.peaks > 0)
        sizes *= _PERTURBATION * rng.choice([-1, 1], len(sizes)) * rng.uniform(0.5, 1, len(sizes))
        field = self.analysis.random_field(wave, rng)

        def perturbed(node: Node) -> Node:
            pairs = zip(node.state, sizes.tolist())
            state = [rounded_sum([u, field], [1.0, size]) if size else u for u, size in pairs]
            return node._replace(state=tuple(state))

        self.past = tuple(map(perturbed, self.past))
        node = self.past[0] if self.past else perturbed(self.mark.node)
        self.mark = self.mark._replace(node=node)

    def _accuracies(self, scales: Scales, allowances: Array) -> Array:
        return self._allowances(scales, 0.0) if self.perturbed else allowances

    def _look(self, node: Node, gap: float, allowances: Array) -> Finding:
        return Finding()

    def _next_time(self, goal: float) -> float:
        place = bisect.bisect(self.leader, self.past[0].time) + _STRIDE - 1
        limit = self.leader[place] if place < len(self.leader) else math.inf
        return min(super()._next_time(goal), limit)
