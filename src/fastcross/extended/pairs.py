"""Real arithmetic on unevaluated sums hi + lo.

Sums and products leave their result unnormalized: `hi` is what float64 arithmetic gives, and `lo`
gathers its errors. That halves their cost, and keeps the NaN which an overflow leaves in `lo` out
of `hi`. Whatever needs the true size of a number calls `normalize` first. An error is then about
1e-32 of the operands, as in any double-double sum without a second pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

_SPLITTER = 2.0**27 + 1
_UNDERFLOW = 2.0**-960  # the error of a smaller product is not a float
_SQUARABLE = 2.0**400  # numbers within this factor of 1 have squares with exact errors
_RESCALE = 2.0**600  # brings any other float into that range


class Backend(Protocol):
    """What the formulas need beyond the operators of floats and of conditions."""

    def number(self, value: float) -> Any:
        """Return a constant that divides by zero without raising."""

    def call(self, name: str, *arguments: Any) -> Any:
        """Return the NumPy function `name` of floats."""

    def product_error(self, a: Any, b: Any, product: Any) -> Any:
        """Return a·b − product, exactly."""

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        """Return a or b, which may be nested tuples of floats."""

    def branch(self, condition: Any, a: Callable[[], Any], b: Callable[[], Any]) -> Any:
        """Return a() or b(), without paying for the other."""

    def repeat(self, condition: Callable[..., Any], step: Callable[..., Any], state: Any) -> Any:
        """Replace `state` by step(*state) while condition(*state) holds."""

    def lookup(self, table: tuple[float, ...], index: Any) -> Any:
        """Return the item at a float that is a valid index."""

    def power_of_two(self, exponent: Any) -> Any:
        """Return 2^exponent for a whole float from −1022 to 1023."""


class Pair(NamedTuple):
    """The real number hi + lo."""

    hi: Any
    lo: Any = 0.0


def rebuild(like: tuple[Any, ...], items: list[Any]) -> Any:
    """Return `items` as a tuple of the same class as `like`."""
    return tuple(items) if type(like) is tuple else type(like)(*items)


def two_sum(a: Any, b: Any) -> Pair:
    """Return a + b and its rounding error (Knuth)."""
    total = a + b
    share = total - a
    return Pair(total, (a - (total - share)) + (b - share))


def ordered_sum(large: Any, small: Any) -> Pair:
    """Return `two_sum` at half the cost, given the order of the magnitudes (Dekker)."""
    total = large + small
    return Pair(total, small - (total - large))


def two_product(ops: Backend, a: Any, b: Any) -> Pair:
    product = a * b
    return Pair(product, ops.product_error(a, b, product))


def split_product_error(ops: Backend, a: Any, b: Any, product: Any) -> Any:
    """Return a·b − product without a fused multiply-add (Dekker), or 0 out of range."""

    def halves(x: Any) -> tuple[Any, Any]:
        spread = x * _SPLITTER
        head = spread - (spread - x)
        return head, x - head

    (a1, a2), (b1, b2) = halves(a), halves(b)
    error = ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2
    return ops.select((abs(error) < math.inf) & (abs(product) > _UNDERFLOW), error, 0.0)


def corrected(ops: Backend, value: Any, correction: Any) -> Pair:
    """Return value + correction, dropping a correction that met a pole or an overflow."""
    return Pair(value, ops.select(abs(correction) < math.inf, correction, 0.0))


def normalize(ops: Backend, x: Pair) -> Pair:
    """Return x with `hi` the nearest float and `lo` finite."""
    if isinstance(x.lo, float) and x.lo == 0:
        return x
    total = two_sum(*x)
    # Adding a zero would lose the sign of −0.0, which picks the side of a branch cut.
    return ops.select((abs(total.hi) < math.inf) & (x.lo != 0), total, Pair(x.hi))


def normalize_radicand(ops: Backend, x: Pair) -> Pair:
    """Normalize x, unless only its last digits take it out of the domain of a root."""
    exact = normalize(ops, x)
    return ops.select((exact.hi < 0) & (x.hi >= 0), Pair(x.hi), exact)


def nearest(ops: Backend, x: Pair) -> Any:
    return normalize(ops, x).hi


def exact_sum(ops: Backend, a: Pair, b: Pair) -> Pair:
    """Return the sum of two plain floats."""
    return two_sum(a.hi, b.hi)


def negative(ops: Backend, x: Pair) -> Pair:
    return Pair(-x.hi, -x.lo)


def scale(x: Pair, power_of_two: Any) -> Pair:
    return Pair(x.hi * power_of_two, x.lo * power_of_two)


def add(ops: Backend, a: Pair, b: Pair) -> Pair:
    total = two_sum(a.hi, b.hi)
    return Pair(total.hi, total.lo + (a.lo + b.lo))


def subtract(ops: Backend, a: Pair, b: Pair) -> Pair:
    return add(ops, a, negative(ops, b))


def multiply(ops: Backend, a: Pair, b: Pair) -> Pair:
    product = two_product(ops, a.hi, b.hi)
    # After a cancellation `lo` can be as large as `hi`, so lo·lo counts.
    return Pair(product.hi, product.lo + (a.hi * b.lo + a.lo * (b.hi + b.lo)))


def square(ops: Backend, x: Pair) -> Pair:
    return multiply(ops, x, x)


def divide(ops: Backend, a: Pair, b: Pair) -> Pair:
    b = normalize(ops, b)
    quotient = a.hi / b.hi
    back = two_product(ops, quotient, b.hi)
    remainder = ((a.hi - back.hi) - back.lo) + (a.lo - quotient * b.lo)
    return corrected(ops, quotient, remainder / b.hi)


def reciprocal(ops: Backend, x: Pair) -> Pair:
    return divide(ops, Pair(ops.number(1.0)), x)


def sqrt(ops: Backend, x: Pair) -> Pair:
    x = normalize_radicand(ops, x)
    root = ops.call("sqrt", x.hi)
    back = two_product(ops, root, root)
    return corrected(ops, root, (((x.hi - back.hi) - back.lo) + x.lo) / (root + root))


def absolute(ops: Backend, x: Pair) -> Pair:
    x = normalize(ops, x)
    return Pair(abs(x.hi), ops.select(x.hi < 0, -x.lo, x.lo))


def copysign(ops: Backend, a: Pair, b: Pair) -> Pair:
    return scale(absolute(ops, a), ops.call("copysign", 1.0, nearest(ops, b)))


def sign(ops: Backend, x: Pair) -> Pair:
    value = nearest(ops, x)
    return Pair(ops.select(value > 0, 1.0, ops.select(value < 0, -1.0, value)))


def hypot(ops: Backend, a: Pair, b: Pair) -> Pair:
    a, b = normalize(ops, a), normalize(ops, b)
    size = abs(a.hi) + abs(b.hi)
    unit = ops.select(size > _SQUARABLE, _RESCALE, ops.number(1.0))
    unit = ops.select(size < 1 / _SQUARABLE, 1 / _RESCALE, unit)
    a, b = scale(a, 1.0 / unit), scale(b, 1.0 / unit)
    return scale(sqrt(ops, add(ops, square(ops, a), square(ops, b))), unit)


def arctan2(ops: Backend, y: Pair, x: Pair) -> Pair:
    y, x = normalize(ops, y), normalize(ops, x)
    size = abs(x.hi) + abs(y.hi)
    c, s = x.hi / size, y.hi / size
    turn = (c * y.lo - s * x.lo) / size / (c * c + s * s)
    return corrected(ops, ops.call("arctan2", y.hi, x.hi), turn)


def linearize(ops: Backend, x: Pair, value: Pair, slope: Pair) -> Pair:
    """Return f(x), given f and f′ at the float nearest to x."""
    return corrected(ops, value.hi, slope.hi * normalize(ops, x).lo)


def less(ops: Backend, a: Pair, b: Pair) -> Any:
    a, b = normalize(ops, a), normalize(ops, b)
    return (a.hi < b.hi) | ((a.hi == b.hi) & (a.lo < b.lo))


def less_equal(ops: Backend, a: Pair, b: Pair) -> Any:
    a, b = normalize(ops, a), normalize(ops, b)
    return (a.hi < b.hi) | ((a.hi == b.hi) & (a.lo <= b.lo))


def equal(ops: Backend, a: Pair, b: Pair) -> Any:
    a, b = normalize(ops, a), normalize(ops, b)
    return (a.hi == b.hi) & (a.lo == b.lo)


def isnan(ops: Backend, x: Pair) -> Any:
    return x.hi != x.hi


def minimum(ops: Backend, a: Pair, b: Pair) -> Pair:
    return ops.select(less(ops, b, a) | isnan(ops, b), b, a)


def maximum(ops: Backend, a: Pair, b: Pair) -> Pair:
    return ops.select(less(ops, a, b) | isnan(ops, b), b, a)


def fmin(ops: Backend, a: Pair, b: Pair) -> Pair:
    return ops.select(less(ops, b, a) | isnan(ops, a), b, a)


def fmax(ops: Backend, a: Pair, b: Pair) -> Pair:
    return ops.select(less(ops, a, b) | isnan(ops, a), b, a)
