"""Sound, light and quantum waves."""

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
    kind,
    manufactured,
    steady,
    step,
)


@kind("waves: step of a wave packet at a barrier")
def wave_packet(rng):
    grid = fc.Grid((48, 24), (-6, 6), "periodic", nodes=["uniform", "spectral"])
    height, dt = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-2, 0)

    def packet(x):
        return np.exp(-((x[0] + 1) ** 2) - x[1] ** 2 / 2 + 3j * x[0])

    def potential(u, x, t):
        return -1j * (height * (np.abs(x[0] - 1) < 0.3) + 0.1 * x[1] ** 2) * u

    return step(potential, grid, packet, dt, diffusion=0.5j)


@kind("waves: superconducting weak link in a magnetic field")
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


@kind("waves: Kerr medium with two-photon absorption", large=True)
def kerr(rng):
    """The term in |u|²·u is not analytic. It is monotone for a ratio below √3."""
    grid = fc.Grid((28, 28, 28))
    strength, x = 10 ** rng.uniform(1, 3.5) * (1 + 1.5j), dense.mesh(grid)

    def envelope(u, x, h):
        return u.laplacian() + (40j - strength * np.abs(u.value) ** 2) * u.value

    return manufactured(envelope, grid, arch(x) * np.exp(5j * x[0] + 3j * x[1] * x[2]))


@kind("waves: sound in a room with an absorbing panel", large=True)
def room(rng):
    """The operator is indefinite, and only the panel damps it."""
    grid = fc.Grid((28, 28, 28), boundary="neumann")
    wavenumber, x = rng.uniform(5, 11), dense.mesh(grid)

    def helmholtz(p, x, h):
        panel = (x[2] < h[2]) * (x[0] < 0.6) * (x[1] < 0.7)
        return p.laplacian() + (wavenumber**2 + 0.5j * wavenumber * panel / h[2]) * p.value

    modes = np.cos(2 * np.pi * x[0]) * np.cos(np.pi * x[1]) + 1j * np.cos(3 * np.pi * x[2])
    return manufactured(helmholtz, grid, modes + bump(rng, 3, 0.2)(x))
