"""Problems in which something small decides the outcome."""

import numpy as np

from .cases import Case, box, bump, cells, kind, line, torus, varied

#: Small parts must be followed to their own size.
FINE = {"rtol": 1e-13, "atol": 1e-17}


@kind("a mean that grows under an odd start")
def hidden_mean(rng):
    seed, grid = 10 ** rng.uniform(-8, -6), torus(rng, 12)

    def start(x, y):
        return np.sin(x) / (2 + np.cos(y) * np.cos(x)) + seed

    return Case(lambda u, x, t: u, grid, start, [13], tightest=1e-5, scipy=FINE)


@kind("a mean that outlives the rest")
def lasting_mean(rng):
    seed, grid = 10 ** rng.uniform(-8, -6), torus(rng, 12)

    def start(x, y):
        return np.sin(x + y) * np.cos(y) ** 2 + seed

    return Case(lambda u, x, t: 0 * u, grid, start, [1, 8], tightest=1e-6, scipy=FINE)


@kind("Schnakenberg's Turing pattern")
def turing(rng):
    def source(u, v, x, t):
        return 30 * (0.1 - u + u * u * v), 30 * (0.9 - u * u * v)

    start = bump(rng, 0.2, 1, 1e-4), 0.9
    return Case(source, box(rng, 10), start, [0.8], tightest=1e-6, scipy=FINE, diffusion=(0.2, 8))


@kind("the Benjamin–Feir instability")
def modulation(rng):
    size = 10 ** rng.uniform(-6, -4)

    def start(x, y):
        return 1 + 0j + size * np.cos(x + 0 * y)

    problem = lambda u, x, t: 1j * np.abs(u) ** 2 * u, line(16, (0, 2 * np.pi)), start, [8]
    return Case(*problem, tightest=1e-6, scipy=FINE, diffusion=0.5j)


@kind("slow passage through a bifurcation")
def slow_passage(rng):
    def source(u, x, t):
        return (t - 4) * u - u**3

    return Case(source, cells(), varied(rng, 0.5, 0.5), [4, 9], scipy=FINE, diffusion=0.01)


@kind("a wave that fades and returns")
def returning_wave(rng):
    def source(u, x, h, t):
        return 0.8 * (t - 5) * (u.value - 1)

    def start(x, y):
        return 1 + 0.3 * np.cos(x) * np.sin(y)

    problem = source, torus(rng, 8), start, [5, 10]
    return Case(*problem, tightest=1e-6, scipy=FINE, diffusion=0.01, stencil=True)


@kind("a flame that ignites late")
def flame(rng):
    size = 10 ** rng.uniform(-2, -1.5)
    return Case(lambda u, x, t: u * u - u**3, cells(2), varied(rng, size), [1.3 / size])


@kind("an inverted pendulum")
def pendulum(rng):
    start = varied(rng, np.pi - 10 ** rng.uniform(-5, -3), 1e-6), 0.0
    problem = lambda u, v, x, t: (v, -np.sin(u)), cells(2), start, [12]
    return Case(*problem, tightest=1e-5, scipy=FINE, diffusion=0)


@kind("a rare mutant that takes over")
def mutant(rng):
    def source(wild, rare, x, t):
        room = 1 - wild - rare
        return wild * (room - 0.6), rare * (room + 0.4)

    start = 0.4, bump(rng, 0.3, 0, 1e-9)
    return Case(source, box(rng, 8), start, [22], scipy=FINE | {"atol": 1e-24}, diffusion=0.005)


@kind("a symmetry that a faint bias breaks")
def bias(rng):
    size = 10 ** rng.uniform(-9, -7)

    def start(x, y):
        return np.sin(x) * (1 + 0.3 * np.cos(y))

    problem = lambda u, x, t: u - u**3 + size, torus(rng, 10), start, [18]
    return Case(*problem, tightest=1e-5, scipy=FINE, diffusion=0.9)
