"""Smooth wells: tunnelling, weak binding, and wells that compete for the lowest states."""

from __future__ import annotations

import numpy as np

from .cases import NODES, Case, Rng, box, kind, separable, states


@kind("double well: symmetric")
def double_well(rng: Rng) -> Case:
    barrier = 10 ** rng.uniform(-0.7, 0.6)

    def potential(x, y):
        return barrier * (x * x - 4) ** 2 + y * y * (1 + x * x / 8)

    return states(potential, box(rng, 5, 5), int(rng.integers(1, 5)))


@kind("double well: tilted")
def tilted(rng: Rng) -> Case:
    tilt = 10 ** rng.uniform(-4, -1)

    def potential(x, y):
        return 2 * (x * x - 4) ** 2 + tilt * x + 2 * (y - 0.2 * x) ** 2

    return states(potential, box(rng, 4, 4), int(rng.integers(1, 4)))


@kind("double well: along the diagonal")
def diagonal(rng: Rng) -> Case:
    c = rng.uniform(0.05, 0.3)
    return states(lambda x, y: c * ((x + y) ** 2 - 9) ** 2 + (x - y) ** 2, box(rng, 5, 5), 2)


@kind("double well: eight minima, 3-D")
def eight_minima(rng: Rng) -> Case:
    terms = [lambda x, c=c: c * (x * x - 3) ** 2 for c in rng.uniform(0.5, 2, 3)]
    return separable(terms, box(rng, 4, 4, 4, n=60), int(rng.integers(1, 10)))


@kind("well: Mexican hat")
def mexican_hat(rng: Rng) -> Case:
    c = rng.uniform(0.3, 2)
    return states(lambda x, y: c * (x * x + y * y - 6) ** 2, box(rng, 4.5, 4.5), 4)


@kind("well: Müller–Brown")
def mueller_brown(rng: Rng) -> Case:
    terms = [
        (-200, -1, 0, -10, 1, 0),
        (-100, -1, 0, -10, 0, 0.5),
        (-170, -6.5, 11, -6.5, -0.5, 1.5),
        (15, 0.7, 0.6, 0.7, -1, 1),
    ]

    def potential(x, y):
        return sum(
            height * np.exp(a * (x - p) ** 2 + b * (x - p) * (y - q) + c * (y - q) ** 2)
            for height, a, b, c, p, q in terms
        )

    return states(potential, box(rng, (-1.7, 1.2), (-0.5, 2.2)), 4, rng.uniform(0.1, 0.5))


@kind("well: Pöschl–Teller")
def poeschl_teller(rng: Rng) -> Case:
    terms = [lambda x, s=s: -s * (s + 1) / np.cosh(x) ** 2 for s in rng.uniform(1, 4, 2)]
    return separable(terms, box(rng, 20, 20, n=400), 4)


@kind("well: shallow, one bound state")
def shallow(rng: Rng) -> Case:
    depth = rng.uniform(1.5, 3)
    return states(lambda x, y: -depth * np.exp(-x * x - y * y), box(rng, 12, 12), 3)


@kind("well: Woods–Saxon, 3-D")
def woods_saxon(rng: Rng) -> Case:
    radius = rng.uniform(3, 5)

    def potential(x, y, z):
        return -50 / (1 + np.exp((np.sqrt(x * x + y * y + 0.8 * z * z) - radius) / 0.65))

    return states(potential, box(rng, 9, 9, 9), 2, diffusion=20.7)


@kind("well: narrow, beside a wide one")
def narrow(rng: Rng) -> Case:
    depth, (a, b) = rng.uniform(120, 300), rng.uniform(2, 4, 2)

    def potential(x, y):
        return x * x + y * y - depth * np.exp(-((x - a) ** 2 + (y + b) ** 2) / 0.04)

    return states(potential, box(rng, 6, 6, nodes=NODES[:2]), 3)


@kind("well: scattered quantum dots")
def dots(rng: Rng) -> Case:
    sites = list(zip(rng.uniform(18, 22, 7), *rng.uniform(-6, 6, (2, 7))))

    def potential(x, y):
        return -sum(depth * np.exp(-((x - a) ** 2) - (y - b) ** 2) for depth, a, b in sites)

    return states(potential, box(rng, 8, 8), 5)


@kind("well: on a large constant")
def offset(rng: Rng) -> Case:
    c = rng.choice([-1e4, 1e4])
    return states(lambda x, y: c - 8 / np.cosh(np.hypot(x, 1.3 * y)) ** 2, box(rng, 7, 7), 2)


@kind("well: Jahn–Teller, three minima")
def jahn_teller(rng: Rng) -> Case:
    warp = rng.uniform(0.02, 0.2)

    def potential(x, y):
        z = x + 1j * y
        return abs(z) ** 2 / 2 - abs(3 * z + warp * z.conj() ** 2)

    return states(potential, box(rng, 9, 9), int(rng.integers(1, 6)), 0.5)


@kind("well: Fokker–Planck operator of a bistable drift")
def fokker_planck(rng: Rng) -> Case:
    noise = rng.uniform(0.05, 0.3)

    def potential(x, y):
        slopes = (x**3 - x + x * y * y) ** 2 + (y + x * x * y) ** 2
        return slopes / (4 * noise) - (4 * x * x + y * y) / 2

    return states(potential, box(rng, 2.2, 2.2), 3, noise)
