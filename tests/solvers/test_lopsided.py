"""Jacobians far from symmetric, in low rank, where a smoothed residual understates the error."""

import dense
import numpy as np
import pytest

import fastcross as fc
from fastcross.solvers.nonlinear.newton.jumps import leak
from studies.surveys.solver_kinds.cases import box

CLOSED = fc.Grid((150, 120), boundary=["neumann", "periodic"])
LARGE, SMALL = box((0.6, 0.4), 0.15), box((0.25, 0.7), 0.02)


def check(kernel, same, grid, rtol):
    """Hold `kernel` to the dense solution of the `same` equation in rows of one size."""
    result = fc.solve(kernel, grid, method="galerkin", rtol=rtol, vectorized=True)
    assert result.converged and dense.error(result.tensor, dense.newton(same, grid)) <= 2 * rtol


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("weights", [(1.0, 1.0), (-1.0, 50.0), (1e9, 1e-2)])
def test_two_electrodes(weights, rtol):
    def electrodes(first, second):
        def kernel(u, x, h):
            pins = first * LARGE(x) * (1 - u[0, 0]) + second * SMALL(x) * (-0.5 - u[0, 0])
            return (1 - LARGE(x) - SMALL(x)) * (dense.laplacian(u, h) + 1) + pins

        return kernel

    check(electrodes(*weights), electrodes(1e4, 1e4), CLOSED, rtol)


@pytest.mark.parametrize("rtol", [3e-3, 1e-8])
@pytest.mark.parametrize("factor", [3e-4, 1.8, 100.0])
def test_rows_that_jump_in_scale(factor, rtol):
    def plain(u, x, h):
        return u.laplacian() + 1 + x[0] - u.value**3 + 5e4 * SMALL(x) * (1 - u.value)

    check(lambda u, x, h: (1 + (factor - 1) * LARGE(x)) * plain(u, x, h), plain, CLOSED, rtol)


@pytest.mark.parametrize("rtol", [1e-3, 2e-5])
def test_a_flow_that_enters_through_an_insulated_wall(rtol):
    def kernel(u, x, h):
        return u.laplacian() + 200 * u.d(0) + 1 + x[0] - (3 + 4e4 * SMALL(x)) * u.value

    check(kernel, kernel, fc.Grid((200, 150), boundary=[("dirichlet", "neumann")] * 2), rtol)


def test_a_jump_in_conductivity_loses_no_flux():
    def along_x(values):
        return fc.Tucker([[1.0]], [values[:, None], np.ones((4, 1))])

    links = np.where(np.arange(21) < 9, 1.0, 1e3)
    even, odd = along_x((links[1:] + links[:-1]) / 2), along_x(np.diff(links) / 2)
    points = np.array([[2, 0], [15, 3]])
    assert leak(even, odd, 0, points, even.at(points)) == 0
    assert leak(along_x(links[1:]), None, 0, points, even.at(points)) == pytest.approx(0.999)


def test_a_step_of_unknown_error_ends_the_run():
    """This operator is hyperbolic, and singular on a square."""
    with pytest.warns(fc.ConvergenceWarning, match="linear solve for Newton's step stalled"):
        result = fc.solve(
            lambda u, x, h: u.d(0, 0) - u.d(1, 1) + LARGE(x),
            fc.Grid((60, 60)),
            method="galerkin",
            vectorized=True,
        )
    assert not result.converged


def test_a_difference_of_equal_unknowns_converges_or_names_atol():
    def source(u, w, v, x):
        return 1 - u * u, 1 - w * w, u - w

    options = {"start": (0.0, 0.1, 0.0), "rtol": 1e-5, "vectorized": True}
    with pytest.warns(fc.ConvergenceWarning, match="unknown 2 is zero but for rounding, pass atol"):
        fc.solve_semilinear(source, fc.Grid((30, 30)), **options)
    result = fc.solve_semilinear(source, fc.Grid((30, 30)), atol=1e-9, **options)
    assert result.converged and result.tensors[2].norm() <= 1e-8
