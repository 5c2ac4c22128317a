"""The library's compiled loops against LAPACK and NumPy. They check no bounds themselves."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from fastcross.approximation import factorizations, selection
from fastcross.tucker import bases
from fastcross.tucker.entries import entries
from fastcross.tucker.sweeps import sweep


@pytest.fixture(params=[0, 1j], ids=["real", "complex"])
def normal(request):
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape) + request.param * rng.normal(size=shape)


@pytest.mark.parametrize(("rank", "count"), [(1, 1), (1, 4), (7, 7), (20, 29)])
def test_factorizations_on_chosen_columns(normal, rank, count):
    basis, columns = normal(rank, 60), 2 * np.arange(count)
    null = factorizations.complement(basis, columns)
    assert_allclose(null @ null.conj().T, np.eye(count - rank), atol=1e-13)
    assert_allclose(null @ basis[:, columns].T, 0, atol=1e-13)
    lower = np.linalg.cholesky(basis[:, columns] @ basis[:, columns].conj().T)
    assert_allclose(factorizations.whiten(basis, columns), np.linalg.solve(lower, basis), atol=1e-5)


def test_pivots_are_those_of_lapack(normal):
    matrix = normal(9, 70)
    order = scipy.linalg.qr(matrix, pivoting=True)[2]
    assert selection.qdeim(matrix).tolist() == order[:9].tolist()
    basis, joined = bases.extend(matrix.T[:0], matrix.T.copy(), np.full(70, 1e-9), 70)
    assert joined.tolist() == order[:9].tolist()
    assert_allclose(basis @ basis.conj().T, np.eye(9), atol=1e-14)


def test_cover_adds_the_worst_column_until_the_fit_is_stable(normal):
    basis, rows = normal(6, 80), list(range(6))
    while True:
        variances = (abs(np.linalg.pinv(basis[:, rows]) @ basis) ** 2).sum(axis=0)
        variances[rows] = 0
        if variances.max() <= 0.5:
            break
        rows.append(variances.argmax())
    assert selection.cover(basis, np.arange(6), 0.5).tolist() == rows[6:]


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize(
    ("rank", "length"), [(0, 10), (1, 1), (5, 256), (6, 17), (35, 2**15 + 301)]
)
def test_a_sweep_is_a_product_with_its_gram_matrix(normal, rank, length, triangular):
    matrix, vectors = normal(rank + 1, rank), normal(rank, length)
    matrix = np.tril(matrix) if triangular else matrix
    matrix.flags.writeable = False
    product, last, leverage = matrix @ vectors, normal(1, length), np.empty(length)
    gram = sweep(matrix, vectors, (vectors, last), rank, leverage)
    assert_allclose(np.vstack([vectors, last]), product, atol=1e-12)
    assert_allclose(gram, product[:rank] @ product[:rank].conj().T, atol=1e-8)
    assert_allclose(leverage, (abs(product[:rank]) ** 2).sum(axis=0))
    assert_allclose(sweep(None, vectors, (), rank), gram, atol=1e-8)


@pytest.mark.parametrize(("height", "depth"), [(1, 30), (30, 1), (9, 9), (0, 3), (3, 0)])
@pytest.mark.parametrize("length", [1, 15, 16, 129, 1000])
def test_a_sweep_writes_only_its_target(normal, height, depth, length):
    matrix, vectors = np.triu(normal(height, depth)), normal(depth, length)
    room = normal(height + 2, length + 2)
    expected = room.copy()
    expected[1:-1, 1:-1] = matrix @ vectors
    sweep(matrix, vectors, (room[1:-1, 1:-1],))
    assert_allclose(room, expected, atol=1e-12)


def test_a_sweep_refuses_a_target_that_does_not_fit():
    for target in np.empty((2, 9)), np.empty((3, 10)), np.empty((2, 10), complex):
        with pytest.raises(ValueError, match="do not fit"):
            sweep(np.eye(2), np.ones((2, 10)), (target,))


@pytest.mark.parametrize("ranks", [(1, 1), (3, 5), (4, 1, 3), (2, 3, 4, 5)])
@pytest.mark.parametrize("count", [1, 3000])
def test_entries_are_those_of_the_dense_tensor(normal, ranks, count):
    dense = core = normal(*ranks)
    factors = [normal(6, rank) for rank in ranks]
    for factor in factors:
        dense = np.tensordot(dense, factor, (0, 1))
    points = np.random.default_rng(1).integers(6, size=(count, len(ranks)))
    assert_allclose(entries(core, factors, points), dense[tuple(points.T)], atol=1e-12)
