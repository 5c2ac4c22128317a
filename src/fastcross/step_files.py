"""The file of a step in time: its first field, with all that a run needs to resume."""

from __future__ import annotations

import zipfile
from typing import Any

import numpy as np

from .checks import Array
from .fields import storage
from .records import SolveRecord
from .tucker import files
from .tucker.tensor import Tucker

#: The attributes that are one number or string, with NumPy's kinds for them.
_SCALARS = {"time": "f", "dt": "f", "residual": "f", "steps": "iu", "route": "U"}


def save_step(step: Any, path: files.Target) -> None:
    """Write a `StepResult`."""
    first, *others = step.fields
    rows = [[r.iteration, r.residual, r.cross_iterations, *r.ranks] for r in step.history]
    entries: dict[str, Array] = {name: np.array(getattr(step, name)) for name in _SCALARS}
    entries |= storage.grid_entries(first.grid) | storage.attribute_entries(step)
    entries |= {
        "unknowns": np.array(1 + len(others)),
        "system": np.array(bool(step.previous_tensors)),
        "resumable": np.array(step._resumable),
        "history": np.array(rows, float).reshape(-1, 3 + first.grid.ndim),
    }
    previous = step.previous_tensors or (step.previous,)
    folders = {f"previous{j}": files.tensor_entries(u) for j, u in enumerate(previous)}
    for j, field in enumerate(others, 1):
        folders[f"unknown{j}"] = files.tensor_entries(field.tensor) | storage.grid_entries(
            field.grid
        )
    for folder, arrays in folders.items():
        entries |= {f"{folder}/{name}": array for name, array in arrays.items()}
    files.save(step.tensor, path, files.ELEMENTS_VERSION, **entries)


def read_step(archive: zipfile.ZipFile, version: int) -> dict[str, Any]:
    """Return the attributes of the `StepResult` in an archive."""
    count = storage.entry(archive, "unknowns", "iu", ())
    if not 1 <= count <= len(archive.namelist()):
        raise files.Fault(f"is inconsistent: it claims {count} unknowns")
    unknowns: list[files.Archive] = [archive]
    unknowns += [files.Folder(archive, f"unknown{j}") for j in range(1, count)]
    folders = [*unknowns, *[files.Folder(archive, f"previous{j}") for j in range(count)]]
    tensors = [files.read_tensor(folder, Tucker, version) for folder in folders]
    shape = tensors[0].shape
    if any(tensor.shape != shape for tensor in tensors):
        raise files.Fault("is inconsistent: its tensors differ in shape")
    grid, *other_grids = (storage.read_grid(folder, shape) for folder in unknowns)
    size = len(files.read_array(archive, "history"))
    history = [
        SolveRecord(int(iteration), residual, tuple(map(int, ranks)), int(rounds))
        for iteration, residual, rounds, *ranks in storage.entry(
            archive, "history", "f", (size, 3 + len(shape))
        )
    ]
    system = storage.entry(archive, "system", "b", ()) or count > 1
    return {
        **{name: storage.entry(archive, name, kinds, ()) for name, kinds in _SCALARS.items()},
        **dict(zip(("converged", "status", "wraps"), storage.read_attributes(archive, version))),
        "tensor": tensors[0],
        "others": tuple(tensors[1:count]),
        "grid": grid,
        "other_grids": tuple(other_grids),
        "previous": tensors[count],
        "previous_tensors": tuple(tensors[count:]) if system else (),
        "history": history,
        "iterations": len(history),
        "_resumable": storage.entry(archive, "resumable", "b", ()),
    }
