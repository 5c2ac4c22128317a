"""Ground states of Gross–Pitaevskii equations and their relatives."""

from __future__ import annotations

import numpy as np

from .cases import Case, Rng, box, condensate, kind


def _trap(x: tuple[np.ndarray, ...]) -> np.ndarray:
    return sum(own * own for own in x) / 2


@kind("condensate: harmonic trap")
def harmonic(rng: Rng) -> Case:
    g = 10 ** rng.uniform(0, 2)
    return condensate(lambda rho, x: _trap(x) + x[1] ** 2 + g * rho, box(rng, 7, 6))


@kind("condensate: Thomas–Fermi limit")
def thomas_fermi(rng: Rng) -> Case:
    g = 10 ** rng.uniform(3, 4)
    return condensate(lambda rho, x: _trap(x) + g * rho, box(rng, 13, 13))


@kind("condensate: cigar, 3-D")
def cigar(rng: Rng) -> Case:
    g = rng.uniform(20, 200)
    grid = box(rng, 8, 3, 3)
    return condensate(lambda rho, x: x[0] ** 2 / 2 + 8 * _trap(x[1:]) + g * rho, grid)


@kind("condensate: attractive")
def attractive(rng: Rng) -> Case:
    g = rng.uniform(1, 4)
    return condensate(lambda rho, x: _trap(x) - g * rho, box(rng, 4, 4, walls=["dirichlet"]))


@kind("condensate: optical lattice")
def optical_lattice(rng: Rng) -> Case:
    g, depth = rng.uniform(100, 500), rng.uniform(10, 25)

    def potential(rho, x):
        return _trap(x) + depth * sum(np.sin(np.pi * own / 4) ** 2 for own in x) + g * rho

    return condensate(potential, box(rng, 10, 10))


@kind("condensate: stirrer")
def stirrer(rng: Rng) -> Case:
    g = rng.uniform(50, 300)

    def potential(rho, x):
        return _trap(x) + 4 * np.exp(-((x[0] - 1) ** 2) - x[1] ** 2) + g * rho

    return condensate(potential, box(rng, 8, 8))


@kind("condensate: ring trap")
def ring(rng: Rng) -> Case:
    g = rng.uniform(5, 100)
    return condensate(lambda rho, x: (_trap(x) - 4) ** 2 + g * rho, box(rng, 5, 5))


@kind("condensate: tilted double well")
def double_well(rng: Rng) -> Case:
    g, tilt = 10 ** rng.uniform(-0.5, 1.5), rng.uniform(0.01, 0.1)

    def potential(rho, x):
        return (x[0] ** 2 - 4) ** 2 / 2 + tilt * x[0] + x[1] ** 2 + g * rho

    return condensate(potential, box(rng, 4.5, 4.5))


@kind("condensate: box trap")
def box_trap(rng: Rng) -> Case:
    g = 10 ** rng.uniform(1, 3)
    return condensate(lambda rho, x: g * rho, box(rng, 2, 3, walls=["dirichlet"]))


@kind("condensate: cubic–quintic droplet")
def droplet(rng: Rng) -> Case:
    g = rng.uniform(10, 20)
    return condensate(lambda rho, x: 0.1 * _trap(x) - g * rho + 60 * rho**2, box(rng, 6, 6))


@kind("condensate: unitary Fermi gas")
def fermi_gas(rng: Rng) -> Case:
    g = rng.uniform(10, 100)
    return condensate(lambda rho, x: _trap(x) + g * rho ** (2 / 3), box(rng, 8, 8))


@kind("condensate: start with a node")
def dark_soliton(rng: Rng) -> Case:
    def start(x, y):
        return np.tanh(3 * x) * np.exp(-(x * x + y * y) / 8)

    g = rng.uniform(10, 200)
    return condensate(lambda rho, x: _trap(x) + g * rho, box(rng, 7, 7), start=start)


@kind("condensate: hard circular wall")
def bucket(rng: Rng) -> Case:
    g, height = rng.uniform(10, 300), 10 ** rng.uniform(3, 5)
    grid = box(rng, 4, 4, n=50)
    return condensate(lambda rho, x: height * (_trap(x) > 5) + g * rho, grid)


@kind("condensate: saturable medium")
def saturable(rng: Rng) -> Case:
    g = rng.uniform(3, 10)
    grid = box(rng, 3.5, 3.5, walls=["dirichlet"])  # a coarser grid pins several minima
    return condensate(lambda rho, x: 0.05 * _trap(x) - g * rho / (0.2 + rho), grid)


@kind("condensate: disordered, under gravity")
def disordered(rng: Rng) -> Case:
    g, waves = rng.uniform(5, 100), rng.uniform(-2, 2, (8, 3))

    def potential(rho, x):
        disorder = sum(np.cos(p * x[0] + q * x[1] + 2 * phase) for p, q, phase in waves)
        return disorder + 0.5 * x[1] + g * rho

    return condensate(potential, box(rng, 6, 6))
