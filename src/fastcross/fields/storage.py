"""What a field's file adds to a tensor: its grid and its attributes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..grids.boundaries import Robin, Transfer, Wall
from ..grids.grid import Grid, restore_grid
from ..train import files as train_files
from ..train.tensor import Train
from ..tucker import files
from ..tucker.files import Archive, Fault
from .conversion import Values

_CONDITIONS = {"robin": Robin, "transfer": Transfer}


def save(values: Values, grid: Grid, path: files.Target) -> None:
    """Write a field's file, in the oldest version that holds it, so that older releases read it."""
    unwrapped = not values.wraps and any(line.periodic for line in grid.lines)
    entries = grid_entries(grid) | attribute_entries(values)
    if isinstance(values.tensor, Train):
        entries |= train_files.train_entries(values.tensor._parts)
        return files.write(path, train_files.VERSION, entries)
    version = max(2 + unwrapped, *[line.file_version for line in grid.lines])
    if grid.ndim == 1 or "transfer" in entries["boundary"]:
        version = max(version, files.ELEMENTS_VERSION)
    if version == 2:
        del entries["wraps"]
    files.save(values.tensor, path, version, **entries)


def grid_entries(grid: Grid) -> dict[str, Array]:
    """Return the arrays that `read_grid` reads."""
    # One condition for a whole axis is kept apart from a pair, whose nodes may lie elsewhere.
    pairs = [item if isinstance(item, tuple) else (item, "") for item in grid.boundary]
    names, numbers = zip(*[_named(end) for pair in pairs for end in pair])
    kinds, arrays = zip(*[line.saved() for line in grid.lines])
    return {
        "bounds": np.array(grid.bounds),
        "boundary": np.reshape(names, (-1, 2)),
        "robin": np.reshape(numbers, (-1, 2)),
        "nodes": np.array(kinds),
    } | {f"{name}_{k}": array for k, named in enumerate(arrays) for name, array in named.items()}


def _named(end: Wall) -> tuple[str, float]:
    if isinstance(end, str):
        return end, 0.0
    return ("robin", end.c) if isinstance(end, Robin) else ("transfer", end.h)


def attribute_entries(values: Any) -> dict[str, Array]:
    """Return the arrays that `read_attributes` reads."""
    return {name: np.array(getattr(values, name)) for name in ("converged", "status", "wraps")}


def read_attributes(archive: Archive, version: int) -> tuple[bool, str, bool]:
    """Return a field's `converged`, `status` and `wraps`."""
    wraps = version < 3 or entry(archive, "wraps", "b", ())
    return entry(archive, "converged", "b", ()), entry(archive, "status", "U", ()), wraps


def read_grid(archive: Archive, shape: tuple[int, ...]) -> Grid:
    """Return the grid of a tensor of this shape."""
    pairs = (len(shape), 2)
    bounds = entry(archive, "bounds", "fiu", pairs)
    names = entry(archive, "boundary", "U", pairs)
    coefficients = entry(archive, "robin", "fiu", pairs)
    kinds = entry(archive, "nodes", "U", pairs[:1])
    axes = [(kind, _axis_arrays(archive, k)) for k, kind in enumerate(kinds)]
    try:
        return restore_grid(shape, bounds, list(map(_boundary, names, coefficients)), axes)
    except (TypeError, ValueError) as error:
        raise Fault(f"is inconsistent: in its grid, {error}") from None


def _boundary(names: list[str], coefficients: list[float]) -> Any:
    low, high = (
        _CONDITIONS[name](c) if name in _CONDITIONS else name
        for name, c in zip(names, coefficients)
    )
    return (low, high) if high else low


def _axis_arrays(archive: Archive, k: int) -> dict[str, Array]:
    """Return the entries that belong to axis k, but for the tensor's own."""
    suffix = f"_{k}.npy"
    names = {name.removesuffix(suffix) for name in archive.namelist() if name.endswith(suffix)}
    return {
        name: files.read_array(archive, f"{name}_{k}")
        for name in names - {"factor", "core"}
        if "/" not in name
    }


def entry(archive: Archive, key: str, kinds: str, shape: tuple[int, ...]) -> Any:
    """Return an entry as Python objects, if it has this shape and one of NumPy's `kinds`."""
    array = files.read_array(archive, key)
    if array.shape != shape or array.dtype.kind not in kinds:
        raise Fault(
            f"is inconsistent: {key!r} is {checks.show(array.tolist())}, of shape {array.shape} "
            f"and type {array.dtype}"
        )
    return array.tolist()
