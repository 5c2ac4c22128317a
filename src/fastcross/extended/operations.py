"""All that an extended number can do, under NumPy's names."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from . import complexes, exponentials, pairs
from .complexes import Complex, by_parts
from .exponentials import LN2, LOG2_E, LOG10_E
from .pairs import Backend, Pair

Formula = Callable[..., Any]


class Operation(NamedTuple):
    """The formula for real operands, and the one for when any is complex."""

    arity: int
    real: Formula
    complex: Formula | None = None
    result: Literal["common", "real", "complex", "bool"] = "common"


def _same(ops: Backend, x: Any) -> Any:
    return x


def _swapped(formula: Formula) -> Formula:
    return lambda ops, a, b: formula(ops, b, a)


def _negated(formula: Formula) -> Formula:
    return lambda ops, *operands: formula(ops, *operands) ^ True


def _on_parts(arity: int, formula: Formula) -> Operation:
    return Operation(arity, formula, by_parts(formula))


def _logarithm(factor: Pair) -> Operation:
    return Operation(
        1,
        lambda ops, x: pairs.multiply(ops, exponentials.log(ops, x), factor),
        lambda ops, z: complexes.multiply(ops, complexes.log(ops, z), factor),
    )


def _isfinite(ops: Backend, x: Pair) -> Any:
    return abs(x.hi) < math.inf


def _isinf(ops: Backend, x: Pair) -> Any:
    return abs(x.hi) == math.inf


def _in_either_part(test: Formula) -> Formula:
    return lambda ops, z: test(ops, z.real) | test(ops, z.imag)


OPERATIONS = {
    "add": _on_parts(2, pairs.add),
    "subtract": _on_parts(2, pairs.subtract),
    "negative": _on_parts(1, pairs.negative),
    "positive": Operation(1, _same, _same),
    "multiply": Operation(2, pairs.multiply, complexes.multiply),
    "divide": Operation(2, pairs.divide, complexes.divide),
    "square": Operation(1, pairs.square, lambda ops, z: complexes.multiply(ops, z, z)),
    "reciprocal": Operation(
        1, pairs.reciprocal, lambda ops, z: complexes.divide(ops, Pair(ops.number(1.0)), z)
    ),
    "power": Operation(2, exponentials.power, complexes.power),
    "sqrt": Operation(1, pairs.sqrt, complexes.sqrt),
    "exp": Operation(1, exponentials.exp, complexes.exp),
    "exp2": Operation(1, lambda ops, x: exponentials.exp(ops, pairs.multiply(ops, x, LN2))),
    "expm1": Operation(1, exponentials.expm1),
    "log": Operation(1, exponentials.log, complexes.log),
    "log1p": Operation(1, exponentials.log1p),
    "log2": _logarithm(LOG2_E),
    "log10": _logarithm(LOG10_E),
    "absolute": Operation(1, pairs.absolute, complexes.absolute, "real"),
    "fabs": Operation(1, pairs.absolute),
    "sign": Operation(1, pairs.sign),
    "copysign": Operation(2, pairs.copysign),
    "hypot": Operation(2, pairs.hypot),
    "arctan2": Operation(2, pairs.arctan2),
    "minimum": Operation(2, pairs.minimum),
    "maximum": Operation(2, pairs.maximum),
    "fmin": Operation(2, pairs.fmin),
    "fmax": Operation(2, pairs.fmax),
    "conjugate": Operation(1, _same, complexes.conjugate),
    "real": Operation(1, _same, lambda ops, z: z.real, "real"),
    "imag": Operation(1, lambda ops, x: Pair(ops.number(0.0)), lambda ops, z: z.imag, "real"),
    "angle": Operation(1, complexes.angle, complexes.angle, "real"),
    "less": Operation(2, pairs.less, None, "bool"),
    "less_equal": Operation(2, pairs.less_equal, None, "bool"),
    "greater": Operation(2, _swapped(pairs.less), None, "bool"),
    "greater_equal": Operation(2, _swapped(pairs.less_equal), None, "bool"),
    "equal": Operation(2, pairs.equal, complexes.equal, "bool"),
    "not_equal": Operation(2, _negated(pairs.equal), _negated(complexes.equal), "bool"),
    "logical_not": Operation(1, complexes.is_zero, complexes.is_zero, "bool"),
    "isnan": Operation(1, pairs.isnan, _in_either_part(pairs.isnan), "bool"),
    "isinf": Operation(1, _isinf, _in_either_part(_isinf), "bool"),
    "isfinite": Operation(1, _isfinite, _negated(_in_either_part(_negated(_isfinite))), "bool"),
    # NumPy has no name for these.
    "truth": Operation(1, _negated(complexes.is_zero), _negated(complexes.is_zero), "bool"),
    "join": Operation(2, lambda ops, a, b: Complex(a, b), None, "complex"),
    "normalize": _on_parts(1, pairs.normalize),
    "exact_sum": _on_parts(2, pairs.exact_sum),
    "linearize": Operation(3, pairs.linearize, complexes.linearize),
}

#: f′ from x and f(x), for the functions that are taken as f(hi) + f′(hi)·lo. They run in NumPy and
#: in Numba, where only `np.divide` takes a complex zero without raising.
SLOPES: dict[str, Formula] = {
    "sin": lambda x, f: np.cos(x),
    "cos": lambda x, f: -np.sin(x),
    "tan": lambda x, f: 1 + f * f,
    "sinh": lambda x, f: np.cosh(x),
    "cosh": lambda x, f: np.sinh(x),
    "tanh": lambda x, f: 1 - f * f,
    "arcsin": lambda x, f: np.divide(1.0, np.sqrt(-(x - 1)) * np.sqrt(1 + x)),
    "arccos": lambda x, f: np.divide(-1.0, np.sqrt(-(x - 1)) * np.sqrt(1 + x)),
    "arctan": lambda x, f: np.divide(1.0, 1 + x * x),
    "arcsinh": lambda x, f: np.divide(1.0, np.sqrt(1 + x * x)),
    "arccosh": lambda x, f: np.divide(1.0, np.sqrt(x - 1) * np.sqrt(x + 1)),
    "arctanh": lambda x, f: np.divide(1.0, (1 - x) * (1 + x)),
    "exp2": lambda x, f: f * math.log(2.0),
    "expm1": lambda x, f: f + 1,
    "log1p": lambda x, f: np.divide(1.0, 1 + x),
    "cbrt": lambda x, f: np.divide(f, 3 * x),
    "erf": lambda x, f: 2 / math.sqrt(math.pi) * np.exp(-x * x),
    "erfc": lambda x, f: -2 / math.sqrt(math.pi) * np.exp(-x * x),
}


def formula_for(name: str, is_complex: bool) -> Formula | None:
    """Return the formula of an operation, if it has one for such operands."""
    if name not in OPERATIONS:
        return None
    return OPERATIONS[name].complex if is_complex else OPERATIONS[name].real
