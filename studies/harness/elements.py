"""The problems with materials, as fastcross states them on element axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import fastcross as fc

from .materials import HELD, Problem, Transient


def make_grid(problem: Problem, shape: Sequence[int], toward: Any = None) -> fc.Grid:
    """Return elements that shrink `toward` some points of each axis, or towards every corner."""
    if toward is None:
        toward = list(problem.interfaces)
        if any(heater.flat for heater in problem.heaters):
            toward[-1] = problem.bounds[-1][:1]
    nodes = [fc.Elements(breaks, toward=at) for breaks, at in zip(problem.interfaces, toward)]
    walls = [tuple("dirichlet" if h == HELD else fc.Transfer(h) for h in w) for w in problem.walls]
    return fc.Grid(shape, problem.bounds, walls, nodes=nodes)


def material(problem: Problem, name: str, grid: fc.Grid) -> fc.Field:
    """Return the "conductivity" or the "capacity", with each block laid over those before it."""
    field = fc.Field(getattr(problem.blocks[0], name), grid)
    for block in problem.blocks[1:]:
        field = field + (getattr(block, name) - field) * fc.Field.box(grid, block.low, block.high)
    return field


def heating(problem: Problem, grid: fc.Grid) -> tuple[fc.Field, dict[str, Any]]:
    """Return the heat per volume, and the keywords for the walls."""
    last, heat, walls = grid.ndim - 1, fc.Field(0.0, grid), {}
    face = grid.select(*range(last))
    for heater in problem.heaters:
        if not heater.flat:
            heat = heat + heater.density * fc.Field.box(grid, heater.low, heater.high)
    if flat := [heater for heater in problem.heaters if heater.flat]:
        boxes = [h.density * fc.Field.box(face, h.low[:last], h.high[:last]) for h in flat]
        walls["boundary_flux"] = {(last, "low"): sum(boxes[1:], boxes[0])}
    if problem.quantity == "conductance":
        walls["boundary_values"] = {(0, "high"): 1.0}
    return heat, walls


def solve(problem: Problem, grid: fc.Grid, rtol: float) -> tuple[float, fc.CrossResult]:
    """Return the problem's quantity, and the result that it is read from."""
    heat, walls = heating(problem, grid)
    poisson = fc.Poisson(grid, diffusion=material(problem, "conductivity", grid))
    result = poisson.solve(-heat, rtol=rtol, **walls)
    if problem.quantity == "conductance":
        return result.outflow((0, "low")), result
    return result.field.mean() if problem.quantity == "mean" else result.field(
        *problem.quantity
    ), result


def warm_up(transient: Transient, grid: fc.Grid, rtol: float) -> tuple[list[float], float]:
    """Return the sensor at the times, and when it passes the level. The heaters must be flat."""
    problem = transient.problem
    stated = heating(problem, grid)[1] | {
        "diffusion": material(problem, "conductivity", grid),
        "capacity": material(problem, "capacity", grid),
        "rtol": rtol,
    }
    *early, hot = fc.evolve(
        None,
        grid,
        0.0,
        times=transient.times,
        until=lambda u, t: u(*problem.quantity) - transient.level,
        **stated,
    )
    late = fc.evolve(None, grid, hot, times=np.array(transient.times)[len(early) :], **stated)
    return [step.field(*problem.quantity) for step in (*early, *late)], hot.time
