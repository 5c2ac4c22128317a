"""The hold that keeps BLAS to one thread during a call.

threadpoolctl finds the libraries, but what its setters do depends on its version: they may act on
one thread or on all, and from 3.8 OpenBLAS's ignores every thread but the first that used it.
Calls overlap and end in any order, so the libraries' own setters, whose reach is known, are used.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
import threadpoolctl


class Limit(NamedTuple):
    """One library's limit on its threads."""

    swap: Callable[[int], int]
    """Sets the limit and returns the setting that it replaced."""
    per_thread: bool


def _limit_of(library: Any) -> Limit:
    """Return the limit of the library behind one of threadpoolctl's controllers."""
    symbols, read, write = library.dynlib, library.get_num_threads, library.set_num_threads
    per_thread = False
    if library.internal_api == "mkl":
        return Limit(symbols.MKL_Set_Num_Threads_Local, per_thread=True)
    if library.internal_api == "openblas":
        if library.threading_layer == "openmp" and hasattr(symbols, "omp_set_num_threads"):
            read, write = symbols.omp_get_max_threads, symbols.omp_set_num_threads
            per_thread = sys.platform != "win32"
        else:
            for name in library.check_symbols:  # the getter's name in each kind of build
                write = getattr(symbols, name.replace("_get_", "_set_"), write)

    def swap(count: int) -> int:
        found = read() or count
        if found != count:
            write(count)
        return int(found)

    return Limit(swap, per_thread)


@functools.cache
def _limits() -> list[Limit]:
    controller = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return [_limit_of(library) for library in controller.lib_controllers]


def _lower(*, per_thread: bool) -> list[tuple[Limit, int]]:
    return [(limit, limit.swap(1)) for limit in _limits() if limit.per_thread == per_thread]


def _restore(found: list[tuple[Limit, int]]) -> None:
    while found:
        limit, count = found.pop()
        limit.swap(count)


class _ThreadState(threading.local):
    depth = 0
    found: list[tuple[Limit, int]]


class _SerialBlas(contextlib.ContextDecorator):
    """Holds BLAS to one thread for whoever is inside, then restores what it found.

    A limit that the process shares is lowered by the first thread in and restored by the last out.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.found: list[tuple[Limit, int]] = []
        self.own = _ThreadState()

    def __enter__(self) -> None:
        if self.own.depth == 0:
            with self.lock:
                if self.holders == 0:
                    self.found = _lower(per_thread=False)
                self.own.found = _lower(per_thread=True)
                self.holders += 1
        self.own.depth += 1

    def __exit__(self, *exception: object) -> None:
        self.own.depth -= 1
        if self.own.depth == 0:
            with self.lock:
                self.holders -= 1
                _restore(self.own.found)
                if self.holders == 0:
                    _restore(self.found)

    def after_fork(self) -> None:
        """Drop the holds of the threads that the child does not inherit."""
        self.lock, self.holders = threading.Lock(), min(self.own.depth, 1)
        if self.holders == 0:
            _restore(self.found)


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
