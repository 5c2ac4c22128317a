"""Fluids, films and flow through porous media."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    Rng,
    conduction,
    flux_balance,
    kind,
    manufactured,
    reaction,
    speck,
    steady,
    stencil_step,
    towards_low,
    towards_walls,
)


@kind("flow: infiltration into a dry soil")
def infiltration(rng):
    """Richards' equation with Gardner's conductivity, for the total head above a water table."""
    grid = fc.Grid((40, 48), [(0, 1), (0, 2)], ["neumann", ("dirichlet", "neumann")])
    alpha, rain, width = rng.uniform(2, 5), rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.4)

    def richards(u, x, h):
        def conductivity(head, y):
            return 1e-6 * np.exp(alpha * (head - y[1]))

        wetted = (x[1] > 2 - h[1]) * (x[0] < width)
        return conduction(u, x, h, conductivity) + 1e-6 * rain * wetted / h[1]

    return Case(steady(richards, grid).run, steady(richards, grid, start=1.0).reference)


@kind("flow: gas slider bearing")
def bearing(rng):
    """The compressible Reynolds equation, with a layer at the trailing edge."""
    grid = fc.Grid((64, 28), nodes=[towards_walls(2.5), towards_walls(1.5)])
    speed, taper = 10 ** rng.uniform(1, 2.5), rng.uniform(0.5, 2)

    def reynolds(p, x, h):
        gap, value, slope = 1 + taper * (1 - x[0]), p.value, p.d(0)
        leak = gap**3 * (value * p.laplacian() + slope**2 + p.d(1) ** 2)
        return leak - 3 * taper * gap**2 * value * slope - speed * (gap * slope - taper * value)

    # The reference cannot difference the kernel at a constant, whose slopes are only rounding.
    x, y = np.ix_(*grid.axes)
    return Case(
        steady(reynolds, grid, start=1.0, boundary_values=1.0).run,
        steady(reynolds, grid, start=1 + x * (1 - x) * y * (1 - y), boundary_values=1.0).reference,
    )


@njit
def _porous_convection(stream: Any, heat: Any, x: Any, h: Any, rayleigh: float) -> Any:
    carried = stream.d(1) * heat.d(0) - stream.d(0) * heat.d(1)
    return stream.laplacian() + rayleigh * heat.d(0), heat.laplacian() - carried


@kind("flow: convection in a porous cavity heated from the side")
def porous_cavity(rng: Rng) -> Case:
    """Each unknown drives the other through first derivatives, on Chebyshev nodes."""
    return steady(
        _porous_convection,
        fc.Grid((26, 24), nodes="spectral"),
        start=(0.0, 0.5),
        args=(rng.uniform(30, 90),),
        boundary_values=(0.0, lambda x, y: 1 - x),
    )


@kind("flow: glacier in a valley, by Glen's law in SI units")
def glacier(rng: Rng) -> Case:
    """A viscosity near 1e14 that falls with the shear, and speeds near 1e-6."""
    weight, least_strain = 917 * 9.81 * rng.uniform(0.04, 0.1), 2e-11

    def viscosity(shear: Any, x: Any) -> Any:
        softness = 2.4e-24 * np.exp(-x[1] / 200)  # the ice is colder towards the surface
        return 0.5 * (softness * (shear / 4 + least_strain**2)) ** (-1 / 3)

    bounds = [(0, rng.uniform(800, 1400)), (0, 300)]
    grid = fc.Grid((72, 40), bounds, ["dirichlet", "dirichlet-neumann"])
    return steady(lambda u, x, h: flux_balance(u, x, h, viscosity) + weight, grid)


@kind("flow: step of a levelling paint film")
def paint_film(rng: Rng) -> Case:
    """The lubrication equation u_t = −∇·(u³∇Δu): nonlinear and of fourth order."""

    def rate(u: Any, x: Any, h: Any, t: float) -> Any:
        def curvature(i: int, j: int) -> Any:
            across = (u[i + 1, j] - 2 * u[i, j] + u[i - 1, j]) / h[0] ** 2
            return across + (u[i, j + 1] - 2 * u[i, j] + u[i, j - 1]) / h[1] ** 2

        total, own = 0.0, curvature(0, 0)
        for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            mobility = ((u[i, j] + u[0, 0]) / 2) ** 3
            total = total - mobility * (curvature(i, j) - own) / h[abs(j)] ** 2
        return total

    grid = fc.Grid((64, 48), (0, 2 * np.pi), "periodic")
    (x, y), (a, b) = dense.mesh(grid), rng.uniform(0, 2 * np.pi, 2)
    start = 0.6 + 0.3 * np.cos(2 * x) + np.exp(2 * (np.cos(x - a) + np.cos(y - b) - 2))
    return stencil_step(rate, grid, start, rng.uniform(0.02, 0.2), radius=2)


@kind("flow: two hinted wells in an aquifer", large=True)
def wells(rng):
    grid = fc.Grid((32, 32, 24), [(0, 1000), (0, 1000), (0, 50)], ["dirichlet", *["neumann"] * 2])
    (injector, first), (producer, second) = speck(rng, grid, 1), speck(rng, grid, 1)
    index = 10 ** rng.uniform(-13, -8)

    def flow(p, x):
        return index * (injector(x) * (3e7 - p) + producer(x) * (1e7 - p))

    mobility = [1e-10, 1e-10, 1e-12]
    options = {"diffusion": mobility, "boundary_values": 2e7, "hints": first + second}
    return reaction(flow, grid, near=(mobility, 0.0), **options)


@kind("flow: sealing fault in a closed reservoir", large=True)
def fault(rng):
    """The pressure jumps across one plane of faces, and has mean zero."""
    grid = fc.Grid((400, 360), boundary="neumann")
    x, place, seal = dense.mesh(grid), rng.integers(100, 300) / 400, 10 ** rng.uniform(-8, -4)

    def permeability(_, y):
        return 1e-13 * np.where(np.abs(y[0] - place) < 1e-4, seal, 1.0)

    exact = np.cos(np.pi * x[0]) * (1 + np.cos(2 * np.pi * x[1])) + 3.0 * (x[0] > place)
    exact = 1e6 * (exact - exact.mean())
    return manufactured(
        lambda u, x, h: conduction(u, x, h, permeability), grid, exact, remove_mean=True
    )


@kind("flow: reacting plume in a channel", large=True)
def plume(rng):
    grid = fc.Grid((420, 340), boundary=[("dirichlet", "neumann"), "neumann"])
    peclet, centre, (x, y) = 10 ** rng.uniform(2, 4), rng.uniform(0.3, 0.7), dense.mesh(grid)

    def transport(u, x, h):
        upwind = 4 * x[1] * (1 - x[1]) * (u[0, 0] - u[-1, 0]) / h[0]
        return u.laplacian() / peclet - upwind - u.value * (1 + u.value**2)

    exact = np.tanh(10 * x) * np.exp(-x - (y - centre) ** 2 / (0.003 + 0.01 * x))
    return manufactured(transport, grid, exact)


@njit
def _gyre(u: Any, x: Any, h: Any, friction: float, ridge: float) -> Any:
    rise = 0.1 * np.exp(-(((x[0] - ridge) / 0.12) ** 2))
    slope = -2 * (x[0] - ridge) / 0.12**2 * rise
    wind = np.sin(2 * np.pi * x[1]) + 0.3 * np.sin(np.pi * x[1])
    return friction * u.laplacian() + u.d(0) - slope * u.d(1) + wind


@kind("flow: ocean gyres over a ridge", large=True)
def gyres(rng: Rng) -> Case:
    """Stommel's model: advection, with a western boundary layer on a stretched axis."""
    grid = fc.Grid((600, 256), nodes=[towards_low(3), "uniform"])
    return steady(_gyre, grid, args=(rng.uniform(0.003, 0.01), rng.uniform(0.4, 0.7)))
