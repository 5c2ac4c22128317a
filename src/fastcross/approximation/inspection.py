"""Testing a skeleton's model on entries that took no part in it."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..checks import Array
from ..sampling.source import Block, Points
from ..tucker import dense
from . import stopping
from .lifting import lift
from .model import Basis, Model
from .options import PROBES
from .outcome import Check
from .probes import ProbeRows, Probes, draw_probes, every_entry, nearby, surroundings, worst
from .rank_one import rank_one
from .sampler import OutOfEvaluations
from .skeleton import Skeleton

_FIRST_PROBES = 1024  # to find where a cold start begins
_LAST_PROBES = 512  # at least, for the error of a run that stops short
_SPIKE_ENTRIES = 2**16  # around spikes, this many entries are always affordable,
_SPIKE_BLOCKS = 24  # or this many times the block's
_MOST_DOUBLINGS = 4  # of the probes, after checks that found a missed feature


class Inspection:
    """Probes a skeleton, and keeps the bases that were lifted to all rows for it."""

    def __init__(self, skeleton: Skeleton, hints: Array) -> None:
        self.skeleton, self.hints = skeleton, hints
        self.sampler, self.options = skeleton.sampler, skeleton.options
        self.shape, self.size = self.sampler.shape, math.prod(self.sampler.shape)
        self.lifted: dict[int, tuple[Array, Basis]] = {}
        self.misses = 0  # checks that found an error above the tolerance
        self.searched = False  # whether the last check ruled out any missed feature
        #: A small budget is not to be spent on probes alone.
        self.affordable = int(min(max(self.sampler.budget / 6, 16), 2**62))
        self.last_probes = min(_LAST_PROBES, self.affordable)
        self.sampler.reserve = lambda: self._lifting_cost() + self.last_probes

    def excess(self, check: Check) -> float:
        """Return the error that `check` found over the error that is accepted."""
        accepted = stopping.ACCEPTED * self.skeleton.tolerance(check.model.norm)
        return check.error / accepted if accepted else math.inf

    def probe(self, model: Model, count: int) -> Check:
        """Estimate the model's error from `count` fresh entries, and the hints."""
        rng, complete = self.options.rng, model.complete
        if complete and count > self.options.probes and self.size <= 4 * count:
            probes = every_entry(self.shape)
        else:
            extra = None
            if complete and len(self.hints):
                alone = Probes(self.hints, np.ones(len(self.hints)))
                extra = nearby(self.shape, self.hints, rng) if 4 * count >= PROBES else alone
            weighted = count // (4 if complete and count >= 4096 else 2)
            axes = [mode.axis for mode in model.modes]
            probes = draw_probes(axes, count - weighted, weighted, rng, extra)
        points = model.indices(probes.places)
        errors = np.abs(self.sampler.read(Points(points)) - model.at(probes.places))
        peak = float(errors.max()) or 1.0
        squares = (errors / peak) ** 2 * probes.weights
        error = peak * math.sqrt(squares.sum()) * math.sqrt(self.size)
        return Check(model, error, complete and count >= self.options.probes, points, squares)

    def culprits(self, check: Check) -> Array:
        """Return the indices of the worst probes."""
        return check.points[worst(check.squares, self.options.step << min(self.misses, 3))]

    def search(self) -> Check:
        """Look for an entry that is not zero, with more and more probes."""
        zero, sketched = Model.zero(self.shape), self.skeleton.model()
        count = min(_FIRST_PROBES, self.options.probes, self.affordable)
        while True:
            # The sketches crowd into the corners, which uniform probes never reach.
            models = [zero] if sketched.complete else [zero, sketched]
            for model in models if len(self.hints) else models[::-1]:
                check = self.probe(model, count if model is zero else min(count, 2**16))
                if check.error:
                    return check
            exhausted = self.size <= 4 * count or 4 * count > self.sampler.source.zero_search
            if count > self.options.probes and exhausted:
                return check
            count *= 4

    def on_sketches(self) -> Check | None:
        """Probe the sketches' rows, which is cheap beside a wasted lift; None if they are all."""
        if all(mode.whole for mode in self.skeleton.modes):
            return None
        return self.probe(self.skeleton.model(), max(self._count() // 4, 16))

    def on_all_rows(self, accuracy: float) -> Check | None:
        """Probe the whole tensor; None if a sketch missed `accuracy` and was replaced."""
        model = self._lift(accuracy)
        if model is None:
            return None
        count = max(self._count() // 4, 16) if self.searched else self._count()
        check = self.probe(model, count)._replace(thorough=True)
        if self.excess(check) <= 1 and self.options.probes >= PROBES:
            local = self._around_spikes(model, self.skeleton.block_rows)
            return local if local is not None and local.error > check.error else check
        return check

    def with_noise(self, model: Model, block_rows: list[Array]) -> Check:
        """Probe a complete model whose error is mostly noise, and say how sure the estimate is."""
        check = self.probe(model, self._count())
        exact = len(check.squares) == self.size
        check = check._replace(scatter=0.0 if exact else stopping.scatter(check.squares))
        if self.options.probes >= PROBES:
            local = self._around_spikes(model, block_rows)
            if local is not None and local.error > check.error and local.points is not None:
                return local._replace(scatter=math.inf)
        return check

    def _around_spikes(self, model: Model, block_rows: list[Array]) -> Check | None:
        """Compare every entry where the bases have spikes, if that is not too many.

        There the tensor changes from row to row, and a few entries, such as the tip of a ball,
        can hold an error that no fiber and no random probe meets.
        """
        spikes = [() if basis.spikes is None else basis.spikes for basis in model.modes]
        if not any(map(len, spikes)):
            return None
        most = min(max(_SPIKE_ENTRIES, _SPIKE_BLOCKS * math.prod(map(len, block_rows))), 2**25)
        for fill in (True, False):
            rows = [
                surroundings(np.asarray(own), n, fill) if len(own) else np.sort(chosen)
                for own, n, chosen in zip(spikes, self.shape, block_rows)
            ]
            if math.prod(map(len, rows)) <= most:
                errors = self.sampler.read(Block(rows)) - model.block(rows)
                error = dense.norm(errors)
                check = Check(model, error, True)
                if self.excess(check) <= 1:
                    return check
                squares = np.abs(errors.reshape(-1) / error) ** 2
                top = worst(squares, 64)
                points = [r[p] for r, p in zip(rows, np.unravel_index(top, errors.shape))]
                return check._replace(points=np.stack(points, axis=1), squares=squares[top])
        return None

    def note_failure(self, check: Check) -> None:
        """Size the next check by what this one found."""
        excess = self.excess(check)
        # After a near miss the next check need only measure the error, not search for it.
        self.searched = check.thorough and excess < 2 and not self.misses
        # Where one feature was missed, fainter and thinner ones are likely.
        self.misses += excess > 1 / stopping.ACCEPTED

    def salvage(self) -> Check:
        """Return the best model that the samples so far allow, or the start if that is better."""
        skeleton, sampler = self.skeleton, self.sampler
        skeleton.retreat()
        sampler.reserve, sampler.allowance = int, math.inf
        while self._lifting_cost() > max(sampler.remaining - self.last_probes, 0):
            mode = max((mode for mode in skeleton.modes if not mode.whole), key=lambda m: m.rank)
            mode.keep(mode.rank - 1)
        models = []
        with contextlib.suppress(OutOfEvaluations):  # a lift reads again if a value is out of range
            models += [] if 0 in skeleton.ranks else [self._lift(None)]
        spare = min(sampler.remaining, 8 * _LAST_PROBES, self.options.probes)
        count = int(spare // 2 - 16 - len(self.hints))
        if (start := self.options.start) is not None and start.core.any():
            if not sampler.scale and count >= 16:
                self.probe(Model.zero(self.shape), 16)  # sets the scale
            start = start.orthonormalize()
            own = [Basis(factor.T.copy(), ProbeRows(len(factor))) for factor in start.factors]
            models.append(Model(start.core / (sampler.scale or 1.0), own))
        checks = [
            self.probe(model, count) if count >= 16 else Check(model, model.norm, False)
            for model in models
            if model is not None
        ]
        best = min(checks, key=lambda check: check.error, default=None) or self._of_rank_one()
        return best._replace(thorough=False)

    def _of_rank_one(self) -> Check:
        """Return what the rest of the budget allows, if no fiber could be finished."""
        sampler = self.sampler
        if not 1 <= sampler.remaining < math.inf:
            return Check(Model.zero(self.shape), math.inf, False)
        points = self.options.rng.integers(0, self.shape, (_FIRST_PROBES, len(self.shape)))
        vectors, multiple, error = rank_one(sampler.read, self.shape, sampler.remaining, points)
        lengths = [dense.norm(vector) or 1.0 for vector in vectors]
        core = np.full([1] * len(vectors), multiple * math.prod(lengths), sampler.dtype)
        own = [
            Basis((v / length)[None].astype(sampler.dtype), ProbeRows(len(v)))
            for v, length in zip(vectors, lengths)
        ]
        model = Model(core, own) if multiple else Model.zero(self.shape)
        return Check(model, error * math.sqrt(self.size) if multiple else math.inf, False)

    def _count(self) -> int:
        return self.options.probes << min(self.misses, _MOST_DOUBLINGS)

    def _basis(self, k: int) -> Basis | None:
        """Return the mode's basis on all its rows, if it has one for its present fibers."""
        if k in self.lifted and self.lifted[k][0] is not self.skeleton.modes[k].anchors:
            del self.lifted[k]
        return self.lifted[k][1] if k in self.lifted else None

    def _pending(self) -> list[int]:
        modes = enumerate(self.skeleton.modes)
        return [k for k, mode in modes if not mode.whole and self._basis(k) is None]

    def _lifting_cost(self) -> int:
        return sum(self.shape[k] * self.skeleton.modes[k].rank for k in self._pending())

    def _lift(self, accuracy: float | None) -> Model | None:
        pending = self._pending()
        for k in pending:
            if (basis := lift(self.skeleton, k, accuracy)) is not None:
                self.lifted[k] = self.skeleton.modes[k].anchors, basis
        if any(k not in self.lifted for k in pending):
            return None
        return self.skeleton.model([self._basis(k) for k in range(len(self.shape))])
