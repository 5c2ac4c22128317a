"""The values of a tensor between its nodes: at points, and on another grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..grids.axis import Axis
from ..grids.grid import Grid
from ..records import warn
from ..runtime.threads import chunks, serial_blas
from ..tucker import modes
from ..tucker.entries import entries
from ..tucker.indexing import read
from ..tucker.tensor import Tucker, assemble

_BATCH = 2**14  # points interpolated at a time
_SLACK = 1e-12  # of a box's coordinates, allowed for rounding


def real_array(name: str, value: Any) -> Array:
    """Return finite coordinates."""
    array = checks.numeric_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got {checks.show(value)}")
    return array


def within_box(subject: str, grid: Grid, coordinates: Sequence[Array]) -> list[Array]:
    """Return the coordinates, wrapped on periodic axes; `subject` opens the error for the rest."""
    inside = []
    for k, (line, places) in enumerate(zip(grid.lines, coordinates)):
        lo, hi = line.bounds
        if line.periodic:
            places = lo + (places - lo) % line.length
        elif (outside := _outside(line, places)).any() and not line.walls:
            warn(
                f"a point lies outside the bounds {(lo, hi)} of axis {k}; it is wrapped around, "
                "though this field is not periodic"
            )
            places = np.where(outside, lo + (places - lo) % line.length, places)
        elif outside.any():
            outside, *columns = np.broadcast_arrays(outside, *coordinates)
            point = tuple(float(column.flat[outside.argmax()]) for column in columns)
            raise ValueError(f"{subject} {point}, outside the bounds {(lo, hi)} of axis {k}")
        inside.append(np.asarray(places))
    return inside


def _outside(line: Axis, places: Array) -> Array:
    lo, hi = line.bounds
    slack = _SLACK * max(abs(lo), abs(hi))
    return np.asarray((places < lo - slack) | (places > hi + slack))


def same_bounds(old: Axis, new: Axis) -> bool:
    """Say whether two axes span one interval, to rounding error."""
    return bool(np.abs(np.subtract(old.bounds, new.bounds)).max() <= _SLACK * old.length)


def covers(grid: Grid, other: Grid) -> bool:
    """Say whether the box of `other` lies in that of `grid`."""
    return other.ndim == grid.ndim and not any(
        _outside(line, np.array(bounds)).any() for line, bounds in zip(grid.lines, other.bounds)
    )


@singledispatch
@serial_blas
def values_at(
    tensor: Any, grid: Grid, coordinates: Sequence[Array], homogeneous: bool = False
) -> Any:
    """Return the values at coordinates that lie within the box and broadcast."""
    shape = np.broadcast_shapes(*[places.shape for places in coordinates])
    limits.require_entries("the values", shape, tensor.dtype.itemsize, limits.MAX_DENSE_ENTRIES)
    count = math.prod(shape)
    if count == 0:
        return np.empty(shape, tensor.dtype)

    def rows(columns: Sequence[Array]) -> list[Array]:
        return [
            line.interpolate(factor, places, homogeneous)
            for line, factor, places in zip(grid.lines, tensor.factors, columns)
        ]

    distinct = [np.unique(places) for places in coordinates]
    if math.prod(map(len, distinct)) <= count:
        # The points form a mesh, on which a value costs O(r) in place of O(r^d).
        block = read(tensor.core, rows(distinct), ...)
        return block[tuple(map(np.searchsorted, distinct, coordinates))]
    columns = np.broadcast_arrays(*coordinates)
    values = np.empty(count, tensor.dtype)
    for part in chunks(count, _BATCH):
        own = rows([column.flat[part] for column in columns])
        diagonal = np.repeat(np.arange(len(own[0]))[:, None], grid.ndim, axis=1)
        values[part] = entries(tensor.core, own, diagonal)
    return values.reshape(shape)


@singledispatch
@serial_blas
def moved(tensor: Any, grid: Grid, new_grid: Grid, homogeneous: bool = False) -> Tucker:
    """Return the values at the nodes of a grid whose box lies in that of `grid`."""
    tensor = tensor.orthonormalize()
    length = sum(n * rank for n, rank in zip(new_grid.shape, tensor.ranks))
    limits.require_memory("the resampled factors", length * tensor.dtype.itemsize)
    core, factors = tensor.core, list(tensor.factors)
    for mode, (factor, old, new) in enumerate(zip(tensor.factors, grid.lines, new_grid.lines)):
        if new != old:
            rows = moved_factor(factor, old, new, homogeneous)
            core, factors[mode] = modes.absorb(core, rows, mode)
    return assemble(core, factors)


def moved_factor(factor: Array, old: Axis, new: Axis, homogeneous: bool) -> Array:
    """Return a factor's values at the nodes of another axis."""
    if new == old:
        return factor
    if same_bounds(old, new):
        return old.resample(factor, new, homogeneous)
    return old.interpolate(factor, new.nodes, homogeneous)
