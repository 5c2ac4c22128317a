"""The warning for a bare tensor that is plainly not zero on a Dirichlet wall.

No node lies on the wall, so the evidence is the fibers that run into it. One contradicts a zero
only if it is large, level, and shows no sign of a layer that the grid barely resolves.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..grids.grid import Grid
from ..records import warn
from ..runtime.threads import serial_blas
from ..tucker import dense
from ..tucker.entries import fiber_coefficients
from ..tucker.tensor import Tucker

_FIBERS = 64
_DEPTH = 12  # nodes next to a wall, enough for differences of order eight
_REACH = 0.77  # of the axis; a node beyond it feels the other wall
_NEGLIGIBLE = 1e-3  # of the tensor's root mean square: the tail of a bump, say
#: A function that leaves the wall with a slope is one step from zero at the first node.
_STEPS = 3.0
#: A smooth function's difference is at most twice the largest of the next three, even at a zero.
_GROWTH = 2.2
#: Of the values. Compression error and nearby edges look like lower layers, x^0.05 like a higher.
_LOWEST_LAYER = 0.02


def warn_unless_zero(
    name: str, tensor: Tucker, grid: Grid, assumed: Callable[[int, int], bool], remedy: str
) -> None:
    """Warn once if `tensor` is not zero on a Dirichlet wall where `assumed(axis, side)` holds."""
    for k, line in enumerate(grid.lines):
        for side, wall in enumerate(line.walls):
            if wall is not None or not assumed(k, side):
                continue
            tensor = tensor.orthonormalize()
            if size := _size_on_wall(tensor, grid, k, side):
                warn(
                    f"{name} is taken to be zero on the Dirichlet walls, but beside the "
                    f"{('low', 'high')[side]} wall of axis {k} it is about {size:.2g}; {remedy}"
                )
                return


@serial_blas
def _size_on_wall(tensor: Tucker, grid: Grid, k: int, side: int) -> float:
    """Return the size of the values beside a wall if most of them stay off zero, and else 0."""
    line, way = grid.lines[k], slice(None, None, -1 if side else 1)
    typical = tensor.norm() / math.prod(map(math.sqrt, grid.shape))
    distances = np.abs(line.nodes[way][:_DEPTH] - line.bounds[side])
    count = np.count_nonzero(distances < _REACH * line.length)
    if typical == 0 or count < line.extrapolation_nodes:
        return 0.0
    anchors = np.random.default_rng(0).integers(0, grid.shape, (_FIBERS, grid.ndim))
    coefficients = fiber_coefficients(tensor.core, tensor.factors, k, anchors)
    fibers = tensor.factors[k][way][:count] @ coefficients.T / typical
    gaps = np.diff(distances[:2], prepend=0)
    squares = np.abs(fibers[0]) ** 2
    plain = squares[_stay_off_zero(fibers, max(1.0, gaps[0] / gaps[1]))]
    return typical * math.sqrt(plain.mean()) if plain.sum() > squares.sum() / 2 else 0.0


def _stay_off_zero(fibers: Array, first_gap: float) -> Array:
    """Say which columns cannot reach zero at the wall, `first_gap` steps before the first row."""
    level, step = np.abs(fibers[0]), np.abs(np.diff(fibers[:4], axis=0)).max(axis=0)
    plain = level > np.maximum(_NEGLIGIBLE, _STEPS * first_gap * step)
    for order in range(1, len(fibers) - 1):
        fibers = np.diff(fibers, axis=0)
        first, noise = np.abs(fibers[0]), 2**order * dense.EPSILON * (level + 1)
        growth = first / np.maximum(np.abs(fibers[1:4]).max(axis=0), noise)
        # A layer's differences grow geometrically towards the wall, and one more is its height.
        plain &= (growth < _GROWTH) | (first * growth < _LOWEST_LAYER * level)
    return plain
