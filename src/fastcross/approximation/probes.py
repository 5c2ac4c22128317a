"""The independent check: random entries that estimate the error and show where it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place, subroutine

_SCATTER = 0.25  # of a weighted probe's coordinates are drawn uniformly
_FOCUSED = 256  # hints whose nearest entries are probed
_WIDELY_FOCUSED = 16  # and those that also get larger and larger boxes
_NEAR = 3  # the radius of the smallest box
_NEAR_PROBES = 512
_PARTITIONED = 2**18  # values; of more, the largest are sought above a cut from a sample
_STRIDE = 257  # of that sample: a prime, so that it does not keep to a few rows of a block


class ProbeRows(NamedTuple):
    """The rows of one mode that probes may take."""

    size: int
    """Their number."""
    masses: Array | None = None
    """The share of the mode that each stands for; None if they are the whole mode."""
    shares: Array | None = None
    """The share of the approximation's leverage on each; None if unknown."""


class Probes(NamedTuple):
    """Places on the axes, with weights such that `Σ weights·|x|²` estimates the mean square."""

    places: Array
    weights: Array


@subroutine
def _uniform(key: int, counter: int) -> float:
    """Return a number in [0, 1) by SplitMix64, which costs a third of a NumPy draw."""
    bits = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@in_place
def _stratified(places: Array, mode: int, size: int, cells: Array, key: int) -> None:
    """Draw one coordinate of a point in each cell of a grid, and of free points after those."""
    run, gridded = 1, 1
    for k in range(len(cells)):
        run *= cells[k] if k > mode else 1
        gridded *= cells[k]
    cell, left, width = 0, run, size / cells[mode]
    for point in range(len(places)):
        draw = _uniform(key, point)
        place = np.int64((cell + draw) * width if point < gridded else draw * size)
        places[point, mode] = place if place < size else size - 1
        left -= 1
        if left == 0:
            cell, left = (cell + 1) % cells[mode], run


@in_place
def _systematic(places: Array, mode: int, shares: Array, key: int) -> None:
    """Draw rows by `shares`, or uniformly, in one sweep, shuffling them on the way."""
    offset, step = _uniform(key, len(places)), 1 / len(places)
    total, row, even = 0.0, 0, _SCATTER / len(shares)
    leap = 32 if len(shares) > 64 * len(places) else 0  # rows that are summed at once
    for j in range(len(places)):
        target = (j + offset) * step
        while leap and row + leap < len(shares):
            piece, mass = shares[row : row + leap], 0.0
            for i in range(len(piece)):
                mass += piece[i]
            further = total + (1 - _SCATTER) * mass + even * leap
            if further >= target:
                break
            total, row = further, row + leap
        while row < len(shares) - 1:
            further = total + ((1 - _SCATTER) * shares[row] + even)
            if further >= target:
                break
            total, row = further, row + 1
        other = np.int64(_uniform(key, j) * (j + 1))
        places[j, mode] = places[other, mode]
        places[other, mode] = row


def _density(shares: Array, rows: Array) -> Array:
    """Return how much more often than uniformly `_systematic` draws each of `rows`."""
    gain = (1 - _SCATTER) * len(shares)
    if len(shares) < len(rows):
        return (gain * shares + _SCATTER)[rows]
    return gain * shares[rows] + _SCATTER


def _cells(sizes: Sequence[int], count: int) -> list[int]:
    """Return cells per mode, as even as the sizes allow, with a product of at most `count`."""
    cells = [1] * len(sizes)
    for done, k in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        cells[k] = max(1, min(sizes[k], int(count ** (1 / (len(sizes) - done)) + 1e-9)))
        count //= cells[k]
    return cells


def draw_probes(
    axes: Sequence[ProbeRows],
    uniform: int,
    weighted: int,
    rng: np.random.Generator,
    extra: Probes | None = None,
) -> Probes:
    """Draw `uniform` points from all over the tensor and `weighted` ones from where its mass is.

    The uniform points are stratified, which never misses a feature more often than independent
    points would, and cannot miss one that holds a whole cell. The two kinds are merged by the
    balance heuristic of multiple importance sampling, so the estimate has no bias. The `extra`
    probes are added on top, which can only raise it.
    """
    drawn = uniform + weighted
    places = np.empty((drawn + (0 if extra is None else len(extra.places)), len(axes)), np.int64)
    if extra is not None:
        places[drawn:] = extra.places
    cells = np.array(_cells([axis.size for axis in axes], uniform))
    keys = rng.integers(2**62, size=(len(axes), 2)).tolist()
    # The density of each kind of probe, relative to the uniform one on the whole tensor.
    even: Any = float(uniform)
    biased = np.full(len(places), float(weighted))
    for k, (size, masses, shares) in enumerate(axes):
        _stratified(places[:uniform], k, size, cells, keys[k][0])
        if shares is None:
            _stratified(places[uniform:drawn], k, size, np.ones_like(cells), keys[k][1])
        else:
            _systematic(places[uniform:drawn], k, shares, keys[k][1])
            biased *= _density(shares, places[:, k])
        if masses is not None:
            stretch = (1 / (size * masses))[places[:, k]]
            even = even * stretch
            biased *= stretch
    biased += even
    if extra is not None:
        biased[drawn:] += 1 / extra.weights
    return Probes(places, np.reciprocal(biased, out=biased))


def spiky(leverage: Array) -> Array:
    """Return the rows that carry a direction of the basis alone, or with one mirror image."""
    return (leverage > 0.45).nonzero()[0]


def surroundings(rows: Array, n: int, fill: bool) -> Array:
    """Return `rows` and their neighbours; with `fill`, also the gaps if they lie close."""
    if fill and 4 * len(rows) > rows[-1] - rows[0]:
        return np.arange(max(rows[0] - _NEAR, 0), min(rows[-1] + _NEAR + 1, n))
    return np.unique(np.clip(rows[:, None] + np.arange(-_NEAR, _NEAR + 1), 0, n - 1))


def nearby(shape: Sequence[int], hints: Array, rng: np.random.Generator) -> Probes:
    """Return the hints, and probes in boxes around them.

    The fringe of a needle is too small for chance, and too faint for the leverage scores.
    """
    size = float(math.prod(shape))
    places, weights = [hints], [np.ones(len(hints))]
    for j, centre in enumerate(hints[:_FOCUSED]):
        radius, count = _NEAR, _NEAR_PROBES
        while radius == _NEAR or (j < _WIDELY_FOCUSED and 16 * radius < max(shape)):
            low = np.maximum(centre - radius, 0)
            sides = np.minimum(centre + radius + 1, shape) - low
            volume = math.prod(sides.tolist())
            if volume <= count:
                offsets = np.indices(sides).reshape(len(shape), -1).T
            else:
                offsets = rng.integers(0, sides, (count, len(shape)))
            places.append(low + offsets)
            weights.append(np.full(len(offsets), volume / len(offsets) / size))
            radius, count = 4 * radius, _NEAR_PROBES // 8
    return Probes(np.concatenate(places), np.concatenate(weights))


def every_entry(sizes: Sequence[int]) -> Probes:
    """Return all the entries as probes, which makes the estimate exact."""
    places = np.ascontiguousarray(np.indices(sizes).reshape(len(sizes), -1).T)
    return Probes(places, np.full(len(places), 1 / len(places)))


def worst(squares: Array, count: int) -> Array:
    """Return the places of the `count` largest positive values, largest first."""
    if len(squares) > max(_PARTITIONED, _STRIDE * count):
        # A partition crawls through long runs of equal values, such as an exact fit leaves.
        cut = np.sort(squares[::_STRIDE])[-count]
        above, level = np.flatnonzero(squares > cut), np.flatnonzero(squares == cut)
        top = np.concatenate([above, level[:count]])
    elif count < len(squares):
        top = np.argpartition(squares, -count)[-count:]
    else:
        top = np.arange(len(squares))
    top = top[np.argsort(-squares[top], kind="stable")[:count]]
    return top[squares[top] > 0]
