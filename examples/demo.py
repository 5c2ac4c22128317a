"""A tour at 10^18 entries: compress a tensor, solve Poisson, solve Bratu.

Each error is taken against a value that fastcross had no part in. Run it with `make demo`.
"""

import time

import numpy as np
from numba import njit

import fastcross as fc


@njit
def hilbert(i, j, k):
    return 1.0 / (i + j + k + 3)


@njit
def unit_load(x, y, z):
    return -1.0


@njit
def bratu_stencil(u, x, h, lam):
    centre = u[0, 0, 0]
    return (
        (u[1, 0, 0] - 2 * centre + u[-1, 0, 0]) / h[0] ** 2
        + (u[0, 1, 0] - 2 * centre + u[0, -1, 0]) / h[1] ** 2
        + (u[0, 0, 1] - 2 * centre + u[0, 0, -1]) / h[2] ** 2
        + lam * np.exp(centre)
    )


def hilbert_error(tensor):
    """The relative error on a 60³ subgrid that crowds into the corner, weighted by volume."""
    edges = np.unique(np.geomspace(1, tensor.shape[0] + 1, 70).astype(int)) - 1
    rows, weights = (edges[:-1] + edges[1:]) // 2, np.sqrt(np.diff(edges))
    sample = fc.Tucker(tensor.core, [f[rows] * weights[:, None] for f in tensor.factors]).full()
    exact = hilbert.py_func(*np.ix_(rows, rows, rows)) * np.einsum("i,j,k", *[weights] * 3)
    return np.linalg.norm(sample - exact) / np.linalg.norm(exact)


def torsion_centre():
    """The Fourier series for −Δu = 1 at the centre of the unit cube."""
    m, n = np.ix_(*[np.arange(1, 40, 2)] * 2)
    square = -4 / np.pi**3 * np.sum((-1.0) ** (m // 2) / m**3 / np.cosh(m * np.pi / 2)) + 1 / 8
    rate = np.pi * np.hypot(m, n)
    signs = (-1.0) ** (m // 2 + n // 2)
    return square - 16 / np.pi**2 * np.sum(signs / (m * n * rate**2 * np.cosh(rate / 2)))


def centre_error(reference):
    return lambda tensor: abs(tensor[tuple(n // 2 for n in tensor.shape)] - reference)


def main(n=2**20 - 1):
    grid = fc.Grid((n,) * 3)
    jobs = [
        (
            f"Compress 1/(i+j+k+3), n = {n + 1:,}",
            lambda grid: fc.cross(hilbert, [m + 1 for m in grid.shape]),
            grid,
            ("relative error against the formula", hilbert_error),
        ),
        (
            f"Solve −Δu = 1, n = {n:,}",
            lambda grid: fc.Poisson(grid).solve(unit_load, rtol=1e-9),
            grid,
            ("error at the centre against the Fourier series", centre_error(torsion_centre())),
        ),
        (
            f"Solve Bratu from a stencil, n = {n:,} ({n**3:.3g} unknowns)",
            lambda grid: fc.solve(bratu_stencil, grid, args=(1.0,)),
            grid,
            ("error at the centre against a Chebyshev solve", centre_error(0.0585560545562)),
        ),
    ]
    errors = []
    for title, run, where, (meaning, error) in jobs:
        print(title, flush=True)
        began = time.perf_counter()
        run(where.with_shape([min(m, 2**15 - 1) for m in where.shape]))  # compiles every loop
        compiled = time.perf_counter()
        result = run(where)
        seconds = time.perf_counter() - compiled
        errors.append(error(result.tensor))
        print(f"  {seconds:.2f} s, after {compiled - began:.1f} s to compile and warm up")
        print(f"  ranks {result.tensor.ranks}, converged: {result.converged}")
        print(f"  {meaning}: {errors[-1]:.1e}\n", flush=True)
    return errors


if __name__ == "__main__":
    main()
