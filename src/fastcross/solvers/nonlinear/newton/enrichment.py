"""The directions by which the bases of a Galerkin solve grow."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy.sparse.linalg

from ....checks import Array

_BAND = 4.0  # the ratio of eigenvalues that are treated alike
_PER_BAND = 4  # random combinations that stand for a band's entries, at least
_SKETCH = 32  # and in all bands together


def banded_sketch(levels: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return random combinations of entries whose `levels` are alike, and the level of each.

    The combinations come band by band, and a third array has each entry's share in each band.
    """
    if len(levels) <= 2 * _SKETCH:
        return np.eye(len(levels)), levels, np.eye(len(levels))
    _, labels = np.unique(np.floor(np.log(levels) / np.log(_BAND)), return_inverse=True)
    shares = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
    each = max(_PER_BAND, _SKETCH // shares.shape[1])
    sketch = (shares > 0)[:, :, None] * rng.standard_normal((len(levels), 1, each)) / each**0.5
    return sketch.reshape(len(levels), -1), np.repeat(np.exp(np.log(levels) @ shares), each), shares


def solve_lines(matrices: list[scipy.sparse.csc_array], vectors: Array) -> Array:
    """Solve with each matrix for its equal share of the rows of `vectors`."""
    solutions = [np.zeros_like(vectors[:1])]
    for matrix, own in zip(matrices, np.split(vectors, len(matrices))):
        with contextlib.suppress(RuntimeError):  # a singular one offers no direction
            factors = scipy.sparse.linalg.splu(
                matrix.astype(np.result_type(matrix.dtype, own)), "NATURAL"
            )
            solutions.append(factors.solve(own.T).T)
    return np.concatenate(solutions)
