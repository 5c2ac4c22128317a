"""Whether a stencil's offsets are to be read in extended precision, by its condition number."""

from __future__ import annotations

import math

import numpy as np

from ...fields.stencils import NOISE_MARGIN
from ...tucker import dense
from ..equation import Equation
from ..problem import Settings
from .jacobian import STEP, Jacobian
from .preconditioner import symbols


def needs_extended(
    equation: Equation, jacobian: Jacobian | None, settings: Settings, crossed: bool
) -> bool:
    """Say whether plain rounding would blur the Jacobian, or a residual that is to be `crossed`."""
    if not equation.is_stencil or equation.extended:
        return False
    if jacobian is None:
        return True
    sizes = np.array([u.norm() for u in jacobian.state])
    asked = np.divide(equation.floors, sizes, out=np.zeros(len(sizes)), where=sizes > 0).min()
    asked = max(asked, equation.rtol, settings.anderson.reduction, dense.EPSILON)
    # A cross gets about a sixth of the tolerance.
    allowed = min(STEP, asked if crossed else STEP) / (6 * NOISE_MARGIN)
    return any(_magnifies(jacobian, row, allowed / dense.EPSILON) for row in range(len(sizes)))


def _magnifies(jacobian: Jacobian, row: int, most: float) -> bool:
    """Say whether the weights of the offsets are over `most` times the least eigenvalue.

    That is estimated by the symbol at the longest wave, with the coefficients frozen at each point.
    """
    equation, weights = jacobian.equation, jacobian.sample[row].weights
    lines = equation.unknowns[row].grid.lines
    waves = np.diag([math.pi / line.length for line in lines])
    if any(walled := [not line.singular for line in lines]):
        waves = waves[walled].sum(axis=0, keepdims=True)
    diagonal = weights[row].direct
    answers = diagonal.T @ symbols(equation.grid, equation.readings(row)[: len(diagonal)], waves)
    least = np.abs(answers - equation.operators[row].symbol(waves)).min()
    sums = np.abs(diagonal[jacobian.plain_offsets(row)]).sum(axis=0)
    return bool(dense.norm(sums) / math.sqrt(len(sums)) > most * least)
