"""Orthogonalization and rounding (Oseledets's TT-rounding), in the norm of a `Measure`.

A norm says little about any one of 10^50 entries. So entries can be *held*: the bases are then
orthonormal in the measure plus a point mass at each of them, where rounding errors cannot drown
them, and no cut moves one of them by more than its share of its own tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tucker import dense
from .entries import interfaces, outer_rows
from .factorizations import qr, svd
from .measure import Measure
from .parts import Parts, normalized, unscaled

#: A factor's share of the squared tolerance, beside a bond's 1: only the bonds' ranks are costly.
_FACTOR_SHARE = 0.1


class Held(NamedTuple):
    """Entries to keep: their (h, d) indices, the roots of their masses, and the errors allowed."""

    points: Array
    roots: Array
    allowed: Array


def hold(points: Array, values: Array, rms: float, tolerance: float) -> Held:
    """Hold entries to the `tolerance` of a root mean square, and larger ones in proportion."""
    roots = rms / np.maximum(np.abs(values), rms) if rms else np.ones(len(values))
    roots = np.maximum(roots, 1e-300)
    return Held(points, roots, tolerance / roots)


class Orthogonal(NamedTuple):
    """`train·2^exponent`. The factors are orthonormal, and all but the last core from the left."""

    train: Parts
    exponent: int = 0

    @property
    def rms(self) -> float:
        """The root mean square, if no entries are held."""
        return float(unscaled(dense.norm(self.train.cores[-1]), self.exponent))


def orthonormal_factor(factor: Array, roots: Array) -> tuple[Array, Array]:
    """Return a basis that is orthonormal in the weights `roots`², and `factor`'s coordinates."""
    basis, triangle = qr(factor * roots)
    return basis / roots, triangle


def orthogonalize(train: Parts, measure: Measure, held: Held | None = None) -> Orthogonal:
    """Sweep from the left by QR factorizations. The last bond may have any rank."""
    factors, cores, carry, exponent = [], [], np.ones((1, 1)), 0
    values = np.empty((0, 1)) if held is None else held.roots[:, None]
    for k, (factor, core) in enumerate(zip(*train)):
        factor, triangle = orthonormal_factor(factor, measure.roots[k])
        core, power = normalized(triangle @ dense.multiply_mode(core, carry, 0))
        exponent += power
        if k < len(train.cores) - 1:
            matrix = core.reshape(-1, core.shape[2])
            size = len(matrix)
            if held is not None:
                matrix = np.vstack([matrix, outer_rows(values, factor[held.points[:, k]]) @ matrix])
            basis, carry = qr(matrix)
            core, values = basis[:size].reshape(*core.shape[:2], -1), basis[size:]
        factors.append(factor)
        cores.append(core)
    return Orthogonal(Parts(factors, cores), exponent)


class _Budget:
    """Deals out a squared tolerance: each cut gets its share of what the earlier ones left."""

    def __init__(self, tolerance: float, shares: float) -> None:
        self.total, self.shares, self.lost = tolerance**2, shares, 0.0
        self.least = self.total / max(shares, 1)

    def cut(self, values: Array, share: float, cap: int, needed: int) -> int:
        """Return how many singular `values` to keep: `needed` at least, and `cap` at most."""
        tails = (values[::-1] ** 2).cumsum()
        allowed = share * max((self.total - self.lost) / max(self.shares, share), self.least)
        rank = min(max(len(tails) - int(tails.searchsorted(allowed, "right")), needed), cap)
        self.lost += tails[-rank - 1] if rank < len(tails) else 0.0
        self.shares -= share
        return rank


def _needed(left: Array, values: Array, right: Array, allowed: Array) -> int:
    """Return how many singular `values` keep each held entry within what is `allowed`.

    `left` and `right` hold the singular vectors at those entries, which magnify rounding too.
    """
    noise = 4 * dense.EPSILON * values[0] * np.abs(left).max(axis=1) * np.abs(right).max(axis=1)
    tails = np.abs((left * values * right)[:, ::-1].cumsum(axis=1))
    late = (tails > np.maximum(allowed, noise)[:, None]).any(axis=0)
    return len(late) - int(late.argmax()) if late.any() else 1


def truncate(
    form: Orthogonal,
    tolerance: float,
    caps: Sequence[int],
    held: Held | None = None,
    *,
    factors_too: bool = True,
    spectra: list[Array] | None = None,
) -> tuple[Parts, float]:
    """Sweep from the right by SVDs; return the train, and the root mean square that was lost.

    That is at most `tolerance`, which like `held.allowed` is in the units of `form.train`, unless
    one of the bonds' `caps` binds. With `factors_too` they are cut as well, and each column is
    left at a length in proportion to its singular value. `spectra` collects the bonds' values.
    """
    factors, cores = map(list, form.train)
    ndim, scale = len(cores), dense.norm(cores[-1]) or 1.0
    budget = _Budget(min(tolerance / scale, 1e100), ndim - 1 + factors_too * _FACTOR_SHARE * ndim)
    carry, needed = np.full((1, 1), 1 / scale), 1
    if held is not None:
        lefts, right = interfaces(form.train, held.points), held.roots[:, None]
        allowed = held.allowed * held.roots / (2 * ndim * scale)
    for k in reversed(range(ndim)):
        core, lengths = cores[k] @ carry, None
        if factors_too:
            basis, values, rows = svd(dense.unfold(core, 1))
            if held is not None:
                others = outer_rows(lefts[k], right) @ rows.T
                needed = _needed(factors[k][held.points[:, k]] @ basis, values, others, allowed)
            width = budget.cut(values, _FACTOR_SHARE, len(values), needed)
            factors[k], core = factors[k] @ basis[:, :width], basis[:, :width].conj().T @ core
            lengths = np.maximum(values[:width] / (values[0] or 1.0), dense.EPSILON)
        if k:
            matrix = core.reshape(len(core), -1)
            size = matrix.shape[1]
            if held is not None:
                reads = outer_rows(factors[k][held.points[:, k]], right)
                matrix = np.hstack([matrix, matrix @ reads.T])
            basis, values, rows = svd(matrix)
            if held is not None:
                needed = _needed(lefts[k] @ basis, values, rows[:, size:].T, allowed)
            if spectra is not None:
                spectra.insert(0, values * scale)
            rank = budget.cut(values, 1.0, caps[k - 1], needed)
            carry, right = basis[:, :rank] * values[:rank], rows[:rank, size:].T
            core = rows[:rank, :size].reshape(rank, *core.shape[1:])
        if lengths is not None:
            factors[k], core = factors[k] * lengths, core / lengths[:, None]
        cores[k] = core
    return Parts(factors, cores).times(scale, form.exponent), scale * math.sqrt(budget.lost)


class Rounded(NamedTuple):
    """A rounded train, with the root mean squares of the original and of what it lost."""

    train: Parts
    rms: float
    lost: float


def rounded(
    train: Parts,
    measure: Measure,
    rtol: float,
    atol: float = 0.0,
    caps: Sequence[int] | None = None,
    points: Array | None = None,
) -> Rounded:
    """Round to `max(atol, rtol·rms)`, where `atol` is a root mean square, and hold `points`."""
    form, held = orthogonalize(train, measure), None
    rms, size = form.rms, dense.norm(form.train.cores[-1])
    tolerance = max(rtol * size, float(unscaled(atol, -form.exponent)))
    if points is not None and len(points):
        values = unscaled(interfaces(train, points)[-1][:, 0], -form.exponent)
        held, exponent = hold(points, values, size, tolerance), form.exponent
        form = orthogonalize(train, measure, held)
        tolerance = float(unscaled(tolerance, exponent - form.exponent))
        held = held._replace(allowed=unscaled(held.allowed, exponent - form.exponent))
    result, lost = truncate(form, tolerance, caps or [2**62] * len(train.cores), held)
    return Rounded(result, rms, float(unscaled(lost, form.exponent)))
