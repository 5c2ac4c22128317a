"""Kinds for `evolve`."""

from __future__ import annotations

import numpy as np

import fastcross as fc

from .cases import HELD, SEALED, Rng, Transient, around, blocks, bump, corners, kind, layers


@kind("evolve: layers under a power map, over four decades of time")
def layered_chip(rng: Rng) -> Transient:
    x, breaks = rng.uniform(0.3, 0.6), [0.2, 0.22]
    walls = ["neumann", (fc.Transfer(0), fc.Transfer(50))]
    grid = fc.Grid((36, 30), boundary=walls, nodes=[fc.Elements([x]), fc.Elements(breaks)])
    a, capacity = layers(1, breaks, [130, 4, 400]), layers(1, breaks, [1.6, 2, 3.5])
    data = {(1, "low"): blocks(0.0, ((0,), (x,), 100.0))}
    return Transient(grid, a, data, capacity=capacity, times=(1e-4, 1e-2, 1.0))


@kind("evolve: a hot conductor, 1e8, in a sealed box")
def quench(rng: Rng) -> Transient:
    low, high = corners(rng)
    grid = fc.Grid((40, 40), boundary=[SEALED, SEALED], nodes=around(low, high))
    a, capacity = blocks(1.0, (low, high, 1e8)), blocks(1.0, (low, high, 5.0))
    return Transient(grid, a, capacity=capacity, start=blocks(0.0, (low, high, 1.0)))


@kind("evolve: a capacity that jumps by 1e6, on 520 × 24")
def storage(rng: Rng) -> Transient:
    grid = fc.Grid((520, 24), boundary=[("dirichlet", fc.Robin(1)), "periodic"])
    a, capacity = blocks(1.0, (*corners(rng), 1e-3)), blocks(1e-3, (*corners(rng), 1e3))
    return Transient(grid, a, {(0, "low"): 1.0}, capacity=capacity, start=bump)


@kind("evolve: anisotropic and smooth, with a shift that jumps")
def smooth_decay(rng: Rng) -> Transient:
    grid = fc.Grid((40, 30), boundary=[HELD, "neumann"])
    a = lambda x: np.exp(4 * x[0] - 2 * x[1]), blocks(0.01, (*corners(rng), 1.0))
    shift = blocks(0.0, (*corners(rng), 100.0))
    return Transient(grid, a, shift=shift, capacity=lambda x: 1 + x[1], start=bump)


@kind("evolve: walls that move, around a conductor")
def rising_walls(rng: Rng) -> Transient:
    low, high = corners(rng)
    walls = [("dirichlet", fc.Transfer(4)), SEALED]
    grid = fc.Grid((20, 18), boundary=walls, nodes=around(low, high))
    data = {(0, "low"): 1.0, (0, "high"): -2.0}
    return Transient(grid, blocks(1.0, (low, high, 1e4)), data, start=bump, times=[0.1], rise=0.05)


@kind("evolve: logistic growth in patches")
def patches(rng: Rng) -> Transient:
    grid = fc.Grid((20, 16), boundary="neumann")
    a = blocks(0.02, (*corners(rng), 0.5))
    return Transient(grid, a, start=bump, times=(0.2, 0.5), source=lambda u, x, t: 4 * u * (1 - u))
