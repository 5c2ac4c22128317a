"""The last resort of a budget that allows no whole fibers: rank 1, from a few rows of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..checks import Array
from ..sampling.source import Fibers, Points, Request
from ..tucker import dense

_MOST_PROBES = 1024


def rank_one(
    read: Callable[[Request], Array], shape: Sequence[int], budget: float, points: Array
) -> tuple[list[Array], complex, float]:
    """Return vectors, a multiple of their product, and the root mean square of its error.

    The vectors interpolate the fibers through the largest of the random `points`. The multiple is
    fitted to those points, and a constant takes over if it fits them better.
    """
    count = int(min(max(budget // 3, 1), len(points), _MOST_PROBES))
    points, each = points[:count], int(min(budget - count, 2**22) // len(shape))
    values = read(Points(points))
    top = int(np.abs(values).argmax())
    size = abs(values[top])
    candidates = [[np.ones(n) for n in shape]]
    if each >= 2 and size:
        anchor = points[top : top + 1]
        candidates.append([_fiber(read, anchor, k, n, each) for k, n in enumerate(shape)])
    fits = []
    for vectors in candidates:
        own = np.prod([vector[rows] for vector, rows in zip(vectors, points.T)], axis=0)
        multiple = np.vdot(own, values) / (np.vdot(own, own).real or 1.0)
        fits.append((vectors, multiple, dense.norm(values - multiple * own)))
    vectors, multiple, misfit = min(fits, key=lambda fit: fit[2])
    # One point is always fitted, and says nothing about the error.
    return vectors, multiple, misfit / math.sqrt(count - 1) if count > 2 else size


def _fiber(read: Callable[[Request], Array], anchor: Array, k: int, n: int, count: int) -> Array:
    """Return a fiber with a largest magnitude of 1, from rows that crowd towards its ends."""
    places = np.sin(np.linspace(0, np.pi / 2, min(count, n))) ** 2 * (n - 1)
    rows = np.arange(n) if count >= n else np.unique(places.round().astype(np.int64))
    values = read(Fibers(k, anchor, rows))[0]
    return np.interp(np.arange(n), rows, values / (np.abs(values).max() or 1.0))
