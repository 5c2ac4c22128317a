"""Small factorizations of a basis on the block's rows.

They run several times a round on matrices of a few dozen rows, so LAPACK is called directly:
the checks of `scipy.linalg` would cost more than the arithmetic.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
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


def whiten(basis: Array, columns: Array) -> Array:
    """Return the combinations of the vectors of `basis` that are orthonormal on `columns`.

    A small ridge makes the directions that those columns lack very long, not infinite.
    """
    rank, count = len(basis), len(columns)
    work = np.zeros((rank, rank + count), basis.dtype)
    work.reshape(-1)[:: rank + count + 1] = _ROOT_RIDGE
    work[:, rank:] = basis.take(columns, axis=1)
    # With the ridge on top, the reflections leave zeros under the triangle.
    triangle = lapack("geqrf", basis)(work.T, overwrite_a=True)[0][:rank]
    return lapack("trtri", basis)(triangle)[0].T.dot(basis)
