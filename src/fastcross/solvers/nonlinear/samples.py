"""Where the solvers look at a kernel's derivatives."""

from __future__ import annotations

import math

import numpy as np

from ...approximation.options import PROBES
from ...checks import Array
from ...sampling.source import Points
from ...tucker.tensor import Tucker
from ..equation import Equation

#: The uniform points with which every sample begins.
TYPICAL = 256

_CORNERS = 32
_PER_FACE = 8
_PER_HINT = 32  # points within two nodes of it
_PER_FIELD = 64


def sample_points(equation: Equation, thorough: bool = False) -> Points:
    """Return uniform points, then corners, faces, hints, and places where a field stands out.

    A `thorough` sample meets every feature that a cross promises to find.
    """
    rng, sizes = equation.rng, np.array(equation.grid.shape)
    ndim = len(sizes)
    if thorough and math.prod(equation.grid.shape) <= 4 * PROBES:
        return Points(rng.permutation(all_points(equation.grid.shape).points))
    uniform = rng.integers(0, sizes, (PROBES if thorough else TYPICAL, ndim))
    uniform[0] = sizes // 2
    corners = rng.integers(0, 2, (_CORNERS, ndim)) * (sizes - 1)
    faces = rng.integers(0, sizes, (ndim, 2, _PER_FACE, ndim))
    for k in range(ndim):
        faces[k, 0, :, k], faces[k, 1, :, k] = 0, sizes[k] - 1
    parts = [uniform, corners, faces.reshape(-1, ndim)]
    if (hints := equation.hints) is not None and len(hints):
        near = hints + rng.integers(
            -2, 3, (max(1, _PER_HINT * 8 // (7 + len(hints))), *hints.shape)
        )
        parts += [hints, np.clip(near, 0, sizes - 1).reshape(-1, ndim)]
    parts += [prominent(field.tensor, rng) for field in equation.fields]
    return Points(np.concatenate(parts))


def all_points(shape: tuple[int, ...]) -> Points:
    """Return every node, in C order."""
    return Points(np.ascontiguousarray(np.indices(shape).reshape(len(shape), -1).T))


def prominent(tensor: Tucker, rng: np.random.Generator) -> Array:
    """Draw points by the leverage of each factor's rows."""
    columns = []
    for factor in tensor.factors:
        leverage = np.cumsum(np.einsum("ij,ij->i", factor, factor.conj()).real)
        rows = leverage.searchsorted(rng.uniform(0, leverage[-1], _PER_FIELD))
        columns.append(np.minimum(rows, len(factor) - 1))
    return np.stack(columns, axis=1)
