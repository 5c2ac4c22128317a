"""A matrix product for compiled loops, which costs far less to compile than `numpy.dot`."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..checks import Array
from .compiling import INTERPRETED, subroutine
from .internals import private

_GEMM, _ENSURE_BLAS = (private("numba.np.linalg", name) for name in ("call_xxgemm", "ensure_blas"))


@intrinsic
def _by_blas(typing: Any, left: Any, right: Any, out: Any, count: Any) -> Any:
    same = left.dtype == right.dtype == out.dtype
    if not (same and left.layout == out.layout == "C" and right.layout in "CF"):
        return None
    _ENSURE_BLAS()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for place, kind in enumerate((left, right, out)):
            array = context.make_array(kind)(context, builder, values[place])
            rows, columns = cgutils.unpack_tuple(builder, array.shape)
            operands += [kind, (rows if place == 1 else values[3], columns), array.data]
        _GEMM(context, builder, *operands)
        return context.get_dummy_value()

    return types.none(left, right, out, types.intp), generate


@subroutine
def _by_loops(left: Array, right: Array, out: Array, count: int) -> None:
    for i in range(count):
        for j in range(right.shape[1]):
            total = 0.0
            for a in range(len(right)):
                total += left[i, a] * right[a, j]
            out[i, j] = total


def _by_numpy(left: Array, right: Array, out: Array, count: int) -> None:
    out[:count] = left[:count] @ right


#: Sets `out[:count] = left[:count] @ right`. Sizes must agree and not be 0.
multiply = _by_numpy if INTERPRETED else _by_blas if _GEMM and _ENSURE_BLAS else _by_loops
