"""Advection, and diffusion that is written as a stencil."""

import numpy as np

import fastcross as fc

from .cases import Case, box, bump, kind, line, ripples, torus


def gaussian(rng, width=1.0):
    a, b = rng.uniform(0.5, 1, 2)
    return lambda x, y: np.exp(-((x - a) ** 2 + 2 * (y + b) ** 2) / width**2)


@kind("advection at a constant speed")
def advection(rng):
    def source(u, x, h, t):
        return -u.d(0) + 0.5 * u.d(1)

    return Case(source, torus(rng, 24), ripples(rng), [1, 4], diffusion=0, stencil=True)


@kind("solid-body rotation")
def rotation(rng):
    def source(u, x, h, t):
        return x[1] * u.d(0) - x[0] * u.d(1)

    return Case(source, torus(rng, 32, (-5, 5)), gaussian(rng), [1], diffusion=0, stencil=True)


@kind("shear flow")
def shear(rng):
    def source(u, x, h, t):
        return -np.sin(x[1]) * u.d(0)

    return Case(source, torus(rng, 24), ripples(rng), [3], diffusion=1e-3, stencil=True)


@kind("LeVeque's swirl, which reverses")
def swirl(rng):
    def source(u, x, h, t):
        a, b = np.sin(x[0] / 2) ** 2 * np.sin(x[1]), np.sin(x[1] / 2) ** 2 * np.sin(x[0])
        return np.cos(np.pi * t / 2) * (b * u.d(1) - a * u.d(0))

    return Case(source, torus(rng, 20), ripples(rng, 2), [1, 2], diffusion=0, stencil=True)


@kind("upwind transport of a step")
def upwind(rng):
    def source(u, x, h, t):
        return (u[-1, 0] - u[0, 0]) / h[0] + 0.3 * (u[0, -1] - u[0, 0]) / h[1]

    grid, edge = fc.Grid((30, 24), boundary="periodic"), rng.uniform(0.3, 0.5)

    def start(x, y):
        return 1.0 * (x < edge) * (y > 0.5)

    return Case(source, grid, start, [0.4], diffusion=0, stencil=True)


@kind("a plume against a wall")
def plume(rng):
    def source(u, x, h, t):
        return -4 * x[1] * (1 - x[1]) * u.d(0)

    grid = box(rng, 20, ["dirichlet", "neumann"])
    return Case(source, grid, bump(rng, 0.2), [0.5], diffusion=0.03, stencil=True)


@kind("Burgers")
def burgers(rng):
    def source(u, x, h, t):
        return -u.value * (u.d(0) + u.d(1))

    return Case(source, torus(rng, 24), ripples(rng, 0, 0.5), [1], diffusion=0.1, stencil=True)


@kind("Burgers, coupled")
def coupled_burgers(rng):
    def source(u, v, x, h, t):
        return tuple(-u.value * w.d(0) - v.value * w.d(1) for w in (u, v))

    start = ripples(rng, 0, 0.5), ripples(rng, 0.2, 0.3)
    return Case(source, torus(rng, 16), start, [1], diffusion=0.2, stencil=True)


@kind("Fokker–Planck in a double well")
def fokker_planck(rng):
    def source(p, x, h, t):
        return (3 * x[0] ** 2) * p.value + (x[0] ** 3 - x[0]) * p.d(0) + x[1] * p.d(1)

    grid = box(rng, 28, "dirichlet", (-2.5, 2.5))
    return Case(source, grid, gaussian(rng, 0.7), [0.5], diffusion=0.5, stencil=True)


@kind("Kramers' equation")
def kramers(rng):
    def source(p, x, h, t):
        return -x[1] * p.d(0) + (x[0] + x[1]) * p.d(1) + p.value

    grid = torus(rng, 28, (-6, 6))
    return Case(source, grid, gaussian(rng, 1.5), [1], diffusion=(0, 1), stencil=True)


@kind("the porous medium equation")
def porous_medium(rng):
    def source(u, x, h, t):
        return 0.1 * ((u.value - 1) * u.laplacian() + u.d(0) ** 2 + u.d(1) ** 2)

    return Case(source, torus(rng, 16), ripples(rng, 1, 0.4), [3], diffusion=0.1, stencil=True)


@kind("Kardar–Parisi–Zhang, without noise")
def growth_of_a_surface(rng):
    def source(u, x, h, t):
        return (u.d(0) ** 2 + u.d(1) ** 2) / 2

    return Case(source, torus(rng, 20), ripples(rng), [1], diffusion=0.5, stencil=True)


@kind("Keller–Segel")
def chemotaxis(rng):
    def source(n, c, x, h, t):
        drift = n.d(0) * c.d(0) + n.d(1) * c.d(1) + n.value * c.laplacian()
        return -2 * drift, n.value - c.value

    start = ripples(rng, 1, 0.3), 1.0
    return Case(source, torus(rng, 14), start, [1], diffusion=1.0, stencil=True)


@kind("Black–Scholes, from a kink")
def black_scholes(rng):
    def source(u, x, h, t):
        return 0.03 * u.d(0) - 0.05 * u.value

    strike, grid = rng.uniform(0.9, 1.1), line(60, (-1, 1), "neumann", "uniform")

    def start(x, y):
        return np.maximum(strike - np.exp(x), 0 * y)

    return Case(source, grid, start, [0.1, 1], diffusion=(0.02, 0), stencil=True)


@kind("Buckley–Leverett")
def buckley_leverett(rng):
    def source(s, x, h, t):
        return -s.value * (1 - s.value) / (s.value**2 + 0.5 * (1 - s.value) ** 2) ** 2 * s.d(0)

    return Case(source, torus(rng, 24), ripples(rng, 0.5, 0.3), [1], diffusion=0.1, stencil=True)


@kind("mean curvature flow of a graph")
def mean_curvature(rng):
    def source(u, x, h, t):
        a, b = u.d(0), u.d(1)
        return -(a * a * u.d(0, 0) + 2 * a * b * u.d(0, 1) + b * b * u.d(1, 1)) / (
            1 + a * a + b * b
        )

    return Case(source, torus(rng, 16), ripples(rng, 0, 0.6), [0.5], stencil=True)


@kind("free streaming in phase space")
def free_streaming(rng):
    size = rng.uniform(1e-3, 1e-1)

    def start(x, v):
        return (1 + size * np.cos(x / 2)) * np.exp(-v * v / 2)

    grid = fc.Grid((8, 48), [(0, 4 * np.pi), (-6, 6)], "periodic", nodes="spectral")
    return Case(lambda f, x, h, t: -x[1] * f.d(0), grid, start, [4], diffusion=0, stencil=True)


@kind("a pollutant in a wind that turns")
def turning_wind(rng):
    def source(u, x, h, t):
        chimney = np.exp(-30 * ((x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2 + x[2] ** 2))
        return chimney - x[2] * (np.cos(3 * t) * u.d(0) + np.sin(3 * t) * u.d(1))

    return Case(source, box(rng, 10, ndim=3), 0.0, [1], diffusion=0.03, stencil=True)
