"""Waves, and dispersion."""

import numpy as np

from .cases import Case, box, bump, kind, line, ripples, torus


def packet(rng):
    a, k = rng.uniform(0.5, 1.5, 2)
    return lambda x, y: np.exp(-((x - a) ** 2 + y * y) / 2 + 1j * k * y)


@kind("a drum")
def drum(rng):
    def source(u, v, x, h, t):
        return v.value, u.laplacian()

    shape = bump(rng, 0.3)
    start = lambda x, y: shape(x, y) * np.sin(np.pi * x) * np.sin(np.pi * y), 0.0
    return Case(source, box(rng, 14, "dirichlet"), start, [0.3], diffusion=0, stencil=True)


@kind("the telegraph equation")
def telegraph(rng):
    def source(u, v, x, h, t):
        return v.value, (1 + 0.3 * np.sin(x[0])) * u.laplacian() - v.value

    return Case(source, torus(rng, 14), (ripples(rng), 0.0), [2], diffusion=0, stencil=True)


@kind("sine–Gordon")
def sine_gordon(rng):
    def source(u, v, x, h, t):
        return v.value, u.laplacian() - np.sin(u.value)

    return Case(source, torus(rng, 16), (ripples(rng, 1), 0.0), [1.5], diffusion=0, stencil=True)


@kind("Maxwell, transverse magnetic")
def maxwell(rng):
    def source(e, a, b, x, h, t):
        return b.d(0) - a.d(1), -e.d(1), e.d(0)

    return Case(source, torus(rng, 16), (ripples(rng), 0.0, 0.0), [2], diffusion=0, stencil=True)


@kind("shallow water")
def shallow_water(rng):
    def source(d, u, x, h, t):
        return -d.value * u.d(0) - u.value * d.d(0), -u.value * u.d(0) - d.d(0)

    height = rng.uniform(0.1, 0.3)
    start = lambda x, y: 1 + height * np.exp(-x * x) + 0 * y, 0.0
    return Case(source, line(48, (-8, 8)), start, [2], diffusion=0, stencil=True)


@kind("Schrödinger, free")
def free_particle(rng):
    return Case(lambda u, x, t: 0 * u, torus(rng, 32, (-8, 8)), packet(rng), [1, 3], diffusion=0.5j)


@kind("Schrödinger, in a shaken trap")
def shaken_trap(rng):
    def source(u, x, t):
        return -0.5j * ((x[0] - 0.3 * np.sin(2 * t)) ** 2 + x[1] ** 2) * u

    return Case(source, torus(rng, 24, (-6, 6)), packet(rng), [1], diffusion=0.5j)


@kind("Gross–Pitaevskii")
def gross_pitaevskii(rng):
    def source(u, x, t):
        return -1j * (2 * np.abs(u) ** 2 + np.cos(x[0]) * np.cos(x[1])) * u

    return Case(source, torus(rng, 16), ripples(rng, 1j, 0.2), [0.7], diffusion=0.5j)


@kind("a bright soliton")
def soliton(rng):
    k = rng.uniform(0, 1)

    def start(x, y):
        return np.exp(1j * k * x) / np.cosh(x + 0 * y)

    problem = lambda u, x, t: 1j * np.abs(u) ** 2 * u, line(64, (-16, 16)), start, [2]
    return Case(*problem, diffusion=0.5j)


@kind("Rabi oscillations")
def rabi(rng):
    def source(a, b, x, t):
        coupling = -2j * (1 + 0.3 * np.cos(x[0]))
        return coupling * b, coupling * a - 1j * b

    return Case(source, torus(rng, 12), (ripples(rng, 1j, 0.3), 0j), [1.5], diffusion=0.5j)


@kind("Klein–Gordon, from near the top of a hill")
def klein_gordon(rng):
    def source(u, v, x, h, t):
        return v.value, u.laplacian() + 4 * (u.value - u.value**3)

    start = ripples(rng, 1e-4, 1e-2), 0.0
    return Case(source, torus(rng, 10), start, [3], diffusion=0, stencil=True)


@kind("Schrödinger, tunnelling to an absorbing edge")
def tunnelling(rng):
    def source(u, x, t):
        return -(2j * np.exp(-((x[1] - 2) ** 2)) + 5 * (x[1] / 7) ** 8) * u

    return Case(source, torus(rng, 28, (-7, 7)), packet(rng), [3], diffusion=0.5j)
