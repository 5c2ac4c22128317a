import copy
import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import fastcross as fc
from tests.tucker.samples import (
    assert_close,
    gaussian,
    quick,
    random_tucker,
    scales,
    truth,
    tuckers,
)

SMALL = random_tucker((4, 5, 6), (2, 3, 2))


@quick
@given(tuckers(2), scales)
def test_linear_algebra(pair, scale):
    t, u = pair
    a, b = truth(t), truth(u)
    assert_close(scale * t + u * scale, scale * (a + b))
    assert_close(t / scale - u / scale, (a - b) / scale, scale=np.abs([a, b]).max() / scale)
    assert_close(-t * 2j, -2j * a)
    assert_close((t * scale).norm(), scale * np.linalg.norm(a))
    assert_close(t.inner(u), np.vdot(a, b), scale=t.norm() * u.norm())


@quick
@given(tuckers(), scales)
def test_conjugate_and_parts(t, scale):
    a, t = truth(t) * scale, t * scale
    assert_close(t.conj(), a.conj())
    assert_close(t.real, a.real)
    assert_close(t.imag, a.imag)
    assert t.real.dtype == t.imag.dtype == float


@quick
@given(tuckers(), st.data())
def test_sums_means_and_transposes(t, data):
    a = truth(t)
    order = data.draw(st.permutations(range(t.ndim)))
    assert_close(t.transpose(order), a.transpose(order))
    assert_close(t.transpose(*order), a.transpose(order))
    assert_close(t.T, a.T)
    assert_close(np.transpose(t), a.T)
    for axis in [None, -1, *[tuple(order[:count]) for count in range(t.ndim + 1)]]:
        assert_close(np.sum(t, axis), a.sum(axis), scale=np.abs(a).sum(axis).max())
        assert_close(np.mean(t, axis), a.mean(axis), scale=np.abs(a).max())
        assert isinstance(t.sum(axis), fc.Tucker) == (a.sum(axis).ndim > 1)


@quick
@given(tuckers(), st.data())
def test_mode_product_and_singular_values(t, data):
    a, mode = truth(t), data.draw(st.integers(-t.ndim, t.ndim - 1))
    wrap = data.draw(st.sampled_from([np.asarray, scipy.sparse.csr_array, aslinearoperator]))
    matrix = gaussian(np.random.default_rng(0), (3, t.shape[mode]), complex)
    expected = np.moveaxis(np.tensordot(matrix, a, (1, mode)), 0, mode)
    assert_close(t.mode_product(wrap(matrix), mode), expected)
    spectrum = np.linalg.svd(np.moveaxis(a, mode, 0).reshape(t.shape[mode], -1), compute_uv=False)
    values = t.singular_values()[mode]
    assert_close(np.pad(values, (0, len(spectrum) - len(values))), spectrum)


@quick
@given(tuckers(), st.data())
def test_indexing(t, data):
    a = truth(t)
    items = [data.draw(st.integers(-n, n - 1) | st.slices(n)) for n in t.shape]
    cut = data.draw(st.integers(0, t.ndim))
    for key in (tuple(items), tuple(items[:cut]), (..., *items[cut:])):
        assert_close(t[key], a[key], scale=np.abs(a).max())
        assert_close(t[(None, *key)], a[(None, *key)], scale=np.abs(a).max())
        if a[key].ndim > 1 and a[key].size:
            assert_close(t.subtensor[key], a[key], scale=np.abs(a).max())
        else:
            with pytest.raises(IndexError, match="at least 2 modes"):
                t.subtensor[key]
    for count in (0, 1, 50):
        points = np.random.default_rng(0).integers(-np.array(t.shape), t.shape, (count, t.ndim))
        assert_close(t.at(points), a[tuple(points.T)], scale=np.abs(a).max())


def test_indexing_by_arrays():
    t = random_tucker((4, 4, 4, 4), (2, 3, 1, 2), complex)
    a, rng = truth(t), np.random.default_rng(0)
    pool = [-1, slice(None), slice(3, 0, -2), slice(0), None, ..., [1, 2, -4], [[0], [3]], []]
    pool += [np.array([True, True, False, True]), np.array(2), np.array([3], np.uint8)]
    for _ in range(1500):
        key = tuple(pool[j] for j in rng.integers(len(pool), size=rng.integers(1, 6)))
        try:
            expected = a[key]
        except IndexError:
            with pytest.raises(IndexError):
                t[key]
        else:
            assert_close(t[key], expected, scale=np.abs(a).max())
    assert_close(t[[1, 2]], a[[1, 2]])


def test_a_huge_tensor_is_never_dense():
    n = 2**20
    t = fc.Tucker([[[2.0]]], [np.ones((n, 1))] * 3).orthonormalize()
    for scalar in (np.float64(3), np.float32(3), np.int64(3), np.complex128(3), np.array(3.0)):
        assert (scalar * t)[1, 2, 3] == pytest.approx(6)
    assert np.sum(t) == pytest.approx(2.0 * n**3)
    assert np.mean(t) == pytest.approx(2)
    assert t[[1, 2, 3], 0, 0] == pytest.approx([2, 2, 2])
    assert t[np.arange(n), np.arange(n), :2].shape == (n, 2)
    assert t.subtensor[::2, 5].shape == (n // 2, n)
    with pytest.raises(fc.TooLargeError, match="EiB"):
        np.asarray(t)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))]
)
def test_copies_are_equal_and_immutable(clone):
    t = clone(SMALL)
    for got, expected in zip((t.core, *t.factors), (SMALL.core, *SMALL.factors)):
        assert np.array_equal(got, expected)
        assert not got.flags.writeable
    assert t.norm() == SMALL.norm()
    with pytest.raises(AttributeError, match="immutable"):
        t.core = t.core


def test_the_callers_arrays_are_copied():
    core, factor = np.ones((1, 1)), np.ones((3, 1))
    t = fc.Tucker(core, [factor, factor])
    core[:] = factor[:] = 0
    assert t[0, 0] == 1


def test_huge_and_tiny_factors_cancel():
    factors = [f * scale for f, scale in zip(SMALL.factors, [1e200, 1e200, 1e-300])]
    assert_close(fc.Tucker(SMALL.core * 1e-100, factors).orthonormalize(), truth(SMALL))


BAD = [
    (lambda t: list(itertools.islice(t, 1)), TypeError, "not iterable"),
    (lambda t: list(t.subtensor), TypeError, "not iterable"),
    (lambda t: 1.0 in t, TypeError, "not a container"),
    (lambda t: np.ones(3) * t, TypeError, "operand"),
    (lambda t: t * np.nan, ValueError, "scalar must be finite"),
    (lambda t: t / 0, ZeroDivisionError, "zero"),
    (lambda t: t + t.T, ValueError, r"\(6, 5, 4\)"),
    (lambda t: t * t.T, ValueError, r"other must have shape"),
    (lambda t: t[4], IndexError, "index 4"),
    (lambda t: t[0, 0, 0, 0], IndexError, "too many"),
    (lambda t: t[[0.5]], IndexError, "array of integers"),
    (lambda t: t[0, [1, -6]], IndexError, "index -6 .* axis 1"),
    (lambda t: t[[True, False]], IndexError, "4 entries"),
    (lambda t: t[[0, 1], [0, 1, 2]], IndexError, "broadcast"),
    (lambda t: t.subtensor[[0, 1]], IndexError, "integers and slices"),
    (lambda t: t.subtensor[None], IndexError, "add none"),
    (lambda t: t.at([[0, 0, 6]]), IndexError, r"\(0, 0, 6\)"),
    (lambda t: t.sum(3), ValueError, "axis .* got 3"),
    (lambda t: t.sum(1.0), TypeError, "axis .* got 1.0"),
    (lambda t: t.mean((0, -3)), ValueError, "repeat"),
    (lambda t: np.sum(t, out=np.ones(())), TypeError, "out must be None"),
    (lambda t: t.max(axis=0), TypeError, "axis must be None"),
    (lambda t: (t * 1j).min(), TypeError, "complex"),
    (lambda t: t.transpose(0, 1), ValueError, "all 3 modes"),
    (lambda t: t.mode_product(np.eye(3), 0), ValueError, r"matrix .* \(3, 3\)"),
    (lambda t: t.round(rtol=-1), ValueError, "rtol"),
    (lambda t: t.round(max_rank=0), ValueError, "max_rank"),
    (lambda t: fc.Tucker(t.core, t.factors[:2]), ValueError, "factors must hold 3"),
    (lambda t: fc.Tucker(t.core, [t.factors[0]] * 3), ValueError, r"factors\[1\]"),
    (lambda t: fc.Tucker(t.core * np.inf, t.factors), ValueError, "core must be finite"),
    (lambda t: fc.Tucker("core", t.factors), TypeError, "core"),
]


@pytest.mark.parametrize(("call", "error", "message"), BAD)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(SMALL)


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
@pytest.mark.parametrize("rows", [1, 3000])
def test_a_mode_product_that_lowers_the_rank(scale, rows):
    product = SMALL.mode_product(np.full((rows, 4), scale), 0)
    assert product.ranks[0] == 1
    assert_close(product, scale * np.repeat(truth(SMALL).sum(0)[None], rows, axis=0))
