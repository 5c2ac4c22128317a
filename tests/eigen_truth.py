"""Sparse Hamiltonians and their lowest states, as the truth for `eigenstates`."""

import functools

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from fastcross.grids.axis import ZERO

DENSE = 1500


def mesh(grid):
    return np.meshgrid(*grid.axes, indexing="ij", sparse=True)


def cells(grid):
    return functools.reduce(np.multiply.outer, [line.widths for line in grid.lines]).ravel()


def hamiltonian(grid, values, diffusion=1.0):
    """Return the matrix of −diffusion·Δ + `values`, with each axis's own second derivative."""
    total = scipy.sparse.diags_array(np.broadcast_to(values, grid.shape).ravel() * 1.0)
    for k, (line, c) in enumerate(zip(grid.lines, np.broadcast_to(diffusion, grid.ndim))):
        parts = [scipy.sparse.eye_array(n) for n in grid.shape]
        parts[k] = scipy.sparse.csr_array(line.derivative(np.eye(line.n), 2, ZERO))
        total = total - c * functools.reduce(scipy.sparse.kron, parts)
    return total.tocsr()


def lowest(grid, values, count, diffusion=1.0):
    """Return the `count` lowest levels, and their states as columns."""
    root = np.sqrt(cells(grid))
    matrix = hamiltonian(grid, values, diffusion) * root[:, None] * (1 / root)
    symmetric = abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()
    if len(root) <= DENSE:
        levels, states = (scipy.linalg.eigh if symmetric else scipy.linalg.eig)(matrix.toarray())
    else:
        solve = scipy.sparse.linalg.eigsh if symmetric else scipy.sparse.linalg.eigs
        start = np.random.default_rng(0).standard_normal(len(root))
        options = {"which": "SA" if symmetric else "SR", "ncv": max(4 * count, 60), "maxiter": 300}
        if grid.ndim == 2:
            options = {"sigma": np.min(values) - 1.0}
        levels, states = solve(matrix.tocsc(), count, v0=start, **options)
    order = np.argsort(levels.real)[:count]
    return levels.real[order], states[:, order] / root[:, None]


def errors(result, levels, states, width):
    """Return each state's distance from the span of the true ones within `width` of its level."""
    distances = []
    for level, tensor in zip(levels, result.tensors):
        span, u = states[:, np.abs(levels - level) <= width], tensor.full().ravel()
        distances.append(np.linalg.norm(u - span @ np.linalg.lstsq(span, u)[0]) / np.linalg.norm(u))
    return np.array(distances)
