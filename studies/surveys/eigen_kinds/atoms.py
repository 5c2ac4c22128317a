"""Atoms and molecules, with bare, softened and screened Coulomb potentials."""

from __future__ import annotations

import numpy as np

from .cases import NODES, Case, Rng, box, kind, states


def _soft(x: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(1 + x * x)


@kind("atom: soft Coulomb")
def soft_coulomb(rng: Rng) -> Case:
    a = rng.uniform(0.3, 1)
    return states(lambda x, y: -1 / np.sqrt(a + x * x + y * y), box(rng, 20, 20), 4, 0.5)


@kind("atom: hydrogen in the plane")
def plane(rng: Rng) -> Case:
    a, b = rng.uniform(-0.3, 0.3, 2)
    grid = box(rng, 12, 12, nodes=NODES[:2])
    return states(lambda x, y: -1 / np.hypot(x - a, y - b), grid, 3, 0.5)


@kind("atom: hydrogen, 3-D")
def hydrogen(rng: Rng) -> Case:
    a, b, c = rng.uniform(-0.3, 0.3, 3)

    def potential(x, y, z):
        return -1 / np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2)

    return states(potential, box(rng, 8, 8, 8, nodes=NODES[:2]), 2, 0.5)


@kind("atom: helium on a line")
def helium(rng: Rng) -> Case:
    grid = box(rng, 12, 12, alike=True)
    return states(lambda x, y: _soft(x - y) - 2 * _soft(x) - 2 * _soft(y), grid, 3, 0.5)


@kind("atom: Stark effect")
def stark(rng: Rng) -> Case:
    field = rng.uniform(0.005, 0.05)
    return states(lambda x, y: field * x - _soft(np.hypot(x, y)), box(rng, 15, 15), 3, 0.5)


@kind("molecule: stretched H₂⁺")
def hydrogen_ion(rng: Rng) -> Case:
    a = rng.uniform(1, 7)

    def potential(x, y):
        return -_soft(np.hypot(x - a, y)) - _soft(np.hypot(x + a, y))

    return states(potential, box(rng, 16, 10), int(rng.integers(1, 4)), 0.5)


@kind("molecule: ring of six screened ions")
def ring(rng: Rng) -> Case:
    sites = rng.uniform(2, 3.5) * np.exp(1j * np.pi / 3 * np.arange(6))

    def potential(x, y):
        distances = [np.sqrt(abs(x + 1j * y - site) ** 2 + 0.2) for site in sites]
        return -3 * sum(np.exp(-r) / r for r in distances)

    return states(potential, box(rng, 7, 7), int(rng.integers(2, 7)), 0.5)


@kind("atom: diamagnetic hydrogen, 3-D")
def diamagnetic(rng: Rng) -> Case:
    field = rng.uniform(0.5, 3)

    def potential(x, y, z):
        return field**2 * (x * x + y * y) / 8 - 1 / np.sqrt(0.1 + x * x + y * y + z * z)

    return states(potential, box(rng, 5, 5, 9), 2, 0.5)


@kind("atom: Hooke's, on a line")
def hooke(rng: Rng) -> Case:
    c = rng.uniform(1, 10)
    grid = box(rng, 8, 8, alike=True)
    return states(lambda x, y: (x * x + y * y) / 8 + c * _soft(3 * (x - y)), grid, 3, 0.5)


@kind("molecule: Shin–Metiu model")
def shin_metiu(rng: Rng) -> Case:
    def potential(r, q):
        ions = 1 / abs(q - 9.5) + 1 / abs(q + 9.5)
        return ions - _soft((r - q) / 5) / 5 - _soft((r - 9.5) / 3) / 3 - _soft((r + 9.5) / 4) / 4

    return states(potential, box(rng, 25, 8), int(rng.integers(1, 4)), (0.5, 0.5 / 1836))


@kind("molecule: Lennard-Jones trimer on a line")
def trimer(rng: Rng) -> Case:
    def potential(x, y):
        return sum(4 * (r**-12 - r**-6) for r in (x, y, x + y))

    return states(potential, box(rng, (0.6, 3), (0.6, 3)), 3, rng.uniform(0.002, 0.01))
