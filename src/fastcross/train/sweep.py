"""One sweep of the cross: a basis for each mode, then the cores from the first to the last.

With nested pivots the error is a sum of one term for each basis, and that term is the error of a
matrix which can be sampled. So each basis is grown until random columns of its matrix confirm it.
Those columns vary all the later variables, so a coupling of distant ones is seen at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import limits
from ..approximation.skeleton import OutOfMemory
from ..checks import Array
from ..sampling.source import Fibers, Junction
from .columns import SCOUTS, Columns, RangeFinder, Span, columns_through
from .entries import outer_rows
from .measure import Measure
from .parts import Parts
from .pivots import Pivots, choose, first_pivots, join
from .reader import Reader

_WHOLE = 0.75  # of a mode's rows: a factor that needs more columns takes all
_PAIR_WEIGHT = 100.0  # a few pairs of pivots stand for all, so the rare ones are made to count
_COPIES = 5  # of a step's samples that are in memory at a time
_EARLY = 1.25  # times its even share of the budget, for a step: others may need less


class Sweep:
    """Builds a train whose factors are orthonormal, and whose cores are so from the left.

    Parameters
    ----------
    held, roots
        The (h, d) indices of the entries to hold, and the roots of their masses; see `rounding`.
    seeds : (m, d) array
        Indices where earlier sweeps were wrong.
    guides : list
        For each of some similar trains, what `right_pivots` gave.
    known : dict
        For each mode, rows that stand for the fibers of earlier sweeps. This one updates it.
    allowance : float
        How many entries may be sampled.
    """

    def __init__(
        self,
        reader: Reader,
        measure: Measure,
        finder: RangeFinder,
        held: Array,
        roots: Array,
        seeds: Array,
        guides: Sequence[Sequence[Pivots]],
        known: dict[int, Array],
        allowance: float,
    ) -> None:
        self.reader, self.measure, self.finder, self.guides = reader, measure, finder, guides
        self.held, self.roots, self.known = held, roots, known
        self.seeds = columns_through(np.concatenate([held, seeds]))
        #: For each mode, the pivots of those before it.
        self.pivots: list[Pivots] = []
        self.end = reader.evaluations + allowance

    def run(self, caps: Sequence[int], widths: Sequence[int] | None) -> Parts:
        """Sweep with `caps` on the bonds' ranks; `widths` are guesses at the factors'."""
        shape, ndim = self.reader.shape, len(self.reader.shape)
        factors: list[Array] = []
        cores, left, values = [], first_pivots(ndim), self.roots[:, None]
        later, widest = sum(shape), 2 * max(caps, default=1)
        for k, n in enumerate(shape):
            guess = widths[k] if widths else factors[-1].shape[1] if k else 4
            # Each later mode is left one fiber and one entry, and most of the rest.
            spare = self.end - self.reader.evaluations - later - (ndim - k)
            share = n + 1 + spare * min(_EARLY * max(1 / (ndim - k), n / later), 1)
            end, later = self.reader.evaluations + share, later - n
            factor, leaf = self._factor(k, left, guess, widest, _affordable_rank(share, n))
            factors.append(factor)
            self.pivots.append(left)
            if k == ndim - 1:
                break
            reads = outer_rows(values, factor[self.held[:, k]])
            size = reads.shape[1]
            columns = (end - self.reader.evaluations) / size
            basis, rank, _ = self._bond(k, left, leaf, reads, caps[k], columns)
            cores.append(basis[:size, :rank].reshape(len(left.norms), -1, rank))
            left, values = join(left, leaf, k, basis[:size], rank), basis[size:, :rank]
        last = self._coordinates(ndim - 1, left, leaf, left.points[:1])
        return Parts(factors, [*cores, last.reshape(len(left.norms), -1, 1)])

    def _factor(
        self, k: int, left: Pivots, guess: int, cap: int, affordable: float
    ) -> tuple[Array, Pivots]:
        """Return the basis of mode k, and its pivots."""
        roots, n, finder = self.measure.roots[k], self.reader.shape[k], self.finder
        rows, most = np.arange(n), min(cap, int(_WHOLE * n))

        def sample(points: Array) -> Array:
            _require_room(n * len(points))
            return self.reader.read(Fibers(k, points, rows)) * roots[:, 0]

        if guess < n or affordable < n:
            count, seeds, known, capped = guess, self.seeds, self.known.get(k), finder.capped
            if known is not None:  # then new fibers need not cost more than the core does
                count = min(guess, 2 + len(left.norms) ** 2 * guess // n)
                seeds = Columns(*[item[: len(self.held) + count] for item in seeds])
            given = seeds.then(self._pairs(k, left, count))
            basis, rank, levels = finder.find(
                sample, given, guess, guess, most + 1, affordable, known
            )
            self.known[k] = (basis[:, :rank] * levels[:rank]).T
            if rank <= most or most == cap or affordable < n:
                return basis[:, :rank] / roots, choose(basis, roots[:, 0], rank)
            finder.capped = capped
        return np.eye(n) / roots, Pivots(rows, roots[:, 0], np.eye(n), np.eye(n) * roots)

    def _pairs(self, k: int, left: Pivots, count: int) -> Columns:
        """Return fibers of mode k between pivots, which reach the rare values of the others."""
        rng = self.finder.pool.rng
        before = np.resize(rng.permutation(len(left.norms)), count)
        weights = left.norms[before] * math.sqrt(len(left.norms))
        if self.guides:
            right = self.guides[0][k]
            after = np.resize(rng.permutation(len(right.norms)), count)
            points = right.points[after]
            weights *= right.norms[after] * math.sqrt(len(right.norms))
        else:
            points = self.finder.pool.between(SCOUTS, SCOUTS + count).points.copy()
        points[:, :k] = left.points[before, :k]
        return Columns(points, _PAIR_WEIGHT * weights, np.zeros(count))

    def _coordinates(self, k: int, left: Pivots, leaf: Pivots, points: Array) -> Array:
        """Return as rows the columns through `points`, in the product of two orthonormal bases."""
        _require_room(len(points) * len(left.norms) * (len(leaf.norms) + points.shape[1]))
        block = self.reader.read(Junction(k, left.points, points, leaf.points))
        product = (block.reshape(-1, block.shape[2]) @ leaf.inverse.T).reshape(block.shape)
        return (left.inverse @ product).reshape(len(points), -1)

    def _bond(
        self, k: int, left: Pivots, leaf: Pivots, reads: Array, cap: int, affordable: float
    ) -> Span:
        """Return the basis of the modes up to k, with a row more for each entry that is held."""

        def sample(points: Array) -> Array:
            rows = self._coordinates(k, left, leaf, points)
            return np.hstack([rows, rows @ reads.T]) if len(reads) else rows

        given, counted = self.seeds, 0.0
        for guide in self.guides:
            given = _weighted(guide[k].points, guide[k].norms).then(given)
            counted = max(counted, len(guide[k].norms))
        guess = int(counted) or len(left.norms if k else leaf.norms)
        if (everything := self._all_columns(k, 2 * self.finder.enough(guess))) is not None:
            given, counted = everything.then(self.seeds), math.inf
        return self.finder.find(sample, given, counted, guess, min(cap, reads.shape[1]), affordable)

    def _all_columns(self, k: int, most: int) -> Columns | None:
        """Return all the columns of bond k, unless they are over `most`: random ones repeat."""
        shape, count = self.reader.shape, 1
        for mode in range(k + 1, len(shape)):
            if (count := count * shape[mode]) > most:
                return None
        return _weighted(*self.measure.every_index(k + 1))


def _affordable_rank(budget: float, n: int) -> float:
    """Return the largest r, at least 1, whose factor and core cost n·r + r³ within `budget`."""
    if budget == math.inf:
        return budget
    rank = int(min(budget / n, budget ** (1 / 3)))
    while rank > 1 and n * rank + rank**3 > budget:
        rank -= 1
    return max(rank, 1)


def _weighted(points: Array, norms: Array) -> Columns:
    """Return the columns through pivots, whose cardinal functions have these norms."""
    weights = norms * math.sqrt(len(norms))
    return Columns(points, weights, weights)


def _require_room(count: int) -> None:
    if count > limits.MAX_CORE_ENTRIES or not limits.fits(16 * _COPIES * count):
        raise OutOfMemory
