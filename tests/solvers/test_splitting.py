"""A stencil less its Laplacian has the solution that its residual has."""

import numpy as np
import pytest

import fastcross as fc


def offsets(u, x, h):
    along = (u[1, 0] - 2 * u[0, 0] + u[-1, 0]) / h[0] ** 2
    return along + 3 * (u[0, 1] - 2 * u[0, 0] + u[0, -1]) / h[1] ** 2 - 4 * np.sinh(u[0, 0]) + x[0]


def turned(u, x, h):
    return (2j - 1) * (u.laplacian() + 0.5 * u.d(1, 1) + 0.2 * u.d(0) - 5 * u.value + x[1])


def varying(u, x, h):
    return (1 + 0.2 * x[0]) * u.laplacian() - 5 * u.value + 1


def stiffening(u, x, h):
    return (1 + u.value**2) * u.laplacian() - 5 * u.value + 3


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("kernel", [offsets, turned, varying, stiffening])
def test_both_forms_have_one_solution(kernel, boundary):
    """The first two kernels have a constant diffusion, and so are split."""
    data = {"dirichlet": "boundary_values", "neumann": "boundary_flux"}
    options = {data[boundary]: lambda x, y: 0.1 * x * y} if boundary in data else {}
    grid = fc.Grid((90, 70), boundary=boundary)
    result = fc.solve(kernel, grid, method="anderson", rtol=1e-9, vectorized=True, **options)
    assert result.converged and result.route == "anderson"
    plain = fc.solve(kernel, grid, method="direct", rtol=1e-11, vectorized=True, **options).tensor
    assert (result.tensor - plain).norm() <= 2e-9 * plain.norm()


def test_a_constant_diffusion_saves_calls_of_the_kernel():
    def calls(tilt):
        sizes = []

        def bratu(u, x, h):
            sizes.append(np.size(u.value))
            return (1 + tilt * x[0]) * (u.laplacian() + np.exp(u.value))

        assert fc.solve(bratu, fc.Grid((300,) * 3), method="anderson", vectorized=True).converged
        return sum(sizes)

    assert calls(0.0) < 0.6 * calls(0.02)
