"""The promise behind `converged`, against dense truth."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

import fastcross as fc
from studies.surveys import kinds
from studies.surveys.accuracy import KINDS, hosvd_ranks, trial
from studies.surveys.dense import error


@njit
def x2(x, y, z):
    return np.exp(-((x * y * z) ** 2))


@functools.cache
def paper_tensor(name):
    indices = [np.arange(1.0, n + 1) for n in (300, 400, 300)]
    if name == "X1":
        return kinds.sampled(kinds.hilbert, [np.arange(100)] * 3)
    if name == "X2":
        return kinds.sampled(x2, kinds.cube(100, -1))
    return kinds.sampled(kinds.inverse_norm, indices, {"X3": 3.0, "X4": 5.0}[name])


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("name", ["X1", "X2", "X3", "X4"])
def test_the_papers_tensors(name, rtol):
    case = paper_tensor(name)
    result = case.run(rtol=rtol)
    assert result.converged
    assert error(result.tensor, case.truth) <= rtol
    assert max(np.subtract(result.tensor.ranks, hosvd_ranks(case.truth, rtol))) <= 2
    for factor in result.tensor.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(KINDS)))
def test_each_kind_of_the_survey(seed, name):
    outcome = trial(name, seed)
    assert outcome.converged
    assert outcome.error <= 1
    assert outcome.misjudged <= 3
    assert outcome.excess_allowed


@pytest.mark.parametrize("seed", [10, 46, 66])
def test_the_fringe_of_a_hinted_needle_is_resolved(seed):
    assert trial("skew needle on a slope, with a hint", seed).error <= 1


@pytest.mark.parametrize("seed", range(4))
def test_the_poles_of_a_ball_are_found(seed):
    ball = (((np.indices((120,) * 3) - 60) ** 2).sum(axis=0) <= 30**2).astype(float)
    assert error(fc.cross(ball, ball.shape, rng=seed).tensor, ball) < 1e-8


def test_a_lift_that_makes_a_mode_its_own_sketch():
    rng = np.random.default_rng(0)
    array = kinds.hilbert.py_func(*np.ix_(rng.permutation(1000), np.arange(300), [0]))
    array[rng.choice(1000, 9)] *= 1 + np.sin(rng.random((9, 1, 1)) * np.arange(300)[:, None])
    assert error(fc.cross(array, array.shape).tensor, array) < 1e-8


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    modes=st.lists(st.tuples(st.integers(1, 60), st.integers(1, 7)), min_size=2, max_size=4),
    imaginary=st.sampled_from([0, 1j]),
    scale=st.sampled_from([1.0, 1e-200, 1e200]),
    seed=st.integers(0, 1000),
)
def test_low_rank_tensors_are_recovered_exactly(modes, imaginary, scale, seed):
    rng = np.random.default_rng(seed)
    ranks = [rank for _, rank in modes]
    core = rng.standard_normal(ranks) + imaginary * rng.standard_normal(ranks)
    factors = [rng.standard_normal(mode) + imaginary * rng.standard_normal(mode) for mode in modes]
    array = fc.Tucker(core, factors).full()
    result = fc.cross(scale * array, array.shape, rtol=1e-10, rng=seed)
    assert result.converged
    assert list(result.tensor.ranks) == hosvd_ranks(array, 1e-10)
    assert error(result.tensor, scale * array) < 1e-10


@pytest.mark.parametrize("shape", [(1, 10, 1), (1, 1, 1), (2, 2, 2), (1, 30_000, 1), (2, 9000, 2)])
def test_tiny_and_flat_shapes_from_too_high_a_rank(shape):
    rng = np.random.default_rng(0)
    start = fc.Tucker(rng.random((3, 3, 3)), [rng.random((n, 3)) for n in shape])
    truth = kinds.hilbert.py_func(*np.indices(shape))
    assert error(fc.cross(kinds.hilbert, shape, start=start).tensor, truth) <= 1e-8
    assert error(fc.cross(kinds.hilbert, shape).tensor, truth) <= 1e-8
    assert error(fc.cross_step(kinds.hilbert, shape, start), truth) <= 1e-3


@pytest.mark.parametrize("n", [5, 50, 2**20])
def test_all_zero_samples_give_the_zero_tensor_and_mention_hints(n):
    result = fc.cross(kinds.gaussian, (n,) * 3, args=(np.zeros(3), 1.0, 0.0))
    assert result.converged
    assert result.tensor.norm() == 0
    assert "zero" in result.status
    assert "hints" in result.status
    assert result.evaluations >= min(n**3, 10**6)


def test_the_search_goes_on_after_the_first_samples_are_zero():
    array = np.zeros((120,) * 3)
    array[50:53, 60:63, 70:73] = 1.0
    assert error(fc.cross(array, array.shape).tensor, array) < 1e-14


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_a_hinted_needle_on_a_long_grid(scale):
    n, centre = 2**18, np.array([0.83, 0.21, 0.67])
    axes, hint = kinds.cube(n), np.rint(centre * n).astype(int)
    result = fc.cross(kinds.gaussian, axes, args=(centre, 1e5, scale), hints=[hint + 300])
    profiles = [np.exp(-1e5 * (x - c) ** 2)[:, None] for x, c in zip(axes, centre)]
    truth = fc.Tucker(np.full((1, 1, 1), scale), profiles)
    assert result.converged
    assert (result.tensor - truth).norm() <= 1e-8 * truth.norm()


@pytest.mark.parametrize("seed", range(3))
def test_separate_features_on_a_long_grid(seed):
    axes, centres = kinds.cube(2**16), [np.full(3, 0.2), np.full(3, 0.8)]
    result = fc.cross(kinds.pair, axes, args=(*centres, 500.0, 1.0), rng=seed)
    factor = np.exp(-500 * (axes[0][:, None] - [0.2, 0.8]) ** 2)
    truth = fc.Tucker(np.eye(2)[:, :, None] * np.eye(2), [factor] * 3)
    assert result.tensor.ranks == (2, 2, 2)
    assert (result.tensor - truth).norm() <= 1e-8 * truth.norm()


def test_only_the_modes_that_need_it_grow():
    result = kinds.KINDS["random, ranks (55, 55, 1)"](np.random.default_rng(0)).run()
    assert result.tensor.ranks == (55, 55, 1)
    assert max(record.ranks[2] for record in result.history) == 1


@njit
def total(point):
    value = 0.0
    for index in point:
        value += index
    return value


@pytest.mark.parametrize(("n", "ndim"), [(2**16, 5), (7, 10), (3, 14)])
def test_many_dimensions(n, ndim):
    result = fc.cross(total, (n,) * ndim)
    points = np.random.default_rng(0).integers(0, n, (100, ndim))
    assert result.tensor.ranks == (2,) * ndim
    np.testing.assert_allclose(result.tensor.at(points), points.sum(axis=1), rtol=1e-9)


@njit
def green(point, offset, kappa):
    square = (point[0] + offset) ** 2
    for x in point[1:]:
        square = square + x * x
    return np.cos(kappa * np.sqrt(square)) / np.sqrt(square) ** ((len(point) - 1) / 2)


@pytest.mark.parametrize(("n", "ndim"), [(100, 3), (40, 4)])
@pytest.mark.parametrize("kappa", [4.0, 64.0])
def test_warm_starts_pay_in_a_helmholtz_sweep(n, ndim, kappa):
    axes, start, warm, cold = kinds.cube(n, ndim=ndim), None, [], []
    for offset in np.arange(2.5, 1.99, -0.05):
        warm.append(fc.cross(green, axes, args=(offset, kappa), rtol=1e-4, start=start))
        cold.append(fc.cross(green, axes, args=(offset, kappa), rtol=1e-4))
        start = warm[-1].tensor
    assert error(start, green.py_func(np.ix_(*axes), offset, kappa)) <= 1e-4
    assert np.mean([result.iterations for result in warm[1:]]) <= 3
    assert sum(r.evaluations for r in warm[1:]) < sum(r.evaluations for r in cold[1:])


def test_a_long_mode_is_sampled_about_once():
    n = 2**16
    result = fc.cross(kinds.hilbert, (n,) * 3)
    assert result.evaluations <= 2 * n * sum(result.tensor.ranks)
    for factor in result.tensor.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


def test_one_pass_from_the_hosvd_is_nearly_as_good():
    truth = paper_tensor("X1").truth
    best = fc.hosvd(truth, max_rank=8)
    tensor = fc.cross_step(kinds.hilbert, truth.shape, best)
    assert tensor.ranks == (8, 8, 8)
    assert error(tensor, truth) < 20 * error(best, truth)
