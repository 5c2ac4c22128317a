"""Kinds for `eigenstates`."""

from __future__ import annotations

import fastcross as fc

from .cases import HELD, Levels, Rng, around, blocks, bump, corners, kind, layers


@kind("eigenstates: a quantum wire whose mass jumps")
def wire(rng: Rng) -> Levels:
    low, high = corners(rng)
    grid = fc.Grid((44, 44), nodes=around(low, high))
    return Levels(grid, blocks(1.0, (low, high, 3.0)), shift=blocks(600.0, (low, high, 0.0)), k=3)


@kind("eigenstates: a membrane with a stiff patch, on 520 × 30")
def membrane(rng: Rng) -> Levels:
    grid = fc.Grid((520, 30), boundary=[HELD, (fc.Transfer(3), "neumann")])
    return Levels(grid, blocks(1.0, (*corners(rng), 100.0)))


@kind("eigenstates: a half that is rigid along one axis, 1e6")
def rigid_half(rng: Rng) -> Levels:
    x = rng.uniform(0.4, 0.6)
    grid = fc.Grid((30, 30), nodes=fc.Elements([x]))
    return Levels(grid, (layers(0, [x], [1.0, 1e6]), 1.0), k=1)


@kind("eigenstates: a smooth mass in a periodic box")
def smooth_mass(rng: Rng) -> Levels:
    grid, depth = fc.Grid((48, 40), boundary="periodic"), rng.uniform(50, 200)
    return Levels(grid, lambda x: 0.1 + 5 * bump(x), shift=lambda x: depth * x[0] * x[1])


@kind("eigenstates: a stiff corner, 1e6")
def stiff_corner(rng: Rng) -> Levels:
    point = rng.uniform(0.45, 0.55, 2).tolist()
    grid = fc.Grid((30, 30), nodes=around(point))
    return Levels(grid, blocks(1.0, ((0, 0), point, 1e6)), k=1)
