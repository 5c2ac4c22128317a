"""A train's entries in the `.npz` file of `tucker/files.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..tucker.files import Fault, read_array, read_numbers
from .parts import Parts

#: The version that brought trains.
VERSION = 5


def train_entries(train: Parts) -> dict[str, Array]:
    """Return the arrays that `read_train` reads."""
    entries = {"shape": np.array(train.shape, np.int64)}
    for k, (factor, core) in enumerate(zip(*train)):
        entries |= {f"factor_{k}": factor, f"core_{k}": checks.numeric_array(f"core {k}", core)}
    return entries


def holds_train(archive: Any, version: int) -> bool:
    """Say whether an archive holds a train rather than a Tucker tensor."""
    return version >= VERSION and "core.npy" not in archive.namelist()


def read_train(archive: Any) -> Parts:
    """Return the train in an archive, bit for bit."""
    shape = read_array(archive, "shape")
    count = sum(member.startswith("core_") for member in archive.namelist())
    if not count or shape.shape != (count,) or shape.dtype.kind not in "iu" or shape.min() < 1:
        raise Fault(
            f"is inconsistent: its shape is {checks.show(shape.tolist())}, for {count} cores"
        )
    limits.require_shape("the file's train", shape.tolist())
    factors, cores, rank = [], [], 1
    for k, n in enumerate(shape.tolist()):
        factor, core = read_numbers(archive, f"factor_{k}"), read_numbers(archive, f"core_{k}")
        fits = core.ndim == 3 and core.size and factor.shape == (n, core.shape[1])
        if not fits or len(core) != rank or (k == count - 1 and core.shape[2] != 1):
            raise Fault(
                f"is inconsistent: 'factor_{k}' has shape {factor.shape} and 'core_{k}' has shape "
                f"{core.shape}, in a mode of size {n} after a bond of rank {rank}"
            )
        factors.append(factor)
        cores.append(core)
        rank = core.shape[2]
    return Parts(factors, cores)
