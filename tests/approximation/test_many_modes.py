"""In five dimensions and more, the block is the cost."""

import numpy as np
import pytest

import fastcross as fc
from fastcross.approximation.model import Basis, Model
from fastcross.approximation.probes import ProbeRows, worst
from studies.comparison.calls import CASES, run


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "teneva"), list(zip(CASES, [16_864, 22_549, 9_747])))
def test_a_costly_kernel_is_called_less_often_than_by_a_tensor_train(name, teneva, seed):
    calls, error = run(name, seed)
    assert calls <= teneva and error <= 1e-4


def test_the_entries_of_a_model_with_a_large_core():
    rng = np.random.default_rng(0)
    core = rng.standard_normal((9, 8, 7, 8, 9, 10))
    factors = [rng.standard_normal((11, rank)) for rank in core.shape]
    places = rng.integers(0, 11, (20_000, 6))
    values = Model(core, [Basis(factor.T, ProbeRows(11)) for factor in factors]).at(places)
    np.testing.assert_allclose(values, fc.Tucker(core, factors).full()[tuple(places.T)], atol=1e-8)


@pytest.mark.parametrize("positive", [0, 5, 3000, 10**6])
def test_the_worst_of_many_values_with_ties(positive):
    rng, squares = np.random.default_rng(0), np.zeros(10**6)
    squares[rng.permutation(10**6)[:positive]] = rng.integers(1, 10**5, positive)
    expected = np.sort(squares)[::-1][: min(64, positive)]
    assert np.array_equal(squares[worst(squares, 64)], expected)
