"""Conduction and radiation of heat."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    Rng,
    arch,
    box,
    bump,
    conduction,
    evolve,
    kind,
    manufactured,
    patch,
    reaction,
    steady,
    step,
    towards_low,
)


@kind("heat: Joule heating of a metal strip")
def joule(rng):
    """Millivolts beside hundreds of kelvins; the sides leak both current and heat."""
    grid = fc.Grid((32, 24), [(0, 1e-3), (0, 2e-4)], ["dirichlet", fc.Robin(500.0)])
    voltage = rng.uniform(0.05, 0.2)

    def strip(v, t, x, h):
        sigma = 6e7 * 300 / t.value
        charge = v.laplacian() - (t.d(0) * v.d(0) + t.d(1) * v.d(1)) / t.value
        return sigma * charge, 400 * t.laplacian() + sigma * (v.d(0) ** 2 + v.d(1) ** 2)

    walls = {"boundary_values": ({(0, "high"): voltage}, 300.0), "boundary_flux": (0.0, 1.5e5)}
    x, y = (1e3 * own for own in np.ix_(*grid.axes))
    guess = (voltage * x * (1 - y**2), 300 + 400 * x * (1 - x) * (1 - y**2))
    return Case(
        steady(strip, grid, start=(0.0, 300.0), **walls).run,
        steady(strip, grid, start=guess, **walls).reference,
    )


@kind("heat: step of a quench, from 1500 K by radiation")
def quench(rng):
    grid = fc.Grid((56, 56), (0, 0.05), "neumann")
    dt, cell = 10 ** rng.uniform(0, 5), grid.spacing[0]

    def radiation(u, x, t):
        faces = 1.0 * (x[0] < cell) + 1.0 * (x[1] < cell)
        return -faces * 5.67e-8 * (u**4 - 77.0**4) / (3.6e6 * cell)

    return step(radiation, grid, lambda x: 1500 - 2e3 * x[0], dt, diffusion=1e-6)


@kind("heat: thawing ground, by the enthalpy method")
def thaw(rng: Rng) -> Case:
    """Latent heat makes the Jacobian stiff along a front that the start does not have."""
    latent, frozen, dt = rng.uniform(1, 4), -0.3, rng.uniform(0.05, 0.15)

    def enthalpy(temperature: Any) -> Any:
        return temperature + latent * (1 + np.tanh(temperature / 0.04)) / 2

    def equation(u: Any, x: Any, h: Any) -> Any:
        return u.laplacian() - (enthalpy(u.value) - enthalpy(frozen)) / dt

    grid = fc.Grid((128, 40), boundary=["dirichlet-neumann", "neumann"])
    return steady(
        equation, grid, start=frozen, boundary_values=lambda x, y: 1 + 0.15 * np.cos(np.pi * y)
    )


@kind("heat: radiator in space", large=True)
def radiator(rng):
    """A chip heats a block that loses heat only by radiation from one face."""
    grid = fc.Grid((28, 28, 28), (0, 1), "neumann")
    chip, power, cell = patch(rng, grid), 10 ** rng.uniform(5, 6.5), grid.spacing[2]

    def heating(u, x):
        return power * chip(x) - (x[2] < cell) * 5e-8 * (u**4 - 3.0**4) / cell

    return reaction(heating, grid, near=(150.0, 5.0), diffusion=150.0, start=300.0)


@kind("heat: heated tumour, with perfusion in fields", large=True)
def hyperthermia(rng):
    grid = fc.Grid((28, 28, 28), boundary=[(fc.Robin(3.0), "dirichlet"), "neumann", "neumann"])
    x = dense.mesh(grid)
    perfusion = 30 + 10 ** rng.uniform(2, 4) * patch(rng, grid)(x)
    power = 2e3 * bump(rng, 3, 0.15)(x)

    def pennes(u, perfusion, power, x):
        return power - perfusion * (u - 37) * (1 + np.exp((u - 43) / 2))

    walls = {"boundary_values": 37.0, "boundary_flux": {(0, "low"): 60.0}}
    return reaction(pennes, grid, near=(1.0, 60.0), fields=(perfusion, power), **walls)


@kind("heat: step of a nanosecond laser pulse", large=True)
def laser(rng):
    grid = fc.Grid(
        (26, 26, 32),
        [(-1e-4, 1e-4), (-1e-4, 1e-4), (0, 2e-5)],
        ["neumann", "neumann", ("neumann", "dirichlet")],
        nodes=["uniform", "uniform", towards_low(5)],
    )
    dt, offset = 10 ** rng.uniform(-9, -7), rng.uniform(-3e-5, 3e-5)

    def absorption(u, x, t):
        spot = np.exp(-((x[0] - offset) ** 2 + x[1] ** 2) / 9e-10 - x[2] / 1e-6)
        return 600 * t / dt**2 * spot * (1 + np.tanh((u - 300) / 1000))

    # The reference cannot difference the kernel at a constant, whose slopes are only rounding.
    guess = 300 + 1e9 * sum(y**2 for y in dense.mesh(grid))
    options = {"diffusion": 9e-5, "boundary_values": 300.0}
    return step(absorption, grid, lambda x: 300.0, dt, guess, **options)


@kind("heat: void that stores its own heat", large=True)
def void(rng):
    """The void is much hotter than the rest, yet that barely shows in the residual."""
    grid = fc.Grid((30, 30, 30))
    x, hole, weak = dense.mesh(grid), patch(rng, grid), 10 ** rng.uniform(-9, -4)
    inside = hole(x)
    sides = [grid.axes[k][np.unique(own)] for k, own in enumerate(np.nonzero(inside))]
    reach = 0.75 * grid.spacing[0]

    def conductivity(_, y):
        near = [(z > own[0] - reach) & (z < own[-1] + reach) for z, own in zip(y, sides)]
        return np.where(near[0] & near[1] & near[2], weak, 1.0)

    exact = arch(x) + 5 * inside
    return manufactured(lambda u, x, h: conduction(u, x, h, conductivity), grid, exact)


@kind("heat: heat along a magnetic field", large=True)
def magnetised(rng):
    """Closed field lines conduct far better than the rest, and the more so the hotter."""
    grid = fc.Grid((368, 368), boundary=["periodic", "dirichlet"])
    ratio, (x, y) = 10 ** rng.uniform(3, 7), dense.mesh(grid)

    def spitzer(t, x, h):
        east, here, west = (np.abs(t[k, 0]) ** 2.5 * t[k, 0] for k in (1, 0, -1))
        return ratio * (east - 2 * here + west) / h[0] ** 2 + t.d(1, 1)

    exact = 1 + np.sin(np.pi * y) * (3 + np.cos(2 * np.pi * x) / ratio)
    return manufactured(spitzer, grid, exact, start=1.0, boundary_values=1.0)


@kind("heat: rotating annulus on three kinds of axis", large=True)
def annulus(rng):
    grid = fc.Grid(
        (48, 24, 16),
        [(0.02, 1), (0, 2 * np.pi), (0, 1)],
        [("dirichlet", fc.Robin(2.0)), "periodic", "dirichlet"],
        nodes=[towards_low(3), "spectral", "spectral"],
    )
    spin, (r, angle, z) = 10 ** rng.uniform(0, 2.5), dense.mesh(grid)

    def heat(u, x, h):
        spread = u.d(0, 0) + u.d(0) / x[0] + u.d(1, 1) / x[0] ** 2 + u.d(2, 2)
        return spread - spin * (1 - x[0]) * u.d(1) - u.value**3

    exact = np.log(r / 0.02) * np.sin(np.pi * z) * np.exp(r * np.cos(angle) * (1 - r) - r)
    return manufactured(heat, grid, exact)


@kind("heat: exponential conductivity on a fine plate", large=True)
def kirchhoff(rng):
    """By Kirchhoff's transform, expm1(u) is the lowest mode of the discrete Laplacian."""
    grid, peak = fc.Grid((1300, 1100)), 10 ** rng.uniform(0, 2)
    eigenvalue = sum((2 * np.sin(np.pi * h / 2) / h) ** 2 for h in grid.spacing)

    def heat(u, x, h):
        twice = 2 * np.exp(u[0, 0])
        along = (np.exp(u[1, 0]) - twice + np.exp(u[-1, 0])) / h[0] ** 2
        across = (np.exp(u[0, 1]) - twice + np.exp(u[0, -1])) / h[1] ** 2
        return along + across + peak * eigenvalue * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    return Case(steady(heat, grid).run, lambda: np.log1p(peak * arch(dense.mesh(grid))))


@kind("heat: hot spot in a layered chip package", large=True)
def chip(rng: Rng) -> Case:
    """Silicon, grease and copper in a thin box whose only sink is a Robin face; SI units."""
    walls = ["neumann", "neumann", ("neumann", fc.Robin(rng.uniform(10, 60)))]
    grid = fc.Grid((44, 40, 20), [(0, 0.011), (0, 0.01), (0, 1e-3)], walls)
    core = box([*rng.uniform(0.003, 0.007, 2), 0], (7.5e-4, 7.5e-4, 1e-4))  # 6 × 6 × 2 nodes
    grease = rng.uniform(2, 6)

    def conductivity(_: Any, x: Any) -> Any:
        return np.where(x[2] < 3.1e-4, 150.0, np.where(x[2] < 4.1e-4, grease, 400.0))

    def equation(u: Any, x: Any, h: Any) -> Any:
        return conduction(u, x, h, conductivity) + (x[2] < 1e-4) * 1e9 + 4e10 * core(x)

    return steady(equation, grid, near=(200.0, 0.0))


@kind("heat: steel tie through an insulated wall", large=True)
def wall_tie(rng: Rng) -> Case:
    """A thin rod of contrast 400 joins two layers of masonry, between Robin faces."""
    inside, outside = 8.0, 25.0
    walls = [(fc.Robin(inside), fc.Robin(outside)), "periodic", "periodic"]
    grid = fc.Grid((48, 45, 45), [(0, 0.32), (0, 0.3), (0, 0.3)], walls)
    tie = box([0.16, *rng.uniform(0.08, 0.22, 2)], (0.112, 0.01, 0.01))  # 34 × 3 × 3 nodes
    wool = box([0.18], 0.062)

    def conductivity(_: Any, x: Any) -> Any:
        return np.where(tie(x) > 0, 16.0, np.where(wool(x) > 0, 0.04, 1.0))

    air = {(0, "low"): inside * 20, (0, "high"): outside * rng.uniform(-15, 0)}
    return steady(
        lambda u, x, h: conduction(u, x, h, conductivity), grid, (1.0, 0.0), boundary_flux=air
    )


@kind("heat: step of radiation that heats an opaque block", large=True)
def opaque_block(rng: Rng) -> Case:
    """Radiation and matter exchange energy through T⁴, 100 times faster in the block."""
    grid = fc.Grid((28, 26, 26), boundary=["dirichlet-neumann", "neumann", "neumann"])
    block, dt = box(rng.uniform(0.3, 0.6, 3), 0.12), rng.uniform(0.05, 0.15)
    cold, diffusion, values = (0.3**4, 0.3), (1.0, 1e-3), (1.0, 0.3)

    def exchange(radiation: Any, matter: Any, x: Any, t: float) -> Any:
        emitted = (1 + 99 * block(x)) * (matter**4 - radiation)
        return emitted, -emitted

    def run(**run: Any) -> fc.SolveResult:
        settings: dict[str, Any]
        settings = {"diffusion": diffusion, "boundary_values": values, "vectorized": True}
        (result,) = evolve(exchange, grid, cold, dt=dt, steps=1, **settings, **run)
        return result

    def forced(radiation: Any, matter: Any, x: Any) -> Any:
        return [own + old / dt for own, old in zip(exchange(radiation, matter, x, dt), cold)]

    def reference() -> np.ndarray:
        near = [(own, 1 / dt) for own in diffusion]
        settings = {"diffusion": diffusion, "start": cold, "values": values, "near": near}
        return dense.semilinear(forced, grid, shift=1 / dt, **settings)

    return Case(run, reference)
