"""The ion H₂⁺: one electron and two protons 2 bohr apart, in atomic units."""

import numpy as np
from numba import njit

import fastcross as fc

PUBLISHED, TOLERANCE = -1.1026342145, 1e-6  # the electronic energy
N = 20_000  # a multiple of 20 puts both protons on corners of cells


@njit
def protons(x, y, z):
    across = y * y + z * z
    return -1 / np.sqrt((x - 1) ** 2 + across) - 1 / np.sqrt((x + 1) ** 2 + across)


def solve(n):
    """Return the energy and the orbital on n³ cell centres."""
    grid = fc.Grid((n, n, n), bounds=(-10, 10), boundary=[("dirichlet", "dirichlet")] * 3)
    result = fc.eigenstates(protons, grid, diffusion=0.5, rtol=1e-5)
    return result.value, result.field


if __name__ == "__main__":
    energy, orbital = solve(N)
    print(f"energy {energy:.8f} on {N}³ nodes, against {PUBLISHED}; ranks {orbital.tensor.ranks}")
    assert abs(energy - PUBLISHED) < TOLERANCE
