"""The adaptive cross (the paper's C2D): grow the skeleton until independent entries agree."""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..checks import Array
from ..progress import Monitor
from ..results import CrossRecord
from ..runtime.threads import serial_blas
from ..sampling.source import Block, Points, Source
from ..tucker import dense
from . import stopping
from .lifting import SPARES, lift
from .mode import ROUNDING
from .model import Basis, Model
from .options import PROBES, CrossOptions
from .outcome import Check, Outcome, conclude
from .probes import Axis, Probes, draw_probes, every_entry, nearby, worst
from .sampler import OutOfEvaluations, Sampler, StartOver
from .skeleton import OutOfMemory, Skeleton
from .stopping import Stop

_AIM = 0.08  # of the tolerance: the error at which the block stops asking for fibers
_RESERVE = 2  # rows of the block that must agree with a basis before it counts as settled
_LAST_PROBES = 512  # for the error of a run that stops short
_MOST_DOUBLINGS = 4  # of the probes, after checks that found a missed feature


@serial_blas
def approximate(source: Source, options: CrossOptions, monitor: Monitor | None = None) -> Outcome:
    """Approximate `source` to the tolerance in `options`."""
    sampler = Sampler(source, options.max_evaluations, monitor or Monitor())
    hints = np.empty((0, len(source.shape)), np.int64) if options.hints is None else options.hints
    history: list[CrossRecord] = []
    limits.require_memory(f"a cross of shape {source.shape}", 8 * (SPARES + 4) * sum(source.shape))
    if math.prod(source.shape) <= min(options.probes, sampler.remaining):
        return conclude(*_read_whole(sampler), options, sampler, history, 1)
    while True:
        run = _Run(sampler, options, hints, history)
        try:
            return conclude(*run.run(), options, sampler, history, max(run.iteration, 1))
        except StartOver as surprise:
            hints = np.concatenate([[surprise.index], hints])


def _read_whole(sampler: Sampler) -> tuple[Check, Stop]:
    """Read a tensor that has no more entries than the check would sample."""
    values = sampler.read(Block([np.arange(n) for n in sampler.shape]))
    if not values.any():
        return Check(Model.zero(sampler.shape), 0.0, None, True), Stop.ZERO
    core, factors, _ = dense.truncate(values, 0.0, sampler.shape)
    model = Model(core, [Basis(factor.T.copy(), Axis(len(factor))) for factor in factors])
    return Check(model, 0.0, None, True), Stop.CONVERGED


class _Run:
    """One attempt at a cross, at one scale and number type."""

    def __init__(
        self, sampler: Sampler, options: CrossOptions, hints: Array, history: list[CrossRecord]
    ) -> None:
        self.sampler, self.options, self.hints, self.history = sampler, options, hints, history
        self.shape, self.size = sampler.shape, math.prod(sampler.shape)
        self.aim = _AIM / math.sqrt(len(self.shape))
        self.misses = 0  # checks that found an error above the tolerance
        self.strikes = 0  # checks that failed while a mode could not grow
        self.blocked: dict[int, tuple[Stop, float]] = {}  # modes that cannot grow: why, how far off
        self.lifted: dict[int, tuple[Array, Basis]] = {}
        self.iteration = len(history)

    def run(self) -> tuple[Check, Stop]:
        """Return the last model with its error, and why the run ended."""
        self.skeleton = Skeleton(self.sampler, self.options, self.hints)
        self._set_caps()
        try:
            stop, check = self._iterate()
        except OutOfEvaluations:
            stop, check = Stop.EVALUATIONS, None
        except OutOfMemory:
            stop, check = Stop.MEMORY, None
        return check or self._salvage(), stop

    def _iterate(self) -> tuple[Stop, Check | None]:
        """The loop of C2D."""
        skeleton, options = self.skeleton, self.options
        step = options.rank_step or 4
        if not any(len(mode.values) for mode in skeleton.modes):
            check = self._search()
            if check.error == 0:
                return Stop.ZERO, check
            skeleton.chase(check.points, 0.01 * check.error)
        skeleton.grow_rows([step + _RESERVE + len(mode.values) // 8 for mode in skeleton.modes])
        while True:
            self.iteration += 1
            settled, error = self._round()
            check = self._verify() if settled else None
            if check is not None:
                if (stop := self._judge(check)) is not None:
                    return stop, check
                error = check.error / (check.model.norm or check.error)
            record = CrossRecord(self.iteration, error, skeleton.ranks, self.sampler.evaluations)
            self.history.append(record)
            halted = self.sampler.monitor.report(record)
            if halted or self.iteration >= options.max_iter:
                return Stop.CALLBACK if halted else Stop.ITERATIONS, None
            if check is not None:
                self._repair(check)

    def _tolerance(self, norm: float) -> float:
        return self.options.tolerance(norm, self.sampler.scale or 1.0)

    def _set_caps(self) -> None:
        """Cap each mode a little above `max_rank`, for the truncation to choose from."""
        room = (
            limits.memory_budget() / (4 * 8 * sum(self.shape)) if max(self.shape) > 2**12 else 1e9
        )
        self.reasons = []
        for mode, cap in zip(self.skeleton.modes, self.options.caps):
            cap += max(4, cap // 8)
            mode.cap = min(mode.n, cap, max(int(room), 1))
            fixed = Stop.RANK if self.options.rank_step else Stop.FIXED
            self.reasons.append(Stop.MEMORY if room < cap else fixed)

    def _round(self) -> tuple[bool, float]:
        """Sample the block and the fibers it asks for; return whether all modes are settled."""
        skeleton = self.skeleton
        self._reserve()
        skeleton.extend_block()
        weighted = skeleton.weighted_block()
        norm = dense.norm(weighted)
        self.target = max(self.aim * self._tolerance(norm), ROUNDING * norm)
        # Past the error of a mode that cannot grow, the others need not be refined.
        hopeless = [level for _, level in self.blocked.values() if level > self._tolerance(norm)]
        self.target = max([self.target, *[0.3 * level for level in hopeless]])
        errors = skeleton.add_fibers(weighted, norm, self.target)
        self._reserve()
        slacks = [self._slack_wanted(k, error, norm) for k, error in enumerate(errors)]
        settled = not skeleton.grow_rows(slacks)
        return settled, min(math.hypot(*errors) / norm, 1.0) if norm else 1.0

    def _slack_wanted(self, k: int, error: float, norm: float) -> int:
        """Return how many rows beyond its rank mode `k` needs next, or 0 if it is settled."""
        mode, step = self.skeleton.modes[k], self.options.rank_step or 4
        if error > self.target and self.reasons[k] is not Stop.NOISE:
            sample = self.skeleton.block.reshape(-1)[:: 1 + self.skeleton.block.size // 64]
            single = np.array_equal(sample, sample.astype(np.complex64))
            if (rank := stopping.plateau(mode.levels, single)) is not None:
                mode.cap = min(rank + 2, mode.rank)
                mode.keep(mode.cap)
                self.reasons[k] = Stop.NOISE
        if mode.rank >= mode.cap and mode.cap < mode.n:
            if error > self.target:
                self.blocked[k] = self.reasons[k], error
            return 0 if mode.slack >= _RESERVE else step + mode.rank // 4
        if mode.exhausted or norm == 0 or (error <= self.target and mode.slack >= _RESERVE):
            return 0
        # Singular values tend to fall geometrically, which predicts the rank still needed.
        needed = 0.0
        if error > self.target:
            fallen = max(math.log(norm / error), 1e-3)
            needed = 1.4 * mode.rank * math.log(error / self.target) / fallen
        most = mode.rank * (1.0 if len(self.shape) <= 3 else 0.5)
        return min(max(step, round(min(needed, most))), mode.cap - mode.rank) + _RESERVE

    def _reserve(self) -> None:
        """Hold back the evaluations that it takes to return something."""
        if self.options.max_evaluations is not None:
            self.sampler.reserved = self._lifting_cost() + _LAST_PROBES

    def _lifting_cost(self) -> int:
        pending = [m for k, m in enumerate(self.skeleton.modes) if self._lifted(k) is None]
        return sum(mode.n * mode.rank for mode in pending if not mode.whole)

    def _lifted(self, k: int) -> Basis | None:
        """Return the mode's basis on all its rows, if it has one for its present fibers."""
        if k in self.lifted and self.lifted[k][0] is not self.skeleton.modes[k].anchors:
            del self.lifted[k]
        return self.lifted[k][1] if k in self.lifted else None

    def _lift(self, target: float | None) -> Model | None:
        """Return the model on all rows, or None if a sketch proved wrong and was replaced."""
        faithful = True
        for k, mode in enumerate(self.skeleton.modes):
            if not mode.whole and self._lifted(k) is None:
                self.sampler.reserved = max(self.sampler.reserved - mode.n * mode.rank, 0)
                basis = lift(self.skeleton, k, target)
                if basis is not None:
                    self.lifted[k] = mode.anchors, basis
                faithful &= basis is not None
        if not faithful:
            return None
        return self.skeleton.model([self._lifted(k) for k in range(len(self.shape))])

    def _probe(self, model: Model, count: int) -> Check:
        """Estimate the model's error from `count` fresh entries, and the hints."""
        axes = [mode.axis for mode in model.modes]
        if model.complete and count > self.options.probes and self.size <= 4 * count:
            probes = every_entry(self.shape)
        else:
            weighted = count // (4 if model.complete and count >= 4096 else 2)
            rng, extra = self.options.rng, None
            if model.complete and count >= PROBES:
                extra = nearby(self.shape, self.hints, self.skeleton.spikes(), rng)
            elif model.complete and len(self.hints):
                extra = Probes(self.hints, np.ones(len(self.hints)))
            probes = draw_probes(axes, count - weighted, weighted, rng, extra)
        points = model.indices(probes.places)
        errors = np.abs(self.sampler.read(Points(points)) - model.at(probes.places))
        peak = errors.max() or 1.0
        squares = (errors / peak) ** 2 * probes.weights
        error = peak * math.sqrt(squares.sum()) * math.sqrt(self.size)
        culprits = points[worst(squares, (self.options.rank_step or 4) << min(self.misses, 3))]
        return Check(model, error, culprits, model.complete and count >= self.options.probes)

    def _search(self) -> Check:
        """Look for an entry that is not zero, with more and more probes."""
        zero = Model.zero(self.shape)
        count, most = min(256, self.options.probes), self.sampler.source.zero_search
        check = self._probe(self.skeleton.model(), count)
        if check.error and not len(self.hints):
            return check
        while True:
            found = self._probe(zero, count)
            if found.error or check.error:
                return found if found.error else check
            if count > self.options.probes and (self.size <= 4 * count or 4 * count > most):
                return found
            count *= 4
            check = self._probe(self.skeleton.model(), min(count, 2**16))

    def _verify(self) -> Check | None:
        """Probe the sketches, then lift them and probe the whole tensor."""
        skeleton, count = self.skeleton, self.options.probes << min(self.misses, _MOST_DOUBLINGS)
        if 0 in skeleton.ranks:
            return self._search()
        model = skeleton.model()
        if not model.complete:
            check = self._probe(model, count // 4)
            if check.error > self._accepted(model) and not self._is_stuck(check):
                return check
            lifted = self._lift(max(stopping.ACCEPTED * self._tolerance(model.norm), check.error))
            if lifted is None:
                skeleton.grow_rows([2 * _RESERVE] * skeleton.ndim)
                return None
            model = lifted
        return self._probe(model, count)

    def _accepted(self, model: Model) -> float:
        return stopping.ACCEPTED * self._tolerance(model.norm)

    def _is_stuck(self, check: Check) -> Stop | None:
        """Return why the error that `check` found cannot be lowered, if it cannot."""
        norm = check.model.norm
        if self.blocked:
            stop, level = max(self.blocked.values(), key=lambda reason: reason[1])
            if check.error < 10 * level or self.strikes >= 3:
                return stop
        if self.target < 10 * ROUNDING * norm and check.error < (1e-14 * norm) * 3**self.strikes:
            return Stop.NOISE
        return None

    def _judge(self, check: Check) -> Stop | None:
        """Return why the run ends with `check`, or None if it goes on."""
        if not check.model.core.size:
            return Stop.ZERO if check.error == 0 else None
        if not check.model.complete:
            return None
        if check.error <= self._accepted(check.model):
            return Stop.CONVERGED
        return self._is_stuck(check)

    def _repair(self, check: Check) -> None:
        """Add what the probes found, and ask more of the block."""
        if check.model.core.size:
            excess = check.error / self._accepted(check.model)
            self.aim /= min(max(1.5 * excess, 2.0), 4.0) if excess < 100 else 1.0
            self.misses += excess > 1 / stopping.ACCEPTED
            self.strikes += bool(self.blocked) or self.target < 10 * ROUNDING * check.model.norm
        self.skeleton.chase(check.points, max(self.target, 0.01 * check.error))
        self.skeleton.grow_rows([2 * _RESERVE] * self.skeleton.ndim)

    def _salvage(self) -> Check:
        """Return the best model that the samples so far and the remaining budget allow."""
        skeleton, sampler = self.skeleton, self.sampler
        skeleton.retreat()
        sampler.reserved = 0
        while self._lifting_cost() > sampler.remaining:
            mode = max((m for m in skeleton.modes if not m.whole), key=lambda m: m.rank)
            mode.keep(mode.rank - 1)
        model = None if 0 in skeleton.ranks else self._lift(None)
        if model is None:
            return Check(Model.zero(self.shape), math.inf, None, False)
        count = int(min(4 * _LAST_PROBES, self.options.probes, sampler.remaining - len(self.hints)))
        if count < 16:
            return Check(model, model.norm, None, False)
        return self._probe(model, count)._replace(thorough=False)
