"""NumPy's functions that reduce a tensor to a few numbers, without forming its entries.

With orthonormal factors, a norm over some modes is that of the core in those modes. Each rule here
gives what NumPy would give for the dense array, or None for arguments that it does not cover.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..checks import Array
from ..runtime.threads import serial_blas
from . import dense, modes
from .factored import Factored
from .indexing import read


def dispatch(tensor: Factored, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
    """Answer `__array_function__` by a rule, and else as NumPy does without that method."""
    if (rule := _RULES.get(function)) is not None and args and args[0] is tensor:
        try:
            inspect.signature(rule).bind(*args, **kwargs)
        except TypeError:
            pass
        else:
            if (result := rule(*args, **kwargs)) is not None:
                return result
    if not hasattr(function, "_implementation") or not all(
        issubclass(kind, (Factored, np.ndarray)) for kind in types
    ):
        return NotImplemented
    return function._implementation(*args, **kwargs)


@serial_blas
def _rotated(tensor: Factored, axes: Collection[int]) -> Array:
    """Return the dense array, with `axes` left in the short coordinates of their factors."""
    tensor = tensor.orthonormalize()
    factors = [np.eye(f.shape[1]) if k in axes else f for k, f in enumerate(tensor.factors)]
    return read(tensor.core, factors, ...)


def _norm(tensor: Factored, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None and axis is None and not keepdims:
        return np.float64(tensor.norm())
    if ord not in (None, 2, "fro", "nuc"):
        return None
    rotated = _rotated(tensor, modes.axes("axis", axis, tensor.ndim))
    return np.linalg.norm(rotated, ord, axis, keepdims)


def _vector_norm(
    tensor: Factored, *, axis: Any = None, keepdims: bool = False, ord: Any = 2
) -> Any:
    if ord != 2:
        return None
    axes = modes.axes("axis", axis, tensor.ndim)
    rotated = _rotated(tensor, axes)
    scale = dense.norm(rotated) or 1.0  # so that no square overflows
    return scale * np.linalg.vector_norm(rotated / scale, axis=tuple(axes), keepdims=keepdims)


def _std(tensor: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    tensor, axes = tensor.orthonormalize(), modes.axes("axis", axis, tensor.ndim)
    factors = [
        np.broadcast_to(factor.mean(axis=0), factor.shape) if k in axes else factor
        for k, factor in enumerate(tensor.factors)
    ]
    # The mean is subtracted first: a difference of squares would lose a small spread.
    spread = tensor - tensor._assemble(tensor.core, factors, orthonormal=False)
    count = math.prod(tensor.shape[k] for k in axes)
    return _vector_norm(spread, axis=axes, keepdims=keepdims) / math.sqrt(max(count - ddof, 0))


def _var(tensor: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    return _std(tensor, axis, ddof=ddof, keepdims=keepdims) ** 2


def _dense(value: Any) -> Any:
    """Return a reduction as an array, even if it keeps two modes."""
    return value.full() if isinstance(value, Factored) else value


def _flat(index: tuple[int, ...], shape: tuple[int, ...]) -> int:
    """Return an index into the flattened tensor, which may lie past the range of int64."""
    return sum(int(row) * math.prod(shape[k + 1 :]) for k, row in enumerate(index))


def _of_real(rule: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda tensor: rule(tensor) if tensor.dtype.kind == "f" else None


def _vdot(left: Any, right: Any) -> Any:
    return left.inner(right) if type(right) is type(left) and right.shape == left.shape else None


#: No entry is NaN, so the functions that skip those share the rules of the plain ones.
_RULES: dict[Any, Callable[..., Any]] = {
    np.linalg.norm: _norm,
    np.linalg.vector_norm: _vector_norm,
    np.vdot: _vdot,
    np.ptp: _of_real(lambda tensor: tensor.max() - tensor.min()),
    np.nanmax: _of_real(lambda tensor: tensor.max()),
    np.nanmin: _of_real(lambda tensor: tensor.min()),
    np.nansum: lambda tensor, axis=None: _dense(tensor.sum(axis)),
    **dict.fromkeys([np.average, np.nanmean], lambda tensor, axis=None: _dense(tensor.mean(axis))),
    **dict.fromkeys([np.std, np.nanstd], _std),
    **dict.fromkeys([np.var, np.nanvar], _var),
    **dict.fromkeys([np.argmax, np.nanargmax], _of_real(lambda t: _flat(t.argmax(), t.shape))),
    **dict.fromkeys([np.argmin, np.nanargmin], _of_real(lambda t: _flat(t.argmin(), t.shape))),
}
