"""Derivatives of a tensor on a grid. They act on the factors, and assume nothing on the walls."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..grids.axis import FREE, Axis
from ..grids.grid import Grid
from ..runtime.threads import serial_blas
from ..tucker import dense, modes
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble


@serial_blas
def derivative(tensor: Tucker, grid: Grid, axes: Sequence[int]) -> Tucker:
    """Differentiate once along each of `axes`, which may repeat. No rank grows."""
    tensor = tensor.orthonormalize()
    core, factors = tensor.core, list(tensor.factors)
    for k in sorted(set(axes)):
        rows = _differentiate(grid.lines[k], factors[k], axes.count(k))
        core, factors[k] = modes.absorb(core, np.asfortranarray(rows), k)
    return assemble(core, factors)


def laplacian(tensor: Tucker, grid: Grid) -> Tucker:
    """Return the sum of the second derivatives, of at most twice the ranks."""
    tensor = tensor.orthonormalize()
    terms = [derivative(tensor, grid, (k, k)) for k in range(grid.ndim)]
    return rounded_sum(terms, rtol=4 * dense.EPSILON)


def _differentiate(line: Axis, factor: Array, order: int) -> Array:
    rows = factor
    for step in [2] * (order // 2) + [1] * (order % 2):
        rows = line.derivative(rows, step, FREE)
    if order > 2 and line.local and not line.periodic and line.n >= order + 2:
        # Differences of one-sided differences lose order, so these rows are taken in one step.
        reach = (order + 1) // 2
        for way in (slice(None), slice(None, None, -1)):
            places = line.nodes[way][: order + 2]
            rows[way][:reach] = _one_sided(places, order)[:reach] @ factor[way][: order + 2]
    return rows


def _one_sided(places: Array, order: int) -> Array:
    """Return the matrix that gives a derivative of the polynomial through `places`, at them."""
    width = places[-1] - places[0]
    powers = np.arange(len(places))
    taylor = ((places - places[:, None])[:, None] / width) ** powers[:, None]
    return np.linalg.inv(taylor)[:, :, order] * (math.factorial(order) / width**order)
