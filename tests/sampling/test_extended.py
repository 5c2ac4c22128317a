"""Extended numbers, compiled and in NumPy, against fractions, decimals and plain floats."""

import cmath
import decimal
import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numba
import numpy as np
import pytest
import scipy.special
from numba import njit
from numba.core.errors import TypingError

from fastcross.extended import (
    ExtendedArray,
    emitting,
    extended_sum,
    extended_type,
    rounded,
)

MODES = ["compiled", "fastmath", "array", "scalar"]
SPECIAL = [0.0, 1.0, -1.0, -2.5, 1000.0, -1000.0, 1e-320, 1e-160, 1e160, 1.7e308, np.inf, np.nan]


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(prec=60):
        yield


def evaluate(mode, function, a, da, b, db):
    """Return the high and low parts of the tuple function(a + da, b + db), one row an item."""
    if mode == "array":
        values = function(ExtendedArray(a, da), ExtendedArray(b, db))
        parts = np.array([[rounded(v), rounded(v - rounded(v))] for v in values])
        return parts[:, 0], parts[:, 1]
    if mode == "scalar":
        rows = [evaluate("array", function, *row) for row in zip(a, da, b, db)]
        return np.moveaxis(rows, 0, -1)
    inner = njit(function, fastmath=mode == "fastmath")

    @njit(fastmath=mode == "fastmath")
    def parts(a, da, b, db, k):
        value = inner(extended_sum(a, da), extended_sum(b, db))[k]
        return rounded(value), rounded(value - rounded(value))

    count = len(function(ExtendedArray(0.5, 0.0), ExtendedArray(0.5, 0.0)))
    rows = [[parts(*row, k) for row in zip(a, da, b, db)] for k in range(count)]
    return np.moveaxis(rows, -1, 0)


def sample(kind=float, count=40):
    rng = np.random.default_rng(0)
    parts = rng.uniform(0.1, 0.9, (2, 4, count)) * np.array([1, 1e-6, 1, 1e-6])[:, None]
    signs = rng.choice([-1, 1], parts.shape)
    return parts[0] if kind is float else parts[0] * signs[0] + 1j * parts[1] * signs[1]


def exact(hi, lo):
    return np.frompyfunc(lambda p, q: Decimal(p) + Decimal(q), 2, 1)(hi, lo)


def assert_digits(got, expected, tolerance):
    expected = np.array(expected)
    errors = (abs(got - expected) / np.maximum(abs(expected), 1)).astype(float)
    assert (errors < tolerance).all(), errors.max(axis=-1)


def arithmetic(x, y):
    return (
        x + y,
        2 - x - y + True,
        -x * y * 3,
        +x / y,
        1 / (x - 2),
        x**2,
        x**7,
        y**-3,
        x**0,
        np.sqrt(x),
        np.square(x - y),
        abs(x - y),
        np.minimum(x, y) + np.maximum(x, y) * 2,
        np.sign(x - y),
    )


@pytest.mark.parametrize("mode", MODES)
def test_arithmetic_keeps_thirty_digits(mode):
    a, da, b, db = sample()
    got = exact(*evaluate(mode, arithmetic, a, da, b, db))
    assert_digits(got, arithmetic(exact(a, da), exact(b, db)), 1e-30)


def test_products_are_exact_without_a_fused_multiply_add(monkeypatch):
    monkeypatch.setattr(emitting, "_has_fma", lambda codegen: False)
    monkeypatch.setattr(emitting, "_library", emitting._library.__wrapped__)
    a, da, b, db = sample()
    a[0] = 1e305
    got = exact(*evaluate("fastmath", lambda x, y: (x * y, x / y), a, da, b, db))
    x, y = exact(a, da), exact(b, db)
    assert_digits(got[:, 1:], [(x * y)[1:], (x / y)[1:]], 1e-30)
    assert_digits(got[:, :1], [(x * y)[:1], (x / y)[:1]], 1e-15)


@pytest.mark.parametrize("mode", MODES)
def test_exponentials_keep_twenty_four_digits(mode):
    def function(x, y):
        growth = np.exp(x), np.exp(60 * x - 30), np.expm1(x), np.exp2(x), x**1.5, x**y, 2.5**x
        return (*growth, np.log(x), np.log1p(x), np.log10(x), np.log2(x), np.hypot(x, y))

    def reference(x, y):
        growth = x.exp(), (60 * x - 30).exp(), x.exp() - 1, 2**x, x * x.sqrt(), x**y
        logarithms = x.ln(), (1 + x).ln(), x.log10(), x.ln() / Decimal(2).ln()
        return (*growth, Decimal("2.5") ** x, *logarithms, (x * x + y * y).sqrt())

    a, da, b, db = sample(count=100)
    expected = np.transpose(list(map(reference, exact(a, da), exact(b, db))))
    assert_digits(exact(*evaluate(mode, function, a, da, b, db)), expected, 1e-24)


@pytest.mark.parametrize("mode", MODES[1:])
def test_complex_arithmetic_keeps_thirty_digits(mode):
    def function(z, w):
        product = z * w
        size = abs(z) ** 2 + 0j
        mixed = (z.real + 1j * z.imag) / 2
        return product, product / w, np.sqrt(z) ** 2, z**5 * z**-4, size / z.conjugate(), 2 * mixed

    a, da, b, db = sample(complex)
    hi, lo = evaluate(mode, function, a, da, b, db)
    p, q, r, s = [exact(f(u), f(du)) for u, du in [(a, da), (b, db)] for f in (np.real, np.imag)]
    assert_digits(exact(hi.real, lo.real), [p * r - q * s, *[p] * 5], 1e-30)
    assert_digits(exact(hi.imag, lo.imag), [p * s + q * r, *[q] * 5], 1e-30)


def elementary(x, y):
    circular = np.sin(x), np.cos(x), np.tan(x), np.arcsin(x), np.arccos(x), np.arctan(x)
    hyperbolic = np.sinh(x), np.cosh(x), np.tanh(x), np.arcsinh(x), np.arctanh(x)
    others = np.arccosh(16 * x), np.exp(x), np.expm1(x), np.log(x), np.log1p(x), np.log10(x)
    return circular + hyperbolic + others + (np.sqrt(x), np.power(x, y))


def real_only(x, y):
    return np.cbrt(x), np.arctan2(x, y), np.arctan2(0.3, x), np.copysign(x, -y)


@pytest.mark.parametrize("mode", ["compiled", "array"])
@pytest.mark.parametrize(
    ("function", "kind"), [(elementary, float), (real_only, float), (elementary, complex)]
)
def test_functions_follow_a_change_below_rounding(mode, function, kind):
    a, _, b, _ = sample(kind, 10)
    a, b = np.tile(a, 2), np.tile(b, 2)
    step = np.repeat([0, 1e-19], 10).astype(kind)
    hi, lo = evaluate(mode, function, a, step, b, 0 * b)
    np.testing.assert_allclose(hi, function(a, b), rtol=1e-13)
    slope = (np.array(function(a + 1e-6, b)) - function(a - 1e-6, b)) / 2e-6
    change = (hi[:, 10:] - hi[:, :10]) + (lo[:, 10:] - lo[:, :10])
    np.testing.assert_allclose(change / 1e-19, slope[:, 10:], rtol=1e-4, atol=1e-5)


def test_math_and_cmath():
    def function(x):
        real = math.exp(x) + math.asin(x) + math.erf(x) + math.pow(x, 2.5) + math.fabs(-x)
        z = complex(x, 2 * x)
        return real + cmath.sqrt(-x) + cmath.exp(z) + cmath.cos(z) + cmath.phase(z) + np.real(z)

    inner = njit(function)
    got = njit(lambda x: rounded(inner(extended_sum(x, 1e-20))))(0.3)
    assert got == pytest.approx(function(0.3), rel=1e-14)
    change = scipy.special.erf(ExtendedArray(0.3, 1e-20)) - scipy.special.erf(0.3)
    assert rounded(change) / 1e-20 == pytest.approx(2 / math.sqrt(math.pi) * math.exp(-0.09))


@pytest.mark.parametrize("mode", ["compiled", "array", "scalar"])
def test_extreme_values_come_out_as_floats_do(mode):
    def function(x, y):
        basic = x + y, x * y, np.divide(x, y), np.sqrt(x), abs(x), x**1.5, np.power(x, y), x**3
        growth = np.exp(x), 1 / (1 + np.exp(x)), np.log(x), np.expm1(x), np.log1p(x), np.tanh(x)
        return basic + growth + (np.arcsin(x), np.arctan2(x, y), np.minimum(x, y), np.hypot(x, 0))

    a, b = np.transpose(list(itertools.product(SPECIAL, SPECIAL)))
    zero = np.zeros_like(a)
    with np.errstate(all="ignore"):
        hi, _ = evaluate(mode, function, a, zero, b, zero)
        np.testing.assert_allclose(hi, function(a, b), rtol=1e-13, atol=1e-322)


def test_extreme_complex_values_stay_finite():
    z = np.array([0, 1e-200, 1e200j, -4, complex(-4, -0.0), 1e200 - 1e199j, 1e-160 + 1e-160j])
    number = ExtendedArray(z, np.full(len(z), complex(-0.0, -0.0)))
    for function in (np.sqrt, abs, lambda z: z**0.3, lambda z: z / (z + 1e-200j)):
        np.testing.assert_allclose(rounded(function(number)), function(z), rtol=1e-13)


def test_the_last_digits_do_not_leave_a_domain():
    x = ExtendedArray(1.0, 1e-20)
    assert rounded(np.sqrt(1 - x * x)) == rounded((1 - x) ** 1.5) == 0
    assert rounded(np.arcsin(x)) == math.pi / 2


def test_an_overflow_on_the_way_costs_no_digits_of_other_terms():
    x = ExtendedArray(1.0, 1e-20)
    assert rounded(x + 1 / (1 + np.exp(1000 * x)) - 1) == 1e-20


def test_comparisons_see_the_low_part():
    def compare(x, y):
        return x < y, x <= y, x > y, x >= y, x == y, x != y, y < x, bool(x - y), not x - y

    inner = njit(compare)
    compiled = njit(lambda d: inner(extended_sum(1.0, d), 1))
    for d in (-1e-25, 0.0, 1e-25):
        assert compiled(d) == compare(ExtendedArray(1.0, d), 1) == compare(1 + Fraction(d), 1)


def test_kernels_mix_extended_and_plain_numbers():
    @njit
    def positive_part(x):
        if x < 0:
            return 0
        return x

    def kernel(x, flag):
        total = 0.0
        for item in (x, 2 * x):
            total += item
        total *= 2
        total /= 4
        total -= x if flag else 0.0
        total **= 1
        extremes = max(x, 1.0) + min(2, x, 3.0) + max((x, -x)) + min((x, 5.0))
        return total + extremes + sum((x, x)) + sum((x, 1.0), -1) + positive_part(x)

    inner = njit(kernel)
    excess = njit(lambda flag: rounded(inner(extended_sum(1.0, 1e-20), flag) - (9.5 - flag)))
    assert excess(True) / 1e-20 == pytest.approx(8.5)
    assert excess(False) / 1e-20 == pytest.approx(9.5)
    turned = njit(lambda flag: rounded(extended_sum(1.0, 0.5) if flag else 1j))
    assert (turned(True), turned(False)) == (1.5, 1j)


def test_division_by_zero_raises_as_for_floats():
    def quotient(x):
        return rounded(1 / extended_sum(x, -x))

    for function in (quotient, lambda x: rounded(extended_sum(x * 1j, 0j) / 0)):
        with pytest.raises(ZeroDivisionError):
            njit(function)(1.0)
    with pytest.raises(ZeroDivisionError):
        njit(lambda x, n: rounded(extended_sum(x, 0.0) ** n))(0.0, -1)
    with pytest.raises(ZeroDivisionError):
        1 / ExtendedArray(0.0, 0.0)
    assert njit(quotient, error_model="numpy")(1.0) == np.inf
    assert rounded(1 / ExtendedArray(np.zeros(1), 0.0)) == np.inf


def test_rounding_is_never_implicit():
    @njit
    def store(out):
        out[0] = extended_sum(1.0, 1e-20)

    with pytest.raises(TypingError):
        store(np.zeros(1))
    assert njit(lambda: float(extended_sum(1.0, 1e-20)) - 1)() == 0
    assert extended_type(numba.float64) != extended_type(numba.complex128)
    with pytest.raises(TypeError, match="dtype"):
        extended_type(numba.float32)


@pytest.mark.parametrize("extended", [False, True])
def test_rounded_passes_numbers_and_rejects_none(extended):
    number = njit(lambda x: extended_sum(x, 0.0)) if extended else njit(lambda x: x)
    maybe = njit(lambda x: number(x) if x > 0 else None)

    @njit
    def store(out, x):
        out[0] = rounded(maybe(x)) + rounded(1)

    out = np.zeros(1)
    store(out, 2.0)
    assert out[0] == rounded(3) == 3
    with pytest.raises(TypeError):
        store(out, -2.0)


def test_plain_numbers_compile_as_before():
    def kernel(x):
        z = 1j + np.exp(np.ones(2, dtype=float))
        return max(x, 2) + min((x, 1.0)) + sum((x, x)) + complex(x) + bool(x) + np.real(z)[0]

    assert njit(kernel)(3.0) == pytest.approx(kernel(3.0))


def test_array_functions():
    x = ExtendedArray(np.array([-1.0, 1.0, 3.0]), 1e-20)
    assert rounded(np.where(x > 0, x, 0.0) - [0, 1, 3]).tolist() == [0, 1e-20, 1e-20]
    assert rounded(np.clip(x, 0, 2) - [0, 1, 2]).tolist() == [0, 1e-20, 0]
    assert rounded(np.imag(np.where(x > 0, 1j * x, x))).tolist() == [0, 1, 3]
    assert rounded(ExtendedArray(2.0, 0.0) ** np.full(2, 2)).tolist() == [4, 4]
    total = alias = np.zeros_like(x)
    total += np.ones(3) * x
    assert rounded(alias[1] - 1) == 1e-20
    assert np.shape(np.imag(x)) == (len(x),)


@pytest.mark.parametrize(
    "use",
    [
        float,
        math.exp,
        np.asarray,
        np.floor,
        np.sum,
        np.add.reduce,
        lambda x: x % 2,
        lambda x: x + "1",
        lambda x: x.astype(float),
        lambda x: 1j * x < 0,
        lambda x: np.add(x, 1, out=np.zeros(2)),
    ],
)
def test_what_arrays_do_not_support_is_a_type_error(use):
    for centre in (1.0, np.ones(2)):
        with pytest.raises(TypeError):
            use(ExtendedArray(centre, 1e-20))
