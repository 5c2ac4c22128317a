"""The eigenvectors of an energy that is a sum of squares, on cells of very different sizes.

The stiffness matrix is never formed, since its eigenvalues span the square of the range that the
singular values of the differences do.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..checks import Array

_SMALL_TURN = 1e-7  # an angle whose square is negligible


def energy_modes(basis: Array, slopes: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return the Ritz values, ascending, and as columns the Ritz vectors in an orthonormal `basis`.

    `slopes` gives for each column the numbers whose squares sum to its energy.
    """
    singular, rotation = _right_singular(slopes(basis))
    values, vectors = singular**2, rotation @ basis.T
    # An error of ε·σ_max is harmless to the upper half of the range.
    count = int(singular.searchsorted(np.sqrt(singular[-1] * singular[:2][-1])))
    polish(values, vectors, slopes(vectors.T).T, max(count, 1))
    return values, vectors.T


def polish(values: Array, vectors: Array, slopes: Array, count: int) -> None:
    """Correct the first `count` rows and their values in place, by the rows of their `slopes`."""
    low, high = vectors[:count], vectors[count:]
    gaps = values[:count, None] - values[count:]
    coupling = slopes[:count] @ slopes[count:].T
    # First-order perturbation, except between modes so close that their mixture does not matter.
    apart = _SMALL_TURN * np.abs(gaps) > np.abs(coupling)
    turn = np.divide(coupling, gaps, np.zeros_like(gaps), where=apart)
    low[:], high[:] = low + turn @ high, high - turn.T @ low
    singular, rotation = _right_singular(slopes[:count].T)
    values[:count], low[:] = singular**2, rotation @ low


def _right_singular(matrix: Array) -> tuple[Array, Array]:
    """Return a singular value for each column, ascending, and the right vectors as rows."""
    matrix = np.pad(matrix, [(0, max(matrix.shape[1] - len(matrix), 0)), (0, 0)])
    try:
        _, singular, rotation = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where the QR iteration does not
        _, singular, rotation = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return singular[::-1], rotation[::-1]
