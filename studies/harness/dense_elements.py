"""The problems with materials on full arrays, on the nodes of fastcross's own element axes."""

from __future__ import annotations

import functools

import numpy as np

import fastcross as fc

from .elements import heating
from .finite_volumes import conjugate_gradients
from .materials import Problem


def _along(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)


def _conductances(grid: fc.Grid, problem: Problem, a: np.ndarray, axis: int) -> np.ndarray:
    form, a = grid.lines[axis].staggering, np.moveaxis(a, axis, -1)
    resistances = sum(
        lengths / a[..., rows] for lengths, rows in zip(form.lengths, form.neighbours)
    )
    resistances[..., [0, -1]] += [1 / h if h else np.inf for h in problem.walls[axis]]
    return np.moveaxis(1 / resistances, -1, axis)


def steady(problem: Problem, grid: fc.Grid, rtol: float) -> float:
    """Return the sensor or the mean, by conjugate gradients with fast diagonalisation.

    That inverts the layers along the last axis, so one iteration solves a problem of layers alone.
    """
    a, last = problem.material("conductivity", grid.axes), grid.ndim - 1
    volumes = functools.reduce(np.multiply.outer, grid.weights)
    differences = [line.staggering.differences.toarray() for line in grid.lines]
    links, vectors, values = [], [], []
    for k, weights in enumerate(np.ix_(*grid.weights)):
        profile = a[(0,) * last] if k == last else np.ones(grid.shape[k])
        links.append(_conductances(grid, problem, a, k) * (volumes / weights).take([0], k))
        roots = np.sqrt(profile * grid.weights[k])
        slopes = np.sqrt(_conductances(grid, problem, profile.reshape(weights.shape), k)).ravel()
        _, singular, rows = np.linalg.svd(slopes[:, None] * differences[k] / roots, False)
        vectors.append(rows / roots)
        values.append(singular**2)
    divisors = functools.reduce(np.add.outer, values)

    def apply(u: np.ndarray) -> np.ndarray:
        pairs = enumerate(zip(differences, links))
        return sum(_along(g.T, link * _along(g, u, k), k) for k, (g, link) in pairs)

    def precondition(u: np.ndarray) -> np.ndarray:
        for rows in vectors:
            u = np.tensordot(u, rows, (0, 1))
        u = u / divisors
        for rows in vectors:
            u = np.tensordot(u, rows, (0, 0))
        return u

    heat, walls = heating(problem, grid)
    load = heat.tensor.full() * volumes
    for power in walls.get("boundary_flux", {}).values():
        areas = volumes[..., 0] / grid.weights[last][0]
        load += np.multiply.outer(power.tensor.full() * areas, differences[last][0])
    layered = np.all(a == a[(0,) * last])
    u = precondition(load) if layered else conjugate_gradients(apply, precondition, load, rtol)
    if problem.quantity == "mean":
        return float(np.vdot(volumes, u) / volumes.sum())
    for line, x in zip(grid.lines, problem.quantity):
        u = np.tensordot(line.cardinals(x), u, 1)
    return float(u)
