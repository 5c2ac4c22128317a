"""NumPy's indexing on a core and its factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import chunks
from . import dense, modes
from .entries import entries

_BATCH = 2**20  # entries of contracted cores held at a time


def expand(key: Any, ndim: int) -> list[Any]:
    """Return an integer, a slice or an array for each mode, and None for each new axis."""
    items = list(map(_item, key if isinstance(key, tuple) else [key]))
    missing = ndim - sum(item is not None and item is not ... for item in items)
    if missing < 0:
        raise IndexError(f"too many indices for a tensor with {ndim} modes")
    place, *others = [j for j, item in enumerate(items) if item is ...] or [len(items)]
    if others:
        raise IndexError("an index can only have a single ellipsis")
    items[place : place + 1] = [slice(None)] * missing
    return items


def _item(item: Any) -> Any:
    if item is None or item is ... or isinstance(item, slice) or checks.is_integer(item):
        return item
    if isinstance(item, (list, tuple, range, np.ndarray)):
        array = checks.unmasked("an index", np.asanyarray(item))
        if array.dtype == bool and array.ndim == 1:
            return array
        if array.dtype.kind in "iu" or array.size == 0:
            return array.astype(np.int64)
    raise IndexError(
        "an index must be an integer, a slice, ..., None, an array of integers or a 1-D mask, "
        f"got {checks.show(item)}"
    )


def rows_of(item: Any, mode: int, size: int) -> Any:
    """Return the rows, counted from 0, that an integer, an array or a mask selects."""
    if isinstance(item, np.ndarray) and item.dtype == bool:
        if len(item) != size:
            raise IndexError(f"a mask for axis {mode} must have {size} entries, got {len(item)}")
        return np.flatnonzero(item)
    for row in (item,) if checks.is_integer(item) else (item.min(initial=0), item.max(initial=0)):
        if not -size <= row < size:
            raise IndexError(f"index {row} is out of bounds for axis {mode} with size {size}")
    return int(item) % size if checks.is_integer(item) else item % size


def select(factors: Sequence[Array], items: Sequence[Any]) -> tuple[list[Array], list[int]]:
    """Return the factor rows that basic indices select, and the shape that NumPy would give."""
    rows: list[Array] = []
    shape = []
    for item in items:
        if item is None:
            shape.append(1)
            continue
        factor = factors[len(rows)]
        if isinstance(item, slice):
            rows.append(factor[item])
            shape.append(len(rows[-1]))
        else:
            rows.append(factor[rows_of(item, len(rows), len(factor))][None])
    return rows, shape


def read(core: Array, factors: Sequence[Array], key: Any) -> Any:
    """Return the scalar or dense array that `key` selects."""
    items = expand(key, len(factors))
    if any(isinstance(item, np.ndarray) for item in items):
        return _read_by_arrays(core, factors, key, [item for item in items if item is not None])
    rows, shape = select(factors, items)
    limits.require_entries("the dense array", shape, core.itemsize, limits.MAX_DENSE_ENTRIES)
    if 0 in shape:
        return core.flat[:0].reshape(shape)
    # Shrinking modes go first, so that no intermediate is larger than the core or the result.
    for mode in sorted(range(core.ndim), key=lambda k: len(rows[k]) / core.shape[k]):
        core = dense.multiply_mode(core, rows[mode], mode)
    return core.reshape(shape)[()]


def _read_by_arrays(core: Array, factors: Sequence[Array], key: Any, items: list[Any]) -> Any:
    """Form the selected entries alone, and let NumPy arrange them by a key of the same form."""
    chosen = {
        k: rows_of(item, k, len(factors[k]))
        for k, item in enumerate(items)
        if not isinstance(item, slice)
    }
    try:
        columns = np.broadcast_arrays(*chosen.values())
    except ValueError:
        shapes = [np.shape(rows) for rows in chosen.values()]
        raise IndexError(f"index arrays must broadcast, got the shapes {shapes}") from None
    sliced = {k: factors[k][item] for k, item in enumerate(items) if k not in chosen}
    count, sizes = columns[0].size, [len(rows) for rows in sliced.values()]
    limits.require_entries(
        "the dense array", [*columns[0].shape, *sizes], core.itemsize, limits.MAX_DENSE_ENTRIES
    )
    points = np.stack([column.ravel() for column in columns], axis=1)
    if 0 in (count, *sizes):
        block = np.empty(0, core.dtype)
    elif sliced:
        cores = _cores_at(core.transpose(*chosen, *sliced), [factors[k] for k in chosen], points)
        for mode, rows in enumerate(sliced.values(), 1):
            cores = dense.multiply_mode(cores, rows, mode)
        block = cores
    else:
        block = entries(core, factors, points)
    first, *others = chosen
    block = np.expand_dims(np.moveaxis(block.reshape(count, *sizes), 0, first), others)
    places = iter([np.arange(count).reshape(columns[0].shape), *[0] * len(others)])

    def renumbered(item: Any) -> Any:
        if item is None or item is ...:
            return item
        return slice(None) if isinstance(item, slice) else next(places)

    return block[tuple(map(renumbered, key if isinstance(key, tuple) else [key]))]


def _cores_at(core: Array, factors: Sequence[Array], points: Array) -> Array:
    """Contract the leading modes with the factor rows of each point, leaving one core a point."""
    left = core.shape[len(factors) :]
    limits.require_memory("the selected slices", len(points) * math.prod(left) * core.itemsize)
    matrix, cores = core.reshape(len(core), -1), []
    for part in chunks(len(points), max(1, _BATCH // matrix.shape[1])):
        work = factors[0][points[part, 0]] @ matrix
        for k, factor in enumerate(factors[1:], 1):
            work = factor[points[part, k], None] @ work.reshape(len(work), core.shape[k], -1)
        cores.append(work.reshape(-1, *left))
    return np.concatenate(cores)


def restrict(core: Array, factors: Sequence[Array], key: Any) -> tuple[Array, list[Array]]:
    """Return the core and the factors of the subtensor that `key` selects."""
    items = expand(key, len(factors))
    if any(isinstance(item, np.ndarray) for item in items):
        raise IndexError("a subtensor takes integers and slices; index the tensor itself by arrays")
    rows, shape = select(factors, items)
    if None in items or len(shape) < 2 or 0 in shape:
        raise IndexError(
            "a subtensor must keep at least 2 modes, none empty, and add none, got the index "
            f"{checks.show(key)}; index the tensor itself for an array"
        )
    fixed = {k: rows[k][0] for k, item in enumerate(items) if not isinstance(item, slice)}
    return modes.drop(core, rows, fixed)
