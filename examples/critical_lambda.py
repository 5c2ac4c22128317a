"""Bracket the largest λ at which Δu + λ·exp(u) = 0 has a solution on the unit cube.

Each solve starts from the last solution. One that fails is taken to lie past the fold.
"""

import warnings

import numpy as np
from numba import njit

import fastcross as fc

CRITICAL = 9.900594  # from a dense solver on the same grid


@njit
def source(u, x, lam):
    return lam * np.exp(u)


grid = fc.Grid((39, 39, 39))
solution, below, above = None, 0.0, 16.0

with warnings.catch_warnings():
    warnings.simplefilter("ignore", fc.ConvergenceWarning)  # expected past the fold
    while above - below > 5e-3:
        lam = (below + above) / 2
        result = fc.solve_semilinear(source, grid, start=solution, args=(lam,))
        if result.converged:
            solution, below = result.tensor, lam
        else:
            above = lam
        print(f"λ = {lam:8.5f}: {result.iterations:2} iterations, converged = {result.converged}")

print(f"the critical λ lies in [{below:.4f}, {above:.4f}]; a dense solver gives {CRITICAL}")
