"""A field on a plane or a line through its box, and at its highest point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..grids.grid import Grid
from ..runtime.threads import serial_blas
from ..tucker import modes
from ..tucker.tensor import Tucker, assemble
from .interpolation import within_box

_SAMPLES = 1024  # on an axis, up to which the search for a peak begins between the nodes too
_LATTICE = 2**12  # points of one step of that search
_STEPS = 60
_SETTLED = 1e-9  # of an axis; a smooth maximum is flat to rounding over that distance


@serial_blas
def section(tensor: Any, grid: Grid, coordinates: Any) -> tuple[Any, list[int]]:
    """Return the tensor of the other axes, and the axes that `coordinates` fixes."""
    if not isinstance(coordinates, Mapping):
        raise TypeError(
            f"section takes a dict such as {{0: 0.5}}, from axes to coordinates, got "
            f"{checks.show(coordinates)}"
        )
    fixed = modes.axes("the section's axis", list(coordinates), grid.ndim)
    if len(fixed) == grid.ndim:
        raise ValueError("a section must leave an axis; for the value at a point, call the field")
    point = [np.array([line.bounds[0]]) for line in grid.lines]
    for k, x in zip(fixed, coordinates.values()):
        point[k] = np.array([checks.real(f"the coordinate on axis {k}", x, signed=True)])
    point = within_box("the section passes through", grid, point)
    return fix_axes(tensor, grid, {k: point[k] for k in fixed}), fixed


@singledispatch
def fix_axes(tensor: Any, grid: Grid, places: dict[int, Array]) -> Any:
    """Return the tensor of the other axes, given one checked coordinate on each of some."""
    tensor = tensor.orthonormalize()
    rows = {k: grid.lines[k].interpolate(tensor.factors[k], x)[0] for k, x in places.items()}
    return assemble(*modes.drop(tensor.core, tensor.factors, rows))


@serial_blas
def peak(tensor: Tucker, grid: Grid) -> tuple[float, tuple[float, ...]]:
    """Search a lattice of the nodes and the walls, and then ever finer ones around the best."""
    lattice = []
    for line in grid.lines:
        places = np.unique(np.r_[line.bounds, line.nodes])
        steps = np.linspace(0, len(places) - 1, (len(places) - 1) * 4 + 1)
        refined = np.interp(steps, np.arange(len(places)), places)
        lattice.append(refined if len(refined) <= _SAMPLES else places)
    value, index = highest(tensor, grid, lattice)
    point = np.array([places[i] for places, i in zip(lattice, index)])
    reach = np.array([np.diff(x[max(i - 1, 0) : i + 2]).max() for x, i in zip(lattice, index)])
    half = int(np.clip((_LATTICE ** (1 / grid.ndim) - 1) / 2, 1, 8))
    offsets, lengths = np.linspace(-1, 1, 2 * half + 1), [line.length for line in grid.lines]
    for _ in range(_STEPS):
        if np.all(reach <= _SETTLED * np.array(lengths)):
            break
        lattice = []
        for line, x in zip(grid.lines, point[:, None] + reach[:, None] * offsets):
            lo, hi = line.bounds
            lattice.append(lo + (x - lo) % line.length if line.periodic else x.clip(lo, hi))
        found, index = highest(tensor, grid, lattice)
        # A gain on the rim may go on along a ridge.
        if not (found > value and {0, 2 * half} & set(index)):
            reach *= min(2 / half, 0.5)
        if found > value:
            value, point = found, np.array([x[i] for x, i in zip(lattice, index)])
    return value, tuple(point.tolist())


@singledispatch
def highest(tensor: Any, grid: Grid, lattice: Sequence[Array]) -> tuple[float, tuple[int, ...]]:
    """Return the largest value on a lattice of coordinates, and its index."""
    parts = zip(grid.lines, tensor.factors, lattice)
    values = assemble(tensor.core, [line.interpolate(f, x) for line, f, x in parts], False)
    index = values.argmax()
    return float(values[index]), index
