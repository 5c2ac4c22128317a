"""Complex arithmetic on two real pairs. Any operand may also be a real `Pair`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from . import exponentials, pairs
from .pairs import Backend, Pair


class Complex(NamedTuple):
    """The number real + i·imag."""

    real: Pair
    imag: Pair


Number = Pair | Complex


def promote(ops: Backend, z: Number) -> Complex:
    return z if isinstance(z, Complex) else Complex(z, Pair(ops.number(0.0)))


def by_parts(formula: Callable[..., Pair]) -> Callable[..., Complex]:
    """Return the complex form of a formula that acts on each part alone."""

    def apply(ops: Backend, *operands: Number) -> Complex:
        parts = zip(*[promote(ops, z) for z in operands])
        return Complex(*[formula(ops, *part) for part in parts])

    return apply


def conjugate(ops: Backend, z: Complex) -> Complex:
    return Complex(z.real, pairs.negative(ops, z.imag))


def multiply(ops: Backend, a: Number, b: Number) -> Complex:
    if isinstance(b, Pair):
        return Complex(*[pairs.multiply(ops, part, b) for part in promote(ops, a)])
    if isinstance(a, Pair):
        return multiply(ops, b, a)
    (rr, ri), (ir, ii) = [[pairs.multiply(ops, p, q) for q in b] for p in a]
    return Complex(pairs.subtract(ops, rr, ii), pairs.add(ops, ri, ir))


def divide(ops: Backend, a: Number, b: Number) -> Complex:
    """Return a/b by Smith's method, which squares nothing and so does not overflow early."""
    a = promote(ops, a)
    if isinstance(b, Pair):
        return Complex(*[pairs.divide(ops, part, b) for part in a])

    def turned(z: Complex) -> Complex:
        return Complex(z.imag, pairs.negative(ops, z.real))

    steep = abs(pairs.nearest(ops, b.real)) < abs(pairs.nearest(ops, b.imag))
    top, bottom = ops.select(steep, (turned(a), turned(b)), (a, b))
    ratio = pairs.divide(ops, pairs.normalize(ops, bottom.imag), bottom.real)

    def folded(z: Complex) -> Pair:
        return pairs.add(ops, z.real, pairs.multiply(ops, z.imag, ratio))

    return divide(ops, Complex(folded(top), folded(turned(top))), folded(bottom))


def absolute(ops: Backend, z: Complex) -> Pair:
    return pairs.hypot(ops, *z)


def angle(ops: Backend, z: Number) -> Pair:
    z = promote(ops, z)
    return pairs.arctan2(ops, z.imag, z.real)


def equal(ops: Backend, a: Number, b: Number) -> Any:
    a, b = promote(ops, a), promote(ops, b)
    return pairs.equal(ops, a.real, b.real) & pairs.equal(ops, a.imag, b.imag)


def is_zero(ops: Backend, z: Number) -> Any:
    if isinstance(z, Pair):
        return pairs.nearest(ops, z) == 0
    return is_zero(ops, z.real) & is_zero(ops, z.imag)


def sqrt(ops: Backend, z: Complex) -> Complex:
    halves = pairs.scale(pairs.absolute(ops, z.real), 0.5), pairs.scale(absolute(ops, z), 0.5)
    large = pairs.sqrt(ops, pairs.add(ops, *halves))
    small = pairs.divide(ops, pairs.absolute(ops, z.imag), pairs.scale(large, 2.0))
    small = ops.select(large.hi == 0, large, small)
    real, imag = ops.select(pairs.nearest(ops, z.real) < 0, (small, large), (large, small))
    return Complex(real, pairs.copysign(ops, imag, z.imag))


def exp(ops: Backend, z: Complex) -> Complex:
    phase = pairs.normalize(ops, z.imag)
    cos, sin = ops.call("cos", phase.hi), ops.call("sin", phase.hi)
    direction = Complex(Pair(cos, -sin * phase.lo), Pair(sin, cos * phase.lo))
    return multiply(ops, direction, exponentials.exp(ops, z.real))


def log(ops: Backend, z: Complex) -> Complex:
    return Complex(exponentials.log(ops, absolute(ops, z)), angle(ops, z))


def power(ops: Backend, base: Number, exponent: Number) -> Complex:
    z, w = promote(ops, base), by_parts(pairs.normalize)(ops, exponent)

    def whole() -> Complex:
        one = promote(ops, Pair(ops.number(1.0)))
        return exponentials.whole_power(ops, z, w.real.hi, one, multiply, divide)

    def fractional() -> Complex:
        value = exp(ops, multiply(ops, w, log(ops, z)))
        return ops.select(is_zero(ops, z) & (w.real.hi > 0), z, value)

    return ops.branch(exponentials.is_count(ops, w.real) & (w.imag.hi == 0), whole, fractional)


def linearize(ops: Backend, z: Complex, value: Complex, slope: Complex) -> Complex:
    """Return f(z), given f and f′ at the complex128 nearest to z."""
    dx, dy = [pairs.normalize(ops, part).lo for part in z]
    a, b = slope.real.hi, slope.imag.hi
    return Complex(
        pairs.corrected(ops, value.real.hi, a * dx - b * dy),
        pairs.corrected(ops, value.imag.hi, a * dy + b * dx),
    )
