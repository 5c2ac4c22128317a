"""Kinds that were written last, as a test of solvers that had passed the others."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .cases import (
    HELD,
    SEALED,
    Case,
    Coupled,
    Levels,
    Linear,
    Rng,
    Semilinear,
    Transient,
    around,
    blocks,
    bump,
    corners,
    kind,
    layers,
    stretched,
)


@kind("applied: seepage under a sheet pile, in metres, on 640 × 80")
def sheet_pile(rng: Rng) -> Linear:
    x, depth = rng.uniform(80, 120), rng.uniform(6, 12)
    grid = fc.Grid((640, 80), [(0, 200), (0, 20)], ["neumann", ("neumann", "dirichlet")])
    parts = ((0, 3), (200, 5), 1e-3), ((20, 13), (150, 14), 1e-8), ((x, depth), (x + 1, 20), 1e-11)
    across = blocks(1e-5, *parts)
    head = layers(0, [x + 0.5], [108.0, 100.0])
    return Linear(grid, (across, lambda x: across(x) / 10), {(1, "high"): head})


@kind("applied: a finned sink that barely loses heat, on 530 × 60")
def fins(rng: Rng) -> Linear:
    teeth = [((x, 0), (x + 0.04, rng.uniform(0.6, 0.9)), 400.0) for x in np.arange(0.1, 0.9, 0.15)]
    grid = fc.Grid((530, 60), boundary=[SEALED, (fc.Transfer(0), fc.Transfer(1e-4))])
    a = blocks(0.026, ((0, 0), (1, 0.15), 400.0), *teeth)
    return Linear(grid, a, {(1, "low"): blocks(0.0, ((0.4,), (0.6,), 1.0))})


@kind("applied: a thermal wave in a coated wall, on 600 × 40 stretched nodes")
def thermal_wave(rng: Rng) -> Linear:
    x = rng.uniform(0.02, 0.1)
    walls = [(fc.Transfer(1), "dirichlet"), "periodic"]
    grid = fc.Grid((600, 40), boundary=walls, nodes=[stretched, "uniform"])
    a = blocks(50.0, ((0,), (x,), 0.5), ((x, 0.3), (1.3 * x, 0.6), 1e-3))
    return Linear(grid, a, {(0, "low"): bump}, shift=blocks(4e3j, ((0,), (x,), 1e3j)))


@kind("applied: vias through a board, on 70 × 68 × 66")
def vias(rng: Rng) -> Linear:
    posts = [((x, y, 0.1), (x + 0.1, y + 0.1, 0.9), 40.0) for x, y in rng.uniform(0.1, 0.8, (3, 2))]
    grid = fc.Grid((70, 68, 66), boundary=["neumann", "periodic", (fc.Transfer(1), "dirichlet")])
    a = blocks(3.0, *posts)
    return Linear(grid, (a, a, blocks(1.0, *posts)), {(2, "low"): bump})


@kind("applied: a junction under an oxide, in metres")
def junction(rng: Rng) -> Semilinear:
    x, y = rng.uniform(3e-7, 6e-7), 9e-7
    grid = fc.Grid((48, 40), (0, 1e-6), ["neumann", HELD], nodes=around((x, y)))
    silicon, doping = layers(1, [y], [1.0, 0.0]), layers(0, [x], [30.0, -10.0])

    def charge(u: Any, x: Any) -> Any:
        return 2e3 * silicon(x) * (doping(x) - np.sinh(u))

    return Semilinear(grid, layers(1, [y], [1e-10, 3e-11]), {(1, "high"): 5.0}, source=charge)


@kind("applied: a radiating plate with a copper strip, 1e7, on 520 × 36")
def radiator(rng: Rng) -> Semilinear:
    grid = fc.Grid((520, 36), boundary=[SEALED, "neumann"])
    a = blocks(1e-3, ((0.1, 0.4), (rng.uniform(0.6, 0.9), 0.5), 1e4))
    return Semilinear(grid, a, source=lambda u, x: 1 + 4 * bump(x) - (1 + u) ** 4)


@kind("applied: a leaky aquifer that recovers, on 520 × 20")
def recovery(rng: Rng) -> Transient:
    x = rng.uniform(300, 700)
    walls = [("dirichlet", fc.Transfer(0)), SEALED]
    nodes = ["uniform", fc.Elements([10, 14], toward=[])]
    grid = fc.Grid((520, 20), [(0, 1000), (0, 30)], walls, nodes=nodes)
    return Transient(
        grid,
        blocks(1e-4, ((0, 10), (x, 14), 1e-10)),
        capacity=layers(1, [10, 14], [1e-5, 1e-3, 1e-2]),
        start=blocks(0.0, ((0, 0), (1000, 10), -5.0)),
        times=(1e3, 1e6),
    )


@kind("applied: a drug that leaves a patch and binds")
def patch(rng: Rng) -> Coupled:
    y = rng.uniform(0.2, 0.4)
    nodes = ["uniform", fc.Elements([y], toward=[])]
    drained = fc.Grid((8, 14), boundary=["neumann", ("neumann", "dirichlet")], nodes=nodes)
    free = Case(drained, layers(1, [y], [1.0, 0.05]))
    bound = Case(fc.Grid((8, 14), boundary="neumann", nodes=nodes), 1e-3)

    def binding(u: Any, v: Any, x: Any, t: float) -> tuple[Any, Any]:
        rate = 3 * x[0] * u * (1 - v) - v
        return -rate, rate

    return Coupled([free, bound], binding, (1.0, 0.1), (layers(1, [y], [4.0, 1.0]), 1.0), [0.2])


@kind("applied: two rooms that a poor conductor parts, 1e-4")
def rooms(rng: Rng) -> Levels:
    x = rng.uniform(0.35, 0.45)
    walls = [(fc.Transfer(0.1), fc.Transfer(0)), "neumann"]
    grid = fc.Grid((40, 24), boundary=walls, nodes=around((x, 0.5), (x + 0.05, 0.5)))
    return Levels(grid, blocks(1.0, ((x, 0), (x + 0.05, 1), 1e-4)), k=3)


@kind("applied: a quantum dot with an anisotropic mass")
def dot(rng: Rng) -> Levels:
    low, high = corners(rng, 3)
    grid = fc.Grid((15, 15, 12), nodes=around(low, high, toward=[]))
    a = blocks(1.0, (low, high, 4.0))
    return Levels(grid, (a, a, blocks(0.2, (low, high, 2.0))), shift=blocks(900.0, (low, high, 0)))
