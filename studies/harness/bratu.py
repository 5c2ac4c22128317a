"""Δu + exp(u) = 0 on the unit cube in any dimension, on a few well-chosen nodes to an axis.

Both solvers diagonalise the 1-D operator and iterate u ← (−Δ)⁻¹exp(u) on a full array, which
gains more than a digit each time. Neither uses the library.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

#: The fewest interior Chebyshev nodes that give the centre to 1e-12.
CHEBYSHEV_NODES = 23
_MAX_ITER = 30


def _along_every_axis(matrix: np.ndarray, array: np.ndarray, ndim: int) -> np.ndarray:
    """Multiply a flattened cube. Each product moves its axis from first to last."""
    for _ in range(ndim):
        array = array.reshape(len(matrix), -1).T @ matrix.T
    return array.ravel()


def _iterate(values: np.ndarray, vectors: np.ndarray, ndim: int, atol: float) -> np.ndarray:
    """Return u on the nodes, given the eigenvalues of −d²/dx² and its eigenvectors there."""
    duals = np.linalg.inv(vectors)
    inverse = 1 / functools.reduce(np.add.outer, [values] * ndim).ravel()
    u = np.zeros(len(inverse))
    for _ in range(_MAX_ITER):
        spectrum = _along_every_axis(duals, np.exp(u), ndim)
        spectrum *= inverse
        u, last = _along_every_axis(vectors, spectrum, ndim), u
        if abs(u.max() - last.max()) <= atol:
            return u.reshape((len(values),) * ndim)
    raise RuntimeError("the dense iteration did not converge")


def chebyshev_centre(n: int = CHEBYSHEV_NODES, atol: float = 1e-12) -> float:
    """Return the continuum's u at the centre in 3-D, by collocation on an odd n interior nodes."""
    k = np.arange(n + 2)
    x = (1 - np.cos(np.pi * k / (n + 1))) / 2
    weights = (-1.0) ** k * np.r_[0.5, np.ones(n), 0.5]
    first = weights / weights[:, None] / (x[:, None] - x + np.eye(n + 2))
    first -= np.diag(first.sum(axis=1))
    values, vectors = np.linalg.eig(-(first @ first)[1:-1, 1:-1])
    return float(_iterate(values.real, vectors.real, 3, atol)[(n // 2,) * 3])


def reduced(n: int, ndim: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2·ndim + 1)-point scheme's solution on n nodes a side, as a core and a factor.

    The factor spans the `size` leading solutions of (s − d²/dx²)v = 1 over all s, and exp(u) is
    interpolated on as many nodes. At n = 255, a size of 14 leaves an error of 1e-9 in 3-D.
    """
    operator = (n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    values, vectors = np.linalg.eigh(operator)
    shifts = np.r_[0, np.geomspace(values[0], 10 * values[-1], 100)]
    responses = vectors @ (vectors.sum(axis=0)[:, None] / np.add.outer(values, shifts))
    responses = np.c_[np.ones(n), values[0] * responses]
    basis = np.linalg.svd(responses, full_matrices=False)[0][:, :size]
    nodes = scipy.linalg.qr(basis.T, pivoting=True)[2][:size]
    values, vectors = np.linalg.eigh(basis.T @ operator @ basis)
    core = _iterate(values, basis[nodes] @ vectors, ndim, 1e-11)
    return core, basis @ np.linalg.inv(basis[nodes])
