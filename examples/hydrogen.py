"""The electrostatic potential and Hartree energy of the hydrogen 1s density, in atomic units.

With ρ = exp(−2r)/π, the equation ΔV = −4πρ has the solution V = 1/r − (1 + 1/r)·exp(−2r), and the
Hartree energy ½∫ρV is 5/16.
"""

import numpy as np
from numba import njit

import fastcross as fc


@njit
def density(x, y, z):
    return np.exp(-2 * np.sqrt(x * x + y * y + z * z)) / np.pi


@njit
def point_charge(x, y, z):
    """The potential far from the atom."""
    return 1 / np.sqrt(x * x + y * y + z * z)


@njit
def closed_form(x, y, z):
    r = np.sqrt(x * x + y * y + z * z)
    return -np.expm1(-2 * r) / r - np.exp(-2 * r)


n = 4096  # even, so that no node lies on the nucleus
grid = fc.Grid((n, n, n), bounds=(-10, 10))
nucleus = [(n // 2,) * 3]

rho = fc.cross(density, grid, rtol=1e-7, hints=nucleus).tensor
V = fc.Poisson(grid).solve(-4 * np.pi * rho, boundary_values=point_charge, rtol=1e-7).tensor
energy = fc.integrate(V, grid, weights=rho) / 2

exact = fc.cross(closed_form, grid, rtol=1e-7, hints=nucleus).tensor
error = (V - exact).norm() / exact.norm()
print(f"potential on {n}³ nodes: ranks {V.ranks}, relative error {error:.1e}")
print(f"Hartree energy {energy:.7f}, against 5/16 = {5 / 16:.7f}")
