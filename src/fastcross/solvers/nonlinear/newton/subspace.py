"""One basis per mode, shared by all unknowns, and the directions by which it grows."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ....checks import Array
from ....grids.axis import ZERO, Axis
from ....grids.eigenbases import transform
from ....tucker import bases, dense

_BAND = 4.0  # the ratio of eigenvalues that are treated alike
_PER_BAND = 4  # random combinations that stand for a band's entries, at least
_SKETCH = 32  # and in all bands together
_TELLING = 3e-3  # of the leading new direction: the weakest that is taken in
_INSIDE = 1e-11  # of a vector: a remainder outside the basis that is only rounding


class Mode:
    """An orthonormal real basis of functions on one axis, as the rows of `basis`."""

    def __init__(self, line: Axis) -> None:
        self.line = line
        unit = np.eye(1, line.n)
        self.smoothest = transform([unit], [line.eigenbasis], inverse=True)[0]
        self.basis = self.smoothest / dense.norm(self.smoothest)

    def restart(self, rotation: Array | None) -> None:
        """Keep the smoothest function, and the combinations that the columns of `rotation` give."""
        kept = None if rotation is None else bases.combine(rotation.T, self.basis)
        self.basis = self.smoothest / dense.norm(self.smoothest)
        if kept is not None:
            self.grow(kept, len(kept), 0.0)

    def grow(self, vectors: Array, most: int, share: float = _TELLING, floor: float = 0.0) -> float:
        """Take in the leading directions of the rows of `vectors` that are longer than `floor`.

        Returns the norm of all that lay outside the basis.
        """
        if np.iscomplexobj(vectors):
            vectors = np.concatenate([vectors.real, vectors.imag])
        scale, before = dense.norm(vectors), len(self.basis)
        if not 0 < scale < np.inf or before == self.line.n:
            return 0.0
        vectors = self._outside(vectors / scale)
        values, axes = np.linalg.eigh(bases.inner_products(vectors, vectors))
        values, axes = np.sqrt(np.abs(values[::-1])), axes[:, ::-1]
        keep = np.flatnonzero(values > max(max(share, 1e-6) * values[0], _INSIDE, floor / scale))
        keep = keep[: min(most, self.line.n - before)]
        if len(keep):
            new = self._outside(bases.combine((axes[:, keep] / values[keep]).T, vectors))
            values, axes = np.linalg.eigh(bases.inner_products(new, new))
            new = bases.combine((axes / np.sqrt(np.maximum(values, 0.25)))[:, values > 0.25].T, new)
            self.basis = np.concatenate([self.basis, new])
        return scale * dense.norm(vectors)

    def _outside(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - bases.inner_products(vectors, self.basis) @ self.basis
        return vectors

    def waves(self) -> tuple[Array, Array]:
        """Return the rotation that makes −d²/dx² diagonal in the basis, and that diagonal.

        The rotated basis is orthonormal in the cells' widths.
        """
        line, basis = self.line, self.basis
        test = basis if line.even else basis * (line.widths / line.spacing)
        stiffness = -bases.inner_products(test, line.derivative(basis.T, 2, ZERO).T)
        mass = None if line.even else bases.inner_products(test, basis)
        values, rotation = scipy.linalg.eigh((stiffness + stiffness.T) / 2, mass)
        values = np.maximum(values, 0.0)
        if line.floating:
            # The constant must stay itself, since a floating unknown goes without it.
            rotation[:, 0] = np.eye(len(values))[0] / (1 if mass is None else mass[0, 0] ** 0.5)
            overlaps = rotation[:, 0] @ (
                rotation[:, 1:] if mass is None else mass @ rotation[:, 1:]
            )
            rotation[:, 1:] -= np.outer(rotation[:, 0], overlaps)
        return rotation, values

    def smooth(self, vectors: Array, diffusion: float, shifts: Array) -> Array:
        """Apply `(shift − diffusion·d²/dx²)⁻¹` to each row, with its own shift."""
        basis = self.line.eigenbasis
        (spectra,) = transform([vectors], [basis])
        spectra /= shifts[:, None] + diffusion * basis.values
        return transform([spectra], [basis], inverse=True)[0]


def banded_sketch(levels: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return random combinations of entries whose `levels` are alike, and the level of each.

    The combinations come band by band, and a third array has each entry's share in each band.
    """
    if len(levels) <= 2 * _SKETCH:
        return np.eye(len(levels)), levels, np.eye(len(levels))
    _, labels = np.unique(np.floor(np.log(levels) / np.log(_BAND)), return_inverse=True)
    shares = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
    each = max(_PER_BAND, _SKETCH // shares.shape[1])
    sketch = (shares > 0)[:, :, None] * rng.standard_normal((len(levels), 1, each)) / each**0.5
    return sketch.reshape(len(levels), -1), np.repeat(np.exp(np.log(levels) @ shares), each), shares


def solve_lines(matrices: list[scipy.sparse.csc_array], vectors: Array) -> Array:
    """Solve with each matrix for its equal share of the rows of `vectors`."""
    solutions = [np.zeros_like(vectors[:1])]
    for matrix, own in zip(matrices, np.split(vectors, len(matrices))):
        with contextlib.suppress(RuntimeError):  # a singular one offers no direction
            factors = scipy.sparse.linalg.splu(
                matrix.astype(np.result_type(matrix.dtype, own)), "NATURAL"
            )
            solutions.append(factors.solve(own.T).T)
    return np.concatenate(solutions)


def leading_factors(cores: Array, accuracy: float, ranks: Sequence[int]) -> list[Array]:
    """Return for each mode real orthonormal columns that hold all the cores to `accuracy`."""
    stack = np.concatenate([cores.real, cores.imag]) if np.iscomplexobj(cores) else cores
    return dense.truncate(np.moveaxis(stack, 0, -1), accuracy, [*ranks, len(stack)])[1][:-1]
