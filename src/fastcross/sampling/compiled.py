"""`@njit` kernels: the loop compiled around each one, and its runs over tiles of a request."""

from __future__ import annotations

import functools
import math
import re
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from ..checks import Array
from ..errors import KernelError
from ..extended import extended_type, rounded
from ..runtime import layers
from ..runtime.attempts import attempter, can_attempt
from ..runtime.parallel import Worker, unpack
from ..runtime.threads import thread_count
from . import signatures
from .domain import Domain
from .source import Fibers
from .window import WindowType, open_window

_TILE = 4096  # entries at most
_WORTH_THREADS = 3e-4  # seconds; on a busy machine a parallel loop can wait milliseconds to start
_SLICE = 0.25  # seconds between returns to Python, where Ctrl-C is seen

# One loop serves fibers, blocks and points. It is written as text because the kernel's number of
# arguments, and the type of each coordinate, are only known with the kernel.
_LOOP = """
def worker(packet, tile):
    out, anchors, rows, moves, height, width, lines, axes, planes, tables, cells, args, output = (
        unpack(packet, Job)
    )
    length = len(rows)
    {corner}
    bottom = top + height if top + height < len(anchors) else len(anchors)
    right = left + width if left + width < length else length
    failed = False
    for fiber in range(uintp(top), uintp(bottom)):
        {fixed}
        for position in range(uintp(left), uintp(right)):
            row, place = rows[position], fiber * uintp(length) + position
            {moving}
            {entry}
    return intp(failed)
"""
# Tiles go down the fibers first, so that the rows and their coordinates stay in cache.
TILE_CORNER = (
    "down = (len(anchors) + height - 1) // height; "
    "top, left = tile % down * height, tile // down * width"
)
ENTRY_CORNER = "top, left = tile // length, tile % length"


Job = tuple[Any, ...]


class Form(NamedTuple):
    """The arguments that a kernel gets before `args`: its fields, then its coordinates."""

    coordinates: str
    """"spread" for i, j, k; "point" for a tuple; "stencil" for the tuples x and h; or "none"."""
    fields: tuple[np.dtype[Any], ...] = ()
    windows: tuple[tuple[int, bool], ...] = ()
    """For a stencil, each window's radius and whether its precision is extended."""
    outputs: int | None = None
    """How many values the kernel returns in a tuple; None for one number."""


def array_type(dtype: Any, ndim: int = 1, *, readonly: bool = True) -> Any:
    return types.Array(dtype, ndim, "C", readonly=readonly)


def _cause(error: Exception) -> str:
    """Return the lines of a Numba error that say what is wrong and where."""
    lines = [line.strip() for line in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()]
    telling = [line for line in lines if line and not line.startswith(("Failed in", "During:"))]
    inner = [line for line in telling if line.startswith(("TypingError:", "File "))]
    return "\n".join(dict.fromkeys([*telling[:2], *inner[:2]])) or repr(error)


def signature_for(kernel: Any, parameters: Sequence[Any]) -> Any:
    """Compile `kernel` and return the signature of the version that takes `parameters`."""
    name = signatures.name_of(kernel)
    context = kernel.typingctx
    try:
        signature = context.resolve_function_type(numba.typeof(kernel), tuple(parameters), {})
    except Exception as error:
        raise KernelError(f"{name} does not compile: {_cause(error)}") from error
    if signature is None:
        given = ", ".join(map(str, parameters))
        raise KernelError(f"{name} has no signature that accepts ({given})")
    return signature


def _number_type(kernel: Any, returned: Any) -> Any:
    """Return the type in which to store one value of a kernel."""
    # A kernel that returns nothing on some paths raises there, which names the index.
    returned = returned.type if isinstance(returned, types.Optional) else returned
    if isinstance(returned, types.Complex) or returned == extended_type(types.complex128):
        return types.complex128
    if isinstance(returned, (types.Number, types.Boolean)):
        return types.float64
    if returned == extended_type(types.float64):
        return types.float64
    what = "nothing (None)" if returned == types.none else returned
    raise KernelError(f"{signatures.name_of(kernel)} must return one number, but returns {what}")


def storing(kernel: Any, form: Form, returned: Any) -> tuple[str, Any]:
    """Return the line of the loop that stores the kernel's value, and the type of the store."""
    several = form.outputs is not None and isinstance(returned, types.BaseTuple)
    items = list(returned) if several else [returned]
    if form.outputs is not None:
        signatures.require_outputs(kernel, len(items), form.outputs)
    kinds = {_number_type(kernel, item) for item in items}
    values = [f"value[{j}]" for j in range(len(items))] if several else ["value"]
    if any(extended for _, extended in form.windows):
        values = [f"rounded({value})" for value in values]
    choice = "".join(f"{value} if output == {j} else " for j, value in enumerate(values[:-1]))
    result = types.complex128 if types.complex128 in kinds else types.float64
    return f"out[place] = {choice}{values[-1]}", result


class Loop(NamedTuple):
    """The compiled loop around a kernel."""

    worker: Worker
    replay: Callable[[], Worker]
    """Compiles a worker whose tiles are single entries, and which raises what the kernel does."""
    dtype: type
    embedded: Any
    """The version of the kernel whose code is in the loop."""


@functools.lru_cache(maxsize=256)
def _loops(kernel: Any) -> dict[tuple[Any, ...], Loop]:
    return {}


def cached_loop(build: Callable[..., Loop], kernel: Any, *kinds: Any) -> Loop:
    """Return the loop around the kernel's present code, which `kernel.recompile()` replaces."""
    loops = _loops(kernel)
    loop = loops.get(kinds)
    if loop is None or kernel.overloads.get(loop.embedded.signature.args) is not loop.embedded:
        loop = loops[kinds] = build(kernel, *kinds)
    return loop


def _compile(kernel: Any, form: Form, axes: tuple[Any, ...], cells: Any, args: Any) -> Loop:
    """Compile the loop around `kernel`; an item of `axes` is a dtype, or None for an index."""
    ndim = len(axes)
    scalars = [types.int64 if axis is None else numba.from_dtype(axis) for axis in axes]
    numbers = [numba.from_dtype(dtype) for dtype in form.fields]
    namespace = {"kernel": kernel, "unpack": unpack, "rounded": rounded}
    namespace |= {"intp": numba.intp, "uintp": numba.uintp}
    if form.windows:
        parameters = [WindowType(number, ndim, *own) for number, own in zip(numbers, form.windows)]
        namespace |= {f"W{f}": kind for f, kind in enumerate(parameters)} | {"window": open_window}
        arguments = [f"window(W{f}, planes[{f}], place, tables[{f}])" for f in range(len(numbers))]
    else:
        parameters = list(numbers)
        arguments = [f"planes[{f}][0, place]" for f in range(len(numbers))]

    point = ", ".join(f"x{k}" for k in range(ndim))
    spacing = ", ".join(
        f"cells[{k}]" + (f"[row if moves[{k}] else anchors[fiber, {k}]]" * (h != types.float64))
        for k, h in enumerate(cells)
    )
    text, kinds = {
        "none": ([], []),
        "spread": ([point], scalars),
        "point": ([f"({point})"], [types.Tuple(scalars)]),
        "stencil": (
            [f"({point})", f"({spacing})"],
            [types.Tuple(scalars), types.UniTuple(types.float64, ndim)],
        ),
    }[form.coordinates]
    signature = signature_for(kernel, [*parameters, *kinds, *args])
    store, result = storing(kernel, form, types.unliteral(signature.return_type))

    # The moving coordinate is read whatever the mode, since a load on a condition is slow.
    lines = _line_types(form, axes)
    fixed, moving = [], [f"line{j} = lines[{j}][position]" for j in range(len(lines))]
    for k, axis in enumerate(axes if text else ()):
        anchor = f"anchors[fiber, {k}]"
        fixed.append(f"c{k} = " + (anchor if axis is None else f"axes[{k}][uintp({anchor})]"))
        own = "row" if axis is None else f"line{lines.index(axis)}"
        moving.append(f"x{k} = {own} if moves[{k}] else c{k}")
    arguments += [*text, *[f"args[{j}]" for j in range(len(args))]]
    version, listed = kernel.overloads[signature.args], ", ".join(arguments)
    # Called by its name, an inline="always" kernel would be compiled with the loop's options.
    raising = quick = f"value = (kernel,)[0]({listed}); {store}"
    if not form.windows and can_attempt(version):
        namespace["attempt"] = attempter(version)
        quick = f"value, raised = attempt(({listed},)); failed |= raised; {store}"
    job = types.Tuple(
        [
            array_type(result, readonly=False),
            array_type(types.int64, 2),
            array_type(types.int64),
            types.UniTuple(types.boolean, ndim),
            *[types.intp] * 2,
            types.Tuple([array_type(numba.from_dtype(line)) for line in lines]),
            types.Tuple(
                [types.none if x is None else array_type(s) for x, s in zip(axes, scalars)]
            ),
            types.Tuple([array_type(number, 2) for number in numbers]),
            types.Tuple([array_type(types.int64)] * len(form.windows)),
            cells,
            args,
            types.intp,
        ]
    )

    def worker(corner: str, entry: str) -> Worker:
        parts = {"fixed": "; ".join(fixed), "moving": "; ".join(moving)}
        scope: dict[str, Any] = namespace | {"Job": job}
        exec(_LOOP.format(corner=corner, entry=entry, **parts), scope)
        return Worker(scope["worker"], job, thin=entry != raising)

    return Loop(
        worker(TILE_CORNER, quick),
        functools.cache(lambda: worker(ENTRY_CORNER, raising)),
        complex if result == types.complex128 else float,
        version,
    )


@functools.cache
def _moves(mode: int, ndim: int) -> tuple[bool, ...]:
    """Return a flag for each mode: LLVM turns tests of one number into a switch, and gives up."""
    return tuple(k == mode for k in range(ndim))


def _line_types(form: Form, axes: tuple[Any, ...]) -> list[Any]:
    """Return the distinct dtypes of the axes whose coordinates the kernel gets."""
    given = [axis for axis in axes if axis is not None and form.coordinates != "none"]
    return list(dict.fromkeys(given))


def _line(dtype: Any, axis: Array | None, rows: Array) -> Array:
    """Return the coordinates of `rows`, or a stand-in if the axis has none of this dtype."""
    if axis is None or axis.dtype != dtype:
        return np.zeros(len(rows), dtype)
    whole = _TILE < len(rows) == len(axis) and (rows[1:] > rows[:-1]).all()
    return axis if whole else axis.take(rows)


def _compiled_args(args: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
    """Return `args` as the loop takes them, and their Numba type."""
    values, kinds = [], []
    for place, value in enumerate(args):
        try:
            values.append(np.asarray(value) if isinstance(value, list) else value)
            kinds.append(numba.typeof(values[-1]))
        except Exception as error:
            raise KernelError(
                f"args[{place}] is a {type(value).__name__}, which an @njit kernel cannot take; "
                "pass numbers, arrays or tuples of them"
            ) from error
    return tuple(values), types.Tuple(kinds)


class CompiledKernel:
    """An `@njit` kernel bound to its domain and arguments."""

    def __init__(
        self,
        kernel: Any,
        form: Form,
        domain: Domain,
        args: tuple[Any, ...],
        output: int = 0,
    ) -> None:
        self.kernel, self.axes, self.output = kernel, domain.axes, output
        self.args, args_type = _compiled_args(args)
        self.loop = self._bind(form, domain, args_type)
        self.dtype = self.loop.dtype
        # A kernel with a parallel loop of its own must not be nested in ours.
        self.serial = layers.may_start_loops((kernel, *args))
        if self.serial and layers.threads_lost():
            raise KernelError(
                f"{signatures.name_of(kernel)} has a parallel loop, which GNU OpenMP cannot run in "
                'a forked process; start the process with "spawn", or drop parallel=True'
            )
        self.latest = self.cheapest = math.inf  # seconds an entry, on one thread

    def _bind(self, form: Form, domain: Domain, args_type: Any) -> Loop:
        """Return the loop, and keep what `_inputs` needs of the domain."""
        self.cells = domain.cells if form.windows else ()
        kinds = tuple(None if axis is None else axis.dtype for axis in domain.axes)
        self.line_types = _line_types(form, kinds)
        return cached_loop(_compile, self.kernel, form, kinds, numba.typeof(self.cells), args_type)

    def _inputs(self, mode: int, rows: Array, planes: Any, tables: Any) -> tuple[Any, Job]:
        """Return how the loop is told the moving mode, and the last items of its job."""
        axis, moves = self.axes[mode] if mode >= 0 else None, _moves(mode, len(self.axes))
        lines = tuple([_line(dtype, axis, rows) for dtype in self.line_types])
        return moves, (lines, self.axes, planes, tables, self.cells, self.args, self.output)

    def __call__(
        self, fibers: Fibers, planes: tuple[Array, ...] = (), tables: tuple[Array, ...] = ()
    ) -> Array:
        """Return the kernel's values on `fibers`, flat; `planes` holds the fields' values."""
        mode, anchors, rows = fibers
        count, length = len(anchors), len(rows)
        size = count * length
        out: Array = np.empty(size, self.dtype)
        if not size:
            return out
        moves, inputs = self._inputs(mode, rows, planes, tables)
        area = min(size // 32, _TILE) or 1
        across = -(-length // area)
        width = -(-length // across)
        height = area // width
        tiles = -(-length // width) * -(-count // height)
        job = (out, anchors, rows, moves, height, width, *inputs)
        first = 0
        while first < tiles:
            if self.cheapest == math.inf:
                threads, last = 1, 1  # one serial tile tells the cost
            else:
                spread = not self.serial and self.cheapest * size > _WORTH_THREADS
                threads = thread_count() if spread else 1
                last = min(first + int(_SLICE / (self.latest * area) + 1) * threads, tiles)
            began = time.perf_counter()
            try:
                failed = not self._run(self.loop.worker, job, first, last, threads)
            except Exception:
                failed = True
            if failed:
                self._replay((out, anchors, rows, moves, 1, 1, *inputs), fibers)
                break
            seconds = (time.perf_counter() - began + 1e-9) * min(threads, last - first)
            self.latest = seconds / min((last - first) * height * width, size)
            self.cheapest = min(self.cheapest, self.latest)
            first = last
        return out

    def _run(self, worker: Worker, job: Job, first: int, last: int, threads: int) -> bool:
        if not self.serial:
            return worker.run(job, first, last, threads)
        with layers.sole_use():
            return worker.run(job, first, last, threads)

    def _replay(self, job: Job, fibers: Fibers) -> None:
        """Run a request that failed again, and bisect for the first entry that raises."""
        worker, low, high = self.loop.replay(), 0, math.prod(fibers.shape)
        cause, index = None, None
        while low < high and index is None:
            middle = max((low + high) // 2, low + 1)
            try:
                self._run(worker, job, low, middle, 1)
                low = middle
            except Exception as error:
                cause, high = error, middle
                index = fibers.index(low) if middle == low + 1 else None
        if cause is not None:
            raise signatures.failure(self.kernel, index, cause) from cause
