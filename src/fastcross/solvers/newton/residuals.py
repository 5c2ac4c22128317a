"""An equation's residual in low rank, as finely as it is asked for."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...approximation.adaptive import approximate
from ...approximation.stopping import Stop
from ...checks import Array
from ...fields.stencils import NOISE_MARGIN, measure_noise
from ...sampling.weighted import Weights, unweighted, weighted
from ...tucker.tensor import Tucker, assemble
from ..equation import Equation, State
from ..problem import Settings, obstacle
from . import direct

_NOISY_ROUNDS = 12  # a cross at the margin of its noise that takes longer is chasing the noise
# Reading this many times the nodes of a direct solve costs less than a cross of high rank.
_WHOLE = 16
_SHORT = 512  # nodes on each axis, for that


class Residual:
    """The terms of each equation at one state.

    Attributes
    ----------
    terms : list of list of Tucker
        For each equation; their factors need not be orthonormal.
    errors : ndarray
        Of each equation's terms, under its weights.
    """

    def __init__(
        self, equation: Equation, settings: Settings, state: State, before: Residual | None
    ) -> None:
        self.equation, self.settings, self.state = equation, settings, state
        self.starts: dict[int, Tucker] = {} if before is None else before.starts
        self.terms: list[list[Tucker]] = [[] for _ in state]
        self.errors = np.full(len(state), math.inf)
        self.exhausted = [False] * len(state)
        self.rounds, self.noisy = 0, False
        self.obstacle: str | None = None

    def refine(self, row: int, accuracy: float | None, weights: Weights) -> bool:
        """Make one equation's terms good to `accuracy`, or rough; say whether they have changed."""
        if self.exhausted[row] or (self.terms[row] and self.errors[row] <= (accuracy or math.inf)):
            return False
        kernel = self._read(row) if self._small() else self._cross(row, accuracy, weights)
        self.terms[row] = [kernel, *self.equation.linear_terms(self.state, row)]
        return True

    def _small(self) -> bool:
        equation, shape = self.equation, self.equation.grid.shape
        most = direct.MOST_NODES * (_WHOLE if equation.quick and equation.is_stencil else 1)
        return math.prod(shape) <= most and max(shape) <= _SHORT

    def _read(self, row: int) -> Tucker:
        values: Array = direct.read_whole(self.equation, self.state, row)
        self.errors[row], self.exhausted[row] = 0.0, True
        return assemble(values, [np.eye(n) for n in values.shape])

    def _cross(self, row: int, accuracy: float | None, weights: Weights) -> Tucker:
        equation, state, noisy = self.equation, self.state, False
        if accuracy is not None and equation.is_stencil:
            floor = NOISE_MARGIN * measure_noise(equation.source(state, row))[1]
            if accuracy < floor and equation.extend(state):
                floor = NOISE_MARGIN * measure_noise(equation.source(state, row))[1]
            accuracy, noisy = max(accuracy, floor), accuracy < floor
        options = self.settings.cross_options(equation, accuracy, True, self.starts.get(row))
        if noisy:
            options = dataclasses.replace(options, max_iter=_NOISY_ROUNDS)
        outcome = approximate(weighted(equation.source(state, row), weights), options)
        self.starts[row], self.errors[row] = outcome.tensor, outcome.absolute_error
        self.rounds += len(outcome.history)
        noisy = (
            noisy or outcome.stop is Stop.NOISE or outcome.absolute_error > (accuracy or math.inf)
        )
        self.exhausted[row] = noisy or not outcome.converged
        self.noisy, self.obstacle = self.noisy or noisy, self.obstacle or obstacle(outcome)
        return unweighted(outcome.tensor, weights)
