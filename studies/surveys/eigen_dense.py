"""Eigenpairs and ground states on the whole grid, from the matrices in `schemes`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, eigsh, splu

import fastcross as fc

from . import dense
from .schemes import Chebyshev, schemes

#: Eigenvalues within this share of the kinetic energy count as one, as the manual says.
CLUSTER = 1e-3


class Spectrum(NamedTuple):
    """The lowest eigenpairs, with all of the cluster in which the wanted ones end."""

    values: np.ndarray
    vectors: np.ndarray
    """One column of values at the nodes for each."""
    kinetic: float
    """The largest kinetic energy of a wanted state."""


def _axis_matrices(grid: fc.Grid, diffusion: Any) -> list[Any]:
    pairs = zip(np.broadcast_to(diffusion, grid.ndim), schemes(grid))
    return [-c * axis.derivative(2)[:, 1:-1].astype(float) for c, axis in pairs]


def kinetic_matrix(grid: fc.Grid, diffusion: Any) -> Any:
    """Return the sparse matrix of −diffusion·Δ."""
    matrices = _axis_matrices(grid, diffusion)
    return sparse.csr_array(functools.reduce(sparse.kronsum, matrices[::-1]))


def cells(grid: fc.Grid) -> np.ndarray:
    """Return the volume of each node's cell, flattened."""
    widths = [np.abs(axis.widths).astype(float) for axis in schemes(grid)]
    return functools.reduce(np.multiply.outer, widths).ravel()


def _energy(kinetic: Any, vectors: np.ndarray) -> float:
    return (vectors.conj() * (kinetic @ vectors)).real.sum(axis=0).max()


def lowest(grid: fc.Grid, potential: np.ndarray, k: int, diffusion: Any = 1.0) -> Spectrum:
    """Run ARPACK, with shift and invert in two dimensions.

    A Krylov space can miss a copy of a multiple eigenvalue. So the vectors found are deflated,
    until a run from a new start finds nothing up to the end of the k-th one's cluster.
    """
    root, potential = np.sqrt(cells(grid)), np.broadcast_to(potential, grid.shape).ravel()
    kinetic = (
        sparse.diags_array(root) @ kinetic_matrix(grid, diffusion) @ sparse.diags_array(1 / root)
    )
    shift = potential.min() - np.min(diffusion / np.ptp(grid.bounds, axis=1) ** 2)
    matrix = kinetic + sparse.diags_array(potential - shift)
    if len(root) <= 2 * k + 24:  # too few nodes for a Krylov space
        values, vectors = np.linalg.eig(matrix.toarray())
        order = np.argsort(values.real)
        values, vectors = shift + values.real[order], vectors[:, order]
        return Spectrum(values, vectors / root[:, None], _energy(kinetic, vectors[:, :k]))
    top = abs(matrix).sum(axis=1).max()
    if grid.ndim == 2:
        operator = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A").solve
    else:
        operator = (top * sparse.eye_array(len(root)) - matrix).tocsr().dot
    symmetric = not any(isinstance(axis, Chebyshev) for axis in schemes(grid))
    rng, basis = np.random.default_rng(0), np.empty((len(root), 0))
    arpack, count = eigsh if symmetric else eigs, k

    def outside(vectors: np.ndarray) -> np.ndarray:
        return vectors - basis @ (basis.T @ vectors)

    def eigenvalues(images: np.ndarray) -> np.ndarray:
        return shift + (1 / images if grid.ndim == 2 else top - images).real

    def run(count: int, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        deflated = LinearOperator(matrix.shape, lambda v: outside(operator(v)), dtype=float)
        start = outside(rng.standard_normal(len(root)))
        return arpack(deflated, count, v0=start, ncv=2 * count + 24, **options)

    while True:
        try:
            found = run(count, maxiter=60, tol=1e-14)[1]
        except ArpackNoConvergence:  # the count cuts through a cluster
            count += 4
            continue
        left, sizes, _ = np.linalg.svd(outside(np.c_[found.real, found.imag]), full_matrices=False)
        basis = np.c_[basis, left[:, sizes > 1e-6]]
        images, rotation = (np.linalg.eigh if symmetric else np.linalg.eig)(
            basis.T @ operator(basis)
        )
        order = np.argsort(eigenvalues(images))
        values, vectors = eigenvalues(images)[order], basis @ rotation[:, order]
        energy = _energy(kinetic, vectors[:, :k])
        if eigenvalues(run(1, tol=1e-6)[0])[0] > values[k - 1] + CLUSTER * energy:
            return Spectrum(values, vectors / root[:, None], energy)


def separable(grid: fc.Grid, terms: Sequence[np.ndarray], k: int, diffusion: Any = 1.0) -> Spectrum:
    """Combine the eigenpairs of the axes, for a potential that has one term for each."""
    values, vectors, energies = [], [], []
    for matrix, axis, term in zip(_axis_matrices(grid, diffusion), schemes(grid), terms):
        root = np.sqrt(np.abs(axis.widths).astype(float))[:, None]
        matrix = root * matrix.toarray() / root.T
        solve = np.linalg.eig if isinstance(axis, Chebyshev) else np.linalg.eigh
        own, columns = solve(matrix + np.diag(term))
        values.append(own.real)
        vectors.append(columns / root)
        energies.append((columns.conj() * (matrix @ columns)).real.sum(axis=0))
    sums = sum(np.ix_(*values))
    order = np.argsort(sums, axis=None)
    energy = abs(sum(np.ix_(*energies)).flat[order[:k]]).max()
    order = order[sums.flat[order] <= sums.flat[order[k - 1]] + CLUSTER * energy]
    products = [
        functools.reduce(np.kron, [own[:, i] for own, i in zip(vectors, index)])
        for index in zip(*np.unravel_index(order, grid.shape))
    ]
    return Spectrum(sums.flat[order], np.transpose(products), energy)


def ground_state(grid: fc.Grid, potential: Callable[..., Any], diffusion: Any = 1.0) -> Spectrum:
    """Follow the normalised gradient flow from the lowest wave, with restarted momentum."""
    kinetic, x = kinetic_matrix(grid, diffusion), dense.mesh(grid)
    weights = functools.reduce(np.multiply.outer, grid.weights).ravel()
    top = abs(kinetic).sum(axis=1).max()
    empty = np.ravel(potential(np.zeros(grid.shape), x))
    flat = [np.zeros(n) for n in grid.shape]
    u = previous = np.abs(separable(grid, flat, 1, diffusion).vectors[:, 0])
    age = 0
    for _ in range(200_000):
        ahead = u + age / (age + 3) * (u - previous)
        ahead /= np.sqrt(weights @ ahead**2)
        values = np.ravel(potential(ahead.reshape(grid.shape) ** 2, x))
        image = kinetic @ ahead + values * ahead
        value = (weights * ahead) @ image
        bound = top + np.ptp(values) + 4 * np.abs(values - empty).max()
        step = (image - value * ahead) / bound
        if weights @ step**2 < 1e-30:
            energy = (weights * ahead) @ (kinetic @ ahead)
            return Spectrum(np.array([value]), ahead[:, None], energy)
        previous, u = u, ahead - step
        age = 0 if (weights * step) @ (u - previous) > 0 else age + 1
    raise AssertionError("the gradient flow did not converge")
