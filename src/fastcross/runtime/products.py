"""A matrix product for compiled loops, which costs far less to compile than `numpy.dot`."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np import linalg


@intrinsic
def multiply(typing: Any, left: Any, right: Any, out: Any, count: Any) -> Any:
    """Set `out[:count] = left[:count] @ right` through BLAS. Sizes must agree and not be 0."""
    same = left.dtype == right.dtype == out.dtype
    if not (same and left.layout == out.layout == "C" and right.layout in "CF"):
        return None
    linalg.ensure_blas()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for place, kind in enumerate((left, right, out)):
            array = context.make_array(kind)(context, builder, values[place])
            rows, columns = cgutils.unpack_tuple(builder, array.shape)
            operands += [kind, (rows if place == 1 else values[3], columns), array.data]
        linalg.call_xxgemm(context, builder, *operands)
        return context.get_dummy_value()

    return types.none(left, right, out, types.intp), generate
