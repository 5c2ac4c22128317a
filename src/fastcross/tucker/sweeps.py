"""One pass over long vectors on all threads: a small matrix times them, and their Gram matrix.

Vectors are the rows of C-ordered arrays. Each tile of columns is copied to a buffer that stays in
cache, where BLAS runs about twice as fast as on rows that lie a power of two apart.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime.compiling import compiled
from ..runtime.threads import chunks, thread_map

_TILE = 256
_TASK = 2**14  # columns that a thread takes at a time


@compiled
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def add_squares(vectors: Array, first: int, total: Array) -> None:
    """Add to `total` the squared norms of the columns from `first` on."""
    for vector in vectors:
        piece = vector[first : first + len(total)]
        for i in range(len(total)):
            total[i] += piece[i].real ** 2 + piece[i].imag ** 2


@compiled
def _sweep(
    matrix: Array,
    vectors: Array,
    targets: tuple[Array, Array],
    first: int,
    last: int,
    gram: Array,
    leverage: Array,
) -> None:
    tile = np.empty((len(vectors), _TILE), matrix.dtype)
    product = np.empty((len(matrix), _TILE), matrix.dtype) if len(matrix) else tile
    mirror = product if np.isrealobj(matrix) else np.empty_like(product)
    # Splitting in two skips the zero corner of a triangular matrix, and the Gram matrix's mirror.
    count = len(gram)
    half = count // 16 * 8
    upper, lower = np.empty((half, half), gram.dtype), np.empty((count - half, count), gram.dtype)
    top = half if len(matrix) and not matrix[:half, half:].any() else 0
    corner = np.ascontiguousarray(matrix[:top, :top])
    for start in range(first, last, _TILE):
        width = min(_TILE, last - start)
        if width < _TILE:
            tile[:] = 0
        for j in range(len(vectors)):
            _copy(vectors[j, start : start + width], tile[j])
        if top:
            np.dot(corner, tile[:top], product[:top])
        if len(matrix):
            np.dot(matrix[top:], tile, product[top:])
        row = 0
        for target in targets:
            for j in range(len(target)):
                _copy(product[row, :width], target[j, start : start + width])
                row += 1
        if count:
            if not np.isrealobj(matrix):
                for j in range(count):
                    for i in range(_TILE):
                        mirror[j, i] = np.conj(product[j, i])
            if half:
                np.dot(product[:half], mirror[:half].T, upper)
            np.dot(product[half:count], mirror[:count].T, lower)
            for j in range(count):
                part = upper[j] if j < half else lower[j - half]
                for i in range(len(part)):
                    gram[j, i] += part[i]
        if len(leverage):
            add_squares(product[:count], 0, leverage[start : start + width])


def sweep(
    matrix: Array | None,
    vectors: Array,
    targets: tuple[Array, ...] = (),
    measured: int = 0,
    leverage: Array | None = None,
) -> Array:
    """Write the rows of `P = matrix @ vectors` into up to two `targets`, one after the other.

    A target may be `vectors` itself, and no matrix stands for the identity. Returns `Q @ Qᴴ` for
    the first `measured` rows Q of P, and adds Q's squared column norms to `leverage`.
    """
    dtype = vectors.dtype
    nothing = np.empty((0, 0), dtype)
    matrix = nothing if matrix is None else np.ascontiguousarray(matrix, dtype)
    pair = (*targets, nothing, nothing)[:2]
    source = np.ascontiguousarray(vectors).view()
    source.flags.writeable = False  # one compiled version serves factors and work arrays
    scores = np.empty(0) if leverage is None else leverage

    def work(part: slice) -> Array:
        gram = np.zeros((measured, measured), dtype)
        _sweep(matrix, source, pair, part.start, part.stop, gram, scores)
        return gram

    gram = np.tril(np.sum(thread_map(work, chunks(vectors.shape[1], _TASK)), axis=0))
    return gram + np.tril(gram, -1).conj().T
