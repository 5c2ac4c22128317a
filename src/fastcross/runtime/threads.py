"""Thread counts, the hold on BLAS, and the pool for work that releases the GIL.

BLAS threads and Numba threads compete when calls to the two alternate. So BLAS is held to one
thread inside each call, and long arrays are split into cache-sized chunks over a pool instead.
`numba.set_num_threads` governs both the pool and the `prange` loop.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
import threadpoolctl

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CHUNK = 2048
_POOL_PREFIX = "fastcross"


class _SerialBlas(contextlib.ContextDecorator):
    """Holds BLAS to one thread while any thread is inside, then restores what it found."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.depth = 0
        self.libraries: list[Any] | None = None
        self.found: list[int] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.libraries is None:
                controller = threadpoolctl.ThreadpoolController()
                self.libraries = controller.select(user_api="blas").lib_controllers
            if self.depth == 0:
                self.found = [library.num_threads for library in self.libraries]
                for library in self.libraries:
                    library.set_num_threads(1)
            self.depth += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.depth -= 1
            if self.depth == 0:
                for library, count in zip(self.libraries or (), self.found):
                    library.set_num_threads(count)


serial_blas = _SerialBlas()


def thread_count() -> int:
    """Return how many threads the calling thread may spread work over."""
    if threading.current_thread().name.startswith(_POOL_PREFIX):
        return 1
    return int(numba.get_num_threads())


def chunks(length: int, size: int = CHUNK) -> list[slice]:
    """Split `range(length)` into slices. They do not depend on the thread count."""
    return [slice(first, min(first + size, length)) for first in range(0, length, size)]


def thread_map(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Return `[work(item) for item in items]`, computed on all threads."""
    helpers = min(thread_count(), len(items)) - 1 if len(items) > 1 else 0
    if not helpers:
        return [work(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    tickets = itertools.count()
    stop = threading.Event()

    def drain() -> None:
        try:
            while not stop.is_set() and (ticket := next(tickets)) < len(items):
                outcomes[ticket] = work(items[ticket])
        except BaseException:
            stop.set()
            raise

    futures = [_pool.submit(drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        # A helper that has not started is not waited for, so nested maps cannot deadlock.
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return outcomes


def _renew() -> None:
    """Make the pool and the lock anew: a forked child inherits neither in working order."""
    global _pool
    _pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, _POOL_PREFIX)
    serial_blas.lock = threading.Lock()


_pool: ThreadPoolExecutor
_renew()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew)
