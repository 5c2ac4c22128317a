"""A potential in free space is not periodic, whatever its grid."""

import pickle

import numpy as np
import pytest
import scipy.special
from numba import njit

import fastcross as fc

NODES = ["spectral", "uniform"]


def cloud(x, y, z):
    return np.exp(-((x - 2) ** 2) - y * y - z * z) / np.pi**1.5


def exact(x):
    """Return the potential and its slope on the x-axis."""
    r = x - 2
    value = scipy.special.erf(r) / r
    return value, (2 / np.sqrt(np.pi) * np.exp(-r * r) - value) / r


@pytest.fixture(scope="module", params=NODES)
def density(request):
    grid = fc.Grid((64,) * 3, (-6, 6), "periodic", nodes=request.param)
    return fc.Field(cloud, grid, vectorized=True)


@pytest.fixture(scope="module")
def result(density):
    return fc.coulomb(density)


def test_values_and_slopes_hold_up_to_both_ends(density, result):
    v, grid, x = result.field, density.grid, np.array([-6, -5.9, -3.3, 4.5, 5.9, 6])
    finer = grid.with_shape((100, 64, 64))
    points = np.c_[x, 0 * x, 0 * x]
    for values in (
        v(x, 0, 0),
        v.on(finer)(x, 0, 0),
        fc.resample(v, grid, finer)(x, 0, 0),
        fc.interpolate(result, grid, points),
        v.to_xarray((121, None, None)).sel(y=0, z=0).sel(x=x, method="nearest"),
    ):
        np.testing.assert_allclose(values, exact(x)[0], rtol=1e-3)
    for slope in (
        v.diff(0),
        (v + 0 * density).gradient()[0],
        fc.Field(result, grid).diff(0),
        pickle.loads(pickle.dumps(v)).diff(0),
        fc.apply(njit(lambda a, b: b), density, v).field.diff(0),
        fc.stencil(njit(lambda u, x, h: u.d(0)), grid, v).field,
        fc.stencil(njit(lambda u, x, h: (u[1, 0, 0] - u[-1, 0, 0]) / (2 * h[0])), grid, v).field,
    ):
        assert slope.grid == grid and not slope.wraps
        # A central difference is off by h²/r², 0.6%, and by more where it is extrapolated.
        np.testing.assert_allclose(slope(x, 0, 0), exact(x)[1], rtol=2e-2)
    assert (v.laplacian() + 4 * np.pi * density).norm() < 0.02 * 4 * np.pi * density.norm()
    with pytest.warns(UserWarning, match="this field is not periodic"):
        assert v(7.0, 0, 0) == pytest.approx(v(-5.0, 0, 0))
    near_end = fc.interpolate(v, v.grid, [[5.9, 0, 0]], homogeneous=True)
    assert near_end[0] == pytest.approx(v(5.9, 0, 0))


def test_it_combines_with_the_fields_of_its_grid(density, result):
    v, grid = result.field, density.grid
    assert (density * v).integral() == pytest.approx(np.sqrt(2 / np.pi), rel=5e-3)
    assert fc.Poisson(grid, shift=1).solve(v, rtol=1e-4).field.wraps
    slope = njit(lambda u, v, x, h: u.value - v.d(0))
    found = fc.solve(slope, grid, fields=(v,), rtol=1e-5).tensor
    assert found[56, 32, 32] == pytest.approx(exact(4.5)[1], rel=1e-2)


def test_a_wave_packet_keeps_its_accuracy_on_fourier_nodes():
    grid = fc.Grid((96, 4, 4), (-6, 6), "periodic", nodes="spectral")
    packet = fc.Field(lambda x, y, z: np.exp(4j * x - x * x), grid, rtol=1e-12)
    touched = packet + 0 * fc.coulomb(fc.Field(1.0, grid)).field
    x = np.linspace(-6, 6, 77)
    wave, rate = np.exp(4j * x - x * x), 4j - 2 * x
    for field, truth in [(touched, 1), (touched.diff(0), rate), (touched.diff(0, 0), rate**2 - 2)]:
        np.testing.assert_allclose(field(x, 0, 0), truth * wave, atol=1e-5)


@pytest.mark.parametrize("nodes", [*NODES, lambda s: s + 0.1 * np.sin(2 * np.pi * s)])
@pytest.mark.parametrize("short", [1, 2, 5])
def test_a_parabola_is_exact_on_every_periodic_axis(nodes, short):
    even = fc.Grid((12, short, 3), boundary=["periodic", "periodic", "neumann"])
    grid = fc.Grid(even.shape, boundary=even.boundary, nodes=[nodes, nodes, "uniform"])
    u = 0 * fc.coulomb(fc.Field(1.0, even)).field.on(grid) + fc.Field(lambda x, y, z: x * x, grid)
    x = np.linspace(0, 1, 9)
    np.testing.assert_allclose(u.diff(0)(x, 0.99, 0.5), 2 * x, atol=1e-8)
    np.testing.assert_allclose(u.laplacian()(x, 0.99, 0.5), 2, atol=1e-7)
