"""Grids that mix all kinds of axis, with smooth fields and data on them."""

import numpy as np

import fastcross as fc
from studies.surveys.schemes import schemes
from studies.surveys.solver_kinds.cases import towards_low, towards_walls


def wavy(s):
    return s + 0.1 * np.sin(2 * np.pi * s)


NODES = ["uniform", "spectral", towards_low(3), towards_walls(2), wavy]
BOUNDARIES = [
    "dirichlet",
    "neumann",
    "periodic",
    "dirichlet-neumann",
    "neumann-dirichlet",
    fc.Robin(0.7),
    ("dirichlet", "dirichlet"),
    ("dirichlet", fc.Robin(300)),
    (fc.Robin(0.01), "neumann"),
]
SIZES = {2: (1, 2, 3, 4, 5, 12, 25, 32), 3: (1, 2, 3, 6, 9, 12), 4: (1, 2, 4, 5, 6)}


def mixed_grid(rng, ndim):
    def draw(items):
        return [items[j] for j in rng.integers(len(items), size=ndim)]

    bounds = [(lo, lo + rng.uniform(0.5, 2)) for lo in rng.uniform(-1, 1, ndim)]
    return fc.Grid(draw(SIZES[ndim]), bounds, draw(BOUNDARIES), nodes=draw(NODES))


def smooth(rng, ndim, imaginary=0):
    """A function of the coordinates, one by one."""
    waves, phase = rng.uniform(-2, 2, (2, ndim)), rng.uniform(0, 6)

    def function(*x):
        a, b = (sum(k * y for k, y in zip(wave, x)) for wave in waves)
        return np.sin(a + phase) + (1 + imaginary) / (2 + b * b)

    return function


def wall_data(rng, grid, imaginary=0):
    """Smooth `values` and `flux`, each None if the grid has no wall for it."""
    given = {c is None for axis in schemes(grid) for c in axis.walls}
    return [smooth(rng, grid.ndim, imaginary) if own in given else None for own in (True, False)]
