"""Semiconductors, electrochemistry and electromagnetic fields."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

import fastcross as fc

from .cases import (
    Case,
    Rng,
    box,
    bump,
    flux_balance,
    kind,
    reaction,
    speck,
    steady,
    towards_low,
    towards_walls,
)

THERMAL_VOLTAGE = 0.02585  # at 300 K
ROOM_VOLTAGE = 0.0257  # the same at 25 °C


@kind("electricity: p-n junction in SI units")
def junction(rng):
    """The charge falls as the potential rises, so the root is unique."""
    grid = fc.Grid((56, 48), (0, 2e-6), ["neumann", ("dirichlet", "neumann")])
    well = box((0, 2e-6), rng.uniform(0.5e-6, 1e-6, 2))
    intrinsic, acceptors, donors = 1e16, 1e22, 10 ** rng.uniform(23, 25)

    def doping(x):
        return donors * well(x) - acceptors

    def charge(u, x):
        return 1.602e-19 * (doping(x) - 2 * intrinsic * np.sinh(u / THERMAL_VOLTAGE))

    def neutral(doping):
        return THERMAL_VOLTAGE * np.arcsinh(doping / (2 * intrinsic))

    options = {"diffusion": 1.04e-10, "boundary_values": neutral(-acceptors)}
    guess = neutral(doping(np.ix_(*grid.axes)))
    return Case(
        reaction(charge, grid, **options).run,
        reaction(charge, grid, start=guess, **options).reference,
    )


@kind("electricity: galvanic couple with Butler-Volmer walls")
def galvanic(rng):
    """Two metals share a wall, and only their kinetics fix the level of the potential."""
    grid = fc.Grid((64, 40), [(0, 0.02), (0, 0.01)], "neumann")
    edge, exchange, depth = rng.uniform(2e-3, 1e-2), 10 ** rng.uniform(-4, -1), grid.spacing[1]

    def current(u, x):
        anode = x[0] < edge
        overpotential = np.where(anode, 0.76, 0.2) - u
        density = np.where(anode, 1.0, exchange) * np.sinh(overpotential / (2 * THERMAL_VOLTAGE))
        return (x[1] < depth) * 2 * density / depth

    return reaction(current, grid, diffusion=5.0)


@kind("electricity: eddy currents in a steel bar")
def eddy_currents(rng):
    grid = fc.Grid((56, 56), (0, 0.1), [("neumann", "dirichlet")] * 2, nodes=towards_low(2))
    bar, coil = box((0, 0), rng.uniform(0.01, 0.03, 2)), box((0.05, 0.02), 0.008)
    induction = 2 * np.pi * 10 ** rng.uniform(2, 5) * 6e6

    def current(u, x):
        return 1e6 * coil(x) - 1j * induction * bar(x) * u

    return reaction(current, grid, diffusion=1 / (4e-7 * np.pi))


@kind("electricity: ions crossing a charged membrane")
def membrane(rng: Rng) -> Case:
    """Poisson–Nernst–Planck: three unknowns, with the Debye length squared on one row of three."""
    debye, charge, voltage = rng.uniform(0.02, 0.04), rng.uniform(2, 6), rng.uniform(1, 3)

    def equations(potential: Any, plus: Any, minus: Any, x: Any, h: Any) -> Any:
        def migration(ions: Any) -> Any:
            slopes = ions.d(0) * potential.d(0) + ions.d(1) * potential.d(1)
            return slopes + ions.value * potential.laplacian()

        inside = (np.tanh((x[0] - 0.3) / 0.03) - np.tanh((x[0] - 0.7) / 0.03)) / 2
        fixed = charge * inside * (1 + 0.3 * np.cos(2 * np.pi * x[1]))
        return (
            debye**2 * potential.laplacian() + plus.value - minus.value - fixed,
            plus.laplacian() + migration(plus),
            minus.laplacian() - migration(minus),
        )

    nodes = [towards_walls(0.7), "spectral"]
    grid = fc.Grid((96, 16), boundary=["dirichlet", "periodic"], nodes=nodes)
    values = {(0, "low"): voltage}, 1.0, 1.0
    return steady(equations, grid, start=(0.0, 1.0, 1.0), boundary_values=values)


@kind("electricity: iron bar that saturates in a magnetic field")
def saturating_bar(rng: Rng) -> Case:
    """A contrast of 1000 that the solution's own gradient wears down."""
    bar, applied = box(rng.uniform(0.45, 0.55, 2), (0.3, 0.06)), rng.uniform(0.25, 0.45)

    def reluctivity(induction_squared: Any, x: Any) -> Any:
        saturation = (induction_squared / 2.6**2) ** 4
        return 1 + bar(x) * ((1e-3 + saturation) / (1 + saturation) - 1)

    def uniform(x: Any, y: Any) -> Any:
        return applied * (y - 0.5)

    return steady(
        lambda u, x, h: flux_balance(u, x, h, reluctivity),
        fc.Grid((64, 64)),
        boundary_values=uniform,
    )


@kind("electricity: solar cell with a hinted shunt and a shadow", large=True)
def solar_cell(rng: Rng) -> Case:
    """A diode's exponential over the emitter, and a short circuit on four nodes; SI units."""
    grid = fc.Grid((255, 640), [(0, 4e-3), (0, 1e-2)], ["dirichlet", "neumann"])
    (shunt, hints), shadow = speck(rng, grid, 2), box((2e-3, rng.uniform(2e-3, 8e-3)), 6e-4)
    leak = 1 / (rng.uniform(200, 2000) * 4 * np.prod(grid.spacing))
    sheet, bias = 1 / 80, rng.uniform(0.55, 0.62)

    def current(u: Any, x: Any) -> Any:
        diode = np.exp((u - 0.65) / ROOM_VOLTAGE)
        return 400 * (1 - 0.9 * shadow(x) - diode) - leak * shunt(x) * u

    options = {"diffusion": sheet, "start": bias, "boundary_values": bias, "hints": hints}
    return reaction(current, grid, (sheet, 4e3), **options)


@njit
def _crowded_ions(u: Any, x: Any, screening: float, packing: float) -> Any:
    return -(screening**2) * np.sinh(u) / (1 + packing * (np.cosh(u) - 1))


@kind("electricity: crowded ions at a patterned electrode", large=True)
def crowded_ions(rng: Rng) -> Case:
    """Bikerman's charge grows exponentially and then saturates; Fourier² × stretched."""
    walls, nodes = ["periodic", "periodic", "dirichlet"], ["spectral", "spectral", towards_low(4)]
    grid = fc.Grid((24, 24, 64), boundary=walls, nodes=nodes)
    voltage, phase, screening = rng.uniform(6, 14), rng.uniform(0, 2 * np.pi), rng.uniform(15, 30)

    def electrode(x: Any, y: Any, z: Any) -> Any:
        return voltage * (1 + 0.25 * np.cos(2 * np.pi * x + phase) * np.cos(2 * np.pi * y))

    options = {"args": (screening, 0.05), "boundary_values": {(2, "low"): electrode}}
    return reaction(_crowded_ions, grid, (1.0, screening**2), **options)


@kind("electricity: magnetotelluric sounding of an ore body", large=True)
def sounding(rng: Rng) -> Case:
    """A complex field through air, sediment and rock, with a conductor on 0.25% of the nodes."""
    grid = fc.Grid((560, 270), [(0, 4e4), (-1e4, 2e4)], ["neumann", "dirichlet-neumann"])
    ore = box((rng.uniform(1e4, 3e4), rng.uniform(2e3, 6e3)), (1500, 500))
    induction = 2j * np.pi * 10 ** rng.uniform(-1, 0) * 4e-7 * np.pi

    def source(u: Any, x: Any) -> Any:
        ground = np.where(x[1] < 0, 0.0, np.where(x[1] < 800, 0.05, 1e-3))
        return -induction * (ground + 2 * ore(x)) * u

    return reaction(source, grid, boundary_values=1.0)


@kind("electricity: porous battery electrode with a dead patch", large=True)
def porous_electrode(rng: Rng) -> Case:
    """Two potentials joined by sinh kinetics, in an insulated box 200 times as wide as thick."""
    depth, conductivities, load = 1e-4, (50.0, 0.5), rng.uniform(40, 150)
    grid = fc.Grid((48, 48, 16), [(0, 0.02), (0, 0.02), (0, depth)], "neumann")
    dead, cell = box(rng.uniform(0.005, 0.015, 2), 1.25e-3), grid.spacing[2]

    def currents(solid: Any, liquid: Any, x: Any) -> Any:
        overpotential = solid - liquid - 0.1 - x[0]  # the state of charge varies along the sheet
        transfer = 1e6 * (1 - dead(x)) * np.sinh(overpotential / (2 * ROOM_VOLTAGE))
        separator = 8e3 * (x[2] > depth - cell) / cell * liquid
        return -transfer, transfer - separator

    options = {
        "start": (0.1, 0.0),
        "diffusion": conductivities,
        "boundary_flux": ({(2, "low"): load / conductivities[0]}, 0.0),
    }
    return reaction(currents, grid, list(zip(conductivities, (2e7, 8e7))), **options)


@kind("electricity: carriers on a graded mesh, balanced cell by cell", large=True)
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
