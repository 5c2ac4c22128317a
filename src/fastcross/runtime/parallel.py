"""The `prange` loop that runs every compiled kernel.

A function that closes over a user's kernel misses Numba's disk cache, and a parallel one is slow
to compile. So there is one cached `prange` loop, which calls a *worker* through its address. A
worker is a small serial function `worker(packet, tile)`; `packet` points to its arguments, the
*job*. The worker's status comes back tile by tile, so no failure is lost in the loop.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import compiled, jit, subroutine
from .layers import claim_threads
from .pipeline import FullCompiler, LoopCompiler

_WORKER = types.intp(types.intp, types.intp)
_SPREAD = types.intp(*[types.intp] * 5)
_RUNS = 4  # of tiles for each thread, which evens out a cost that varies along the request
_PATIENCE = 2e-3  # seconds of work that wanted threads, before the parallel loop is loaded


def _borrow(builder: Any, kind: Any, value: Any) -> Any:
    """Strip arrays of their reference counts, which threads would contend for at every entry."""
    if isinstance(kind, types.Array):
        return builder.insert_value(value, cgutils.get_null_value(value.type.elements[0]), 0)
    if isinstance(kind, types.BaseTuple):
        for place, member in enumerate(kind):
            item = _borrow(builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, item, place)
    return value


@intrinsic
def _pack(typing: Any, job: Any) -> Any:
    """Return the address of a copy of `job` on the caller's stack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, values[0]), cgutils.intp_t)

    return types.intp(job), generate


@intrinsic
def unpack(typing: Any, packet: Any, reference: Any) -> Any:
    """Return the job at the address `packet`, given its type."""
    kind = reference.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_value_type(kind).as_pointer())
        job = _borrow(builder, kind, builder.load(pointer))
        if context.enable_nrt:
            context.nrt.incref(builder, kind, job)
        return job

    return kind(packet, reference), generate


def _caller(*, raising: bool) -> Any:
    """Make an intrinsic that calls a compiled function of integers through its address.

    An exception is passed on if `raising`; otherwise it turns the result into 1.
    """

    @intrinsic
    def call(typing: Any, address: Any, integers: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention, kinds = context.call_conv, list(integers)
            kind = convention.get_function_type(types.intp, kinds)
            function = builder.inttoptr(values[0], kind.as_pointer())
            arguments = cgutils.unpack_tuple(builder, values[1])
            status, result = convention.call_function(
                builder, function, types.intp, kinds, arguments
            )
            if raising:
                with builder.if_then(status.is_error):
                    convention.return_status_propagate(builder, status)
            return builder.select(status.is_error, cgutils.intp_t(1), result)

        return types.intp(address, integers), generate

    return call


_call = _caller(raising=True)
_try_call = _caller(raising=False)


@subroutine
def _share(worker: int, packet: int, first: int, last: int, thread: int, threads: int) -> int:
    """Run one thread's tiles; return 1 at the first that fails.

    The threads take turns by long runs of tiles. Threads on neighbouring tiles would touch the
    same fresh page at once, and the system would clear one for each of them.
    """
    length = (last - first - 1) // (threads * _RUNS) + 1
    for begin in range(first + thread * length, last, threads * length):
        for tile in range(begin, begin + length if begin + length < last else last):
            if _try_call(worker, (packet, tile)):
                return 1
    return 0


@functools.partial(compiled, parallel=True)
def _spread(worker: int, packet: int, first: int, last: int, threads: int) -> int:
    """Run the tiles `first` to `last` in parallel; return how many threads met a failure."""
    failures = 0
    for thread in numba.prange(threads):
        failures += _share(worker, packet, first, last, numba.int64(thread), threads)
    return failures


def _launch(spread: int, worker: int, first: int, last: int, threads: int, job: Any) -> int:
    packet = _pack(job)
    if threads > 1:
        return _call(spread, (worker, packet, first, last, threads))
    for tile in range(first, last):
        if _call(worker, (packet, tile)):
            return 1
    return 0


def _address(dispatcher: Any, signature: Any) -> int:
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@functools.cache
def _spread_address() -> int:
    return _address(_spread, _SPREAD)


@functools.lru_cache(maxsize=128)
def _launcher(job_type: Any) -> Any:
    signature = types.intp(*_SPREAD.args, job_type)
    return jit(_launch, LoopCompiler, signature, nogil=True, no_cfunc_wrapper=True)


class Worker:
    """A compiled `function(packet, tile)` for jobs of one type, which returns 1 for a failure."""

    #: The seconds that were spent on one thread where more were asked for.
    forgone = 0.0

    def __init__(self, function: Callable[[int, int], int], job_type: Any, *, thin: bool) -> None:
        """Compile `function`, which is `thin` if it only lends its arrays to optimized code."""
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": not thin}
        self.dispatcher = jit(function, LoopCompiler if thin else FullCompiler, **options)
        self.address = _address(self.dispatcher, _WORKER)
        self.launch = _launcher(job_type)

    def run(self, job: tuple[Any, ...], first: int, last: int, threads: int) -> bool:
        """Run the tiles `first` to `last`; say whether all returned 0, or raise what one raises."""
        if threads > 1 and Worker.forgone < _PATIENCE:
            # A process with only small crosses is spared the compilation of the parallel loop.
            began = time.perf_counter()
            succeeded = self.run(job, first, last, 1)
            Worker.forgone += time.perf_counter() - began
            return succeeded
        if threads > 1:
            spread = _spread_address()
            with claim_threads() as claimed:
                if claimed and not self.launch(spread, self.address, first, last, threads, job):
                    return True
        return not self.launch(0, self.address, first, last, 1, job)
