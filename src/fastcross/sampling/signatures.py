"""How a kernel wants to be called, read from its parameters."""

from __future__ import annotations

import functools
import inspect
import math
from typing import Any

import numba.extending
import numpy as np

from ..errors import KernelError


def is_compiled(kernel: Any) -> bool:
    """Say whether `kernel` is an `@njit` function."""
    return bool(numba.extending.is_jitted(kernel)) and not kernel.targetoptions.get("forceobj")


def name_of(kernel: Any) -> str:
    """Return the kernel's name for a message."""
    return f"kernel {getattr(kernel, '__name__', type(kernel).__name__)!r}"


def parameter_range(kernel: Any) -> tuple[int, float]:
    """Return the least and the greatest number of positional arguments that `kernel` takes."""
    if is_compiled(kernel):
        return _remembered_range(kernel.py_func)
    return _range(kernel)


def _range(kernel: Any) -> tuple[int, float]:
    if isinstance(kernel, np.ufunc):
        return kernel.nin, kernel.nin
    try:
        parameters = list(inspect.signature(kernel).parameters.values())
    except (TypeError, ValueError):
        return 0, math.inf
    named = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    open_ended = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in named), math.inf if open_ended else len(named)


_remembered_range = functools.lru_cache(maxsize=256)(_range)


def parameter_names(kernel: Any) -> list[str]:
    """Return the names of the positional parameters, as far as they have any."""
    try:
        parameters = inspect.signature(getattr(kernel, "py_func", kernel)).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def accepts(kernel: Any, count: int) -> bool:
    """Say whether `kernel` can be called with `count` positional arguments."""
    least, most = parameter_range(kernel)
    return least <= count <= most


def require_parameters(kernel: Any, count: int, form: str) -> None:
    """Raise unless `kernel` takes the `count` arguments that `form` spells out."""
    if not accepts(kernel, count):
        least, most = parameter_range(kernel)
        takes = f"{least}" if least == most else f"{least} to {most}"
        raise KernelError(
            f"{name_of(kernel)} takes {takes} parameters, but is called with {count} arguments: "
            f"{form}"
        )


def require_outputs(kernel: Any, count: int, unknowns: int) -> None:
    """Raise unless the `count` values that `kernel` returns are one for each of the unknowns."""
    if count != unknowns:
        raise KernelError(
            f"{name_of(kernel)} returns {count} value(s), but start has {unknowns} unknown(s); it "
            "must return a tuple with one value per unknown"
        )


def takes_point(kernel: Any, ndim: int, extra: int) -> bool:
    """Say whether `kernel` is `f(point, *args)` rather than `f(i, j, k, *args)`."""
    least, _ = parameter_range(kernel)
    if accepts(kernel, 1 + extra) and (0 < least < ndim or not accepts(kernel, ndim + extra)):
        return True
    form = f"{ndim} coordinates (or one tuple of them) and {extra} args"
    require_parameters(kernel, ndim + extra, form)
    return False


def failure(kernel: Any, index: tuple[int, ...] | None, error: BaseException) -> KernelError:
    """Return the error that reports what `kernel` raised at `index`."""
    where = "" if index is None else f" at index {index}"
    return KernelError(f"{name_of(kernel)} raised {type(error).__name__}{where}: {error}", index)
