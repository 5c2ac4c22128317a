"""Helium by Hartree–Fock, in atomic units: each electron moves in the field of the other."""

import numpy as np
from numba import njit

import fastcross as fc

PUBLISHED, TOLERANCE, N = -2.8616799956, 5e-6, 2**15


@njit
def screened(density, hartree, x):
    return hartree - 2 / np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)


def solve(n):
    """Return the total energy and the orbital on n³ nodes; an even n misses the nucleus."""
    orbital, hartree = None, fc.Field(0.0, fc.Grid((8, 8, 8), bounds=(-8, 8)))
    # The energy's error is the square of the orbital's, so a coarse grid does most of the work.
    for size, rtol in [(512, 1e-3)] * 6 + [(n, 1e-4)] * 2:
        grid = fc.Grid((size,) * 3, bounds=(-8, 8))
        given = hartree.on(grid)
        state = fc.ground_state(
            screened, grid, diffusion=0.5, fields=[given], start=orbital, rtol=rtol
        )
        orbital = state.field
        density = fc.apply(np.square, orbital, rtol=rtol / 1000, vectorized=True).field
        hartree = fc.coulomb(density, rtol=rtol / 1000).field
    return 2 * (state.value - density.inner(given)) + density.inner(hartree), orbital


if __name__ == "__main__":
    energy, orbital = solve(N)
    print(f"energy {energy:.8f} on {N}³ nodes, against {PUBLISHED}; ranks {orbital.tensor.ranks}")
    assert abs(energy - PUBLISHED) < TOLERANCE
