"""The points at which a basis is interpolated: weighted Q-DEIM (Drmač and Gugercin).

Plain maximal volume seeks the corners of the box, which in many dimensions carry no weight, and
where a basis that is good in the mean square is poor. So each candidate counts by the norm of the
cardinal functions that lead to it, which is how far an error there would spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tucker import dense
from .factorizations import inverse, pivoted_qr, qr
from .measure import Measure
from .parts import Parts, normalized


class Pivots(NamedTuple):
    """Interpolation points for an orthonormal basis of r functions."""

    points: Array
    """Rows of one mode; or (r, d) indices, of which the modes on one side of a bond count."""
    norms: Array
    """The norm of each point's cardinal function."""
    weighted: Array
    """The basis at the points, each row times its norm."""
    inverse: Array
    """The matrix that takes values at the points to coordinates in the basis."""


def first_pivots(ndim: int) -> Pivots:
    """Return the pivots of the constant 1, with which a sweep begins."""
    return Pivots(np.zeros((1, ndim), np.int64), np.ones(1), np.ones((1, 1)), np.ones((1, 1)))


def choose(weighted: Array, weights: Array, rank: int) -> Pivots:
    """Choose `rank` rows, given the basis at all candidates, each row times its weight.

    Further columns are the next functions, which the basis lacks. Rows where they are large would
    alias them into the result, and are passed over.
    """
    squares = (weighted * weighted.conj()).real.sum(axis=1)
    squares += squares.sum() / len(squares)
    rows = pivoted_qr((weighted[:, :rank] / np.sqrt(squares)[:, None]).T)[2][:rank]
    picked, own = weighted[rows, :rank], weights[rows]
    cardinal = inverse(picked)
    lengths = np.sqrt((cardinal * cardinal.conj()).real.sum(axis=0))
    return Pivots(rows, lengths * own, lengths[:, None] * picked, cardinal * own)


def join(previous: Pivots, leaf: Pivots, mode: int, basis: Array, rank: int) -> Pivots:
    """Return nested pivots for a `basis` whose coordinates are in the product of two others."""
    count, width = len(previous.norms), len(leaf.norms)
    weighted = leaf.weighted @ (previous.weighted @ basis.reshape(count, -1)).reshape(
        count, width, -1
    )
    weights = (previous.norms[:, None] * leaf.norms).reshape(-1)
    chosen = choose(weighted.reshape(count * width, -1), weights, rank)
    points = previous.points[chosen.points // width]
    points[:, mode] = leaf.points[chosen.points % width]
    return Pivots(points, *chosen[1:])


def right_pivots(train: Parts, measure: Measure) -> list[Pivots]:
    """Return for each mode the pivots of all the modes after it. The factors are orthonormal."""
    ndim = len(train.cores)
    found, carry = [first_pivots(ndim)], np.ones((1, 1))
    for k in range(ndim - 1, 0, -1):
        roots, core = measure.roots[k], dense.multiply_mode(train.cores[k].T, carry, 0)
        leaf = choose(train.factors[k] * roots, roots[:, 0], core.shape[1])
        basis, carry = qr(normalized(core)[0].reshape(-1, core.shape[2]))
        found.append(join(found[-1], leaf, k, basis, basis.shape[1]))
    return found[::-1]
