"""Costly kernels: batches of entries spread over a `concurrent.futures.Executor`."""

from __future__ import annotations

import pickle
import queue
import time
import traceback
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numba import NumbaError
from numba.extending import is_jitted

from .. import limits
from ..checks import Array
from ..errors import KernelError
from ..runtime import layers
from ..runtime.shipping import Parcel
from . import signatures
from .domain import Domain
from .interpreted import call_each, call_vectorized, find_failure
from .source import Request, Source, size

_ATTEMPTS = 3  # for a batch that the executor loses
_FEWEST_BATCHES, _MOST_BATCHES = 64, 512  # in a round, if it has that many new entries
_BATCH_SECONDS = 0.02  # of work, to outweigh the cost of sending a batch
_BATCH_ENTRIES = 2**16


class Reply(NamedTuple):
    """What a worker sends back. A kernel's fault travels here, apart from the executor's own."""

    values: Array | None
    seconds: float = 0.0
    error: KernelError | None = None
    cause: BaseException | None = None


class Batch:
    """Entries for one worker, with all that it needs. A plain class, which Dask leaves unopened."""

    def __init__(self, source: ExecutorSource, indices: Array) -> None:
        self.kernel, self.args, self.parcels = source.kernel, source.args, source.parcels
        self.takes_point, self.vectorized = source.takes_point, source.vectorized
        self.indices, self.columns = indices, source.domain.coordinates(indices)
        # Dask would answer a task equal to an earlier one from memory, even with its failure.
        self.ticket = uuid.uuid4().hex

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kernel": self.parcels[0], "args": self.parcels[1:]}

    def locate(self, place: int) -> tuple[int, ...]:
        """Return the index of the entry at `place`."""
        return tuple(self.indices[place].tolist())

    def values(self) -> Array:
        """Call the kernel on all of the entries."""
        if not self.vectorized:
            calls = map(self._call, zip(*[column.tolist() for column in self.columns]))
            return call_each(self.kernel, calls, self.locate)

        def retry() -> None:
            singles = zip(*[column[:, None].copy() for column in self.columns])
            find_failure(self.kernel, map(self._call, singles), self.locate)

        call = self._call([column.copy() for column in self.columns])
        return call_vectorized(self.kernel, call, (len(self.indices),), retry)

    def _call(self, coordinates: Sequence[Any]) -> tuple[Any, ...]:
        return (tuple(coordinates), *self.args) if self.takes_point else (*coordinates, *self.args)


def evaluate_batch(batch: Batch) -> Reply:
    """Run one batch, on a worker."""
    began = time.perf_counter()
    try:
        with layers.turn((batch.kernel, *batch.args)):
            return Reply(batch.values(), time.perf_counter() - began)
    except KernelError as error:
        cause = error.__cause__
        if isinstance(cause, NumbaError):
            report = KernelError(f"{signatures.name_of(batch.kernel)} does not compile: {cause}")
            return Reply(None, error=report)
        report = type(error)(str(error), error.index)
        if cause is not None:
            report.add_note("On the worker:\n" + "".join(traceback.format_exception(cause)))
        try:
            pickle.loads(pickle.dumps(cause))
        except Exception:
            cause = None
        return Reply(None, error=report, cause=cause)


class Memory:
    """The entries computed so far, sorted by key.

    A key is an index written as bytes, since a flat index would overflow on a large domain.
    """

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        self.keys = np.empty(0, f"S{4 * ndim}")
        self.values = np.empty(0)

    def encode(self, indices: Array) -> Array:
        """Return the keys of (m, d) indices."""
        return indices.astype(">u4", order="C").view(self.keys.dtype).reshape(-1)

    def decode(self, keys: Array) -> Array:
        """Return the (m, d) indices of keys."""
        return keys.view(">u4").reshape(-1, self.ndim).astype(np.int64)

    def lacking(self, keys: Array) -> Array:
        """Return those of `keys` that have no value yet, sorted and without repeats."""
        if len(self.keys):
            keys = keys[self.keys.take(self.keys.searchsorted(keys), mode="clip") != keys]
        keys = np.sort(keys, kind="stable")
        return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])

    def add(self, keys: Array, values: Array) -> None:
        """Remember the values of new, sorted keys."""
        places = self.keys.searchsorted(keys)
        known = self.values.astype(np.result_type(self.values, values), copy=False)
        self.keys = np.insert(self.keys, places, keys)
        self.values = np.insert(known, places, values)

    def recall(self, keys: Array) -> Array:
        """Return the values of known keys."""
        return self.values[self.keys.searchsorted(keys)]


class ExecutorSource(Source):
    """A kernel whose entries are each computed once, by the workers of an executor."""

    zero_search = 2**14

    def __init__(
        self,
        kernel: Any,
        domain: Domain,
        args: tuple[Any, ...],
        vectorized: bool,
        executor: Executor,
    ) -> None:
        if signatures.is_compiled(kernel):
            args = tuple(np.asarray(arg) if isinstance(arg, list) else arg for arg in args)
        self.kernel, self.domain, self.args, self.vectorized = kernel, domain, args, vectorized
        self.shape, self.executor = domain.shape, executor
        self.takes_point = signatures.takes_point(kernel, len(self.shape), len(args))
        self.parcels = tuple(Parcel(item) if is_jitted(item) else item for item in (kernel, *args))
        self.memory = Memory(len(self.shape))
        self.seconds_per_entry = 0.0
        if isinstance(executor, ProcessPoolExecutor):
            _require_picklable(kernel, self.parcels)

    def read(self, request: Request) -> Array:
        return self.read_all([request])[0]

    def read_all(self, requests: Sequence[Request]) -> list[Array]:
        memory = self.memory
        count = len(memory.keys) + sum(map(size, requests))
        limits.require_memory(
            "the record of computed entries", 2 * count * (memory.keys.itemsize + 16)
        )
        keys = [memory.encode(request.as_fibers().indices()) for request in requests]
        new = memory.lacking(np.concatenate([memory.keys[:0], *keys]))
        if len(new):
            memory.add(new, self._compute(memory.decode(new)))
        return [memory.recall(own).reshape(request.shape) for own, request in zip(keys, requests)]

    def _compute(self, indices: Array) -> Array:
        worthwhile = int(len(indices) * self.seconds_per_entry / _BATCH_SECONDS)
        count = min(max(worthwhile, _FEWEST_BATCHES), _MOST_BATCHES, len(indices))
        count = max(count, -(-len(indices) // _BATCH_ENTRIES))
        # Entries are dealt out in turn, so that a costly region is shared among the batches.
        replies = self._gather([indices[j::count] for j in range(count)])
        self.seconds_per_entry = sum(reply.seconds for reply in replies) / len(indices)
        parts: list[Any] = [reply.values for reply in replies]
        values = np.empty(len(indices), complex if any(map(np.iscomplexobj, parts)) else float)
        for j, part in enumerate(parts):
            values[j::count] = part
        return values

    def _gather(self, batches: Sequence[Array]) -> list[Reply]:
        """Put all batches in flight, and wait for them, sending lost ones again."""
        pending: dict[Future[Reply], tuple[int, int]] = {}
        replies: dict[int, Reply] = {}
        # Unlike `concurrent.futures.wait`, a callback also hears of a future cancelled elsewhere.
        finished: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()

        def send(place: int, attempt: int) -> None:
            future = self.executor.submit(evaluate_batch, Batch(self, batches[place]))
            pending[future] = place, attempt
            future.add_done_callback(finished.put)

        try:
            for place in range(len(batches)):
                send(place, 1)
            while pending:
                future = finished.get()
                place, attempt = pending.pop(future)
                loss = CancelledError() if future.cancelled() else future.exception()
                if loss is None:
                    reply = replies[place] = future.result()
                    if reply.error is not None:
                        raise reply.error from reply.cause
                elif isinstance(loss, (BrokenExecutor, KeyboardInterrupt)):
                    raise loss
                elif attempt < _ATTEMPTS:
                    send(place, attempt + 1)
                else:
                    index = tuple(batches[place][0].tolist())
                    raise RuntimeError(
                        f"the executor lost the batch with index {index} {_ATTEMPTS} times, "
                        f"last with {type(loss).__name__}: {loss}"
                    ) from loss
        except BrokenExecutor as error:
            # A broken pool fails its own futures, and cancelling them meanwhile can hang it.
            pending.clear()
            raise BrokenExecutor(
                f"the executor broke while running {signatures.name_of(self.kernel)}: a worker "
                "crashed, was killed or could not start. Run again with a new executor, or with "
                f"one that replaces lost workers, such as Dask's. It reported: {error}"
            ) from error
        finally:
            for future in pending:
                future.cancel()
        return [replies[place] for place in range(len(batches))]


def _require_picklable(kernel: Any, parcels: tuple[Any, ...]) -> None:
    try:
        pickle.dumps(parcels)
    except Exception as error:
        raise KernelError(
            f"{signatures.name_of(kernel)} and its args cannot be sent to another process: "
            f"{error}. Define it at the top level of a module"
        ) from error
