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
