"""The Brusselator: two species that react and diffuse in an insulated cube."""

import numpy as np
from numba import njit

import fastcross as fc


@njit
def reactions(u, v, x, t):
    return 1 - 4 * u + u * u * v, 3 * u - u * u * v


@njit
def bump(x, y, z):
    return 1 + 0.5 * np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.4) ** 2 + (z - 0.5) ** 2))


cube = fc.Grid((128, 128, 128), boundary="neumann")
run = fc.evolve(reactions, cube, (bump, 3.0), times=[1, 2], diffusion=(0.02, 0.01), rtol=1e-6)
for step in run:
    means = [field.mean() for field in step.fields]
    print(f"t = {step.time:g}: means {means[0]:.7f} and {means[1]:.7f}, {step.steps} steps")

print("a dense solver ends at 1.1064045 and 2.7304428")
