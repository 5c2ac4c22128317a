"""The operator −d²/dx² of one axis under zero data, acting on rows of values at the nodes."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..checks import Array
from ..grids.axis import ZERO, Axis
from ..grids.eigenbases import transform
from ..tucker import bases, dense


def smoothest(line: Axis) -> Array:
    """Return the lowest eigenvector at length 1, as one row."""
    (row,) = transform([np.eye(1, line.n)], [line.eigenbasis], inverse=True)
    return row / dense.norm(row)


def ritz_pairs(line: Axis, basis: Array) -> tuple[Array, Array]:
    """Return the rotation that makes −d²/dx² diagonal in the rows of `basis`, and that diagonal.

    The rotated basis is orthonormal in the cells' widths. The first row must be `smoothest`.
    """
    test = basis if line.even else basis * (line.widths / line.spacing)
    stiffness = -bases.inner_products(test, line.derivative(basis.T, 2, ZERO).T)
    mass = None if line.even else bases.inner_products(test, basis)
    values, rotation = scipy.linalg.eigh((stiffness + stiffness.T) / 2, mass)
    values = np.maximum(values, 0.0)
    if line.floating:
        # The constant must stay itself, since a solver may have to leave it out.
        rotation[:, 0] = np.eye(len(values))[0] / (1 if mass is None else mass[0, 0] ** 0.5)
        overlaps = rotation[:, 0] @ (rotation[:, 1:] if mass is None else mass @ rotation[:, 1:])
        rotation[:, 1:] -= np.outer(rotation[:, 0], overlaps)
    return rotation, values


def shifted_solve(line: Axis, vectors: Array, diffusion: float, shifts: Array) -> Array:
    """Apply `(shift − diffusion·d²/dx²)⁻¹` to each row, with its own shift."""
    basis = line.eigenbasis
    (spectra,) = transform([vectors], [basis])
    spectra /= shifts[:, None] + diffusion * basis.values
    return transform([spectra], [basis], inverse=True)[0]
