"""Hydrogen's ground state and the potential of its density, in low rank and on full arrays."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse.linalg
from numba import njit

import fastcross as fc

from . import measuring

BOX = 10.0  # half the side; the walls raise the level by 1e-7
DENSITY_RANK = 15


@njit
def nucleus(x, y, z):
    return -1 / np.sqrt(x * x + y * y + z * z)


@njit
def _density(x, y, z):
    return np.exp(-2 * np.sqrt(x * x + y * y + z * z)) / np.pi


def _hartree(r: np.ndarray) -> np.ndarray:
    return -np.expm1(-2 * r) / r - np.exp(-2 * r)


def cell_centres(n: int, box: float = BOX) -> fc.Grid:
    return fc.Grid((n,) * 3, (-box, box), [("dirichlet", "dirichlet")] * 3)


def hydrogen(n: int, rtol: float = 1e-6) -> fc.EigenResult:
    return fc.eigenstates(nucleus, cell_centres(n), diffusion=0.5, rtol=rtol)


def density(n: int) -> fc.Field:
    """Return the 1s density at rank 15, or less on a grid too coarse to need that."""
    grid = cell_centres(n)
    tensor = fc.cross(_density, grid, rtol=1e-9, hints=[(n // 2,) * 3]).tensor
    return fc.Field(tensor.round(max_rank=DENSITY_RANK), grid)


def hartree_error(diagonal: np.ndarray) -> float:
    """Return the largest relative error of a potential on the diagonal of the box."""
    radii = np.sqrt(3) * np.abs(cell_centres(len(diagonal)).axes[0])
    return float(np.abs(diagonal / _hartree(radii) - 1).max())


def diagonal(tensor: fc.Tucker) -> np.ndarray:
    return tensor.at(np.repeat(np.arange(tensor.shape[0])[:, None], 3, axis=1))


def _radii(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2)


def dense_hydrogen(n: int, tolerance: float = 1e-6) -> float:
    """Return the level by SciPy's LOBPCG from a Gaussian, preconditioned by sine transforms."""
    grid, workers = cell_centres(n), measuring.core_count()
    h, r = grid.spacing[0], _radii(grid.axes[0])
    axis = 2 * (np.sin(np.arange(1, n + 1) * np.pi / (2 * n)) / h) ** 2
    divisors = axis[:, None, None] + axis[:, None] + axis + 0.5
    centre = 3 / h**2 - 1 / r
    for k in range(3):
        np.moveaxis(centre, k, 0)[[0, -1]] += 0.5 / h**2

    def hamiltonian(vector: np.ndarray) -> np.ndarray:
        u = vector.reshape(grid.shape)
        image, link = centre * u, u * (0.5 / h**2)
        for k in range(3):
            target, source = np.moveaxis(image, k, 0), np.moveaxis(link, k, 0)
            target[1:] -= source[:-1]
            target[:-1] -= source[1:]
        return image.reshape(vector.shape)

    def poisson(vector: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.dstn(vector.reshape(grid.shape), workers=workers)
        spectrum /= divisors
        return scipy.fft.idstn(spectrum, workers=workers, overwrite_x=True).reshape(vector.shape)

    start = np.exp(-0.3 * r * r).reshape(-1, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # it only warns if it stops short
        levels, _ = scipy.sparse.linalg.lobpcg(
            hamiltonian, start, M=poisson, tol=tolerance, maxiter=100, largest=False
        )
    return float(levels[0])


def dense_coulomb(n: int) -> Callable[[], np.ndarray]:
    """Return a zero-padded FFT convolution of the density, with the kernel's spectrum ready."""
    grid, workers = cell_centres(n), measuring.core_count()
    h, values = grid.spacing[0], np.exp(-2 * _radii(grid.axes[0])) / np.pi
    distances = _radii(scipy.fft.fftfreq(2 * n, 1 / (2 * n)))
    distances[0, 0, 0] = 1 / (3 * np.log(2 + np.sqrt(3)) - np.pi / 2)  # a cube's mean of 1/r
    kernel = scipy.fft.rfftn(h * h / distances).real.copy()

    def run() -> np.ndarray:
        spectrum = scipy.fft.rfftn(values, (2 * n,) * 3, workers=workers)
        spectrum *= kernel
        return scipy.fft.irfftn(spectrum, workers=workers, overwrite_x=True)[:n, :n, :n]

    return run
