"""NumPy's functions on a tensor, against the same on its dense array."""

from functools import partial

import numpy as np
import pytest

import fastcross as fc
from tests.tucker.samples import assert_close, random_tucker, truth

COMPRESSED = [
    np.linalg.norm,
    np.linalg.vector_norm,
    np.std,
    np.var,
    np.nanstd,
    np.nanvar,
    np.average,
    np.nanmean,
    np.nansum,
    partial(np.linalg.norm, axis=(0, 2)),
    partial(np.linalg.norm, ord="nuc", axis=(2, 1), keepdims=True),
    partial(np.std, axis=(-1, 0), ddof=1),
    partial(np.var, keepdims=True),
    lambda a: np.vdot(a, a),
]
ORDERED = [np.ptp, np.nanmax, np.nanmin, np.argmax, np.argmin]
DENSE = [
    np.median,
    np.ravel,
    partial(np.linalg.norm, ord=2, axis=1),
    partial(np.linalg.norm, ord=1, axis=0),
    partial(np.linalg.vector_norm, ord=np.inf),
    partial(np.std, axis=1),
    partial(np.std, where=np.arange(6) > 1),
    partial(np.nanmean, axis=0),
    partial(np.argmax, axis=0),
    lambda a: np.concatenate([a, np.ones((1, 5, 6))]),
    lambda a: np.vdot(np.ones(120), a),
    lambda a: np.einsum("ijk->ik", a),
]


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_values_are_numpys(dtype):
    t = random_tucker((4, 5, 6), (2, 3, 2), dtype)
    for function in COMPRESSED + DENSE + (ORDERED if dtype is float else []):
        assert not isinstance(function(t), fc.Tucker)
        assert_close(function(t), function(truth(t)))
    assert np.allclose(t, truth(t)) and np.shape(t) == t.shape


def test_nothing_goes_dense():
    x = np.linspace(1, 2, 2**12)
    t = fc.Tucker([[[1.0]]], [x[:, None]] * 3)
    for function in COMPRESSED + ORDERED:
        assert np.isfinite(function(t)).all()
    assert np.var(t) == pytest.approx(np.mean(x * x) ** 3 - 1.5**6, rel=1e-12)
    assert np.argmax(t) == t.size - 1


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_small_spread_about_a_large_mean(scale):
    t = random_tucker((40, 50, 60), (2, 3, 2))
    assert np.std((t + 1e8) * scale) / scale == pytest.approx(np.std(truth(t)), rel=1e-6)
