"""The slow waves that hold all but a negligible part of a quotient by a Laplacian's eigenvalues.

The divisors grow like the square of the wave number. On a fine grid the cross of a quotient can
therefore leave out nearly all rows, and what they hold has a bound that costs one pass.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..grids.eigenbases import Eigenbasis, transform
from ..runtime.threads import chunks, thread_map
from ..tucker import bases, dense
from ..tucker.rounding import distance
from ..tucker.tensor import Tucker, assemble

#: Rows, from which a mode is worth narrowing.
LONG = 2**13

_STRETCH = 512  # rows that are kept or left out together
_TASK = 32  # stretches that a thread takes at a time
_WORTH_NARROWING = 0.5  # of the rows: the most that a band holds
_SHIFTS = 4.0  # a row whose eigenvalue is within this many shifts may hold a resonance


class Band:
    """The rows of each mode that matter in `Σ terms / (shift + Σ values)`.

    Attributes
    ----------
    rows : list
        The sorted rows of each mode, or None for all.
    lost : float
        A bound on the norm of the quotient outside them, which is at most `allowed`.
    """

    def __init__(
        self, terms: Sequence[Tucker], values: Sequence[Array], shift: complex, allowed: float
    ) -> None:
        self.shape, self.lost = terms[0].shape, 0.0
        self.rows: list[Array | None] = [None] * len(values)
        long = [k for k, n in enumerate(self.shape) if n >= LONG and allowed > 0]
        roots = [_unfolded_roots(term) for term in terms] if long else []
        for k in long:
            starts = np.arange(0, self.shape[k], _STRETCH)
            least = np.minimum.reduceat(np.abs(values[k]), starts)
            # A coordinate's own eigenvalue is part of each divisor, and the others only add to it.
            safe = np.flatnonzero(least > _SHIFTS * abs(shift))
            sizes = sum(_lengths(term.factors[k], root[k]) for term, root in zip(terms, roots))
            bounds = np.asarray(sizes)[safe] / (least[safe] - abs(shift))
            order = np.argsort(bounds)
            tails = np.hypot.accumulate(bounds[order])
            count = min(int(tails.searchsorted(allowed / math.sqrt(len(long)))), len(starts) - 1)
            if count > (1 - _WORTH_NARROWING) * len(starts):
                kept = np.ones(len(starts), bool)
                kept[safe[order[:count]]] = False
                self.rows[k] = np.flatnonzero(np.repeat(kept, _STRETCH)[: self.shape[k]])
                self.lost = math.hypot(self.lost, tails[count - 1])

    @property
    def whole(self) -> bool:
        """Whether no row is left out."""
        return all(rows is None for rows in self.rows)

    def take(self, vectors: Sequence[Array]) -> list[Array]:
        """Return the band's rows of one array per mode."""
        return [
            vector if rows is None else vector[rows] for vector, rows in zip(vectors, self.rows)
        ]

    def narrowed(self, tensor: Tucker) -> Tucker:
        """Return the part of a tensor that lies in the band."""
        if self.whole:
            return tensor
        return assemble(tensor.core, self.take(tensor.factors), orthonormal=False)

    def places(self, points: Array) -> Array:
        """Return where in the band the (m, d) indices lie, or else its nearest rows."""
        columns = [
            column if rows is None else np.minimum(rows.searchsorted(column), len(rows) - 1)
            for column, rows in zip(points.T, self.rows)
        ]
        return np.stack(columns, axis=1)

    def backward(self, tensor: Tucker, eigenbases: Sequence[Eigenbasis]) -> list[Array]:
        """Return the factors on the grid of a tensor that is given on the band."""
        stacks = []
        for factor, rows, n in zip(tensor.factors, self.rows, self.shape):
            stacks.append(np.zeros((factor.shape[1], n), factor.dtype))
            stacks[-1][:, slice(None) if rows is None else rows] = factor.T
        return [stack.T for stack in transform(stacks, eigenbases, inverse=True, overwrite=True)]

    def distance(self, tensor: Tucker, field: Tucker, eigenbases: Sequence[Eigenbasis]) -> float:
        """Return a bound on the distance of a tensor on the band from a field on the grid.

        Both need orthonormal factors. The bound is close if the field's are those of its HOSVD.
        """

        def split(task: tuple[int, int]) -> tuple[Array, float]:
            mode, column = task
            ((waves,),) = transform([field.factors[mode].T[column, None]], [eigenbases[mode]])
            if (rows := self.rows[mode]) is None:
                return waves, 0.0
            inside, waves[rows] = waves[rows], 0.0
            return inside, dense.norm(waves)

        factors, outside = [], 0.0
        for mode, root in enumerate(_unfolded_roots(field)):
            columns, rests = zip(*thread_map(split, [(mode, j) for j in range(root.shape[1])]))
            factors.append(np.array(columns).T)
            outside = math.hypot(outside, np.dot(rests, list(map(dense.norm, root.T))))
        return math.hypot(distance(tensor, assemble(field.core, factors, False)), outside)


def _unfolded_roots(term: Tucker) -> list[Array]:
    """Return for each mode R such that the slice at row i has the norm of `R @ factor[i]`."""
    metrics = [np.eye(rank) for rank in term.ranks]
    for k, factor in enumerate(() if term._orthonormal else term.factors):
        # The floor keeps this a bound where the factor's columns nearly cancel.
        gram = bases.inner_products(factor.T, factor.T)
        lengths = np.sqrt(gram.diagonal().real) + 1e-150
        squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        floor = 8 * len(gram) * dense.EPSILON
        metrics[k] = np.sqrt(np.abs(squares) + floor)[:, None] * axes.conj().T * lengths
    roots = []
    for k, rank in enumerate(term.ranks):
        core = dense.multiply(term.core, [*metrics[:k], np.eye(rank), *metrics[k + 1 :]])
        roots.append(np.asarray(np.linalg.qr(dense.unfold(core, k).T, mode="r")))
    return roots


def _lengths(factor: Array, root: Array) -> Array:
    """Return the norm of `factor @ root.T` on each stretch of rows."""
    scale = dense.norm(root) or 1.0

    def measure(part: slice) -> Array:
        squares = bases.leverage(root / scale @ factor.T[:, part])
        return np.add.reduceat(squares, np.arange(0, len(squares), _STRETCH))

    parts = thread_map(measure, chunks(len(factor), _TASK * _STRETCH))
    return scale * np.sqrt(np.concatenate(parts))
