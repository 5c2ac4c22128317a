"""What versions 2 and 3 of the file format add to a tensor: its grid and its attributes."""

from __future__ import annotations

import zipfile
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..grids.boundaries import Robin
from ..grids.grid import Grid, restore_grid
from ..tucker import files
from ..tucker.files import Fault
from .conversion import Values

#: The newest version. It is written only if it is needed, so that older releases read the rest.
VERSION = 3


def save(values: Values, grid: Grid, path: files.Target) -> None:
    """Write a field's file."""
    # One condition for a whole axis is kept apart from a pair, whose nodes may lie elsewhere.
    pairs = [item if isinstance(item, tuple) else (item, "") for item in grid.boundary]
    kinds, arrays = zip(*[line.saved() for line in grid.lines])
    unwrapped = not values.wraps and any(line.periodic for line in grid.lines)
    files.save(
        values.tensor,
        path,
        VERSION if unwrapped else 2,
        bounds=np.array(grid.bounds),
        boundary=np.array([["robin" if isinstance(e, Robin) else e for e in p] for p in pairs]),
        robin=np.array([[e.c if isinstance(e, Robin) else 0.0 for e in p] for p in pairs]),
        nodes=np.array(kinds),
        converged=np.array(values.converged),
        status=np.array(values.status),
        **({"wraps": np.array(False)} if unwrapped else {}),
        **{f"{name}_{k}": array for k, named in enumerate(arrays) for name, array in named.items()},
    )


def read_attributes(archive: zipfile.ZipFile, version: int) -> tuple[bool, str, bool]:
    """Return a field's `converged`, `status` and `wraps`."""
    wraps = version < 3 or _entry(archive, "wraps", "b", ())
    return _entry(archive, "converged", "b", ()), _entry(archive, "status", "U", ()), wraps


def read_grid(archive: zipfile.ZipFile, shape: tuple[int, ...]) -> Grid:
    """Return the grid of a tensor of this shape."""
    pairs = (len(shape), 2)
    bounds = _entry(archive, "bounds", "fiu", pairs)
    names = _entry(archive, "boundary", "U", pairs)
    coefficients = _entry(archive, "robin", "fiu", pairs)
    kinds = _entry(archive, "nodes", "U", pairs[:1])
    axes = [(kind, _axis_arrays(archive, k)) for k, kind in enumerate(kinds)]
    try:
        return restore_grid(shape, bounds, list(map(_boundary, names, coefficients)), axes)
    except (TypeError, ValueError) as error:
        raise Fault(f"is inconsistent: in its grid, {error}") from None


def _boundary(names: list[str], coefficients: list[float]) -> Any:
    low, high = (Robin(c) if name == "robin" else name for name, c in zip(names, coefficients))
    return (low, high) if high else low


def _axis_arrays(archive: zipfile.ZipFile, k: int) -> dict[str, Array]:
    """Return the entries that belong to axis k, but for the tensor's factor."""
    suffix = f"_{k}.npy"
    names = {name.removesuffix(suffix) for name in archive.namelist() if name.endswith(suffix)}
    return {name: files.read_array(archive, f"{name}_{k}") for name in names - {"factor"}}


def _entry(archive: zipfile.ZipFile, key: str, kinds: str, shape: tuple[int, ...]) -> Any:
    """Return an entry as Python objects, if it has this shape and one of NumPy's `kinds`."""
    array = files.read_array(archive, key)
    if array.shape != shape or array.dtype.kind not in kinds:
        raise Fault(
            f"is inconsistent: {key!r} is {checks.show(array.tolist())}, of shape {array.shape} "
            f"and type {array.dtype}"
        )
    return array.tolist()
