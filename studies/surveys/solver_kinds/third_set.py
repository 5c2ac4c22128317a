"""The third set's small kinds, written by a model from the manual alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

import fastcross as fc

from .. import dense
from .cases import Case, Rng, box, bump, kind, steady, towards_walls


def _stencil_step(
    rate: Any, grid: fc.Grid, start: Any, dt: float, values: Any = None, radius: int = 1
) -> Case:
    """Return the case of one Euler step of `u_t = rate(u, x, h, t)` from the array `start`."""

    def run(**run: Any) -> fc.SolveResult:
        settings: dict[str, Any]
        settings = {"diffusion": 0.0, "stencil": True, "radius": radius, "vectorized": True}
        u = fc.hosvd(start, rtol=1e-14)
        (result,) = fc.evolve(
            rate, grid, u, dt=dt, steps=1, boundary_values=values, **settings, **run
        )
        return result

    def equation(u: Any, x: Any, h: Any) -> Any:
        return rate(u, x, h, dt) - (u.value - start) / dt

    return Case(run, lambda: dense.newton(equation, grid, start=start, values=values))


def _flux_balance(u: Any, x: Any, h: Any, coefficient: Callable[[Any, Any], Any]) -> Any:
    """Return ∇·(a∇u) on a plane, with `a = coefficient(|∇u|², x)` on the cells' faces."""
    total = 0.0
    for s in (1, -1):
        normal = (u[s, 0] - u[0, 0]) / h[0]
        along = (u[s, 1] + u[0, 1] - u[s, -1] - u[0, -1]) / (4 * h[1])
        face = x[0] + s * h[0] / 2, x[1]
        total = total + coefficient(normal**2 + along**2, face) * normal / h[0]
        normal = (u[0, s] - u[0, 0]) / h[1]
        along = (u[1, s] + u[1, 0] - u[-1, s] - u[-1, 0]) / (4 * h[0])
        face = x[0], x[1] + s * h[1] / 2
        total = total + coefficient(normal**2 + along**2, face) * normal / h[1]
    return total


@kind("third: step of a put option under Heston's model")
def heston(rng: Rng) -> Case:
    """A kinked start, a mixed derivative, and diffusion that vanishes on two stretched axes."""
    strike, interest, reversion, level = 100.0, 0.03, 2.0, 0.06
    correlation, volatility = rng.uniform(-0.8, -0.4), rng.uniform(0.2, 0.45)

    def towards_strike(s: Any) -> Any:
        low, high = np.arcsinh(-5.0), np.arcsinh(15.0)
        return (np.sinh(low + s * (high - low)) - np.sinh(low)) / (np.sinh(high) - np.sinh(low))

    def rate(u: Any, x: Any, h: Any, t: float) -> Any:
        price, variance = x
        spread = price**2 * u.d(0, 0) + volatility**2 * u.d(1, 1)
        spread = spread + 2 * correlation * volatility * price * u.d(0, 1)
        drift = interest * price * u.d(0) + reversion * (level - variance) * u.d(1)
        return variance / 2 * spread + drift - interest * u.value

    nodes = [towards_strike, lambda s: np.sinh(3 * s) / np.sinh(3)]
    grid = fc.Grid((160, 64), [(0, 4 * strike), (0, 1)], ["dirichlet", "neumann"], nodes=nodes)
    payoff, dt = np.maximum(strike - dense.mesh(grid)[0], 0), rng.uniform(0.05, 0.25)
    return _stencil_step(rate, grid, payoff, dt, {(0, "low"): strike / (1 + interest * dt)})


@njit
def _porous_convection(stream: Any, heat: Any, x: Any, h: Any, rayleigh: float) -> Any:
    carried = stream.d(1) * heat.d(0) - stream.d(0) * heat.d(1)
    return stream.laplacian() + rayleigh * heat.d(0), heat.laplacian() - carried


@kind("third: convection in a porous cavity heated from the side")
def porous_cavity(rng: Rng) -> Case:
    """Each unknown drives the other through first derivatives, on Chebyshev nodes."""
    return steady(
        _porous_convection,
        fc.Grid((26, 24), nodes="spectral"),
        start=(0.0, 0.5),
        args=(rng.uniform(30, 90),),
        boundary_values=(0.0, lambda x, y: 1 - x),
    )


@kind("third: Monge-Ampere equation of a lens")
def lens(rng: Rng) -> Case:
    """Fully nonlinear; the start picks the convex solution."""
    grid, spot, gain = fc.Grid((72, 64)), bump(rng, 2, 0.15), rng.uniform(2, 8)

    def bowl(x: Any, y: Any) -> Any:
        return ((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2

    def equation(u: Any, x: Any, h: Any) -> Any:
        return u.d(0, 0) * u.d(1, 1) - u.d(0, 1) ** 2 - 1 - gain * spot(x)

    return steady(equation, grid, start=bowl(*dense.mesh(grid)), boundary_values=bowl)


@kind("third: glacier in a valley, by Glen's law in SI units")
def glacier(rng: Rng) -> Case:
    """A viscosity near 1e14 that falls with the shear, and speeds near 1e-6."""
    weight, least_strain = 917 * 9.81 * rng.uniform(0.04, 0.1), 2e-11

    def viscosity(shear: Any, x: Any) -> Any:
        softness = 2.4e-24 * np.exp(-x[1] / 200)  # the ice is colder towards the surface
        return 0.5 * (softness * (shear / 4 + least_strain**2)) ** (-1 / 3)

    bounds = [(0, rng.uniform(800, 1400)), (0, 300)]
    grid = fc.Grid((72, 40), bounds, ["dirichlet", "dirichlet-neumann"])
    return steady(lambda u, x, h: _flux_balance(u, x, h, viscosity) + weight, grid)


@kind("third: step of a levelling paint film")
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
    return _stencil_step(rate, grid, start, rng.uniform(0.02, 0.2), radius=2)


@kind("third: thawing ground, by the enthalpy method")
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


@kind("third: superconducting weak link in a magnetic field")
def weak_link(rng: Rng) -> Case:
    """Ginzburg–Landau with a normal strip. It is not analytic, so the reference splits it."""
    grid = fc.Grid((120, 40), [(0, 12), (-1.5, 1.5)], ["dirichlet", "neumann"])
    strip, field = box([rng.uniform(4, 8)], 0.5), rng.uniform(0.1, 0.3)
    contact = np.exp(1j * rng.uniform(0.3, 1.0))

    def walls(low: Any, high: Any) -> dict[tuple[int, str], Any]:
        return {(0, "low"): low, (0, "high"): high}

    def growth(density: Any, x: Any) -> Any:
        return 1 - 2 * strip(x) - density - (field * x[1]) ** 2

    def equation(u: Any, x: Any, h: Any) -> Any:
        return u.laplacian() + 2j * field * x[1] * u.d(0) + growth(abs(u.value) ** 2, x) * u.value

    def parts(a: Any, b: Any, x: Any, h: Any) -> Any:
        own, twist = growth(a.value**2 + b.value**2, x), 2 * field * x[1]
        return (
            a.laplacian() - twist * b.d(0) + own * a.value,
            b.laplacian() + twist * a.d(0) + own * b.value,
        )

    def reference() -> np.ndarray:
        values = walls(1.0, contact.real), walls(0.0, contact.imag)
        real, imaginary = dense.newton(parts, grid, start=(1.0, 0.0), values=values)
        return real + 1j * imaginary

    case = steady(equation, grid, start=1 + 0j, boundary_values=walls(1 + 0j, contact))
    return Case(case.run, reference)


@kind("third: ions crossing a charged membrane")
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


@kind("third: mean time to escape over a barrier")
def escape(rng: Rng) -> Case:
    """A barrier of 7 to 11 kT gives one eigenvalue that is exponentially small."""
    temperature, skew = 1 / rng.uniform(7, 11), rng.uniform(0.1, 0.4)

    def energy(x: Any, y: Any) -> Any:
        return (x**2 - 1) ** 2 + (y - skew * x) ** 2

    def equation(u: Any, x: Any, h: Any) -> Any:
        total = 1.0
        for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            rise = energy(x[0] + i * h[0], x[1] + j * h[1]) - energy(*x)
            jumps = temperature / h[abs(j)] ** 2 * np.exp(-rise / (2 * temperature))
            total = total + jumps * (u[i, j] - u[0, 0])
        return total

    grid = fc.Grid((128, 80), [(-1.7, 1), (-1.2, 1.2)], ["neumann-dirichlet", "neumann"])
    return steady(equation, grid)


@kind("third: iron bar that saturates in a magnetic field")
def saturating_bar(rng: Rng) -> Case:
    """A contrast of 1000 that the solution's own gradient wears down."""
    bar, applied = box(rng.uniform(0.45, 0.55, 2), (0.3, 0.06)), rng.uniform(0.25, 0.45)

    def reluctivity(induction_squared: Any, x: Any) -> Any:
        saturation = (induction_squared / 2.6**2) ** 4
        return 1 + bar(x) * ((1e-3 + saturation) / (1 + saturation) - 1)

    def uniform(x: Any, y: Any) -> Any:
        return applied * (y - 0.5)

    return steady(
        lambda u, x, h: _flux_balance(u, x, h, reluctivity),
        fc.Grid((64, 64)),
        boundary_values=uniform,
    )
