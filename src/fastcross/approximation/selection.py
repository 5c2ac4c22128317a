"""Index selection: which rows carry a basis, and which fibers a block lacks."""

from __future__ import annotations

import math

import numpy as np
from numba import intp

from ..checks import Array
from ..runtime.compiling import in_place, subroutine
from ..tucker.dense import column_squares
from .factorizations import whiten

_HIDDEN = 3e-3  # a row that exposes less than this share of its error needs a witness
_THIN_FROM = 2**20  # entries


@subroutine
def _overlaps(matrix: Array, column: int, out: Array) -> None:
    """Set `out` to the inner products of one column with all the columns."""
    for i in range(len(out)):
        out[i] = 0
    for a in range(len(matrix)):
        weight = matrix[a, column].conjugate()
        for i in range(len(out)):
            out[i] += weight * matrix[a, i]


@subroutine
def _deflate(matrix: Array, column: int, strength: float, squares: Array, work: Array) -> None:
    """Multiply by `I − strength·c·cᴴ` for one column c, and renew the columns' squared norms."""
    _overlaps(matrix, column, work)
    for i in range(len(squares)):
        squares[i] = 0.0
    for a in range(len(matrix)):
        weight = matrix[a, column] * strength
        for i in range(len(work)):
            matrix[a, i] = value = matrix[a, i] - weight * work[i]
            squares[i] += value.real * value.real + value.imag * value.imag


@in_place
def _pivot(
    matrix: Array,
    squares: Array,
    work: Array,
    target: float,
    per_row: bool,
    chosen: Array,
    levels: Array,
) -> int:
    count, best, strength = 0, intp(0), 0.0  # the first step only finds the norms
    while True:
        _deflate(matrix, best, strength, squares, work)
        total, largest = 0.0, -1.0
        for i in range(len(squares)):
            square = squares[i]
            total += square
            if square > largest:
                best, largest = i, square
        left = len(matrix) - count
        levels[count] = level = math.sqrt(total / left if per_row and left > 1 else total)
        if count == len(chosen) or level <= target or largest < 1e-290:
            return count
        chosen[count], strength = best, 1 / largest
        count += 1


def pivot_columns(matrix: Array, target: float, most: int, per_row: bool) -> tuple[Array, Array]:
    """Choose columns by pivoted QR, which on a basis is QDEIM. `matrix` is overwritten.

    Stops at `most` columns, or when the residual's Frobenius norm is within `target`; with
    `per_row`, the norm is divided by the root of the number of dimensions left. Returns the
    columns, and that norm before each step and after the last.
    """
    squares, work = np.empty(matrix.shape[1]), np.empty(matrix.shape[1], matrix.dtype)
    chosen, levels = np.empty(most, np.int64), np.empty(most + 1)
    count = _pivot(matrix, squares, work, target, per_row, chosen, levels)
    return chosen[:count], levels[: count + 1]


def choose_columns(
    matrix: Array, target: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Run `pivot_columns`, per row. A large matrix is first thinned to a sample of its columns.

    The sample goes by squared norm and is scaled so that it has the same Gram matrix on average.
    """
    count = 4096 + 16 * len(matrix)
    if matrix.size <= _THIN_FROM or matrix.shape[1] <= 2 * count:
        return pivot_columns(matrix, target, most, True)
    squares = column_squares(matrix)
    chances = np.minimum(count * (squares / (squares.sum() + 1e-300) + 1 / len(squares)) / 2, 1)
    kept = np.flatnonzero(rng.random(len(squares)) < chances)
    sample = np.ascontiguousarray(matrix.take(kept, axis=1) / np.sqrt(chances[kept]))
    columns, levels = pivot_columns(sample, target, most, True)
    return kept[columns], levels


def qdeim(basis: Array) -> Array:
    """Return one column of the r x n orthonormal `basis` per vector, by QDEIM."""
    return pivot_columns(np.array(basis, order="C"), 0.0, len(basis), False)[0]


@subroutine
def _witness(row: int, squares: Array, overlaps: Array, taken: Array) -> int:
    """Return the free column that can best contradict the chosen `row`, or -1 if none can."""
    own = squares[row]
    best, largest = -1, 30 * (1 - own)
    for i in range(len(squares)):
        overlap, square = overlaps[i], squares[i]
        gain = (overlap.real * overlap.real + overlap.imag * overlap.imag) / (1 + square)
        # An exact copy, as in a symmetric tensor, would agree whatever the basis lacks.
        if abs(square - own) < 1e-9 and gain > own * own / (1 + own) - 1e-9:
            gain *= 1e-3
        if not taken[i] and gain > largest and gain > 1e-10:
            best, largest = i, gain
    return best


@in_place
def _cover(
    whitened: Array,
    squares: Array,
    work: Array,
    taken: Array,
    chosen: Array,
    count: int,
    limit: float,
    least: int,
    witnesses: bool,
) -> int:
    """Add to the first `count` of `chosen`, up to `least` at least; return how many there are."""
    for j in range(count):
        taken[chosen[j]] = True
    examined, covered = 0, -1  # how many columns there were when the fit became well conditioned
    best, strength = intp(0), 0.0  # the first step only finds the norms
    while count < len(chosen):
        if best >= 0:
            _deflate(whitened, best, strength, squares, work)
        best, largest = -1, -1.0
        if covered < 0:
            for i in range(len(squares)):
                if not taken[i] and squares[i] > largest:
                    best, largest = i, squares[i]
            if best < 0 or (largest <= limit and count >= least):
                best, covered = -1, count
        elif witnesses and examined < covered:
            row = chosen[examined]
            examined += 1
            # 1 − squares is the share of an error in this row that a fit leaves in its residual.
            if 1 - squares[row] < _HIDDEN:
                _overlaps(whitened, row, work)
                best = _witness(row, squares, work, taken)
        else:
            break
        if best >= 0:
            chosen[count], taken[best] = best, True
            count += 1
            # This keeps the vectors orthonormal on the chosen columns.
            root = math.sqrt(1 + squares[best])
            strength = 1 / (root * (1 + root))
    return count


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
    whitened, size, known = whiten(basis, rows), basis.shape[1], len(rows)
    room = np.empty(size), np.empty(size, basis.dtype), np.zeros(size, bool)
    chosen = np.empty(size, np.int64)
    chosen[:known] = rows
    count = _cover(whitened, *room, chosen, known, limit, known + least, witnesses)
    return chosen[known:count]


@in_place
def _spread(
    basis: Array, squares: Array, overlaps: Array, jitter: Array, nearest: Array, chosen: Array
) -> None:
    """Fill `chosen` after its first columns, whose inner products with all are in `overlaps`."""
    known = len(overlaps) - 1  # the last row is room for those of each new column
    for j in range(len(chosen)):
        overlap = overlaps[j if j < known else known]
        if j >= known:
            best, largest = intp(0), -np.inf
            for i in range(len(squares)):
                score = jitter[i] * (abs(squares[i] - nearest[i]) + 1e-9)
                if score > largest:
                    best, largest = i, score
            chosen[j] = best
            _overlaps(basis, best, overlap)
        jitter[chosen[j]] = -1.0
        scale = 1 / (squares[chosen[j]] + 1e-300)
        for i in range(len(squares)):
            value, before = overlap[i], nearest[i]
            likeness = (value.real * value.real + value.imag * value.imag) * scale
            nearest[i] = likeness if likeness > before else before


def explore(basis: Array, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` more columns of `basis`, each as unlike the chosen ones as possible.

    For a smooth kernel these lie between the pivots, where interpolation errs most. Only the
    basis is consulted, so the order of the indices does not matter.
    """
    size, known = basis.shape[1], len(rows)
    jitter = 1 + 0.25 * rng.random(size)
    overlaps, chosen = np.empty((known + 1, size), basis.dtype), np.empty(known + count, np.int64)
    basis.take(rows, axis=1).conj().T.dot(basis, overlaps[:known])
    chosen[:known] = rows
    _spread(basis, column_squares(basis), overlaps, jitter, np.zeros(size), chosen)
    return chosen[known:]
