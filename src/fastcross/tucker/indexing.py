"""NumPy's basic indexing on a core and its factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import checks, limits
from ..checks import Array
from . import dense, modes


def expand(key: Any, ndim: int) -> list[Any]:
    """Return an integer or a slice for each mode, and None for each new axis."""
    items = list(key) if isinstance(key, tuple) else [key]
    for item in items:
        if not (item is None or item is ... or isinstance(item, slice) or checks.is_integer(item)):
            raise IndexError(
                f"an index must be an integer, a slice, ... or None, got {checks.show(item)}; "
                "use .at(indices) for scattered entries"
            )
    missing = ndim - sum(item is not None and item is not ... for item in items)
    if missing < 0:
        raise IndexError(f"too many indices for a tensor with {ndim} modes")
    if items.count(...) > 1:
        raise IndexError("an index can only have a single ellipsis")
    place = items.index(...) if ... in items else len(items)
    items[place : place + 1] = [slice(None)] * missing
    return items


def select(factors: Sequence[Array], key: Any) -> tuple[list[Array], list[int]]:
    """Return the factor rows that `key` selects, and the shape that NumPy would give."""
    rows: list[Array] = []
    shape = []
    for item in expand(key, len(factors)):
        if item is None:
            shape.append(1)
            continue
        factor = factors[len(rows)]
        if isinstance(item, slice):
            rows.append(factor[item])
            shape.append(len(rows[-1]))
        elif -len(factor) <= item < len(factor):
            rows.append(factor[item][None])
        else:
            raise IndexError(
                f"index {item} is out of bounds for axis {len(rows)} with size {len(factor)}"
            )
    return rows, shape


def read(core: Array, factors: Sequence[Array], key: Any) -> Any:
    """Return the scalar or dense array that `key` selects."""
    rows, shape = select(factors, key)
    limits.require_entries("the dense array", shape, core.itemsize, limits.MAX_DENSE_ENTRIES)
    if 0 in shape:
        return core.flat[:0].reshape(shape)
    # Shrinking modes go first, so that no intermediate is larger than the core or the result.
    for mode in sorted(range(core.ndim), key=lambda k: len(rows[k]) / core.shape[k]):
        core = dense.multiply_mode(core, rows[mode], mode)
    return core.reshape(shape)[()]


def restrict(core: Array, factors: Sequence[Array], key: Any) -> tuple[Array, list[Array]]:
    """Return the core and the factors of the subtensor that `key` selects."""
    items = expand(key, len(factors))
    rows, shape = select(factors, key)
    if None in items or len(shape) < 2 or 0 in shape:
        raise IndexError(
            "a subtensor must keep at least 2 modes, none empty, and add none, got the index "
            f"{checks.show(key)}; index the tensor itself for an array"
        )
    fixed = {k: rows[k][0] for k, item in enumerate(items) if not isinstance(item, slice)}
    return modes.drop(core, rows, fixed)
