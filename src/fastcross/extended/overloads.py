"""The operators and functions of extended numbers in compiled code."""

from __future__ import annotations

import cmath
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.imputils import impl_ret_borrowed, lower_builtin, lower_getattr
from numba.core.typing import templates
from numba.extending import intrinsic, overload, overload_method

from .arrays import rounded
from .emitting import emit
from .numba_type import COMPLEX, REAL, ExtendedType, common_type, is_number, pack, unpack
from .operations import OPERATIONS, SLOPES, formula_for

_OPERATORS: dict[str, list[Any]] = {
    "add": [operator.add, operator.iadd],
    "subtract": [operator.sub, operator.isub],
    "multiply": [operator.mul, operator.imul],
    "divide": [operator.truediv, operator.itruediv],
    "power": [operator.pow, operator.ipow, pow, np.float_power],
    "negative": [operator.neg],
    "positive": [operator.pos],
    "absolute": [abs],
    "less": [operator.lt],
    "less_equal": [operator.le],
    "greater": [operator.gt],
    "greater_equal": [operator.ge],
    "equal": [operator.eq],
    "not_equal": [operator.ne],
    "logical_not": [operator.not_],
    "truth": [bool, operator.truth],
    "join": [complex],
}
_MATH_NAMES = {"power": "pow", "angle": "phase"}


def _required(kind: Any) -> Any:
    """Return the type in an Optional. Numba's cast to it raises for None."""
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


def _declare(function: Any, signature_for: Callable[[list[Any]], Any]) -> None:
    """Type the calls of `function` on numbers of which at least one is extended."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Sequence[Any], keywords: Any) -> Any:
            kinds = [_required(kind) for kind in arguments]
            if keywords or not all(map(is_number, kinds)) or not {REAL, COMPLEX} & set(kinds):
                return None
            return signature_for(kinds)

    templates.infer_global(function, types.Function(Template))


def _plain_function(name: str) -> Any:
    return getattr(np, name, None) or getattr(math, name)


@functools.cache
def _compiled_slope(name: str, kind: Any) -> Any:
    # Flags are inherited unless given, and a slope may be infinite.
    compile_slope = numba.njit(kind(kind, kind), fastmath=False, error_model="numpy")
    return compile_slope(SLOPES[name]).overloads[kind, kind]


def _nearest(context: Any, builder: Any, kind: Any, number: Any) -> Any:
    return pack(context, builder, kind, emit(context, builder, "normalize", number))


def _linearized(context: Any, builder: Any, name: str, kind: Any, number: Any) -> Any:
    point = _nearest(context, builder, kind, number)
    function = context.typing_context.resolve_value_type(_plain_function(name))
    signature = context.typing_context.resolve_function_type(function, (kind,), {})
    value = context.get_function(function, signature)(builder, [point])
    compiled = _compiled_slope(name, kind)
    context.add_linking_libs([compiled.library])
    slope = context.call_internal(builder, compiled.fndesc, compiled.signature, [point, value])
    known = [unpack(context, builder, kind, item) for item in (value, slope)]
    return emit(context, builder, "linearize", number, *known)


def _check_divisor(context: Any, builder: Any, function: Any, kinds: Any, numbers: Any) -> None:
    """Raise ZeroDivisionError where `function` does for floats, under the kernel's error model."""
    if function in _OPERATORS["divide"]:
        fails = emit(context, builder, "logical_not", numbers[1])
    elif function in (operator.pow, operator.ipow, pow) and isinstance(kinds[1], types.Integer):
        inverts = builder.fcmp_ordered("<", numbers[1].hi, numbers[1].hi.type(0.0))
        fails = builder.and_(inverts, emit(context, builder, "logical_not", numbers[0]))
    else:
        return
    with builder.if_then(fails, likely=False):
        context.error_model.fp_zero_division(builder, ("division by zero",))


def _register(function: Any, name: str, module: Any = None) -> None:
    """Make `function` do the operation `name`; `math` refuses complex and `cmath` promotes."""
    operation = OPERATIONS.get(name)
    arity, result = (operation.arity, operation.result) if operation else (1, "common")

    def signature_for(kinds: list[Any]) -> Any:
        kinds = [COMPLEX] * len(kinds) if module is cmath else kinds
        common = common_type(kinds)
        if len(kinds) != arity or (module is math and common == COMPLEX):
            return None
        if not formula_for(name, common == COMPLEX) and name not in SLOPES:
            return None
        results = {"common": common, "real": REAL, "complex": COMPLEX, "bool": types.boolean}
        return results[result](*kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, common = signature.args, common_type(signature.args)
        numbers = [unpack(context, builder, kind, value) for kind, value in zip(kinds, values)]
        _check_divisor(context, builder, function, kinds, numbers)
        if formula_for(name, common == COMPLEX):
            outcome = emit(context, builder, name, *numbers)
        else:
            outcome = _linearized(context, builder, name, common.plain, *numbers)
        if result == "bool":
            return outcome
        return pack(context, builder, signature.return_type, outcome)

    _declare(function, signature_for)
    for pattern in itertools.product([ExtendedType, types.Number, types.Boolean], repeat=arity):
        if ExtendedType in pattern:
            lower_builtin(function, *pattern)(lower)


def _register_operations() -> None:
    for name in OPERATIONS | SLOPES:
        for function in _OPERATORS.get(name, []):
            _register(function, name)
        short = _MATH_NAMES.get(name, name.replace("arc", "a"))
        for module, spelling in [(np, name), (math, short), (cmath, short)]:
            if hasattr(module, spelling):
                _register(getattr(module, spelling), name, module)


def _register_extremum(function: Any, name: str) -> None:
    """Make the builtin `min` or `max` take any number of arguments, or a tuple."""

    def signature_for(kinds: list[Any]) -> Any:
        return REAL(*[REAL] * len(kinds)) if len(kinds) > 1 and common_type(kinds) == REAL else None

    @lower_builtin(function, ExtendedType, ExtendedType, types.VarArg(ExtendedType))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [unpack(context, builder, REAL, value) for value in values]
        best = functools.reduce(functools.partial(emit, context, builder, name), numbers)
        return pack(context, builder, REAL, best)

    @overload(function)
    def of_tuple(items: Any) -> Any:
        def extremum(items: Any) -> Any:
            return function(items[0], *items)

        return extremum if isinstance(items, types.BaseTuple) and REAL in items.types else None

    _declare(function, signature_for)


_register_operations()
_register_extremum(min, "fmin")
_register_extremum(max, "fmax")
_declare(float, lambda kinds: types.float64(REAL) if kinds == [REAL] else None)
_declare(complex, lambda kinds: COMPLEX(COMPLEX) if len(kinds) == 1 else None)


@overload(sum)
def _sum(items: Any, start: Any = 0) -> Any:
    if not (isinstance(items, types.BaseTuple) and {REAL, COMPLEX} & set(items.types)):
        return None

    def total(items: Any, start: Any = 0) -> Any:
        result = start
        for item in _widened(items):
            result = result + item
        return result

    return total


@intrinsic
def _widened(typing: Any, items: Any) -> Any:
    kind = types.UniTuple(common_type(items.types), len(items))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], items, kind)

    return kind(items), generate


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = ExtendedType

    def resolve_real(self, kind: Any) -> Any:
        return REAL

    resolve_imag = resolve_real


def _part(name: str, context: Any, builder: Any, kind: Any, value: Any) -> Any:
    part = emit(context, builder, name, unpack(context, builder, kind, value))
    return pack(context, builder, REAL, part)


for _name in ("real", "imag"):
    lower_getattr(ExtendedType, _name)(functools.partial(_part, _name))


@overload_method(ExtendedType, "conjugate")
def _conjugate(value: Any) -> Any:
    def conjugate(value: Any) -> Any:
        return np.conjugate(value)

    return conjugate


@templates.infer_global(rounded)
class _Rounded(templates.AbstractTemplate):
    def generic(self, arguments: Sequence[Any], keywords: Any) -> Any:
        (given,) = arguments
        kind = _required(given)
        return kind.plain(kind) if isinstance(kind, ExtendedType) else given(given)


@lower_builtin(rounded, types.Any)
@lower_builtin(float, ExtendedType)
@lower_builtin(complex, ExtendedType)
def _convert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (value,) = signature.args, values
    if kind == signature.return_type:
        return impl_ret_borrowed(context, builder, kind, value)
    return _nearest(context, builder, kind.plain, unpack(context, builder, kind, value))


@intrinsic
def extended_sum(typing: Any, centre: Any, difference: Any) -> Any:
    """Return centre + difference exactly, in compiled code."""
    if not all(isinstance(kind, types.Number) for kind in (centre, difference)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [unpack(context, builder, *term) for term in zip(signature.args, values)]
        total = emit(context, builder, "exact_sum", *terms)
        return pack(context, builder, signature.return_type, total)

    return common_type([centre, difference])(centre, difference), generate
