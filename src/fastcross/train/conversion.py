"""From a dense core to a train by the TT-SVD, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import limits
from ..checks import Array
from ..tucker import dense
from ..tucker.factored import Factored
from .indexing import dense_array
from .parts import Parts

#: The relative error of a conversion that is exact but for rounding.
EXACT = 1e-15


def decompose(array: Array, rtol: float) -> list[Array]:
    """Return the (r, n, r′) cores of a dense array, to a relative error of `rtol`."""
    scale, cores = dense.norm(array) or 1.0, []
    rest = array.reshape(1, -1) / scale
    for n in array.shape[:-1]:
        matrix = rest.reshape(len(rest) * n, -1)
        basis, values = dense.left_singular(matrix)
        tails = np.sqrt((values[::-1] ** 2).cumsum())
        basis = basis[:, : max(np.count_nonzero(tails > rtol / math.sqrt(array.ndim)), 1)]
        cores.append(basis.reshape(len(rest), n, -1))
        rest = basis.conj().T @ matrix
    return [*cores, scale * rest[:, :, None]]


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
