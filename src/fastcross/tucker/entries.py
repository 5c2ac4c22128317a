"""Reading scattered entries and fibers of a tensor given as a core and its factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..runtime.compiling import compiled
from ..runtime.threads import chunks, thread_map

_SLICE_ENTRIES = 2**16  # of contracted cores held at a time, so that they stay in cache
_WORTH_THREADS = 2**25  # multiplications


@compiled
def _group(keys: Array, count: int) -> tuple[Array, Array]:
    """Counting sort: return the order of `keys`, and where each key's run starts."""
    starts = np.zeros(count + 2, np.int64)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    order = np.empty(len(keys), np.int64)
    for place in range(len(keys)):
        order[starts[keys[place] + 1]] = place
        starts[keys[place] + 1] += 1
    return order, starts[: count + 1]


@compiled
def _finish(
    slices: Array, starts: Array, order: Array, rows: Array, table: Array, ranks: Array, out: Array
) -> None:
    """Contract each slice of the core with the remaining modes' factor rows of its points."""
    rank, last = ranks[0], len(ranks) - 1
    batch = max(1, min(256, 2**15 * rank // slices.shape[1]))
    gathered = np.empty((batch, rank), slices.dtype)
    work = np.empty((batch, slices.shape[1] // rank), slices.dtype)
    for group in range(len(slices)):
        matrix = slices[group].reshape(rank, work.shape[1])
        for first in range(starts[group], starts[group + 1], batch):
            count = min(batch, starts[group + 1] - first)
            for p in range(count):
                row = table[rows[order[first + p], 0]]
                for a in range(rank):
                    gathered[p, a] = row[a]
            np.dot(gathered[:count], matrix, work[:count])
            for p in range(count):
                point, values, width = order[first + p], work[p], work.shape[1]
                for mode in range(last, 0, -1):
                    row, length = table[rows[point, mode]], ranks[mode]
                    width //= length
                    for b in range(width):
                        piece = values[b * length : (b + 1) * length]
                        total = piece[0] * 0
                        for a in range(length):
                            total += piece[a] * row[a]
                        values[b] = total
                out[point] = values[0]


def entries(core: Array, factors: Sequence[Array], points: Array) -> Array:
    """Return the entries at the (m, d) indices `points`.

    Points that share their first index share the contraction of that mode, so an entry costs
    O(r^(d-1)) when the points outnumber the rows, and O(r^d) in matrix products otherwise.
    """
    count = len(points)
    out = np.empty(count, np.result_type(core, *factors))
    tables = [
        f if len(f) <= count else f.T.take(points[:, k], axis=1).T for k, f in enumerate(factors)
    ]
    rows = np.empty((count, core.ndim - 1), np.int64)
    table = np.empty((sum(map(len, tables[1:])), max(core.shape[1:])), out.dtype)
    offset = 0
    for k in range(1, core.ndim):
        rows[:, k - 1] = points[:, k] if tables[k] is factors[k] else np.arange(count)
        rows[:, k - 1] += offset
        table[offset : offset + len(tables[k]), : core.shape[k]] = tables[k]
        offset += len(tables[k])
    keys = points[:, 0].copy() if tables[0] is factors[0] else np.arange(count)
    order, starts = _group(keys, len(tables[0]))
    matrix = core.reshape(len(core), -1).astype(out.dtype, copy=False)
    ranks = np.array(core.shape[1:])

    def work(part: slice) -> None:
        _finish(tables[0][part] @ matrix, starts[part.start :], order, rows, table, ranks, out)

    parts = chunks(len(tables[0]), max(32, _SLICE_ENTRIES // matrix.shape[1]))
    if (len(tables[0]) * len(core) + count) * matrix.shape[1] > _WORTH_THREADS:
        thread_map(work, parts)
    else:
        for part in parts:
            work(part)
    return out


def fiber_coefficients(core: Array, factors: Sequence[Array], mode: int, anchors: Array) -> Array:
    """Return C such that `C @ factors[mode].T` holds the fibers of `mode` through `anchors`."""
    first, *others = [k for k in range(core.ndim) if k != mode]
    work = factors[first][anchors[:, first]] @ core.transpose(first, *others, mode).reshape(
        core.shape[first], -1
    )
    for k in others:
        rows = factors[k][anchors[:, k]]
        work = rows[:, None, :] @ work.reshape(len(anchors), core.shape[k], -1)
    return work.reshape(len(anchors), core.shape[mode])
