"""An axis between two walls with spectral derivatives."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from ..checks import Array
from ..runtime.threads import chunks
from .axis import ZERO, Axis, Data
from .boundaries import Ends
from .eigenbases import Eigenbasis, MatrixBasis
from .fourier import barycentric

_BATCH = 2**11  # points interpolated at a time


class ChebyshevAxis(Axis):
    """The inner n of n + 2 Chebyshev extrema. The conditions fix the values on the outer two."""

    # The second derivative's rounding error grows like n⁴.
    limit = 512

    def __init__(self, n: int, bounds: tuple[float, float], ends: Ends) -> None:
        super().__init__(n, bounds, ends._replace(first_node=1.0))

    @cached_property
    def _angles(self) -> Array:
        return np.arange(self.n + 2) * (np.pi / (self.n + 1))

    @cached_property
    def _signs(self) -> Array:
        """The barycentric weights of all n + 2 points."""
        return (-1.0) ** np.arange(self.n + 2) * np.r_[0.5, np.ones(self.n), 0.5]

    @cached_property
    def _inner_signs(self) -> Array:
        """The barycentric weights of the nodes alone."""
        return (self._signs * np.sin(self._angles) ** 2)[1:-1]

    def _nodes(self) -> Array:
        centred = np.sin((np.arange(self.n) - (self.n - 1) / 2) * (np.pi / (self.n + 1)))
        return (self.bounds[0] + self.bounds[1]) / 2 + self.length / 2 * centred

    def _widths(self) -> Array:
        """Return the weights of Fejér's second rule."""
        angles, odd = self._angles[1:-1], np.arange(1, self.n + 1, 2)
        series = np.sin(np.outer(angles, odd)) @ (1 / odd)
        return 2 * self.length / (self.n + 1) * np.sin(angles) * series

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """The first and second derivative on all n + 2 points."""
        column, row = self._angles[:, None] / 2, self._angles / 2
        # The sum of two angles is taken from the nearer end, where its sine is accurate.
        total = np.minimum(column + row, (column + row)[::-1, ::-1])
        distances = self.length * np.sin(total) * np.sin(column - row)
        np.fill_diagonal(distances, np.inf)
        first = _exact_on_constants(self._signs / self._signs[:, None] / distances)
        return first, _exact_on_constants(2 * first * (first.diagonal()[:, None] - 1 / distances))

    @cached_property
    def _conditions(self) -> Array:
        """The (2, n + 2) matrix that takes the values on all points to the data."""
        rows = np.eye(self.n + 2)[[0, -1]]
        for side, wall in enumerate(self.walls):
            if wall is not None:
                rows[side] = (2 * side - 1) * self._matrices[0][-side] + wall.c * rows[side]
        return rows

    def _extrapolated(self, factor: Array) -> Array:
        """Return the polynomial through the nodes alone, on all n + 2 points."""
        low, high = self.interpolate(factor, np.array(self.bounds))
        return np.vstack([low, factor, high])

    def trace(self, factor: Array, side: int) -> Array:
        return self._conditions[side] @ self._extrapolated(factor)

    def _closed(self, factor: Array, data: Data) -> Array:
        """Return the values on all n + 2 points."""
        if all(datum is None for datum in data):
            return self._extrapolated(factor)
        given = [
            self.trace(factor, side) if datum is None else np.broadcast_to(datum, factor.shape[1])
            for side, datum in enumerate(data)
        ]
        rest = np.array(given) - self._conditions[:, 1:-1] @ factor
        low, high = np.linalg.solve(self._conditions[:, [0, -1]], rest)
        return np.vstack([low, factor, high])

    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        return np.asfortranarray(self._matrices[order - 1][1:-1] @ self._closed(factor, data))

    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        places, signs = self.nodes, self._inner_signs
        if homogeneous:
            places, signs = np.r_[self.bounds[0], places, self.bounds[1]], self._signs
            factor = self._closed(factor, ZERO)
        out = np.empty((len(points), factor.shape[1]), factor.dtype, order="F")
        for part in chunks(len(points), _BATCH):
            out[part] = barycentric(signs, (points[part, None] - places) / self.length) @ factor
        return out

    def _decompose(self) -> Eigenbasis:
        operator = -self.derivative(np.eye(self.n), 2, ZERO)
        walls = self.derivative(np.zeros((self.n, 2)), 2, np.eye(2))  # type: ignore[arg-type]
        values, vectors = scipy.linalg.eig(operator)
        order = np.argsort(values.real)
        values, vectors = values.real[order], vectors.real[:, order]
        if self.floating:
            values[0], vectors[:, 0] = 0.0, 1.0
        return MatrixBasis(values, vectors.T, np.linalg.inv(vectors), list(walls.T))


def _exact_on_constants(matrix: Array) -> Array:
    """Set the diagonal so that each row sums to zero, which is more accurate than its formula."""
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix
