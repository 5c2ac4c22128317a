"""The third set's kinds on large grids, written by a model from the manual alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

import fastcross as fc

from .. import dense
from .cases import Case, Rng, box, bump, conduction, kind, reaction, speck, steady, towards_low

THERMAL_VOLTAGE = 0.0257


@kind("third: hot spot in a layered chip package", large=True)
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


@kind("third: steel tie through an insulated wall", large=True)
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


@kind("third: solar cell with a hinted shunt and a shadow", large=True)
def solar_cell(rng: Rng) -> Case:
    """A diode's exponential over the emitter, and a short circuit on four nodes; SI units."""
    grid = fc.Grid((255, 640), [(0, 4e-3), (0, 1e-2)], ["dirichlet", "neumann"])
    (shunt, hints), shadow = speck(rng, grid, 2), box((2e-3, rng.uniform(2e-3, 8e-3)), 6e-4)
    leak = 1 / (rng.uniform(200, 2000) * 4 * np.prod(grid.spacing))
    sheet, bias = 1 / 80, rng.uniform(0.55, 0.62)

    def current(u: Any, x: Any) -> Any:
        diode = np.exp((u - 0.65) / THERMAL_VOLTAGE)
        return 400 * (1 - 0.9 * shadow(x) - diode) - leak * shunt(x) * u

    options = {"diffusion": sheet, "start": bias, "boundary_values": bias, "hints": hints}
    return reaction(current, grid, (sheet, 4e3), **options)


@njit
def _gyre(u: Any, x: Any, h: Any, friction: float, ridge: float) -> Any:
    rise = 0.1 * np.exp(-(((x[0] - ridge) / 0.12) ** 2))
    slope = -2 * (x[0] - ridge) / 0.12**2 * rise
    wind = np.sin(2 * np.pi * x[1]) + 0.3 * np.sin(np.pi * x[1])
    return friction * u.laplacian() + u.d(0) - slope * u.d(1) + wind


@kind("third: ocean gyres over a ridge", large=True)
def gyres(rng: Rng) -> Case:
    """Stommel's model: advection, with a western boundary layer on a stretched axis."""
    grid = fc.Grid((600, 256), nodes=[towards_low(3), "uniform"])
    return steady(_gyre, grid, args=(rng.uniform(0.003, 0.01), rng.uniform(0.4, 0.7)))


@kind("third: enzyme patch on the wall of a microchannel", large=True)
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


@kind("third: plankton in three dimensions and a trait", large=True)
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


@kind("third: heart wall whose fibres turn with depth", large=True)
def heart_wall(rng: Rng) -> Case:
    """An anisotropy of about 10 whose axis turns by 120°, with a rectifying membrane."""
    walls = ["periodic", "periodic", "neumann"]
    grid = fc.Grid((44, 44, 18), [(0, 2), (0, 2), (0, 0.5)], walls)
    args = rng.uniform(6, 12), rng.uniform(0, np.pi), rng.uniform(0, 2)
    return steady(_myocardium, grid, ((0.05, 0.05, 0.01), 2.0), args=args)


@kind("third: step of radiation that heats an opaque block", large=True)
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
        (result,) = fc.evolve(exchange, grid, cold, dt=dt, steps=1, **settings, **run)
        return result

    def forced(radiation: Any, matter: Any, x: Any) -> Any:
        return [own + old / dt for own, old in zip(exchange(radiation, matter, x, dt), cold)]

    def reference() -> np.ndarray:
        near = [(own, 1 / dt) for own in diffusion]
        settings = {"diffusion": diffusion, "start": cold, "values": values, "near": near}
        return dense.semilinear(forced, grid, shift=1 / dt, **settings)

    return Case(run, reference)


@kind("third: BDF2 step of a rippled bistable front", large=True)
def nagumo(rng: Rng) -> Case:
    """A resumed run. The Euler step before it is solved far below the survey's tolerances."""
    grid = fc.Grid((1024, 144), [(0, 4), (0, 1)], ["neumann", "periodic"])
    threshold, place, dt = rng.uniform(0.1, 0.3), rng.uniform(1, 3), rng.uniform(0.5, 1.5)
    (x, y), diffusion = dense.mesh(grid), 4e-4
    start = (1 - np.tanh((x - place - 0.02 * np.cos(2 * np.pi * y)) / 0.05)) / 2

    def source(u: Any, x: Any, t: float) -> Any:
        return u * (1 - u) * (u - threshold)

    def run(rtol: float, rng: int) -> fc.SolveResult:
        settings: dict[str, Any]
        settings = {"dt": dt, "steps": 1, "method": "bdf2", "diffusion": diffusion, "rng": rng}
        u = fc.hosvd(start, rtol=1e-14)
        (result,) = fc.evolve(source, grid, u, rtol=1e-11, vectorized=True, **settings)
        if result.converged:
            (result,) = fc.evolve(source, grid, result, rtol=rtol, vectorized=True, **settings)
        return result

    def solved(forcing: Any, shift: float, time: float, guess: Any) -> np.ndarray:
        settings = {"diffusion": diffusion, "start": guess, "near": (diffusion, shift + 0.2)}
        return dense.implicit_step(source, grid, forcing, shift, time, **settings)

    def reference() -> np.ndarray:
        first = solved(start / dt, 1 / dt, dt, start)
        return solved((2 * first - start / 2) / dt, 1.5 / dt, 2 * dt, 2 * first - start)

    return Case(run, reference)


@njit
def _crowded_ions(u: Any, x: Any, screening: float, packing: float) -> Any:
    return -(screening**2) * np.sinh(u) / (1 + packing * (np.cosh(u) - 1))


@kind("third: crowded ions at a patterned electrode", large=True)
def crowded_ions(rng: Rng) -> Case:
    """Bikerman's charge grows exponentially and then saturates; Fourier² × stretched."""
    walls, nodes = ["periodic", "periodic", "dirichlet"], ["spectral", "spectral", towards_low(4)]
    grid = fc.Grid((24, 24, 64), boundary=walls, nodes=nodes)
    voltage, phase, screening = rng.uniform(6, 14), rng.uniform(0, 2 * np.pi), rng.uniform(15, 30)

    def electrode(x: Any, y: Any, z: Any) -> Any:
        return voltage * (1 + 0.25 * np.cos(2 * np.pi * x + phase) * np.cos(2 * np.pi * y))

    options = {"args": (screening, 0.05), "boundary_values": {(2, "low"): electrode}}
    return reaction(_crowded_ions, grid, (1.0, screening**2), **options)


@kind("third: magnetotelluric sounding of an ore body", large=True)
def sounding(rng: Rng) -> Case:
    """A complex field through air, sediment and rock, with a conductor on 0.25% of the nodes."""
    grid = fc.Grid((560, 270), [(0, 4e4), (-1e4, 2e4)], ["neumann", "dirichlet-neumann"])
    ore = box((rng.uniform(1e4, 3e4), rng.uniform(2e3, 6e3)), (1500, 500))
    induction = 2j * np.pi * 10 ** rng.uniform(-1, 0) * 4e-7 * np.pi

    def source(u: Any, x: Any) -> Any:
        ground = np.where(x[1] < 0, 0.0, np.where(x[1] < 800, 0.05, 1e-3))
        return -induction * (ground + 2 * ore(x)) * u

    return reaction(source, grid, boundary_values=1.0)


@kind("third: porous battery electrode with a dead patch", large=True)
def porous_electrode(rng: Rng) -> Case:
    """Two potentials joined by sinh kinetics, in an insulated box 200 times as wide as thick."""
    depth, conductivities, load = 1e-4, (50.0, 0.5), rng.uniform(40, 150)
    grid = fc.Grid((48, 48, 16), [(0, 0.02), (0, 0.02), (0, depth)], "neumann")
    dead, cell = box(rng.uniform(0.005, 0.015, 2), 1.25e-3), grid.spacing[2]

    def currents(solid: Any, liquid: Any, x: Any) -> Any:
        overpotential = solid - liquid - 0.1 - x[0]  # the state of charge varies along the sheet
        transfer = 1e6 * (1 - dead(x)) * np.sinh(overpotential / (2 * THERMAL_VOLTAGE))
        separator = 8e3 * (x[2] > depth - cell) / cell * liquid
        return -transfer, transfer - separator

    options = {
        "start": (0.1, 0.0),
        "diffusion": conductivities,
        "boundary_flux": ({(2, "low"): load / conductivities[0]}, 0.0),
    }
    return reaction(currents, grid, list(zip(conductivities, (2e7, 8e7))), **options)


@kind("third: thermal stress in a clamped steel block", large=True)
def thermal_stress(rng: Rng) -> Case:
    """Navier's three equations, coupled by mixed derivatives, with moduli near 1e11."""
    shear, poisson = 8e10, rng.uniform(0.25, 0.4)
    lame, centre = 2 * shear * poisson / (1 - 2 * poisson), rng.uniform(0.35, 0.65, 3)

    def equations(u: Any, v: Any, w: Any, x: Any, h: Any) -> Any:
        heat = 200 * np.exp(-sum((y - c) ** 2 for y, c in zip(x, centre)) / 0.2**2)
        pressure = (3 * lame + 2 * shear) * 1.2e-5 * heat
        return tuple(
            shear * own.laplacian()
            + (lame + shear) * (u.d(0, k) + v.d(1, k) + w.d(2, k))
            + 2 * (x[k] - centre[k]) / 0.2**2 * pressure
            for k, own in enumerate((u, v, w))
        )

    near = [(shear + (lame + shear) * unit, 0.0) for unit in np.eye(3)]
    return steady(equations, fc.Grid((36, 35, 34)), near, start=(0.0, 0.0, 0.0))


@kind("third: carriers on a graded mesh, balanced cell by cell", large=True)
def graded_cells(rng: Rng) -> Case:
    """Each row is multiplied by its cell's volume, which spans six decades."""
    walls = ["neumann-dirichlet", "neumann-dirichlet", (fc.Robin(rng.uniform(1, 50)), "dirichlet")]
    grid = fc.Grid((44, 44, 40), boundary=walls, nodes=towards_low(5))
    pump, beam, stray = 10 ** rng.uniform(4, 5), rng.uniform(0.03, 0.08), bump(rng, 3, 0.3)

    def density(u: Any, x: Any, h: Any) -> Any:
        light = pump * np.exp(-(x[0] ** 2 + x[1] ** 2) / beam**2 - x[2] / 0.02) + stray(x)
        return u.laplacian() + light - 10 * u.value - 20 * u.value**3

    def balance(u: Any, x: Any, h: Any) -> Any:
        return h[0] * h[1] * h[2] * density(u, x, h)

    # Scaling the rows leaves the root where it is, but would spoil the reference's preconditioner.
    return Case(steady(balance, grid).run, steady(density, grid, (1.0, 30.0)).reference)
