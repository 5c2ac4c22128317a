"""Problems that the walls drive."""

import numpy as np

import fastcross as fc

from .cases import Case, box, bump, kind

BRIEF = {"max_step": 2e-3}


def inert(u, x, t):
    return 0 * u


@kind("a wall that is suddenly hot")
def hot_wall(rng):
    grid, values = box(rng, 20, "dirichlet"), {(0, "low"): 1.0}
    return Case(inert, grid, 0.0, [1e-3, 0.1], boundary_values=values)


@kind("the seasons in the ground")
def seasons(rng):
    values = {(0, "low"): lambda x, y, t: 10 + (8 + y) * np.sin(2 * np.pi * t)}
    grid = box(rng, 18, ["dirichlet-neumann", "neumann"])
    return Case(inert, grid, 10.0, [0.6, 1.5], diffusion=0.05, boundary_values=values)


@kind("a flux that moves along a wall")
def moving_flux(rng):
    flux = {(1, "high"): lambda x, y, t: np.exp(-30 * (x - 0.2 - 0.6 * t) ** 2) + 0 * y}
    return Case(inert, box(rng, 18), 0.0, [1], diffusion=0.05, boundary_flux=flux)


@kind("a flash on a wall")
def flash(rng):
    moment = rng.uniform(0.5, 0.8)
    flux = {(0, "low"): lambda x, y, t: 100 * np.exp(-(((t - moment) / 0.004) ** 2)) * (1 + y)}
    return Case(inert, box(rng, 12), 1.0, [1], scipy=BRIEF, diffusion=0.1, boundary_flux=flux)


@kind("quenching through Robin walls")
def quench(rng):
    grid = box(rng, 16, fc.Robin(10 ** rng.uniform(0, 2)))
    return Case(inert, grid, bump(rng, 0.5, 800, 100), [0.01, 2], diffusion=0.1)


@kind("a catalyst that a wall feeds")
def catalyst(rng):
    def source(a, b, x, t):
        return -10 * a * a, 10 * a * a - b

    grid, values = box(rng, 14, ["dirichlet", "neumann"]), (lambda x, y, t: 1 + x * y, 0.0)
    return Case(source, grid, (0.0, 0.0), [0.3], diffusion=(0.2, 0.1), boundary_values=values)


@kind("a ramp on a wall, by BDF")
def ramp(rng):
    def values(x, y, t):
        return np.minimum(t, 0.5) * (1 + x * y)

    problem = lambda u, x, t: -1e3 * u**3, box(rng, 10, "dirichlet"), 0.0, [1]
    return Case(*problem, "bdf2", 1e-4, {"stiff": True, "rtol": 1e-8}, boundary_values=values)


@kind("a wall that is hot for a moment")
def hot_moment(rng):
    moment = rng.uniform(0.6, 0.9)
    values = {(1, "low"): lambda x, y, t: 1 + 5 * (np.abs(t - moment) < 0.003) * (x > 0.5)}
    grid = box(rng, 10, ["neumann", "dirichlet-neumann"])
    scipy = {"max_step": 1e-3}
    return Case(inert, grid, 1.0, [1], scipy=scipy, diffusion=0.1, boundary_values=values)


@kind("a battery that charges and rests")
def battery(rng):
    flux = {(0, "high"): lambda x, y, t: (t < 0.4) * (1 + y), (0, "low"): -0.2}
    problem = inert, box(rng, 14), bump(rng, 0.5, 1, 0.1), [0.4, 1]
    return Case(*problem, diffusion=(0.05, 0.2), boundary_flux=flux)
