"""Elastic bodies, plates and curved surfaces."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    Rng,
    bump,
    kind,
    patch,
    plate,
    steady,
)


@kind("mechanics: nearly incompressible rubber block")
def rubber(rng):
    ratio, press = 10 ** rng.uniform(2, 4), bump(rng, 2, 0.15)

    def navier(u, v, x, h):
        return (
            1e6 * (u.laplacian() + ratio * (u.d(0, 0) + v.d(0, 1))),
            1e6 * (v.laplacian() + ratio * (u.d(0, 1) + v.d(1, 1))) - 1e4 * press(x),
        )

    return steady(navier, fc.Grid((30, 30)), start=(0.0, 0.0))


@kind("mechanics: inflated soap film on Chebyshev nodes")
def soap_film(rng):
    pressure = rng.uniform(1.5, 2.6)

    def curvature(u, x, h):
        p, q = u.d(0), u.d(1)
        bending = (1 + q * q) * u.d(0, 0) - 2 * p * q * u.d(0, 1) + (1 + p * p) * u.d(1, 1)
        return bending / (1 + p * p + q * q) ** 1.5 + pressure

    return steady(curvature, fc.Grid((16, 16), nodes="spectral"))


@kind("mechanics: slab on a hardening pile")
def slab(rng):
    grid = fc.Grid((44, 44), (0, 1))
    pile, stiffness = patch(rng, grid), 10 ** rng.uniform(11, 15)

    def balance(w, x, h):
        sag = w[0, 0]
        return 2e5 * plate(w, x, h) + stiffness * pile(x) * sag * (1 + (sag / 1e-7) ** 2) - 1e4

    return steady(balance, grid, radius=2)


@kind("mechanics: Monge-Ampere equation of a lens")
def lens(rng: Rng) -> Case:
    """Fully nonlinear; the start picks the convex solution."""
    grid, spot, gain = fc.Grid((72, 64)), bump(rng, 2, 0.15), rng.uniform(2, 8)

    def bowl(x: Any, y: Any) -> Any:
        return ((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2

    def equation(u: Any, x: Any, h: Any) -> Any:
        return u.d(0, 0) * u.d(1, 1) - u.d(0, 1) ** 2 - 1 - gain * spot(x)

    return steady(equation, grid, start=bowl(*dense.mesh(grid)), boundary_values=bowl)


@kind("mechanics: thermal stress in a clamped steel block", large=True)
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
