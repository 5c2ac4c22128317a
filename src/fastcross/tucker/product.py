"""The entry-wise product of two Tucker tensors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import limits
from ..runtime.threads import serial_blas
from . import sampled
from .factored import Factored, Tensor
from .truncation import Truncation

RTOL = 1e-12

_SMALL_ARRAY = 2**22  # entries of a dense product, or of the Kronecker product of the cores
_SMALL_FACTOR = 2**23  # entries of all products of two factors' columns
_NOISE = 1e-14


def multiply(
    left: Tensor, right: Tensor, rtol: float | None = None, atol: float = 0.0, max_rank: Any = None
) -> Tensor:
    """Return the rounded product by the cheapest of three routes; see `Tucker.multiply`."""
    left, right = left.orthonormalize(), right.orthonormalize()
    checked = Truncation(RTOL if rtol is None else rtol, atol, max_rank, left.ndim)
    options: dict[str, Any] = {"rtol": checked.rtol, "atol": checked.atol, "max_rank": max_rank}
    typical = left.norm() / math.prod(map(math.sqrt, left.shape)) * right.norm()
    if not math.isfinite(typical):
        raise OverflowError("the norm of the product overflows float64")
    if left.size <= min(_SMALL_ARRAY, left.core.size * right.core.size):
        return left._assemble(*checked.apply(left.full() * right.full()))
    if _expands_cheaply(left, right):
        return _expanded(left, right).round(**options)
    if left.size <= _SMALL_ARRAY:
        return left._assemble(*checked.apply(left.full() * right.full()))
    # Where the product nearly vanishes, its samples hold little but the operands' rounding error.
    options["atol"] = max(checked.atol, _NOISE * typical, math.ulp(0.0))
    if max_rank is None:
        del options["max_rank"]
    return sampled.sample(np.multiply, [left, right], **options).tensor


def _expands_cheaply(left: Factored, right: Factored) -> bool:
    """Say whether the exact product is small, or hardly larger than the operands."""
    entries = left.core.size * right.core.size
    return entries <= max(_SMALL_ARRAY, left.core.size, right.core.size) and all(
        n * r * s <= _SMALL_FACTOR or r * s <= 2 * (r + s)
        for n, r, s in zip(left.shape, left.ranks, right.ranks)
    )


@serial_blas
def _expanded(left: Tensor, right: Tensor) -> Tensor:
    """Return the exact product, whose ranks are the products of the operands' ranks."""
    length = sum(n * r * s for n, r, s in zip(left.shape, left.ranks, right.ranks))
    itemsize = np.result_type(left.dtype, right.dtype).itemsize
    limits.require_memory("the factors of the product", 2 * length * itemsize)
    factors = [
        np.multiply(u.T[:, None], v.T[None], order="C").reshape(-1, len(u)).T
        for u, v in zip(left.factors, right.factors)
    ]
    # The cores are scaled by the operands' norms, which on a large grid far exceed their entries.
    sizes = [tensor.norm() or 1.0 for tensor in (left, right)]
    factors[0] *= sizes[0]
    factors[-1] *= sizes[1]
    return left._assemble(np.kron(left.core / sizes[0], right.core / sizes[1]), factors, False)
