"""Small dense tensors, such as cores: unfoldings, mode products and the sequential HOSVD."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from ..checks import Array

EPSILON = float(np.finfo(float).eps)
_GRAM_FROM = 2**9  # entries


@functools.cache
def _routine(name: str, code: str) -> Any:
    return get_lapack_funcs(name, dtype=code)


def lapack(name: str, array: Array) -> Any:
    """Return the LAPACK routine of this name, less its prefix, for the type of `array`."""
    return _routine(name, array.dtype.char)


def column_squares(matrix: Array) -> Array:
    """Return the squared norm of each column of a matrix whose rows are contiguous."""
    if matrix.dtype.kind != "c":
        return np.einsum("ai,ai->i", matrix, matrix)
    squares = column_squares(matrix.view(float))
    return squares[::2] + squares[1::2]


def norm(array: Array) -> float:
    """Return the Frobenius norm, without overflow or underflow in the squares."""
    square = np.vdot(array, array).real
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    peak = float(np.abs(array).max(initial=0.0))
    if peak == 0 or not math.isfinite(peak):
        return peak
    scaled = np.abs(array) / peak
    return peak * math.sqrt(np.vdot(scaled, scaled))


def unfold(array: Array, mode: int) -> Array:
    """Return the matrix whose columns are the fibers of `mode`, in C order of the other modes."""
    size = array.shape[mode]
    stack = array.reshape(math.prod(array.shape[:mode]), size, -1)
    return stack.transpose(1, 0, 2).reshape(size, -1)


def multiply(array: Array, matrices: Sequence[Array]) -> Array:
    """Return `array ×_0 matrices[0] ×_1 matrices[1] ...`."""
    # Each product moves its mode to the back, so that none of them needs a transposed copy.
    for matrix in matrices:
        array = array.reshape(matrix.shape[1], -1).T @ matrix.T
    return array.reshape([len(matrix) for matrix in matrices])


def multiply_mode(array: Array, matrix: Array, mode: int) -> Array:
    """Return `array ×_mode matrix`."""
    before, size, after = array.shape[:mode], array.shape[mode], array.shape[mode + 1 :]
    if math.prod(after) == 1:
        product = array.reshape(-1, size) @ matrix.T
    else:
        product = matrix @ array.reshape(math.prod(before), size, -1)
    return product.reshape((*before, len(matrix), *after))


def unfolded_product(array: Array, matrix: Array, mode: int) -> Array:
    """Return `matrix @ unfold(array, mode)` in C order, without copying `array`."""
    size = array.shape[mode]
    if mode == 0:
        return matrix @ array.reshape(size, -1)
    if mode == array.ndim - 1:
        return matrix @ array.reshape(-1, size).T
    return np.ascontiguousarray(unfold(multiply_mode(array, matrix, mode), mode))


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values, the small ones too."""
    rows, columns = matrix.shape
    # The Gram matrix of a tall matrix is singular, and may be far larger than the matrix.
    wide = rows <= columns and matrix.size > _GRAM_FROM
    if wide and (factor := _graded_cholesky(matrix)) is not None:
        matrix = factor
    elif columns > 2 * rows and matrix.size > 512:
        matrix = np.triu(lapack("geqrt", matrix)(min(rows, 16), matrix.T)[0][:rows]).T
    try:
        left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where the QR iteration does not
        left, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values


def _graded_cholesky(matrix: Array) -> Array | None:
    """Return L with `L Lᴴ = A Aᴴ`, if A is well conditioned once its rows have equal lengths.

    A core in a basis made by pivoting usually is. The Gram matrix then keeps the relative
    accuracy of even the smallest singular values, at a third of the cost of a QR.
    """
    with np.errstate(all="ignore"):
        gram = matrix @ matrix.conj().T
    lengths = np.sqrt(gram.diagonal().real)
    if not 1e-140 < lengths.min() <= lengths.max() < 1e140:
        return None
    factor, failed = lapack("potrf", gram)(gram / lengths / lengths[:, None], lower=True)
    if failed or lapack("pocon", gram)(factor, 1.0, uplo="L")[0] < 1e-10:
        return None
    return lengths[:, None] * factor


def truncate(
    array: Array, tolerance: float, caps: Sequence[int]
) -> tuple[Array, list[Array], float]:
    """Return the sequential HOSVD's core, its orthonormal factors and its error.

    The error is at most `tolerance` unless a cap binds. Each mode takes an equal share of what
    the modes before it left of the squared tolerance.
    """
    scale = norm(array) or 1.0
    budget, lost = min(tolerance / scale, 1e100) ** 2, 0.0
    ndim, sizes = array.ndim, array.shape
    factors = []
    for mode, (size, cap) in enumerate(zip(sizes, caps)):
        matrix = array.reshape(size, -1)
        left, values = left_singular(matrix)
        tails = np.cumsum((values[::-1] / scale) ** 2)
        share = max(budget - lost, budget / ndim) / (ndim - mode) if mode else budget / ndim
        rank = min(max(len(tails) - int(tails.searchsorted(share, "right")), 1), cap)
        if rank < len(tails):
            lost += tails[len(tails) - rank - 1]
        factors.append(left[:, :rank])
        array = matrix.T @ factors[-1].conj()
    return array.reshape([f.shape[1] for f in factors]), factors, scale * math.sqrt(lost)
