"""How the library's own loops are compiled and cached.

The first call on a machine waits for them, and the wait goes by the amount of code that Numba
emits. Allocation, reference counts, slices and array expressions emit far more than the arithmetic
does, so the loops on the path of every cross leave those to their callers in Python.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .caching import enable_cache
from .internals import private
from .pipeline import FullCompiler, LoopCompiler, SubroutineCompiler, usable

#: Under NUMBA_DISABLE_JIT the loops run as Python, and cannot call code that is written in LLVM.
INTERPRETED = bool(numba.config.DISABLE_JIT)

# Reordering lets sums vectorize. The flags that assume finite numbers stay off.
_REORDER = {"reassoc", "contract", "nsz"}
_OPTIONS = {"fastmath": _REORDER, "error_model": "numpy", "no_cfunc_wrapper": True}
_IN_PLACE = {"_nrt": False, "no_rewrites": True}
#: Options that only save time.
_PRIVATE = {"_nrt", "no_rewrites", "no_cpython_wrapper", "no_cfunc_wrapper"}


def jit(function: Callable[..., Any], compiler: type, *signature: Any, **options: Any) -> Any:
    """Return `numba.njit`'s dispatcher, with what this Numba has of `compiler` and `options`."""
    if INTERPRETED:
        return np.errstate(all="ignore")(function)  # compiled integers wrap silently, too
    known = private("numba.core.cpu", "CPUTargetOptions")
    options = {k: v for k, v in options.items() if k not in _PRIVATE or hasattr(known, k)}
    if usable(compiler):
        options["pipeline_class"] = compiler
    return numba.njit(*signature, **options)(function)


def compiled(function: Callable[..., Any], compiler: type = FullCompiler, **options: Any) -> Any:
    """Compile on first use, through the disk cache."""
    dispatcher = jit(function, compiler, **_OPTIONS | {"nogil": True} | options)
    if not INTERPRETED:
        enable_cache(dispatcher)
    return dispatcher


def in_place(function: Callable[..., Any]) -> Any:
    """Compile a loop that neither makes nor returns an array, and so needs no reference counts."""
    return compiled(function, LoopCompiler, **_IN_PLACE)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a part of `in_place` loops. Python must not call it: it has no wrapper for that."""
    return jit(function, SubroutineCompiler, **_OPTIONS | _IN_PLACE, no_cpython_wrapper=True)
