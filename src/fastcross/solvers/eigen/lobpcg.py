"""The lowest eigenvectors of an operator on cores, by Knyazev's LOBPCG.

SciPy's has one tolerance on the plain residuals, which a stiff operator cannot meet, and needs
symmetry. This one has a goal for each preconditioned residual, and gives Schur vectors if need be.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...operators.subspace import RESOLVED, complement, unit_rows

#: The most steps of a solve on the cores. A round that needs more leaves them to the next.
STEPS = 200


class RitzPairs(NamedTuple):
    """Ascending values, orthonormal rows, and each row's residual over its goal."""

    values: Array
    vectors: Array
    shortfalls: Array


def schur_vectors(matrix: Array, symmetric: bool) -> tuple[Array, Array]:
    """Return the ascending eigenvalues, and orthonormal columns whose spans are invariant."""
    if symmetric:
        return np.linalg.eigh(matrix)
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(values.real, kind="stable")
    # Rounding can make a complex pair of two equal eigenvalues.
    columns = np.where(values.imag < 0, vectors.imag, vectors.real)
    return values.real[order], np.linalg.qr(columns[:, order])[0]


def lobpcg(
    operator: Callable[[Array], Array],
    precondition: Callable[[Array, Array, Array], Array],
    start: Array,
    shifts: Array,
    goals: Array,
    symmetric: bool,
    reduction: float = 0.0,
    steps: int = STEPS,
) -> RitzPairs:
    """Return one vector per goal, from at least as many orthonormal rows in `start`.

    A vector is done once its preconditioned residual is within its goal, or has fallen to
    `reduction` times the first.
    """
    count, basis, images = len(goals), start, operator(start)
    active = np.ones(count, bool)
    for step in range(steps):
        matrix = basis @ images.T
        values, rotation = schur_vectors(matrix, symmetric)
        kept = rotation[:, :count].T
        if step:
            # The last move, as far as it lies outside the new vectors.
            moves = unit_rows(kept * (np.arange(len(basis)) >= count))
            kept = np.vstack([kept, complement(kept, moves[active], RESOLVED)])
        basis, images = kept @ basis, kept @ images
        vectors = basis[:count]
        residuals = images[:count] - (images[:count] @ vectors.T) @ vectors
        corrections = precondition(residuals, shifts, vectors)
        sizes = np.linalg.norm(corrections, axis=1)
        goals = goals if step else np.maximum(goals, reduction * sizes)
        active = sizes > goals
        new = complement(basis, unit_rows(corrections[active]), RESOLVED)
        if not len(new):
            break
        basis, images = np.vstack([basis, new]), np.vstack([images, operator(new)])
    return RitzPairs(values[:count], vectors, sizes / goals)
