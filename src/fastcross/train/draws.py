"""Random indices in proportion to the square of a train, which find a peaked train's mass."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place
from .measure import Measure
from .parts import Parts

_RUN = 64  # rows that are scanned one by one, after a bisection over such runs


def draw_from_square(train: Parts, measure: Measure, count: int, rng: np.random.Generator) -> Array:
    """Return (count, d) indices of density |train|², for a train that `orthogonalize` gave."""
    ndim, dtype = len(train.cores), train.dtype
    points, uniform = np.empty((ndim, count), np.int64), rng.random((ndim, count, 2))
    vectors = np.full((count, 1), 1 / (np.abs(train.cores[-1]).max() + 1e-300), dtype)
    for k in reversed(range(ndim)):
        core = train.cores[k]
        basis = np.ascontiguousarray(train.factors[k] * measure.roots[k], dtype)
        runs = basis[: (len(basis) - 1) // _RUN * _RUN].reshape(-1, _RUN, basis.shape[1])
        grams = (runs.conj().transpose(0, 2, 1) @ runs).cumsum(axis=0)
        slices = (vectors @ core.reshape(-1, core.shape[2]).T).reshape(count, *core.shape[:2])
        vectors = np.empty((count, len(core)), dtype)
        _draw_rows(slices, basis, grams, uniform[k], points[k], vectors)
    return np.ascontiguousarray(points.T)


@in_place
def _draw_rows(
    slices: Array, basis: Array, grams: Array, uniform: Array, rows: Array, vectors: Array
) -> None:
    """Draw row i in proportion to `‖slices[p] @ basis[i]‖²`, and keep that vector at length 1.

    `grams[j]` is the Gram matrix of the first j + 1 runs of the orthonormal `basis`.
    """
    count, rank, width = slices.shape
    for p in range(count):
        total = 0.0
        for a in range(rank):
            for s in range(width):
                total += (slices[p, a, s] * np.conj(slices[p, a, s])).real
        # The density is a mixture of those of the slice's rows, so one of these is drawn first.
        rest, mass, chosen = uniform[p, 0] * total, 0.0, -1
        while rest >= 0 and chosen < rank - 1:
            chosen, mass = chosen + 1, 0.0
            for s in range(width):
                mass += (slices[p, chosen, s] * np.conj(slices[p, chosen, s])).real
            rest -= mass
        low, high, before = 0, len(grams), 0.0
        while low < high:
            middle, share = (low + high) // 2, 0.0
            for s in range(width):
                for t in range(width):
                    term = np.conj(slices[p, chosen, s]) * slices[p, chosen, t]
                    share += (term * grams[middle, s, t]).real
            if share < uniform[p, 1] * mass:
                low, before = middle + 1, share
            else:
                high = middle
        rest, row = uniform[p, 1] * mass - before, low * _RUN - 1
        while row < low * _RUN or (rest >= 0 and row < len(basis) - 1):
            row += 1
            value = 0 * basis[row, 0]
            for s in range(width):
                value += basis[row, s] * slices[p, chosen, s]
            rest -= (value * np.conj(value)).real
        rows[p], total = row, 1e-300
        for a in range(rank):
            value = 0 * basis[row, 0]
            for s in range(width):
                value += basis[row, s] * slices[p, a, s]
            vectors[p, a] = value
            total += (value * np.conj(value)).real
        for a in range(rank):
            vectors[p, a] *= 1 / np.sqrt(total)
