"""Thread counts, and the pool for work that releases the GIL.

BLAS threads and Numba threads compete when calls to the two alternate. So BLAS is held to one
thread inside each call, and long arrays are split into cache-sized chunks over a pool instead.
`numba.set_num_threads` governs both the pool and the `prange` loop.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numba

from .blas import serial_blas

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CHUNK = 2048


class _PoolThread(threading.Thread):
    """A thread of the pool. Work that it runs is not spread again."""


class _Pool:
    """Daemon threads that run tasks.

    A `ThreadPoolExecutor` refuses work once the main thread has ended, while others may still call.
    """

    def __init__(self) -> None:
        self.tasks: queue.SimpleQueue[tuple[Future[None], Callable[[], None]]] = queue.SimpleQueue()
        self.lock = threading.Lock()
        self.size = 0

    def offer(self, task: Callable[[], None], copies: int) -> list[Future[None]]:
        """Queue `task` up to `copies` times: fewer if no more threads can be started."""
        with self.lock, contextlib.suppress(RuntimeError):
            while self.size < copies:
                _PoolThread(target=self._serve, name=f"fastcross_{self.size}", daemon=True).start()
                self.size += 1
        futures: list[Future[None]] = [Future() for _ in range(min(copies, self.size))]
        for future in futures:
            self.tasks.put((future, task))
        return futures

    def _serve(self) -> None:
        while True:
            self._run(*self.tasks.get())  # so that an idle thread keeps no task's arrays alive

    @staticmethod
    def _run(future: Future[None], task: Callable[[], None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                with serial_blas:
                    task()
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(None)


def thread_count() -> int:
    """Return how many threads the calling thread may spread work over."""
    if isinstance(threading.current_thread(), _PoolThread):
        return 1
    return int(numba.get_num_threads())


def chunks(length: int, size: int = CHUNK) -> list[slice]:
    """Split `range(length)` into slices. They do not depend on the thread count."""
    return [slice(first, min(first + size, length)) for first in range(0, length, size)]


def _taken(take: Callable[[], int]) -> int | None:
    try:
        return take()
    except IndexError:
        return None


def thread_map(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Return `[work(item) for item in items]`, computed on all threads."""
    helpers = min(thread_count(), len(items)) - 1 if len(items) > 1 else 0
    if not helpers:
        return [work(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    # Each thread starts on its own stretch, and then helps the others from their far ends. Threads
    # on neighbouring chunks would touch the same fresh page at once, and each would clear one.
    bounds = [len(items) * share // (helpers + 1) for share in range(helpers + 2)]
    stretches = [collections.deque(range(*ends)) for ends in itertools.pairwise(bounds)]
    arrivals = itertools.count()
    stop = threading.Event()

    def drain() -> None:
        own = next(arrivals)
        others = stretches[own + 1 :] + stretches[:own]
        try:
            for take in [stretches[own].popleft, *[stretch.pop for stretch in others]]:
                while not stop.is_set() and (place := _taken(take)) is not None:
                    outcomes[place] = work(items[place])
        except BaseException:
            stop.set()
            raise

    futures = _pool.offer(drain, helpers)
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
    """Make the pool anew: a forked child inherits none of its threads."""
    global _pool
    _pool = _Pool()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew)
