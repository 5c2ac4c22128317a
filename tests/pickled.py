"""One of everything public that can be pickled.

For a release, `python tests/pickled.py tests/data/<commit>.pickle` writes the file that all later
versions must load.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import fastcross as fc

GRID = fc.Grid((5, 4), [(0, 1), (-1, 2)], ["dirichlet", "neumann-dirichlet"])
VALUES = np.arange(20.0).reshape(5, 4)
BOX = fc.Grid((6, 6, 6), (-3, 3), "periodic")


def grids():
    return {
        "uniform": fc.Grid(
            (4,) * 4, (0, 2), ["dirichlet", "neumann", "periodic", "dirichlet-neumann"]
        ),
        "spectral": fc.Grid((6, 5), boundary=["periodic", "dirichlet"], nodes="spectral"),
        "stretched": fc.Grid((6, 5), nodes=[lambda s: s * s, "uniform"]),
        "Robin": fc.Grid((6, 5), boundary=[fc.Robin(2.0), ("dirichlet", fc.Robin(0.5))]),
    }


def heating(u, x):
    return np.exp(u)


def exchange(u, v, x, t=0.0):
    return 1 - u * v, u - v


def decay(u, x, t):
    return -u


def well(x, y):
    return 30 * (x - 0.5) ** 2 + y**2


def repulsion(u, x):
    return well(*x) + u**2


def things():
    field = fc.Field(VALUES, GRID, rtol=1e-14)
    cloud = fc.Field(lambda x, y, z: np.exp(-(x**2) - y**2 - z**2), BOX)
    with warnings.catch_warnings(action="ignore"):
        short = fc.solve_semilinear(heating, GRID, max_iter=1)
        rough = fc.Field(lambda x, y: 1 / (2 + x + y), GRID, max_rank=1)
    potential = fc.coulomb(cloud)
    return {
        "tucker": field.tensor,
        "grids": grids(),
        "fields": {name: fc.Field(lambda *x: 1 + x[0], grid) for name, grid in grids().items()},
        "Robin": fc.Robin(2.0),
        "rough field": rough,
        "potential": potential.field,
        "poisson": fc.Poisson(GRID, diffusion=[1.0, 2.0], shift=3.0),
        "cross": fc.cross(lambda x, y: x + y, GRID),
        "poisson result": fc.Poisson(GRID).solve(field),
        "coulomb": potential,
        "convolve": fc.convolve(cloud, lambda x, y, z: np.exp(-abs(x) - abs(y) - abs(z))),
        "solve": fc.solve(lambda u, x, h: u.laplacian() + 1, GRID),
        "semilinear": fc.solve_semilinear(heating, GRID),
        "short": short,
        "system": fc.solve_semilinear(lambda u, v, x: exchange(u, v, x), GRID, start=(0.0, 0.0)),
        "anderson": fc.anderson(lambda u, tol: 0.5 * u + field.tensor, field.tensor),
        "step": [*fc.evolve(decay, GRID, field, dt=0.1, steps=2, method="bdf2")][-1],
        "adaptive step": next(fc.evolve(decay, GRID, field, times=[0.1])),
        "system step": next(fc.evolve(exchange, GRID, (field, 1.0), dt=0.1, steps=1)),
        "eigenstates": fc.eigenstates(well, GRID, 2),
        "ground state": fc.ground_state(repulsion, GRID),
        "errors": [
            fc.KernelError("bad", (1, 2)),
            fc.errors.NonFiniteError("bad", (1, 2)),
            fc.TooLargeError("bad"),
            fc.ConvergenceWarning("bad"),
        ],
        "names": {name: getattr(fc, name) for name in fc.__all__ if name != "plot"},
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(things(), protocol=4))
