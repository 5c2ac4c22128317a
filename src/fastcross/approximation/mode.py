"""What the cross knows about one mode: its sketch, its fibers, their basis and the block's rows."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place
from ..tucker import bases, dense
from . import selection
from .factorizations import complement
from .model import Basis
from .probes import ProbeRows, spiky
from .sketch import SIZE, Sketch, draw_sketch

ROUNDING = 4 * dense.EPSILON
_AMPLIFICATION = 3.0  # the variance that a fit on the block's rows may gain at any row
_LEAN_AMPLIFICATION = 6.0  # what rows that were chosen one by one usually reach with none to spare


def _describe(basis: Array, weights: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """Return a weighted basis without its weights, its leverage, its reach, and times its reach."""
    values, unit = np.empty(basis.shape, basis.dtype), np.empty(basis.shape, basis.dtype)
    leverage, reach = np.zeros(len(weights)), np.empty(len(weights))
    # The floor keeps rows where the basis vanishes from dominating.
    _unweigh(basis, weights, 0.02 * max(len(basis), 1) / n, values, leverage, reach, unit)
    return values, leverage, reach, unit


@in_place
def _unweigh(
    basis: Array,
    weights: Array,
    floor: float,
    values: Array,
    leverage: Array,
    reach: Array,
    unit: Array,
) -> None:
    for i in range(len(weights)):
        reach[i] = 1 / weights[i]
    for a in range(len(basis)):
        for i in range(len(weights)):
            values[a, i] = value = basis[a, i] * reach[i]
            leverage[i] += value.real * value.real + value.imag * value.imag
    for i in range(len(weights)):
        reach[i] = 1 / math.sqrt(leverage[i] + floor)
    for a in range(len(basis)):
        for i in range(len(weights)):
            unit[a, i] = values[a, i] * reach[i]


class Mode:
    """One mode of a cross.

    Attributes
    ----------
    anchors
        An index on each chosen fiber (the paper's complement set).
    basis
        Orthonormal rows that span the weighted fibers; the paper's U, transposed.
    chosen
        The places in the sketch of the block's rows (the paper's main set). They only grow.
    reach
        Per sketch row, 1/sqrt(leverage): the weight that it has as one of the block's rows.
    importance, centres
        What the next sketch should favour: a score for each of the n rows, and single rows.
    levels
        Pairs of a rank and the relative error that the block showed at that rank.
    """

    def __init__(
        self,
        n: int,
        ndim: int,
        rng: np.random.Generator,
        importance: Array | None,
        centres: list[int],
    ) -> None:
        self.n = self.cap = n
        self.importance, self.centres, self.density = importance, centres, SIZE
        self.rows, self.weights = draw_sketch(n, SIZE, rng, importance, centres)
        self.anchors = np.empty((0, ndim), np.int64)
        self.basis = np.empty((0, len(self.rows)))
        self.chosen = np.empty(0, np.int64)
        self.levels: list[tuple[int, float]] = []
        self.refresh()

    @property
    def rank(self) -> int:
        """The number of fibers."""
        return len(self.basis)

    @property
    def slack(self) -> int:
        """How many more rows than fibers the block has. Only these can show a missing fiber."""
        return len(self.chosen) - len(self.basis)

    @property
    def whole(self) -> bool:
        """Whether the sketch is the whole mode."""
        return len(self.rows) == self.n

    @property
    def capped(self) -> bool:
        """Whether a cap, rather than the mode's size, keeps further fibers out."""
        return self.n > self.cap <= self.rank

    @property
    def exhausted(self) -> bool:
        """Whether the block has every row of the sketch."""
        return len(self.chosen) == len(self.rows)

    def refresh(self, basis: Array | None = None) -> None:
        """Renew what derives from the basis, or from a guess at it."""
        basis = self.basis if basis is None else basis
        self.values, self.leverage, self.reach, self.unit = _describe(basis, self.weights, self.n)
        self.covered = False

    def follow(self, guides: list[tuple[Array, int]]) -> None:
        """Start from the rows that carry the guides; the first stands in for the basis."""
        for place, (guide, offset) in enumerate(guides):
            values = np.ascontiguousarray(guide.take(self.rows + offset, axis=1) * self.weights)
            if place == 0:
                self.refresh(values)
                self.cover()
            else:
                unit = _describe(values, self.weights, self.n)[3]
                self.add_rows(selection.cover(unit, self.chosen, 10 * _AMPLIFICATION))

    def absorb(self, anchors: Array, fibers: Array, floors: Array | None = None) -> int:
        """Add the fibers that lie further than their floors from the span; return how many.

        A floor is at least the fiber's rounding error.
        """
        scaled = fibers * self.weights
        least = ROUNDING * np.sqrt(np.vecdot(scaled, scaled).real)[:, None] + 1e-150
        scaled *= 1 / (least if floors is None else np.maximum(least, floors[:, None]))
        basis, joined = bases.extend(self.basis, scaled, None, self.cap)
        if len(joined):
            self.basis = basis
            self.anchors = np.concatenate([self.anchors, anchors.take(joined, axis=0)])
            self.refresh()
        return len(joined)

    def keep(self, rank: int) -> None:
        """Drop all but the first `rank` fibers."""
        self.anchors, self.basis = self.anchors[:rank], self.basis[:rank]
        self.refresh()

    def add_rows(self, places: Array) -> None:
        """Add places of the sketch to the block's rows."""
        if len(places):
            self.chosen = np.array(list(dict.fromkeys(self.chosen.tolist() + places.tolist())))

    def cover(self, lean: bool = False) -> None:
        """Add the rows that the basis needs for a stable fit and, unless `lean`, witnesses."""
        if len(self.unit) and not self.covered:
            witnesses = self.rank > 0 and not lean  # for a guessed basis they would be wasted
            limit = _LEAN_AMPLIFICATION if lean else _AMPLIFICATION
            added = selection.cover(self.unit, self.chosen, limit, -self.slack, witnesses)
            self.chosen = np.concatenate([self.chosen, added])
            self.covered = not lean

    def explore(self, count: int, rng: np.random.Generator) -> None:
        """Add rows between the present ones, until the block has `count` of them."""
        count = min(count, len(self.rows)) - len(self.chosen)
        if count > 0:
            added = selection.explore(self.unit, self.chosen, count, rng)
            self.chosen = np.concatenate([self.chosen, added])

    def block_weights(self) -> Array:
        """Return weights for the block's rows under which its norm is about the tensor's."""
        return self.reach[self.chosen] * math.sqrt(max(len(self.values), 1) / len(self.chosen))

    def complement(self) -> Array:
        """Return orthonormal rows that annihilate the basis on the block's weighted rows."""
        return complement(self.unit, self.chosen) if self.rank else np.eye(len(self.chosen))

    def fit(self, values: Array) -> Array:
        """Return the matrix that takes data on the block's rows to coefficients of `values`.

        `values` holds the basis on those rows, one vector a row. This is the paper's
        pseudo-inverse, with each row weighted by its reach.
        """
        reach = self.reach[self.chosen]
        design = (values * reach).T
        solve = dense.lapack("gels", design)
        _, solution, singular = solve(design, np.diag(reach))
        return np.linalg.pinv(design) * reach if singular else solution[: len(values)]

    def axis(self) -> ProbeRows:
        """Describe the sketch for drawing probes."""
        squares = self.weights**2
        shares = squares * self.leverage
        masses = None if self.whole else squares / squares.sum()
        return ProbeRows(len(self.rows), masses, shares / shares.sum() if self.rank else None)

    def on_sketch(self) -> Basis:
        """Return the basis on the sketch's rows."""
        rows = None if self.whole else self.rows
        return Basis(self.values, self.axis(), rows, None, spiky(self.leverage))

    def next_sketch(self, rng: np.random.Generator, rows: Array | None = None) -> Sketch:
        """Draw a new sketch that holds the block's rows and `rows`."""
        keep = self.rows[self.chosen]
        if rows is not None:
            self.centres = rows.tolist() + self.centres
            keep = np.concatenate([keep, rows])
        return draw_sketch(self.n, self.density, rng, self.importance, self.centres, keep)

    def move_to(self, sketch: Sketch, fibers: Array) -> None:
        """Go over to another sketch, given the chosen fibers' values on it."""
        self.chosen = sketch.rows.searchsorted(self.rows[self.chosen])
        self.rows, self.weights = sketch
        self.replace(self.anchors, fibers)

    def replace(self, anchors: Array, fibers: Array) -> None:
        """Start the basis anew from these fibers."""
        self.anchors, self.basis = self.anchors[:0], fibers[:0]
        self.refresh()
        self.absorb(anchors, fibers)
