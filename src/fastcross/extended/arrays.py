"""Extended numbers for kernels that are not compiled: scalars and arrays, run by NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from . import pairs
from .complexes import Complex, Number, promote
from .operations import SLOPES, formula_for
from .pairs import Pair, rebuild


def _map(function: Callable[..., Any], *trees: Any) -> Any:
    if isinstance(trees[0], tuple):
        return rebuild(trees[0], [_map(function, *items) for items in zip(*trees)])
    return function(*trees)


class _NumPy:
    """The `Backend` that computes at once. Scalars stay scalars, which is ten times as fast."""

    def number(self, value: float) -> Any:
        return np.float64(value)

    def call(self, name: str, *arguments: Any) -> Any:
        return getattr(np, name)(*arguments)

    def product_error(self, a: Any, b: Any, product: Any) -> Any:
        return pairs.split_product_error(self, a, b, product)

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        if isinstance(condition, np.ndarray):
            return _map(lambda p, q: np.where(condition, p, q), a, b)
        chosen = a if condition else b
        return np.float64(chosen) if type(chosen) is float else chosen

    def branch(self, condition: Any, a: Callable[[], Any], b: Callable[[], Any]) -> Any:
        if not isinstance(condition, np.ndarray):
            return a() if condition else b()
        if condition.all():
            return a()
        return self.select(condition, a(), b()) if condition.any() else b()

    def repeat(self, condition: Callable[..., Any], step: Callable[..., Any], state: Any) -> Any:
        # An entry that belongs to the other side of a branch may be infinite, and never finish.
        while np.any(going := condition(*state) & np.isfinite(state[0])):
            state = self.select(going, step(*state), state)
        return state

    def lookup(self, table: tuple[float, ...], index: Any) -> Any:
        if isinstance(index, np.ndarray):
            return np.take(table, index.astype(np.intp), mode="clip")
        return table[int(index)]

    def power_of_two(self, exponent: Any) -> Any:
        return np.ldexp(1.0, exponent.astype(np.int32))


_NUMPY = _NumPy()


class _UnsupportedAttribute(TypeError, AttributeError):
    """A TypeError like all that is unsupported, which `hasattr` also understands."""


def _number(value: Any) -> Number:
    if isinstance(value, ExtendedArray):
        return value._number
    if isinstance(value, (float, int)):
        return Pair(np.float64(value))
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"an extended number does not combine with {type(value).__name__}")
    if array.dtype.kind == "c":
        return Complex(Pair(array.real.astype(float)[()]), Pair(array.imag.astype(float)[()]))
    return Pair(array.astype(float)[()])


def _shape(number: Number) -> tuple[int, ...]:
    return getattr((number.real if isinstance(number, Complex) else number).hi, "shape", ())


def _wrap(number: Number, *shapes: tuple[int, ...]) -> ExtendedArray:
    """Return `number` with all its parts, of which some may be constants, broadcast to `shapes`."""
    if any(shapes):
        shape = np.broadcast_shapes(*shapes)
        number = _map(lambda x: x if np.shape(x) == shape else np.broadcast_to(x, shape), number)
    wrapped = object.__new__(ExtendedArray)
    wrapped._number = number
    return wrapped


def _apply(name: str, *operands: Any) -> Any:
    numbers = [_number(operand) for operand in operands]
    formula = formula_for(name, Complex in map(type, numbers))
    if formula is None:
        raise TypeError(f"{name} is not defined for these extended numbers")
    # The error terms overflow, or divide by zero, where the value itself does not.
    with np.errstate(all="ignore"):
        result = formula(_NUMPY, *numbers)
    return _wrap(result, *map(_shape, numbers)) if isinstance(result, Number) else result


def _operator(name: str, *, swap: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if swap else operands
        result = _apply(name, *operands)
        if name == "divide" and not result.shape and not operands[1]:
            raise ZeroDivisionError("division by zero")  # as Python's floats do, and arrays do not
        return result

    return method


def _in_place(name: str) -> Callable[..., Any]:
    compute = _operator(name)

    def method(self: ExtendedArray, other: Any) -> Any:
        result = compute(self, other)
        if not self.shape:
            return result
        self._number = result._number  # other names for an array see the change
        return self

    return method


class ExtendedArray:
    """The scalar or array centre + difference, held exactly.

    It takes Python's operators and NumPy's entry-wise functions. All else raises TypeError, so
    that no digits are dropped unnoticed; `rounded` gives floats.

    >>> tiny = ExtendedArray(1.0, 1e-20) ** 2 - 1
    >>> float(rounded(tiny))
    2e-20
    """

    __slots__ = ("_number",)
    _number: Number

    def __init__(self, centre: Any, difference: Any) -> None:
        self._number = _apply("exact_sum", centre, difference)._number

    @property
    def shape(self) -> tuple[int, ...]:
        return _shape(self._number)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def real(self) -> ExtendedArray:
        return _apply("real", self)

    @property
    def imag(self) -> ExtendedArray:
        return _apply("imag", self)

    def copy(self) -> ExtendedArray:
        return _wrap(self._number)

    def __repr__(self) -> str:
        return f"ExtendedArray({rounded(self)!r}, {rounded(self - rounded(self))!r})"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an extended scalar has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[ExtendedArray]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> ExtendedArray:
        return _wrap(_map(lambda part: np.asarray(part)[index], self._number))

    def __bool__(self) -> bool:
        return bool(_apply("truth", self))

    def __getattr__(self, name: str) -> NoReturn:
        raise _UnsupportedAttribute(f"an extended number has no attribute {name!r}")

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        # Without this refusal NumPy would build an array of objects.
        raise TypeError("an extended number does not convert to an array")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        name = "power" if ufunc is np.float_power else ufunc.__name__
        if name not in SLOPES or formula_for(name, isinstance(self._number, Complex)):
            return _apply(name, *operands)
        point = rounded(self)
        value = ufunc(point)
        with np.errstate(all="ignore"):
            slope = SLOPES[name](point, value)
        return _apply("linearize", self, value, slope)

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*arguments, **options)

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swap=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swap=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swap=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", swap=True)
    __iadd__, __isub__, __imul__ = _in_place("add"), _in_place("subtract"), _in_place("multiply")
    __itruediv__, __ipow__ = _in_place("divide"), _in_place("power")
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    conjugate = conj = _operator("conjugate")


def rounded(value: Any) -> Any:
    """Return the float64 or complex128 nearest to an extended number, and anything else as it is.

    Compiled code may call this too.
    """
    if not isinstance(value, ExtendedArray):
        return value
    number = _apply("normalize", value)._number
    if isinstance(number, Pair):
        return np.array(number.hi)[()]
    result = np.empty(value.shape, complex)
    result.real, result.imag = number.real.hi, number.imag.hi
    return result[()]


def _where(condition: Any, a: Any, b: Any) -> ExtendedArray:
    if isinstance(condition, ExtendedArray):
        condition = condition != 0
    numbers = [_number(a), _number(b)]
    if Complex in map(type, numbers):
        numbers = [promote(_NUMPY, number) for number in numbers]
    chosen = _NUMPY.select(np.asarray(condition)[()], *numbers)
    return _wrap(chosen, np.shape(condition), *map(_shape, numbers))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bound in zip(("maximum", "minimum") * 2, (a_min, a_max, min, max)):
        a = a if bound is None else _apply(name, a, bound)
    return a


def _filled(like: ExtendedArray, value: Any) -> ExtendedArray:
    """Return an extended array, so that it can accumulate extended terms."""
    return ExtendedArray(np.full_like(rounded(like), value), 0.0)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.real: lambda z: z.real,
    np.imag: lambda z: z.imag,
    np.angle: lambda z: _apply("angle", z),
    np.copy: ExtendedArray.copy,
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.zeros_like: lambda x: _filled(x, 0.0),
    np.ones_like: lambda x: _filled(x, 1.0),
    np.full_like: _filled,
}
