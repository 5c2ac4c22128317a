"""The product, the projection and the inverse of an operator agree, on every kind of axis."""

import numpy as np
import pytest

import fastcross as fc
from fastcross.approximation.options import CrossOptions
from fastcross.grids.walls import BoundaryData, closure
from fastcross.operators.axis_operator import AxisOperator
from fastcross.operators.kronecker import KroneckerSum
from fastcross.operators.projection import Projection
from fastcross.operators.separable import SeparableOperator
from fastcross.operators.symmetrized import SymmetrizedOperator

pytestmark = [
    pytest.mark.parametrize("boundary", ["dirichlet", "periodic", fc.Robin(1.0)]),
    pytest.mark.parametrize(
        "nodes", ["uniform", "spectral", lambda s: s + np.sin(2 * np.pi * s) / 9]
    ),
]


@pytest.mark.parametrize("n", [4, 18, 19, 20])
def test_the_solves_of_an_axis_invert_its_product(n, nodes, boundary):
    axis = AxisOperator(fc.Grid((n, 2), boundary=boundary, nodes=nodes).lines[0], 0.5)
    rows, diagonals = 1 + np.random.default_rng(0).random((2, 3, n))
    solved = axis.solve(rows, diagonals[:, 0])
    assert axis.apply(solved) + diagonals[:, :1] * solved == pytest.approx(rows, abs=1e-9)
    symmetrized = SymmetrizedOperator(axis)
    solved = symmetrized.solve(rows, diagonals[0])
    assert symmetrized.apply(solved) + diagonals[0] * solved == pytest.approx(rows, abs=1e-9)


def test_product_projection_and_inverse_agree(nodes, boundary):
    grid, rng = fc.Grid((7, 8), boundary=boundary, nodes=nodes), np.random.default_rng(0)
    operator, u = SeparableOperator(grid, (0.5, 2.0), 3.0), fc.hosvd(rng.random(grid.shape))
    terms = operator.apply(u, closure(grid, BoundaryData(), 0.0, rng))
    product = sum(term.full() for term in terms)

    total = KroneckerSum.of([grid.lines], operator.summands())
    projection = Projection(total, [np.eye(n) for n in grid.shape])
    first, second = projection.tests
    assert projection.apply(u.full()[None])[0] == pytest.approx(first.T @ product @ second)

    options = CrossOptions(1e-10, 0.0, grid.shape, rng)
    inverse = operator.invert([operator.forward(fc.hosvd(product))], options)
    assert inverse.outcome.tensor.full() == pytest.approx(u.full(), abs=1e-8)
