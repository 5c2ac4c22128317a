"""Harmonic and anharmonic oscillators, and molecular vibrations."""

from __future__ import annotations

import itertools

import numpy as np

from .cases import Case, Rng, box, kind, separable, states


@kind("oscillator: isotropic, k cuts a shell")
def isotropic(rng: Rng) -> Case:
    grid = box(rng, 7, 7, 7, alike=True, n=70)
    return separable([np.square] * 3, grid, int(rng.choice([2, 3, 6])))


@kind("oscillator: nearly isotropic")
def nearly_isotropic(rng: Rng) -> Case:
    split = 10 ** rng.uniform(-4, -1)
    grid = box(rng, 7, 7, alike=True)
    return states(lambda x, y: x * x + y * y + split * x * y, grid, int(rng.integers(2, 6)))


@kind("oscillator: wide box, long Fourier axes")
def wide_box(rng: Rng) -> Case:
    half = rng.uniform(40, 80)
    grid = box(rng, half, half, walls=["periodic"], nodes=["spectral"], n=640)
    return separable([np.square, lambda y: 2 * y * y], grid, int(rng.integers(1, 4)))


@kind("oscillator: bilinear coupling")
def bilinear(rng: Rng) -> Case:
    c = rng.uniform(0.5, 1.6)
    return states(lambda x, y: x * x + y * y + c * x * y, box(rng, 7, 7), 4)


@kind("oscillator: chain of four")
def chain(rng: Rng) -> Case:
    c = rng.uniform(0.1, 0.3)

    def potential(*q):
        return sum(a * a for a in q) + c * sum((a - b) ** 2 for a, b in itertools.pairwise(q))

    return states(potential, box(rng, 4, 4, 4, 4), 2)


@kind("oscillator: unequal masses")
def unequal_masses(rng: Rng) -> Case:
    mass = 10 ** rng.uniform(1, 3)
    grid = box(rng, 6, 6 / mass**0.25)
    return states(lambda x, y: (x - y) ** 2 + y * y, grid, 3, diffusion=(1.0, 1 / mass))


@kind("oscillator: twenty states")
def twenty(rng: Rng) -> Case:
    c = rng.uniform(1.2, 2.5)
    return states(lambda x, y: x * x + c * y * y + 0.02 * x * x * y * y, box(rng, 8, 8), 20)


@kind("oscillator: excited start")
def excited_start(rng: Rng) -> Case:
    def start(x, y):
        return x * y * np.exp(-(x * x + y * y) / 2)

    return states(lambda x, y: x * x + y * y + 0.1 * (x * y) ** 2, box(rng, 6, 6), 2, start=start)


@kind("oscillator: radial quartic")
def quartic(rng: Rng) -> Case:
    c = 10 ** rng.uniform(-1, 1)
    return states(lambda x, y: c * (x * x + y * y) ** 2, box(rng, 5, 5, alike=True), 5)


@kind("oscillator: Pullen–Edmonds")
def pullen_edmonds(rng: Rng) -> Case:
    c = rng.uniform(0.05, 0.5)
    grid = box(rng, 7, 7, alike=True)
    return states(lambda x, y: (x * x + y * y) / 2 + c * (x * y) ** 2, grid, 6, diffusion=0.5)


@kind("oscillator: x²y²")
def yang_mills(rng: Rng) -> Case:
    return states(lambda x, y: (x * y) ** 2, box(rng, 9, 9, walls=["dirichlet"]), 3)


@kind("oscillator: coupled sextic, 3-D")
def sextic(rng: Rng) -> Case:
    def potential(x, y, z):
        return sum(q * q / 2 + 2 * q**4 + q**6 / 2 for q in (x, y, z)) + x * y + x * z + y * z

    return states(potential, box(rng, 3, 3, 3), 2, diffusion=0.5)


def _henon_heiles(*q: np.ndarray) -> np.ndarray:
    cubic = sum(a * a * b - b**3 / 3 for a, b in itertools.pairwise(q))
    return sum(a * a for a in q) / 2 + 0.111803 * cubic


@kind("Hénon–Heiles")
def henon_heiles(rng: Rng) -> Case:
    return states(_henon_heiles, box(rng, 6, 6), int(rng.integers(3, 11)), diffusion=0.5)


@kind("Hénon–Heiles, 3-D")
def henon_heiles_3d(rng: Rng) -> Case:
    return states(_henon_heiles, box(rng, 5, 5, 5), 3, diffusion=0.5)


@kind("Morse: coupled stretches")
def morse(rng: Rng) -> Case:
    depth, a = rng.uniform(10, 30), rng.uniform(0.5, 0.9)

    def potential(x, y):
        p, q = 1 - np.exp(-a * x), 1 - np.exp(-a * y)
        return depth * (p * p + q * q + 0.1 * p * q)

    return states(potential, box(rng, (-3, 8), (-3, 8), alike=True), 4, diffusion=0.5)


@kind("Toda lattice")
def toda(rng: Rng) -> Case:
    def potential(x, y):
        return (np.exp(2 * y + 12**0.5 * x) + np.exp(2 * y - 12**0.5 * x) + np.exp(-4 * y)) / 24

    return states(potential, box(rng, 3, 3), 3, diffusion=rng.uniform(0.02, 0.1))


@kind("oscillator: Barbanis, Fermi resonance")
def barbanis(rng: Rng) -> Case:
    c = rng.uniform(0.01, 0.1)
    return states(lambda x, y: 2 * x * x + y * y / 2 + c * x * y * y, box(rng, 4, 6), 7, 0.5)


@kind("oscillator: φ⁴ on five sites")
def field_theory(rng: Rng) -> Case:
    c = rng.uniform(0.1, 1)

    def potential(*q):
        return sum(c * a**4 + (a - b) ** 2 / 4 for a, b in zip(q, q[1:] + q[:1]))

    return states(potential, box(rng, *[2.5] * 5, n=6), 1, 0.5)
