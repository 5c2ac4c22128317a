"""An axis's operator in the coordinates where it is symmetric, as eigenproblems need it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..checks import Array
from ..grids.axis import ZERO
from ..grids.eigenbases import transform
from ..grids.matrices import operation_matrix
from ..tucker import bases
from .axis_operator import AxisOperator
from .subspace import unit_rows

#: Nodes, up to which a solve along an axis may use a dense matrix.
DENSE_LINE = 512

_COLOURS = 5  # vectors whose images hold all entries of a tridiagonal matrix, also a cyclic one


class SymmetrizedOperator:
    """`M^½·A·M^−½`, for a real `AxisOperator` A and a diagonal mass M.

    It acts on *weighted* rows, which are nodal values times `root`, the diagonal of M^½. That is
    None for the identity. If the axis is not `symmetric`, this operator is only nearly so.
    """

    def __init__(self, operator: AxisOperator) -> None:
        self.operator, self.line = operator, operator.line
        mass = self.line.mass if self.line.symmetric else _nearest_mass(operator)
        self.root = None if mass is None else np.sqrt(mass)
        self._eigenvectors = np.empty((0, self.line.n))

    def nodal(self, rows: Array) -> Array:
        """Return the values at the nodes."""
        return rows if self.root is None else rows / self.root

    def weighted(self, rows: Array) -> Array:
        """Undo `nodal`."""
        return rows if self.root is None else rows * self.root

    def apply(self, rows: Array) -> Array:
        """Return the operator times each row."""
        return self.weighted(self.operator.apply(self.nodal(rows)))

    def project(self, basis: Array) -> Array:
        """Return the Galerkin matrix in a basis of orthonormal rows."""
        matrix = bases.inner_products(basis, self.apply(basis))
        return (matrix + matrix.T) / 2 if self.line.symmetric else matrix

    def eigenvectors(self, count: int) -> Array:
        """Return those of the `count` least eigenvalues at length 1, or all that there are."""
        if len(self._eigenvectors) < min(count, self.line.n):
            self._eigenvectors = unit_rows(self.weighted(self.operator.eigenvectors(count)))
        return self._eigenvectors[:count]

    def duals(self, rows: Array) -> Array:
        """Return the rows with each eigenvector replaced by the left one; none if those agree."""
        if self.line.symmetric:
            return rows[:0]
        right = self.eigenvectors(self.line.n)
        return np.linalg.solve(right.T @ right, rows.T).T

    def derivatives(self, rows: Array) -> Array:
        """Return the first derivatives of the rows, at length 1."""
        return unit_rows(self.weighted(self.line.derivative(self.nodal(rows).T, 1, ZERO).T))

    def solve(self, rows: Array, diagonal: Array) -> Array:
        """Apply `(operator + diagonal)⁻¹` to each row; on a long Fourier axis, only roughly."""
        line = self.line
        if line.bandwidth == 1 and line.n > _COLOURS:
            centre, links = self._bands
            bands = np.array([np.roll(links, 1), centre + diagonal, links])
            return _tridiagonal(bands, rows, line.periodic)
        if 1 < line.bandwidth < line.n / 4:
            matrix = (self._sparse + scipy.sparse.diags_array(diagonal)).tocsc()
            return self.weighted(
                scipy.sparse.linalg.splu(matrix, "NATURAL").solve(self.nodal(rows).T).T
            )
        if line.n <= DENSE_LINE or line.bandwidth < math.inf:
            return np.linalg.solve(self._matrix + np.diag(diagonal), rows.T).T
        # Linear finite elements give each wave between 1 and 12/π² times its eigenvalue.
        stiffness = self.operator.stiffness_at(0) * np.array([-1, 2, -1])
        bands = stiffness[:, None] + np.outer([1, 4, 1], diagonal / 6)
        loads = (np.roll(rows, 1, axis=1) + 4 * rows + np.roll(rows, -1, axis=1)) / 6
        return _tridiagonal(bands, loads, cyclic=True)

    @cached_property
    def _sparse(self) -> scipy.sparse.csr_array:
        return -self.operator.diffusion * operation_matrix(self.line, ("derivative", 2))

    @cached_property
    def _matrix(self) -> Array:
        return self.apply(np.eye(self.line.n)).T

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        """The diagonal and the subdiagonal, by graph colouring. The last entry is the corner."""
        nodes = np.arange(self.line.n)
        colours = np.r_[nodes[:-2] % 3, 3, 4]
        images = self.apply(1.0 * (colours == np.arange(_COLOURS)[:, None]))
        return images[colours, nodes], images[np.roll(colours, -1), nodes]


def _nearest_mass(operator: AxisOperator) -> Array:
    """Return the mass in which the first eigenvector is also a left one.

    Between Dirichlet walls the others then are too, to spectral accuracy, which they are not in
    the quadrature's weights.
    """
    line = operator.line
    (left,) = transform([np.eye(line.n)], [operator.eigenbasis])
    mass = np.abs(left[:, 0] / operator.eigenvectors(1)[0])
    return mass / mass.mean() * (line.widths.mean() / line.spacing)


def _tridiagonal(bands: Array, rows: Array, cyclic: bool) -> Array:
    """Solve for each row. The two unused entries of LAPACK's `bands` are the cyclic corners."""
    if not cyclic:
        return scipy.linalg.solve_banded((1, 1), bands, rows.T, check_finite=False).T
    # The corners are an update of rank 1, for the formula of Sherman and Morrison.
    left, right = np.zeros((2, rows.shape[1]))
    left[[0, -1]] = -bands[1, 0], bands[0, 0]
    right[[0, -1]] = 1.0, -bands[2, -1] / bands[1, 0]
    bands[1] -= left * right
    solved = scipy.linalg.solve_banded((1, 1), bands, np.vstack([rows, left]).T).T
    return solved[:-1] - np.outer(solved[:-1] @ right / (1 + solved[-1] @ right), solved[-1])
