"""Index selection: which rows carry a basis, and which fibers a block lacks."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..runtime.compiling import compiled
from .factorizations import whiten

_HIDDEN = 3e-3  # a row that exposes less than this share of its error needs a witness
_THIN_FROM = 2**20  # entries


@compiled
def _column_squares(matrix: Array) -> Array:
    squares = np.zeros(matrix.shape[1])
    for row in matrix:
        for i in range(len(squares)):
            squares[i] += row[i].real ** 2 + row[i].imag ** 2
    return squares


@compiled
def _overlaps(matrix: Array, column: int, out: Array) -> None:
    """Set `out` to the inner products of one column with all the columns."""
    out[:] = 0
    for row in matrix:
        weight = np.conj(row[column])
        for i in range(len(out)):
            out[i] += weight * row[i]


@compiled
def _deflate(matrix: Array, column: int, strength: float, squares: Array, work: Array) -> None:
    """Multiply by `I − strength·c·cᴴ` for one column c, and renew the columns' squared norms."""
    _overlaps(matrix, column, work)
    squares[:] = 0.0
    for row in matrix:
        weight = row[column] * strength
        for i in range(len(work)):
            value = row[i] - weight * work[i]
            row[i] = value
            squares[i] += value.real**2 + value.imag**2


@compiled
def _total_and_best(squares: Array) -> tuple[float, int]:
    total, best, largest = 0.0, 0, -1.0
    for i in range(len(squares)):
        total += squares[i]
        if squares[i] > largest:
            best, largest = i, squares[i]
    return total, best


@compiled
def pivot_columns(matrix: Array, target: float, most: int, per_row: bool) -> tuple[Array, Array]:
    """Choose columns by pivoted QR, which on a basis is QDEIM. `matrix` is overwritten.

    Stops at `most` columns, or when the residual's Frobenius norm is within `target`; with
    `per_row`, the norm is divided by the root of the number of dimensions left. Returns the
    columns, and that norm before each step and after the last.
    """
    squares = _column_squares(matrix)
    work = np.empty(len(squares), matrix.dtype)
    chosen, levels = np.empty(most, np.int64), np.empty(most + 1)
    count = 0
    while True:
        total, best = _total_and_best(squares)
        levels[count] = np.sqrt(total / max(len(matrix) - count, 1) if per_row else total)
        if count == most or levels[count] <= target or squares[best] < 1e-290:
            return chosen[:count], levels[: count + 1]
        chosen[count] = best
        _deflate(matrix, best, 1 / squares[best], squares, work)
        count += 1


def choose_columns(
    matrix: Array, target: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Run `pivot_columns`, per row. A large matrix is first thinned to a sample of its columns.

    The sample goes by squared norm and is scaled so that it has the same Gram matrix on average.
    """
    count = 4096 + 16 * len(matrix)
    if matrix.size <= _THIN_FROM or matrix.shape[1] <= 2 * count:
        return pivot_columns(matrix, target, most, True)
    squares = _column_squares(matrix)
    chances = np.minimum(count * (squares / (squares.sum() + 1e-300) + 1 / len(squares)) / 2, 1)
    kept = np.flatnonzero(rng.random(len(squares)) < chances)
    sample = np.ascontiguousarray(matrix.take(kept, axis=1) / np.sqrt(chances[kept]))
    columns, levels = pivot_columns(sample, target, most, True)
    return kept[columns], levels


def qdeim(basis: Array) -> Array:
    """Return one column of the r x n orthonormal `basis` per vector, by QDEIM."""
    return pivot_columns(np.array(basis, order="C"), 0.0, len(basis), False)[0]


@compiled
def _take(whitened: Array, column: int, free: Array, squares: Array, work: Array) -> None:
    """Add a column to the chosen ones, keeping these orthonormal as rows."""
    free[column] = False
    root = np.sqrt(1 + squares[column])
    _deflate(whitened, column, 1 / (root * (1 + root)), squares, work)


@compiled
def _cover(whitened: Array, rows: Array, limit: float, least: int, witnesses: bool) -> Array:
    squares = _column_squares(whitened)
    work = np.empty(len(squares), whitened.dtype)
    free = np.ones(len(squares), np.bool_)
    chosen = np.empty(len(squares), np.int64)
    count = len(rows)
    for j in range(count):
        chosen[j], free[rows[j]] = rows[j], False
    while count < len(chosen):
        best, largest = -1, -1.0
        for i in range(len(squares)):
            if free[i] and squares[i] > largest:
                best, largest = i, squares[i]
        if largest <= limit and count >= len(rows) + least:
            break
        chosen[count] = best
        count += 1
        _take(whitened, best, free, squares, work)
    for j in range(count if witnesses else 0):
        # 1 − squares is the share of an error in this row that a fit leaves in its residual.
        exposed = 1 - squares[chosen[j]]
        if exposed < _HIDDEN:
            _overlaps(whitened, chosen[j], work)
            best, largest = -1, max(30 * exposed, 1e-10)
            for i in range(len(squares)):
                gain = (work[i].real ** 2 + work[i].imag ** 2) / (1 + squares[i])
                # An exact copy, as in a symmetric tensor, would agree whatever the basis lacks.
                own = squares[chosen[j]]
                if abs(squares[i] - own) < 1e-9 and gain > own * own / (1 + own) - 1e-9:
                    gain *= 1e-3
                if free[i] and gain > largest:
                    best, largest = i, gain
            if best >= 0:
                chosen[count] = best
                count += 1
                _take(whitened, best, free, squares, work)
    return chosen[len(rows) : count]


def cover(
    basis: Array, rows: Array, limit: float, least: int = 0, witnesses: bool = False
) -> Array:
    """Return the columns to add to `rows` so that fitting `basis` on them is well conditioned.

    A least-squares fit on the chosen columns amplifies the variance of noise at column c by
    `cᴴ (B Bᴴ)⁻¹ c`, where B holds those columns. The worst column joins until none is above
    `limit` and `least` have joined. From no rows this is QDEIM followed by greedy oversampling.

    A column that alone carries some direction, as in a small feature, is fitted exactly whatever
    the basis lacks there. With `witnesses`, the column that can best contradict it joins too.
    """
    return _cover(whiten(basis, rows), rows, limit, least, witnesses)


@compiled
def _spread(basis: Array, overlaps: Array, rows: Array, jitter: Array, count: int) -> Array:
    squares = _column_squares(basis)
    nearest = np.zeros(len(squares))
    for j in range(len(rows)):
        scale = 1 / (squares[rows[j]] + 1e-300)
        for i in range(len(squares)):
            overlap = overlaps[j, i]
            nearest[i] = max(nearest[i], (overlap.real**2 + overlap.imag**2) * scale)
        jitter[rows[j]] = -1.0
    work = np.empty(len(squares), basis.dtype)
    chosen = np.empty(count, np.int64)
    for j in range(count):
        best, largest = 0, -np.inf
        for i in range(len(squares)):
            score = jitter[i] * (abs(squares[i] - nearest[i]) + 1e-9)
            if score > largest:
                best, largest = i, score
        chosen[j], jitter[best] = best, -1.0
        _overlaps(basis, best, work)
        scale = 1 / (squares[best] + 1e-300)
        for i in range(len(squares)):
            nearest[i] = max(nearest[i], (work[i].real ** 2 + work[i].imag ** 2) * scale)
    return chosen


def explore(basis: Array, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` more columns of `basis`, each as unlike the chosen ones as possible.

    For a smooth kernel these lie between the pivots, where interpolation errs most. Only the
    basis is consulted, so the order of the indices does not matter.
    """
    jitter = 1 + 0.25 * rng.random(basis.shape[1])
    return _spread(basis, basis[:, rows].conj().T @ basis, rows, jitter, count)
