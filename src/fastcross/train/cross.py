"""The adaptive cross of a train: sweep until independent entries agree, then round."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..approximation import stopping
from ..approximation.options import CrossOptions
from ..approximation.rank_one import rank_one
from ..approximation.sampler import OutOfEvaluations
from ..approximation.skeleton import OutOfMemory
from ..checks import Array
from ..convergence import RateMonitor
from ..errors import NonFiniteError
from ..progress import Monitor
from ..records import CrossRecord
from ..runtime.threads import serial_blas
from ..sampling.source import Block, Points, Source
from ..status import Status
from ..tucker import dense
from .columns import Pool, RangeFinder
from .conversion import EXACT, decompose
from .entries import Slices
from .inspection import Estimate, TrainInspection, largest
from .measure import Measure
from .parts import Parts, constant, from_cores, unscaled
from .pivots import Pivots, right_pivots
from .reader import Reader
from .rounding import Orthogonal, hold, orthogonalize, rounded, truncate
from .sweep import Sweep

#: Of a basis's even share of the accepted error. A few columns flatter the basis that they chose.
_AIM = 0.1
_FIRST_CAP = 48  # on the ranks of a first sweep; later ones may double them
_PLATEAU = 12  # columns, at first
_SEEDS = 48  # of the latest culprits; four times as many if each may stand for a state of its own
_PATIENCE = 4  # sweeps without gain that make a stall; a patchy error falls in leaps, and gets more
_LENIENT = 0.55  # of the tolerance: the largest accepted error that leaves the rounding anything
_NOISE_BELOW = 1e-3
_ROUNDING = 1e-14  # for each mode: a relative error below this is rounding
_SHORT = 64  # rows of a mode that can do without a factor
_FEWEST_PROBES = 6
_READ_WHOLE, _WHOLE_MODES = 2**24, 32  # entries and modes of a tensor that may be read in full
_WHOLE_SHARE = 0.125  # of its entries, which failed sweeps must have cost; less if patchy
_FIRST_CUT = 0.1  # of the tolerance, for its TT-SVD
#: A full check that finds this many times the accepted error has met a feature that the first
#: probes missed. Fainter ones are then likely, so each such check doubles the probes.
_MISSED, _MOST_DOUBLINGS = 30.0, 4
_FALLBACK_PROBES = 1024
_LAST_PROBES = 96  # that a budget is made to leave, for the error of its last sweep


class Crossed(NamedTuple):
    """How a run ended. `rms` is the train's root mean square, and `error` that of its error."""

    train: Parts
    stop: Status
    rms: float
    error: float
    history: list[CrossRecord]
    evaluations: int

    @property
    def relative(self) -> float:
        """The relative error, at most 1."""
        return _relative(self.error, self.rms)


def _relative(error: float, rms: float) -> float:
    return error / rms if error < rms else float(error > 0)


class _Candidate(NamedTuple):
    train: Parts
    form: Orthogonal
    """The same train, orthogonal in the measure alone."""
    error: float
    """The root mean square of its error, or what an error at a hint amounts to if that is more."""
    thorough: bool


@serial_blas
def cross_train(
    source: Source,
    measure: Measure,
    options: CrossOptions,
    start: Parts | None = None,
    guides: Sequence[Parts] = (),
    monitor: Monitor | None = None,
) -> Crossed:
    """Approximate `source`; `guides` are trains that it is a function of.

    `options` has one cap for each bond, an `atol` that is a root mean square, and no start.
    """
    reader = Reader(source, options.max_evaluations, monitor or Monitor())
    return _Run(reader, measure, options, start, guides).result()


def _plain_form(train: Parts, measure: Measure) -> Orthogonal:
    form = orthogonalize(train, measure)
    *cores, last = form.train.cores
    return Orthogonal(Parts(form.train.factors, [*cores, unscaled(last, form.exponent)]))


class _Run:
    def __init__(
        self,
        reader: Reader,
        measure: Measure,
        options: CrossOptions,
        start: Parts | None,
        guides: Sequence[Parts],
    ) -> None:
        self.reader, self.measure, self.options, self.start = reader, measure, options, start
        self.ndim, self.history = len(reader.shape), list[CrossRecord]()
        self.guides = [orthogonalize(guide, measure).train for guide in guides]
        self.latest = None if start is None else orthogonalize(start, measure).train
        self.seeds = np.empty((0, self.ndim), np.int64)
        given = [own for own in (options.hints, reader.source.hints) if own is not None]
        self.hints, self.hinted = np.concatenate([self.seeds, *given]), np.empty(0)
        self.share = _AIM * stopping.ACCEPTED / math.sqrt(2 * self.ndim)
        self.rms, self.failures, self.misses = 0.0, 0, 0
        self.accepted = 0.0  # the error that the last check would have passed
        self.patchy = False  # whether any check found a large error on few of the entries
        self.known: dict[int, Array] = {}
        self.best: _Candidate | None = None

    def result(self) -> Crossed:
        """Run the cross, and round the best train."""
        try:
            stop = self._iterate()
        except (OutOfEvaluations, OutOfMemory) as shortage:
            stop = Status.MEMORY if isinstance(shortage, OutOfMemory) else Status.EVALUATIONS
        best = self.best or self._fallback()
        train, error, stop = self._round(best, stop)
        rms, reported = best.form.rms, stop.interrupted
        if reported:
            self.history.pop()
        self._record(_relative(error, rms), train.ranks)
        if not reported:
            self.reader.monitor.report(self.history[-1])
        return Crossed(train, stop, rms, error, self.history, self.reader.evaluations)

    def _record(self, error: float, ranks: tuple[int, ...]) -> None:
        count = len(self.history) + 1
        self.history.append(CrossRecord(count, error, ranks, self.reader.evaluations))

    def _iterate(self) -> Status:
        options, reader, progress = self.options, self.reader, RateMonitor(gain=0.7)
        if len(self.hints):
            self.hints, hints = self.hints[:0], self.hints  # unless the budget allows them
            self.hints, self.hinted = hints, reader.read(Points(hints))
        was_capped = False
        while not self._cheaper_whole():
            train, sweep, capped = self._sweep()
            finder = sweep.finder
            # Where sweeps gain slowly, the rounding is left less of the tolerance.
            slow = finder.noisy or len(self.history) > 1
            candidate = self._check(train, sweep.pivots, _LENIENT if slow else stopping.ACCEPTED)
            if not (self.rms or candidate.error or self._find_nonzero()):
                self.best = candidate
                return Status.ZERO if candidate.thorough else Status.EVALUATIONS
            met = candidate.error <= self.accepted and self.rms + candidate.error > 0
            # An earlier check of a patchy error may have missed what this one found.
            newer = met or (self.patchy and not finder.starved)
            if self.best is None or newer or candidate.error < self.best.error:
                self.best = candidate
            if met and candidate.thorough:
                return Status.CONVERGED
            if met or finder.starved:
                return Status.EVALUATIONS
            relative = _relative(candidate.error, self.rms)
            progress.record(relative or 1.0)
            # Noise shows as a plateau, or as a small error that twice the ranks do not lower.
            noisy = finder.noisy or (finder.capped and relative < _NOISE_BELOW and not self.patchy)
            if not self._cheaper_whole():
                if capped and was_capped:
                    return Status.RANK
                if noisy and progress.idle >= 2 - finder.capped and not self.patchy:
                    return Status.NOISE
                if relative < _ROUNDING * self.ndim and progress.idle:
                    return Status.NOISE
                if progress.idle >= _PATIENCE * (3 if self.patchy else 1):
                    return Status.STALLED
            self._record(relative, train.ranks)
            if reader.monitor.report(self.history[-1]):
                return Status.CALLBACK
            if len(self.history) >= options.max_iter:
                return Status.ITERATIONS
            if not finder.capped:
                excess = candidate.error / (self.accepted or 1e-300)
                self.failures += 1
                self.share /= 3 if self.failures == 1 else min(max(2 * excess, 3), 30)
            was_capped = capped
        return self._read_whole()

    def _cheaper_whole(self) -> bool:
        """Say whether to read all entries: they are stored, or sampling has cost a fair share."""
        reader, size = self.reader, math.prod(self.reader.shape)
        if size > min(_READ_WHOLE, reader.remaining) or self.ndim > _WHOLE_MODES:
            return False
        share = _WHOLE_SHARE / (4 if self.patchy else 1)
        worth = share * size <= reader.evaluations and bool(self.history)
        return worth or reader.source.stored_bytes > 0

    def _read_whole(self) -> Status:
        """Take the TT-SVD, which misses nothing."""
        array = self.reader.read(Block([np.arange(n) for n in self.reader.shape]))
        for k, roots in enumerate(self.measure.roots):
            array *= roots.reshape(-1, *[1] * (self.ndim - k - 1))
        rms = dense.norm(array)
        # Only the rounding knows how to hold the hints.
        error = 0.0 if len(self.hints) else _FIRST_CUT * self.options.tolerance(rms)
        cores = decompose(array, max(error / (rms or 1.0), EXACT))
        train = from_cores([core / own for core, own in zip(cores, self.measure.roots)])
        self.best = _Candidate(train, _plain_form(train, self.measure), min(error, rms), True)
        return Status.CONVERGED

    def _sweep(self) -> tuple[Parts, Sweep, bool]:
        """Return a new train, the sweep that made it, and whether `max_rank` cut any of them."""
        options, latest, measure = self.options, self.latest, self.measure
        guides = [latest] if latest else []
        guides += self.guides if not (self.history and self.rms) else []
        pool = Pool(measure, guides, options.rng, scouting=not self.history)
        margin = max(options.step // 2, 1) << min(self.failures // 2, 4)
        patience = _PLATEAU << min(self.failures, 3)
        finder = RangeFinder(pool, options.rtol, options.atol, self.share, margin, patience)
        ceiling = max(_FIRST_CAP, 2 * max(latest.ranks, default=1) if latest else 0)
        caps = [finder.enough(cap) + 2 for cap in options.caps]
        roots = hold(self.hints, self.hinted, self.rms, 0.0).roots
        pivots = [right_pivots(guide, measure) for guide in guides]
        allowance = self.reader.remaining - min(_LAST_PROBES, self.reader.budget / 8)
        if allowance < sum(2 * n + 8 for n in measure.shape):  # a sweep of rank 2
            raise OutOfEvaluations
        sweep = Sweep(
            self.reader,
            measure,
            finder,
            self.hints,
            roots,
            self.seeds,
            pivots,
            self.known,
            allowance,
        )
        widths = [factor.shape[1] for factor in latest.factors] if latest else None
        if widths and self.patchy:  # a few fibers would miss the rare ones that a kink needs
            widths = [n if n <= _SHORT else width for n, width in zip(measure.shape, widths)]
        train = sweep.run([min(cap, ceiling) for cap in caps], widths)
        return train, sweep, finder.capped and any(map(int.__ge__, train.ranks, caps))

    def _check(self, train: Parts, left: Sequence[Pivots], share: float) -> _Candidate:
        """Estimate the train's error, as far as the budget allows, and note where it lies."""
        options, reader = self.options, self.reader
        form = _plain_form(train, self.measure) if len(self.hints) else Orthogonal(train)
        self.latest, self.rms = form.train, form.rms
        if not math.isfinite(self.rms):
            raise NonFiniteError("the kernel's values are so large that their norm overflows")
        accepted = self.accepted = share * options.tolerance(self.rms)
        inspection = TrainInspection(reader, self.measure, form, options.rng, train)
        found, at_hints, thorough = Estimate(self.rms, self.seeds[:0]), 0.0, False
        if len(self.hints):
            roots = hold(self.hints, self.hinted, self.rms, 0.0).roots
            at_hints = float((np.abs(inspection.slices.at(self.hints) - self.hinted) * roots).max())
        with contextlib.suppress(OutOfEvaluations):
            if reader.remaining >= _FEWEST_PROBES:
                found = inspection.quick(options.probes)
                if complete := max(found.error, at_hints) <= accepted:
                    probes = options.probes << min(self.misses, _MOST_DOUBLINGS)
                    found = inspection.thorough(probes, accepted)
                    self.misses += found.error > _MISSED * accepted
                self.patchy |= found.error > _MISSED * accepted and inspection.patchy
                if self.patchy and self.rms:
                    # What is left of a patchy error hides well, so this may double the cost.
                    count = reader.evaluations if found.error <= accepted else options.probes
                    right = right_pivots(form.train, self.measure)
                    corners = inspection.corners(options.probes // 8)
                    rare = corners, inspection.two_site(count, left, right)
                    found = largest(found, *[inspection.around(own, accepted) for own in rare])
                thorough = complete
        self.seeds = np.concatenate([found.culprits, self.seeds])[: _SEEDS << 2 * self.patchy]
        return _Candidate(train, form, max(found.error, at_hints), thorough)

    def _find_nonzero(self) -> bool:
        """Search more entries for one that is not zero, and seed the next sweep with it."""
        reader, count = self.reader, self.options.probes
        most = min(reader.source.zero_search * 3 // self.ndim, 8 * math.prod(reader.shape))
        for _ in range(int(min(most, reader.remaining) // count)):
            points = self.measure.draw(count, self.options.rng)
            if (values := reader.read(Points(points))).any():
                self.seeds = points[[np.abs(values).argmax()]]
                return True
        return False

    def _fallback(self) -> _Candidate:
        """Return the start or a train of rank 1, for a run that could finish no sweep."""
        reader, measure = self.reader, self.measure
        points, trains = measure.draw(_FALLBACK_PROBES, self.options.rng), []
        if self.start is not None:
            own = points[: int(min(len(points), reader.remaining // 4))]
            errors = reader.read(Points(own)) - Slices(self.start).at(own) if len(own) else [0.0]
            trains.append((self.start, dense.norm(np.array(errors)) / math.sqrt(len(errors))))
        if reader.remaining >= 1:
            vectors, multiple, error = rank_one(reader.read, reader.shape, reader.remaining, points)
            ones = constant(reader.shape, multiple).cores
            trains.append((Parts([vector[:, None] for vector in vectors], ones), error))
        nothing = constant(reader.shape, self.hinted.mean() if len(self.hinted) else 0.0), math.inf
        train, error = min(trains, key=lambda pair: pair[1], default=nothing)
        form = _plain_form(train, measure)
        return _Candidate(train, form, error if form.rms else math.inf, False)

    def _round(self, best: _Candidate, stop: Status) -> tuple[Parts, float, Status]:
        """Return the final train, its error, and the reason that holds after rounding."""
        options, rms = self.options, best.form.rms
        if not rms:
            return constant(self.reader.shape, best.train.dtype.type(0)), best.error, stop
        error = math.hypot(best.error, stopping.FINAL_ROUNDING * math.sqrt(self.ndim) * rms)
        budget = stopping.truncation_budget(error, options.tolerance(rms))
        allowed = (budget or 0.3 * min(error, 0.1 * rms)) if options.rank_step else 0.0
        if len(self.hinted):
            train, _, lost = rounded(
                best.train, self.measure, 0.0, 0.7 * allowed, options.caps, self.hints
            )
            roots = hold(self.hints, self.hinted, rms, 0.0).roots
            moved = np.abs(Slices(train).at(self.hints) - self.hinted) * roots
            lost = max(lost, moved.max() - error)
        else:
            train, lost = truncate(best.form, allowed, options.caps, factors_too=False)
        if stop is Status.CONVERGED and not (budget and lost <= budget * (1 + 1e-9)):
            stop = Status.RANK if lost > max(budget, error) else Status.NOISE
        return train, math.hypot(error, lost), stop
