"""A hint names a small feature of the boundary data, in every call that takes both."""

import numpy as np
import pytest
import scipy.fft
from numba import njit

import fastcross as fc

N, DEPTH = 600, 6
SPOT = (420, 360)  # one node in 360,000, where the data are large
WALLS = {"boundary_flux": ("neumann", "dirichlet"), "boundary_values": ("dirichlet", "neumann")}


@njit
def data(x, y, z):
    return 1 + 1e3 * (int(x * N) == SPOT[0] and int(y * N) == SPOT[1])


def slab(name):
    return fc.Grid((N, N, DEPTH), [(0, 1), (0, 1), (0, 0.01)], ["neumann", "neumann", WALLS[name]])


def modes(name):
    """Return the eigenvalues of −Δ, the floor's load in its eigenvectors, and the way back."""
    h = 1 / N
    across = 2 * np.eye(DEPTH) - np.eye(DEPTH, k=1) - np.eye(DEPTH, k=-1)
    across[[0, -1], [0, -1]] = [1 if wall == "neumann" else 3 for wall in WALLS[name]]
    values, vectors = np.linalg.eigh(across / h**2)
    along = (2 / h * np.sin(np.pi * np.arange(N) / (2 * N))) ** 2
    floor = np.ones((N, N))
    floor[SPOT] += 1e3
    floor *= 1 / h if name == "boundary_flux" else 2 / h**2
    load = scipy.fft.dctn(floor)[:, :, None] * vectors[0]

    def back(spectrum):
        return scipy.fft.idctn(spectrum @ vectors.T, axes=(0, 1))

    return along[:, None, None] + along[:, None] + values, load, back


def error(result, truth):
    assert result.converged
    return np.linalg.norm(result.tensor.full() - truth) / np.linalg.norm(truth)


STEADY = {
    "Poisson": lambda grid, **given: fc.Poisson(grid).solve(0.0, **given),
    "semilinear": lambda grid, **given: fc.solve_semilinear(njit(lambda u, x: 0.0), grid, **given),
    "solve": lambda grid, **given: fc.solve(njit(lambda u, x, h: u.laplacian()), grid, **given),
}


@pytest.mark.parametrize("name", WALLS)
@pytest.mark.parametrize(("solver", "depth"), [("Poisson", 0), ("semilinear", 2), ("solve", 1)])
def test_steady_solvers(solver, depth, name):
    values, load, back = modes(name)
    given = {name: {(2, "low"): data}, "hints": [[*SPOT, depth]], "rtol": 1e-6}
    assert error(STEADY[solver](slab(name), **given), back(load / values)) < 1e-5


@pytest.mark.parametrize("name", WALLS)
def test_a_stencil(name):
    _, load, back = modes(name)
    given = {name: {(2, "low"): data}, "hints": [[*SPOT, 3]]}
    result = fc.stencil(lambda u, x, h: u.d(2, 2), slab(name), 0.0, vectorized=True, **given)
    # The ceiling has no data, and the zero field is extrapolated there.
    assert error(result, back(load)) < 1e-8


def test_the_rims_of_a_face_do_not_shift_a_hint_and_the_far_wall_gets_it_too():
    grid = fc.Grid((2**20 - 1, 3))
    node = grid.axes[0][700_001]
    values = njit(lambda x, y: 1.0 + (x == node) * y)
    hints = [[i, 0] for i in range(300)] + [[700_001, -1]]
    ghost = njit(lambda u, x, h: u[0, 1])
    result = fc.stencil(ghost, grid, 0.0, boundary_values=values, hints=hints)
    np.testing.assert_allclose(result.tensor[700_000:700_003, 2], [1, 2, 1], atol=1e-5)


def test_a_stencil_passes_them_to_a_field_that_is_a_kernel():
    grid = slab("boundary_flux")
    result = fc.stencil(njit(lambda u, x, h: u.value), grid, data, hints=[[*SPOT, 0]])
    assert result.tensor[(*SPOT, 0)] == pytest.approx(1001)


@pytest.mark.parametrize("hints", [[[*SPOT, 0]], lambda t: [[*SPOT, 0]]], ids=["fixed", "of time"])
def test_evolve(hints):
    values, load, back = modes("boundary_flux")
    grid, t = slab("boundary_flux"), 1e-5
    given = {"boundary_flux": {(2, "low"): data}, "hints": hints, "rtol": 1e-5}
    nothing = njit(lambda u, x, t: 0.0)
    (step,) = fc.evolve(nothing, grid, 0.0, times=[t], **given)
    assert error(step, back(-np.expm1(-t * values) * load / values)) < 1e-5
    (step,) = fc.evolve(nothing, grid, 0.0, dt=t, steps=1, **given)
    assert error(step, back(load / (values + 1 / t))) < 1e-4


def test_hints_follow_a_spot_that_moves_along_a_wall():
    n, dt = 2**17, 0.25
    grid = fc.Grid((n, 2), boundary="neumann")
    flux = njit(lambda x, y, t: 1.0 + n * (int(x * n) == int(0.9 * t * n)))
    steps = fc.evolve(
        njit(lambda u, x, t: 0.0),
        grid,
        0.0,
        dt=dt,
        steps=3,
        boundary_flux={(1, "high"): flux},
        hints=lambda t: [[int(0.9 * t * n), 1]],
    )
    np.testing.assert_allclose([step.field.integral() for step in steps], [0.5, 1, 1.5], rtol=1e-6)
