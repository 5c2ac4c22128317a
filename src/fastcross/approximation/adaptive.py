"""The adaptive cross (the paper's C2D): grow the skeleton until independent entries agree."""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..progress import Monitor
from ..records import CrossRecord
from ..runtime.threads import serial_blas
from ..sampling.source import Block, Source
from ..tucker import dense
from . import stopping
from .growth import Growth
from .inspection import Inspection
from .model import Basis, Model
from .options import CrossOptions
from .outcome import Check, Outcome, conclude
from .probes import Axis
from .sampler import OutOfEvaluations, Sampler, StartOver
from .skeleton import OutOfMemory, Skeleton
from .stopping import Stop

_BEFORE_LIFTING = 0.6  # of the accepted error: one more round costs less than a second lift
_LEAST_COLUMNS = 8  # of length n that even a run of rank 1 holds in each mode


@serial_blas
def approximate(source: Source, options: CrossOptions, monitor: Monitor | None = None) -> Outcome:
    """Approximate `source` to the tolerance in `options`."""
    shape = source.shape
    limits.require_memory(f"a cross of shape {shape}", 8 * _LEAST_COLUMNS * sum(shape))
    sampler = Sampler(source, options.max_evaluations, monitor or Monitor())
    history: list[CrossRecord] = []
    if math.prod(shape) <= min(options.probes, sampler.remaining):
        return conclude(*_read_whole(sampler), options, sampler, history)
    hints = np.empty((0, len(shape)), np.int64) if options.hints is None else options.hints
    while True:
        inspection = Inspection(Skeleton(sampler, options, hints), hints)
        try:
            try:
                check, stop = _c2d(inspection, history)
            except (OutOfEvaluations, OutOfMemory) as shortage:
                check = None
                stop = Stop.MEMORY if isinstance(shortage, OutOfMemory) else Stop.EVALUATIONS
            return conclude(check or inspection.salvage(), stop, options, sampler, history)
        except StartOver as surprise:
            hints = np.concatenate([[surprise.index], hints])
        finally:
            sampler.reserve = int  # breaks a reference cycle that would hold the long fibers


def _c2d(inspection: Inspection, history: list[CrossRecord]) -> tuple[Check | None, Stop]:
    """Run rounds until one ends the run; return the check that did, and why."""
    skeleton, sampler = inspection.skeleton, inspection.sampler
    growth = Growth(skeleton)
    if not any(len(mode.values) for mode in skeleton.modes):
        first = inspection.search()
        if first.error == 0:
            return first, Stop.ZERO
        skeleton.chase(inspection.culprits(first), 0.01 * first.error)
    growth.begin()
    while True:
        settled, error = growth.round()
        check, stop = _verify(inspection, growth) if settled else (None, None)
        if stop is not None:
            return check, stop
        if check is not None:
            error = check.error / max(check.model.norm, check.error)
        history.append(CrossRecord(len(history) + 1, error, skeleton.ranks, sampler.evaluations))
        if sampler.monitor.report(history[-1]):
            return None, Stop.CALLBACK
        if len(history) >= skeleton.options.max_iter:
            return None, Stop.ITERATIONS
        if check is not None:
            if check.model.core.size:
                growth.tighten(inspection.excess(check))
                inspection.note_failure(check)
            points, floor = inspection.culprits(check), max(growth.target, 0.01 * check.error)
            del check  # its model holds long fibers
            skeleton.chase(points, floor)
        if settled:
            growth.widen()


def _verify(inspection: Inspection, growth: Growth) -> tuple[Check | None, Stop | None]:
    """Test a settled skeleton; return what was found, and why the run ends if it does."""
    if 0 in inspection.skeleton.ranks:
        found = inspection.search()
        return found, Stop.ZERO if found.error == 0 else None
    accuracy = 0.0
    if (early := inspection.on_sketches()) is not None:
        if inspection.excess(early) > _BEFORE_LIFTING and not growth.obstacle(early):
            return early, None
        tolerance = inspection.skeleton.tolerance(early.model.norm)
        accuracy = max(stopping.ACCEPTED * tolerance, early.error)
    check = inspection.on_all_rows(accuracy)
    if check is None:
        return None, growth.after_failed_lift()
    return check, Stop.CONVERGED if inspection.excess(check) <= 1 else growth.obstacle(check)


def _read_whole(sampler: Sampler) -> tuple[Check, Stop]:
    """Read a tensor that has no more entries than the check would sample."""
    values = sampler.read(Block([np.arange(n) for n in sampler.shape]))
    if not values.any():
        return Check(Model.zero(sampler.shape), 0.0, True), Stop.ZERO
    core, factors, _ = dense.truncate(values, 0.0, sampler.shape)
    model = Model(core, [Basis(factor.T.copy(), Axis(len(factor))) for factor in factors])
    return Check(model, 0.0, True), Stop.CONVERGED
