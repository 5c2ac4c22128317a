"""What is computed from a field that stopped short has not converged either."""

import numpy as np
import pytest

import fastcross as fc

GRID = fc.Grid((9, 8, 7), boundary=["dirichlet", "neumann", "neumann"])

CALLS = {
    "f": lambda u: fc.Poisson(GRID).solve(u),
    "boundary_values": lambda u: fc.Poisson(GRID).solve(0.0, boundary_values=u),
    "density": fc.coulomb,
    "field": lambda u: fc.convolve(u, lambda x, y, z: np.exp(-x * x)),
    "kernel": lambda u: fc.cross(u, GRID, vectorized=True),
    "tensors[1]": lambda u: fc.apply(lambda a, b: a + b, fc.Field(1.0, GRID), u),
    "fields[0]": lambda u: fc.stencil(lambda v, x, h: v.d(0), GRID, u),
    "fields[1]": lambda u: fc.solve_semilinear(lambda v, a, b, x: a * b, GRID, fields=(1.0, u)),
    "potential": lambda u: fc.eigenstates(u, GRID),
    "fields[2]": lambda u: fc.ground_state(lambda rho, a, b, c, x: rho + c, GRID, fields=(0, 0, u)),
    "boundary_flux": lambda u: fc.solve(
        lambda v, x, h: v.laplacian(), GRID, boundary_flux={(1, "low"): u}
    ),
}


@pytest.fixture(scope="module")
def short():
    with pytest.warns(fc.ConvergenceWarning):
        return fc.cross(lambda x, y, z: 1 / (1 + x + y + z), GRID, max_rank=1)


@pytest.mark.parametrize("name", CALLS)
def test_a_result_inherits_the_status_of_an_input(short, name):
    with pytest.warns(fc.ConvergenceWarning) as caught:
        result = CALLS[name](short.field)
    assert len(caught) == 1 and not result.converged and not result.field.converged
    assert result.status == f"{short.status} (in {name})"
    exact = CALLS[name](fc.Field(short.tensor, GRID))
    assert exact.converged and np.array_equal(exact.tensor.full(), result.tensor.full())


@pytest.mark.parametrize("name", ["f", "tensors[1]", "fields[0]", "fields[1]", "potential"])
def test_a_result_as_input_counts_like_its_field(short, name):
    with pytest.warns(fc.ConvergenceWarning):
        assert not CALLS[name](short).converged


def test_a_start_is_only_a_guess(short):
    assert fc.Poisson(GRID).solve(1.0, start=short.field).converged
    assert fc.solve_semilinear(lambda u, x: 1 - u, GRID, start=short).converged
    assert fc.eigenstates(0.0, GRID, start=short.field).converged
