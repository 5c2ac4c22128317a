"""Reading scattered entries and fibers of a tensor given as a core and its factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numba import uintp

from ..checks import Array
from ..runtime.compiling import in_place
from ..runtime.products import multiply
from ..runtime.threads import chunks, thread_map

_SLICE_ENTRIES = 2**16  # of contracted cores held at a time, so that they stay in cache
_WORTH_THREADS = 2**25  # multiplications
_WORTH_GATHERING = 2**17  # entries of long factors, each a miss of the cache


@in_place
def _group(keys: Array, order: Array, starts: Array) -> None:
    """Counting sort: write the order of `keys`, and where each run starts. `starts` comes as 0."""
    for place in range(len(keys)):
        starts[keys[place] + 2] += 1
    total = 0
    for key in range(len(starts)):
        starts[key] = total = total + starts[key]
    for place in range(len(keys)):
        key = keys[place] + 1
        order[starts[key]] = place
        starts[key] += 1


@in_place
def _finish(
    slices: Array,
    starts: Array,
    order: Array,
    rows: Array,
    table: Array,
    ranks: Array,
    gathered: Array,
    work: Array,
    out: Array,
) -> None:
    """Contract each slice of the core with the remaining modes' factor rows of its points."""
    for group in range(len(slices)):
        first, last = starts[group], starts[group + 1]
        while first < last:
            count = last - first if last - first < len(work) else len(work)
            for p in range(count):
                row = rows[order[first + p], 0]
                for a in range(gathered.shape[1]):
                    gathered[p, a] = table[row, a]
            multiply(gathered, slices[group], work, count)
            for p in range(count):
                point, width, mode = order[first + p], work.shape[1], len(ranks) - 1
                while mode:
                    row, length = rows[point, mode], ranks[mode]
                    width //= length
                    for b in range(width):
                        total = 0.0
                        for a in range(length):
                            total += work[p, uintp(b * length + a)] * table[row, a]
                        work[p, b] = total
                    mode -= 1
                out[point] = work[p, 0]
            first += count


def entries(core: Array, factors: Sequence[Array], points: Array) -> Array:
    """Return the entries at the (m, d) indices `points`.

    Points that share their first index share the contraction of that mode, so an entry costs
    O(r^(d-1)) when the points outnumber the rows, and O(r^d) in matrix products otherwise.
    """
    count = len(points)
    out = np.empty(count, np.result_type(core, *factors))

    def needed(k: int) -> Array:
        factor = factors[k]
        return factor if len(factor) <= count else factor.T.take(points[:, k], axis=1).T

    modes = range(core.ndim)
    scattered = count * sum(f.shape[1] for f in factors if len(f) > count) > _WORTH_GATHERING
    tables = thread_map(needed, modes) if scattered else list(map(needed, modes))
    rows = np.empty((count, core.ndim - 1), np.int64)
    table = np.empty((sum(map(len, tables[1:])), max(core.shape[1:])), out.dtype)
    offset = 0
    for k in range(1, core.ndim):
        rows[:, k - 1] = points[:, k] if tables[k] is factors[k] else np.arange(count)
        rows[:, k - 1] += offset
        table[offset : offset + len(tables[k]), : core.shape[k]] = tables[k]
        offset += len(tables[k])
    keys = points[:, 0].copy() if tables[0] is factors[0] else np.arange(count)
    order, starts = np.empty(count, np.int64), np.zeros(len(tables[0]) + 2, np.int64)
    _group(keys, order, starts)
    matrix = core.reshape(len(core), -1).astype(out.dtype, copy=False)
    ranks = np.array(core.shape[1:])
    rank, width = core.shape[1], matrix.shape[1] // core.shape[1]
    batch = max(1, min(256, 2**15 // width))

    def work(part: slice) -> None:
        slices = (tables[0][part] @ matrix).reshape(-1, rank, width)
        room = np.empty((batch, rank), out.dtype), np.empty((batch, width), out.dtype)
        _finish(slices, starts[part.start :], order, rows, table, ranks, *room, out)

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
