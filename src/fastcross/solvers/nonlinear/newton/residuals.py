"""An equation's residual in low rank, as finely as it is asked for."""

from __future__ import annotations

import math

import numpy as np

from ....checks import Array
from ....sampling.weighted import Weights, unweighted
from ....tucker import dense
from ....tucker.tensor import Tucker, assemble
from ...equation import Equation, State
from ...linear.spectral import Spectrum
from ...problem import Settings, obstacle
from ..kernel_cross import cross_above
from . import direct

_SPARE = 0.5  # of the accuracy asked for, so that a slightly finer one needs no new cross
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

    def refine(self, row: int, accuracy: float | None, smoother: Spectrum) -> bool:
        """Make one equation's terms good to `accuracy`, or rough; say whether they have changed."""
        if self.exhausted[row] or (self.terms[row] and self.errors[row] <= (accuracy or math.inf)):
            return False
        if self._small():
            kernel = self._read(row)
        else:
            weights = smoother.weights(walls=self.equation.is_stencil)
            kernel = self._cross(row, accuracy and _SPARE * accuracy, weights)
        self.terms[row] = [kernel, *self.equation.linear_terms(self.state, row)]
        return True

    def _small(self) -> bool:
        equation, shape = self.equation, self.equation.grid.shape
        most = direct.MOST_NODES * (_WHOLE if equation.quick and equation.is_stencil else 1)
        return math.prod(shape) <= most and max(shape) <= _SHORT

    def _read(self, row: int) -> Tucker:
        values: Array = direct.read_whole(self.equation, self.state, row)
        self.errors[row], self.exhausted[row] = 0.0, True
        if not any(u.core.any() for u in self.state):  # a source is apt to be of low rank
            core, factors, self.errors[row] = dense.truncate(
                values, 4 * dense.EPSILON * dense.norm(values), values.shape
            )
            return assemble(core, factors)
        return assemble(values, [np.eye(n) for n in values.shape])

    def _cross(self, row: int, accuracy: float | None, weights: Weights) -> Tucker:
        equation, state = self.equation, self.state
        floor = equation.noise_floor(state, row, accuracy)
        options = self.settings.cross_options(equation, accuracy, True, self.starts.get(row))
        outcome, noisy = cross_above(floor, equation.source(state, row), weights, options)
        self.starts[row], self.errors[row] = outcome.tensor, outcome.absolute_error
        self.rounds += len(outcome.history)
        noisy = noisy or outcome.absolute_error > (accuracy or math.inf)
        self.exhausted[row] = noisy or not outcome.converged
        self.noisy, self.obstacle = self.noisy or noisy, self.obstacle or obstacle(outcome)
        return unweighted(outcome.tensor, weights)
