"""Problems for `solve_semilinear`."""

import numpy as np
from numba import njit

import fastcross as fc

from .cases import bump, kind, patch, reaction, speck, towards_low, towards_walls

POISSON = (1.0, 0.0)


@kind("semilinear: small region without decay, 384²", large=True, n=384)
@kind("semilinear: small region without decay", n=100)
def without_decay(rng, n):
    grid = fc.Grid((n, n), boundary="neumann")
    region = patch(rng, grid, rng.uniform(1e-3, 4e-3))
    return reaction(lambda u, x: (1 - u) * (1 - region(x)) + 1e-3, grid, diffusion=1e-7)


@kind("semilinear: small sink, 48³", large=True, shape=(48,) * 3, rate=1e4)
@kind("semilinear: small sink, 3-D", shape=(24, 22, 20), rate=1e5)
@kind("semilinear: small sink of rate 1e8", shape=(70, 80), rate=1e8)
@kind("semilinear: small sink", shape=(100, 100), rate=1e3)
def sink(rng, shape, rate):
    grid = fc.Grid(shape)
    region = patch(rng, grid)
    return reaction(lambda u, x: 1 - rate * region(x) * u, grid, POISSON if grid.ndim > 2 else None)


@kind("semilinear: a small sink holds an insulated box")
def only_sink(rng):
    grid = fc.Grid((64, 64), boundary="neumann")
    region = patch(rng, grid)
    return reaction(lambda u, x: 1 - 300 * region(x) * (u + u**3), grid)


@kind("semilinear: stiff speck, with a hint")
def stiff_speck(rng):
    grid = fc.Grid((110, 100))
    region, hints = speck(rng, grid, 1)
    return reaction(lambda u, x: 1 + 1e7 * region(x) * (1 - u), grid, hints=hints)


@kind("semilinear: point source, with a hint, 3-D")
def point_source(rng):
    grid = fc.Grid((27,) * 3)
    region, hints = speck(rng, grid, 1)
    return reaction(lambda u, x: 1e4 * region(x) - u**3, grid, POISSON, hints=hints)


@kind("semilinear: penalty of 1e6 on a half")
def penalty(rng):
    edge = rng.uniform(0.3, 0.7)
    return reaction(lambda u, x: 1 - 1e6 * (x[0] > edge) * u, fc.Grid((63, 63)))


@kind("semilinear: line source in a field, 8191 × 17", large=True, shape=(8191, 17))
@kind("semilinear: line source in a field", shape=(511, 15))
def line_source(rng, shape):
    q = np.zeros(shape)
    q[rng.integers(shape[0] // 4, 3 * shape[0] // 4)] = shape[0] + 1
    return reaction(lambda u, q, x: (1 + q) * np.exp(u), fc.Grid(shape), POISSON, fields=(q,))


@njit
def bratu(u, x, lam):
    return lam * np.exp(u)


@kind("semilinear: Bratu near the fold, compiled")
def fold(rng):
    return reaction(bratu, fc.Grid((63, 63)), args=(rng.uniform(6.6, 6.8),))


@kind("semilinear: Bratu, Chebyshev, 3-D")
def spectral_bratu(rng):
    grid, lam = fc.Grid((16, 18, 17), nodes="spectral"), rng.uniform(1, 9)
    return reaction(lambda u, x: lam * np.exp(u), grid, POISSON)


@kind("semilinear: Poisson–Boltzmann, stretched", nodes=towards_walls(3))
@kind("semilinear: Poisson–Boltzmann", nodes="uniform")
def boltzmann(rng, nodes):
    grid, voltage = fc.Grid((56, 48), nodes=nodes), rng.uniform(4, 8)
    return reaction(
        lambda u, x: -100 * np.sinh(u), grid, boundary_values=lambda x, y: voltage * (x - y * y)
    )


@kind("semilinear: exponential sink on 0.1%")
def exponential_sink(rng):
    grid = fc.Grid((63, 63))
    region = patch(rng, grid)
    return reaction(lambda u, x: 200 - region(x) * np.expm1(2 * u), grid)


@kind("semilinear: small region of growth")
def growth(rng):
    grid = fc.Grid((63, 63))
    region = patch(rng, grid)
    return reaction(lambda u, x: 1 + 1200 * region(x) * u, grid)


@kind("semilinear: saturating uptake")
def uptake(rng):
    rate = rng.uniform(20, 60)
    return reaction(
        lambda u, x: -rate * u / np.sqrt(0.01 + u * u), fc.Grid((60, 60)), boundary_values=1.0
    )


@kind("semilinear: values near 1e-12")
def faint(rng):
    heat = bump(rng, 2, 0.2)
    return reaction(lambda u, x: 1e-10 * heat(x) - 1e26 * u**3, fc.Grid((50, 60)))


@kind("semilinear: anisotropy of 1e6, 3-D")
def anisotropic(rng):
    heat, diffusion = bump(rng, 3, 0.3), rng.permutation([1e-4, 1.0, 100.0]).tolist()
    grid = fc.Grid((20, 22, 18), boundary=["dirichlet", "neumann-dirichlet", "dirichlet"])
    return reaction(lambda u, x: 3e3 * heat(x) - u**3, grid, (diffusion, 10.0), diffusion=diffusion)


@kind("semilinear: Kerr medium, complex")
def kerr(rng):
    beam = bump(rng, 2, 0.15)
    return reaction(lambda u, x: 100 * beam(x) - 10 * u**3, fc.Grid((48, 48)), shift=5 - 40j)


@kind("semilinear: Robin walls, Biot 0.01 to 1000")
def robin(rng):
    grid = fc.Grid((56, 48), boundary=[fc.Robin(10 ** rng.uniform(-2, 3)), "neumann"])
    heat = bump(rng, 2, 0.2)
    return reaction(lambda u, x: 20 * heat(x) - u - u**3, grid, boundary_flux=lambda x, y: x * y)


@kind("semilinear: layer of width 1e-5, stretched")
def layer(rng):
    grid = fc.Grid((200, 24), nodes=[towards_low(12), "uniform"])
    phase = rng.uniform(0, 6)
    return reaction(
        lambda u, x: 2 + np.sin(3 * x[1] + phase) - u - u**3, grid, diffusion=[1e-10, 1e-2]
    )


@kind("semilinear: Fourier")
def fourier(rng):
    grid, (a, b) = fc.Grid((24, 21), (0, 2 * np.pi), "periodic", nodes="spectral"), rng.random(2)
    return reaction(lambda u, x: np.exp(2 * np.sin(x[0] + a) * np.cos(x[1] + b)) - np.exp(u), grid)
