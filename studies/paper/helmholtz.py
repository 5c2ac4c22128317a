"""The Helmholtz Green's function on a cube that moves towards the source, with warm starts."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special
from numba import njit

import fastcross as fc
from examples.helmholtz import y1
from studies.harness import pages, truth

_TOLERANCE = 1e-4  # absolute
_WAVE_NUMBERS = (1.0, 4.0, 16.0, 64.0)
_DISTANCES = np.linspace(10, 2, 161)
_SIDE = np.linspace(0, 1, 100)
_COLD_STRIDE = 10


@njit
def real_green_3d(x: float, y: float, z: float, kappa: float) -> float:
    rho = np.sqrt(x * x + y * y + z * z)
    return np.cos(kappa * rho) / (4 * np.pi * rho)


@njit
def real_green_4d(x: float, y: float, z: float, w: float, kappa: float) -> float:
    rho = np.sqrt(x * x + y * y + z * z + w * w)
    return -kappa / (8 * np.pi * rho) * y1(kappa * rho, 0)


def cube(d: int, distance: float) -> list[np.ndarray]:
    return [distance + _SIDE, *[_SIDE] * (d - 1)]


def compress(d: int, kappa: float, distance: float, start: fc.Tucker | None) -> fc.CrossResult:
    kernel = real_green_3d if d == 3 else real_green_4d
    return fc.cross(kernel, cube(d, distance), args=(kappa,), rtol=0, atol=_TOLERANCE, start=start)


def absolute_error(tensor: fc.Tucker, kappa: float, distance: float) -> float:
    def exact(rows: truth.Rows) -> np.ndarray:
        points = np.ix_(*[x[chosen] for x, chosen in zip(cube(tensor.ndim, distance), rows)])
        rho = np.sqrt(sum(x * x for x in points))
        if tensor.ndim == 3:
            return real_green_3d.py_func(*points, kappa)
        return -kappa / (8 * np.pi * rho) * scipy.special.y1(kappa * rho)

    return truth.tucker_error(tensor, exact) * tensor.norm()


def sweep(d: int, kappa: float, distances: np.ndarray, panels: Any) -> list[str]:
    """Run and draw one sweep; return its row of the table."""
    warm = [compress(d, kappa, distances[0], None)]
    for distance in distances[1:]:
        warm.append(compress(d, kappa, distance, warm[-1].tensor))
    repeated = slice(_COLD_STRIDE, None, _COLD_STRIDE)
    cold = [compress(d, kappa, distance, None) for distance in distances[repeated]]

    ranks = [np.mean(result.tensor.ranks) for result in warm]
    running = np.cumsum([result.iterations for result in warm]) / np.arange(1, len(warm) + 1)
    panels[0].plot(distances, ranks, label=f"κ = {kappa:g}")
    panels[1].plot(distances, running)
    share = sum(r.evaluations for r in warm[repeated]) / sum(r.evaluations for r in cold)
    return [
        f"{d}",
        f"{kappa:g}",
        f"{ranks[0]:.1f}, {ranks[-1]:.1f}",
        f"{running[-1]:.2f}, {np.mean([result.iterations for result in cold]):.2f}",
        f"{share:.2f}",
        f"{absolute_error(warm[-1].tensor, kappa, distances[-1]):.1e}",
    ]


def run(folder: Path, quick: bool) -> str:
    distances = _DISTANCES[: _COLD_STRIDE + 1 if quick else None]
    figure, axes = pages.panels(2, 2, sharex=True)
    sweeps = itertools.product((3, 4), _WAVE_NUMBERS[: 1 if quick else None])
    rows = [sweep(d, kappa, distances, axes[:, d - 3]) for d, kappa in sweeps]
    for d, (top, bottom) in zip((3, 4), axes.T):
        top.set(title=f"d = {d}", ylabel="mean rank")
        bottom.set(xlabel="distance to the source", ylabel="running mean of iterations", ylim=0)
    axes[0, 0].legend()
    pages.save(figure, folder, "paper-helmholtz")
    header = [
        "d",
        "κ",
        "mean rank: far, near",
        "mean iterations: warm, cold",
        "evaluations, warm / cold",
        "true absolute error, near",
    ]
    return pages.table(header, rows)
