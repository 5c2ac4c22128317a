"""What Numba's threading layers forbid, and how to keep within it.

The workqueue layer aborts the process if two parallel loops overlap, by nesting or from two
threads. GNU OpenMP's threads do not survive a fork, and a child that uses them is killed or hangs.
"""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

from .internals import private

_COMPILER_LOCK = private("numba.core.compiler_lock", "global_compiler_lock")
_OPENMP_MODULE = "numba.np.ufunc.omppool"
_PYTHON_CALL = "PyObject_CallFunctionObjArgs"  # how an `objmode` block is entered
# Fields of /proc/<pid>/stat, counted from the one after the name, and a bit of the flags.
_FLAGS, _STACK_START = 6, 25
_FORKED_WITHOUT_EXEC = 0x40


def _layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def _uses_gnu_openmp() -> bool:
    return _layer() == "omp" and private(_OPENMP_MODULE, "openmp_vendor") in ("GNU", None)


def _status(process: int | str) -> list[str]:
    return Path(f"/proc/{process}/stat").read_text(errors="replace").rpartition(")")[2].split()


def _forked_with_openmp() -> bool:
    """Say whether the OpenMP layer may date from before a fork that preceded the import."""
    try:
        own, parent = _status("self"), os.getppid()
        if not int(own[_FLAGS]) & _FORKED_WITHOUT_EXEC:
            return False
        # A fork keeps the stack's address. With another, the parent is gone and cannot be asked.
        if _status(parent)[_STACK_START] != own[_STACK_START]:
            return True
        return b"/omppool." in Path(f"/proc/{parent}/maps").read_bytes()
    except OSError:
        return True


def threads_lost() -> bool:
    """Say whether a fork has left this process unable to run Numba's parallel loops."""
    return _lost


def _fragile() -> bool:
    """Say whether loops that overlap abort the process."""
    numba.get_num_threads()  # makes Numba choose its layer
    return _layer() == "workqueue"


def _links(version: Any, symbol: str) -> bool:
    """Say whether a compiled version of a function, or any code that it calls, uses `symbol`."""
    known = _symbols.setdefault(version.library, {})
    if symbol in known:
        return known[symbol]
    if _COMPILER_LOCK is not None and hasattr(version.library, "_get_module_for_linking"):
        # The module to link holds all that the function calls, even if it came from the disk cache.
        with _COMPILER_LOCK:
            module = version.library._get_module_for_linking()
            known[symbol] = any(function.name == symbol for function in module.functions)
    else:  # code from the disk cache has neither metadata nor text, and may use anything
        known[symbol] = version.metadata is None or symbol in version.library.get_llvm_str()
    return known[symbol]


def calls_python(version: Any) -> bool:
    """Say whether a compiled version of a function enters an `objmode` block."""
    return _links(version, _PYTHON_CALL)


def may_start_loops(item: Any) -> bool:
    """Say whether `item`, a Numba function or a tuple with some, may start a parallel loop."""
    if isinstance(item, tuple):
        return any(map(may_start_loops, item))
    if not is_jitted(item):
        return False
    versions = list(item.overloads.values())
    if any(_links(version, "numba_parallel_for") for version in versions):
        return True
    # What is not compiled yet, or calls back into Python, may do anything.
    unknown = not versions or any(map(calls_python, versions))
    return unknown and _fragile()


@contextlib.contextmanager
def claim_threads() -> Iterator[bool]:
    """Take Numba's threads if they work and no other call has them; yield whether it did."""
    gate = _gate
    claimed = not _lost and gate.acquire(blocking=False)
    try:
        yield claimed
    finally:
        if claimed:
            gate.release()


def sole_use() -> contextlib.AbstractContextManager[Any]:
    """Return a context that waits until no other call runs a loop, on a layer that needs it."""
    return _gate if _fragile() else contextlib.nullcontext()


def turn(item: Any) -> contextlib.AbstractContextManager[Any]:
    """Return the context in which to call, from Python, the Numba functions in `item`."""
    return sole_use() if may_start_loops(item) else contextlib.nullcontext()


def _after_fork() -> None:
    global _lost, _gate
    _lost, _gate = _uses_gnu_openmp(), threading.RLock()


_symbols: weakref.WeakKeyDictionary[Any, dict[str, bool]] = weakref.WeakKeyDictionary()
_gate = threading.RLock()
_lost = _uses_gnu_openmp() and _forked_with_openmp()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
