"""Solves with one axis's kinetic energy, plus a potential along that axis and a shift."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from ...checks import Array
from ...grids.eigenbases import transform
from .kinetic import Kinetic

_DENSE = 512  # nodes up to which an axis with spectral derivatives is solved as a matrix
_COMBS = 5  # vectors whose images hold all entries of a three-point operator, also on a ring


class Resolvent:
    """The inverse of `kinetic + profile + shift` along one mode."""

    def __init__(self, kinetic: Kinetic, mode: int) -> None:
        self.kinetic, self.mode, self.line = kinetic, mode, kinetic.lines[mode]

    def solve(self, rows: Array, profile: Array, shift: float) -> Array:
        """Solve for each row. A long Fourier axis takes a flat profile with the least level 0."""
        line, diagonal = self.line, profile + shift
        if line.local and line.n > _COMBS:
            return self._banded(rows, diagonal)
        if line.n <= _DENSE:
            return np.linalg.solve(self._matrix + np.diag(diagonal), rows.T).T
        (spectra,) = transform([rows], [line.eigenbasis])
        spectra /= self.kinetic.values[self.mode] + shift
        return transform([spectra], [line.eigenbasis], inverse=True)[0]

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

    def _banded(self, rows: Array, diagonal: Array) -> Array:
        own, links = self._bands
        bands = np.array([np.roll(links, 1), own + diagonal, links])
        if not self.line.periodic:
            return scipy.linalg.solve_banded((1, 1), bands, rows.T, check_finite=False).T
        # Cut the ring, and mend it by the formula of Sherman and Morrison.
        cut = np.zeros(len(own))
        cut[[0, -1]] = np.sqrt(-links[-1])
        bands[1] += cut**2
        solved = scipy.linalg.solve_banded((1, 1), bands, np.vstack([rows, cut]).T).T
        return solved[:-1] + np.outer(solved[:-1] @ cut / (1 - solved[-1] @ cut), solved[-1])
