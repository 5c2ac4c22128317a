"""`ground_state`, and the examples on atoms."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import fastcross as fc
from studies.surveys import eigen_dense
from studies.surveys.dense import mesh

EXAMPLES = Path(__file__).parents[2] / "examples"


def trapped(density, x, g):
    return sum(2**k * y * y for k, y in enumerate(x)) / 2 + g * density


def round_trap(density, x, g):
    return sum(y * y for y in x) / 2 + g * density


def solve(potential, grid, *args, **options):
    return fc.ground_state(potential, grid, diffusion=0.5, args=args, vectorized=True, **options)


def polished(result, potential, *args):
    """Return μ and the state after Newton's method on the whole grid, and the lowest level."""
    grid, mu, u = result.grid, result.value, result.tensor.full().ravel()
    weights, x = np.outer(*grid.weights).ravel(), mesh(grid)
    kinetic = eigen_dense.kinetic_matrix(grid, 0.5).toarray()

    def values(u):
        return potential(u.reshape(grid.shape) ** 2, x, *args).ravel()

    for _ in range(3):
        slope = ((u + 1e-20j) * values(u + 1e-20j)).imag / 1e-20
        jacobian = np.block([[kinetic + np.diag(slope - mu), -u[:, None]], [2 * weights * u, 0]])
        step = np.linalg.solve(
            jacobian, np.r_[kinetic @ u + (values(u) - mu) * u, weights @ u**2 - 1]
        )
        u, mu = u - step[:-1], mu - step[-1]
    return mu, u, np.linalg.eigvals(kinetic + np.diag(values(u))).real.min()


def test_gross_pitaevskii():
    result = solve(trapped, fc.Grid((64,) * 3, (-6, 6), nodes="spectral"), 44.907)
    energy = result.value - 44.907 / 2 * (result.field**4).integral()
    assert result.value == pytest.approx(4.3447023, abs=1e-6)
    assert energy == pytest.approx(3.4862317, abs=1e-6)
    assert result.field.norm() == pytest.approx(1, abs=1e-12) and result.field(0, 0, 0) > 0


def two_wells(density, x, g):
    return (x[0] ** 2 - 4) ** 2 / 2 + x[1] ** 2 + x[0] / 10 + g * density / (1 + density)


@pytest.mark.parametrize(
    ("potential", "g", "boundary", "nodes"),
    [
        (trapped, 0.0, "dirichlet", "uniform"),
        (trapped, 1000.0, "dirichlet", "uniform"),
        (trapped, -3.0, "periodic", "spectral"),
        (trapped, 200.0, ["neumann", fc.Robin(1.0)], "spectral"),
        (two_wells, 20.0, "dirichlet-neumann", lambda s: s + 0.1 * np.sin(2 * np.pi * s)),
    ],
)
def test_the_state_is_the_lowest_of_its_own_potential(potential, g, boundary, nodes):
    result = solve(potential, fc.Grid((26, 23), (-4, 4), boundary, nodes=nodes), g)
    mu, u, lowest = polished(result, potential, g)
    assert np.linalg.norm(result.tensor.full().ravel() - u) < 1e-6 * np.linalg.norm(u)
    assert result.value == pytest.approx(mu, rel=1e-6) and lowest == pytest.approx(mu)


def test_an_excited_start_is_left_behind():
    grid = fc.Grid((200, 150), (-6, 6))
    misled = solve(trapped, grid, 10.0, start=lambda x, y: x * np.exp(-x * x - y * y))
    assert (misled.field - solve(trapped, grid, 10.0).field).norm() < 2e-6


def test_fields_come_after_the_density():
    grid = fc.Grid((80, 70), (-6, 6))
    result = solve(
        lambda rho, trap, x, g: trap + g * rho, grid, 5.0, fields=[lambda x, y: x * x / 2 + y * y]
    )
    assert result.value == pytest.approx(solve(trapped, grid, 5.0).value, abs=1e-6)


def test_a_condensate_collapses_only_past_the_critical_attraction():
    grid = fc.Grid((255,) * 3, (-6, 6))  # in the continuum, g = −4π·0.575
    assert 0 < solve(round_trap, grid, -6.5, rtol=1e-4).value < 1.5
    with pytest.warns(fc.ConvergenceWarning, match="collapses") as caught:
        assert not solve(round_trap, grid, -8.0).converged
    assert len(caught) == 1


def test_bad_input_names_its_cause():
    grid = fc.Grid((6, 6))
    with pytest.raises(ValueError, match="must be real"):
        solve(trapped, grid, 1j)
    with pytest.raises(TypeError, match="potential must be callable"):
        solve(1.0, grid)
    with pytest.raises(TypeError, match="fields must be a tuple"):
        solve(trapped, grid, fields=fc.Field(1.0, grid))


@pytest.mark.parametrize(("name", "n"), [("hydrogen_ion", 1000), ("helium", 1024)])
def test_an_example_is_as_accurate_as_a_coarser_grid_allows(name, n):
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    error = abs(names["solve"](n)[0] - names["PUBLISHED"])
    assert error < names["TOLERANCE"] * (names["N"] / n) ** 2
