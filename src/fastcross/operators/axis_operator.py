"""The operator of one axis: its product, its eigenpairs and its shifted inverse."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from ..checks import Array
from ..grids.axis import ZERO, Axis, Data
from ..grids.eigenbases import Eigenbasis, transform
from ..tucker import bases
from .subspace import unit_rows

_WALL_ZONE = 1 / 16  # of the screening length: how far a Dirichlet wall damps a source
_WORTH_WEIGHTS = 0.1  # rows are weighted only if some would count for less than this


class AxisOperator:
    """`−diffusion·d²/dx²` on one axis. It acts on the rows of (r, n) arrays of nodal values."""

    def __init__(self, line: Axis, diffusion: complex = 1.0) -> None:
        self.line, self.diffusion = line, diffusion

    @property
    def eigenbasis(self) -> Eigenbasis:
        """The transform that makes the operator diagonal, under zero data."""
        return self.line.eigenbasis

    @cached_property
    def eigenvalues(self) -> Array:
        """In the order of the transform, with the least in magnitude first."""
        return self.eigenbasis.values * self.diffusion if self.diffusion else np.zeros(self.line.n)

    def eigenvectors(self, count: int) -> Array:
        """Return those of the `count` least eigenvalues at length 1, or all that there are."""
        lowest = np.argsort(self.eigenbasis.values, kind="stable")[:count]
        units = np.zeros((len(lowest), self.line.n))
        units[np.arange(len(lowest)), lowest] = 1.0
        return unit_rows(transform([units], [self.eigenbasis], inverse=True)[0])

    def stiffness_at(self, node: int) -> float:
        """Return the order of the diagonal entry at a node."""
        return float(abs(self.diffusion) / self.line.widths[node] ** 2)

    def apply(self, rows: Array, data: Data = ZERO) -> Array:
        """Return the operator times each row. It takes differences, so it is accurate."""
        return -self.diffusion * self.line.derivative(rows.T, 2, data).T

    def solve(self, rows: Array, shifts: Array) -> Array:
        """Apply `(operator + shift)⁻¹` to each row, with its own shift."""
        (coefficients,) = transform([rows], [self.eigenbasis])
        coefficients /= shifts[:, None] + self.eigenvalues
        return transform([coefficients], [self.eigenbasis], inverse=True)[0]

    def ritz_pairs(self, basis: Array) -> tuple[Array, Array]:
        """Return the Ritz vectors in the rows of `basis`, as columns, and the Ritz values.

        They are orthonormal in the axis's mass. The first row must be the first eigenvector.
        """
        weights = self.line.mass
        test = basis if weights is None else basis * weights
        stiffness = bases.inner_products(test, self.apply(basis))
        mass = None if weights is None else bases.inner_products(test, basis)
        values, vectors = scipy.linalg.eigh((stiffness + stiffness.T) / 2, mass)
        if self.line.singular:
            # The constant must stay itself, since a solver may have to leave it out.
            vectors[:, 0] = np.eye(len(values))[0] / (1 if mass is None else mass[0, 0] ** 0.5)
            overlaps = vectors[:, 0] @ (vectors[:, 1:] if mass is None else mass @ vectors[:, 1:])
            vectors[:, 1:] -= np.outer(vectors[:, 0], overlaps)
        return vectors, np.maximum(values, 0.0)

    def influence(self, decay: float, walls: bool, power: float) -> Array | None:
        """Return to a `power` how much a source at each node counts, or None if all count alike.

        A source is felt over the screening length at the rate `decay`.
        """
        line = self.line
        reach = min(math.sqrt(abs(self.diffusion) / decay), line.length)
        sides = [side for side, wall in enumerate(line.walls) if walls and wall is None]
        if not reach or (line.mass is None and not sides):
            return None
        shares = np.minimum(line.widths * (line.n / reach), 1.0)
        for side in sides:
            distances = np.abs(line.nodes - line.bounds[side])
            np.minimum(shares, distances / (_WALL_ZONE * reach), out=shares)
        return shares**power if shares.min() ** power < _WORTH_WEIGHTS else None
