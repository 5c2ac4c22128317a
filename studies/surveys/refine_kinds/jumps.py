"""Jumps that lie off the nodes, and make the values erratic."""

import numpy as np
from scipy.optimize import brentq

import fastcross as fc

from ..solver_kinds.cases import box, heated
from .cases import Case, coarse, kind, sampled


@kind("jump: the area of a box", boundary="neumann", nodes="uniform")
@kind("jump: the area of a box on Chebyshev nodes", boundary="neumann", nodes="spectral")
@kind("jump: the area of a box on Fourier nodes", boundary="periodic", nodes="spectral")
def area(rng, rtol, boundary, nodes):
    halves = rng.uniform(0.1, 0.3, 2)
    inside = box(rng.uniform(0.35, 0.65, 2), halves)

    def model(grid):
        return sampled(lambda x, y: inside((x, y)), grid, rtol).integral()

    return Case(model, fc.Grid(coarse(rng), boundary=boundary, nodes=nodes), 4 * halves.prod())


@kind("jump: the area of a disc")
def disc(rng, rtol):
    radius = rng.uniform(0.2, 0.4)

    def model(grid):
        x, y = np.ix_(*grid.axes)
        return grid.weights[0] @ (np.hypot(x - 0.47, y - 0.56) < radius) @ grid.weights[1]

    return Case(model, fc.Grid(coarse(rng), boundary="neumann"), np.pi * radius**2, 8)


@kind("jump: a step as a field")
def step(rng, rtol):
    a, height = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-2, 0)

    def exact(x, y):
        return np.exp(y) + height * (x > a)

    return Case(lambda grid: sampled(exact, grid, rtol), fc.Grid(coarse(rng)), exact)


@kind("jump: a source on part of a slab", weights=(1.0, 1.0))
@kind("jump: a faint one, under a smooth error", weights=(0.01, 0.1))
def heater(rng, rtol, weights):
    a, weight = rng.uniform(0.1, 0.9), rng.uniform(*weights)

    def model(grid):
        load = sampled(lambda x, y: weight * (x < a) + np.sin(3 * np.pi * x) + 0 * y, grid, rtol)
        return fc.Poisson(grid).solve(-load, rtol=rtol).field.mean()

    limit = weight * (a * a / 4 - a**3 / 6) + 2 / (3 * np.pi) ** 3
    return Case(model, fc.Grid(coarse(rng), boundary=["dirichlet", "neumann"]), limit)


@kind("jump: two layers, by a stencil")
def layers(rng, rtol):
    a, k = rng.uniform(0.1, 0.9), 10 ** rng.uniform(0.3, 2)
    kernel = heated(lambda x: np.where(x[0] < a, 1.0, k))

    def model(grid):
        slab = grid.with_shape((grid.shape[0], 4))
        return fc.solve(kernel, slab, rtol=rtol, vectorized=True).field(0.0, 0.5)

    grid = fc.Grid(coarse(rng), boundary=["neumann-dirichlet", "neumann"])
    return Case(model, grid, a * a / 2 + (1 - a * a) / (2 * k))


@kind("jump: the level of a square well")
def well(rng, rtol):
    half, depth = rng.uniform(0.7, 1.3), rng.uniform(15, 40)
    top = min(np.pi / 2 / half, depth**0.5) - 1e-9
    k = brentq(lambda k: k * np.tan(k * half) - np.sqrt(depth - k * k), 0, top)

    def model(grid):
        options = {"rtol": 0.1 * rtol**0.5, "vectorized": True}
        return fc.eigenstates(
            lambda x, y: depth * (np.abs(x) > half) + 0 * y, grid, **options
        ).value

    return Case(model, fc.Grid(coarse(rng), (-4, 4), ["dirichlet", "neumann"]), k * k)
