import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcross as fc
from fastcross.tucker.rounding import distance
from tests.tucker.samples import assert_close, quick, random_tucker, scales, truth, tuckers

tolerances = st.sampled_from([0.5, 1e-2, 1e-6, 1e-11])


@quick
@given(tuckers(), tolerances, scales)
def test_truncation_meets_its_tolerance(t, rtol, scale):
    a, t = truth(t), t * scale
    for rounded in (
        t.round(rtol=rtol),
        t.round(atol=rtol * t.norm()),
        fc.hosvd(a * scale, rtol=rtol),
    ):
        assert np.linalg.norm(truth(rounded) / scale - a) <= rtol * np.linalg.norm(a)
    assert_close(t.round(), a * scale)
    assert max(t.round(max_rank=2).ranks) <= 2


@pytest.mark.parametrize("n", [30, 5000])
@pytest.mark.parametrize("dtype", [float, complex])
def test_exact_ranks_are_recovered(n, dtype):
    t = random_tucker((n, 7, 8), (4, 3, 2), dtype)
    assert (t + t + t).round().ranks == (4, 3, 2)
    assert fc.rounded_sum([t] * 5).ranks == (4, 3, 2)
    assert fc.hosvd(truth(t), rtol=1e-12).ranks == (4, 3, 2)
    assert (t - t).norm() <= 1e-14 * t.norm()
    for zero in (0 * t, fc.Tucker(t.core, [0 * f for f in t.factors]), fc.rounded_sum([t], [0])):
        assert zero.round().ranks == (1, 1, 1)
        assert_close(zero.round(), np.zeros(t.shape))
        assert_close(zero + t, truth(t))


@quick
@given(tuckers(3), tolerances, scales, st.sampled_from([(1, -2, 0.5), (1j, 0, 1e-8)]))
def test_rounded_sum(terms, rtol, scale, weights):
    total = sum(w * truth(t) for w, t in zip(weights, terms))
    allowed = rtol * np.linalg.norm(total)
    for options in ({"rtol": rtol}, {"atol": allowed * scale}):
        got = fc.rounded_sum([t * scale for t in terms], weights, **options)
        assert np.linalg.norm(truth(got) / scale - total) <= allowed


@quick
@given(tuckers(2))
def test_a_small_distance_does_not_cancel(pair):
    t, u = (t / t.norm() for t in pair)
    assert distance(t, t + 1e-10 * u) == pytest.approx(1e-10, rel=1e-3)


@quick
@given(tuckers(2), scales)
def test_the_distance_is_that_of_the_arrays(pair, scale):
    t, u = (t / t.norm() for t in pair)
    expected = np.linalg.norm(truth(t) - truth(u))
    assert distance(scale * t, scale * u) / scale == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_a_distance_needs_no_joint_core():
    rng = np.random.default_rng(0)
    columns = [np.linalg.qr(rng.normal(size=(n, 24)))[0] for n in (5000, *[30] * 5)]
    cores = rng.normal(size=(2, *[12] * 6))
    t = fc.Tucker(cores[0], [own[:, :12] for own in columns])
    u = fc.Tucker(cores[1], [own[:, 12:] for own in columns])
    assert distance(t, u) == pytest.approx(np.linalg.norm(cores))


@quick
@given(tuckers(4), scales)
def test_least_squares_reaches_the_dense_residual(tensors, scale):
    *terms, target = tensors
    terms += [2 * terms[0], 0 * terms[1]]
    matrix, right = np.transpose([truth(t).ravel() for t in terms]), truth(target).ravel()
    best = np.linalg.lstsq(matrix, right, rcond=1e-8)[0]
    weights = fc.lstsq([t * scale for t in terms], target * scale)
    slack = 1e-6 * np.linalg.norm(right)
    assert np.linalg.norm(matrix @ weights - right) <= np.linalg.norm(matrix @ best - right) + slack


@pytest.mark.parametrize("n", [30, 5000])
def test_least_squares_resolves_nearly_dependent_tensors(n):
    t, u = (random_tucker((n, 6, 5), (3, 3, 3), complex, seed) for seed in range(2))
    near = t + 1e-9 * u
    assert_close(fc.lstsq([t, near], 3 * t - 2j * near), np.array([3, -2j]), 1e-5)


def test_bad_input():
    t = random_tucker((3, 4), (2, 2))
    with pytest.raises(ValueError, match="at least one"):
        fc.rounded_sum([])
    with pytest.raises(TypeError, match="sequence of Tucker"):
        fc.rounded_sum(t)
    with pytest.raises(ValueError, match="weights must hold 2"):
        fc.rounded_sum([t, t], [1])
    with pytest.raises(ValueError, match=r"tensors\[1\] must have shape"):
        fc.lstsq([t, t.T], t)
    with pytest.raises(TypeError, match="target"):
        fc.lstsq([t], t.full())
    with pytest.raises(ValueError, match="at least 2 modes"):
        fc.hosvd(np.ones(3))
