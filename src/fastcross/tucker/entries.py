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
_GATHERED = 2**15  # entries of a long factor that are gathered and transposed at a time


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


def _rows(factor: Array, rows: Array) -> Array:
    """Return `factor[rows]`, reading in the order of the factor's memory."""
    return factor.T.take(rows, axis=1).T if factor.flags.f_contiguous else factor[rows]


def _gather(factor: Array, rows: Array, out: Array) -> None:
    parts = chunks(len(rows), _GATHERED // out.shape[1] + 1)
    thread_map(lambda part: np.copyto(out[part], _rows(factor, rows[part])), parts)


def entries(core: Array, factors: Sequence[Array], points: Array) -> Array:
    """Return the entries at the (m, d) indices `points`.

    Points that share their first index share the contraction of that mode, so an entry costs
    O(r^(d-1)) when the points outnumber the rows, and O(r^d) in matrix products otherwise.
    """
    if core.ndim == 1:
        return factors[0][points[:, 0]] @ core
    count = len(points)
    out = np.empty(count, np.result_type(core, *factors))
    heights = [min(len(factor), count) for factor in factors]
    rows = np.empty((count, core.ndim - 1), np.int64)
    table = np.empty((sum(heights[1:]), max(core.shape[1:])), out.dtype)
    offset = 0
    for k in range(1, core.ndim):
        own = table[offset : offset + heights[k], : core.shape[k]]
        if len(factors[k]) <= count:
            own[...] = factors[k]
            np.add(points[:, k], offset, out=rows[:, k - 1])
        else:
            _gather(factors[k], points[:, k], own)
            rows[:, k - 1] = np.arange(offset, offset + count)
        offset += heights[k]
    shared = len(factors[0]) <= count
    keys = points[:, 0].copy() if shared else np.arange(count)
    leading = factors[0] if shared else _rows(factors[0], points[:, 0])
    order, starts = np.empty(count, np.int64), np.zeros(len(leading) + 2, np.int64)
    _group(keys, order, starts)
    matrix = core.reshape(len(core), -1).astype(out.dtype, copy=False)
    ranks = np.array(core.shape[1:])
    rank, width = core.shape[1], matrix.shape[1] // core.shape[1]
    batch = max(1, min(256, 2**15 // width))

    def work(part: slice) -> None:
        slices = (leading[part] @ matrix).reshape(-1, rank, width)
        room = np.empty((batch, rank), out.dtype), np.empty((batch, width), out.dtype)
        _finish(slices, starts[part.start :], order, rows, table, ranks, *room, out)

    parts = chunks(len(leading), max(32, _SLICE_ENTRIES // matrix.shape[1]))
    if (len(leading) * len(core) + count) * matrix.shape[1] > _WORTH_THREADS:
        thread_map(work, parts)
    else:
        for part in parts:
            work(part)
    return out


def fiber_coefficients(core: Array, factors: Sequence[Array], mode: int, anchors: Array) -> Array:
    """Return C such that `C @ factors[mode].T` holds the fibers of `mode` through `anchors`."""
    if core.ndim == 1:
        return np.tile(core, (len(anchors), 1))
    first, *others = [k for k in range(core.ndim) if k != mode]
    work = factors[first][anchors[:, first]] @ core.transpose(first, *others, mode).reshape(
        core.shape[first], -1
    )
    for k in others:
        rows = factors[k][anchors[:, k]]
        work = rows[:, None, :] @ work.reshape(len(anchors), core.shape[k], -1)
    return work.reshape(len(anchors), core.shape[mode])
