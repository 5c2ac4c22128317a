import numpy as np
import pytest
from hypothesis import given

import fastcross as fc
from tests.tucker.samples import assert_close, quick, random_tucker, scales, truth, tuckers


@quick
@given(tuckers(2), scales)
def test_small_products(pair, scale):
    t, u = pair
    expected = truth(t) * truth(u)
    assert_close((t * scale) * u, expected * scale, 1e-10)
    assert_close((t * scale) * (u / scale), expected, 1e-10)
    error = np.linalg.norm(truth(t.multiply(u, rtol=0.1)) - expected)
    assert error <= 0.1 * np.linalg.norm(expected)
    assert max(t.multiply(u, max_rank=2).ranks) <= 2


def polynomials(n, rank, dtype, seed):
    """A tensor of full rank whose products with its like have rank 2·rank − 1."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), rank - 1)
    return fc.Tucker(random_tucker([1] * 3, [rank] * 3, dtype, seed).core, [basis] * 3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_large_product_is_sampled(dtype):
    t, u = polynomials(5000, 15, dtype, 0), polynomials(5000, 16, float, 1)
    product = t * u
    assert product.ranks == (30, 30, 30)
    points = np.random.default_rng(0).integers(5000, size=(500, 3))
    assert_close(product.at(points), t.at(points) * u.at(points), 1e-11)


def test_a_large_product_that_stops_short_warns():
    t = polynomials(5000, 15, float, 0)
    with pytest.warns(fc.ConvergenceWarning):
        assert max(t.multiply(t, max_rank=5).ranks) <= 5


def test_overflow_is_an_error():
    t = random_tucker((9, 9), (2, 2)) * 1e200
    with pytest.raises(OverflowError):
        t * t
