"""What a stencil reads on every kind of axis, against dense arrays and closed forms."""

import dense
import numpy as np
import pytest
from numba import njit

import fastcross as fc
from studies.surveys.schemes import schemes
from studies.surveys.solver_kinds.cases import towards_low
from tests.grids.samples import mixed_grid, smooth, wall_data, wavy

# The dense arrays take zero data as well, whatever the field.
pytestmark = pytest.mark.filterwarnings("ignore:.*a bare Tucker")


def check(kernel, grid, *arrays, values=None, flux=None, **options):
    truth = dense.stencil(
        getattr(kernel, "py_func", kernel), grid, *arrays, values=values, flux=flux
    )
    fields = [fc.hosvd(array, rtol=1e-15) for array in arrays]
    result = fc.stencil(
        kernel, grid, *fields, boundary_values=values, boundary_flux=flux, **options
    )
    assert dense.error(result.tensor, truth) <= 1e-8


@pytest.mark.parametrize("seed", range(60))
def test_mixtures_of_all_kinds_against_dense_arrays(seed):
    rng, ndim, imaginary = np.random.default_rng(seed), 2 + seed % 3, 1j * (seed % 4 == 0)
    grid = mixed_grid(rng, ndim)
    array = smooth(rng, ndim, imaginary)(*dense.mesh(grid))
    values, flux = wall_data(rng, grid, imaginary) if seed % 5 else (None, None)
    k, m = rng.integers(ndim, size=2).tolist()
    offset = tuple(int(rng.integers(-2, 3)) * axis.even for axis in schemes(grid))
    for kernel in (
        lambda u, x, h: u.d(k) * h[m] + x[0],
        lambda u, x, h: u.d(k, m) + u.value,
        lambda u, x, h: u.laplacian() + x[0],
        lambda u, x, h: u[offset] + u.value**2,
    ):
        check(kernel, grid, array, values=values, flux=flux, radius=2, vectorized=seed % 2 == 1)


@njit
def everything(u, v, x, h):
    total = u.laplacian() * v.value + u[0, 0, 1] * x[1] + v.d(-1) * h[0]
    for k in range(3):
        total += u.d(k) * v.d(k, 1) + u.d(2, k)
    return total


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_a_compiled_stencil_of_two_fields(imaginary):
    rng, walls = np.random.default_rng(0), [("dirichlet", fc.Robin(3)), "dirichlet", "neumann"]
    grid = fc.Grid((21, 12, 17), boundary=walls, nodes=[towards_low(3), "spectral", "uniform"])
    u, v = smooth(rng, 3, imaginary)(*dense.mesh(grid)), smooth(rng, 3)(*dense.mesh(grid))
    values, flux = wall_data(rng, grid, imaginary)
    check(everything, grid, u, v, values=values, flux=flux)


def test_derivatives_on_uniform_nodes_are_the_usual_differences():
    def by_offsets(u, x, h):
        mixed = (u[1, 1] - u[1, -1] - u[-1, 1] + u[-1, -1]) / (4 * h[0] * h[1])
        return (u[1, 0] - u[-1, 0]) / (2 * h[0]) + mixed + dense.laplacian(u, h)

    rng = np.random.default_rng(0)
    grid = fc.Grid((14, 11), boundary=["dirichlet", ("dirichlet", fc.Robin(2))])
    u, data = fc.hosvd(rng.standard_normal(grid.shape)), wall_data(rng, grid)
    first, second = (
        fc.stencil(kernel, grid, u, boundary_values=data[0], boundary_flux=data[1]).tensor
        for kernel in (by_offsets, lambda u, x, h: u.d(0) + u.d(0, 1) + u.laplacian())
    )
    assert (first - second).norm() <= 2e-8 * first.norm()


def wave(x, y):
    return np.sin(2 * x + 3 * y)


@pytest.mark.parametrize(
    ("nodes", "bounds"), [("spectral", {8: 1e-3, 20: 1e-9}), (wavy, {100: 1e-3, 400: 1e-3 / 15})]
)
def test_derivatives_converge_at_the_order_of_the_axis(nodes, bounds):
    for n, bound in bounds.items():
        grid = fc.Grid((n, n), nodes=nodes)
        x, y = dense.mesh(grid)
        result = fc.stencil(
            lambda u, x, h: u.laplacian() + u.d(0, 1) + u.d(1),
            grid,
            fc.hosvd(wave(x, y), rtol=1e-14),
            boundary_values=wave,
            vectorized=True,
        )
        assert dense.error(result.tensor, 3 * np.cos(2 * x + 3 * y) - 19 * wave(x, y)) <= bound


def by_offsets(u, x, h):
    sides = u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1]
    return (sides - 4 * u[0, 0]) / h[0] ** 2 + u[0, 0] ** 2


def by_derivatives(u, x, h):
    return u.laplacian() + u.value**2


@pytest.mark.parametrize(
    ("kernel", "n"),
    [(njit(by_offsets), 2**20), (njit(by_derivatives), 2**20), (by_offsets, 2**18)],
)
def test_a_stencil_on_a_very_fine_grid(kernel, n):
    grid = fc.Grid((n - 1, n - 1))
    # The rounding of a factor shows in its second difference, which long doubles give exactly.
    a, b = (np.sin(np.pi * k * grid.axes[0]) for k in (1, 2))
    u = fc.Tucker([[1.0]], [a[:, None], b[:, None]]).orthonormalize()
    a, b = (factor[:, 0] for factor in u.factors)
    da, db = (np.diff(np.pad(v, 1).astype(np.longdouble), 2).astype(float) * n**2 for v in (a, b))
    scale = u.core.item()
    truth = fc.Tucker(np.diag([scale, scale, scale**2]), [np.c_[da, a, a * a], np.c_[b, db, b * b]])
    result = fc.stencil(kernel, grid, u, vectorized=kernel is by_offsets)
    assert (result.tensor - truth).norm() <= 1e-8 * truth.norm()


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda u, x, h: u[1, 0], r"axis 0 are unevenly spaced.*u\.d\(0\)"),
        (lambda u, x, h: u[0, -1], r"axis 1 are unevenly spaced.*u\.d\(1\)"),
        (lambda u, x, h: u.d(0, 2), "along axis 2 of 2"),
        (lambda u, x, h: u.d(0.5), "one or two integer axes"),
    ],
)
def test_readings_that_do_not_exist(kernel, cause, compiled):
    grid = fc.Grid((9, 9), nodes=[wavy, "spectral"])
    with pytest.raises(fc.KernelError, match=cause):
        fc.stencil(njit(kernel) if compiled else kernel, grid, 1.0)


@pytest.mark.parametrize("kind", ["compiled", "plain", "vectorized"])
@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda u, x, h: u.d(0, 0, 0, 0), "one or two integer axes"),
        (lambda u, x, h: u.d(0, 1, 1), "one or two integer axes"),
        (lambda u, x, h: u.laplacian().laplacian(), r"takes \.laplacian of a number"),
        (lambda u, x, h: (x[0] * u.d(0)).d(0), r"takes \.d of a number"),
    ],
)
def test_a_derivative_past_the_second_is_refused_with_a_way_out(kernel, cause, kind):
    kernel = njit(kernel) if kind == "compiled" else kernel
    with pytest.raises(fc.KernelError, match=f"{cause}.*another unknown of a system"):
        fc.stencil(kernel, fc.Grid((8, 8)), 1.0, vectorized=kind == "vectorized")


def test_evolve_does_not_advise_a_stencil_to_be_one():
    def plate(u, x, h, t):
        return u.laplacian().laplacian()

    with pytest.raises(fc.KernelError, match="do not chain") as caught:
        list(fc.evolve(plate, fc.Grid((8, 8)), 1.0, times=[1], stencil=True))
    assert "stencil=True" not in str(caught.value)
