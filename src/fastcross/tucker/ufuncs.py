"""NumPy's entry-wise functions of tensors: by algebra where there is a rule, else by the cross."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import NonFiniteError
from ..records import collect_shortfalls, warn_if_short
from ..runtime.threads import serial_blas
from . import sampled
from .factored import Factored
from .joint import JointBasis
from .product import multiply
from .truncation import Truncation

#: Higher powers take so many products that one cross is cheaper.
HIGHEST_POWER = 4
#: A zero entry is stored as a rounding error, up to this share of the root mean square.
_ZERO = 1e-14
#: A square is rounded to 1e-12, so its zeros can be negative by up to this share of the same.
_NEGATIVE = 1e-10
_DIVISIONS = (np.divide, np.reciprocal, np.floor_divide, np.remainder, np.fmod, np.divmod)
_POWERS = (np.power, np.float_power)


def evaluate(ufunc: np.ufunc, given: Sequence[Any]) -> Any:
    """Return `ufunc(*given)` for tensors, arrays of their shape and numbers."""
    if not all(isinstance(item, (Factored, np.ndarray)) or is_scalar(item) for item in given):
        return NotImplemented
    first = next(item for item in given if isinstance(item, Factored))
    operands = [_operand(item, first) for item in given]
    refuse_zero_divisor(ufunc, operands)
    if ufunc in _RULES and (exact := _RULES[ufunc](*operands)) is not None:
        return exact
    return sample_all(ufunc, operands, _root_mean_square)


def refuse_zero_divisor(ufunc: np.ufunc, operands: Sequence[Any]) -> None:
    """Raise if `ufunc` would divide by the number 0."""
    if ufunc in _DIVISIONS and is_scalar(operands[-1]) and operands[-1] == 0:
        raise ZeroDivisionError("division of a tensor by zero")


def sample_all(
    ufunc: np.ufunc,
    operands: Sequence[Any],
    rms: Callable[[Any], float],
    wrap: Callable[[Any], Any] | None = None,
) -> Any:
    """Return the outputs of `ufunc` from crosses, which get the tensors through `wrap`."""
    results = tuple(_sample(ufunc, operands, output, rms, wrap) for output in range(ufunc.nout))
    return results if ufunc.nout > 1 else results[0]


def is_scalar(value: Any) -> bool:
    """Say whether `value` is one number, of Python or of NumPy."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, (numbers.Complex, np.bool_))


def as_number(value: Any) -> Any:
    """Return a scalar operand as a finite Python number."""
    scalar = complex(value) if np.iscomplexobj(value) else float(value)
    checks.number("the scalar", scalar)
    # Some ufuncs insist on an integer, such as the exponent of `ldexp`.
    return int(value) if checks.is_integer(value) and abs(scalar) < 2**31 else scalar


def _operand(value: Any, first: Factored) -> Any:
    """Return a finite Python number, or a tensor of the shape of `first`."""
    if is_scalar(value):
        return as_number(value)
    if isinstance(value, Factored):
        if value.shape != first.shape:
            raise ValueError(
                f"one operand has shape {first.shape}, so the other must have shape "
                f"{first.shape} too, got shape {value.shape}"
            )
        return value
    if value.shape != first.shape:
        raise TypeError(
            f"an array as an operand must have the tensor's shape {first.shape}, since nothing is "
            f"broadcast; got shape {value.shape}"
        )
    values = checks.numeric_array("the array operand", np.ma.filled(value, 0))
    if np.ma.is_masked(value):
        raise ValueError("the array operand has masked entries; fill them first")
    return first._assemble(*Truncation(None, 0.0, None, first.ndim).apply(values))


@serial_blas
def _sum(left: Any, right: Any, sign: float) -> Any:
    if is_scalar(left):
        return _sum(right if sign > 0 else _times(right, sign), left, 1.0)
    if is_scalar(right):
        if right == 0:
            return left.orthonormalize()
        right = left._constant(left.shape, right)
    joint = JointBasis([left, right], [0.0, 0.0])
    return left._assemble(joint.combination([1.0, sign]), joint.factors())


def _times(left: Any, right: Any) -> Any:
    if is_scalar(left):
        left, right = right, left
    if not is_scalar(right):
        return multiply(left, right)
    tensor = left.orthonormalize()
    return tensor._assemble(tensor.core * right, tensor.factors)


def _quotient(left: Any, right: Any) -> Any:
    if not is_scalar(right):
        return None
    tensor = left.orthonormalize()
    return tensor._assemble(tensor.core / right, tensor.factors)


def _power(base: Any, exponent: Any) -> Any:
    if not (isinstance(exponent, (int, float)) and exponent in range(HIGHEST_POWER + 1)):
        return None
    if exponent < 2:
        return base.orthonormalize() if exponent else base._constant(base.shape, 1.0)
    half = _power(base, exponent // 2)
    square = multiply(half, half)
    return multiply(square, base) if exponent % 2 else square


#: Each rule gives None for operands that it does not cover.
_RULES: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda left, right: _sum(left, right, 1.0),
    np.subtract: lambda left, right: _sum(left, right, -1.0),
    np.multiply: _times,
    np.divide: _quotient,
    np.power: _power,
    np.float_power: _power,
    np.square: lambda tensor: _power(tensor, 2),
    np.negative: lambda tensor: _times(tensor, -1.0),
    np.positive: lambda tensor: tensor.orthonormalize(),
    np.conjugate: lambda tensor: tensor.conj(),
}


def _divisor(ufunc: np.ufunc, operands: Sequence[Any]) -> int | None:
    """Return the place of the tensor that `ufunc` divides by, if there is one."""
    if ufunc in _DIVISIONS and not is_scalar(operands[-1]):
        return len(operands) - 1
    if ufunc in _POWERS and is_scalar(operands[1]) and operands[1].real < 0:
        return 0
    return None


def _is_real_root(ufunc: np.ufunc, operands: Sequence[Any]) -> bool:
    """Say whether `ufunc` takes a positive fractional power of a real tensor."""
    exponent = 0.5 if ufunc is np.sqrt else operands[1] if ufunc in _POWERS else None
    fractional = isinstance(exponent, float) and exponent > 0 and not exponent.is_integer()
    return fractional and operands[0].dtype.kind == "f"


def _root_mean_square(tensor: Factored) -> float:
    return tensor.norm() / math.prod(map(math.sqrt, tensor.shape))


def _sample(ufunc: np.ufunc, operands: Sequence[Any], output: int, rms: Any, wrap: Any) -> Any:
    """Return one output of `ufunc` from a cross."""
    tensors = [item for item in operands if not is_scalar(item)]
    divisor = _divisor(ufunc, operands)
    zero = 0.0 if divisor is None else _ZERO * rms(operands[divisor])
    slack = _NEGATIVE * rms(tensors[0]) if _is_real_root(ufunc, operands) else 0.0

    def with_scalars(arrays: Sequence[Array]) -> list[Any]:
        rest = iter(arrays)
        return [item if is_scalar(item) else next(rest) for item in operands]

    def kernel(*arrays: Array) -> Array:
        arguments = with_scalars(arrays)
        if slack:
            arguments[0] = np.where(arrays[0] < -slack, arrays[0], np.maximum(arrays[0], 0))
        values = ufunc(*arguments)[output] if ufunc.nout > 1 else ufunc(*arguments)
        if divisor is None:
            return values
        return np.where(np.abs(arguments[divisor]) <= zero, np.nan, values)

    kernel.__name__ = name = ufunc.__name__
    kernel(*[np.empty(0, tensor.dtype) for tensor in tensors])  # NumPy's own error for a bad type
    try:
        with collect_shortfalls():
            result = sampled.sample(kernel, list(map(wrap, tensors)) if wrap else tensors)
    except NonFiniteError as error:
        if (index := error.index) is None:
            raise
        values = with_scalars([tensor[index] for tensor in tensors])
        # Read by another route, the entry has another rounding error.
        if divisor is not None and abs(values[divisor]) <= 2 * zero:
            raise ZeroDivisionError(
                f"division by a tensor that is zero, to rounding error, at index {index}"
            ) from None
        call = f"{name}({', '.join(f'{value:.6g}' for value in values)})"
        raise NonFiniteError(f"{call} is NaN or infinite, at index {index}", index) from None
    advice = f" (in {name}; fastcross.apply takes these settings)"
    warn_if_short(dataclasses.replace(result, status=result.status + advice))
    return result.tensor
