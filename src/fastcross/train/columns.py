"""The columns that a sweep samples of each unfolding, and the basis that they span."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tucker import dense
from .draws import draw_from_square
from .factorizations import leading_basis, pivoted_qr
from .measure import Measure
from .parts import Parts

_FIRST_DRAW = 16
#: Columns of a first sweep that count in full however small they are. Far from all peaks, each is
#: ruled by the nearest one, and their sizes say nothing about which peaks matter.
SCOUTS = 8
_ROUNDING = 2e-15  # of a column: what a basis can be asked for
_FLAT = 2.5  # the most by which the residuals of noise fall over two thirds of the columns
_NOISE_BELOW = 1e-4  # a plateau above this and above the tolerance is taken for high rank
#: The last columns flatter the basis that they confirm, most of all where its residuals fall fast.
#: So it takes in up to this many more, unless they are below this share of the aim.
_SPARE, _NEGLIGIBLE = 2, 1e-4
_NEXT = 2  # functions past the basis, which guide its pivots


class Columns(NamedTuple):
    """(m, d) indices, each of which picks a column of every unfolding."""

    points: Array
    weights: Array
    """What makes each column count like a random one. None counts for more than the norm."""
    measures: Array
    """The same, for the columns whose mean square is that of the tensor, and 0 for the others."""

    def then(self, other: Columns) -> Columns:
        """Return these columns followed by others."""
        return Columns(*map(np.concatenate, zip(self, other)))


def columns_through(points: Array, weight: float = 1.0) -> Columns:
    """Return columns that are known to matter, though not by how much."""
    return Columns(points, np.full(len(points), weight), np.zeros(len(points)))


class Pool:
    """Random columns: by the measure, and in turn by the square of each of the `guides`."""

    def __init__(
        self, measure: Measure, guides: Sequence[Parts], rng: np.random.Generator, scouting: bool
    ) -> None:
        self.measure, self.guides, self.rng = measure, guides, rng
        self.columns = self._draw(_FIRST_DRAW)
        if scouting:
            self.columns.weights[:SCOUTS] = 1e300

    def _draw(self, count: int) -> Columns:
        points, measures = self.measure.draw(count, self.rng, stratified=True), np.ones(count)
        for j, guide in enumerate(self.guides):
            own = slice(2 * j + 1, None, 2 * len(self.guides))
            points[own] = draw_from_square(guide, self.measure, len(points[own]), self.rng)
            measures[own] = 0.0
        return Columns(points, np.ones(count), measures)

    def between(self, first: int, last: int) -> Columns:
        """Return some columns, which are the same each time."""
        while (count := len(self.columns.points)) < last:
            self.columns = self.columns.then(self._draw(count))
        points, weights, measures = self.columns
        return Columns(points[first:last], weights[first:last], measures[first:last])


class Span(NamedTuple):
    """An orthonormal basis of `rank` columns, followed by up to `_NEXT` that it does without."""

    basis: Array
    rank: int
    levels: Array
    """For each column, the relative residual that it removed."""


class RangeFinder:
    """Samples columns until some in a row add nothing (Halko, Martinsson and Tropp).

    Attributes
    ----------
    capped, starved, noisy : bool
        Whether a basis so far was cut short by a cap on its rank, by the budget, or at a plateau.
    """

    def __init__(
        self, pool: Pool, rtol: float, atol: float, share: float, margin: int, patience: int
    ) -> None:
        """Aim at a `share` of the tolerance, confirmed by `margin` columns.

        A plateau is taken for noise after `patience` columns.
        """
        self.pool, self.rtol, self.atol, self.share = pool, rtol, atol, share
        self.margin, self.patience = margin, patience
        self.capped = self.starved = self.noisy = False

    def enough(self, rank: int) -> int:
        """Return how many independent columns confirm a rank."""
        return rank + self.margin + rank // 8

    def find(
        self,
        sample: Callable[[Array], Array],
        given: Columns,
        counted: float,
        guess: int,
        cap: int,
        affordable: float,
        known: Array | None = None,
    ) -> Span:
        """Return a basis for the columns of a matrix, which `sample` gives as rows.

        The `given` columns are as good as `counted` random ones. The rank is at most `cap`, and
        may be near `guess`. The basis also spans the `known` rows, which are in units of the norm.
        """
        drawn = 0 if counted == math.inf else int(max(self.enough(guess) - counted, self.margin))
        columns = given.then(self.pool.between(0, drawn))
        if len(columns.points) > affordable:
            columns = Columns(*[item[: max(int(affordable), 1)] for item in columns])
            counted, drawn = 0, len(columns.points)
        block = sample(columns.points)
        while True:
            matrix, tolerance = self._scaled(block, columns)
            matrix = matrix if known is None else np.concatenate([known, matrix])
            packed, scales, _ = pivoted_qr(matrix.T)
            levels = np.abs(packed.diagonal())
            rank = int(np.count_nonzero(levels > max(self.share * tolerance, _ROUNDING)))
            if (signal := self._above_plateau(levels[:rank], tolerance)) < rank:
                self.noisy, rank = True, signal
                break
            missing = self.enough(rank) - counted - drawn
            if missing <= 0 or rank == block.shape[1] or rank > cap:
                break
            more = max(missing, rank // 2 if rank >= counted + drawn else 0)
            if (more := int(min(more, affordable - len(block)))) < 1:
                self.starved = True
                break
            extra, drawn = self.pool.between(drawn, drawn + more), drawn + more
            columns, block = columns.then(extra), np.concatenate([block, sample(extra.points)])
        self.capped |= rank > cap
        if not self.noisy:
            floor = max(_NEGLIGIBLE * self.share * tolerance, _ROUNDING)
            rank = int(np.count_nonzero(levels[: rank + _SPARE] > floor))
        rank = min(max(rank, 1), cap)
        return Span(leading_basis(packed, scales, min(rank + _NEXT, len(levels))), rank, levels)

    def _scaled(self, block: Array, columns: Columns) -> tuple[Array, float]:
        """Return the weighted columns and the tolerance, in units of the norm that they suggest."""
        peaks = np.maximum(np.abs(block).max(axis=1), 1e-300)
        block = block / peaks[:, None]
        lengths = np.sqrt(dense.column_squares(np.ascontiguousarray(block.T)))
        sizes = lengths * peaks
        norm = dense.norm(sizes * columns.measures)
        norm /= math.sqrt(np.count_nonzero(columns.measures) or 1)
        # Under `atol`, a norm that missed a peak must not make that peak's columns negligible.
        norm = max(norm or float(sizes[sizes > 0].min(initial=1e300)), 1e3 * self.atol)
        with np.errstate(over="ignore"):
            factors = np.minimum(peaks / norm * columns.weights, 1 / np.maximum(lengths, 1e-10))
        return block * factors[:, None], max(self.rtol, self.atol / norm)

    def _above_plateau(self, levels: Array, tolerance: float) -> int:
        """Return how many of the residuals stand above a long plateau at their end; all if none."""
        count = len(levels)
        if count > self.patience:
            level = levels[min(count // 3, count - self.patience)]
            # Below the tolerance a wrong guess costs only a sweep, so the test is looser there.
            flat = _FLAT * levels[-1] * (3 if level < tolerance else 1)
            if level <= min(flat, max(_NOISE_BELOW, tolerance)):
                return int(np.count_nonzero(levels > _FLAT * level))
        return count
