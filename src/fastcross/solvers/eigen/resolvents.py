"""Solves with one axis's kinetic energy, plus a potential along that axis and a shift."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from ...checks import Array
from .kinetic import Kinetic

_DENSE = 512  # nodes up to which an axis with spectral derivatives is solved as a matrix
_COMBS = 5  # vectors whose images hold all entries of a three-point operator, also on a ring


class Resolvent:
    """The inverse of `kinetic + profile + shift` along one mode."""

    def __init__(self, kinetic: Kinetic, mode: int) -> None:
        self.kinetic, self.mode, self.line = kinetic, mode, kinetic.lines[mode]

    def solve(self, rows: Array, profile: Array, shift: float) -> Array:
        """Solve for each row; on a long Fourier axis, as well as a preconditioner must."""
        line, diagonal = self.line, profile + shift
        if line.local and line.n > _COMBS:
            own, links = self._bands
            bands = np.array([np.roll(links, 1), own + diagonal, links])
            return _tridiagonal(bands, rows, line.periodic)
        if line.n <= _DENSE:
            return np.linalg.solve(self._matrix + np.diag(diagonal), rows.T).T
        # Linear finite elements give each wave between 1 and 12/π² times its kinetic energy.
        stiffness = self.kinetic.diffusion[self.mode] / line.spacing**2 * np.array([-1, 2, -1])
        bands = stiffness[:, None] + np.outer([1, 4, 1], diagonal / 6)
        loads = (np.roll(rows, 1, axis=1) + 4 * rows + np.roll(rows, -1, axis=1)) / 6
        return _tridiagonal(bands, loads, periodic=True)

    @cached_property
    def _matrix(self) -> Array:
        return self.kinetic.apply(self.mode, np.eye(self.line.n)).T

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        """The diagonal, and each node's link to the next; the last link closes a ring."""
        nodes = np.arange(self.line.n)
        colours = np.r_[nodes[:-2] % 3, 3, 4]
        images = self.kinetic.apply(self.mode, 1.0 * (colours == np.arange(_COMBS)[:, None]))
        return images[colours, nodes], images[np.roll(colours, -1), nodes]


def _tridiagonal(bands: Array, rows: Array, periodic: bool) -> Array:
    """Solve for each row. The two unused entries of LAPACK's `bands` are the corners of a ring."""
    if not periodic:
        return scipy.linalg.solve_banded((1, 1), bands, rows.T, check_finite=False).T
    # Cut the ring, and mend it by the formula of Sherman and Morrison.
    left, right = np.zeros((2, rows.shape[1]))
    left[[0, -1]] = -bands[1, 0], bands[0, 0]
    right[[0, -1]] = 1.0, -bands[2, -1] / bands[1, 0]
    bands[1] -= left * right
    solved = scipy.linalg.solve_banded((1, 1), bands, np.vstack([rows, left]).T).T
    return solved[:-1] - np.outer(solved[:-1] @ right / (1 + solved[-1] @ right), solved[-1])
