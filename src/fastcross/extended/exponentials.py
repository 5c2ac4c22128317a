"""Real exponentials, logarithms and powers, good to about 1e-24.

f(hi) + f′(hi)·lo carries the rounding of f(hi), which a Laplacian of exp(u) or u^1.5 amplifies
like any other.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from . import pairs
from .pairs import Backend, Pair

LN2 = Pair(0.6931471805599453, 2.3190468138462996e-17)
LOG2_E = Pair(1.4426950408889634, 2.0355273740931033e-17)
LOG10_E = Pair(0.4342944819032518, 1.098319650216765e-17)

_STEPS = 256  # per doubling; the series' terms past r²/2 then round at 1e-25
# The step ln 2 / _STEPS, with a head so short that its multiples are exact.
_STEP_HEAD = round(LN2.hi * 2**33) / 2**33 / _STEPS
_STEP_TAIL = ((LN2.hi - _STEP_HEAD * _STEPS) + LN2.lo) / _STEPS
_SLIGHT = 2.0**-32  # such a `lo` is lost in a step, so the table needs no normalized argument
_SATURATED = 750.0  # exp is 0 or inf beyond ± this
_LARGEST_COUNT = 2.0**31  # of a power by repeated squaring, whose error grows with it


@functools.cache
def _table() -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the high and the low parts of 2^(j/_STEPS), found in fixed point."""
    one = 1 << 160
    ratio = 2 * one
    for _ in range(_STEPS.bit_length() - 1):
        ratio = math.isqrt(ratio * one)
    values = [one]
    while len(values) < _STEPS:
        values.append(values[-1] * ratio // one)
    return tuple(v / one for v in values), tuple((v - int(float(v))) / one for v in values)


def exp(ops: Backend, x: Pair) -> Pair:
    x = ops.branch(abs(x.lo) < _SLIGHT, lambda: x, lambda: pairs.normalize(ops, x))

    def saturated() -> Pair:
        return Pair(ops.select(x.hi < 0, 0.0, x.hi * math.inf))

    return ops.branch(abs(x.hi) < _SATURATED, lambda: _exp_in_range(ops, x), saturated)


def _exp_in_range(ops: Backend, x: Pair) -> Pair:
    """Return 2^doublings · 2^(j/_STEPS) · exp(r), with r at most half a step."""
    steps = ops.call("rint", x.hi * (_STEPS / LN2.hi))
    doublings = ops.call("floor", steps * (1 / _STEPS))
    entry = Pair(*[ops.lookup(part, steps - doublings * _STEPS) for part in _table()])

    r, rest = pairs.two_sum(x.hi - steps * _STEP_HEAD, x.lo - steps * _STEP_TAIL)
    r2 = pairs.two_product(ops, r, r)
    tail = (1 / 6 + r * (1 / 24)) + r2.hi * ((1 / 120 + r * (1 / 720)) + r2.hi * (1 / 5040))
    head = pairs.ordered_sum(r, 0.5 * r2.hi)
    low = (head.lo + 0.5 * r2.lo + (rest + rest * head.hi)) + r * r2.hi * tail

    growth = pairs.multiply(ops, Pair(head.hi, low), entry)
    total = pairs.ordered_sum(entry.hi, growth.hi)
    total = pairs.ordered_sum(total.hi, (total.lo + entry.lo) + growth.lo)
    # Two factors, since 2^doublings itself may be out of range.
    half = ops.call("floor", 0.5 * doublings)
    total = pairs.scale(total, ops.power_of_two(half))
    return pairs.scale(total, ops.power_of_two(doublings - half))


def log(ops: Backend, x: Pair) -> Pair:
    """Return the float logarithm, improved by one Newton step."""
    x = pairs.normalize_radicand(ops, x)
    guess = ops.call("log", x.hi)
    back = exp(ops, Pair(guess))
    return pairs.corrected(ops, guess, ((x.hi - back.hi) + (x.lo - back.lo)) / x.hi)


def expm1(ops: Backend, x: Pair) -> Pair:
    return pairs.normalize(ops, pairs.add(ops, exp(ops, x), Pair(-1.0)))


def log1p(ops: Backend, x: Pair) -> Pair:
    return pairs.normalize(ops, log(ops, pairs.add(ops, x, Pair(1.0))))


def is_count(ops: Backend, y: Pair) -> Any:
    """Say whether the normalized exponent y suits `whole_power`."""
    return (ops.call("floor", y.hi) == y.hi) & (abs(y.hi) <= _LARGEST_COUNT) & (y.lo == 0)


def whole_power(
    ops: Backend,
    x: Any,
    count: Any,
    one: Any,
    multiply: Callable[..., Any],
    divide: Callable[..., Any],
) -> Any:
    """Return x^count by repeated squaring, in the arithmetic of `multiply` and `divide`."""

    def halve(n: Any) -> tuple[Any, Any]:
        half = ops.call("floor", 0.5 * n)
        return half, half + half != n

    def step(left: Any, base: Any, total: Any) -> tuple[Any, Any, Any]:
        left, odd = halve(left)
        base = multiply(ops, base, base)
        return left, base, ops.select(odd, multiply(ops, total, base), total)

    def general() -> Any:
        left, odd = halve(abs(count))
        start = (left, x, ops.select(odd, x, one))
        total = ops.repeat(lambda left, *_: left > 0, step, start)[2]
        return ops.branch(count < 0, lambda: divide(ops, one, total), lambda: total)

    return ops.branch(count == 2, lambda: multiply(ops, x, x), general)


def power(ops: Backend, x: Pair, y: Pair) -> Pair:
    y = pairs.normalize(ops, y)

    def whole(base: Pair, count: Any) -> Pair:
        return whole_power(ops, base, count, Pair(ops.number(1.0)), pairs.multiply, pairs.divide)

    def of_positive(base: Pair) -> Pair:
        # Through the root, u^1.5 costs a fraction of a logarithm and an exponential.
        return ops.branch(
            is_count(ops, pairs.scale(y, 2.0)),
            lambda: whole(pairs.sqrt(ops, base), 2.0 * y.hi),
            lambda: exp(ops, pairs.multiply(ops, y, log(ops, base))),
        )

    def fractional() -> Pair:
        base = pairs.normalize_radicand(ops, x)
        return ops.branch(
            (base.hi > 0) & (base.hi < math.inf) & (abs(y.hi) < math.inf),
            lambda: of_positive(base),
            lambda: Pair(ops.call("power", base.hi, y.hi)),
        )

    return ops.branch(is_count(ops, y), lambda: whole(x, y.hi), fractional)
