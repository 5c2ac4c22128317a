"""Reactions in chemistry, biology and reactors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from scipy.linalg import solve_banded

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    Rng,
    box,
    bump,
    forced,
    kind,
    patch,
    reaction,
    steady,
)


@kind("reactions: thermal explosion just short of ignition")
def explosion(rng):
    """The fold is at 6.807 on this grid, and zero leads to the lower branch."""
    heat = 6.806 - 10 ** rng.uniform(-3, -1)
    return reaction(lambda u, x: heat * np.exp(u), fc.Grid((47, 47)))


@kind("reactions: oxygen in a hypoxic tissue")
def hypoxia(rng):
    """Michaelis-Menten uptake has a pole just below zero, and one positive root."""
    grid = fc.Grid((48, 48), (0, 4e-4), [("dirichlet", "neumann")] * 2)
    uptake, half = rng.uniform(0.005, 0.03), 10 ** rng.uniform(-5, -3)

    def respiration(u, x):
        return -uptake * u / (half + u)

    options = {"diffusion": 2e-9, "boundary_values": 0.13}
    return Case(
        reaction(respiration, grid, start=0.13, **options).run,
        reaction(respiration, grid, **options).reference,
    )


@kind("reactions: calcium and a fast buffer")
def buffered(rng):
    """Free and bound calcium near a channel; `bound` saturates at `total`."""
    grid = fc.Grid((32, 32), (0, 2e-6), [("neumann", "dirichlet"), "neumann"])
    channel = box((0, rng.uniform(0.5e-6, 1.5e-6)), 1.3e-7)
    influx, total, on, off, rest = 10 ** rng.uniform(1.5, 3), 0.1, 5e5, 100.0, 1e-4
    loaded = total * on * rest / (on * rest + off)

    def binding(free, bound, x):
        rate = on * free * (total - bound) - off * bound
        return influx * channel(x) - rate, rate

    def reference():
        """The sum of the equations is Poisson's, which leaves a convex one for the free part."""
        both = dense.poisson(
            grid, -influx * channel(dense.mesh(grid)), 2e-10, 0, rest + loaded / 10
        )

        def alone(free, x):
            return binding(free, 10 * (both - free), x)[0]

        free = dense.semilinear(alone, grid, diffusion=2e-10, start=both, values=rest)
        return np.array([free, 10 * (both - free)])

    level = (rest, loaded)
    case = reaction(binding, grid, start=level, diffusion=(2e-10, 2e-11), boundary_values=level)
    return Case(case.run, reference)


@kind("reactions: cell with one weak leak", large=True)
def weak_leak(rng):
    """Only a leak on 0.1% of the nodes holds the level, which is far above the variation."""
    grid = fc.Grid((30, 30, 30), boundary=["neumann", "periodic", "neumann"])
    leak, inflow, rate = patch(rng, grid), bump(rng, 3, 0.2), 10 ** rng.uniform(-3, 0)

    def balance(u, x):
        return inflow(x) - rate * leak(x) * u

    return reaction(balance, grid, near=(1.0, 1e-3 * rate))


@kind("reactions: catalyst pellet with a trace product", large=True)
def pellet(rng):
    """The product, 1e-12 of the reactant, forms on one small grain and does not act back."""
    grid = fc.Grid((27, 27, 27))
    grain, thiele = patch(rng, grid), 10 ** rng.uniform(1, 2.5)

    def rates(c, trace, x):
        return -thiele * c * (1 + c * c), 1e-9 * grain(x) * c * c - 5 * trace

    near = [(1.0, 2 * thiele), (0.1, 5.0)]
    options = {"start": (1.0, 0.0), "diffusion": (1.0, 0.1), "boundary_values": (1.0, 0.0)}
    return reaction(rates, grid, near=near, **options)


@kind("reactions: control blade that coarse grids miss", large=True)
def blade(rng):
    """Two planes of nodes absorb neutrons. Each Fourier mode is a tridiagonal problem."""
    grid = fc.Grid((1500, 128), boundary=["dirichlet", "periodic"])
    (x, y), (dx, dy), first = grid.axes, grid.spacing, rng.integers(300, 1200)
    centre, strength = x[first] + dx / 2, 10 ** rng.uniform(2, 9)

    def absorption(x):
        return 3 + strength * (np.abs(x - centre) < dx)

    def balance(u, x):
        return 1 + np.cos(2 * np.pi * x[1]) - absorption(x[0]) * u

    def mode(m):
        bands = np.full((3, len(x)), -1 / dx**2)
        bands[1] = 2 / dx**2 + absorption(x) + (2 * np.sin(np.pi * m * dy) / dy) ** 2
        return np.outer(solve_banded((1, 1), bands, np.ones(len(x))), np.cos(2 * np.pi * m * y))

    return Case(reaction(balance, grid).run, lambda: mode(0) + mode(1))


@kind("reactions: enzyme patch on the wall of a microchannel", large=True)
def microchannel(rng: Rng) -> Case:
    """Upwind advection past a part of one wall whose uptake saturates."""
    walls = ["dirichlet-neumann", "neumann", "neumann"]
    grid = fc.Grid((56, 24, 24), [(0, 2), (0, 1), (0, 1)], walls)
    peclet, uptake = rng.uniform(10, 25), rng.uniform(3, 8)
    coated = box((rng.uniform(0.6, 1.2), rng.uniform(0.35, 0.65)), (0.3, 0.2))

    def equation(u: Any, x: Any, h: Any) -> Any:
        speed = peclet * 36 * x[1] * (1 - x[1]) * x[2] * (1 - x[2])
        wall = coated(x) * (x[2] < h[2]) / h[2] * uptake * u.value / (0.1 + u.value)
        return u.laplacian() - speed * (u[0, 0, 0] - u[-1, 0, 0]) / h[0] - wall

    return steady(equation, grid, (1.0, 10 * peclet), start=1.0, boundary_values=1.0)


@kind("reactions: plankton in three dimensions and a trait", large=True)
def plankton(rng: Rng) -> Case:
    """Logistic growth in 4-D; the start picks the one positive solution, and zero is another."""
    walls = ["periodic", "neumann", "neumann", "neumann"]
    grid = fc.Grid((18, 16, 16, 20), boundary=walls, nodes=["spectral"] + ["uniform"] * 3)
    phase, selection = rng.uniform(0, 2 * np.pi), rng.uniform(2, 6)

    def growth(u: Any, x: Any) -> Any:
        best = 0.5 + 0.1 * np.cos(2 * np.pi * x[0] + phase) + 0.15 * np.cos(np.pi * x[1])
        return u * (2 * np.exp(-2 * x[2]) - 0.2 - selection * (x[3] - best) ** 2 - u)

    diffusion = 0.05, 0.05, 0.03, 0.005
    return reaction(growth, grid, (diffusion, 0.6), diffusion=diffusion, start=2.0)


@njit
def _myocardium(u: Any, x: Any, h: Any, ratio: float, first: float, site: float) -> Any:
    angle = first + 2 * np.pi / 3 * x[2] / 0.5
    c, s = np.cos(angle), np.sin(angle)
    fibre = c * c * u.d(0, 0) + 2 * c * s * u.d(0, 1) + s * s * u.d(1, 1)
    around = np.cos(np.pi * (x[0] - site)) + np.cos(np.pi * x[1]) - 2
    stimulus = 20 * np.exp(6 * around - 8 * x[2])
    return 0.01 * (u.laplacian() + (ratio - 1) * fibre) - u.value - u.value**3 + stimulus


@kind("reactions: heart wall whose fibres turn with depth", large=True)
def heart_wall(rng: Rng) -> Case:
    """An anisotropy of about 10 whose axis turns by 120°, with a rectifying membrane."""
    walls = ["periodic", "periodic", "neumann"]
    grid = fc.Grid((44, 44, 18), [(0, 2), (0, 2), (0, 0.5)], walls)
    args = rng.uniform(6, 12), rng.uniform(0, np.pi), rng.uniform(0, 2)
    return steady(_myocardium, grid, ((0.05, 0.05, 0.01), 2.0), args=args)


@kind("reactions: BDF2 step of a rippled bistable front", large=True)
def nagumo(rng: Rng) -> Case:
    """A resumed run. The Euler step before it is solved far below the survey's tolerances."""
    grid = fc.Grid((1024, 144), [(0, 4), (0, 1)], ["neumann", "periodic"])
    threshold, place, dt = rng.uniform(0.1, 0.3), rng.uniform(1, 3), rng.uniform(0.5, 1.5)
    (x, y), diffusion = dense.mesh(grid), 4e-4
    start = (1 - np.tanh((x - place - 0.02 * np.cos(2 * np.pi * y)) / 0.05)) / 2

    def source(u: Any, x: Any, t: float) -> Any:
        return u * (1 - u) * (u - threshold)

    def run(rtol: float, rng: int, method: str = "auto") -> fc.SolveResult:
        settings: dict[str, Any]
        settings = {"dt": dt, "steps": 1, "method": "bdf2", "diffusion": diffusion, "rng": rng}
        u = fc.hosvd(start, rtol=1e-14)
        (result,) = fc.evolve(source, grid, u, rtol=1e-11, vectorized=True, **settings)
        if result.converged:
            with forced(method):
                (result,) = fc.evolve(source, grid, result, rtol=rtol, vectorized=True, **settings)
        return result

    def solved(forcing: Any, shift: float, time: float, guess: Any) -> np.ndarray:
        settings = {"diffusion": diffusion, "start": guess, "near": (diffusion, shift + 0.2)}
        return dense.implicit_step(source, grid, forcing, shift, time, **settings)

    def reference() -> np.ndarray:
        first = solved(start / dt, 1 / dt, dt, start)
        return solved((2 * first - start / 2) / dt, 1.5 / dt, 2 * dt, 2 * first - start)

    return Case(run, reference)
