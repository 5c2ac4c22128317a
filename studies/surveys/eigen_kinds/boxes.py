"""Boxes, steps and barriers: potentials that are constant or linear in pieces."""

from __future__ import annotations

import numpy as np

from .cases import NODES, Case, Rng, box, kind, separable, states


@kind("box: empty cube")
def empty(rng: Rng) -> Case:
    grid = box(rng, 1, 1, 1, alike=True, n=60)
    return separable([np.zeros_like] * 3, grid, int(rng.integers(2, 9)))


@kind("box: long and thin")
def thin(rng: Rng) -> Case:
    return states(lambda x, y: 0.02 * np.cos(x / 5) * (1 + y), box(rng, 20, 0.5), 4)


@kind("box: uniform field")
def airy(rng: Rng) -> Case:
    terms = [lambda x, c=c: c * x for c in 10 ** rng.uniform(0, 2, 2)]
    return separable(terms, box(rng, (0, 20), (0, 20), n=400), 4)


@kind("box: finite square well")
def square_well(rng: Rng) -> Case:
    height = 10 ** rng.uniform(1, 3)
    return states(lambda x, y: height * ((abs(x) > 1.5) | (abs(y) > 2.1)), box(rng, 4, 4), 3)


@kind("box: finite circular well")
def circular_well(rng: Rng) -> Case:
    height = 10 ** rng.uniform(1, 2.5)
    return states(lambda x, y: height * (np.hypot(x, y) > 2), box(rng, 4, 4, n=70), 3)


@kind("box: barrier with a slit")
def slit(rng: Rng) -> Case:
    height = 10 ** rng.uniform(2, 5)
    return states(lambda x, y: height * ((abs(x - 0.1) < 0.4) & (abs(y) > 0.6)), box(rng, 4, 3), 3)


@kind("box: cubic quantum dot, 3-D")
def cubic_dot(rng: Rng) -> Case:
    height = rng.uniform(10, 100)

    def potential(x, y, z):
        return height * ((abs(x) > 1.6) | (abs(y) > 1.6) | (abs(z) > 1.1))

    return states(potential, box(rng, 3, 3, 3), 2)


@kind("hard walls: L-shaped membrane")
def l_shape(rng: Rng) -> Case:
    height = 10 ** rng.uniform(6, 10)
    grid = box(rng, 5, 5, nodes=NODES[:2])
    return states(lambda x, y: height * ((x > 0) & (y > 0)), grid, int(rng.integers(1, 4)))


@kind("hard walls: stadium")
def stadium(rng: Rng) -> Case:
    height = 10 ** rng.uniform(5, 9)
    grid = box(rng, 2.2, 1.2, nodes=NODES[:2], n=60)
    return states(lambda x, y: height * (np.hypot(np.maximum(abs(x) - 1, 0), y) > 1), grid, 2)


@kind("hard walls: crossed wires")
def crossed_wires(rng: Rng) -> Case:
    height = 10 ** rng.uniform(4, 8)
    return states(lambda x, y: height * ((abs(x) > 1) & (abs(y) > 1)), box(rng, 5, 5), 1)


@kind("hard walls: Sinai billiard")
def sinai(rng: Rng) -> Case:
    height, radius = 10 ** rng.uniform(5, 9), rng.uniform(0.3, 0.7)
    return states(lambda x, y: height * (np.hypot(x, y) < radius), box(rng, 1, 1, n=70), 4)


@kind("hard walls: triangle")
def triangle(rng: Rng) -> Case:
    height, slope = 10 ** rng.uniform(4, 9), rng.uniform(0.7, 1.5)
    return states(lambda x, y: height * (y > slope * x), box(rng, (0, 3), (0, 3), n=70), 3)


@kind("hard walls: dumbbell")
def dumbbell(rng: Rng) -> Case:
    height, neck = 10 ** rng.uniform(5, 8), rng.uniform(0.15, 0.4)

    def potential(x, y):
        return height * ((np.hypot(abs(x) - 1.5, y) > 1) & ((abs(y) > neck) | (abs(x) > 1.5)))

    return states(potential, box(rng, 2.7, 1.2, n=70), int(rng.integers(1, 4)))


@kind("hard walls: Fichera corner, 3-D")
def fichera(rng: Rng) -> Case:
    height = 10 ** rng.uniform(4, 7)
    grid = box(rng, 1, 1, 1, nodes=NODES[:2], n=14)
    return states(lambda x, y, z: height * ((x > 0) & (y > 0) & (z > 0)), grid, 2)


@kind("box: gated heterojunction, in SI units")
def heterojunction(rng: Rng) -> Case:
    volt, field = 1.602e-19, rng.uniform(2e6, 1e7)

    def potential(x, z):
        return volt * (0.3 * (z < 0) + field * abs(z) * (1 + (x / 6e-8) ** 2))

    return states(potential, box(rng, 1e-7, (-1e-8, 5e-8)), 4, 9.1e-38)


@kind("box: pyramidal quantum dot, 3-D")
def pyramid(rng: Rng) -> Case:
    base = rng.uniform(5, 7)

    def potential(x, y, z):
        return 0.7 * ((z < 0) | (np.maximum(abs(x), abs(y)) > base - z))

    return states(potential, box(rng, 12, 12, (-6, 12)), 2, 0.57)
