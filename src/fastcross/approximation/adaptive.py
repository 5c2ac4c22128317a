"""The adaptive cross (the paper's C2D): grow the skeleton until independent entries agree."""

from __future__ import annotations

import numpy as np

from .. import limits
from ..progress import Monitor
from ..records import CrossRecord
from ..runtime.threads import serial_blas
from ..sampling.source import Source
from ..status import Status
from . import stopping, whole
from .averaging import Averaging, NotNoise
from .growth import SkeletonGrowth
from .inspection import Inspection
from .options import CrossOptions
from .outcome import Check, Outcome, conclude
from .sampler import CheaperWhole, OutOfEvaluations, Sampler, StartOver
from .skeleton import OutOfMemory, Skeleton

_BEFORE_LIFTING = 0.6  # of the accepted error: one more round costs less than a second lift
_EARLY_SHARE = 0.5  # of the entries; past that, a skeleton that takes in the noise costs no more
_LAST_SHARE = 2.0  # of them, for averaging once the skeleton has given up
_LEAST_COLUMNS = 8  # of length n that even a run of rank 1 holds in each mode


@serial_blas
def approximate(source: Source, options: CrossOptions, monitor: Monitor | None = None) -> Outcome:
    """Approximate `source` to the tolerance in `options`."""
    shape = source.shape
    limits.require_tucker_modes("the domain", len(shape))
    limits.require_memory(f"a cross of shape {shape}", 8 * _LEAST_COLUMNS * sum(shape))
    sampler = Sampler(source, options.max_evaluations, monitor or Monitor())
    history: list[CrossRecord] = []
    if whole.plan(sampler, options.probes):
        return conclude(*whole.read(sampler), options, sampler, history)
    given = [hints for hints in (options.hints, source.hints) if hints is not None]
    hints = np.concatenate([np.empty((0, len(shape)), np.int64), *given])
    while True:
        try:
            check, stop = _sample(Inspection(Skeleton(sampler, options, hints), hints), history)
            if sampler.loaded and stop in (Status.CONVERGED, Status.ZERO):
                check, stop = whole.confirm(check, sampler, options)
        except StartOver as outlier:
            hints = np.concatenate([[outlier.index], hints])
            continue
        except CheaperWhole:
            break
        finally:
            sampler.reserve = int  # breaks a reference cycle that would hold the long fibers
        return conclude(check, stop, options, sampler, history)
    return conclude(*whole.read(sampler), options, sampler, history)


def _sample(inspection: Inspection, history: list[CrossRecord]) -> tuple[Check, Status]:
    """Run the cross; return its last model, even if it was cut short, and why it ended."""
    try:
        check, stop = _c2d(inspection, history)
    except (OutOfEvaluations, OutOfMemory) as shortage:
        check, stop = None, _reason(shortage)
    return check or inspection.salvage(), stop


def _c2d(inspection: Inspection, history: list[CrossRecord]) -> tuple[Check | None, Status]:
    """Run rounds until one ends the run; return the check that did, and why."""
    skeleton = inspection.skeleton
    growth = SkeletonGrowth(skeleton)
    if not any(len(mode.values) for mode in skeleton.modes):
        first = inspection.search()
        if first.error == 0:
            return first, Status.ZERO
        skeleton.chase(inspection.culprits(first), 0.01 * first.error)
    growth.begin()
    averaged = 0  # the rank at which averaging was last tried
    while True:
        settled, error = growth.round()
        check, stop = _verify(inspection, growth) if settled else (None, None)
        if stop is not None:
            if stop is not Status.CONVERGED and (noise := growth.floor_below_tolerance(check)):
                ending = _average(inspection, noise, growth.tolerance, _LAST_SHARE, history)
                return ending or (check, stop)
            return check, stop
        if check is not None:
            error = check.error / max(check.model.norm, check.error)
        if stop := _report(skeleton, history, error, skeleton.ranks):
            return None, stop
        if growth.noise_level and max(skeleton.ranks) > 2 * averaged:
            averaged = max(skeleton.ranks)
            if ending := _average(
                inspection, growth.noise_level, growth.tolerance, _EARLY_SHARE, history
            ):
                return ending
        if check is not None:
            if check.model.core.size:
                growth.tighten(inspection.excess(check))
                inspection.note_failure(check)
            points, floor = inspection.culprits(check), max(growth.target, 0.01 * check.error)
            del check  # its model holds long fibers
            skeleton.chase(points, floor)
        if settled:
            growth.widen()


def _report(
    skeleton: Skeleton, history: list[CrossRecord], error: float, ranks: tuple[int, ...]
) -> Status | None:
    """Record a round; return why it must be the last, if it must."""
    history.append(CrossRecord(len(history) + 1, error, ranks, skeleton.sampler.evaluations))
    if skeleton.sampler.monitor.report(history[-1]):
        return Status.CALLBACK
    return Status.ITERATIONS if len(history) >= skeleton.options.max_iter else None


def _average(
    inspection: Inspection, noise: float, tolerance: float, share: float, history: list[CrossRecord]
) -> tuple[Check, Status] | None:
    """Try to converge by averaging; None leaves the run to the skeleton again."""
    averaging = Averaging(inspection, noise, tolerance, share)
    try:
        while not averaging.accepts(check := averaging.round()):
            error = check.error / max(check.model.norm, check.error)
            if stop := _report(inspection.skeleton, history, error, check.model.core.shape):
                return check._replace(thorough=False), stop
            if not averaging.refine(check):
                return None
    except NotNoise:
        return None
    except (OutOfEvaluations, OutOfMemory) as shortage:
        return None if averaging.best is None else (averaging.best, _reason(shortage))
    return check, Status.CONVERGED


def _reason(shortage: Exception) -> Status:
    return Status.MEMORY if isinstance(shortage, OutOfMemory) else Status.EVALUATIONS


def _verify(inspection: Inspection, growth: SkeletonGrowth) -> tuple[Check | None, Status | None]:
    """Test a settled skeleton; return what was found, and why the run ends if it does."""
    if 0 in inspection.skeleton.ranks:
        found = inspection.search()
        return found, Status.ZERO if found.error == 0 else None
    accuracy = 0.0
    if (early := inspection.on_sketches()) is not None:
        if inspection.excess(early) > _BEFORE_LIFTING and not growth.obstacle(early):
            return early, None
        tolerance = inspection.skeleton.tolerance(early.model.norm)
        accuracy = max(stopping.ACCEPTED * tolerance, early.error)
    check = inspection.on_all_rows(accuracy)
    if check is None:
        return None, growth.after_failed_lift()
    return check, Status.CONVERGED if inspection.excess(check) <= 1 else growth.obstacle(check)
