"""The Allen–Cahn equation v_t = ν·Δv + v − v³ on [0, 2π]³, with no flux through the walls."""

import numpy as np
from numba import njit

import fastcross as fc


@njit
def initial(x, y, z):
    return np.sin(x) * np.sin(y) * np.sin(z)


@njit
def reaction(v, x, t):
    return v - v**3


grid = fc.Grid((64, 64, 64), bounds=(0, 2 * np.pi), boundary="neumann")
start = fc.cross(initial, grid).tensor

for count, step in enumerate(fc.evolve(reaction, grid, start, dt=0.1, steps=50, diffusion=0.01), 1):
    rms = step.tensor.norm() / np.sqrt(step.tensor.size)
    if count % 10 == 0:
        print(f"t = {step.time:.0f}: root mean square {rms:.7f}, ranks {step.tensor.ranks}")

print("a dense solver ends at 0.9279467")
