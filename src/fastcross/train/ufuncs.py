"""NumPy's entry-wise functions of trains: by algebra where there is a rule, else by the cross."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..runtime.threads import serial_blas
from ..tucker import sampled
from ..tucker.factored import Factored
from ..tucker.product import RTOL
from ..tucker.ufuncs import HIGHEST_POWER, as_number, is_scalar, refuse_zero_divisor, sample_all
from . import conversion, parts
from .measure import Measure
from .stored import Stored, tolerances

_SMALL_CORE = 2**19  # entries of a core of an exact product
_NOISE = 1e-14

#: Makes a train the field whose grid has the measure, so that `apply` finds that measure.
OnGrid = Callable[[Any], Any] | None


def evaluate(
    ufunc: np.ufunc, given: Sequence[Any], measure: Measure, on_grid: OnGrid = None
) -> Any:
    """Return `ufunc(*given)` for trains, Tucker tensors, arrays of their shape and numbers."""
    kinds = (Stored, Factored, np.ndarray)
    if not all(isinstance(item, kinds) or is_scalar(item) for item in given):
        return NotImplemented
    first = next(item for item in given if isinstance(item, Stored))
    operands = [_operand(item, first) for item in given]
    refuse_zero_divisor(ufunc, operands)
    if (exact := _by_algebra(ufunc, operands, first, measure, on_grid)) is not None:
        return exact
    return sample_all(ufunc, operands, lambda t: t._rms(measure), on_grid)


def _operand(value: Any, first: Stored) -> Any:
    """Return a finite Python number, or a train of the shape of `first`."""
    if is_scalar(value):
        return as_number(value)
    if value.shape != first.shape:
        raise ValueError(
            f"one operand has shape {first.shape}, so the other must have that shape too, since "
            f"nothing is broadcast; got shape {value.shape}"
        )
    if isinstance(value, Stored):
        return value
    if isinstance(value, Factored):
        return first._assemble(conversion.from_tucker(value))
    array = checks.numeric_array("the array operand", value)
    return first._assemble(parts.from_cores(conversion.decompose(array, conversion.EXACT)))


def _by_algebra(
    ufunc: np.ufunc, operands: Sequence[Any], first: Stored, measure: Measure, on_grid: OnGrid
) -> Any:
    """Return the result if there is a rule for it, and else None."""
    left, right = operands[0], operands[-1]

    def constant(value: Any) -> Any:
        return first._assemble(parts.constant(first.shape, value)) if is_scalar(value) else value

    def scaled(factor: complex) -> Any:
        return first._assemble(first._parts.times(factor))

    def power(exponent: int) -> Any:
        if exponent < 2:
            return left if exponent else constant(1.0)
        half = power(exponent // 2)
        square = multiply(half, half, measure, on_grid)
        return multiply(square, left, measure, on_grid) if exponent % 2 else square

    if ufunc in (np.add, np.subtract):
        signs = zip(operands, (1.0, 1.0 if ufunc is np.add else -1.0))
        terms = [(constant(item), sign) for item, sign in signs if not is_scalar(item) or item]
        return first._combination(*zip(*terms))
    if ufunc is np.multiply:
        scalars = [item for item in operands if is_scalar(item)]
        return scaled(scalars[0]) if scalars else multiply(left, right, measure, on_grid)
    if ufunc is np.divide and is_scalar(right):
        return scaled(1 / right)
    if ufunc in (np.power, np.float_power) and isinstance(right, (int, float)):
        return power(int(right)) if right in range(HIGHEST_POWER + 1) else None
    if ufunc in (np.negative, np.positive):
        return scaled(-1.0 if ufunc is np.negative else 1.0)
    if ufunc is np.conjugate:
        return first._assemble(first._parts.conj())
    return power(2) if ufunc is np.square else None


@serial_blas
def multiply(
    left: Any,
    right: Any,
    measure: Measure,
    on_grid: OnGrid = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_rank: Any = None,
) -> Any:
    """Return the rounded product; see `Train.multiply`."""
    rtol, atol, caps = tolerances(RTOL if rtol is None else rtol, atol, max_rank, left.ndim)
    sizes = (
        g[:, 0].size * h[:, 0].size * min(n, g.shape[1] * h.shape[1])
        for n, g, h in zip(left.shape, left._parts.cores, right._parts.cores)
    )
    if max(sizes) <= _SMALL_CORE or min(max(t.ranks, default=1) for t in (left, right)) <= 2:
        exact = left._assemble(parts.product(left._parts, right._parts))
        return exact._rounded(measure, rtol, atol, caps)
    # Where the product nearly vanishes, its samples hold little but the operands' rounding error.
    noise = _NOISE * np.prod([t._rms(measure) for t in (left, right)])
    if 0 < (floor := measure.norm_of(noise)) < np.inf:
        atol = max(atol, floor)
    options = {"rtol": max(rtol, _NOISE), "atol": atol} | ({"max_rank": caps} if max_rank else {})
    operands = [on_grid(t) if on_grid else t for t in (left, right)]
    return sampled.sample(np.multiply, operands, **options).tensor
