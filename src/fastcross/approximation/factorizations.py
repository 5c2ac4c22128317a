"""Small factorizations of a basis on the block's rows.

They run several times a round on matrices of a few dozen rows, where the checks of `scipy.linalg`
would cost more than the arithmetic.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place
from ..tucker.bases import project_out
from ..tucker.dense import lapack

_ROOT_RIDGE = math.sqrt(1e-11)


def complement(basis: Array, columns: Array) -> Array:
    """Return orthonormal rows Z with `Z @ basis[:, columns].T = 0`, by Householder reflections."""
    rank, count = len(basis), len(columns)
    mirrors, scales, _, _ = lapack("geqrf", basis)(basis.take(columns, axis=1).T, overwrite_a=True)
    rest = np.zeros((count - rank, count), basis.dtype)
    rest.reshape(-1)[rank :: count + 1] = 1
    if len(rest):
        rest = lapack("ormqr", basis)("L", "N", mirrors, scales, rest.T, count, True)[0].T
    return rest.conj()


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
