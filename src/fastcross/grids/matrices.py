"""A stencil's readings as sparse matrices, for grids that are small enough to hold whole."""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse

from ..sampling.window import Reading
from .axis import ZERO, Axis
from .grid import Grid
from .operands import KEEP, Operation, parts_of, tabulate
from .staggering import Matrix


def reading_matrix(grid: Grid, reading: Reading) -> scipy.sparse.csr_array:
    """Return the matrix of a reading under zero data, for the nodes in C order.

    An offset is taken less the centre.
    """
    kron = functools.partial(scipy.sparse.kron, format="csr")
    terms = [
        sign * functools.reduce(kron, map(operation_matrix, grid.lines, operations))
        for sign, operations in parts_of(reading, grid.ndim, difference=True)
    ]
    return sum(terms[1:], terms[0])


def as_sparse(matrix: Matrix) -> scipy.sparse.csr_array:
    """Return one of the matrices of a `Staggering` as a sparse array."""
    dense = not scipy.sparse.issparse(matrix)
    return scipy.sparse.csr_array(matrix @ np.eye(matrix.shape[1]) if dense else matrix)


def operation_matrix(line: Axis, operation: Operation) -> scipy.sparse.csr_array:
    """Read the matrix off the axis's answers to combs, whose teeth no row sees two of."""
    n, (kind, j) = line.n, operation
    if operation == KEEP:
        return scipy.sparse.eye_array(n, format="csr")
    reach = abs(j) + 1 if kind != "derivative" else int(min(line.bandwidth, n))
    period, nodes = 2 * reach + 1, np.arange(n)
    # The last nodes get combs of their own, since the axis may wrap around.
    whole = n - n % period
    combs = np.where(nodes < whole, nodes % period, nodes - whole + min(period, whole))
    table, starts = tabulate(line, np.eye(combs.max() + 1)[combs], {operation}, ZERO)
    answers = table[starts[operation] :][:n]
    if n <= period:
        return scipy.sparse.csr_array(answers)
    rows = np.repeat(nodes, period)
    columns = (nodes[:, None] + np.arange(-reach, reach + 1)).ravel() % n
    matrix = scipy.sparse.csr_array((answers[rows, combs[columns]], (rows, columns)), (n, n))
    matrix.eliminate_zeros()
    return matrix
