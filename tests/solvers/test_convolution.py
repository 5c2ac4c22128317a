"""`coulomb` and `convolve`, against closed forms and dense sums."""

import itertools

import numpy as np
import pytest
import scipy.signal
from scipy.special import erf, erfc

import fastcross as fc
from fastcross.sampling.source import Block
from fastcross.solvers.linear.free_space.gaussians import GaussianSum


def mesh(axes):
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def random_field(grid, rng, rank=3, dtype=float):
    core = rng.standard_normal((rank,) * grid.ndim).astype(dtype)
    core += 1j * rng.standard_normal(core.shape) if dtype is complex else 0
    return fc.Field(fc.Tucker(core, [rng.standard_normal((n, rank)) for n in grid.shape]), grid)


def gaussian(grid, centre):
    factors = [np.exp(-((x - c) ** 2))[:, None] for x, c in zip(grid.axes, centre)]
    return fc.Field(fc.Tucker([[[np.pi**-1.5]]], factors), grid)


def gaussian_potential(r, screening):
    if not screening:
        return erf(r) / r
    inner, outer = (np.exp(s * screening * r) * erfc(screening / 2 + s * r) for s in (-1, 1))
    return np.exp(screening**2 / 4) * (inner - outer) / (2 * r)


def relative(tensor, exact):
    return np.linalg.norm(tensor.full() - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("screening", [0.0, 0.7])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_the_potential_of_a_gaussian_is_of_second_order_out_to_the_corners(boundary, screening):
    centre, errors = (0.3, -0.2, 0.1), []
    for n in (100, 400):
        grid = fc.Grid((n, 2 * n, n + 1), [(-6, 6), (-7, 6), (-6, 8)], boundary)
        result = fc.coulomb(gaussian(grid, centre), screening=screening, rtol=1e-10)
        rows = [np.linspace(0, size - 1, 21).astype(int) for size in grid.shape]
        r = np.sqrt(sum(x**2 for x in mesh([x[i] - c for x, i, c in zip(grid.axes, rows, centre)])))
        values = result.tensor.at(np.array(list(itertools.product(*rows)))).reshape(r.shape)
        errors.append(np.abs(values / gaussian_potential(r, screening) - 1).max())
        assert result.converged and result.field.grid == grid
    assert errors[1] < 2e-4 and 14 < errors[0] / errors[1] < 18


@pytest.mark.parametrize("screening", [0.0, 0.7])
def test_on_fourier_axes_the_potential_is_of_spectral_accuracy(screening):
    centre = (0.3, -0.2, 0.1)
    grid = fc.Grid((40, 45, 48), [(-6, 6), (-7, 6), (-6, 8)], "periodic", nodes="spectral")
    density = gaussian(grid, centre)
    result = fc.coulomb(density, screening=screening, rtol=1e-11)
    r = np.sqrt(sum(x**2 for x in mesh([x - c for x, c in zip(grid.axes, centre)])))
    assert result.converged and relative(result.tensor, gaussian_potential(r, screening)) < 1e-11
    if not screening:
        assert (density * result.field).integral() == pytest.approx(np.sqrt(2 / np.pi), rel=1e-11)


def test_a_fourier_axis_may_stand_beside_uniform_ones():
    grid = fc.Grid((32, 4000, 4001), (-6, 6), "periodic", nodes=["spectral", "uniform", "uniform"])
    density = gaussian(grid, (0, 0, 0))
    energy = (density * fc.coulomb(density).field).integral()
    assert energy == pytest.approx(np.sqrt(2 / np.pi), rel=1e-6)


def test_a_density_that_reaches_dirichlet_walls_keeps_the_order():
    exact = 3 * np.log(2 + np.sqrt(3)) - np.pi / 2
    cubes = [fc.coulomb(fc.Field(1.0, fc.Grid((n,) * 3))).tensor for n in (63, 255)]
    coarse, fine = (abs(cube[(cube.shape[0] // 2,) * 3] - exact) for cube in cubes)
    assert fine < 1e-4 and coarse / fine > 14


def box_integrals(edges):
    """Return the integrals of 1/r over the cells between `edges`, in closed form."""
    x, y, z = (own.astype(np.longdouble) for own in mesh(edges))
    r = np.sqrt(x * x + y * y + z * z)
    total = sum(
        b * c * np.log(a + r) - a * a / 2 * np.arctan(b * c / (a * r))
        for a, b, c in [(x, y, z), (y, z, x), (z, x, y)]
    )
    return np.diff(np.diff(np.diff(total, axis=0), axis=1), axis=2).astype(float)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("dtype", [float, complex])
def test_coulomb_meets_its_tolerance_against_the_sum_over_cells(rtol, dtype):
    grid = fc.Grid((20, 31, 17), [(0, 1), (0, 4), (0, 0.5)], "neumann")
    density = random_field(grid, np.random.default_rng(1), dtype=dtype)
    edges = [h * (np.arange(-n, n) + 0.5) for n, h in zip(grid.shape, grid.spacing)]
    exact = scipy.signal.fftconvolve(box_integrals(edges), density.tensor.full(), "valid")
    result = fc.coulomb(density, rtol=rtol)
    assert result.tensor.dtype == dtype and relative(result.tensor, exact) < rtol


@pytest.mark.parametrize("screening", [300.0, 1e4, 1e9])
def test_a_short_ranged_kernel_has_its_whole_mass(screening):
    lines = fc.Grid((32,) * 3, (0, 0.32), "periodic").lines
    kernel = GaussianSum([64] * 3, lines, screening, 1e-9)
    mass = kernel.on(Block([np.zeros(1, int)] * 3)).item()
    assert mass == pytest.approx(4 * np.pi / screening**2, rel=1e-9, abs=0)


def lopsided(*x):
    return np.exp(-sum((k + 1) * (y - 0.1) ** 2 for k, y in enumerate(x))) / (2 + x[0] * x[1]) ** 2


def dense_convolution(field, kernel):
    grid, values = field.grid, field.tensor.full()
    offsets = []
    for n, h, boundary in zip(grid.shape, grid.spacing, grid.boundary):
        steps = np.arange(1 - n, n)
        offsets.append(h * ((steps + n // 2) % n - n // 2 if boundary == "periodic" else steps))
    weights = np.broadcast_to(kernel(*mesh(offsets)), [len(own) for own in offsets])
    return scipy.signal.fftconvolve(weights, values, "valid") * np.prod(grid.spacing)


@pytest.mark.parametrize(
    ("shape", "boundary"),
    [
        ((700, 45), "dirichlet"),
        ((40, 33), "periodic"),
        ((1, 2), "neumann"),
        ((37, 24, 50), ["neumann", "periodic", "dirichlet"]),
        ((9, 12, 7, 10), ["dirichlet", "periodic", fc.Robin(1.0), "dirichlet-neumann"]),
    ],
)
def test_convolve_agrees_with_scipy(shape, boundary):
    field = random_field(fc.Grid(shape, boundary=boundary), np.random.default_rng(2), 2)
    result = fc.convolve(field, lopsided, vectorized=True)
    assert result.converged and result.tensor.dtype == float
    assert relative(result.tensor, dense_convolution(field, lopsided)) < 1e-8


@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y: np.exp(5j * x - np.hypot(x, y)),
        lambda x, y: np.exp(-60 * np.hypot(x, y)),
        lambda x, y: np.exp(-400 * ((x - 0.9) ** 2 + y * y + x * y / 10)),
        lambda x, y: 1.0 * (np.hypot(x, y) < 0.1),
    ],
    ids=["complex", "narrow", "mostly in the padding", "disc"],
)
def test_convolve_meets_its_tolerance_on_awkward_kernels(kernel):
    grid = fc.Grid((200, 150))
    x, y = mesh(grid.axes)
    field = fc.Field(fc.hosvd(np.exp(-30 * (x - 0.6) ** 2) / (1 + x + y), rtol=1e-12), grid)
    result = fc.convolve(field, kernel, rtol=1e-6, vectorized=True)
    assert relative(result.tensor, dense_convolution(field, kernel)) < 1e-6


def test_args_and_hints_reach_the_kernel():
    grid = fc.Grid((5000,) * 3, boundary="periodic")
    field, shift = random_field(grid, np.random.default_rng(3), 2), (700, -1200, 3)

    def needle(x, y, z, a, b, c):
        return 1.0 * (abs(x - a) + abs(y - b) + abs(z - c) < 1e-5)

    args = tuple(step / 5000 for step in shift)
    moved = fc.convolve(field, needle, args=args, hints=[shift], vectorized=True).tensor
    assert moved[710, 800, 13] * 5000**3 == pytest.approx(field.tensor[10, 2000, 10])


def test_zero_gives_zero():
    zero = fc.Field(0.0, fc.Grid((40,) * 3))
    assert fc.coulomb(zero).tensor.norm() == 0
    assert fc.convolve(zero, lopsided, vectorized=True).tensor.norm() == 0


def test_a_run_that_stops_short_warns_once():
    density = gaussian(fc.Grid((64,) * 3, (-5, 5)), (0, 0, 0))
    for run in (fc.coulomb, lambda u, **kw: fc.convolve(u, lambda x, y, z: 1 / (40 + x + y), **kw)):
        with pytest.warns(fc.ConvergenceWarning, match="max_rank") as caught:
            result = run(density, max_rank=2)
        assert len(caught) == 1 and not result.converged and max(result.tensor.ranks) == 2


def test_bad_input_names_its_cause():
    plane = fc.Field(1.0, fc.Grid((8, 8)))
    for nodes in ("spectral", lambda s: s * s):
        uneven = fc.Field(1.0, fc.Grid((8,) * 3, nodes=["uniform", nodes, "uniform"]))
        with pytest.raises(ValueError, match="axis 1 are unevenly"):
            fc.coulomb(uneven)
        with pytest.raises(ValueError, match="axis 1 are unevenly"):
            fc.convolve(uneven, lopsided)
    with pytest.raises(ValueError, match="3-D"):
        fc.coulomb(plane)
    with pytest.raises(TypeError, match="must be a Field"):
        fc.coulomb(plane.tensor)
    with pytest.raises(ValueError, match="screening"):
        fc.coulomb(fc.Field(1.0, fc.Grid((8,) * 3)), screening=-1)
    with pytest.raises(fc.KernelError, match=r"bounded.*\(0.0, 0.0\)"):
        fc.convolve(plane, lambda x, y: np.inf if x == y == 0 else 1.0)
