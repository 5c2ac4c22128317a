"""The benchmark problems in time."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numba import njit

import fastcross as fc

RTOL = 1e-6


class Evolution(NamedTuple):
    """A problem as `fc.evolve` takes it."""

    source: Callable[..., Any]
    grid: fc.Grid
    start: Any
    end: float
    options: dict[str, Any]

    def run(self, rtol: float = RTOL) -> fc.StepResult:
        (last,) = fc.evolve(
            self.source, self.grid, self.start, times=[self.end], rtol=rtol, **self.options
        )
        if not last.converged:
            raise RuntimeError(last.status)
        return last


def _product(vectors: list[np.ndarray]) -> fc.Tucker:
    return fc.Tucker(np.ones([1] * len(vectors)), [own[:, None] for own in vectors])


@njit
def _bistable(u, x, t):
    return u - u * u * u


def allen_cahn(n: int) -> Evolution:
    grid = fc.Grid((n,) * 3, (0, 2 * np.pi), "neumann")
    start = _product([np.sin(x) for x in grid.axes])
    return Evolution(_bistable, grid, start, 5.0, {"diffusion": 0.01})


@njit
def _autocatalysis(u, v, x, t):
    return 1 - 4 * u + u * u * v, 3 * u - u * u * v


def brusselator(n: int) -> Evolution:
    grid = fc.Grid((n,) * 3, boundary="neumann")
    bump = _product([np.exp(-20 * (x - c) ** 2) for x, c in zip(grid.axes, (0.3, 0.4, 0.5))])
    start = 1 + 0.5 * bump, _product([np.ones(n)] * 3) * 3
    return Evolution(_autocatalysis, grid, start, 2.0, {"diffusion": (0.02, 0.01)})


#: The Ornstein–Uhlenbeck process dX = −B·X·dt + √(2·NOISE)·dW, from a Gaussian.
NOISE = 0.5
_MEANS = np.array([1.0, 0.0, -0.5, 0.5, 0.0])
_VARIANCES = np.array([0.4, 0.6, 0.5, 0.4, 0.6])


def drift(ndim: int) -> np.ndarray:
    """Return B, which pulls to the origin and turns each axis into the next."""
    return np.eye(ndim) + np.eye(ndim, k=1) - np.eye(ndim, k=-1)


@njit
def _transport(p, x, h, t, matrix):
    total = 0.0
    for k in range(len(x)):
        speed = 0.0
        for j in range(len(x)):
            speed += matrix[k, j] * x[j]
        total += matrix[k, k] * p.value + speed * p.d(k)
    return total


def fokker_planck(ndim: int, n: int = 48, end: float = 1.0) -> Evolution:
    grid = fc.Grid((n,) * ndim, (-6, 6), "periodic", nodes="spectral")
    start = _product(
        [
            np.exp(-((x - m) ** 2) / (2 * v)) / np.sqrt(2 * np.pi * v)
            for x, m, v in zip(grid.axes, _MEANS, _VARIANCES)
        ]
    )
    options = {"diffusion": NOISE, "stencil": True, "args": (drift(ndim),)}
    return Evolution(_transport, grid, start, end, options)


def density(points: np.ndarray, time: float) -> np.ndarray:
    """Return the closed form of `fokker_planck` at (m, d) points."""
    ndim = points.shape[1]
    flow, rest = scipy.linalg.expm(-time * drift(ndim)), NOISE * np.eye(ndim)
    covariance = rest + flow @ (np.diag(_VARIANCES[:ndim]) - rest) @ flow.T
    offsets = points - flow @ _MEANS[:ndim]
    squares = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    return np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))


def density_error(tensor: Any, grid: fc.Grid, time: float) -> float:
    """Return the relative error of a tensor or an array, on every third node of each axis."""
    rows = (slice(None, None, 3),) * grid.ndim
    mesh = np.meshgrid(*[x[::3] for x in grid.axes], indexing="ij")
    truth = density(np.stack(mesh, axis=-1).reshape(-1, grid.ndim), time)
    return float(np.linalg.norm(tensor[rows].ravel() - truth) / np.linalg.norm(truth))


def dense_start(problem: Evolution) -> list[np.ndarray]:
    """Return each unknown's first values."""
    start = problem.start if isinstance(problem.start, tuple) else (problem.start,)
    return [functools.reduce(_expand, u.factors, u.core) for u in start]


def _expand(array: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return np.tensordot(array, factor, (0, 1))
