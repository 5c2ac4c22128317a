"""Problems for `solve`."""

import numpy as np
from numba import njit

import fastcross as fc

from ..dense import laplacian, mesh
from .cases import (
    bump,
    conduction,
    heated,
    kind,
    patch,
    plate,
    speck,
    steady,
    towards_low,
    towards_walls,
)

POISSON = (1.0, 0.0)


def _near(grid):
    """Sparse LU is slow in 3-D."""
    return POISSON if grid.ndim > 2 else None


@kind("solve: weak cube, 40³", large=True, shape=(40,) * 3, inside=1e-3, share=0.01)
@kind("solve: stiff cube, 40³", large=True, shape=(40,) * 3, inside=1e3, share=0.05)
@kind("solve: small stiff inclusion, 3-D", shape=(20, 22, 18), inside=1e3, share=1e-3)
@kind("solve: small weak inclusion, 3-D", shape=(20, 22, 18), inside=1e-3, share=1e-3)
@kind("solve: wide inclusion of contrast 1e6", shape=(63, 70), inside=1e6, share=0.1)
@kind("solve: small stiff inclusion", shape=(63, 63), inside=1e3, share=1e-3)
@kind("solve: small weak inclusion", shape=(63, 63), inside=1e-3, share=1e-3)
def inclusion(rng, shape, inside, share):
    grid = fc.Grid(shape)
    region = patch(rng, grid, share)
    return steady(heated(lambda x: 1 + (inside - 1) * region(x)), grid, _near(grid))


@kind("solve: a weak and a stiff inclusion")
def two_inclusions(rng):
    grid = fc.Grid((80, 64), boundary=["dirichlet-neumann", "periodic"])
    weak, stiff = patch(rng, grid, 3e-3), patch(rng, grid, 0.02)
    return steady(heated(lambda x: 1e3 ** (stiff(x) - weak(x))), grid)


@kind("solve: weak speck, with a hint")
def weak_speck(rng):
    grid = fc.Grid((127, 127))
    region, hints = speck(rng, grid, 3)
    return steady(heated(lambda x: 1 - 0.9999 * region(x)), grid, hints=hints)


@kind("solve: layers of contrast 1e4")
def layers(rng):
    phase = rng.uniform(0, 6)
    return steady(heated(lambda x: 1e4 ** (np.sin(20 * x[0] + phase) > 0)), fc.Grid((90, 50)))


@kind("solve: four quadrants of contrast 100")
def quadrants(rng):
    a, b = rng.uniform(0.3, 0.7, 2)
    return steady(heated(lambda x: 1 + 99 * ((x[0] > a) == (x[1] > b))), fc.Grid((63, 63)))


@kind("solve: conductivity over five decades")
def graded(rng):
    hill = bump(rng, 2, 0.3)
    return steady(heated(lambda x: 1e-5 ** hill(x)), fc.Grid((70, 60)))


@kind("solve: rows times 1e6 on a quarter", scale=1e6, share=0.25)
@kind("solve: rows times 1e-6 on 0.1%", scale=1e-6, share=1e-3)
def scaled_rows(rng, scale, share):
    grid = fc.Grid((63, 63))
    region = patch(rng, grid, share)

    def kernel(u, x, h):
        return scale ** region(x) * (laplacian(u, h) + np.exp(-u[0, 0]) + 100 * region(x))

    return steady(kernel, grid)


@kind("solve: rows scaled by a field")
def rows_from_a_field(rng):
    grid = fc.Grid((60, 75))
    x, y = mesh(grid)

    def kernel(u, a, x, h):
        return a[0, 0] * (laplacian(u, h) + 10 - u[0, 0] ** 3)

    return steady(kernel, grid, fields=(np.exp(rng.uniform(5, 9) * x - rng.uniform(2, 5) * y),))


@kind("solve: rows that pin the value")
def pinned(rng):
    grid = fc.Grid((63, 63))
    region = patch(rng, grid, 0.01)

    def kernel(u, x, h):
        return (1 - region(x)) * laplacian(u, h) + region(x) * (1 - u[0, 0])

    return steady(kernel, grid)


@kind("solve: cooling on the last row")
def cooled_row(rng):
    rate, tilt = rng.uniform(1, 10), rng.uniform(0, 1)

    def kernel(u, x, h):
        return laplacian(u, h) + 1 + tilt * x[1] - (x[0] > 1 - h[0]) * rate * u[0, 0] / h[0]

    return steady(kernel, fc.Grid((96, 96), boundary="neumann"))


@kind("solve: radiating wall, 16 × 8192", large=True, shape=(16, 8192))
@kind("solve: radiating wall, 3-D", shape=(20, 18, 16))
@kind("solve: radiating wall", shape=(64, 48))
def radiating_wall(rng, shape):
    grid = fc.Grid(shape, boundary=["dirichlet-neumann"] + ["neumann"] * (len(shape) - 1))
    heat, rate = bump(rng, grid.ndim, 0.2), rng.uniform(2, 20)

    def kernel(u, x, h):
        own = u[(0,) * len(x)]
        return laplacian(u, h) + 50 * heat(x) - (x[0] > 1 - h[0]) * rate * own**4 / h[0]

    return steady(kernel, grid, POISSON if grid.ndim > 2 or shape[1] > 1000 else None)


@kind("solve: electrode with exponential kinetics")
def electrode(rng):
    voltage = rng.uniform(0.5, 1.5)

    def kernel(u, x, h):
        current = np.sinh(4 * (voltage * (1 + x[1]) / 2 - u[0, 0]))
        return laplacian(u, h) + (x[0] > 1 - h[0]) * current / h[0]

    return steady(kernel, fc.Grid((64, 56), boundary=["dirichlet-neumann", "neumann"]))


@kind("solve: biharmonic")
def biharmonic(rng):
    load = bump(rng, 2, 0.3)
    return steady(lambda u, x, h: load(x) - plate(u, x, h), fc.Grid((31, 31)), radius=2)


@kind("solve: conductivity 1 + u², 3-D", shape=(18, 20, 16))
@kind("solve: conductivity 1 + u²", shape=(63, 63))
def quadratic_conductivity(rng, shape):
    grid, heat = fc.Grid(shape), bump(rng, len(shape), 0.25)

    def kernel(u, x, h):
        return conduction(u, x, h, lambda v, _: 1 + v * v) + 200 * heat(x)

    return steady(kernel, grid, _near(grid))


@kind("solve: conductivity exp(3u)")
def exponential_conductivity(rng):
    phase = rng.uniform(0, 6)

    def kernel(u, x, h):
        # With the mean conductivity each flow is monotone in both values, so the root is unique.
        own, others = u[0, 0], (u[1, 0], u[-1, 0], u[0, 1], u[0, -1])
        return sum((np.exp(3 * own) + np.exp(3 * v)) * (v - own) for v in others) / (2 * h[0] ** 2)

    return steady(kernel, fc.Grid((50, 50)), boundary_values=lambda x, y: x * np.sin(3 * y + phase))


@njit
def bratu(u, x, h, lam):
    sides = u[1, 0, 0] + u[-1, 0, 0] + u[0, 1, 0] + u[0, -1, 0] + u[0, 0, 1] + u[0, 0, -1]
    return (sides - 6 * u[0, 0, 0]) / h[0] ** 2 + lam * np.exp(u[0, 0, 0])


@kind("solve: Bratu, compiled, 3-D")
def compiled_bratu(rng):
    return steady(bratu, fc.Grid((21,) * 3), POISSON, args=(rng.uniform(1, 9.5),))


@kind("solve: upwind advection, 40³", large=True, shape=(40,) * 3, speed=20)
@kind("solve: upwind advection, Péclet 1000", shape=(80, 60), speed=1000)
def upwind(rng, shape, speed):
    grid, heat = fc.Grid(shape), bump(rng, len(shape), 0.15)
    rest, drift = (0,) * (grid.ndim - 2), rng.uniform(0, 0.3)

    def kernel(u, x, h):
        own = u[(0, 0, *rest)]
        slope = (own - u[(-1, 0, *rest)]) / h[0] + drift * (own - u[(0, -1, *rest)]) / h[1]
        return laplacian(u, h) - speed * slope + heat(x)

    return steady(kernel, grid, _near(grid))


@kind("solve: vortex")
def vortex(rng):
    heat, speed = bump(rng, 2, 0.15), rng.uniform(30, 100)

    def kernel(u, x, h):
        a, b = np.pi * x[0], np.pi * x[1]
        flow = np.sin(a) * np.cos(b) * u.d(0) - np.cos(a) * np.sin(b) * u.d(1)
        return u.laplacian() - speed * flow + heat(x)

    return steady(kernel, fc.Grid((63, 63)))


@kind("solve: Burgers")
def burgers(rng):
    viscosity = rng.uniform(0.02, 0.05)
    return steady(
        lambda u, x, h: viscosity * u.laplacian() - u.value * u.d(0),
        fc.Grid((90, 40), boundary=["dirichlet", "neumann"]),
        boundary_values=lambda x, y: (1 - x) * (1 + 0.3 * np.cos(np.pi * y)),
    )


@kind("solve: skew anisotropy")
def skew(rng):
    heat, mixed = bump(rng, 2, 0.2), rng.uniform(1, 1.8)
    return steady(lambda u, x, h: u.laplacian() + mixed * u.d(0, 1) + heat(x), fc.Grid((55, 60)))


@kind("solve: minimal surface")
def minimal_surface(rng):
    height = rng.uniform(0.2, 0.4)

    def kernel(u, x, h):
        p, q = u.d(0), u.d(1)
        return (1 + q * q) * u.d(0, 0) - 2 * p * q * u.d(0, 1) + (1 + p * p) * u.d(1, 1)

    grid = fc.Grid((45, 45))
    return steady(kernel, grid, boundary_values=lambda x, y: height * np.sin(3 * x) * np.cos(2 * y))


@kind("solve: damped Helmholtz, complex")
def helmholtz(rng):
    grid, emitter = fc.Grid((63, 63)), bump(rng, 2, 0.1)
    lens = patch(rng, grid, 0.05)
    return steady(
        lambda u, x, h: laplacian(u, h) + (150 + 30j) * (1 + lens(x)) * u[0, 0] + emitter(x), grid
    )


@kind("solve: insulated box, mean removed")
def insulated(rng):
    grid, heat = fc.Grid((56, 64), boundary="neumann"), bump(rng, 2, 0.2)
    region = patch(rng, grid, 0.02)

    def kernel(u, x, h):
        return conduction(u, x, h, lambda _, y: 1 + 99 * region(y)) + heat(x)

    return steady(kernel, grid, remove_mean=True)


@kind("solve: outflow layer, stretched")
def outflow(rng):
    width = 10 ** rng.uniform(-4, -3)
    return steady(
        lambda u, x, h: width * u.laplacian() + u.d(0) - u.value + np.sin(np.pi * x[1]),
        fc.Grid(
            (150, 30),
            boundary=[("dirichlet", "neumann"), "dirichlet"],
            nodes=[towards_low(9), "uniform"],
        ),
    )


@kind("solve: polar coordinates, stretched × Fourier")
def polar(rng):
    phase = rng.uniform(0, 6)

    def kernel(u, x, h):
        r = x[0]
        return u.d(0, 0) + u.d(0) / r + u.d(1, 1) / r**2 + (2 + np.sin(x[1] + phase)) - u.value**3

    bounds, nodes = [(0.01, 1), (0, 2 * np.pi)], [towards_low(4), "spectral"]
    return steady(kernel, fc.Grid((60, 16), bounds, ["dirichlet", "periodic"], nodes=nodes))


def _quasilinear(heat):
    def kernel(u, x, h):
        slopes = sum(u.d(k) ** 2 for k in range(len(x)))
        return (1 + u.value**2) * u.laplacian() + 2 * u.value * slopes + 30 * heat(x)

    return kernel


@kind("solve: conductivity 1 + u², Chebyshev")
def chebyshev(rng):
    grid = fc.Grid((24, 20), nodes="spectral")
    return steady(_quasilinear(bump(rng, 2, 0.3)), grid, boundary_values=lambda x, y: x * y)


@kind("solve: all kinds of axis, Robin, 3-D")
def mixture(rng):
    walls = [("dirichlet", fc.Robin(10 ** rng.uniform(-2, 3))), fc.Robin(2.0), "periodic"]
    grid = fc.Grid((24, 14, 12), boundary=walls, nodes=[towards_walls(2), "spectral", "spectral"])
    hill = bump(rng, 2, 0.3)
    kernel = _quasilinear(lambda x: hill(x) * (1 + 0.5 * np.sin(2 * np.pi * x[2])))
    return steady(kernel, grid, POISSON, boundary_values=0.5, boundary_flux=lambda x, y, z: x - y)
