"""Small factorizations of a basis on the block's rows.

They run several times a round on matrices of a few dozen rows, where a call to LAPACK from Python
costs more than the arithmetic.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place
from ..tucker.bases import project_out

_ROOT_RIDGE = math.sqrt(1e-11)


@in_place
def _reflect(mirrors: Array, out: Array) -> None:
    """Turn `mirrors` into Householder vectors, and the zeros in `out` into the rest of Q."""
    rank = len(mirrors)
    for a in range(rank):
        mirror, square = mirrors[a], 0.0
        for i in range(len(mirror)):
            mirror[i] = value = mirror[i] if i >= a else 0.0
            square += value.real * value.real + value.imag * value.imag
        length, head = math.sqrt(square), abs(mirror[a])
        mirror[a] += mirror[a] * (length / head) if head > 1e-150 else length
        # At a norm of √2, taking out the part along the mirror reflects in it.
        scale = 1 / math.sqrt(length * (length + head) + 1e-300)
        for i in range(len(mirror)):
            mirror[i] *= scale
        for b in range(a + 1, rank):
            project_out(mirror, mirrors[b])
    for s in range(len(out)):
        out[s, rank + s] = 1
        for a in range(rank):
            project_out(mirrors[rank - 1 - a], out[s])


def complement(basis: Array, columns: Array) -> Array:
    """Return orthonormal rows Z with `Z @ basis[:, columns].T = 0`, by Householder reflections."""
    out = np.zeros((len(columns) - len(basis), len(columns)), basis.dtype)
    _reflect(basis.take(columns, axis=1), out)
    return out.conj()


@in_place
def _invert(basis: Array, columns: Array, work: Array) -> None:
    """Run Gram–Schmidt on [chosen, √ridge·I], which leaves √ridge·L⁻¹ in the second part."""
    count = len(columns)
    for a in range(len(basis)):
        vector, square = work[a], _ROOT_RIDGE * _ROOT_RIDGE
        for j in range(count):
            vector[j] = value = basis[a, columns[j]]
            square += value.real * value.real + value.imag * value.imag
        vector[count + a] = _ROOT_RIDGE
        for b in range(a):
            square = project_out(work[b], vector)
        scale = 1 / math.sqrt(square)
        for i in range(len(vector)):
            vector[i] *= scale


def whiten(basis: Array, columns: Array) -> Array:
    """Return the combinations of the vectors of `basis` that are orthonormal on `columns`.

    A small ridge makes the directions that those columns lack very long, not infinite.
    """
    work = np.zeros((len(basis), len(columns) + len(basis)), basis.dtype)
    _invert(basis, columns, work)
    return (work[:, len(columns) :] * (1 / _ROOT_RIDGE)).dot(basis)
