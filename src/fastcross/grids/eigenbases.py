"""The basis in which an axis's second derivative is diagonal, and transforms to and from it."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..checks import Array
from ..runtime.threads import chunks, thread_map

_WORTH_THREADS = 2**16  # entries
_TILTS = (0.0, 1e-14, 1e-13, 1e-12)
_POLISHED = 128  # of the lowest modes; past these an error of ε·λ_max is harmless


class Eigenbasis(ABC):
    """The eigenvectors of −d²/dx², each of length 1 in the plain norm of its values.

    Attributes
    ----------
    values : ndarray
        The eigenvalues. The least comes first, and is exactly 0 if constants are eigenvectors.
    orthonormal : bool
    gain : float
        The most by which the inverse transform lengthens a vector.
    skew : float
        The norm of the projector on the first eigenvector, which is about the factor by which an
        inverse exceeds the reciprocal of its least eigenvalue.
    """

    values: Array
    orthonormal = True
    gain = skew = 1.0

    @abstractmethod
    def transform(self, vectors: Array, out: Array, inverse: bool) -> None:
        """Write the coefficients of each real row of `vectors` to `out`, or the reverse."""

    def wall(self, side: int) -> Array:
        """Return the coefficients of what unit data at one end add to the second derivative."""
        raise NotImplementedError("a periodic axis has no walls")


def transform(
    stacks: Sequence[Array], bases: Sequence[Eigenbasis], *, inverse: bool = False
) -> list[Array]:
    """Return the transform of each row of each stack, in that stack's basis."""
    results = [np.empty(stack.shape, stack.dtype) for stack in stacks]
    tasks = []
    for stack, result, basis in zip(stacks, results, bases):
        parts = (np.real, np.imag) if np.iscomplexobj(stack) else (np.real,)
        for rows in chunks(len(stack), max(1, _WORTH_THREADS // stack.shape[1])):
            tasks += [(basis, part(stack[rows]), part(result[rows])) for part in parts]

    def run(task: tuple[Eigenbasis, Array, Array]) -> None:
        task[0].transform(task[1], task[2], inverse)

    if sum(stack.size for stack in stacks) > _WORTH_THREADS:
        thread_map(run, tasks)
    else:
        for task in tasks:
            run(task)
    return results


class MatrixBasis(Eigenbasis):
    """Eigenvectors held as the rows of a matrix; `duals` are the rows of the inverse transform.

    `walls` holds what unit data at each end add to the second derivative.
    """

    def __init__(
        self, values: Array, vectors: Array, duals: Array | None, walls: Sequence[Array]
    ) -> None:
        self.values, self.walls, self.orthonormal = values, walls, duals is None
        self.vectors = self.duals = vectors
        if duals is not None:
            # Vectors that are orthonormal in the cells' widths would hide the errors in small
            # cells. At unit length the basis is well conditioned in the norm of the tolerances.
            lengths = np.linalg.norm(vectors, axis=1)[:, None]
            self.vectors, self.duals = vectors / lengths, duals * lengths
            self.gain, self.skew = _norm(self.vectors), float(np.linalg.norm(self.duals[0]))

    def transform(self, vectors: Array, out: Array, inverse: bool) -> None:
        out[:] = np.ascontiguousarray(vectors) @ (self.vectors if inverse else self.duals.T)

    def wall(self, side: int) -> Array:
        return self.duals @ self.walls[side]


def _norm(matrix: Array) -> float:
    """Estimate the spectral norm by the power method."""
    vector = np.random.default_rng(0).standard_normal(len(matrix))
    for _ in range(12):
        vector = matrix @ (vector / np.linalg.norm(vector) @ matrix)
    return float(np.linalg.norm(vector) ** 0.5)


def chain_modes(conductances: Array, widths: Array, ring: bool) -> tuple[Array, Array]:
    """Return the eigenvalues of a three-point scheme, and eigenvectors orthonormal in `widths`.

    The scheme's energy is the sum of `conductances` times the squared differences between nodes.
    The first and last belong to the walls, or both to the link that closes a `ring`.
    """
    modes = None if ring else _tridiagonal_modes(conductances, widths)
    values, vectors = modes or _singular_modes(conductances, widths, ring)
    vectors = np.ascontiguousarray(vectors) / np.sqrt(widths)
    _polish(values, vectors, conductances, ring)
    if ring or not (conductances[0] or conductances[-1]):
        values[0], vectors[0] = 0.0, widths.sum() ** -0.5
    return values, vectors


def _tridiagonal_modes(conductances: Array, widths: Array) -> tuple[Array, Array] | None:
    """Use the one method of LAPACK that resolves the low modes of a strongly graded matrix.

    It fails on the pairs of equal eigenvalues that a symmetric stretching has. A tilt of the
    widths, as small as their rounding error allows, parts those.
    """
    for tilt in _TILTS:
        tilted = widths * (1 + tilt * np.linspace(-1, 1, len(widths)))
        with contextlib.suppress(np.linalg.LinAlgError):
            values, vectors = scipy.linalg.eigh_tridiagonal(
                (conductances[:-1] + conductances[1:]) / tilted,
                -conductances[1:-1] / np.sqrt(tilted[:-1] * tilted[1:]),
                lapack_driver="stemr",
            )
            return values, vectors.T
    return None


def _singular_modes(conductances: Array, widths: Array, ring: bool) -> tuple[Array, Array]:
    """Use the singular values of the differences, which span half as many orders; at O(n³)."""
    slopes = _slopes(np.diag(widths**-0.5), conductances, ring)
    vectors, singular, _ = scipy.linalg.svd(slopes, full_matrices=False, overwrite_a=True)
    return singular[::-1] ** 2, vectors.T[::-1]


def _slopes(vectors: Array, conductances: Array, ring: bool) -> Array:
    """Return for each row the differences whose squares sum to its energy."""
    if ring:
        return np.diff(vectors, axis=1, append=vectors[:, :1]) * np.sqrt(conductances[1:])
    return np.diff(vectors, axis=1, prepend=0.0, append=0.0) * np.sqrt(conductances)


def _polish(values: Array, vectors: Array, conductances: Array, ring: bool) -> None:
    """Correct the low modes in place, by the energy taken from differences.

    Rounding the matrix's diagonal acts like a source of relative size ε/h², which a nearly
    insulated or strongly stretched axis feels in its sixth digit.
    """
    count = min(_POLISHED, len(values))
    low, high = vectors[:count], vectors[count:]
    slopes = _slopes(vectors, conductances, ring)
    gaps = values[:count, None] - values[count:]
    coupling = slopes[:count] @ slopes[count:].T
    # First-order perturbation, except between modes so close that their mixture does not matter.
    turn = np.divide(coupling, gaps, np.zeros_like(gaps), where=np.abs(gaps) > 1e7 * abs(coupling))
    low[:], high[:] = low + turn @ high, high - turn.T @ low
    _, singular, rotation = np.linalg.svd(slopes[:count].T, full_matrices=False)
    values[:count], low[:] = singular[::-1] ** 2, rotation[::-1] @ low
