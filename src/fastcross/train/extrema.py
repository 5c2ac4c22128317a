"""The largest entry of a real train: a beam search for starts, and then coordinate ascent.

The beam search is that of Chertkov, Ryzhakov, Novikov and Oseledets. It finds large magnitudes, so
it also runs on the train less the least entry found, whose largest magnitude is at the maximum.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from .entries import advance, interfaces
from .indexing import dense_array, entries
from .measure import Measure
from .parts import Parts, combination, constant, normalized
from .rounding import orthogonalize

_ALL_COMPARED = 2**24
_BEAM = 64  # points, or fewer if their fibers would hold more than `_FIBER_ENTRIES`
_FIBER_ENTRIES = 2**22
_SWEEPS = 100


def argmax(train: Parts) -> tuple[int, ...]:
    """Return the index of the largest entry; see `Train.argmax`."""
    shape = train.shape
    if (size := math.prod(shape)) <= _ALL_COMPARED:
        place = int(dense_array(train, [size]).argmax())
        return tuple(place // math.prod(shape[k + 1 :]) % n for k, n in enumerate(shape))
    measure, width = Measure(shape), min(_BEAM, max(_FIBER_ENTRIES // max(shape), 2))
    scattered = measure.draw(width, np.random.default_rng(0), stratified=True)
    starts = np.concatenate([_beam(train, width), scattered])
    shifted = combination([train, constant(shape, entries(train, starts).min())], [1.0, -1.0])
    points = ascend(train, np.concatenate([starts, _beam(shifted, width)]))
    return tuple(points[entries(train, points).argmax()].tolist())


def _beam(train: Parts, width: int) -> Array:
    """Fix one mode after another, keeping the partial indices whose subtensors are largest."""
    form = orthogonalize(train.reversed(), Measure(train.shape[::-1])).train.reversed()
    vectors, choices = np.ones((1, 1)), []
    for factor, core in zip(*form):
        slices = (vectors @ core.reshape(len(core), -1)).reshape(len(vectors), *core.shape[1:])
        squares = np.concatenate([((factor @ own) ** 2).sum(axis=1) for own in slices])
        kept = np.argpartition(-squares, min(width, len(squares)) - 1)[:width]
        choices.append(np.divmod(kept, len(factor)))
        vectors = normalized(advance(vectors[choices[-1][0]], factor[choices[-1][1]], core))[0]
    places, columns = np.arange(len(vectors)), []
    for parents, rows in reversed(choices):
        columns.append(rows[places])
        places = parents[places]
    return np.stack(columns[::-1], axis=1)


def ascend(train: Parts, points: Array) -> Array:
    """Move each of the (m, d) points to the top of one fiber after another, until none moves."""
    for _ in range(_SWEEPS):
        points = np.unique(points, axis=0)
        before, left = points.copy(), np.ones((len(points), 1))
        rights = interfaces(train.reversed(), points[:, ::-1])[-2::-1]
        for k, (factor, core, right) in enumerate(zip(*train, rights)):
            points[:, k] = (advance(left, right, core.transpose(0, 2, 1)) @ factor.T).argmax(axis=1)
            left = advance(left, factor[points[:, k]], core)
        if np.array_equal(points, before):
            break
    return points
