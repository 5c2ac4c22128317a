"""LAPACK's factorizations of small matrices, less the overhead that would be most of a sweep."""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

from ..checks import Array
from ..tucker.dense import lapack

_BLOCK = 32  # of workspace for each column, so that LAPACK can take its blocked routes


@functools.lru_cache(maxsize=256)
def _upper(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns)))


def leading_basis(reflectors: Array, scales: Array, count: int) -> Array:
    """Return the first `count` columns of the Q that `geqrf` or `geqp3` left in packed form."""
    form = lapack("ungqr" if reflectors.dtype.kind == "c" else "orgqr", reflectors)
    return form(reflectors[:, :count], scales[:count], _BLOCK * count)[0]


def qr(matrix: Array) -> tuple[Array, Array]:
    """Return the reduced QR factorization."""
    count, columns = min(matrix.shape), matrix.shape[1]
    packed, scales, *_ = lapack("geqrf", matrix)(matrix, _BLOCK * columns)
    return leading_basis(packed, scales, count), packed[:count] * _upper(count, columns)


def pivoted_qr(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the packed factors, the scales of their reflectors, and the order of the columns."""
    packed, order, scales, *_ = lapack("geqp3", matrix)(matrix, _BLOCK * (matrix.shape[1] + 1))
    return packed, scales, order - np.int64(1)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the reduced singular value decomposition."""
    if len(matrix) < matrix.shape[1]:  # the transpose is in Fortran order, and tall
        left, values, right = svd(matrix.T)
        return right.T, values, left.T
    left, values, right, failed = lapack("gesdd", matrix)(matrix, full_matrices=False)
    if failed:  # divide and conquer can fail where the QR iteration does not
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def inverse(matrix: Array) -> Array:
    """Return the inverse of a matrix that is known to have one."""
    packed, order, _ = lapack("getrf", matrix)(matrix)
    return lapack("getri", matrix)(packed, order)[0]
