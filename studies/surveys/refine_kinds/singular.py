"""Corners and cusps, which lower the order or leave no limit."""

import numpy as np
from scipy.integrate import quad

import fastcross as fc

from ..solver_kinds.cases import conduction
from .cases import ODD, Case, coarse, kind, sampled, torsion


@kind("corner: torsion of a square bar", nodes="uniform")
@kind("corner: torsion on Chebyshev nodes", nodes="spectral")
def bar(rng, rtol, nodes):
    point = rng.uniform(0.05, 0.5, 2)

    def model(grid):
        return fc.Poisson(grid).solve(-1.0, rtol=rtol).field(*point)

    return Case(model, fc.Grid(coarse(rng), nodes=nodes), torsion(*point))


@kind("corner: mean temperature of a heated cube")
def cube(rng, rtol):
    k = np.pi * ODD[:, None]
    q = np.hypot(k, k.T)
    limit = np.sum(64 / (k * k.T * q) ** 2 * (1 - 2 * np.tanh(q / 2) / q))

    def model(grid):
        return fc.Poisson(grid).solve(-1.0, rtol=rtol).field.mean()

    return Case(model, fc.Grid(coarse(rng, 3)), limit)


@kind("corner: wall values that jump")
def lid(rng, rtol):
    (x, y), k = rng.uniform(0.05, 0.5, 2), np.pi * ODD
    decay = (np.exp(-k * y) - np.exp(-k * (2 - y))) / (1 - np.exp(-2 * k))

    def model(grid):
        return fc.Poisson(grid).solve(0.0, boundary_values={(1, "low"): 1.0}, rtol=rtol).field(x, y)

    return Case(model, fc.Grid(coarse(rng)), np.sum(4 / k * np.sin(k * x) * decay))


@kind("corner: the integral of a power of the distance", powers=(0.5, 1.7))
@kind("corner: an integral that barely exists", powers=(1.8, 1.95))
@kind("corner: an integral that diverges", powers=(2.0, 2.0))
def power(rng, rtol, powers):
    p, n = rng.uniform(*powers), coarse(rng)[0]
    angular = quad(lambda angle: np.cos(angle) ** (p - 2), 0, np.pi / 4)[0]

    def model(grid):
        return sampled(lambda x, y: np.hypot(x, y) ** -p, grid, rtol).integral()

    grid = fc.Grid((n, n), boundary="neumann")
    return Case(model, grid, 2 * angular / (2 - p) if p < 2 else np.inf)


@kind("corner: the checkerboard by a stencil")
def checkerboard(rng, rtol):
    contrast, n = rng.uniform(2, 20), 2 * int(rng.integers(3, 7))

    def a(x):
        return np.where((x[0] < 0.5) == (x[1] < 0.5), 1.0, contrast)

    def kernel(u, x, h):
        def link(_, middle):
            return 2 / (1 / a(x) + 1 / a([2 * m - y for m, y in zip(middle, x)]))

        return conduction(u, x, h, link)

    def model(grid):
        options = {"boundary_values": {(0, "high"): 1.0}, "rtol": rtol, "vectorized": True}
        first = fc.solve(kernel, grid, **options).tensor.full()[0]
        return np.mean(a((0.0, grid.axes[1])) * first) / grid.axes[0][0]

    grid = fc.Grid((n, n), boundary=[("dirichlet", "dirichlet"), "neumann"])
    return Case(model, grid, np.sqrt(contrast), 6)


@kind("cusp: hydrogen's energy")
def hydrogen(rng, rtol):
    def model(grid):
        options = {"diffusion": 0.5, "rtol": 0.1 * rtol**0.5, "vectorized": True}
        return fc.eigenstates(
            lambda x, y, z: -((x * x + y * y + z * z) ** -0.5), grid, **options
        ).value

    return Case(model, fc.Grid((2 * int(rng.integers(15, 25)),) * 3, (-14, 14)), -0.5, 7)


@kind("cusp: the integral of an orbital off the nodes")
def orbital(rng, rtol):
    a, b = rng.uniform(-1, 1, 2)

    def model(grid):
        return sampled(lambda x, y: np.exp(-np.hypot(x - a, y - b)), grid, rtol).integral()

    return Case(model, fc.Grid(coarse(rng), (-22, 22)), 2 * np.pi)


@kind("cusp: a kink off the nodes", p=1.0, nodes="uniform")
@kind("cusp: a kink on Chebyshev nodes", p=1.0, nodes="spectral")
@kind("cusp: a root off the nodes", p=0.5, nodes="uniform")
@kind("cusp: an inverse root off the nodes", p=-0.5, nodes="uniform")
def kink(rng, rtol, p, nodes):
    a = rng.uniform(0.1, 0.9)

    def model(grid):
        return sampled(lambda x, y: np.abs(x - a) ** p * 2 * y, grid, rtol).integral()

    limit = (a ** (p + 1) + (1 - a) ** (p + 1)) / (p + 1)
    return Case(model, fc.Grid(coarse(rng), nodes=nodes), limit)
