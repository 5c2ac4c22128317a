"""A projected sum of Kronecker products, against the sparse matrix on all nodes."""

import functools

import numpy as np
import pytest

import fastcross as fc
from fastcross.grids.matrices import reading_matrix
from fastcross.grids.operands import parts_of
from fastcross.operators.kronecker import Coupling, KroneckerSum, Summand
from fastcross.operators.projection import Projection
from fastcross.sampling.window import Derivative

READINGS = [(0, 0, 0), (1, 0, 0), (-1, 1, 0), Derivative(()), Derivative((0, 2))]


@pytest.mark.parametrize("nodes", ["uniform", "spectral", lambda s: s * s])
def test_the_projection_is_that_of_the_matrix(nodes):
    rng = np.random.default_rng(0)
    grid = fc.Grid(
        (7, 6, 5),
        boundary=["neumann", "periodic", "dirichlet"],
        nodes=["uniform", "uniform", nodes],
    )
    weights = rng.standard_normal((len(READINGS), *grid.shape))
    summands = [
        Summand(Coupling(0, 0), fc.hosvd(weight, rtol=0), parts_of(reading, 3, True))
        for reading, weight in zip(READINGS, weights)
    ]
    first, second = (KroneckerSum.of([grid.lines], part) for part in (summands[:2], summands[2:]))
    projection = Projection(first + second, [rng.standard_normal((n, 3)) for n in grid.shape])
    whole = sum(
        w.reshape(-1, 1) * reading_matrix(grid, r).toarray() for r, w in zip(READINGS, weights)
    )
    tests, trials = (
        functools.reduce(np.kron, each) for each in (projection.tests, projection.trials)
    )
    matrix, core = tests.T @ whole @ trials, rng.standard_normal((1, 3, 3, 3))
    np.testing.assert_allclose(projection.matrix(), matrix, atol=1e-9 * np.abs(matrix).max())
    np.testing.assert_allclose(projection.apply(core).ravel(), matrix @ core.ravel(), rtol=1e-7)
