"""NumPy's indexing on a train."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import chunks
from ..tucker.indexing import expand, rows_of, select
from .entries import Slices, interfaces
from .parts import Parts, contract

_FEW = 16  # points, for which laying the train out would cost more than it saves
_BATCH = 2**20  # indices held at a time


def entries(train: Parts, points: Array) -> Array:
    """Return the entries at checked (m, d) indices."""
    if len(points) <= _FEW:
        return interfaces(train, points)[-1][:, 0].astype(train.dtype)
    return Slices(train).at(points)


def _unfolded(train: Parts, count: int) -> Array:
    """Return the product of the first `count` modes, with a row for each of their indices."""
    rows = np.ones((1, 1))
    for factor, core in zip(train.factors[:count], train.cores[:count]):
        limits.require_memory("the dense array", 16 * len(rows) * len(factor) * core.shape[2])
        slices = (rows @ core.reshape(len(core), -1)).reshape(len(rows), *core.shape[1:])
        rows = (factor @ slices).reshape(-1, core.shape[2])
    return rows


def dense_array(train: Parts, shape: list[int]) -> Array:
    """Return all the entries in this shape, as the product of the train's two halves."""
    limits.require_entries("the dense array", shape, train.dtype.itemsize, limits.MAX_DENSE_ENTRIES)
    if 0 in shape:
        return np.empty(shape, train.dtype)
    sizes, ndim = np.cumprod((1, *train.shape)), len(train.cores)
    middle = int((sizes + sizes[-1] // sizes).argmin())
    right = _unfolded(train.reversed(), ndim - middle)
    # The second half's rows are in the order of its modes reversed.
    kept = [n for n in train.shape[middle:][::-1] if n > 1]
    right = right.reshape(*kept, -1).T.reshape(right.shape[::-1])
    return (_unfolded(train, middle) @ right).astype(train.dtype, copy=False).reshape(shape)


def read(train: Parts, key: Any) -> Any:
    """Return the scalar or dense array that `key` selects."""
    items = expand(key, len(train.cores))
    if any(isinstance(item, np.ndarray) for item in items):
        return _read_by_arrays(train, items)
    rows, shape = select(train.factors, items)
    return dense_array(Parts(rows, train.cores), shape)[()]


def _read_by_arrays(train: Parts, items: list[Any]) -> Array:
    """Lay the index arrays and the slices out as NumPy does, and read entry by entry."""
    sizes = iter(enumerate(train.shape))
    rows: list[Any] = [None if item is None else _rows(item, *next(sizes)) for item in items]
    fancy = [j for j, item in enumerate(items) if not (item is None or isinstance(item, slice))]
    try:
        common = np.broadcast_shapes(*{np.shape(rows[j]) for j in fancy})
    except ValueError:
        shapes = [np.shape(rows[j]) for j in fancy]
        raise IndexError(f"index arrays must broadcast, got the shapes {shapes}") from None
    # The broadcast axes stand in place of the arrays if those are adjacent, and else first.
    place = fancy[0] if fancy[-1] - fancy[0] < len(fancy) else 0
    plain = sorted(set(range(len(items))) - set(fancy))
    shape = [1 if rows[j] is None else np.size(rows[j]) for j in plain]
    shape[place:place] = common
    limits.require_entries("the dense array", shape, train.dtype.itemsize, limits.MAX_DENSE_ENTRIES)
    behind = dict.fromkeys(fancy, len(plain) - place)
    behind |= {j: len(plain) - 1 - a + len(common) * (a < place) for a, j in enumerate(plain)}
    columns = [
        np.broadcast_to(np.reshape(own, np.shape(own) + (1,) * behind[j]), shape)
        for j, own in enumerate(rows)
        if own is not None
    ]
    values = np.empty(math.prod(shape), train.dtype)
    for part in chunks(len(values), max(_BATCH // len(columns), 2**14)):
        values[part] = entries(train, np.stack([own.flat[part] for own in columns], axis=1))
    return values.reshape(shape)


def _rows(item: Any, mode: int, size: int) -> Any:
    return np.arange(size)[item] if isinstance(item, slice) else rows_of(item, mode, size)


def restrict(train: Parts, key: Any) -> Parts:
    """Return the subtensor that `key` selects."""
    items = expand(key, len(train.cores))
    if any(isinstance(item, np.ndarray) for item in items):
        raise IndexError("a subtensor takes integers and slices; index the tensor itself by arrays")
    rows, shape = select(train.factors, items)
    if None in items or len(shape) < 2 or 0 in shape:
        raise IndexError(
            "a subtensor must keep at least 2 modes, none empty, and add none, got the index "
            f"{checks.show(key)}; index the tensor itself for an array"
        )
    fixed = {k: np.ones(1) for k, item in enumerate(items) if not isinstance(item, slice)}
    return contract(Parts(rows, train.cores), fixed)
