"""Sketches: the few weighted rows of a long mode on which its fibers are chosen.

A row's weight is the square root of the number of rows it stands for, so weighted norms on the
sketch estimate norms on the whole mode. A sketch is a guess; `lifting` tests it on full fibers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place

WHOLE = 640  # a mode up to this size is its own sketch
SIZE = 128  # rows from each of the uniform and the end-weighted densities
_HINTED = 16


class Sketch(NamedTuple):
    """Sorted rows of a mode, and their weights."""

    rows: Array
    weights: Array


@in_place
def _draw(importance: Array, gain: float, offset: float, rows: Array) -> int:
    """Systematic sampling: row i is taken with probability `min(1, gain·importance[i])`."""
    count, total = 0, offset
    for i in range(len(importance)):
        chance = gain * importance[i]
        total += chance if chance < 1.0 else 1.0
        if total >= 1.0 and count < len(rows):
            total -= 1.0
            rows[count] = i
            count += 1
    return count


def _around(centre: int, n: int, count: int) -> Array:
    steps = np.geomspace(1, n, count).astype(np.int64)
    return np.concatenate([centre - steps, [centre], centre + steps])


def draw_sketch(
    n: int,
    size: int,
    rng: np.random.Generator,
    importance: Array | None = None,
    centres: Sequence[int] | Array = (),
    keep: Array | None = None,
) -> Sketch:
    """Return a sketch of about `2·size` rows, or `3·size` with an `importance` for each row.

    Rows are spread uniformly, and geometrically from both ends and around `centres`. The rows in
    `keep` are included.
    """
    if n <= WHOLE * size // SIZE:
        return Sketch(np.arange(n), np.ones(n))
    uniform = ((np.arange(size) + rng.random(size)) * (n / size)).astype(np.int64)
    parts = [uniform, _around(-1, n, size // 2), _around(n, n, size // 2)]
    parts += [_around(centre, n, 2 * int(math.log2(n))) for centre in centres[:_HINTED]]
    rows = np.unique(np.concatenate([*parts, [] if keep is None else keep]).astype(np.int64))
    rows = rows[(rows >= 0) & (rows < n)]
    # Each of these rows stands for those nearer to it than to its neighbours.
    chances = 1 / np.diff(np.concatenate([[-0.5], (rows[1:] + rows[:-1]) / 2, [n - 0.5]]))
    if importance is not None:
        gain = size / max(float(importance.sum()), 1e-300)
        drawn = np.empty(size + 1, np.int64)
        drawn = drawn[: _draw(importance, gain, rng.random(), drawn)]
        merged = np.union1d(rows, drawn)
        chances = np.interp(merged, rows, chances) + gain * importance[merged]
        rows = merged
    return Sketch(rows, np.minimum(chances, 1.0) ** -0.5)
