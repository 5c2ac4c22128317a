"""Exponential Adams formulas: the diffusion is exact, and the rest a polynomial in time.

With N the source and the walls' loads, and A = −diffusion·Δ,

    u(t + dt) = exp(−dt·A)·u(t) + ∫ exp(−(dt − s)·A)·N(t + s) ds.

A step of order k predicts u with the polynomial through the last k values of N, evaluates N there,
and corrects u with the polynomial through that value too. All this happens in one frame. Only N at
the corrected u takes a cross, at any order, and no order is lost to stiff diffusion or to walls
that move.
"""

from __future__ import annotations

import math

import numpy as np

from ... import limits
from ...approximation.adaptive import approximate
from ...checks import Array
from ...errors import NonFiniteError
from ...sampling.source import Source
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import Tucker
from ..equation import Equation, State
from ..problem import Settings, obstacle
from . import moments
from .frames import Frame, Term, transformed, wall_loads
from .polynomials import extrapolations, monomials, vanishing
from .scheme import Node, Obstacle, Past, Scheme, Trial
from .timeline import Timeline

# Shares of the accuracy. Each lies above the noise that those before it leave, or the ranks would
# fill with that noise.
_SOURCE, _FRAME, _STATE = 0.3, 0.7, 1.5
#: A correction of this many allowances leaves an error of about one, being of a higher order.
_CORRECTION = 20.0
_RECORRECTION = 6.0  # allowances by which a second correction may differ from the first
_NEW_WEIGHT = 0.4  # about the weight of the newest value of N in a step
_THOROUGH_EVERY = 16  # steps, a cross gets the full check; it keeps what the one before had found
_STIFF = 0.15  # of a correction: if a second one is larger, stability binds the step


class _Step:
    """One unknown's step. Cores are flat.

    Attributes
    ----------
    predicted : ndarray
    ahead : ndarray
        For each order, the N that it expects at the end.
    gain : ndarray
        What a unit of N beyond the expected adds to the state.
    """

    def __init__(
        self, frame: Frame, stages: list[float], rates: list[list[Term]], order: int
    ) -> None:
        """`rates` holds the terms of N at the `stages`, which count steps from the present."""
        self.frame, self.order = frame, order
        self._walls: tuple[list[Term], Array | float] = [], 0.0
        limits.require_memory("a step's cores", 2 * (len(rates) + 4) * frame.free.nbytes)
        values = np.array([frame.project(n).ravel() + self._loads(rest) for n, *rest in rates])
        z, decay = frame.entries()
        self.predicted = frame.free.ravel().astype(np.result_type(frame.free, values, z))
        self.gain = np.empty_like(z)
        newest = vanishing(stages)
        weights, last = frame.dt * monomials(stages[:order]), frame.dt * newest[order - 1]
        moments.integrate(z, decay, values, weights, last, self.predicted, self.gain)
        self.ahead = extrapolations(stages, 1.0) @ values
        # The gains of the orders differ by about their ratio without diffusion.
        areas = np.array([own @ (1 / np.arange(1, len(own) + 1)) for own in newest])
        self.gains = areas / areas[order - 1]

    def _loads(self, terms: list[Term]) -> Array | float:
        """Return the core of the walls' loads; those that stand still are projected once."""
        if list(map(id, terms)) != list(map(id, self._walls[0])):
            self._walls = terms, sum((self.frame.project(own).ravel() for own in terms), 0.0)
        return self._walls[1]

    def correct(self, source: Source, loads: list[Term], accuracy: float) -> Tucker:
        """Return the corrected state, given the source at the predicted one."""
        rate = self.frame.fit(source).ravel() + self._loads(loads)
        self.correction = (rate - self.ahead[self.order - 1]) * self.gain
        if not np.isfinite(core := self.predicted + self.correction).all():
            raise NonFiniteError("the source gave NaN or infinity")
        return self.frame.tensor(core).round(atol=accuracy)

    def judge(self, terms: list[Term], allowance: float) -> tuple[Array, float, float]:
        """Compare with N at the corrected state; all that is returned is in allowances.

        Returns each order's error, the correction, and what a second one would change.
        """
        rate = self.frame.project(terms[0]).ravel() + self._loads(terms[1:])
        sizes = np.array([dense.norm((rate - own) * self.gain) for own in self.ahead])
        again = dense.norm((rate - self.ahead[self.order - 1]) * self.gain - self.correction)
        # The frame was made before N was known, so it misses whatever is new in kind. That of a
        # higher order would span more values of N, and miss less.
        leak = _NEW_WEIGHT * math.hypot(*map(self.frame.leak, terms))
        errors = sizes * self.gains / _CORRECTION
        errors[: self.order] = np.maximum(errors[: self.order], leak - allowance)
        errors[self.order - 1] = max(errors[self.order - 1], again / _RECORRECTION)
        return errors / allowance, dense.norm(self.correction) / allowance, again / allowance


class ExponentialAdams(Scheme):
    """A node's `rates` hold, for each unknown, the terms of N: the source's, then the walls'."""

    route = "adams"
    highest_order = 7
    finest = 3e-14
    growth = (8.0, 3.0, 2.0, 2.0, 2.0, 1.6, 1.4)

    def __init__(self, timeline: Timeline, settings: Settings) -> None:
        super().__init__(timeline, settings)
        self.operators = timeline.equation.operators
        self.sources: dict[int, Tucker] = {}
        self.ranks: dict[int, tuple[int, ...]] = {}
        self.loads: dict[int, list[Term]] = {}
        self.attempts = 0

    def begin(self, node: Node, accuracies: Array) -> Node:
        equation = self.timeline.at(node.time)
        sources = self._evaluate(equation, node.state, _SOURCE * accuracies, True)
        return node._replace(rates=self._rates(sources, self._loads(equation)))

    def attempt(
        self, past: Past, time: float, order: int, allowances: Array, accuracies: Array
    ) -> Trial:
        equation, past = self.timeline.at(time), past[: order + 1]
        dt = time - past[0].time
        stages = [(node.time - past[0].time) / dt for node in past]
        steps = [self._predict(i, past, stages, order, dt, a) for i, a in enumerate(accuracies)]
        predicted = tuple(step.frame.tensor(step.predicted) for step in steps)
        loads = self._loads(equation)
        state = tuple(
            step.correct(equation.source(predicted, i), loads[i], _STATE * accuracies[i])
            for i, step in enumerate(steps)
        )
        # A source that reads the time can raise a small feature anywhere, at any moment.
        thorough = self.timeline.driven or self.attempts % _THOROUGH_EVERY == 0
        self.attempts += 1
        sources = self._evaluate(equation, state, _SOURCE * accuracies / dt, thorough)
        rates = self._rates(sources, loads)
        errors, first, second = zip(*map(_Step.judge, steps, rates, allowances))
        stiff = math.hypot(*second) > _STIFF * math.hypot(*first)
        return Trial(Node(time, state, rates), np.array(errors).T, stiff)

    def _predict(
        self, i: int, past: Past, stages: list[float], order: int, dt: float, accuracy: float
    ) -> _Step:
        operator, u, rates = self.operators[i], past[0].state[i], [n.rates[i] for n in past]
        terms = list({id(term): term for own in rates[:order] for term in own}.values())
        ranks, rng = self.ranks.get(i, u.ranks), self.timeline.equation.rng
        frame = Frame(operator, dt, transformed(operator, u), terms, _FRAME * accuracy, ranks, rng)
        self.ranks[i] = frame.free.shape
        return _Step(frame, stages, rates, order)

    def speeds(self, node: Node) -> Array:
        return np.array([sum(dense.norm(t.tensor.core) for t in own) for own in node.rates])

    def _evaluate(
        self, equation: Equation, state: State, accuracies: Array, thorough: bool
    ) -> list[Tucker]:
        """Cross the source of each unknown, starting from the one before."""
        for i, accuracy in enumerate(accuracies.tolist()):
            options = self.settings.cross_options(equation, accuracy, thorough, self.sources.get(i))
            outcome = approximate(equation.source(state, i), options)
            if status := obstacle(outcome) or equation.failure:
                raise Obstacle(status, final=True)
            # Noise is left to the estimate of the error, which sees it as a rough N.
            if not outcome.converged and outcome.stop is not Status.NOISE:
                raise Obstacle(f"{outcome.status} (in a cross of the source)")
            self.sources[i] = outcome.tensor
        return list(self.sources.values())

    def _loads(self, equation: Equation) -> list[list[Term]]:
        for i, (operator, own) in enumerate(zip(self.operators, equation.unknowns)):
            if self.timeline.moving[i] or i not in self.loads:
                terms, failure = wall_loads(operator, own.boundary, equation.rtol, equation.rng)
                if failure:
                    raise Obstacle(failure, final=True)
                self.loads[i] = terms
        return list(self.loads.values())

    def _rates(self, sources: list[Tucker], loads: list[list[Term]]) -> list[list[Term]]:
        return [
            [transformed(own, n), *rest] for own, n, rest in zip(self.operators, sources, loads)
        ]
