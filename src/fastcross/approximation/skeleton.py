"""The sampled skeleton of a tensor: a block, and fibers in each mode.

This is the paper's pass (rows by DEIM, a block on them, fibers by DEIM on the block's unfoldings,
a least-squares core) with nested index sets, so that no entry of the block is sampled twice.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .. import limits
from ..checks import Array
from ..sampling.source import Block, Fibers
from ..tucker import bases, dense
from . import selection
from .mode import ROUNDING, Mode
from .model import Basis, Model
from .options import CrossOptions
from .sampler import Sampler
from .sketch import WHOLE

_FREE_BLOCK = 2**18  # a block may always grow to this many entries,
_INFLATION = 12  # or to this many times the core's
_MANY_MODES = 5  # from here on, spare rows in every mode would be most of the block
_SPARE_BLOCK = 4  # times the probes: such a block costs little more than checking it
_BLOCK_COPIES = 4
_FEWEST_ROWS = 4  # a block with fewer fits a worse model than fibers alone give at rank 1
_LENIENCY = 2.0  # a mode this close to its target is left alone, which saves a round


class OutOfMemory(Exception):
    """The next block would pass the memory budget."""


def require_block(count: int, sampler: Sampler) -> None:
    """Raise `OutOfMemory` unless there is room to work on a block of `count` entries."""
    needed = 2 * _BLOCK_COPIES * count * sampler.dtype.itemsize
    if count > limits.MAX_CORE_ENTRIES or not limits.fits(needed):
        raise OutOfMemory


class Skeleton:
    """The modes of a cross, and the block on their chosen rows (the paper's W)."""

    def __init__(self, sampler: Sampler, options: CrossOptions, hints: Array) -> None:
        self.sampler, self.options, self.rng = sampler, options, options.rng
        self.ndim = len(sampler.shape)
        #: Whether a large block gets only one spare row a mode, until that proves too few.
        self.lean = self.ndim >= _MANY_MODES
        self.modes = []
        for k, n in enumerate(sampler.shape):
            guides = [] if options.start is None else [(options.start.factors[k].T, 0)]
            if options.follow_source or not guides:
                guides += sampler.source.guides(k)
            mode = Mode(n, self.ndim, self.rng, _importance(n, guides), hints[:, k].tolist())
            mode.follow(guides)
            self.modes.append(mode)
        self.block = np.empty([0] * self.ndim)
        self.block_rows: list[Array] = []
        self.add_points(hints[:16])

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of fibers in each mode."""
        return tuple([len(mode.basis) for mode in self.modes])

    def tolerance(self, norm: float) -> float:
        """Return the error allowed at this norm, in the sampler's units."""
        return self.options.tolerance(norm, self.sampler.scale or 1.0)

    def _block_limit(self) -> int:
        return max(_FREE_BLOCK, _INFLATION * math.prod(len(m.values) for m in self.modes))

    def _spare_limit(self) -> int:
        """Return the size of block up to which spare rows are added freely."""
        limit = self._block_limit()
        return min(limit, _SPARE_BLOCK * self.options.probes) if self.lean else limit

    def add_points(self, points: Array) -> None:
        """Put into the block those of the (m, d) `points` that it has room for."""
        count = len(points)
        while count and math.prod(min(len(m.chosen) + count, m.n) for m in self.modes) > (
            self._block_limit() if count == 1 else self._spare_limit()
        ):
            count -= 1
        for mode, rows in zip(self.modes, points[:count].T):
            mode.add_rows(mode.rows.searchsorted(rows))

    def grow_rows(self, slacks: Sequence[int], needs: Sequence[int]) -> bool:
        """Give each mode the rows that its basis needs and `slacks` more; say if any were new.

        In a large lean block, the slacks shrink towards `needs`.
        """
        before = [len(mode.chosen) for mode in self.modes]
        for mode in self.modes:
            mode.cover(self.lean)
        least = [max(len(mode.chosen), 1) for mode in self.modes]

        def rows(extra: Iterable[int]) -> list[int]:
            modes = zip(self.modes, extra, least)
            return [min(max(len(mode.values) + more, low), mode.n) for mode, more, low in modes]

        counts = rows(slacks)
        if self.lean:
            counts = _shrunk(counts, rows(map(min, slacks, needs)), self._spare_limit())
        counts = _shrunk(counts, least, self._block_limit())
        room = math.inf if self.block.size else self.sampler.remaining - self.sampler.reserve()
        if math.prod(counts) > room:
            # A smaller first block, with its fibers, is better than none.
            fewest = [max(low, min(count, _FEWEST_ROWS)) for low, count in zip(least, counts)]
            counts = _shrunk(counts, fewest, 0.75 * room)
        for k, (mode, count) in enumerate(zip(self.modes, counts)):
            if not mode.whole and 3 * count > len(mode.rows):
                mode.density *= 2
                self.resketch(k)
            mode.explore(count, self.rng)
        return counts != before

    def extend_block(self) -> None:
        """Sample the slabs that the newest rows add to the block."""
        old, rows = self.block.shape, [mode.rows[mode.chosen] for mode in self.modes]
        new = tuple(map(len, rows))
        if new == old:
            return
        require_block(math.prod(new), self.sampler)
        slabs = [
            (*map(slice, old[:k]), slice(old[k], None), *[slice(None)] * (self.ndim - k - 1))
            for k in range(self.ndim)
            if new[k] > old[k] and all(old[:k])
        ]
        answers = self.sampler.read_all(
            [Block([r[part] for r, part in zip(rows, slab)]) for slab in slabs]
        )
        block = np.empty(new, self.sampler.dtype)
        block[tuple(map(slice, old))] = self.block
        for slab, values in zip(slabs, answers):
            block[slab] = values
        self.block, self.block_rows = block, rows

    def weighted_block(self) -> Array:
        """Return the block, weighted so that norms on it estimate norms on the tensor."""
        first, weights, *others = [mode.block_weights() for mode in self.modes]
        for other in others:
            weights = (weights[:, None] * other).reshape(-1)
        weighted = self.block.reshape(len(first), -1) * weights
        weighted *= first[:, None]
        return weighted.reshape(self.block.shape)

    def add_fibers(self, weighted: Array, norm: float, target: float) -> list[float]:
        """Add in each mode the fibers of the block that its basis misses by more than `target`.

        Returns each mode's error as far as the block can tell: after the new fibers, or before
        the last few if they used up the block's rows.
        """
        requests, errors = [], []
        for k, mode in enumerate(self.modes):
            slack, gain = mode.slack, math.sqrt(len(mode.chosen))
            if slack <= 0 or norm == 0:
                errors.append(0.0)
                continue
            residual = dense.unfolded_product(weighted, mode.complement(), k)
            aim = min(target, 0.5 * norm) / gain
            if mode.rank and (level := dense.norm(residual) / math.sqrt(slack)) <= _LENIENCY * aim:
                errors.append(min(level, aim) * gain)
                continue
            most = min(slack, residual.shape[1], max(mode.cap - mode.rank, 0))
            columns, levels = selection.choose_columns(residual, aim, most, self.rng)
            # With few rows left to contradict it, the best of many pivots flatters the basis.
            trusted = levels[: max(slack - 2, 1)] * gain
            mode.levels += enumerate((trusted / norm).tolist(), mode.rank)
            if len(columns) < slack - 1 or mode.exhausted:
                errors.append(0.0 if len(columns) == slack else float(levels[-1]) * gain)
            else:
                errors.append(float(trusted[-1]))
            if len(columns):
                requests.append(Fibers(k, self._anchors(k, columns), mode.rows))
        for request, fibers in zip(requests, self.sampler.read_all(requests)):
            mode = self.modes[request.mode]
            if not mode.absorb(request.anchors, fibers):
                errors[request.mode] = 0.0  # what the block showed was rounding error
        return errors

    def reselect(self, k: int, weighted: Array, target: float) -> float:
        """Choose mode `k`'s fibers anew from the whole block, and no more; return their error."""
        mode, unfolding = self.modes[k], np.array(dense.unfold(weighted, k), order="C")
        gain, most = math.sqrt(len(mode.chosen)), min(mode.rank, *unfolding.shape)
        columns, levels = selection.choose_columns(unfolding, target / gain, most, self.rng)
        if len(columns):
            anchors = self._anchors(k, columns)
            mode.replace(anchors, self.sampler.read(Fibers(k, anchors, mode.rows)))
        return float(levels[-1]) * gain

    def _anchors(self, k: int, columns: Array) -> Array:
        anchors = np.empty((len(columns), self.ndim), np.int64)
        shape = (*self.block.shape[:k], 1, *self.block.shape[k + 1 :])
        for other, places in enumerate(np.unravel_index(columns, shape)):
            anchors[:, other] = self.block_rows[other][places]
        return anchors

    def fiber_weights(self, k: int, places: Array) -> Array:
        """Return the factors that scale up the errors of mode-`k` fibers to the whole tensor."""
        weights = np.ones(len(places))
        for other, mode in enumerate(self.modes):
            if other != k:
                weights *= mode.reach[places[:, other]] * math.sqrt(max(mode.rank, 1))
        return weights

    def model(self, lifted: Sequence[Basis | None] | None = None) -> Model:
        """Fit the core to the block, in the sketches' bases or in the `lifted` ones."""
        modes = [
            basis or mode.on_sketch()
            for mode, basis in zip(self.modes, lifted or [None] * self.ndim)
        ]
        if 0 in self.ranks:
            return Model(np.empty([0] * self.ndim), [m._replace(cholesky=None) for m in modes])
        inverses = [
            mode.fit(b.values[:, mode.rows[mode.chosen] if b.rows is None else mode.chosen])
            for mode, b in zip(self.modes, modes)
        ]
        return Model(dense.multiply(self.block, inverses), modes)

    def chase(self, points: Array, floor: float) -> None:
        """Climb along fibers from `points` to where the error peaks, and keep what is found.

        Fibers whose error, scaled up to the whole tensor, is above `floor` join the bases, and
        the peaks join the block.
        """
        for k, mode in enumerate(self.modes):
            if not mode.whole and not np.isin(points[:, k], mode.rows).all():
                self.resketch(k, points[:, k])
        model = self.model()
        places = np.stack([m.rows.searchsorted(p) for m, p in zip(self.modes, points.T)], axis=1)
        for k, mode in enumerate(self.modes):
            anchors = model.indices(places).copy()
            fibers = self.sampler.read(Fibers(k, anchors, mode.rows))
            errors = np.abs(fibers - model.fibers(k, places))
            floors = floor / self.fiber_weights(k, places)
            if mode.rank == 0:
                floors[0] = 0.0
            places[:, k] = (errors * np.minimum(mode.reach, mode.weights)).argmax(axis=1)
            mode.absorb(anchors, fibers, floors)
        self.add_points(model.indices(places))

    def resketch(self, k: int, rows: Array | None = None) -> None:
        """Draw a new sketch of mode `k`, which holds `rows`."""
        mode = self.modes[k]
        sketch = mode.next_sketch(self.rng, rows)
        if mode.rank:
            fibers = self.sampler.read(Fibers(k, mode.anchors, sketch.rows))
        else:
            fibers = np.empty((0, len(sketch.rows)))
        mode.move_to(sketch, fibers)

    def retreat(self) -> None:
        """Forget the rows and fibers that the block does not back yet."""
        for mode, count in zip(self.modes, self.block.shape):
            mode.chosen = mode.chosen[:count]
            rank = min(mode.rank, count)
            if rank:
                pivots = np.abs(np.linalg.qr(mode.unit[:rank, mode.chosen].T).R.diagonal())
                weak = pivots < math.sqrt(ROUNDING) * pivots.max()
                rank = int(weak.argmax()) if weak.any() else rank
            mode.keep(rank)


def _shrunk(counts: list[int], least: list[int], limit: float) -> list[int]:
    """Lower `counts` towards `least`, evenly, until their product is within `limit`."""
    while math.prod(counts) > limit and counts != least:
        counts[max(range(len(counts)), key=lambda k: counts[k] / least[k])] -= 1
    return counts


def _importance(n: int, guides: list[tuple[Array, int]]) -> Array | None:
    """Return the guides' leverage on each of the n rows, if the mode is long enough to sketch."""
    if n <= WHOLE or not guides:
        return None
    total, scores, owner = np.zeros(n), np.empty(0), None
    for guide, offset in guides:
        # Consecutive guides are often one factor at several offsets.
        if owner != (owner := guide.ctypes.data):
            scores = bases.leverage(guide)
        total += scores[offset : offset + n]
    return total
