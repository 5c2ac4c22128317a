"""Problems from applications, most of them with materials."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

import fastcross as fc

from .cases import Case, coarse, kind, sampled


@kind("applied: the checkerboard on elements")
def checkerboard(rng, rtol):
    contrast, n = rng.uniform(2, 20), int(rng.integers(12, 25))

    def model(grid):
        lower, upper = (
            fc.Field.box(grid, (0, 0), (0.5, 0.5)),
            fc.Field.box(grid, (0.5, 0.5), (1, 1)),
        )
        poisson = fc.Poisson(grid, diffusion=1 + (contrast - 1) * (lower + upper))
        return poisson.solve(0.0, boundary_values={(0, "high"): 1.0}, rtol=rtol).outflow((0, "low"))

    grid = fc.Grid((n, n), boundary=["dirichlet", "neumann"], nodes=fc.Elements([0.5]))
    return Case(model, grid, np.sqrt(contrast), 8)


@kind("applied: a coated wall, its layers off the nodes", nodes="uniform")
@kind("applied: a coated wall on Chebyshev nodes", nodes="spectral")
def coated(rng, rtol, nodes):
    (a, b), k, h = np.sort(rng.uniform(0.1, 0.9, 2)), 10 ** rng.uniform(-1.5, -0.3), 5.0

    def model(grid):
        conductivity = sampled(lambda x: np.where((a < x) & (x < b), k, 1.0), grid, rtol)
        poisson = fc.Poisson(grid, diffusion=conductivity)
        return poisson.solve(0.0, boundary_flux={(0, "low"): 1.0}, rtol=rtol).field(0.0)

    grid = fc.Grid(coarse(rng, 1), boundary=[(fc.Transfer(0), fc.Transfer(h))], nodes=nodes)
    return Case(model, grid, 1 / h + 1 + (b - a) * (1 / k - 1), 9)


@kind("applied: a graded aquifer on stretched nodes")
def aquifer(rng, rtol):
    rate = rng.uniform(2, 8)

    def model(grid):
        poisson = fc.Poisson(grid, diffusion=sampled(lambda x, y: np.exp(rate * x + y), grid, rtol))
        return poisson.solve(0.0, boundary_values={(0, "high"): 1.0}, rtol=rtol).field

    nodes = [lambda s: s * (1 + s) / 2, "uniform"]
    grid = fc.Grid(coarse(rng), boundary=["dirichlet", "neumann"], nodes=nodes)
    return Case(model, grid, lambda x, y: np.expm1(-rate * x) / np.expm1(-rate) + 0 * y, 8)


@kind("applied: a quantum well whose mass jumps")
def quantum_well(rng, rtol):
    depth, outside = rng.uniform(10, 40), rng.uniform(0.4, 0.8)
    k = brentq(lambda k: k * np.tan(k) - np.sqrt(outside * (depth - k * k)), 0, np.pi / 2 - 1e-9)

    def model(grid):
        barrier = 1 - fc.Field.box(grid, (-1,), (1,))
        diffusion = 1 + (outside - 1) * barrier
        return fc.eigenstates(
            depth * barrier, grid, diffusion=diffusion, rtol=0.1 * rtol**0.5
        ).value

    return Case(
        model, fc.Grid(coarse(rng, 1), (-5, 5), nodes=fc.Elements([-1, 1], toward=[])), k * k
    )


@kind("applied: a hot slab that cools, from a jump off the nodes")
def quench(rng, rtol):
    half, places = rng.uniform(0.5, 1.5), np.array([0.0, 0.8, 1.7])

    def model(grid):
        start = sampled(lambda x: 1.0 * (np.abs(x) < half), grid, rtol)
        return next(fc.evolve(None, grid, start, times=[0.25], rtol=rtol)).field(places)

    limit = (erf(half - places) + erf(half + places)) / 2
    return Case(model, fc.Grid(coarse(rng, 1), (-6, 6), "neumann"), limit)


@kind("applied: the potential at the centre of a charge")
def charge(rng, rtol):
    width = rng.uniform(0.7, 1.2)

    def model(grid):
        density = sampled(lambda x, y, z: np.exp(-(x * x + y * y + z * z) / width**2), grid, rtol)
        return fc.coulomb(density, rtol=rtol).field(0.0, 0.0, 0.0)

    return Case(model, fc.Grid(coarse(rng, 3), (-6, 6)), 2 * np.pi * width**2, 8)


@kind("applied: a square wave's potential on Fourier nodes")
def grating(rng, rtol):
    duty = rng.uniform(0.2, 0.45)

    def model(grid):
        load = sampled(lambda x: 1.0 * (np.abs(x - 0.5) < duty / 2), grid, rtol)
        u = fc.Poisson(grid).solve(-load, remove_mean=True, rtol=rtol).field
        return u(0.5) - u(0.0)

    grid = fc.Grid(coarse(rng, 1), boundary="periodic", nodes="spectral")
    return Case(model, grid, duty * (1 - duty) / 8)


@kind("applied: a logarithm's mean, with its pole off the nodes")
def logarithm(rng, rtol):
    a = rng.uniform(0.1, 0.9)

    def model(grid):
        return sampled(lambda x: np.log(np.abs(x - a)), grid, rtol).mean()

    return Case(model, fc.Grid(coarse(rng, 1)), a * np.log(a) + (1 - a) * np.log(1 - a) - 1)


@kind("applied: a basket's payoff, with an oblique kink")
def basket(rng, rtol):
    strike = rng.uniform(1.1, 1.7)

    def model(grid):
        x, y = np.ix_(*grid.axes)
        return grid.weights[0] @ np.maximum(x + y - strike, 0) @ grid.weights[1]

    return Case(model, fc.Grid(coarse(rng), nodes="spectral"), (2 - strike) ** 3 / 6)


@kind("applied: a peaked integral in eight dimensions, as a train")
def genz(rng, rtol):
    k, centres = rng.uniform(2, 5), rng.uniform(0.2, 0.8, 8)

    def integrand(x):
        return np.exp(-k * sum(np.abs(y - c) for y, c in zip(x, centres)))

    def model(grid):
        return fc.Field(integrand, grid, format="train", rtol=rtol, vectorized=True).integral()

    limit = np.prod((2 - np.exp(-k * centres) - np.exp(-k * (1 - centres))) / k)
    return Case(model, fc.Grid(coarse(rng, 8), boundary="neumann"), limit, 8)
