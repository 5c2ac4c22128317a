"""One pass over long vectors on all threads: a small matrix times them, and their Gram matrix.

Vectors are the rows of C-ordered arrays. While one tile of columns is multiplied, the next is
copied to a buffer that stays in cache, so the arithmetic hides the wait for memory. Complex vectors
are taken as real ones of twice the length, and the buffers hold i times each after it.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime import registers
from ..runtime.compiling import INTERPRETED, in_place, subroutine
from ..runtime.registers import HEIGHT, LINE, WIDTH
from ..runtime.threads import chunks, thread_map

_TILE = 128  # real columns
_ROW = 8 * _TILE + LINE  # bytes of a buffer's row; rows a power of two apart evict each other
_TASK = 2**15  # real columns that a thread takes at a time


@subroutine
def _measure(product: int, count: int, parts: int, gram: int, gram_row: int) -> None:
    """Add to the lower blocks of `gram` the inner products of the first `count` of `product`."""
    step = parts * _ROW
    for a in range(0, count, HEIGHT):
        for b in range(0, parts * (a + HEIGHT), HEIGHT):
            left, right, out = product + a * step, product + b * _ROW, gram + a * gram_row + 8 * b
            registers.add_inner_products((left, step, right, _ROW, _TILE, out, gram_row))


@in_place
def _sweep(
    sources: Array,
    targets: Array,
    blocks: Array,
    buffers: tuple[int, int, int, int],
    parts: int,
    measured: int,
    gram: int,
    gram_row: int,
    leverage: int,
    first: int,
    last: int,
) -> None:
    """Sweep the real columns `first` to `last`. All data are given by their addresses."""
    tile, following, product, squares = buffers
    step = parts * _ROW
    for start in range(first - _TILE, last, _TILE):  # the first round only loads
        for block in range(len(blocks)):
            own, top = blocks[block], HEIGHT * block
            weights, skipped, depth = own[0], own[1], own[2]
            low, high, bottom = own[3], own[4], own[5]
            for left in range(0, 8 * _TILE, 8 * WIDTH):
                place, count = 8 * start + left, last - start - (left >> 3)
                for j in range(low, high):
                    source = sources[j] + place + 8 * _TILE
                    registers.load((source, following + j * step + left, count - _TILE, _TILE))
                if start >= first:
                    rows, out = tile + skipped * _ROW + left, product + top * step + left
                    registers.multiply_block((weights, depth, rows, _ROW, out, step))
                    for a in range(top, bottom):
                        strip = product + a * step + left
                        registers.store((strip, targets[a] + place, count, _TILE))
        for left in range(0, 8 * _TILE, 8 * WIDTH):
            if parts == 2:
                registers.turn((following + left, len(sources), _ROW))
                registers.turn((product + left, measured, _ROW))
            if leverage and start >= first:
                registers.sum_squares((product + left, measured, step, squares))
                count = last - start - (left >> 3)
                registers.store((squares, leverage + 8 * start + left, count, _TILE))
        if start >= first:
            _measure(product, measured, parts, gram, gram_row)
        tile, following = following, tile


def _whole_blocks(count: int) -> int:
    return -(-count // HEIGHT) * HEIGHT


def _row_addresses(*arrays: Array) -> Array:
    rows = [(array.ctypes.data, array.strides[0], len(array)) for array in arrays]
    return np.array([first + j * step for first, step, n in rows for j in range(n)], np.intp)


def _blocks(matrix: Array, stored: int) -> tuple[Array, Array]:
    """Return `matrix` as real blocks, and a table that `_sweep` goes by.

    For each block it has the address, the number and the count of the columns between its zeros;
    the range of the vectors to load meanwhile; and the end of the rows to store.
    """
    count, vectors = max(-(-len(matrix) // HEIGHT), 1), matrix.shape[1]
    padded = np.zeros((count * HEIGHT, vectors), matrix.dtype)
    padded[: len(matrix)] = matrix
    columns = padded.view(float)
    weights = columns.reshape(count, HEIGHT, columns.shape[1]).transpose(0, 2, 1).copy()
    address, table = weights.ctypes.data, []
    for block, used in enumerate(np.logical_or.reduce(weights, axis=2)):
        flags = used.tobytes()
        skipped, depth = len(flags) - len(flags.lstrip(b"\0")), len(flags.strip(b"\0"))
        own = address + 8 * HEIGHT * (block * len(flags) + skipped)
        loads = block * vectors // count, (block + 1) * vectors // count
        table.append((own, skipped, depth, *loads, min(HEIGHT * (block + 1), stored)))
    return weights, np.array(table, np.intp)


def _require_fit(matrix: Array, vectors: Array, targets: tuple[Array, ...], measured: int) -> None:
    """Refuse sizes and layouts with which the loop would go past an array's memory."""
    row = vectors.dtype, vectors.shape[1:]
    if (
        vectors.dtype not in (float, complex)
        or matrix.shape[1] != len(vectors)
        or max(sum(map(len, targets)), measured) > len(matrix)
        or any((own.dtype, own.shape[1:]) != row or not own[:1].flags.carray for own in targets)
    ):
        raise ValueError("the matrix, the vectors and the targets of a sweep do not fit each other")


def _plain_sweep(
    product: Array, targets: tuple[Array, ...], measured: int, leverage: Array | None
) -> Array:
    """Do the rest of `sweep` in NumPy."""
    for target, rows in zip(
        targets, np.split(product, np.cumsum([len(t) for t in targets], dtype=int))
    ):
        target[...] = rows
    if leverage is not None:
        leverage[...] = (np.abs(product[:measured]) ** 2).sum(axis=0)
    return product[:measured] @ product[:measured].conj().T


def sweep(
    matrix: Array | None,
    vectors: Array,
    targets: tuple[Array, ...] = (),
    measured: int = 0,
    leverage: Array | None = None,
) -> Array:
    """Write the rows of `P = matrix @ vectors` into the `targets`, one after the other.

    A target may be `vectors` itself, and no matrix stands for the identity. Returns `Q @ Qᴴ` for
    the first `measured` rows Q of P, and fills `leverage`, a contiguous array with a float for
    each column, with Q's squared column norms.
    """
    vectors = np.ascontiguousarray(vectors)
    dtype, parts = vectors.dtype, vectors.itemsize // 8
    matrix = np.asarray(np.eye(len(vectors)) if matrix is None else matrix, dtype)
    _require_fit(matrix, vectors, targets, measured)
    if INTERPRETED:
        return _plain_sweep(matrix @ vectors, targets, measured, leverage)
    sources, places = _row_addresses(vectors), _row_addresses(*targets)
    weights, blocks = _blocks(matrix, len(places))
    length, side = parts * vectors.shape[1], _whole_blocks(measured)
    squares = leverage if parts == 1 or leverage is None else np.empty(length)
    scores = 0 if squares is None else squares.ctypes.data
    tile, product = _ROW * parts * len(vectors), _ROW * parts * HEIGHT * len(weights)

    def work(part: slice) -> Array:
        room, gram = (
            np.zeros(2 * tile + product + _ROW + LINE, np.uint8),
            np.zeros((side, side), dtype),
        )
        first = -(-room.ctypes.data // LINE) * LINE
        buffers = first, first + tile, first + 2 * tile, first + 2 * tile + product
        outputs = measured, gram.ctypes.data, side * gram.itemsize, scores
        _sweep(sources, places, blocks, buffers, parts, *outputs, part.start, part.stop)
        return gram

    grams = thread_map(work, chunks(length, _TASK))
    if squares is not None and parts == 2:
        np.add(squares[::2], squares[1::2], out=leverage)
    if not measured:
        return np.empty((0, 0), dtype)
    gram = np.tril(np.sum(grams, axis=0)[:measured, :measured])
    return gram + np.tril(gram, -1).conj().T
