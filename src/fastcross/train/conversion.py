"""From a dense core to a train by the TT-SVD, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import limits
from ..checks import Array
from ..tucker import dense
from ..tucker.factored import Factored
from .factorizations import qr
from .indexing import dense_array
from .parts import Parts

#: The relative error of a conversion that is exact but for rounding.
EXACT = 1e-15
_FIRST_SKETCH = 64  # columns
_NARROWER = 8  # than its matrix, which keeps failed sketches far cheaper than the SVD


def decompose(array: Array, rtol: float) -> list[Array]:
    """Return the (r, n, r′) cores of a dense array, to a relative error of `rtol`."""
    scale, cores = dense.norm(array) or 1.0, []
    rest = array.reshape(1, -1) / scale
    for n in array.shape[:-1]:
        matrix = rest.reshape(len(rest) * n, -1)
        basis = _column_basis(matrix, rtol / math.sqrt(array.ndim))
        cores.append(basis.reshape(len(rest), n, -1))
        rest = basis.conj().T @ matrix
    return [*cores, scale * rest[:, :, None]]


def _column_basis(matrix: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the columns, to this error in the Frobenius norm.

    A large matrix first goes through a randomized range finder, whose residual is formed in full.
    """
    width, rng = _FIRST_SKETCH, np.random.default_rng(0)
    while _NARROWER * width <= min(matrix.shape):
        basis = qr(matrix @ rng.standard_normal((matrix.shape[1], width)))[0]
        projected = basis.conj().T @ matrix
        if (lost := dense.norm(matrix - basis @ projected)) <= tolerance / 2:
            return basis @ _truncated_svd(projected, math.sqrt(tolerance**2 - lost**2))
        width *= 2
    return _truncated_svd(matrix, tolerance)


def _truncated_svd(matrix: Array, tolerance: float) -> Array:
    """Return the left singular vectors that this error requires, and at least one."""
    basis, values = dense.left_singular(matrix)
    tails = np.sqrt((values[::-1] ** 2).cumsum())
    return basis[:, : max(np.count_nonzero(tails > tolerance), 1)]


def from_tucker(tensor: Factored) -> Parts:
    """Return the train with the same factors."""
    tensor = tensor.orthonormalize()
    return Parts(tensor.factors, decompose(tensor.core, EXACT))


def to_tucker(train: Parts) -> tuple[Array, Sequence[Array]]:
    """Return the dense core and the factors."""
    widths = [factor.shape[1] for factor in train.factors]
    limits.require_tucker_modes("the train", len(widths))
    limits.require_entries("the Tucker core", widths, train.dtype.itemsize, limits.MAX_CORE_ENTRIES)
    return dense_array(Parts([np.eye(n) for n in widths], train.cores), widths), train.factors
