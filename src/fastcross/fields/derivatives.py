"""Derivatives of a tensor on a grid. They act on the factors, and assume nothing on the walls."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from ..grids.grid import Grid
from ..runtime.threads import serial_blas
from ..tucker import dense, modes
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble


@singledispatch
@serial_blas
def derivative(tensor: Any, grid: Grid, axes: Sequence[int]) -> Tucker:
    """Differentiate once along each of `axes`, which may repeat. No rank grows."""
    tensor = tensor.orthonormalize()
    core, factors = tensor.core, list(tensor.factors)
    for k in sorted(set(axes)):
        rows = grid.lines[k].differentiate(factors[k], axes.count(k))
        core, factors[k] = modes.absorb(core, np.asfortranarray(rows), k)
    return assemble(core, factors)


@singledispatch
def laplacian(tensor: Any, grid: Grid) -> Tucker:
    """Return the sum of the second derivatives, of at most twice the ranks."""
    tensor = tensor.orthonormalize()
    terms = [derivative(tensor, grid, (k, k)) for k in range(grid.ndim)]
    return rounded_sum(terms, rtol=4 * dense.EPSILON)
