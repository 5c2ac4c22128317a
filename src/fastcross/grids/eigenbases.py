"""The basis in which an axis's second derivative is diagonal, and transforms to and from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..runtime.threads import chunks, thread_map

_WORTH_THREADS = 2**16  # entries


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
    noise : float
        The relative error of a transform and its inverse, if that is more than an FFT's.
    """

    values: Array
    orthonormal = True
    gain = skew = 1.0
    noise = 0.0

    @abstractmethod
    def transform(self, vectors: Array, out: Array, inverse: bool) -> None:
        """Write the coefficients of each real row of `vectors` to `out`, or the reverse.

        The two may be the same array.
        """

    def wall(self, side: int) -> Array:
        """Return the coefficients of what unit data at one end add to the second derivative."""
        raise NotImplementedError("a periodic axis has no walls")


def transform(
    stacks: Sequence[Array],
    bases: Sequence[Eigenbasis],
    *,
    inverse: bool = False,
    overwrite: bool = False,
) -> list[Array]:
    """Return the transform of each row of each stack, in that stack's basis."""
    results = [stack if overwrite else np.empty(stack.shape, stack.dtype) for stack in stacks]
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

    `walls` holds the coefficients of what unit data at each end add to the second derivative.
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
            self.walls = [wall * lengths[:, 0] for wall in walls]
            self.gain, self.skew = _norm(self.vectors), float(np.linalg.norm(self.duals[0]))
            probe = 1 + np.random.default_rng(0).standard_normal(len(values))
            lost = self.duals @ probe @ self.vectors - probe
            self.noise = float(np.linalg.norm(lost) / np.linalg.norm(probe))

    def transform(self, vectors: Array, out: Array, inverse: bool) -> None:
        out[:] = np.ascontiguousarray(vectors) @ (self.vectors if inverse else self.duals.T)

    def wall(self, side: int) -> Array:
        return self.walls[side].copy()


def _norm(matrix: Array) -> float:
    """Estimate the spectral norm by the power method."""
    vector = np.random.default_rng(0).standard_normal(len(matrix))
    for _ in range(12):
        vector = matrix @ (vector / np.linalg.norm(vector) @ matrix)
    return float(np.linalg.norm(vector) ** 0.5)
