"""Kinds for `solve_semilinear`."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .cases import (
    HELD,
    SEALED,
    Case,
    Coupled,
    Rng,
    Semilinear,
    around,
    blocks,
    bump,
    corners,
    kind,
    layers,
    stretched,
)


@kind("semilinear: self-heating around a conductor, 1e6")
def self_heating(rng: Rng) -> Semilinear:
    low, high = corners(rng)
    grid = fc.Grid((48, 48), nodes=around(low, high))
    return Semilinear(grid, blocks(1.0, (low, high, 1e6)), source=lambda u, x: 4 * np.exp(u))


@kind("semilinear: a mild sink in layers, on 520 × 40")
def mild_sink(rng: Rng) -> Semilinear:
    a = layers(0, np.sort(rng.uniform(0.1, 0.9, 3)), [1.0, 1e3, 0.1, 20.0])
    grid = fc.Grid((520, 40), boundary=[(fc.Transfer(3), "dirichlet"), "neumann"])
    return Semilinear(grid, a, {(0, "low"): 2.0}, source=lambda u, x: 5 * bump(x) - u**3)


@kind("semilinear: stiff screening beside a dielectric")
def screening(rng: Rng) -> Semilinear:
    low, high = corners(rng)
    grid = fc.Grid((44, 44), boundary=[HELD, "neumann"], nodes=around(low, high))
    ions, a = blocks(1e4, (low, high, 0.0)), blocks(80.0, (low, high, 2.0))
    return Semilinear(grid, a, {(0, "low"): 4.0}, source=lambda u, x: -ions(x) * np.sinh(u))


@kind("semilinear: a stiff reaction in a block, on 520 × 30")
def stiff_block(rng: Rng) -> Semilinear:
    low, high = corners(rng)
    grid = fc.Grid((520, 30), boundary=[HELD, SEALED], nodes=["uniform", stretched])
    rate, a = blocks(0.0, (low, high, 1e5)), blocks(1.0, (low, high, 1e3))
    return Semilinear(grid, a, {(0, "low"): 1.0}, source=lambda u, x: -rate(x) * (u + u**3))


@kind("semilinear: sealed, held only by its source")
def sealed(rng: Rng) -> Semilinear:
    low, high = corners(rng)
    grid = fc.Grid((40, 40), boundary="neumann", nodes=around(low, high))
    a = blocks(1.0, (low, high, 1e-4))
    return Semilinear(grid, a, source=lambda u, x: 3 * bump(x) - np.sinh(u))


@kind("semilinear: a system with walls per unknown")
def pellet(rng: Rng) -> Coupled:
    low, high = corners(rng)
    nodes, active = around(low, high), blocks(0.0, (low, high, 2.0))
    fuel = Case(
        fc.Grid((36, 36), boundary=[HELD, SEALED], nodes=nodes),
        blocks(1.0, (low, high, 0.05)),
        {(0, "low"): 1.0, (0, "high"): 0.5},
    )
    heat = Case(
        fc.Grid((36, 36), boundary=[SEALED, fc.Transfer(2)], nodes=nodes),
        (blocks(1.0, (low, high, 1e3)), 2.0),
    )

    def source(c: Any, u: Any, x: Any) -> tuple[Any, Any]:
        rate = active(x) * c * np.exp(u)
        return -rate, rate

    return Coupled([fuel, heat], source, (1.0, 0.0))


@kind("semilinear: a system with a stiff exchange")
def exchange(rng: Rng) -> Coupled:
    grid = fc.Grid((50, 40), boundary=[HELD, "neumann"])
    first = Case(grid, blocks(1.0, (*corners(rng), 1e3)), {(0, "low"): 1.0})
    second = Case(grid, layers(1, [rng.uniform(0.3, 0.7)], [1e-2, 1.0]), {(0, "high"): 1.0})
    return Coupled([first, second], lambda u, v, x: (1e4 * (v - u), 1e4 * (u - v) - v**3), (0, 0))
