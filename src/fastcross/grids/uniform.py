"""Evenly spaced nodes with second-order differences."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from .boundaries import Ends
from .eigenbases import Eigenbasis
from .three_point import MATRIX_LIMIT, ThreePointAxis
from .transforms import FourierBasis, half_angles, has_fast_transform


class UniformAxis(ThreePointAxis):
    """An FFT diagonalises this axis at any n, unless it has a Robin wall."""

    kind = "uniform"
    even = True

    def __init__(self, n: int, bounds: tuple[float, float], ends: Ends) -> None:
        super().__init__(n, bounds, ends)
        if not has_fast_transform(ends):
            self.limit = MATRIX_LIMIT

    @property
    def neighbour_weight(self) -> float:
        return 1 / self.spacing**2

    def _decompose(self) -> Eigenbasis:
        if not has_fast_transform(self.ends):
            return super()._decompose()
        # The equal 2·(1 − cos θ)/h² would lose ten digits at n = 2^20.
        values = (2 / self.spacing * np.sin(half_angles(self.ends, self.n))) ** 2
        loads = [self._closure(side)[1] / self.spacing**2 for side in range(len(self.walls))]
        return FourierBasis(self.ends, values, loads)

    def _central_cubics(self, points: Array) -> tuple[Array, Array]:
        positions = (points - self.bounds[0]) / self.spacing - self.ends.first_node
        cells = np.floor(positions)
        t = positions - cells
        a, b, c = t + 1, t - 1, t - 2
        weights = np.array([t * b * c / -6, a * b * c / 2, a * t * c / -2, a * t * b / 6])
        return cells.astype(np.int64) + np.arange(-1, 3)[:, None], weights
