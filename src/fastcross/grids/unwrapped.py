"""A periodic axis for values that are not periodic, such as a potential in free space.

The nodes stay, but the values are extrapolated past both ends. Such an axis serves derivatives and
interpolation alone: no equation is solved on it.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..checks import Array
from .axis import FREE, Axis, Data, Saved
from .grid import Grid
from .three_point import ThreePointAxis, lagrange

#: Nodes on each side that stand in for a Fourier series: six digits at six nodes a wavelength.
_REACH = 8
#: Nodes that are extrapolated. Each further one doubles what an end makes of their errors.
_END = 6


class UnwrappedAxis(ThreePointAxis):
    """Three-point differences and local cubics on the nodes of a periodic axis."""

    def __init__(self, line: Axis) -> None:
        super().__init__(line.n, line.bounds, line.ends)
        self.line, self.even, self.periodic = line, line.even, False

    def _key(self) -> tuple[object, ...]:
        return type(self), self.line

    def saved(self) -> Saved:
        return self.line.saved()

    def _nodes(self) -> Array:
        return self.line.nodes

    @cached_property
    def gaps(self) -> Array:
        gaps = np.diff(self.nodes, append=self.bounds[1])
        return np.r_[gaps[-1], gaps]

    def pad(self, factor: Array, radius: int, data: Data) -> Array:
        return super().pad(factor, radius, FREE)


class UnwrappedFourierAxis(UnwrappedAxis):
    """Central differences and Lagrange interpolation of high order, in place of a Fourier series.

    So a wave packet that was multiplied by a potential keeps nearly all of its accuracy.
    """

    bandwidth = _REACH

    def _continued(self, factor: Array) -> Array:
        low, high = (self._extrapolated(factor, side, _REACH, _END) for side in (0, 1))
        return np.concatenate([low[::-1], factor, high])

    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        padded, out = self._continued(factor), np.zeros_like(factor, order="F")
        for k in range(1, _REACH + 1):
            weight = math.comb(2 * _REACH, _REACH + k) / math.comb(2 * _REACH, _REACH)
            ahead, behind = (padded[_REACH + step :][: self.n] - factor for step in (k, -k))
            difference = ahead - behind if order == 1 else 2 * (ahead + behind)
            out -= (-1) ** k * weight / (k * self.spacing) ** order * difference
        return out

    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        positions = (points - self.bounds[0]) / self.spacing
        cells = np.clip(positions.astype(np.int64), 0, self.n - 1)
        steps, padded = np.arange(1 - _REACH, _REACH + 1), self._continued(factor)
        out = np.zeros((len(points), factor.shape[1]), factor.dtype, order="F")
        for step, weights in zip(steps, lagrange(steps[:, None], positions - cells)):
            out += weights[:, None] * padded[cells + step + _REACH]
        return out


def unwrapped(grid: Grid) -> Grid:
    """Return `grid` as a field that does not wrap around sees it."""
    opened = Grid.__new__(Grid)
    vars(opened).update(vars(grid))
    opened.lines = tuple(_opened(line) if line.periodic else line for line in grid.lines)
    return opened


def _opened(line: Axis) -> Axis:
    return line.opened() or (UnwrappedAxis if line.bandwidth == 1 else UnwrappedFourierAxis)(line)
