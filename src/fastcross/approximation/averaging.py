"""A cross for noisy entries, which averages many fibers where a skeleton interpolates a few.

A skeleton copies the noise of its fibers into its bases, and then spends further fibers on it.
Here each basis is the leading singular vectors of R fibers, drawn by the other modes' leverage.
For noise of norm η and a rank r, that adds about η·sqrt(r/R) to the error in each mode. The
noise itself stays in the error, so the probes must pin that down closely rather than bound it.
"""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..checks import Array
from ..sampling.source import Block, Fibers, Request, size
from ..tucker import bases, dense
from . import selection, stopping
from .inspection import Inspection
from .model import Basis, Model
from .outcome import Check
from .probes import ProbeRows, Probes, draw_probes, spiky
from .skeleton import OutOfMemory, require_block

_EXCESS = 0.2  # of the tolerance: what the noise in all the bases may add to the error
_FAINT = 0.08  # of the tolerance: a weaker direction is not worth its place in the block
_CORE_NOISE = 0.1  # the share of the noise's variance that the core may take from the block
_AMPLIFICATION = 1.0  # of the noise's variance, at any row, by the fit in one mode
_SPARE_FIBERS = 8  # beyond twice the rank, so that most singular values show the noise alone
_MOST_FIBERS = 1024  # whose SVD takes about a second on a long mode
_MOST_EFFORT = 8  # times the first round's samples
_FIBER_COPIES = 4
_LOUDEST = 2.5  # the noise in one weighted fiber, at most, over that in an average one
_FEW_ENTRIES = 2**18  # which may be sampled however small the tensor is
_PROGRESS = 0.93  # a round that leaves more of the error than this has met the noise itself
_IDLE_ROUNDS = 2
_HIDDEN = 4  # directions that may lie between the noise and what is too faint to keep


class NotNoise(Exception):
    """Averaging does not pay: the error is no noise, or it takes too many of the entries."""


class Averaging:
    """Takes over from a skeleton whose error has levelled off at `noise`, and leaves it as it is.

    It gives up rather than sample more than `share` times the tensor's entries.

    Attributes
    ----------
    pinned
        For each mode, the anchors of fibers that chance may not find: the skeleton's pivots, the
        hints, and where earlier models erred most.
    best
        The check with the least error so far.
    """

    def __init__(
        self, inspection: Inspection, noise: float, tolerance: float, share: float
    ) -> None:
        skeleton = inspection.skeleton
        self.inspection, self.sampler, self.rng = inspection, skeleton.sampler, skeleton.rng
        self.shape, self.ndim = self.sampler.shape, skeleton.ndim
        self.bases = [mode.on_sketch() for mode in skeleton.modes]
        self.tolerance = tolerance
        self.ranks = [max(min(stopping.flat_from(m.levels), m.rank), 1) for m in skeleton.modes]
        self.pinned = [
            np.concatenate([mode.anchors[: rank + 2], inspection.hints])
            for mode, rank in zip(skeleton.modes, self.ranks)
        ]
        self.oversampling = 2 + self.ndim * (noise / (_EXCESS * self.tolerance)) ** 2
        # The skeleton went well past the plateau's start. No more directions can stand out of it.
        self.most = [
            max(rank + _HIDDEN, 3 * mode.rank // 4)
            for rank, mode in zip(self.ranks, skeleton.modes)
        ]
        self.allowance = max(share * math.prod(self.shape), _FEW_ENTRIES)
        self.noise, self.effort, self.idle = noise, 1, 0
        self.best: Check | None = None

    def round(self) -> Check:
        """Sample new bases and a new block, and probe the model that they give."""
        for k in range(self.ndim):
            self.bases[k] = self._average(k)
        rows, model = self._fit()
        check = self.inspection.with_noise(model, rows)
        stalled = self.best is not None and check.error > _PROGRESS * self.best.error
        self.idle = self.idle + 1 if stalled else 0
        return check

    def accepts(self, check: Check) -> bool:
        """Say whether `check` meets the tolerance, at about the ranks that an HOSVD would have.

        That could truncate by the whole tolerance, less the error if it is known to be noise.
        """
        tolerance = self.inspection.skeleton.tolerance(check.model.norm)
        budget = stopping.truncation_budget(check.error, tolerance, check.scatter)
        if not budget:
            return False
        ideal = math.sqrt(tolerance**2 - check.error**2) if self.idle else tolerance
        ours, best = (
            dense.truncate(check.model.core, t, self.shape)[0].shape for t in (budget, ideal)
        )
        return all(
            rank <= least + max(1 + bool(self.idle), least // 12) for rank, least in zip(ours, best)
        )

    def refine(self, check: Check) -> bool:
        """Prepare a round that does better than `check`; say whether there is hope for one."""
        if self.best is None or check.error < self.best.error:
            self.best = check
        if self.idle >= _IDLE_ROUNDS:
            return False
        self.inspection.misses += check.scatter > stopping.SCATTER
        self.effort = min(2 * self.effort, _MOST_EFFORT)
        points = self.inspection.culprits(check).copy()
        for k, n in enumerate(self.shape):
            fibers = self.sampler.read(Fibers(k, points, np.arange(n)))
            points[:, k] = np.abs(fibers - check.model.fibers(k, points)).argmax(axis=1)
        self.pinned = [np.concatenate([pinned, points]) for pinned in self.pinned]
        return True

    def _average(self, k: int) -> Basis:
        """Return the directions of mode `k` that stand out of the noise in fresh fibers."""
        n = self.shape[k]
        while True:
            count = math.ceil(self.effort * (self.oversampling * self.ranks[k] + _SPARE_FIBERS))
            count = min(count, _MOST_FIBERS)
            anchors, weights = self._draw(k, count)
            if not limits.fits(_FIBER_COPIES * self.sampler.dtype.itemsize * len(anchors) * n):
                raise OutOfMemory
            fibers = self._read(Fibers(k, anchors, np.arange(n)))
            fibers *= weights[:, None]
            tall = len(fibers) > n
            vectors, values = dense.left_singular(fibers.T if tall else fibers)
            floor = max(
                _FAINT * self.tolerance / math.sqrt(self.ndim),
                _LOUDEST * self.noise / math.sqrt(count),
                _noise_edge(values, self.ranks[k], fibers.shape),
            )
            rank = min(max(int((values > floor).sum()), 1), self.inspection.skeleton.modes[k].cap)
            self.ranks[k], expected = rank, self.ranks[k]
            if self.best is None and rank > self.most[k]:
                raise NotNoise
            if rank <= 2 * expected:
                break
        vectors = vectors[:, :rank]
        spanning = vectors if tall else bases.combine(vectors.conj().T, fibers).T
        basis = np.ascontiguousarray(np.linalg.qr(spanning).Q.T)
        leverage = bases.leverage(basis)
        return Basis(basis, ProbeRows(n, None, leverage / rank), None, None, spiky(leverage))

    def _read(self, request: Request) -> Array:
        self.allowance -= size(request)
        if self.allowance < 0:
            raise NotNoise
        return self.sampler.read(request)

    def _draw(self, k: int, count: int) -> tuple[Array, Array]:
        """Return the anchors of distinct fibers, and weights that scale them up to the tensor."""
        others = [j for j in range(self.ndim) if j != k]
        total = math.prod(self.shape[j] for j in others)
        if total <= count:
            places = np.indices([self.shape[j] for j in others]).reshape(len(others), -1).T
            return np.ascontiguousarray(np.insert(places, k, 0, axis=1)), np.ones(total)
        pinned = self.pinned[k][:, others]
        known = [self.bases[j] for j in others]
        on_sketch = any(basis.rows is not None for basis in known)
        # A pinned fiber counts as one more of those that were drawn.
        extra = Probes(pinned[: 0 if on_sketch else None], np.ones(0 if on_sketch else len(pinned)))
        drawn = draw_probes(
            [b.axis for b in known], count // 2, count - count // 2, self.rng, extra
        )
        columns = [p if b.rows is None else b.rows[p] for p, b in zip(drawn.places.T, known)]
        places, shares = np.stack(columns, axis=1), drawn.weights
        if on_sketch:
            places = np.concatenate([places, pinned])
            shares = np.concatenate([shares, np.full(len(pinned), shares.min())])
        places, same = np.unique(places, axis=0, return_inverse=True)
        shares = np.bincount(same.reshape(-1), shares)
        return np.ascontiguousarray(np.insert(places, k, 0, axis=1)), np.sqrt(shares * total)

    def _fit(self) -> tuple[list[Array], Model]:
        """Fit a core to a block with enough rows to average its noise out."""
        spare = (_CORE_NOISE / self.effort) ** (-1 / self.ndim)
        rows, inverses = [], []
        for basis in self.bases:
            rank, n = basis.values.shape
            reach = 1 / np.sqrt(bases.leverage(basis.values) + 0.3 * rank / n)
            least = min(math.ceil(spare * rank), n)
            chosen = selection.cover(
                basis.values * reach, np.empty(0, np.int64), _AMPLIFICATION, least
            )
            rows.append(chosen)
            inverses.append(
                np.linalg.pinv((basis.values[:, chosen] * reach[chosen]).T) * reach[chosen]
            )
        require_block(math.prod(map(len, rows)), self.sampler)
        core = dense.multiply(self._read(Block(rows)), inverses)
        return rows, Model(core, list(self.bases))


def _noise_edge(values: Array, rank: int, shape: tuple[int, ...]) -> float:
    """Return the largest singular value that noise alone would give, by Marchenko and Pastur.

    The noise's level comes from the values well past `rank`. If there are none, 0 is returned.
    """
    rows, columns = shape
    skipped = max(rank + 2, len(values) // 4)
    if len(values) < skipped + 4:
        return 0.0
    level = dense.norm(values[skipped:]) / math.sqrt((rows - skipped) * (columns - skipped))
    return 1.2 * level * (math.sqrt(rows) + math.sqrt(columns))
