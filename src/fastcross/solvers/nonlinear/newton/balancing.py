"""Row equilibration, for rows that differ in scale or that only pin their value as `1 − u` does.

A projection on smooth bases loses the light rows beside the heavy ones. So each kind is scaled to
the size of the others first, which changes neither the solution nor Newton's steps.
"""

from __future__ import annotations

import math

import numpy as np

from ....approximation.adaptive import approximate
from ....checks import Array
from ....errors import KernelError
from ....sampling.source import Request
from ....tucker.rounding import rounded_sum
from ....tucker.tensor import Tucker, constant
from ...equation import Equation, State
from ...problem import Settings
from ..jacobian import Jacobian, Partials, Planes
from ..kernel_cross import DerivedSource
from ..preconditioner import diagonals
from ..root_problem import RootProblem
from ..samples import sample_points
from .coefficients import Coefficients

_ALIKE = math.log(2.0)  # rows this close in size are of one kind
_OPPOSITE = 1e4  # beyond the logarithm of any float
_WIDEST = 1e10  # a factor further from 1 would drown one of the two in rounding
_KINDS = 4  # of rows that are scaled, at most
_HINTS = 8  # of the sampled rows of a kind


def balanced(problem: RootProblem, state: State) -> Equation:
    """Return the equation with rows of one size at `state`, as far as a few factors do that."""
    equation, settings = problem.equation, problem.settings
    # An equation with a null space is met up to a constant, which a factor would not keep.
    if any(problem.nullspace) or any(a.diffusive or a.shift for a in equation.operators):
        return equation
    try:
        jacobian, request = Jacobian(equation, state), sample_points(equation, thorough=True)
        rows = jacobian.at(request)
        sizes = [_Sizes(jacobian, row, partials) for row, partials in enumerate(rows)]
        if any(row.kinds and not row.pinned for row in sizes):
            # Rows also differ in size where a conductivity jumps, and those are best left alone.
            coefficients = Coefficients(problem, jacobian, request, rows, {})
            for row, leak in zip(sizes, coefficients.leaks):
                row.kinds = row.kinds if leak or row.pinned else []
        scales = tuple(row.scale(request.points, settings) for row in sizes)
    except KernelError:
        return equation
    return equation.replace(scales=scales) if any(s is not None for s in scales) else equation


class _Sizes:
    """The sampled rows of one equation that are not of its typical size, kind by kind.

    If some are `pinned`, only those count.
    """

    def __init__(self, jacobian: Jacobian, row: int, partials: Partials) -> None:
        self.jacobian, self.row = jacobian, row
        weights = partials.weights[row].direct
        sizes = diagonals(jacobian.equation, row, weights)
        self.pinned = bool(np.any(~weights[1:].any(axis=0) & (weights[0] != 0)))
        sizes = sizes[sizes != 0]
        self.typical = sizes[np.argsort(np.abs(sizes))[len(sizes) // 2]] if len(sizes) else np.nan
        self.ratios, self.log_scales = self.compare(partials)
        order = np.argsort(self.log_scales)[: np.isfinite(self.log_scales).sum()]
        kinds = np.split(order, 1 + np.flatnonzero(np.diff(self.log_scales[order]) > _ALIKE))
        # Unless they are pinned, the kind of the typical row needs no factor, however wide it is.
        kinds = [kind for kind in kinds if len(kind) and not self._ordinary(self.log_scales[kind])]
        self.kinds = sorted(kinds, key=len)[-_KINDS:]

    def _ordinary(self, log_scales: Array) -> bool:
        return bool(abs(np.median(log_scales)) < _ALIKE if self.pinned else (log_scales == 0).any())

    def compare(self, partials: Partials) -> tuple[Array, Array]:
        """Return the typical size over each row's, or NaN, and a logarithm that parts the signs."""
        weights = partials.weights[self.row].direct
        if self.pinned:
            sizes = weights[0] * ~weights[1:].any(axis=0)
        else:
            sizes = diagonals(self.jacobian.equation, self.row, weights)
        ratios = np.where(sizes, self.typical / np.where(sizes, sizes, 1.0), np.nan)
        return ratios, np.log(np.abs(ratios)).round(6) + _OPPOSITE * (ratios.real < 0)

    def scale(self, points: Array, settings: Settings) -> Tucker | None:
        """Return the factor for each row, or None if none is needed or found."""
        equation = self.jacobian.equation
        terms, weights = [constant(equation.grid.shape, 1.0)], [1.0]
        for kind in self.kinds:
            source = _Indicator(self, *self.log_scales[kind[[0, -1]]])
            source.hints, ratio = points[kind[:: 1 + len(kind) // _HINTS]], self.ratios[kind]
            ratio = ratio[len(ratio) // 2]
            ratio *= np.clip(abs(ratio), 1 / _WIDEST, _WIDEST) / abs(ratio)
            # The error must leave every factor far from zero.
            accuracy = 0.1 * min(abs(ratio), 1 / abs(ratio))
            found = approximate(source, settings.cross_options(equation, accuracy, True, None))
            if found.converged:
                terms.append(found.tensor)
                weights.append(ratio - 1)
        return rounded_sum(terms, weights) if len(terms) > 1 else None


class _Indicator(DerivedSource):
    """1 on the rows whose level lies between two others or near them, and else 0."""

    def __init__(self, sizes: _Sizes, low: float, high: float) -> None:
        jacobian = sizes.jacobian
        super().__init__(jacobian.equation.source(jacobian.state, sizes.row))
        self.sizes, self.low, self.high = sizes, low - _ALIKE / 2, high + _ALIKE / 2

    def combine(self, request: Request, planes: Planes) -> Array:
        values = self.kernel.combine(request, planes)
        partials = self.sizes.jacobian.of(self.kernel, request, planes, values)
        _, log_scales = self.sizes.compare(partials)
        return 1.0 * ((self.low <= log_scales) & (log_scales < self.high))
