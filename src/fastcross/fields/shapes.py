"""Boxes and point sources. They are built from the cells, so no cross can miss them."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..grids.axis import Axis
from ..grids.grid import Grid
from ..grids.meshes import SLACK
from ..train.tensor import Train
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble
from .interpolation import within_box


def box(grid: Grid, low: Any, high: Any) -> Tucker | Train:
    """Return the share of each cell that lies between two corners."""
    corners, vectors = zip(_point("low", low, grid), _point("high", high, grid)), []
    for k, (line, (lo, hi)) in enumerate(zip(grid.lines, corners)):
        if lo >= hi:
            raise ValueError(f"low must lie below high, but on axis {k} they are {lo:g} and {hi:g}")
        if lo >= line.bounds[1] or hi <= line.bounds[0]:
            raise ValueError(
                f"the box lies outside the grid: on axis {k} it runs from {lo:g} to {hi:g}, and "
                f"the bounds are {line.bounds}"
            )
        vectors.append(_shares(line, np.clip([lo, hi], *line.bounds)))
    return _product(vectors)


def delta(grid: Grid, point: Any) -> Tucker | Train:
    """Return the field whose integral against any other is that one's value at `point`."""
    given = [np.array(checks.real("point", x, signed=True)) for x in _point("point", point, grid)]
    places = zip(grid.lines, within_box("point is", grid, given))
    return _product([_spike(line, float(x)) for line, x in places])


def _spike(line: Axis, x: float) -> Array:
    """Return a source of strength 1 in the scheme's cells, and of integral 1 in the quadrature."""
    values = line.cardinals(x) / line.widths
    if line.n > 1 and not np.array_equal(line.weights, line.widths):
        # The two differ beside a Dirichlet wall, where only a source's first moment reaches far.
        side = int(2 * x > sum(line.bounds))
        pair = [-1, -2] if side else [0, 1]
        neutral = (line.widths[pair] * abs(line.nodes[pair] - line.bounds[side]))[::-1] * [1, -1]
        values[pair] += neutral * (1 - line.weights @ values) / (line.weights[pair] @ neutral)
    return values / (line.weights @ values)


def _point(name: str, value: Any, grid: Grid) -> list[float]:
    items = list(value) if checks.is_sequence(value) else [value] * grid.ndim
    if not all(isinstance(x, numbers.Real) and not math.isnan(x) for x in items):
        raise TypeError(f"{name} must hold real numbers, got {checks.show(value)}")
    if len(items) != grid.ndim:
        raise ValueError(f"{name} must have {grid.ndim} coordinates, got {checks.show(value)}")
    return list(map(float, items))


def _shares(line: Axis, interval: Array) -> Array:
    edges, shares = line.cell_edges, np.zeros(line.n)
    for ends in [interval, interval - line.length][: 1 + line.periodic]:
        # An end that misses an edge by rounding would leave a sliver in the next cell.
        nearest = edges[np.abs(edges - ends[:, None]).argmin(axis=1)]
        lo, hi = np.where(np.abs(nearest - ends) <= SLACK * np.abs(edges).max(), nearest, ends)
        shares += np.diff(np.clip(edges, lo, hi)) / np.diff(edges)
    return shares


def _product(vectors: list[Array]) -> Tucker | Train:
    if len(vectors) > limits.MAX_TUCKER_DIMENSION:
        return Train([vector[None, :, None] for vector in vectors])
    lengths = [dense.norm(vector) or 1.0 for vector in vectors]
    factors = [vector[:, None] / length for vector, length in zip(vectors, lengths)]
    return assemble(np.full([1] * len(vectors), math.prod(lengths)), factors)
