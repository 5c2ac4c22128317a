"""Rows of a stencil that only pin their value, as `1 − u` does inside an electrode.

Beside rows of size 1/h², a projection on smooth bases loses them. So they are scaled to the size
of the others first, which changes neither the solution nor Newton's steps.
"""

from __future__ import annotations

import math

import numpy as np

from ...approximation.adaptive import approximate
from ...checks import Array
from ...errors import KernelError
from ...sampling.source import Request
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker, constant
from ..crossing import Relay
from ..equation import Equation, State
from ..preconditioning import diagonals
from ..problem import Settings
from ..samples import sample_points
from ..slopes import Differences, Planes, Slopes

_ALIKE = math.log(4.0)  # rows this close in size are of one kind
_OPPOSITE = 1e4  # beyond the logarithm of any float
_KINDS = 4  # of pinned rows that are scaled, at most
_HINTS = 8  # of the sampled rows of a kind


def balanced(equation: Equation, state: State, settings: Settings) -> Equation:
    """Return the equation with the rows that are pinned at `state` scaled, if there are any."""
    if any(own.shift or any(own.diffusion) for own in equation.unknowns):
        return equation
    try:
        differences, request = Differences(equation, state), sample_points(equation, thorough=True)
        scales = [
            _scale(differences, row, slopes, request.points, settings)
            for row, slopes in enumerate(differences.at(request))
        ]
    except KernelError:
        return equation
    return (
        equation.replace(scales=tuple(scales)) if any(s is not None for s in scales) else equation
    )


def _ratios(slopes: Slopes, row: int, diagonal: complex) -> Array:
    """Return `diagonal` over the weight of each pinned row, and NaN for the other rows."""
    weights = slopes.weights[row].direct
    pinned = (weights[0] != 0) & ~weights[1:].any(axis=0)
    return np.where(pinned, diagonal / np.where(pinned, weights[0], 1.0), np.nan)


def _levels(ratios: Array) -> Array:
    """Return logarithms of the sizes, with those of negative ratios set far apart."""
    return np.log(np.abs(ratios)) + _OPPOSITE * (ratios.real < 0)


def _scale(
    differences: Differences, row: int, slopes: Slopes, points: Array, settings: Settings
) -> Tucker | None:
    """Return the factor for each of one equation's rows, or None if it needs none."""
    equation = differences.equation
    sizes = diagonals(equation, row, slopes.weights[row].direct)
    if not len(sizes := sizes[sizes != 0]):
        return None
    diagonal = sizes[np.argsort(np.abs(sizes))[len(sizes) // 2]].item()
    ratios = _ratios(slopes, row, diagonal)
    levels = _levels(ratios)
    order = np.argsort(levels)[: np.isfinite(levels).sum()]
    kinds = np.split(order, 1 + np.flatnonzero(np.diff(levels[order]) > _ALIKE))
    terms, weights = [constant(equation.grid.shape, 1.0)], [1.0]
    for kind in sorted(kinds, key=len)[-_KINDS:]:
        if not len(kind) or abs(levels[middle := kind[len(kind) // 2]]) < _ALIKE:
            continue
        bounds = levels[kind[0]] - _ALIKE / 2, levels[kind[-1]] + _ALIKE / 2
        source = _Indicator(differences, row, diagonal, bounds)
        source.hints = points[kind[:: 1 + len(kind) // _HINTS]]
        # The error must leave every factor far from zero.
        accuracy = 0.1 * min(abs(ratios[middle]), 1 / abs(ratios[middle]))
        found = approximate(source, settings.cross_options(equation, accuracy, True, None))
        if found.converged:
            terms.append(found.tensor)
            weights.append(ratios[middle] - 1)
    return rounded_sum(terms, weights) if len(terms) > 1 else None


class _Indicator(Relay):
    """1 on the pinned rows of one equation whose level lies within `bounds`, and else 0."""

    def __init__(
        self, differences: Differences, row: int, diagonal: complex, bounds: tuple[float, float]
    ) -> None:
        super().__init__(differences.equation.source(differences.state, row))
        self.differences, self.diagonal, self.bounds = differences, diagonal, bounds

    def combine(self, request: Request, planes: Planes) -> Array:
        kernel, (low, high) = self.kernel, self.bounds
        slopes = self.differences.of(kernel, request, planes, kernel.combine(request, planes))
        levels = _levels(_ratios(slopes, kernel.output, self.diagonal))
        return 1.0 * ((low <= levels) & (levels < high))
