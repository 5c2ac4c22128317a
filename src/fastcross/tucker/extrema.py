"""The search for the largest entry of a real tensor with orthonormal factors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..runtime.threads import chunks
from . import bases, dense
from .entries import entries, fiber_coefficients
from .indexing import read

EXHAUSTIVE = 2**24  # entries up to which all are compared

_SAMPLED_ROWS = 512  # of each kind in a long mode, for the first, cheap stage
_RANDOM_STARTS = 512
_FINALISTS = 6
_SWEEPS = 200
_BATCH = 2**18  # entries held at a time


def argmax(core: Array, factors: Sequence[Array]) -> tuple[int, ...]:
    """Return the index of the largest entry, or for a large tensor of the largest one found.

    Many starts climb along fibers within a sample of the rows; the best go on over all rows.
    """
    shape = [len(factor) for factor in factors]
    if math.prod(shape) <= EXHAUSTIVE:
        return tuple(map(int, np.unravel_index(read(core, factors, ...).argmax(), shape)))
    rng = np.random.default_rng(0)
    pivots = [_pivots(factor) for factor in factors]
    rows = [
        np.union1d(own, _sample(factor, dense.unfold(core, mode), rng))
        for mode, (factor, own) in enumerate(zip(factors, pivots))
    ]
    sampled = [factor[own] for factor, own in zip(factors, rows)]
    peaks = _slice_peaks(dense.multiply(core, [f[own] for f, own in zip(factors, pivots)]))
    starts = np.vstack(
        [
            np.transpose([r.searchsorted(p[i]) for r, p, i in zip(rows, pivots, peaks.T)]),
            rng.integers([len(own) for own in rows], size=(_RANDOM_STARTS, len(rows))),
        ]
    )
    finalists = _climb(core, sampled, starts)[:_FINALISTS]
    starts = np.transpose([own[places] for own, places in zip(rows, finalists.T)])
    return tuple(_climb(core, factors, starts)[0].tolist())


def _pivots(factor: Array) -> Array:
    """Return rows of high leverage, each unlike those before it: every needle has one."""
    rank = factor.shape[1]
    scores = bases.leverage(factor.T)
    directions, rows = np.zeros((rank, rank)), np.empty(rank, np.int64)
    for j in range(rank):
        rows[j] = scores.argmax()
        rest = factor[rows[j]] - directions.T @ (directions @ factor[rows[j]])
        directions[j] = rest / (dense.norm(rest) or 1.0)
        scores -= (factor @ directions[j]) ** 2
    return rows


def _sample(factor: Array, unfolding: Array, rng: np.random.Generator) -> Array:
    """Return rows for the first stage: the heaviest slices, the columns' extremes, and a spread."""
    if len(factor) <= _SAMPLED_ROWS:
        return np.arange(len(factor))
    left, values = dense.left_singular(unfolding)
    weights = left * (values / (values[0] or 1.0))
    squares = [((factor[part] @ weights) ** 2).sum(axis=1) for part in chunks(len(factor))]
    heaviest = np.concatenate(squares).argpartition(-_SAMPLED_ROWS)[-_SAMPLED_ROWS:]
    edges = np.linspace(0, len(factor), _SAMPLED_ROWS + 1).astype(np.int64)
    spread = rng.integers(edges[:-1], edges[1:])
    return np.concatenate([heaviest, factor.argmax(0), factor.argmin(0), spread])


def _slice_peaks(block: Array) -> Array:
    """Return the index of the largest entry in each slice of each mode."""
    peaks = []
    for mode, size in enumerate(block.shape):
        others = block.shape[:mode] + block.shape[mode + 1 :]
        index = list(np.unravel_index(dense.unfold(block, mode).argmax(axis=1), others))
        index.insert(mode, np.arange(size))
        peaks.append(np.transpose(index))
    return np.vstack(peaks)


def _climb(core: Array, factors: Sequence[Array], starts: Array) -> Array:
    """Move each point to the top of one fiber after another; return the ends, best first."""
    points = np.unique(starts, axis=0)
    values = entries(core, factors, points)
    active = np.arange(len(points))
    for _ in range(_SWEEPS):
        moved = points[active]
        for mode, factor in enumerate(factors):
            moved[:, mode] = _best_rows(fiber_coefficients(core, factors, mode, moved), factor)
        moved, reached = _stride_on(core, factors, points[active], moved)
        better = reached > values[active]
        points[active[better]], values[active[better]] = moved[better], reached[better]
        # Points that have met climb as one.
        active = active[better][np.unique(moved[better], axis=0, return_index=True)[1]]
        if not len(active):
            break
    distinct = np.unique(points, axis=0, return_index=True)[1]
    return points[distinct[np.argsort(-values[distinct], kind="stable")]]


def _best_rows(coefficients: Array, factor: Array) -> Array:
    rows, tops = np.zeros(len(coefficients), np.int64), np.full(len(coefficients), -np.inf)
    for part in chunks(len(factor), max(_BATCH // len(coefficients), 1)):
        values = coefficients @ factor[part].T
        places = values.argmax(axis=1)
        peaks = values[np.arange(len(values)), places]
        rows, tops = np.where(peaks > tops, places + part.start, rows), np.maximum(peaks, tops)
    return rows


def _stride_on(
    core: Array, factors: Sequence[Array], before: Array, after: Array
) -> tuple[Array, Array]:
    """Try multiples of each point's last move, since fibers alone zigzag along a smooth ridge."""
    strides = 2 ** np.arange(12)[:, None, None]
    trials = np.clip(before + strides * (after - before), 0, [len(f) - 1 for f in factors])
    values = entries(core, factors, trials.reshape(-1, core.ndim)).reshape(len(strides), -1)
    best = values.argmax(axis=0), np.arange(len(before))
    return trials[best], values[best]
