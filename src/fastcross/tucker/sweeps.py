"""One pass over long vectors on all threads: a small matrix times them, and their Gram matrix.

Vectors are the rows of C-ordered arrays. Each tile of columns is copied to a buffer that stays in
cache, where BLAS runs about twice as fast as on rows that lie a power of two apart.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ..checks import Array
from ..runtime.compiling import in_place
from ..runtime.products import multiply
from ..runtime.threads import chunks, thread_map

_TILE = 256
_TASK = 2**14  # columns that a thread takes at a time


@in_place
def _sweep(
    vectors: Array,
    first: int,
    last: int,
    tile: Array,
    products: tuple[tuple[Array, Array, Array], ...],
    stores: tuple[tuple[Array, Array], ...],
    measured: Array,
    mirror: Array,
    grams: tuple[tuple[Array, Array, Array, Array], ...],
    leverage: Array,
) -> None:
    """Load each tile, and run on it the steps that `sweep` has laid out over views of buffers."""
    for start in range(first, last, _TILE):
        width = last - start if last - start < _TILE else _TILE
        for j in range(len(vectors)):
            for i in range(width):
                tile[j, i] = vectors[j, uintp(start + i)]
            for i in range(width, _TILE):
                tile[j, i] = 0
        for left, right, out in products:
            if left.size:
                multiply(left, right, out, len(out))
        for source, target in stores:
            for j in range(len(target)):
                for i in range(width):
                    target[j, uintp(start + i)] = source[j, i]
        for j in range(len(mirror)):
            for i in range(_TILE):
                mirror[j, i] = measured[j, i].conjugate()
        for left, right, out, total in grams:
            if len(out):
                multiply(left, right.T, out, len(out))
            for j in range(len(out)):
                for i in range(out.shape[1]):
                    total[j, i] += out[j, i]
        for j in range(len(measured) if len(leverage) else 0):
            for i in range(width):
                value = measured[j, i]
                leverage[uintp(start + i)] += value.real * value.real + value.imag * value.imag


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
    matrix = nothing if matrix is None else np.array(matrix, dtype, order="C")
    pair = (*targets, nothing, nothing)[:2]
    source = np.ascontiguousarray(vectors).view()
    source.flags.writeable = False  # one compiled version serves factors and work arrays
    scores = np.empty(0) if leverage is None else leverage
    # Splitting in two skips the zero corner of a triangular matrix, and the Gram matrix's mirror.
    half = measured // 16 * 8
    top = half if len(matrix) and not matrix[:half, half:].any() else 0
    corner = matrix[:top, :top].copy()

    def work(part: slice) -> Array:
        tile = np.empty((len(vectors), _TILE), dtype)
        product = np.zeros((len(matrix), _TILE), dtype) if len(matrix) else tile
        rows = product[:measured]
        mirror = np.empty_like(rows) if dtype.kind == "c" else nothing
        conjugate = mirror if len(mirror) else rows
        gram = np.zeros((measured, measured), dtype)
        upper, lower = np.empty((half, half), dtype), np.empty((measured - half, measured), dtype)
        products = (
            (corner, tile[:top], product[:top]),
            (matrix[top:], tile, product[top : len(matrix)]),
        )
        stores = (product, pair[0]), (product[len(pair[0]) :], pair[1])
        grams = (
            (rows[:half], conjugate[:half], upper, gram),
            (rows[half:], conjugate, lower, gram[half:]),
        )
        _sweep(source, part.start, part.stop, tile, products, stores, rows, mirror, grams, scores)
        return gram

    gram = np.tril(np.sum(thread_map(work, chunks(vectors.shape[1], _TASK)), axis=0))
    return gram + np.tril(gram, -1).conj().T
