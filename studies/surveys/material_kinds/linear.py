"""Kinds for `Poisson`."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .cases import HELD, SEALED, Linear, Rng, around, blocks, bump, corners, kind, layers, stretched

LEFT = {(0, "low"): 1.0}


@kind("Poisson: a floating conductor, 1e8")
def floating_conductor(rng: Rng) -> Linear:
    low, high = corners(rng)
    grid = fc.Grid((60, 60), nodes=around(low, high))
    return Linear(grid, blocks(1.0, (low, high, 1e8)), heat=1.0)


@kind("Poisson: a heated insulator, 1e-8, on 600 × 150")
def heated_insulator(rng: Rng) -> Linear:
    grid = fc.Grid((600, 150), boundary=[(fc.Robin(2), "dirichlet"), "neumann"])
    return Linear(grid, blocks(1.0, (*corners(rng), 1e-8)), {(0, "low"): 1e6}, heat=bump)


@kind("Poisson: two floating conductors, 1e7, on 520 × 30 element nodes")
def two_conductors(rng: Rng) -> Linear:
    x, (bottom, top) = np.linspace(0.15, 0.85, 4) + rng.uniform(-0.05, 0.05, 4), (0.3, 0.7)
    nodes = [fc.Elements(x, toward=[]), fc.Elements([bottom, top])]
    a = blocks(1.0, ((x[0], bottom), (x[1], top), 1e7), ((x[2], 0), (x[3], top), 1e4))
    return Linear(fc.Grid((520, 30), boundary=[HELD, SEALED], nodes=nodes), a, LEFT)


@kind("Poisson: a checkerboard, on 520 × 30 graded nodes")
def checkerboard(rng: Rng) -> Linear:
    grid = fc.Grid((520, 30), boundary=[HELD, "neumann"], nodes=fc.Elements([0.5]))
    c = 10 ** rng.uniform(1, 2)
    return Linear(grid, blocks(1.0, ((0, 0), (0.5, 0.5), c), ((0.5, 0.5), (1, 1), c)), LEFT)


@kind("Poisson: 25 random blocks over six decades")
def random_blocks(rng: Rng) -> Linear:
    breaks, table = np.arange(1, 5) / 5, 10 ** rng.uniform(-3, 3, (5, 5))
    grid = fc.Grid((64, 64), boundary=[HELD, SEALED], nodes=fc.Elements(breaks))
    return Linear(grid, lambda x: table[breaks.searchsorted(x[0]), breaks.searchsorted(x[1])], LEFT)


@kind("Poisson: twelve layers over eight decades, on 600 × 100 stretched nodes")
def many_layers(rng: Rng) -> Linear:
    a = layers(0, np.sort(rng.uniform(0, 1, 11)), 10 ** rng.uniform(-4, 4, 12))
    walls = [(fc.Transfer(0), fc.Transfer(30)), ("dirichlet", "neumann")]
    grid = fc.Grid((600, 100), boundary=walls, nodes=stretched)
    return Linear(grid, a, {(0, "low"): bump, (0, "high"): 2.0})


@kind("Poisson: a thin barrier with a gap")
def thin_barrier(rng: Rng) -> Linear:
    (x, y), thickness = rng.uniform(0.4, 0.7, 2), 10 ** rng.uniform(-5, -3)
    grid = fc.Grid((80, 50), boundary=[HELD, SEALED], nodes=around((x, y), (x + thickness, y)))
    return Linear(grid, blocks(1.0, ((x, 0), (x + thickness, y), 1e-7)), LEFT)


@kind("Poisson: a conductor one cell thick, on 700 × 100")
def thin_conductor(rng: Rng) -> Linear:
    x = int(rng.integers(200, 500)) / 700
    grid = fc.Grid((700, 100), boundary=[HELD, (fc.Transfer(5), "dirichlet")])
    return Linear(grid, blocks(1.0, ((x, 0.1), (x + 1 / 700, 0.8), 1e6)), heat=bump)


@kind("Poisson: anisotropic blocks, on 540 × 48")
def anisotropic(rng: Rng) -> Linear:
    low, high = corners(rng)
    walls = [("dirichlet", "neumann"), (fc.Robin(1), fc.Transfer(10))]
    grid = fc.Grid((540, 48), boundary=walls, nodes=["uniform", around(low, high)[1]])
    a = blocks(100.0, (low, high, 0.01)), blocks(0.1, (low, high, 1000.0))
    return Linear(grid, a, {(0, "high"): 0.1, (1, "low"): bump, (1, "high"): 3.0}, heat=1.0)


@kind("Poisson: an inclusion, on 66³ element nodes")
def inclusion(rng: Rng) -> Linear:
    low, high = corners(rng, 3)
    grid = fc.Grid((66,) * 3, nodes=around(low, high))
    return Linear(grid, blocks(1.0, (low, high, 30.0)), heat=1.0)


@kind("Poisson: a chip with a die, on 520 × 9 × 8")
def chip(rng: Rng) -> Linear:
    x = rng.uniform(0.3, 0.6)
    nodes = ["uniform", stretched, fc.Elements([0.05, 0.06], toward=[])]
    walls = ["neumann", "neumann", (fc.Transfer(0), fc.Transfer(200))]
    grid = fc.Grid((520, 9, 8), [(0, 1), (0, 1), (0, 0.25)], walls, nodes=nodes)
    parts = ((0, 0, 0), (1, 1, 0.06), 0.5), ((0.1, 0, 0), (x, 0.5, 0.05), 130.0)
    return Linear(grid, blocks(400.0, *parts), {(2, "low"): blocks(0.0, ((0.1, 0), (x, 0.3), 1e3))})


@kind("Poisson: a shift that jumps by 1e6, on 600 × 100")
def absorber(rng: Rng) -> Linear:
    grid = fc.Grid((600, 100), boundary="neumann")
    shift = blocks(0.1, (*corners(rng), 1e5))
    return Linear(grid, blocks(1.0, (*corners(rng), 50.0)), shift=shift, heat=bump)


@kind("Poisson: a negative shift with losses")
def cavity(rng: Rng) -> Linear:
    low, high = corners(rng)
    grid = fc.Grid((56, 56), nodes=around(low, high))
    shift = blocks(-150.0, (low, high, -300 + 40j))
    return Linear(grid, blocks(1.0, (low, high, 4.0)), shift=shift, heat=bump)


@kind("Poisson: singular, a periodic cell")
def periodic_cell(rng: Rng) -> Linear:
    low, high = corners(rng)
    grid = fc.Grid((60, 60), boundary="periodic", nodes=around(low, high))
    return Linear(grid, blocks(1.0, (low, high, 1e6)), heat=bump, singular=True)


@kind("Poisson: singular, flow past a lens, on 600 × 100")
def through_flow(rng: Rng) -> Linear:
    grid = fc.Grid((600, 100), boundary=[SEALED, "periodic"])
    data = {(0, "low"): 1.0, (0, "high"): -1.0}
    return Linear(grid, blocks(1.0, (*corners(rng), 1e-5)), data, singular=True)


@kind("Poisson: smooth over five decades, on 600 × 60")
def smooth(rng: Rng) -> Linear:
    phase = rng.uniform(0, 6)
    grid = fc.Grid((600, 60), boundary=[HELD, "periodic"])
    return Linear(
        grid, lambda x: 10 ** (1.5 * np.sin(5 * x[0] + phase) + np.cos(2 * np.pi * x[1])), heat=1.0
    )


@kind("Poisson: smooth times jumping, on stretched nodes")
def smooth_and_jumping(rng: Rng) -> Linear:
    jump = blocks(1.0, (*corners(rng), 1e4))
    grid = fc.Grid((90, 70), boundary=[HELD, (fc.Transfer(2), fc.Transfer(0))], nodes=stretched)
    return Linear(grid, lambda x: jump(x) * (1 + 20 * bump(x)), LEFT, heat=1.0)


def _graded(rng: Rng, nodes: Any, contrast: float) -> Linear:
    """Return a case with a closed form, whose diffusion is exponential and jumps at x = 0.5."""
    p, q = rng.uniform(3, 4, 2)
    step = layers(0, [0.5], [1.0, contrast])

    def a(x: Any) -> Any:
        return step(x) * np.exp(p * x[0] + q * x[1])

    def u(x: Any) -> Any:
        return np.sin(3 * x[0] - 1.5) * np.cos(2 * x[1]) / step(x)

    def heat(x: Any) -> Any:
        s, c = np.sin(3 * x[0] - 1.5), np.cos(3 * x[0] - 1.5)
        inner = (13 * s - 3 * p * c) * np.cos(2 * x[1]) + 2 * q * s * np.sin(2 * x[1])
        return np.exp(p * x[0] + q * x[1]) * inner

    grid = fc.Grid((40, 32), boundary=[HELD, ("neumann", "dirichlet")], nodes=nodes)
    data = dict.fromkeys([(0, "low"), (0, "high"), (1, "high")], u)
    return Linear(grid, a, data, heat=heat, exact=u)


@kind("Poisson: smooth over three decades, on Chebyshev nodes")
def smooth_on_chebyshev(rng: Rng) -> Linear:
    return _graded(rng, "spectral", 1.0)


@kind("Poisson: smooth times jumping, on elements")
def smooth_on_elements(rng: Rng) -> Linear:
    return _graded(rng, fc.Elements([0.5], toward=[]), 100.0)
