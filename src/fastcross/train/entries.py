"""A train's entries at many points, by one compiled walk along its modes."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime import registers
from ..runtime.compiling import INTERPRETED, in_place
from ..runtime.threads import chunks, thread_map
from .parts import Parts, real_form

_LANES = registers.WIDTH // 2
_GROUP = 64  # points that go through a mode together, while its slices are in cache
_TASK = 4096  # points for one thread at a time
_EXPANDED = 2**17  # numbers in a mode's slices, past which they are formed point by point


@in_place
def _walk(table: Array, layout: Array, points: Array, work: Array, out: Array) -> None:
    """Multiply the slices that each point picks, in the modes that `layout` describes.

    A row of `layout` has the mode, the ranks before and after it, where its slices begin, and the
    width and the start of its factor. A width of 0 says that each index has a slice of its own.
    """
    slices, vectors, stride = np.intp(table.ctypes.data), np.intp(work.ctypes.data), work.shape[1]
    for first in range(0, len(points), _GROUP):
        count, old, new = min(_GROUP, len(points) - first), 0, _GROUP
        for p in range(count):
            work[p, 0], work[p, 1] = 1.0, 0.0
        for step in range(len(layout)):
            mode, before, after = layout[step, 0], layout[step, 1], layout[step, 2]
            start, width, factor = layout[step, 3], layout[step, 4], layout[step, 5]
            depth, strips = before * max(width, 1), (after + _LANES - 1) // _LANES
            for p in range(count):
                index, row = points[first + p, mode], old + p
                place = start + (0 if width else index * strips * depth * _LANES)
                for s in range(width):
                    weight, row = table[factor + index * width + s], 2 * _GROUP
                    for a in range(before):
                        work[row, s * before + a] = weight * work[old + p, a]
                for strip in range(strips):
                    source = slices + 8 * (place + strip * depth * _LANES)
                    target = vectors + 8 * ((new + p) * stride + strip * _LANES)
                    registers.multiply_row((vectors + 8 * row * stride, depth, source, target))
            old, new = new, old
        for p in range(count):
            for a in range(out.shape[1]):
                out[first + p, a] = work[old + p, a]


def _in_strips(matrices: Array) -> Array:
    """Return a stack of matrices, flat, each as strips of `_LANES` columns padded with zeros."""
    count, depth, columns = matrices.shape
    padded = np.zeros((count, depth, -(-columns // _LANES) * _LANES))
    padded[..., :columns] = matrices
    return padded.reshape(count, depth, -1, _LANES).transpose(0, 2, 1, 3).reshape(-1)


class Slices:
    """A train laid out for `_walk`: from its first mode on, or with `backward` from its last."""

    def __init__(self, train: Parts, backward: bool = False) -> None:
        self.train, self.dtype = train.reversed() if backward else train, train.dtype
        self.modes = range(len(train.cores))[:: -1 if backward else 1]
        real = real_form(self.train) if self.dtype.kind == "c" else self.train
        pieces, layout, start, self.stride = [], [], 0, _LANES
        for mode, factor, core in zip(self.modes, *real):
            (before, width, after), n = core.shape, len(factor)
            rows = core.transpose(1, 0, 2).reshape(width, -1)
            if n <= 2 * width or n * before * (after + _LANES) <= _EXPANDED:
                own, width = [_in_strips((factor @ rows).reshape(n, before, after))], 0
            else:
                own = [_in_strips(rows.reshape(1, -1, after)), factor.reshape(-1)]
            layout.append((mode, before, after, start, width, start + len(own[0])))
            pieces += own
            start += sum(map(len, own))
            self.stride = max(self.stride, after + _LANES, width * before)
        self.table, self.layout = np.concatenate(pieces), np.array(layout, np.int64)

    def products(self, points: Array, count: int) -> Array:
        """Return for each of the (m, d) `points` the product of its first `count` slices."""
        if INTERPRETED or not count:
            vectors = np.ones((len(points), 1), self.dtype)
            for mode, factor, core in zip(self.modes[:count], *self.train):
                vectors = advance(vectors, factor[points[:, mode]], core)
            return vectors
        points, layout = np.ascontiguousarray(points), self.layout[:count]
        out = np.empty((len(points), layout[-1, 2]))

        def walk(part: slice) -> None:
            work = np.empty((2 * _GROUP + 1, self.stride))
            _walk(self.table, layout, points[part], work, out[part])

        thread_map(walk, chunks(len(points), _TASK))
        return out.view(self.dtype)

    def at(self, points: Array) -> Array:
        """Return the entries at (m, d) indices, which must lie within the shape."""
        return self.products(points, len(self.modes))[:, 0]


def advance(vectors: Array, rows: Array, core: Array) -> Array:
    """Take each of the (m, r) `vectors` through `core`, by its own one of a factor's `rows`."""
    return outer_rows(vectors, rows) @ core.reshape(-1, core.shape[2])


def outer_rows(left: Array, right: Array) -> Array:
    """Return the Kronecker product of each row of `left` with that row of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def interfaces(train: Parts, points: Array) -> list[Array]:
    """Return for k = 0 to d the (m, r) products of the slices before mode k, for a few points."""
    vectors = [np.ones((len(points), 1))]
    for factor, core, rows in zip(*train, points.T):
        vectors.append(advance(vectors[-1], factor[rows], core))
    return vectors


def fibers_through(train: Parts, points: Array) -> list[Array]:
    """Return for each mode the (m, n) fibers through a few points."""
    lefts, rights = interfaces(train, points), interfaces(train.reversed(), points[:, ::-1])
    return [
        advance(left, right, core.transpose(0, 2, 1)) @ factor.T
        for factor, core, left, right in zip(*train, lefts, rights[-2::-1])
    ]
