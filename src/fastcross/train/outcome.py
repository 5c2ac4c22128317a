"""The cross of a train as the public functions call it, in the units and the words of a user."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome, describe
from ..progress import Monitor
from ..records import CrossRecord
from ..runtime.threads import serial_blas
from ..sampling.source import Block, Source
from ..status import Status
from . import conversion
from .cross import Crossed, cross_train
from .measure import Measure
from .parts import Parts, from_cores
from .reader import Reader
from .rounding import rounded
from .tensor import Train

#: Up to this many entries of a stored array are all read: unlike a cross, that misses nothing.
_READ_WHOLE = 2**24
_FIRST_CUT = 0.1  # of the tolerance, for the TT-SVD of such an array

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
    most = min(_READ_WHOLE, options.max_evaluations or math.inf)
    if source.stored_bytes and math.prod(source.shape) <= most:
        run = _read_whole(Reader(source, None, monitor or Monitor()), options, measure)
    else:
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


@serial_blas
def _read_whole(reader: Reader, options: CrossOptions, measure: Measure) -> Crossed:
    array = reader.read(Block([np.arange(n) for n in reader.shape]))
    for k, roots in enumerate(measure.roots):
        array *= roots.reshape(-1, *[1] * (array.ndim - k - 1))
    # Only the rounding knows how to hold the hints.
    first = max(_FIRST_CUT * options.rtol * (options.hints is None), conversion.EXACT)
    cores = [core / w for core, w in zip(conversion.decompose(array, first), measure.roots)]
    rest = 1 - _FIRST_CUT
    train, rms, lost = rounded(
        from_cores(cores), measure, rest * options.rtol, options.atol, options.caps, options.hints
    )
    error = math.hypot(lost, first * rms)
    capped = lost > options.tolerance(rms)
    stop = Status.RANK if capped else Status.NOISE if first > 1e3 * options.rtol > 0 else None
    history = [CrossRecord(1, error / (rms or 1.0), train.ranks, reader.evaluations)]
    reader.monitor.report(history[0])
    return Crossed(train, stop or Status.CONVERGED, rms, error, history, reader.evaluations)
