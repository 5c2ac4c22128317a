"""Smooth solutions on every kind of axis, and models that are too rough to be refined."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import i0

import fastcross as fc

from .cases import Case, coarse, kind, sampled


@kind("smooth: a field between mixed walls", nodes="uniform")
@kind("smooth: a field on Chebyshev nodes", nodes="spectral")
@kind("smooth: a field on Chebyshev and uniform nodes", nodes=["spectral", "uniform"])
def manufactured(rng, rtol, nodes):
    a, b = rng.uniform(1, 5, 2)

    def exact(x, y):
        return np.sin(a * x + 1) * np.cos(b * y)

    def model(grid):
        load = -(a * a + b * b) * sampled(exact, grid, rtol)
        walls = {"boundary_values": exact, "rtol": rtol}
        return fc.Poisson(grid).solve(load, **walls).field

    walls = ["dirichlet", ("neumann", "dirichlet")]
    return Case(model, fc.Grid(coarse(rng), boundary=walls, nodes=nodes), exact)


@kind("smooth: a boundary layer on stretched nodes")
def layer(rng, rtol):
    k = 10 ** rng.uniform(1, 2.3)
    nodes = [lambda s: np.expm1(5 * s) / np.expm1(5), "uniform"]
    grid = fc.Grid(coarse(rng), boundary=["dirichlet-neumann", "neumann"], nodes=nodes)

    def model(grid):
        options = {"boundary_values": 1.0, "rtol": rtol, "vectorized": True}
        return fc.solve_semilinear(lambda u, x: -k * k * u, grid, **options).field.mean()

    return Case(model, grid, np.tanh(k) / k)


@kind("smooth: a slab that is cooled through a Robin wall")
def cooled(rng, rtol):
    c, x = 10 ** rng.uniform(-1, 1), rng.uniform(0, 1, 3)
    grid = fc.Grid(coarse(rng), boundary=[("neumann", fc.Robin(c)), "periodic"])
    limit = 1 / c + (1 - x * x) / 2
    return Case(lambda grid: fc.Poisson(grid).solve(-1.0, rtol=rtol).field(x, 0.3), grid, limit)


@kind("smooth: an oscillator's levels", boundary="dirichlet", nodes="uniform")
@kind("smooth: an oscillator's levels on Fourier nodes", boundary="periodic", nodes="spectral")
def oscillator(rng, rtol, boundary, nodes):
    w = rng.uniform(1.2, 1.8)

    def model(grid):
        options = {"diffusion": 0.5, "rtol": 0.1 * rtol**0.5, "vectorized": True}
        return fc.eigenstates(lambda x, y: (x * x + (w * y) ** 2) / 2, grid, 3, **options).values

    grid = fc.Grid(coarse(rng), (-7, 7), boundary, nodes=nodes)
    return Case(model, grid, (1 + w) / 2 + np.array([0, 1, w]))


@kind("smooth: Runge's function on Chebyshev nodes")
def runge(rng, rtol):
    k = rng.uniform(2, 12)

    def model(grid):
        return sampled(lambda x, y: np.exp(3j * y) / (1 + (k * x) ** 2), grid, rtol).integral()

    limit = 2 * np.arctan(k) / k * 2 * np.sin(3) / 3
    return Case(model, fc.Grid(coarse(rng), (-1, 1), nodes="spectral"), limit)


@kind("smooth: a narrow periodic peak")
def peak(rng, rtol):
    k, centre = 10 ** rng.uniform(1, 2.7), rng.uniform(0, 6)

    def model(grid):
        return sampled(lambda x, y: np.exp(k * (np.cos(x - centre) - 1)) + 0 * y, grid, rtol).mean()

    return Case(model, fc.Grid(coarse(rng), (0, 2 * np.pi), "periodic"), i0(k) * np.exp(-k))


@kind("smooth: the largest value at a node, in Bratu's slab")
def bratu(rng, rtol):
    rate = rng.uniform(1, 3.4)
    theta = brentq(lambda t: t - np.sqrt(2 * rate) * np.cosh(t / 4), 0, 4.79)

    def model(grid):
        options = {"rtol": rtol, "vectorized": True}
        return fc.solve_semilinear(lambda u, x: rate * np.exp(u), grid, **options).field.max()

    grid = fc.Grid(coarse(rng), boundary=["dirichlet", "neumann"])
    return Case(model, grid, 2 * np.log(np.cosh(theta / 4)))


@kind("smooth: a Gaussian that spreads in time")
def spreading(rng, rtol):
    time = rng.uniform(0.05, 0.3)

    def exact(x, y, t=time):
        return np.exp(-(x * x + y * y) / (1 + 4 * t)) / (1 + 4 * t)

    def model(grid):
        start = sampled(lambda x, y: exact(x, y, 0.0), grid, rtol)
        options = {"times": [time], "rtol": rtol, "vectorized": True}
        return next(fc.evolve(lambda u, x, t: 0 * u, grid, start, **options)).field

    return Case(model, fc.Grid(coarse(rng), (-7, 7), "neumann"), exact)


@kind("loose: a cross of fixed, low accuracy")
def rough_cross(rng, rtol):
    a = rng.uniform(0.05, 0.2)

    def model(grid):
        return sampled(lambda x, y: 1 / (a + x + y), grid, 0.03)(0.2, 0.1)

    return Case(model, fc.Grid(coarse(rng)), 1 / (a + 0.3))


@kind("loose: a model with noise of its own")
def noisy(rng, rtol):
    noise = 10 ** rng.uniform(-4, -2)

    def model(grid):
        return 1 + grid.spacing[0] ** 2 + noise * np.random.default_rng(grid.shape).normal()

    return Case(model, fc.Grid(coarse(rng)), 1.0)
