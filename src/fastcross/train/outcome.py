"""The cross of a train as the public functions call it, in the units and the words of a user."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome, describe
from ..progress import Monitor
from ..sampling.source import Source
from ..status import Status
from .cross import Crossed, cross_train
from .measure import Measure
from .parts import Parts
from .tensor import Train

_STALLED = (
    "not converged: more sweeps do not lower the error from {size}; the kernel may be noisy or "
    "discontinuous, or need its coupled variables next to each other"
)


def approximate_train(
    source: Source,
    options: CrossOptions,
    measure: Measure,
    monitor: Monitor | None = None,
    guides: Sequence[Parts] = (),
) -> Outcome:
    """Approximate `source` to the tolerance in `options`, in the norm of `measure`."""
    start = None if options.start is None else options.start._parts
    options = dataclasses.replace(options, atol=measure.rms_of(options.atol), start=None)
    run = cross_train(source, measure, options, start, guides, monitor)
    return outcome_of(run, options, measure)


def outcome_of(run: Crossed, options: CrossOptions, measure: Measure) -> Outcome:
    """Return a run as the user gets it."""
    stop = Status.FIXED if run.stop is Status.RANK and not options.rank_step else run.stop
    status = describe(stop, run.relative, run.evaluations, options.caps)
    if stop is Status.STALLED:
        status = _STALLED.format(size=f"{run.relative:.1e}")
    tensor, error = Train._assemble(run.train), measure.norm_of(run.error)
    return Outcome(
        tensor, stop.converged, status, run.relative, run.evaluations, run.history, stop, error
    )
