"""Preconditioners on the cores: fast diagonalisation, Jacobi in walls, or LU."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...checks import Array
from ...tucker import dense


def marginal(values: Array, weights: Sequence[Array], mode: int) -> Array:
    """Return the weighted sums of `values` over all other modes."""
    maps = [np.eye(len(w)) if k == mode else w[None] for k, w in enumerate(weights)]
    return dense.multiply(values, maps).ravel()


class FastDiagonalisation:
    """The inverse of a sum of one symmetric matrix per mode, shifted to the least eigenvalue 0."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        values, self.rotations = zip(*map(np.linalg.eigh, matrices))
        self.matrices = [m - low[0] * np.eye(len(m)) for m, low in zip(matrices, values)]
        self.spectrum = functools.reduce(np.add.outer, [v - v[0] for v in values])

    def __call__(self, core: Array, shift: float, near: Array | None = None) -> Array:
        """Divide by `shift` plus the distance from the Rayleigh quotient of `near`, or from 0."""
        divisors, inverses = self.spectrum, [rotation.T for rotation in self.rotations]
        if near is not None:
            divisors = np.abs(divisors - np.vdot(dense.multiply(near, inverses) ** 2, divisors))
        return dense.multiply(dense.multiply(core, inverses) / (divisors + shift), self.rotations)


class Factorized:
    """The inverse of a kinetic energy of high contrast, plus a shift, by LU."""

    def __init__(self, matrix: Array, shift: float) -> None:
        self.factors = scipy.linalg.lu_factor(matrix + shift * np.eye(len(matrix)))

    def __call__(self, core: Array, shift: float, near: Array | None = None) -> Array:
        """Solve for a core, with the shift that was factored."""
        return scipy.linalg.lu_solve(self.factors, core.ravel()).reshape(core.shape)


class Jacobi:
    """Adds Jacobi's method to a `separable` preconditioner, for the `walls` that it leaves out.

    `walls` is a potential, at least zero, on the nodes of a quadrature, where `samples` holds the
    bases. Each basis is rotated to diagonalise a random mean of it over the other modes. That
    separates the functions inside a wall from those outside, so the walls are nearly diagonal.
    """

    def __init__(
        self,
        separable: FastDiagonalisation,
        walls: Array,
        samples: Sequence[Array],
        rng: np.random.Generator,
    ) -> None:
        self.separable, self.rotations, diagonals, squares = separable, [], [], []
        weights = [rng.dirichlet(np.ones(n)) for n in walls.shape]
        for k, (sample, matrix) in enumerate(zip(samples, separable.matrices)):
            rotation = np.linalg.eigh(matrix + sample.T * marginal(walls, weights, k) @ sample)[1]
            self.rotations.append(rotation)
            diagonals.append((matrix @ rotation * rotation).sum(axis=0))
            squares.append((sample @ rotation).T ** 2)
        self.diagonal = functools.reduce(np.add.outer, diagonals)
        self.walls = dense.multiply(walls, squares)

    def contrast(self, shift: float) -> float:
        """Return the most by which the walls outweigh the separable operator on the diagonal."""
        return float((self.walls / (self.diagonal + shift)).max())

    def __call__(self, core: Array, shift: float, near: Array | None = None) -> Array:
        """Return `S·separable·S + 1/diagonal` times a core, with S near 0 in the walls, else 1."""
        inverses = [rotation.T for rotation in self.rotations]
        core, diagonal = dense.multiply(core, inverses), self.diagonal + self.walls + shift
        outside = 1 - self.walls / diagonal
        smooth = self.separable(dense.multiply(outside * core, self.rotations), shift)
        total = outside * dense.multiply(smooth, inverses) + core / diagonal
        return dense.multiply(total, self.rotations)
