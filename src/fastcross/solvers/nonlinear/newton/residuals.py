"""The right sides of Newton's linear systems: given tensors, or an equation's residual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ....checks import Array
from ....errors import NonFiniteError
from ....operators.separable import SeparableOperator
from ....sampling import signatures
from ....sampling.source import Block
from ....sampling.weighted import Weights, unweighted
from ....tucker import dense
from ....tucker.tensor import Tucker, assemble, scaled
from ...equation import Equation, State
from ...problem import Settings, obstacle
from ..kernel_cross import cross_above

_WHOLE = 2**21  # nodes, up to which reading a quick stencil costs less than a cross of high rank
_SHORT = 512  # nodes on each axis, for that


class RightSide:
    """One tensor for each equation, as a sum of terms whose factors need not be orthonormal.

    Attributes
    ----------
    terms : list of list of Tucker
    errors : ndarray
        Of each equation's terms, under its weights.
    rounds, obstacle, noisy
        As in `Correction`.
    """

    def __init__(self, terms: Sequence[Sequence[Tucker]]) -> None:
        self.terms, self.errors = list(map(list, terms)), np.zeros(len(terms))
        self.rounds, self.noisy = 0, False
        self.obstacle: str | None = None

    def refine(self, row: int, accuracy: float | None, smoother: SeparableOperator) -> bool:
        """Make one equation's terms good to `accuracy`, or rough; say whether they have changed."""
        return False

    @cached_property
    def full(self) -> Array:
        """The values at all nodes, with a leading axis for the equations."""
        return np.array([_summed(terms) for terms in self.terms])


class Residual(RightSide):
    """The negated equation at one state, crossed as finely as it is asked for.

    `starts` holds each equation's last cross, for the next residual to begin with.
    """

    def __init__(
        self, equation: Equation, settings: Settings, state: State, starts: dict[int, Tucker]
    ) -> None:
        super().__init__([()] * len(state))
        self.equation, self.settings, self.state, self.starts = equation, settings, state, starts
        self.errors[:], self.exhausted = math.inf, [False] * len(state)

    def refine(self, row: int, accuracy: float | None, smoother: SeparableOperator) -> bool:
        if self.exhausted[row] or (self.terms[row] and self.errors[row] <= (accuracy or math.inf)):
            return False
        if self._small():
            kernel = self._compressed(row)
        else:
            # With room to spare, a slightly finer accuracy needs no new cross.
            weights = smoother.weights(walls=self.equation.is_stencil)
            kernel = self._cross(row, accuracy and accuracy / 2, weights)
        terms = kernel, *self.equation.linear_terms(self.state, row)
        self.terms[row] = [scaled(term, -1.0) for term in terms]
        return True

    @cached_property
    def full(self) -> Array:
        rows, linear = range(len(self.state)), self.equation.linear_terms
        return -np.array([self._read(row) + _summed(linear(self.state, row)) for row in rows])

    def _small(self) -> bool:
        equation, shape = self.equation, self.equation.grid.shape
        most = _WHOLE if equation.quick and equation.is_stencil else _WHOLE // 16
        allowed = self.settings.method != "galerkin"
        return allowed and math.prod(shape) <= most and max(shape) <= _SHORT

    def _read(self, row: int) -> Array:
        """Return one equation's kernel at every node."""
        equation = self.equation
        values = equation.source(self.state, row).read(
            Block([*map(np.arange, equation.grid.shape)])
        )
        if not np.isfinite(values).all():
            index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
            name = signatures.name_of(equation.formula.kernel)
            raise NonFiniteError(f"{name} gave NaN or infinity at index {index}", index)
        return values

    def _compressed(self, row: int) -> Tucker:
        values = self._read(row)
        self.errors[row], self.exhausted[row] = 0.0, True
        if not any(u.core.any() for u in self.state):  # a source is apt to be of low rank
            core, factors, self.errors[row] = dense.truncate(
                values, 4 * dense.EPSILON * dense.norm(values), values.shape
            )
            return assemble(core, factors)
        return assemble(values, [np.eye(n) for n in values.shape])

    def _cross(self, row: int, accuracy: float | None, weights: Weights) -> Tucker:
        equation, state = self.equation, self.state
        floor = equation.noise_floor(state, row) if accuracy else 0.0
        options = self.settings.cross_options(equation, accuracy, True, self.starts.get(row))
        outcome, noisy = cross_above(floor, equation.source(state, row), weights, options)
        self.starts[row], self.errors[row] = outcome.tensor, outcome.absolute_error
        self.rounds += len(outcome.history)
        noisy = noisy or outcome.absolute_error > (accuracy or math.inf)
        self.exhausted[row] = noisy or not outcome.converged
        self.noisy, self.obstacle = self.noisy or noisy, self.obstacle or obstacle(outcome)
        return unweighted(outcome.tensor, weights)


def _summed(terms: Sequence[Tucker]) -> Array | float:
    return sum((dense.multiply(term.core, term.factors) for term in terms), 0.0)
