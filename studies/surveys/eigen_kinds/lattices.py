"""Periodic, quasi-periodic and random potentials."""

from __future__ import annotations

import numpy as np

from .cases import Case, Rng, box, kind, separable, states

PI, RING = np.pi, ["periodic"]


@kind("lattice: Mathieu")
def mathieu(rng: Rng) -> Case:
    terms = [lambda x, q=q: 2 * q * np.cos(2 * x) for q in 10 ** rng.uniform(-0.5, 1.4, 2)]
    return separable(terms, box(rng, PI, PI, walls=RING, n=300), int(rng.integers(1, 7)))


@kind("lattice: a band of nine")
def band(rng: Rng) -> Case:
    depth = rng.uniform(1, 6)

    def potential(x, y):
        return depth * (np.cos(3 * x) + np.cos(3 * y) + 0.5 * np.cos(3 * x) * np.cos(3 * y))

    return states(potential, box(rng, PI, PI, walls=RING), int(rng.integers(1, 11)), 0.5)


@kind("lattice: honeycomb")
def honeycomb(rng: Rng) -> Case:
    depth = rng.uniform(1, 10)

    def potential(x, y):
        return depth * (np.cos(2 * x) + 2 * np.cos(x) * np.cos(3**0.5 * y))

    return states(potential, box(rng, PI, PI / 3**0.5, walls=RING), 4)


@kind("lattice: Kronig–Penney")
def kronig_penney(rng: Rng) -> Case:
    height = rng.uniform(10, 100)
    terms = [lambda x: height * (x % 1 < 0.2)] * 2
    return separable(terms, box(rng, (0, 5), (0, 4), n=300), 5)


@kind("lattice: face-centred cubic, 3-D")
def face_centred(rng: Rng) -> Case:
    depth = rng.uniform(0.5, 3)

    def potential(x, y, z):
        return -depth * (np.cos(x) * np.cos(y) + np.cos(y) * np.cos(z) + np.cos(z) * np.cos(x))

    return states(potential, box(rng, PI, PI, PI, walls=RING), 2)


@kind("lattice: coupled rotors")
def rotors(rng: Rng) -> Case:
    c = rng.uniform(2, 20)
    grid = box(rng, PI, PI, walls=RING)
    return states(lambda x, y: -c * np.cos(x - y) - np.cos(3 * x), grid, 4)


@kind("lattice: Aubry–André")
def aubry_andre(rng: Rng) -> Case:
    c, phase = rng.uniform(0.3, 2), rng.uniform(0, 6)
    terms = [lambda x: 4 * np.cos(2 * x) + c * np.cos((5**0.5 + 1) * x + phase)] * 2
    return separable(terms, box(rng, 20, 15, n=300), 3)


@kind("disorder: Anderson model")
def anderson(rng: Rng) -> Case:
    grid = box(rng, 20, 20, nodes=["uniform"], n=40)
    return states(rng.uniform(0, rng.uniform(2, 10), grid.shape), grid, 4)


@kind("disorder: laser speckle")
def speckle(rng: Rng) -> Case:
    waves = list(zip(*rng.uniform(-1.5, 1.5, (2, 12)), rng.uniform(0, 2 * PI, 12)))

    def potential(x, y):
        return abs(sum(np.exp(1j * (p * x + q * y + phase)) for p, q, phase in waves)) ** 2

    return states(potential, box(rng, 8, 8), 4)


@kind("disorder: random blocks")
def blocks(rng: Rng) -> Case:
    heights = rng.uniform(0, 2000, (11, 11))
    grid = box(rng, (0, 1), (0, 1))
    return states(lambda x, y: heights[(10 * x).astype(int), (10 * y).astype(int)], grid, 4)


@kind("lattice: eightfold quasicrystal")
def quasicrystal(rng: Rng) -> Case:
    depth, phases = rng.uniform(1, 5), rng.uniform(0, PI, 4)

    def potential(x, y):
        waves = (x, y, (x + y) / 2**0.5, (x - y) / 2**0.5)
        return depth * sum(np.cos(wave + phase) ** 2 for wave, phase in zip(waves, phases))

    return states(potential, box(rng, 10, 10), 3)


@kind("lattice: vacancy in a crystal")
def vacancy(rng: Rng) -> Case:
    depth = rng.uniform(5, 20)

    def potential(x, y):
        return -depth * (np.cos(x) * np.cos(y)) ** 2 * (1 - np.exp(-x * x - y * y))

    return states(potential, box(rng, 2.5 * PI, 2.5 * PI, walls=RING), int(rng.integers(1, 5)))


@kind("lattice: zero–π qubit")
def qubit(rng: Rng) -> Case:
    flux = rng.uniform(0, PI)

    def potential(theta, phi):
        return 0.04 * phi**2 - 20 * np.cos(theta) * np.cos(phi - flux / 2)

    return states(potential, box(rng, PI, 6 * PI, walls=RING, n=100), 4, (0.08, 40.0))
