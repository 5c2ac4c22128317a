"""The independent check: random entries that estimate the error and show where it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..runtime.compiling import compiled

_SCATTER = 0.25  # of a weighted probe's coordinates are drawn uniformly
_FOCUSED = 16  # hints whose surroundings are probed
_NEAR = 3  # the radius of the smallest box
_NEAR_PROBES = 512


class Axis(NamedTuple):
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


@compiled
def _stratified(draws: Array, cells: Array, sizes: Array, places: Array) -> None:
    """Put one point in each cell of a grid, at the place that `draws` gives within the cell."""
    corner = np.zeros(len(cells), np.int64)
    for point in range(len(draws)):
        for k in range(len(cells)):
            place = int((corner[k] + draws[point, k]) * (sizes[k] / cells[k]))
            places[point, k] = min(place, sizes[k] - 1)
        for k in range(len(cells) - 1, -1, -1):
            corner[k] += 1
            if corner[k] < cells[k]:
                break
            corner[k] = 0


@compiled
def _systematic(shares: Array, draws: Array, places: Array) -> None:
    """Draw rows in proportion to `shares`, in random order, in one sweep."""
    count = len(places)
    total, row = shares[0], 0
    for j in range(count):
        target = (j + draws[0]) / count
        while total < target and row < len(shares) - 1:
            row += 1
            total += shares[row]
        other = int(draws[j] * (j + 1))
        places[j] = places[other]
        places[other] = row


def _cells(sizes: Sequence[int], count: int) -> list[int]:
    """Return cells per mode, as even as the sizes allow, with a product of at most `count`."""
    cells = [1] * len(sizes)
    for done, k in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        cells[k] = max(1, min(sizes[k], int(count ** (1 / (len(sizes) - done)) + 1e-9)))
        count //= cells[k]
    return cells


def draw_probes(
    axes: Sequence[Axis],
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
    sizes = [axis.size for axis in axes]
    places = np.empty((uniform + weighted, len(axes)), np.int64)
    if extra is not None:
        places = np.concatenate([places, extra.places])
    cells = _cells(sizes, uniform)
    gridded = math.prod(cells) if uniform else 0
    draws = rng.random((uniform, len(axes)))
    _stratified(draws[:gridded], np.array(cells), np.array(sizes), places)
    places[gridded:uniform] = draws[gridded:] * sizes
    # Densities relative to the uniform one on the whole tensor.
    even, biased = np.full(len(places), float(uniform)), np.full(len(places), float(weighted))
    column = np.empty(weighted, np.int64)
    for k, axis in enumerate(axes):
        masses = 1 / axis.size if axis.masses is None else axis.masses
        shares = np.broadcast_to(masses, axis.size) if axis.shares is None else axis.shares
        if weighted:
            shares = (1 - _SCATTER) * shares + _SCATTER * masses
            _systematic(shares, rng.random(weighted), column)
            places[uniform : uniform + weighted, k] = column
        own = masses if axis.masses is None else axis.masses[places[:, k]]
        if weighted:
            biased *= shares[places[:, k]] / own
        if axis.masses is not None:
            even /= axis.size * own
    if extra is not None:
        even[uniform + weighted :] += 1 / extra.weights
    return Probes(places, 1 / (even + biased))


def nearby(shape: Sequence[int], hints: Array, spikes: Array, rng: np.random.Generator) -> Probes:
    """Return the hints, and probes in boxes around the first of them and around `spikes`.

    The fringe of a needle is too small for chance, and too faint for the leverage scores.
    """
    size = float(math.prod(shape))
    places, weights = [hints], [np.ones(len(hints))]
    for j, centre in enumerate([*spikes, *hints[:_FOCUSED]]):
        radius, count = _NEAR, _NEAR_PROBES
        while radius == _NEAR or (j >= len(spikes) and 16 * radius < max(shape)):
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
    top = np.argpartition(squares, -count)[-count:] if count < len(squares) else None
    top = np.arange(len(squares)) if top is None else top
    top = top[np.argsort(-squares[top], kind="stable")]
    return top[squares[top] > 0]
