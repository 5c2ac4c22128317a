"""Reaction and diffusion."""

import numpy as np

from .cases import Case, box, bump, kind, ripples, torus

STIFF = {"stiff": True, "rtol": 1e-9}


@kind("heat, from a box")
def heat_from_a_box(rng):
    def start(x, y):
        return 1.0 * (np.abs(x - 0.5) < 0.2) * (np.abs(y - 0.4) < 0.3)

    return Case(lambda u, x, t: 0 * u, box(rng, 20, "dirichlet"), start, [1e-4, 1e-2, 0.1])


@kind("heat, anisotropic in three dimensions")
def anisotropic_heat(rng):
    def source(u, x, t):
        return np.exp(-t - x[0] * x[1] - x[2])

    grid = box(rng, 10, ["dirichlet", "neumann", "dirichlet-neumann"], ndim=3)
    return Case(source, grid, 0.0, [0.3], diffusion=(0.3, 1e-2, 1e-4))


@kind("Allen–Cahn")
def allen_cahn(rng):
    start = ripples(rng, 0.05, 0.4)
    return Case(lambda u, x, t: u - u**3, torus(rng, 24), start, [1, 4], diffusion=0.05)


@kind("Allen–Cahn in four dimensions")
def allen_cahn_4d(rng):
    def start(a, b, c, d):
        return 0.2 + 0.5 * np.cos(3 * a) * np.cos(2 * b + c) * d

    return Case(lambda u, x, t: u - u**3, box(rng, 6, ndim=4), start, [1], diffusion=0.05)


@kind("Fisher–KPP")
def fisher(rng):
    start = bump(rng, 0.2)
    return Case(lambda u, x, t: 5 * u * (1 - u), box(rng, 24), start, [1], diffusion=0.02)


@kind("Nagumo's front")
def nagumo(rng):
    a = rng.uniform(0.1, 0.4)

    def source(u, x, t):
        return 20 * u * (1 - u) * (u - a)

    return Case(source, box(rng, 24), bump(rng, 0.3), [0.5, 1], diffusion=0.02)


@kind("Bratu, below ignition")
def bratu(rng):
    rate = rng.uniform(4, 6.5)
    return Case(lambda u, x, t: rate * np.exp(u), box(rng, 14, "dirichlet"), 0.0, [0.05, 0.5])


@kind("close to a blow-up")
def blow_up(rng):
    start = bump(rng, 0.3, 0.5, 0.5)
    return Case(lambda u, x, t: u * u, box(rng, 16), start, [0.5, 0.97], diffusion=1e-3)


@kind("radiative cooling, by BDF")
def radiative_cooling(rng):
    start = bump(rng, 0.3, 300, 2000)
    problem = lambda u, x, t: 1e-8 * (300**4 - u**4), box(rng, 10), start, [0.01, 10]
    return Case(*problem, "bdf2", scipy=STIFF, diffusion=0.01)


@kind("Brusselator")
def brusselator(rng):
    def source(u, v, x, t):
        return 1 - 4.4 * u + u * u * v, 3.4 * u - u * u * v

    start = lambda x, y: 0.5 + y + 0 * x, lambda x, y: 1 + 3 * x + 0 * y
    return Case(source, box(rng, 14), start, [1.5], diffusion=0.02)


@kind("Gray–Scott")
def gray_scott(rng):
    def source(u, v, x, t):
        return -u * v * v + 0.04 * (1 - u), u * v * v - 0.1 * v

    start = bump(rng, 0.2, 1, -0.5), bump(rng, 0.2, 0, 0.25)
    return Case(source, box(rng, 20), start, [40], diffusion=(4e-4, 2e-4))


@kind("FitzHugh–Nagumo")
def fitzhugh_nagumo(rng):
    def source(u, v, x, t):
        return u - u**3 / 3 - v, 0.08 * (u + 0.7 - 0.8 * v)

    start = bump(rng, 0.3, -1.2, 2.5), -0.62
    return Case(source, box(rng, 18), start, [2, 6], diffusion=(0.005, 0))


@kind("Lotka–Volterra")
def lotka_volterra(rng):
    def source(u, v, x, t):
        return u * (1 - v), 2 * v * (u - 1)

    return Case(source, box(rng, 14), (bump(rng, 0.3, 1), 0.5), [4], diffusion=(0.01, 0.05))


@kind("an epidemic")
def epidemic(rng):
    def source(s, i, r, x, t):
        return -3 * s * i, 3 * s * i - i, i

    start = 1.0, bump(rng, 0.2, 0, 1e-3), 0.0
    return Case(source, box(rng, 14), start, [1, 5], diffusion=(0.01, 0.01, 0))


@kind("a hot spot that burns its fuel")
def combustion(rng):
    def source(heat, fuel, x, t):
        rate = fuel * np.exp(5 * (1 - 1 / heat))
        return rate, -rate

    return Case(source, box(rng, 16), (bump(rng, 0.3, 1, 0.1), 1.0), [0.6], diffusion=0.1)


@kind("complex Ginzburg–Landau")
def ginzburg_landau(rng):
    def source(u, x, t):
        return u - (1 + 0.8j) * np.abs(u) ** 2 * u

    start = ripples(rng, 0.5j, 0.5)
    return Case(source, torus(rng, 16), start, [2], diffusion=0.2 - 0.1j)


@kind("Barkley's excitable medium")
def barkley(rng):
    def source(u, v, x, t):
        return 10 * u * (1 - u) * (u - (v + 0.05) / 0.75), u - v

    start = bump(rng, 0.25, 0, 0.9), lambda x, y: 0.3 * x * y
    return Case(source, box(rng, 20), start, [1.5], diffusion=(0.01, 0))


@kind("Gierer–Meinhardt")
def gierer_meinhardt(rng):
    def source(a, h, x, t):
        return a * a / h - a, 2 * (a * a - h)

    return Case(source, torus(rng, 16), (ripples(rng, 1, 0.05), 1.0), [5], diffusion=(0.1, 4))


@kind("neutrons with delayed precursors")
def neutrons(rng):
    def source(n, c, x, t):
        return (4 - 6 * (x[0] > 0.6) * (t > 1)) * n + 0.1 * c, 0.05 * n - 0.1 * c

    grid, start = box(rng, 16, "dirichlet"), (bump(rng, 0.3, 0, 1e13), 0.0)
    return Case(source, grid, start, [2], scipy={"max_step": 0.05, "atol": 1.0}, diffusion=(0.2, 0))


@kind("a quench to a singular source")
def quenching(rng):
    rate = rng.uniform(0.9, 1)
    problem = lambda u, x, t: rate / (1 - u) ** 2, box(rng, 14, "dirichlet"), 0.0, [0.33]
    return Case(*problem, diffusion=0.02)
