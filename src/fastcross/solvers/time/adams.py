"""Exponential Adams formulas (PECE): the diffusion is exact, and the rest a polynomial in time.

With N the source and the walls' loads, and A = shift − diffusion·Δ, each over the capacity,

    u(t + dt) = exp(−dt·A)·u(t) + ∫ exp(−(dt − s)·A)·N(t + s) ds.

A step of order k predicts u with the polynomial through the last k values of N, evaluates N there,
and corrects u with the polynomial through that value too. All this happens in one basis. Only N at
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
from ...operators.separable import SeparableOperator
from ...sampling.source import Source
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import Tucker
from ..equation import Equation, State
from ..problem import Settings, obstacle
from . import moments
from .failures import StepFailure
from .polynomials import extrapolations, monomials, vanishing
from .scheme import History, Scheme, TimeLevel, TrialStep
from .step_basis import StepBasis, TransformedTensor, transformed, wall_loads
from .time_dependence import TimeDependentEquation

# Shares of the accuracy. Each lies above the noise that those before it leave, or the ranks would
# fill with that noise.
_SOURCE, _BASIS, _STATE = 0.3, 0.7, 1.5
#: A correction of so many local tolerances leaves an error of about one, being of a higher order.
_CORRECTION = 20.0
_RECORRECTION = 6.0  # local tolerances by which a second correction may differ from the first
_NEW_WEIGHT = 0.4  # about the weight of the newest value of N in a step
_THOROUGH_EVERY = 16  # steps, a cross gets the full check; it keeps what the one before had found
_STIFF = 0.15  # of a correction: if a second one is larger, stability binds the step


class _PredictorCorrector:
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
        self,
        basis: StepBasis,
        stages: list[float],
        rates: list[list[TransformedTensor]],
        order: int,
    ) -> None:
        """`rates` holds the terms of N at the `stages`, which count steps from the present."""
        self.basis, self.order = basis, order
        self._walls: tuple[list[TransformedTensor], Array | float] = [], 0.0
        limits.require_memory("a step's cores", 2 * (len(rates) + 4) * basis.free.nbytes)
        values = np.array([basis.project(n).ravel() + self._loads(rest) for n, *rest in rates])
        z, decay = basis.entries()
        self.predicted = basis.free.ravel().astype(np.result_type(basis.free, values, z))
        self.gain = np.empty_like(z)
        newest = vanishing(stages)
        weights, last = basis.dt * monomials(stages[:order]), basis.dt * newest[order - 1]
        moments.integrate(z, decay, values, weights, last, self.predicted, self.gain)
        self.ahead = extrapolations(stages, 1.0) @ values
        # The gains of the orders differ by about their ratio without diffusion.
        areas = np.array(
            [polynomial @ (1 / np.arange(1, len(polynomial) + 1)) for polynomial in newest]
        )
        self.gains = areas / areas[order - 1]

    def _loads(self, terms: list[TransformedTensor]) -> Array | float:
        """Return the core of the walls' loads; those that stand still are projected once."""
        if list(map(id, terms)) != list(map(id, self._walls[0])):
            self._walls = terms, sum((self.basis.project(term).ravel() for term in terms), 0.0)
        return self._walls[1]

    def correct(self, source: Source, loads: list[TransformedTensor], accuracy: float) -> Tucker:
        """Return the corrected state, given the source at the predicted one."""
        rate = self.basis.fit(source).ravel() + self._loads(loads)
        self.correction = (rate - self.ahead[self.order - 1]) * self.gain
        if not np.isfinite(core := self.predicted + self.correction).all():
            raise NonFiniteError("the source gave NaN or infinity")
        return self.basis.tensor(core).round(atol=accuracy)

    def estimate_errors(
        self, terms: list[TransformedTensor], local_tolerance: float
    ) -> tuple[Array, float, float]:
        """Compare with N at the corrected state; all that is returned is in local tolerances.

        Returns each order's error, the correction, and what a second one would change.
        """
        rate = self.basis.project(terms[0]).ravel() + self._loads(terms[1:])
        sizes = np.array([dense.norm((rate - expected) * self.gain) for expected in self.ahead])
        again = dense.norm((rate - self.ahead[self.order - 1]) * self.gain - self.correction)
        # The basis was made before N was known, so it misses whatever is new in kind. That of a
        # higher order would span more values of N, and miss less.
        projection_error = _NEW_WEIGHT * math.hypot(*map(self.basis.projection_error, terms))
        errors = sizes * self.gains / _CORRECTION
        errors[: self.order] = np.maximum(errors[: self.order], projection_error - local_tolerance)
        errors[self.order - 1] = max(errors[self.order - 1], again / _RECORRECTION)
        return (
            errors / local_tolerance,
            dense.norm(self.correction) / local_tolerance,
            again / local_tolerance,
        )


class ExponentialAdams(Scheme):
    """A level's `rates` hold each unknown's terms of N: the source's, then the walls'."""

    route = "adams"
    highest_order = 7
    finest = 3e-14
    growth = (8.0, 3.0, 2.0, 2.0, 2.0, 1.6, 1.4)

    def __init__(self, problem: TimeDependentEquation, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.operators = [a for a in problem.operators if isinstance(a, SeparableOperator)]
        self.capacities = np.array([operator.capacity for operator in self.operators])
        self.sources: dict[int, Tucker] = {}
        self.ranks: dict[int, tuple[int, ...]] = {}
        self.loads: dict[int, list[TransformedTensor]] = {}
        self.attempts = 0

    def begin(self, level: TimeLevel, accuracies: Array) -> TimeLevel:
        equation = self.problem.at(level.time)
        sources = self._evaluate(equation, level.state, _SOURCE * accuracies, True)
        return level._replace(rates=self._rates(sources, self._loads(equation)))

    def attempt(
        self, history: History, time: float, order: int, local_tolerances: Array, accuracies: Array
    ) -> TrialStep:
        equation, history = self.problem.at(time), history[: order + 1]
        dt = time - history[0].time
        stages = [(level.time - history[0].time) / dt for level in history]
        steps = [self._predict(i, history, stages, order, dt, a) for i, a in enumerate(accuracies)]
        predicted = tuple(step.basis.tensor(step.predicted) for step in steps)
        loads = self._loads(equation)
        state = tuple(
            step.correct(equation.source(predicted, i), loads[i], _STATE * accuracies[i])
            for i, step in enumerate(steps)
        )
        # A source that reads the time can raise a small feature anywhere, at any moment.
        thorough = self.problem.reads_time or self.attempts % _THOROUGH_EVERY == 0
        self.attempts += 1
        sources = self._evaluate(equation, state, _SOURCE * accuracies / dt, thorough)
        rates = self._rates(sources, loads)
        errors, first, second = zip(
            *map(_PredictorCorrector.estimate_errors, steps, rates, local_tolerances)
        )
        stiff = math.hypot(*second) > _STIFF * math.hypot(*first)
        return TrialStep(TimeLevel(time, state, rates), np.array(errors).T, stiff)

    def _predict(
        self, i: int, history: History, stages: list[float], order: int, dt: float, accuracy: float
    ) -> _PredictorCorrector:
        operator, u, rates = self.operators[i], history[0].state[i], [n.rates[i] for n in history]
        terms = list({id(term): term for parts in rates[:order] for term in parts}.values())
        ranks, rng = self.ranks.get(i, u.ranks), self.problem.equation.rng
        basis = StepBasis(
            operator,
            dt / operator.capacity,
            transformed(operator, u),
            terms,
            _BASIS * accuracy,
            ranks,
            rng,
        )
        self.ranks[i] = basis.free.shape
        return _PredictorCorrector(basis, stages, rates, order)

    def _evaluate(
        self, equation: Equation, state: State, accuracies: Array, thorough: bool
    ) -> list[Tucker]:
        """Cross the source of each unknown, starting from the one before."""
        for i, accuracy in enumerate((accuracies * self.capacities).tolist()):
            options = self.settings.cross_options(equation, accuracy, thorough, self.sources.get(i))
            outcome = approximate(equation.source(state, i), options)
            if status := obstacle(outcome) or equation.failure:
                raise StepFailure(Status.OBSTACLE, status)
            # Noise is left to the estimate of the error, which sees it as a rough N.
            if not outcome.converged and outcome.stop is not Status.NOISE:
                status = f"{outcome.status} (in a cross of the source)"
                raise StepFailure(Status.OBSTACLE, status, final=False)
            self.sources[i] = outcome.tensor
        return list(self.sources.values())

    def _loads(self, equation: Equation) -> list[list[TransformedTensor]]:
        for i, (operator, unknown) in enumerate(zip(self.operators, equation.unknowns)):
            if self.problem.moving_walls[i] or i not in self.loads:
                terms, failure = wall_loads(operator, unknown.boundary, equation.rtol, equation.rng)
                if failure:
                    raise StepFailure(Status.OBSTACLE, failure)
                self.loads[i] = terms
        return list(self.loads.values())

    def _rates(
        self, sources: list[Tucker], loads: list[list[TransformedTensor]]
    ) -> list[list[TransformedTensor]]:
        return [
            [transformed(operator, n), *rest]
            for operator, n, rest in zip(self.operators, sources, loads)
        ]
