"""Small factorizations of a basis on the block's rows.

They run several times a round on matrices of a few dozen rows, where a call to LAPACK from Python
costs more than the arithmetic.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime.compiling import compiled
from ..tucker.bases import dot

_RIDGE = 1e-11


@compiled
def gather(basis: Array, columns: Array) -> Array:
    """Return `basis[:, columns]`."""
    out = np.empty((len(basis), len(columns)), basis.dtype)
    for a in range(len(basis)):
        for j in range(len(columns)):
            out[a, j] = basis[a, columns[j]]
    return out


@compiled
def _subtract(weight: complex, vector: Array, target: Array) -> None:
    for i in range(len(vector)):
        target[i] -= weight * vector[i]


@compiled
def complement(basis: Array, columns: Array) -> Array:
    """Return orthonormal rows Z with `Z @ basis[:, columns].T = 0`, by Householder reflections."""
    mirrors, rank = gather(basis, columns), len(basis)
    for a in range(rank):
        mirror = mirrors[a, a:]
        length, head = np.sqrt(dot(mirror, mirror).real), abs(mirror[0])
        mirror[0] += length * mirror[0] / head if head > 0 else length
        scale = (length * (length + head) + 1e-300) ** -0.5
        for i in range(len(mirror)):
            mirror[i] *= scale
        for b in range(a + 1, rank):
            _subtract(dot(mirror, mirrors[b, a:]), mirror, mirrors[b, a:])
    out = np.zeros((len(columns) - rank, len(columns)), basis.dtype)
    for s in range(len(out)):
        out[s, rank + s] = 1
        for a in range(rank - 1, -1, -1):
            _subtract(dot(mirrors[a, a:], out[s, a:]), mirrors[a, a:], out[s, a:])
        for i in range(len(columns)):
            out[s, i] = np.conj(out[s, i])
    return out


@compiled
def whiten(basis: Array, columns: Array) -> Array:
    """Return the combinations of the vectors of `basis` that are orthonormal on `columns`.

    A small ridge makes the directions that those columns lack very long, not infinite.
    """
    rank, count = len(basis), len(columns)
    # Gram–Schmidt on [chosen, sqrt(ridge)·I]; the second part ends as the inverse Cholesky factor.
    work = np.zeros((rank, count + rank), basis.dtype)
    inverse = np.zeros((rank, rank), basis.dtype)
    for a in range(rank):
        for j in range(count):
            work[a, j] = basis[a, columns[j]]
        work[a, count + a] = np.sqrt(_RIDGE)
    for a in range(rank):
        vector = work[a, : count + a + 1]
        scale = dot(vector, vector).real ** -0.5
        for i in range(len(vector)):
            vector[i] *= scale
        for b in range(a + 1, rank):
            _subtract(dot(vector, work[b]), vector, work[b])
        for b in range(a + 1):
            inverse[a, b] = vector[count + b] / np.sqrt(_RIDGE)
    return np.dot(inverse, basis)
