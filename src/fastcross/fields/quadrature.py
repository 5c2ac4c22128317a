"""Integrals of tensors by the quadrature of their grid."""

from __future__ import annotations

from collections.abc import Collection
from functools import singledispatch
from typing import Any

import numpy as np

from ..grids.grid import Grid
from ..runtime.threads import serial_blas
from ..tucker import bases, dense
from ..tucker.tensor import Tucker


@singledispatch
@serial_blas
def inner(left: Any, right: Tucker, grid: Grid) -> Any:
    """Return the integral of `conj(left) * right`."""
    left, right = left.orthonormalize(), right.orthonormalize()
    overlaps = [
        bases.inner_products(u.T * weights, v.T)
        for u, v, weights in zip(left.factors, right.factors, grid.weights)
    ]
    return np.vdot(left.core, dense.multiply(right.core, overlaps))


@singledispatch
def norm(tensor: Any, grid: Grid) -> float:
    """Return the L² norm."""
    factors = [f * np.sqrt(weights)[:, None] for f, weights in zip(tensor.factors, grid.weights)]
    return tensor._assemble(tensor.core, factors, orthonormal=False).norm()


def without(grid: Grid, axes: Collection[int]) -> Grid:
    """Return the grid of the other axes."""
    return grid.select(*[k for k in range(grid.ndim) if k not in axes])
