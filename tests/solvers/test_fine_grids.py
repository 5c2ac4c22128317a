"""Stencils on grids whose differences drown in rounding, and on spectral and stretched nodes."""

import re

import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.harness import kernels

CENTRE = 0.0585560545562  # of Bratu's problem in the continuum


@njit
def bratu(u, x, h, lam):
    return u.laplacian() + lam * np.exp(u.value)


@pytest.mark.parametrize("kernel", [kernels.bratu_residual, bratu])
def test_bratu(kernel):
    n = 2**14 - 1
    result = fc.solve(kernel, fc.Grid((n,) * 3), args=(1.0,))
    assert result.tensor[n // 2, n // 2, n // 2] == pytest.approx(CENTRE, abs=2e-9)


def test_tucker_aa_alone_serves_a_fine_axis_beside_coarse_ones():
    grid = fc.Grid((2**20 - 1, 7, 7))
    result = fc.solve(kernels.bratu_residual, grid, args=(1.0,))
    assert result.converged and result.route == "anderson"


def test_bratu_on_spectral_nodes():
    u = fc.solve(bratu, fc.Grid((32,) * 3, nodes="spectral"), args=(1.0,)).field
    assert u(0.5, 0.5, 0.5) == pytest.approx(CENTRE, abs=2e-9)


def test_nonlinear_conduction():
    grid = fc.Grid((2**14 - 1,) * 3)
    exact = fc.Tucker(np.ones((1, 1, 1)), [np.sin(np.pi * x)[:, None] for x in grid.axes])
    u = fc.solve(kernels.nonlinear_conduction, grid).tensor
    assert (u - exact).norm() <= 3e-8 * exact.norm()


def test_layers_of_high_contrast():
    # With the flux fixed, the field is linear in each layer, and so is the discrete solution.
    def kernel(u, x, h):
        east, west = (1 + 999 * (x[0] + side * h[0] / 2 > 0.5) for side in (1, -1))
        along = east * (u[1, 0] - u[0, 0]) + west * (u[-1, 0] - u[0, 0])
        return along / h[0] ** 2 + u.d(1, 1)

    grid = fc.Grid((2**15 - 1, 40), boundary=["dirichlet", "neumann"])
    u = fc.solve(kernel, grid, boundary_values={(0, "high"): 1.0}, vectorized=True).tensor
    x = grid.axes[0]
    exact = (np.minimum(x, 0.5) + np.maximum(x - 0.5, 0) / 1000) / 0.5005
    assert np.abs(u.full() - exact[:, None]).max() <= 1e-7


def test_an_outflow_layer_of_width_1e_5():
    def kernel(u, x, h):
        return 1e-5 * u.laplacian() + u.d(0) + 1

    stretched = [lambda s: np.expm1(12 * s) / np.expm1(12), "uniform"]
    grid = fc.Grid((2000, 8), boundary=["dirichlet", "periodic"], nodes=stretched)
    u, x = fc.solve(kernel, grid, vectorized=True).tensor.full(), grid.axes[0]
    assert np.abs(u - (-np.expm1(-x / 1e-5) - x)[:, None]).max() <= 1e-4


def test_a_noise_floor_names_a_tolerance_that_can_be_reached():
    @njit
    def kernel(u, x, h):  # a remainder is not defined in extended precision
        return (u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1] - 4 * (u[0, 0] % 8)) / h[0] ** 2 + 1

    grid, start = fc.Grid((2**13 - 1,) * 2), lambda x, y: x * (1 - x) * y * (1 - y)
    with pytest.warns(fc.ConvergenceWarning, match="noise floor.* of the solution") as caught:
        fc.solve(kernel, grid, rtol=1e-12, start=start)
    rtol = float(re.search(r"rtol=(\S+) can be reached", str(caught[0].message))[1])
    assert rtol <= 1e-4 and fc.solve(kernel, grid, rtol=rtol, start=start).converged
