"""Coupled systems. The tolerance holds for each unknown by itself."""

import numpy as np
from numba import njit

import fastcross as fc

from .. import dense
from .cases import Case, bump, conduction, evolve, kind, patch, reaction, steady, towards_low


@kind("system: scales 1e4 apart, 40³", large=True, shape=(40,) * 3)
@kind("system: scales 1e4 apart", shape=(48, 56))
def unequal_scales(rng, shape):
    heat, trace = bump(rng, len(shape), 0.25), bump(rng, len(shape), 0.12)

    def source(u, v, x):
        return 60 * heat(x) - u**3 - 2e4 * u * v, 4e-3 * trace(x) + 1e-4 * u - 5 * u * v

    near = [(1.0, 0.0), (0.5, 2.0)] if len(shape) > 2 else None
    options = {"diffusion": (1.0, 0.5), "shift": (0.0, 2.0)}
    return reaction(source, fc.Grid(shape), near, start=(0.0, 0.0), **options)


@kind("system: fast exchange on 0.1%")
def exchange(rng):
    grid = fc.Grid((56, 56))
    region = patch(rng, grid)

    def source(u, v, x):
        flow = 1e5 * region(x) * (u - 1e4 * v)
        return 10 - flow, 1e-4 * flow

    return reaction(source, grid, start=(0.0, 0.0))


@njit
def binding(a, b, c, x, rate):
    net = rate * a * b - 5 * c
    return -net, -net, net


@kind("system: three species with their own walls, compiled")
def three_species(rng):
    return reaction(
        binding,
        fc.Grid((36, 40), boundary=["dirichlet", "neumann"]),
        start=(0.5, 0.5, 0.0),
        args=(rng.uniform(20, 200),),
        diffusion=(1.0, 0.3, 0.1),
        boundary_values=(lambda x, y: (1 - x) * (1 + y), lambda x, y: x, 0.0),
    )


@kind("system: Joule heating")
def joule(rng):
    voltage = rng.uniform(1, 3)

    def kernel(potential, heat, x, h):
        conductivity = 1 / (1 + 1e-4 * heat.value)
        slopes = sum(potential.d(k) * heat.d(k) for k in range(2))
        power = conductivity * (potential.d(0) ** 2 + potential.d(1) ** 2)
        return potential.laplacian() - 1e-4 * conductivity * slopes, heat.laplacian() + 1e4 * power

    walls = (lambda x, y: voltage * x * (1 + y * y) / 2, 300.0)
    return steady(kernel, fc.Grid((44, 40)), start=(0.0, 300.0), boundary_values=walls)


@kind("system: a plate as two equations, with offsets")
def split_plate(rng):
    load = bump(rng, 2, 0.2)

    def kernel(u, moment, x, h):
        spread = conduction(moment, x, h, lambda _, y: 1 + y[0])
        return dense.laplacian(u, h) + 1e-3 * moment[0, 0], spread + 1e3 * load(x) - 1e6 * u[0, 0]

    return steady(kernel, fc.Grid((45, 50)), start=(0.0, 0.0))


@kind("system: burning, Robin, stretched × Chebyshev")
def burning(rng):
    rate, walls = rng.uniform(2, 6), [("dirichlet", fc.Robin(3.0)), fc.Robin(0.5)]

    def kernel(fuel, heat, x, h):
        burnt = rate * fuel.value * np.exp(heat.value / (1 + 0.2 * heat.value))
        return fuel.laplacian() - 3 * fuel.d(0) - burnt, heat.laplacian() + 1e4 * burnt

    grid = fc.Grid((50, 14), boundary=walls, nodes=[towards_low(3), "spectral"])
    return steady(kernel, grid, start=(1e-4, 0.0), boundary_values=(1e-4, 0.0))


@kind("system: a step of the Brusselator, 3-D")
def brusselator(rng):
    grid, dt, diffusion = fc.Grid((18, 20, 16), boundary="neumann"), 0.1, (0.02, 0.01)
    start = 1 + 0.5 * bump(rng, 3, 0.22)(dense.mesh(grid)), 3.0

    def source(u, v, x, t):
        return 1 - 4 * u + u * u * v, 3 * u - u * u * v

    def run(**run):
        options = {"dt": dt, "steps": 1, "diffusion": diffusion, "vectorized": True}
        (result,) = evolve(source, grid, (fc.hosvd(start[0], rtol=1e-14), 3.0), **options, **run)
        return result

    def forced(u, v, x):
        return [own + old / dt for own, old in zip(source(u, v, x, dt), start)]

    near = [(own, 1 / dt) for own in diffusion]
    options = {"start": start, "diffusion": diffusion, "shift": 1 / dt, "near": near}
    return Case(run, lambda: dense.semilinear(forced, grid, **options))
