"""`Train` against dense arrays."""

import itertools

import numpy as np
import pytest

import fastcross as fc
from tests.train.samples import cube, dense, distance, random_cores, random_pair, ridge

SEEDS = range(4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cores_come_back_exactly(seed):
    cores = random_cores(np.random.default_rng(seed), (4, 40, 2, 7), complex_=seed % 2)
    t = fc.Train(cores)
    assert all(map(np.array_equal, t.cores, cores))
    assert t.ranks == tuple(map(len, cores[1:])) and t.shape == (4, 40, 2, 7) and t.size == 2240
    assert distance(t.full(), dense(cores)) < 1e-14


@pytest.mark.parametrize(
    "key",
    [
        (1, 2, 3, 1, -1),
        (0, ..., 2),
        (slice(None, None, -2), None, 1, slice(2, 9, 3)),
        (slice(0, 0),),
        ([0, 1], [1, 2], [3, 4], [0, 1], [4, 4]),
        (slice(None), [0, 2], 5),
        ([[0], [3]], slice(None), [1, 2, 10], None),
        (..., np.array([True, False]), slice(1, 3)),
    ],
)
def test_indexing_follows_numpy(key):
    t, a = random_pair(1)
    assert np.shape(t[key]) == np.shape(a[key]) and np.allclose(t[key], a[key])


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("shape", "rank"), [((5, 6, 4, 7), 20), ((3, 40_000, 4), 3)])
def test_many_entries_at_once(shape, rank, complex_):
    rng = np.random.default_rng(0)
    cores = random_cores(rng, shape, rank, complex_)
    points = rng.integers(0, shape, (5000, len(shape)))
    assert distance(fc.Train(cores).at(points), dense(cores)[tuple(points.T)]) < 1e-14


@pytest.mark.parametrize("seed", SEEDS)
def test_algebra(seed):
    (s, a), (t, b) = random_pair(seed), random_pair(seed // 2 + 10)
    matrix = np.arange(22.0).reshape(2, 11)
    pairs = [
        (2 - s + t / 4, 2 - a + b / 4),
        (s * t, a * b),
        (s**3, a**3),
        (s + fc.hosvd(b), a + b),
        (fc.hosvd(b) * s, a * b),
        (b - s, b - a),
        (s.conj().T, a.conj().T),
        (s.real + 2 * s.imag, a.real + 2 * a.imag),
        (s.sum((0, 3)), a.sum((0, 3))),
        (s.mean(-1), a.mean(-1)),
        (s.subtensor[1, :, ::2], a[1, :, ::2]),
        (s.mode_product(matrix, 2), np.einsum("mc,abcde->abmde", matrix, a)),
        (s.orthonormalize(), a),
        (fc.rounded_sum([s, t, s], [1, 2, 3]), 4 * a + 2 * b),
        (fc.Train.from_tucker(s.to_tucker()), a),
    ]
    for train, array in pairs:
        assert isinstance(train, fc.Train) and distance(train, array) < 1e-11
    assert np.allclose(s.sum((0, 1, 3, 4)), a.sum((0, 1, 3, 4)))
    assert np.allclose([s.inner(t), np.linalg.norm(s)], [np.vdot(a, b), np.linalg.norm(a)])
    assert np.allclose([np.std(s), np.sum(s)], [np.std(a), a.sum()])
    values = np.linalg.svd(a.reshape(12, -1), compute_uv=False)
    assert np.allclose(s.singular_values()[1], values[: len(s.singular_values()[1])])


@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-9])
def test_rounding_meets_its_tolerance_at_nearly_the_least_ranks(rtol):
    a = ridge(np.ix_(*cube(7, 6)))
    rounded = fc.cross(a, format="train", rtol=1e-13).tensor.round(rtol=rtol)
    assert distance(rounded, a) <= rtol
    values = np.linalg.svd(a.reshape(343, -1), compute_uv=False)
    assert rounded.ranks[2] <= np.count_nonzero(values > 0.2 * rtol * values[0])
    assert rounded.round(max_rank=[1, 2, 2, 2, 1]).ranks == (1, 2, 2, 2, 1)


def test_rounding_holds_an_entry_that_the_norm_ignores():
    spike = fc.Train([np.eye(16)[3].reshape(1, 16, 1)] * 40)
    t = spike + 2
    assert t.round(rtol=1e-8)[(3,) * 40] == pytest.approx(2)
    assert t.round(rtol=1e-8, hints=[[3] * 40])[(3,) * 40] == pytest.approx(3, rel=1e-8)


def test_a_thousand_modes_do_not_overflow():
    t = fc.Train([np.full((1, 32, 1), 1.0)] * 1000)
    twice = (t + t).round(rtol=1e-10)
    assert max(twice.ranks) == 1 and twice.mean() == pytest.approx(2)
    assert t.norm() == np.inf and (t * 1e-250 * 1e-50).mean() == pytest.approx(1e-300)
    assert "998 more" in repr(t)
    with pytest.raises(fc.TooLargeError):
        t.full()
    with pytest.raises(fc.TooLargeError):
        t.to_tucker()


def test_ufuncs_and_apply_give_trains():
    t = fc.cross(ridge, cube(6, 7), format="train", vectorized=True, rtol=1e-12).tensor
    a = ridge(np.ix_(*cube(6, 7)))
    assert distance(np.exp(t), np.exp(a)) < 1e-8 and distance(1 / t, 1 / a) < 1e-8
    result = fc.apply(lambda u, v, c: u / (c + v), t, fc.hosvd(a), args=(2j,), vectorized=True)
    assert isinstance(result.tensor, fc.Train) and distance(result.tensor, a / (2j + a)) < 1e-8
    with pytest.raises(fc.KernelError, match="log"):
        np.log(t - 0.3)


def test_a_product_of_high_ranks_is_sampled():
    rng = np.random.default_rng(0)
    cores = [rng.standard_normal((1, 9, 1)) + 3 for _ in range(6)]
    t = sum([fc.Train(cores)] * 30)
    assert distance(t * t, 900 * dense(cores) ** 2) < 1e-11


@pytest.mark.parametrize("seed", SEEDS)
def test_extrema_of_a_sum_of_terms_of_two_variables(seed):
    rng = np.random.default_rng(seed)
    tables = rng.standard_normal((10, 4, 4))
    t = fc.cross(
        lambda i: sum(table[i[2 * k], i[2 * k + 1]] for k, table in enumerate(tables)),
        (4,) * 20,
        format="train",
        vectorized=True,
    ).tensor
    assert t.max() == pytest.approx(tables.max(axis=(1, 2)).sum())
    assert t.min() == pytest.approx(tables.min(axis=(1, 2)).sum())


@pytest.mark.parametrize("seed", SEEDS)
def test_extrema_of_a_large_train_whose_modes_differ_in_size(seed):
    rng = np.random.default_rng(seed)
    vectors = [rng.standard_normal(n) for n in (5, 40, 7, 130, 1, 22, 9, 64)]
    t = fc.Train([vector[None, :, None] for vector in vectors])
    ends = list(map(np.prod, itertools.product(*[(v.min(), v.max()) for v in vectors])))
    assert (t.min(), t.max()) == pytest.approx((min(ends), max(ends)))


def test_a_partial_sum_that_overflows_says_so():
    ones = fc.Train([np.ones((1, 32, 1))] * 1000)
    assert ones.mean(range(998)).full() == pytest.approx(1)
    with pytest.raises(OverflowError, match="entries of the train overflow"):
        ones.sum(range(998))


def test_extrema_of_a_small_train_are_exact():
    t, a = random_pair(0)
    assert t.argmin() == np.unravel_index(a.argmin(), a.shape) and np.max(t) == pytest.approx(
        a.max()
    )


@pytest.mark.parametrize(
    ("cores", "match"),
    [
        (3, "sequence"),
        ([], "none"),
        ([np.ones((2, 3, 1))], r"cores\[0\].*\(1, n"),
        ([np.ones((1, 3, 2)), np.ones((3, 3, 1))], r"cores\[1\].*\(2, n"),
        ([np.ones((1, 3, 2)), np.ones((2, 3, 2))], r"cores\[1\].*1\)"),
        ([np.full((1, 2, 1), np.nan)], "finite"),
        ([np.ones((1, 1, 1))] * 1001, "1001 modes"),
    ],
)
def test_bad_cores_are_refused(cores, match):
    with pytest.raises((TypeError, ValueError), match=match):
        fc.Train(cores)
