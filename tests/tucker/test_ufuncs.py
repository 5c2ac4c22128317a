"""Operators and ufuncs against NumPy on the dense arrays."""

import numpy as np
import pytest
import scipy.special

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth

X, Y, Z = np.ix_(*[np.linspace(0, 1, n) for n in (24, 25, 26)])
A, B = 1 + 1 / (1 + X + Y + Z), 2 + np.cos(X + 2 * Y) * Z
T, U = fc.hosvd(A), fc.hosvd(B)

EXACT = [
    lambda a, b: a + 1,
    lambda a, b: 2j - a,
    lambda a, b: np.float32(2) + a - np.array(3),
    lambda a, b: sum([a, b, +a]),
    lambda a, b: np.subtract(a, b) / np.int64(4),
    lambda a, b: np.conj(np.negative(a * 1j)),
    lambda a, b: np.multiply(a, b),
    lambda a, b: a**0 + a**1 + a**2 + b**3.0 + b**4 + np.square(b),
    lambda a, b: B * a - A,
]
SAMPLED = [
    lambda a, b: 1 / a,
    lambda a, b: a / b,
    lambda a, b: abs(a + 1j * b),
    lambda a, b: abs(-a),
    lambda a, b: a**-2,
    lambda a, b: a**0.5,
    lambda a, b: a**7,
    lambda a, b: 2**a,
    lambda a, b: a**b,
    lambda a, b: np.exp(1j * a),
    lambda a, b: np.arctan2(a, b),
    lambda a, b: np.maximum(a, 0),
    lambda a, b: np.ldexp(a, 3),
    lambda a, b: np.modf(a / 4)[0],
    lambda a, b: scipy.special.erf(a),
]


@pytest.mark.parametrize("formula", EXACT)
def test_what_is_exact(formula):
    assert_close(formula(T, U), formula(A, B), 1e-11)


@pytest.mark.parametrize("formula", SAMPLED)
def test_what_is_sampled(formula):
    result, expected = formula(T, U), formula(A, B)
    assert isinstance(result, fc.Tucker) and result.dtype == expected.dtype
    assert np.linalg.norm(truth(result) - expected) <= 1e-8 * np.linalg.norm(expected)


def test_a_huge_tensor_stays_compressed():
    x = np.linspace(0, 1, 2**16)[:, None]
    t = fc.Tucker([[[1.0]]], [x] * 3)
    assert np.exp(t + 1)[-1, -1, -1] == pytest.approx(np.e**2, rel=1e-5)


def test_equality_is_identity():
    assert T == T and T != U and T in [np.float64(1), T]
    assert (A == T) is False and (A != T) is True
    assert len({T, U}) == 2


def test_a_shortfall_warns_once_at_the_callers_line(monkeypatch):
    monkeypatch.setitem(fc.apply.__kwdefaults__, "max_rank", 3)
    with pytest.warns(fc.ConvergenceWarning, match="in sin; fastcross.apply") as caught:
        np.sin(random_tucker((30, 30, 30), (2, 2, 2)))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: 1 / (0 * T), ZeroDivisionError, "zero"),
        (lambda: U / fc.hosvd(X + Y + Z), ZeroDivisionError, r"index \(0, 0, 0\)"),
        (lambda: fc.hosvd(X - Z + 0 * Y) ** -1, ZeroDivisionError, "rounding"),
        (lambda: np.remainder(T, 0), ZeroDivisionError, "zero"),
        (lambda: np.log(-T), fc.KernelError, r"log\(-2\) is NaN.*index"),
        (lambda: np.exp(1000 * T), fc.KernelError, "exp.*infinite"),
        (lambda: T + np.inf, ValueError, "finite"),
        (lambda: T / U.T, ValueError, r"\(26, 25, 24\)"),
        (lambda: T + X, TypeError, r"shape \(24, 1, 1\)"),
        (lambda: T + np.ma.masked_less(A, 1.5), ValueError, "masked"),
        (lambda: T + "one", TypeError, "operand"),
        (lambda: np.floor(T * 1j), TypeError, "floor"),
        (lambda: np.exp(T, out=np.empty(T.shape)), TypeError, "out"),
        (lambda: np.equal(T, U), TypeError, "tolerance"),
        (lambda: np.add.accumulate(T), TypeError, "operand"),
        (lambda: np.matmul(T, U), TypeError, "operand"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
