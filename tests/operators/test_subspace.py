"""A subspace grows by what it lacks, and stays orthonormal."""

import numpy as np
import pytest

from fastcross.operators.subspace import Subspace, remainder

RNG = np.random.default_rng(0)


def grown(shape, ranks):
    space = Subspace.empty(shape)
    for k, size in enumerate(zip(ranks, shape)):
        space = space.extended(k, RNG.standard_normal(size))
    return space


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200j])
def test_it_takes_in_faint_directions_and_no_rounding(scale):
    space = grown((50, 3000), (4, 5))
    inside = RNG.standard_normal((3, 5)) @ space.stacks[1]
    assert space.extended(1, scale * inside).ranks == (4, 5)
    vectors = inside + 1e-10 * RNG.standard_normal((3, 3000))
    stack = space.extended(1, scale * vectors).stacks[1]
    np.testing.assert_array_equal(stack[:5], space.stacks[1])
    np.testing.assert_allclose(stack @ stack.T, np.eye(8), atol=1e-14)
    assert np.abs(remainder(stack, vectors)).max() < 1e-14


def test_the_limits_on_growth():
    space, vectors = Subspace.empty((6, 2)), np.diag(10.0 ** -np.arange(6))
    assert space.extended(0, vectors, floor=5e-3).ranks == (3, 0)
    assert space.extended(0, vectors, most=2).ranks == (2, 0)
    assert space.extended(0, vectors, share=5e-4).ranks == (4, 0)
    assert grown((6, 2), (9, 9)).whole and not grown((6, 2), (5, 2)).whole


def test_cores_follow_the_bases():
    small, cores = grown((9, 8, 7), (2, 3, 2)), RNG.standard_normal((2, 2, 3, 2)) * (1 + 2j)
    large = small.extended(1, RNG.standard_normal((2, 8)))
    padded = large.padded(cores)
    np.testing.assert_allclose(padded, large.project(cores, small), atol=1e-14)
    pruned = large.leading(padded, 1e-12)
    assert pruned.ranks == small.ranks
    again = pruned.tensor(pruned.project(padded, large)[1])
    np.testing.assert_allclose(again.full(), small.tensor(cores[1]).full(), atol=1e-14)
