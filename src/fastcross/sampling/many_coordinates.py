"""`@njit` kernels of more coordinates than a Tucker tensor has modes.

A loop with one variable per coordinate takes over 20 s to compile for 100 of them. This one keeps
the point in an array, so its code does not grow with the dimension.
"""

from __future__ import annotations

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple

from .. import limits
from ..checks import Array
from ..errors import KernelError
from ..runtime.parallel import Worker, unpack
from .compiled import (
    ENTRY_CORNER,
    TILE_CORNER,
    CompiledKernel,
    Form,
    Job,
    Loop,
    array_type,
    cached_loop,
    signature_for,
    storing,
)
from .domain import Domain

_LOOP = """
def worker(packet, tile):
    out, anchors, rows, mode, height, width, table, starts, planes, args, output = (
        unpack(packet, Job)
    )
    length, ndim = len(rows), {ndim}
    {corner}
    point = np.empty(ndim, table.dtype)
    for fiber in range(uintp(top), uintp(min(top + height, len(anchors)))):
        for k in range(uintp(ndim)):
            point[k] = table[uintp(starts[k] + anchors[fiber, k])]
        for position in range(uintp(left), uintp(min(left + width, length))):
            place = fiber * uintp(length) + position
            if ndim and mode >= 0:
                point[uintp(mode)] = table[uintp(starts[mode] + rows[position])]
            value = (kernel,)[0]({arguments})
            {store}
    return 0
"""


@intrinsic
def _read_only(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, array, values[0])
        return values[0]

    return array.copy(readonly=True)(array), generate


def _compile(kernel: Any, form: Form, ndim: int, dtype: np.dtype[Any], args: Any) -> Loop:
    """Compile the loop, which passes the point as an array, or as a tuple if the kernel insists."""
    scalar, numbers = numba.from_dtype(dtype), [numba.from_dtype(kind) for kind in form.fields]
    point = ["read_only(point)"] * bool(ndim)
    try:
        signature = signature_for(kernel, [*numbers, *[array_type(scalar)] * bool(ndim), *args])
    except KernelError:
        if not ndim:
            raise
        point = [f"to_fixed_tuple(point, {ndim})"]
        signature = signature_for(kernel, [*numbers, types.UniTuple(scalar, ndim), *args])
    store, result = storing(kernel, form, types.unliteral(signature.return_type))
    planes = [f"planes[{f}][0, place]" for f in range(len(numbers))]
    arguments = ", ".join([*planes, *point, *[f"args[{j}]" for j in range(len(args))]])
    job = types.Tuple(
        [
            array_type(result, readonly=False),
            array_type(types.int64, 2),
            array_type(types.int64),
            *[types.intp] * 3,
            array_type(scalar),
            array_type(types.int64),
            types.Tuple([array_type(number, 2) for number in numbers]),
            args,
            types.intp,
        ]
    )

    def worker(corner: str) -> Worker:
        scope = {"kernel": kernel, "unpack": unpack, "Job": job, "np": np, "uintp": numba.uintp}
        scope |= {"read_only": _read_only, "to_fixed_tuple": to_fixed_tuple}
        exec(_LOOP.format(ndim=ndim, corner=corner, arguments=arguments, store=store), scope)
        return Worker(scope["worker"], job, thin=False)

    return Loop(
        worker(TILE_CORNER),
        functools.cache(lambda: worker(ENTRY_CORNER)),
        complex if result == types.complex128 else float,
        kernel.overloads[signature.args],
    )


class _ArrayKernel(CompiledKernel):
    """A kernel whose coordinates all have one type, and lie in one table."""

    def _bind(self, form: Form, domain: Domain, args_type: Any) -> Loop:
        pairs = list(zip(domain.shape, domain.axes)) if form.coordinates == "point" else []
        lines = [np.arange(n) if axis is None else axis for n, axis in pairs] or [np.zeros(1)]
        self.table, self.starts = np.concatenate(lines), np.cumsum([0, *map(len, lines)])
        return cached_loop(_compile, self.kernel, form, len(pairs), self.table.dtype, args_type)

    def _inputs(self, mode: int, rows: Array, planes: Any, tables: Any) -> tuple[Any, Job]:
        return mode, (self.table, self.starts, planes, self.args, self.output)


def compiled_kernel(
    kernel: Any, form: Form, domain: Domain, args: tuple[Any, ...], output: int = 0
) -> CompiledKernel:
    """Return the kernel bound to the loop that suits its number of coordinates."""
    kinds = {"i" if axis is None else axis.dtype.kind for axis in domain.axes}
    uniform = form.coordinates == "none" or (form.coordinates == "point" and len(kinds) == 1)
    many = uniform and len(domain.shape) > limits.MAX_TUCKER_DIMENSION
    return (_ArrayKernel if many else CompiledKernel)(kernel, form, domain, args, output)
