"""Random processes: prices, escape and control."""

from __future__ import annotations

from typing import Any

import numpy as np

import fastcross as fc

from .. import dense
from .cases import (
    Case,
    Rng,
    kind,
    manufactured,
    steady,
    stencil_step,
)


@kind("stochastic: step of a put option under Heston's model")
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
    return stencil_step(rate, grid, payoff, dt, {(0, "low"): strike / (1 + interest * dt)})


@kind("stochastic: mean time to escape over a barrier")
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


@kind("stochastic: optimal control in four dimensions", large=True)
def control(rng):
    """A discounted Hamilton-Jacobi-Bellman equation for two coupled oscillators."""
    grid = fc.Grid((13, 13, 13, 13), (-1, 1), "neumann")
    noise, discount, x = rng.uniform(0.2, 0.5), 10 ** rng.uniform(-2, 0), dense.mesh(grid)

    def bellman(v, x, h):
        drift = x[1] * v.d(0) + x[3] * v.d(2) + (x[2] / 2 - x[0]) * v.d(1) - x[2] * v.d(3)
        return noise * v.laplacian() + drift - (v.d(1) ** 2 + v.d(3) ** 2) / 2 - discount * v.value

    waves = [np.sin(np.pi * y / 2) for y in x]
    exact = 1 + sum(own**2 for own in waves) / 4 + (waves[0] * waves[1] - waves[1] * waves[2]) / 5
    return manufactured(bellman, grid, exact)
