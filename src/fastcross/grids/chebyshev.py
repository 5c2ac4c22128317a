"""An axis between two walls with spectral derivatives."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..checks import Array
from ..runtime.threads import chunks
from .axis import ZERO, Axis, Data
from .boundaries import Ends
from .eigenbases import Eigenbasis, MatrixBasis
from .fourier import barycentric
from .staggering import Staggering, polynomial_matrix, reference_element

_BATCH = 2**11  # points interpolated at a time
_LOW_MODES = 16  # past these, the inverse is no more accurate than the derivative


class ChebyshevAxis(Axis):
    """The inner n of n + 2 Chebyshev extrema. The conditions fix the values on the outer two."""

    kind = "spectral"
    # The second derivative's rounding error grows like n⁴.
    limit = 512
    symmetric = False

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

    def _stagger(self) -> Staggering:
        """Return one mixed spectral element, whose polynomial is given at these nodes."""
        element, nodes = reference_element(self.n), (self.nodes - self.bounds[0]) / self.length
        to_gauss = polynomial_matrix(nodes, element.nodes)
        weighted = element.weights[:, None] * to_gauss
        lengths = np.tile(self.length * element.lengths / 2, (2, 1))
        lengths[:, [0, -1]] *= [[0, 2], [2, 0]]
        values = polynomial_matrix(nodes, element.points)
        return Staggering(
            -polynomial_matrix(element.points, element.nodes, 1).T @ weighted,
            polynomial_matrix(element.points, nodes, 1) / self.length,
            self.length * to_gauss.T @ weighted,
            lengths,
            (values, values),
            np.repeat(values[[0, -1], None], 3, axis=1),
            polynomial_matrix(element.points, nodes),
            np.empty(0, int),
        )

    def collocated_slopes(self) -> Array:
        units, places = np.eye(self.n + 2), (1 - np.cos(self._angles)) / 2
        slopes = polynomial_matrix(places, reference_element(self.n).points, 1) / self.length
        return slopes @ self._closed(units[:-2], (units[-2], units[-1]))

    def _decompose(self) -> Eigenbasis:
        """Take the high modes from the second derivative, and the low ones from its inverse."""
        values, vectors = scipy.linalg.eig(-self.derivative(np.eye(self.n), 2, ZERO))
        order = np.argsort(values.real)
        values, vectors = values.real[order], vectors.real[:, order]
        count = min(self.n, _LOW_MODES)
        values[:count], low, duals = self._low_modes(count)
        vectors -= low @ np.linalg.solve(duals.T @ low, duals.T @ vectors)
        vectors[:, :count] = low
        if self.singular:
            values[0], vectors[:, 0] = 0.0, 1.0
        elif None not in self.walls and values[0] * self.length**2 < 1:
            # What a nearly insulated axis loses through its walls gives all the digits.
            ends = self.interpolate(low[:, :1], np.array(self.bounds), homogeneous=True)[:, 0]
            loss = sum(wall.c * end for wall, end in zip(self.walls, ends) if wall is not None)
            values[0] = loss / (self.widths @ low[:, 0])
        duals = np.linalg.inv(vectors)
        # Unit data add p'' + A·p for any polynomial p that has them, with no cancellation.
        parabolas = np.linalg.pinv(self._series_conditions(3)) * self._condition_scales
        lifts, bends = (self._series_values(parabolas, order) for order in (0, 2))
        walls = duals @ bends + values[:, None] * (duals @ lifts)
        return MatrixBasis(values, vectors.T, duals, list(walls.T))

    @cached_property
    def _condition_scales(self) -> Array:
        """The factors that give the data at each end the size of the values."""
        return np.array([1 if w is None else 1 / (w.c + 2 / self.length) for w in self.walls])

    def _series_values(self, series: Array, order: int) -> Array:
        """Return a derivative at the nodes, of the Chebyshev series in the columns."""
        series = chebyshev.chebder(series, order, 2 / self.length)
        return np.cos(np.outer(np.pi - self._angles[1:-1], np.arange(len(series)))) @ series

    def _series_conditions(self, count: int) -> Array:
        """Return the scaled data of the first `count` Chebyshev polynomials, one row per end."""
        degrees = np.arange(count)
        rows = [
            sign**degrees * (1 if wall is None else wall.c + degrees**2 * (2 / self.length))
            for sign, wall in zip((-1.0, 1.0), self.walls)
        ]
        return self._condition_scales[:, None] * np.array(rows)

    def _low_modes(self, count: int) -> tuple[Array, Array, Array]:
        """Return the least eigenvalues, with their right and left eigenvectors as columns.

        They come from the inverse of `shift + A`. With the second derivative and a straight line
        as the unknowns, that is a well-conditioned problem of integration.
        """
        n, shift = self.n, (2 / self.length) ** 2
        series = np.hstack([chebyshev.chebint(np.eye(n), 2), np.eye(n + 2, 2)])
        values = self._series_values(series, 0)
        system = np.vstack([values, self._series_conditions(n + 2) @ series])
        system[:n, :n] -= self._series_values(np.eye(n), 0)
        inverse = values @ np.linalg.solve(system, np.eye(n + 2, n))
        ratios, left, right = scipy.linalg.eig(inverse, left=True)
        order = np.argsort(-ratios.real)[:count]
        return shift * (1 / ratios.real[order] - 1), right.real[:, order], left.real[:, order]


def _exact_on_constants(matrix: Array) -> Array:
    """Set the diagonal so that each row sums to zero, which is more accurate than its formula."""
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix
