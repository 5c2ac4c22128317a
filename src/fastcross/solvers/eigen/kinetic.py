"""The operator −diffusion·Δ, acting on bases.

A basis is a *stack*: an (r, n) array whose orthonormal rows are values at the nodes times the
square roots of the cells' relative widths. The operator is symmetric in those coordinates, or on
Chebyshev nodes nearly so.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...grids.axis import ZERO, Axis
from ...grids.eigenbases import transform
from ...grids.grid import Grid
from ...tucker import bases

_WIDTH_RATIO = 2.2  # between bumps, whose sums then give a smooth well's energy to about 1%


class Kinetic:
    """The kinetic energy on a grid, with zero boundary data.

    Attributes
    ----------
    values : list of ndarray
        The eigenvalues of each axis, less the least, which is in `floors`.
    gaps : ndarray
        The second of those, for each axis.
    """

    def __init__(self, grid: Grid, diffusion: Sequence[float]) -> None:
        self.grid, self.lines, self.diffusion = grid, grid.lines, diffusion
        self.roots = [None if line.even else _roots(line) for line in self.lines]
        self.symmetric = all(map(_is_symmetric, self.lines))
        spectra = [c * line.eigenbasis.values for c, line in zip(diffusion, self.lines)]
        self.floors = np.array([own[0] for own in spectra])
        self.values = [own - own[0] for own in spectra]
        self.gaps = np.array([own[1] if len(own) > 1 else np.inf for own in self.values])
        self._waves: dict[Axis, Array] = {}
        if np.isinf(self.gaps).all():
            self.gaps[:] = self.at_node([0] * grid.ndim)

    def at_node(self, index: Sequence[int]) -> float:
        """Return the order of the energy that it takes to confine a state to one node."""
        return sum(c / line.widths[i] ** 2 for c, line, i in zip(self.diffusion, self.lines, index))

    def nodal(self, mode: int, stack: Array) -> Array:
        """Return the values at the nodes."""
        root = self.roots[mode]
        return stack if root is None else stack / root

    def weighted(self, mode: int, rows: Array) -> Array:
        """Undo `nodal`."""
        root = self.roots[mode]
        return rows if root is None else rows * root

    def apply(self, mode: int, rows: Array) -> Array:
        """Return one axis's operator times each row. It takes differences, so it is accurate."""
        second = self.lines[mode].derivative(self.nodal(mode, rows).T, 2, ZERO)
        return -self.diffusion[mode] * self.weighted(mode, second.T)

    def matrix(self, mode: int, stack: Array) -> Array:
        """Return one axis's operator in a basis."""
        matrix = bases.inner_products(stack, self.apply(mode, stack))
        return (matrix + matrix.T) / 2 if self.symmetric else matrix

    def waves(self, mode: int, count: int) -> Array:
        """Return the axis's `count` smoothest eigenvectors at length 1, or all that it has."""
        line = self.lines[mode]
        if len(self._waves.get(line, ())) < min(count, line.n):
            lowest = np.argsort(self.values[mode], kind="stable")[:count]
            spectra = np.zeros((len(lowest), line.n))
            spectra[np.arange(len(lowest)), lowest] = 1.0
            (rows,) = transform([spectra], [line.eigenbasis], inverse=True)
            self._waves[line] = unit_rows(self.weighted(mode, rows))
        return self._waves[line][:count]

    def duals(self, mode: int, rows: Array) -> Array:
        """Return the rows with each eigenvector replaced by the left one, where those differ."""
        if _is_symmetric(self.lines[mode]):
            return rows[:0]
        right = self.waves(mode, rows.shape[1])
        return np.linalg.solve(right.T @ right, rows.T).T

    def bumps(self, mode: int, node: int, most: int, odd: bool = False) -> Array:
        """Return up to `most` Gaussians at a node, or their slopes, from wide to narrow."""
        line = self.lines[mode]
        widest, narrowest = line.length / 5, min(0.4 * line.widths[node], line.length / 5)
        count = min(int(np.log(widest / narrowest) / np.log(_WIDTH_RATIO) + 1.5), most)
        offsets = slopes = line.nodes - line.nodes[node]
        if line.periodic:
            angles = offsets * (np.pi / line.length)
            offsets, slopes = np.sin(angles) * (line.length / np.pi), np.sin(2 * angles)
        exponents = (offsets / np.geomspace(widest, narrowest, count)[:, None]) ** 2 / 2
        # The lowest wave makes them meet the walls.
        rows = np.exp(-np.minimum(exponents, 100.0)) * self.waves(mode, 1)
        return unit_rows(rows * slopes if odd else rows)

    def slopes(self, mode: int, stack: Array) -> Array:
        """Return the derivatives of the rows, at length 1. They have one more zero, as a rule."""
        first = self.lines[mode].derivative(self.nodal(mode, stack).T, 1, ZERO)
        return unit_rows(self.weighted(mode, first.T))


def _is_symmetric(line: Axis) -> bool:
    return line.even or line.local


def _roots(line: Axis) -> Array:
    """Return the roots of the weights in which the axis's operator is most nearly symmetric."""
    widths = line.widths
    if not _is_symmetric(line):
        # In these the lowest eigenvector is also a left one. Between Dirichlet walls the others
        # then are too, to spectral accuracy, which they are not in the quadrature's weights.
        unit, basis = np.eye(line.n), line.eigenbasis
        left, right = transform([unit], [basis])[0], transform([unit[:1]], [basis], inverse=True)[0]
        widths = np.abs(left[:, 0] / right[0])
    return np.sqrt(widths / widths.mean() * (line.widths.mean() / line.spacing))


def unit_rows(rows: Array) -> Array:
    """Return the rows at length 1, or 0."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(lengths > 0, lengths, 1.0)[:, None]
