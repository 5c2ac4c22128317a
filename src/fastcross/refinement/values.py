"""What a model may return, and a few such values as points of one small Euclidean space."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..fields.field import Field
from ..tucker import dense

#: A number, an array or a `Field`.
Value = Any


def require_value(where: str, value: Any, first: Value | None) -> Value:
    """Return a number, an array of our own, or a field, if it is of the kind of the `first`."""
    if hasattr(value, "ranks") or (hasattr(value, "status") and not isinstance(value, Field)):
        raise TypeError(
            f"{where} returned a {type(value).__name__}, but it must return a number, an array or "
            "a Field, such as a result's .field"
        )
    if not isinstance(value, Field):
        array = checks.numeric_array(f"the value of {where}", value)
        if not array.size:
            raise ValueError(f"{where} returned an empty array")
        value = array.copy() if array.ndim else array.item()
    if first is not None and _kind(value) != _kind(first):
        raise ValueError(
            f"{where} returned {_kind(value)}, but on the first grid {_kind(first)}; to compare "
            "the values at all nodes, return a Field"
        )
    return value


def _kind(value: Value) -> str:
    if isinstance(value, Field):
        return f"a Field on {list(value.grid.bounds)}"
    return f"an array of shape {value.shape}" if np.ndim(value) else "a number"


def together(values: list[Value]) -> list[Value]:
    """Return the values such that they can be subtracted: fields, on the grid of the last."""
    if isinstance(values[-1], Field):
        return [field.on(values[-1].grid) for field in values]
    return values


def norm(value: Value) -> float:
    """Return the Euclidean norm, or the L² norm of a field."""
    return value.norm() if isinstance(value, Field) else dense.norm(np.ravel(value))


def coordinates(values: list[Value]) -> tuple[Array, float]:
    """Return rows that lie to each other as the values do, and their unit of length."""
    changes = [after - before for before, after in itertools.pairwise(values)]
    sizes = np.array([norm(change) for change in changes])
    # The inner products are those of unit changes, so that the small ones keep their digits.
    units = [change / (size or 1.0) for change, size in zip(changes, sizes.tolist())]
    inner = Field.inner if isinstance(values[-1], Field) else np.vdot
    gram = np.zeros((len(units), len(units)))
    for i, j in zip(*np.tril_indices(len(units))):
        gram[i, j] = np.real(inner(units[i], units[j]))
    squares, vectors = np.linalg.eigh(gram)
    unit = float(sizes.max(initial=0.0)) or 1.0
    steps = (sizes / unit)[:, None] * vectors * np.sqrt(np.maximum(squares, 0.0))
    # From the last value backwards, for the same reason.
    return np.vstack([-np.cumsum(steps[::-1], axis=0)[::-1], np.zeros(len(units))]), unit
