"""Which of nine uncertain parameters rule a drug's concentration, 8 hours after a tablet?

Each entry is a simulation of three compartments and the gut, which an executor runs.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import fastcross as fc

RANGES = {
    "absorbed dose": (60, 100),  # mg
    "absorption rate": (0.3, 1.5),  # 1/h
    "lag": (0, 1),  # h
    "clearance": (3, 9),  # l/h
    "plasma volume": (20, 50),  # l
    "muscle flow": (4, 12),
    "muscle volume": (30, 90),
    "fat flow": (1, 4),
    "fat volume": (100, 300),
}


def rates(p):
    """The matrix of the amounts in the gut, the plasma, the muscles and the fat."""
    _, uptake, _, clearance, plasma, to_muscle, muscle, to_fat, fat = p
    return [
        [-uptake, 0, 0, 0],
        [uptake, -(clearance + to_muscle + to_fat) / plasma, to_muscle / muscle, to_fat / fat],
        [0, to_muscle / plasma, -to_muscle / muscle, 0],
        [0, to_fat / plasma, 0, -to_fat / fat],
    ]


def simulation(p):
    matrix, start = np.array(rates(p)), [p[0], 0, 0, 0]
    run = solve_ivp(lambda t, y: matrix @ y, (p[2], 8), start, "DOP853", rtol=1e-7, first_step=1)
    return run.y[1, -1] / p[4]


grid = fc.Grid((8,) * 9, list(RANGES.values()), nodes="spectral")
with ThreadPoolExecutor(2) as pool:
    result = fc.cross(simulation, grid, format="train", rtol=3e-3, probes=256, executor=pool)
first, total = result.field.sobol()


def closed_form(points):
    exponentials = linalg.expm(np.array([(8 - p[2]) * np.array(rates(p)) for p in points.T]))
    return exponentials[:, 1, 0] * points[0] / points[4]


uniform = [stats.uniform(low, high - low) for low, high in RANGES.values()]
sampled = stats.sobol_indices(func=closed_form, n=2**12, dists=uniform, random_state=0)
difference = np.abs([first - sampled.first_order, total - sampled.total_order]).max()

for name, alone, in_all in zip(RANGES, first, total):
    print(f"{name:16} first order {alone:.3f}, total {in_all:.3f}")
print(f"{result.evaluations:,} simulations at most, ranks {result.tensor.ranks}")
print(f"within {difference:.3f} of Saltelli's estimate from {11 * 2**12:,} values")
