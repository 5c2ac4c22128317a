"""The rules by which a cross ends: what counts as converged, and what counts as noise."""

from __future__ import annotations

import math
import statistics
import sys
from collections.abc import Sequence

from ..checks import Array

#: The share of the tolerance that the probes may find before truncation. The margin absorbs the
#: estimate's own scatter, and leaves the truncation nearly all of the tolerance.
ACCEPTED = 0.25
#: The share by which an accepted error may be above its estimate.
SCATTER = 0.3
#: The relative error that the final HOSVD's own rounding adds.
FINAL_ROUNDING = 1e-15
#: Input data compressed to this relative error are at their own rounding, and count as exact.
EXACT_DATA = 1e-13

_RUN = 8
_NOISE_BELOW = 1e-4  # a plateau above this relative level is taken for high rank, not for noise
_FLAT = 1.2  # levels within this factor of the latest ones belong to the same floor
#: Standard errors, for a mean square. One lucky probe in a feature then counts 1/ACCEPTED² times.
_CONFIDENCE = 1 / ACCEPTED**2 - 1


def truncation_budget(error: float, tolerance: float, scatter: float = SCATTER) -> float:
    """Return how much truncation may add to a probed `error`; 0 if that is too large already.

    The error is taken `scatter` above its estimate, and may be partly aligned with what is
    truncated.
    """
    room, most = 0.98 * tolerance - min(scatter, SCATTER) * error, (1 + scatter) * error
    return room * math.sqrt(1 - (most / room) ** 2) if room > most else 0.0


def plateau(levels: Sequence[tuple[int, float]], single_precision: bool) -> float | None:
    """Return the relative level at which a mode's error stopped falling, if it has.

    `levels` holds ranks with their relative errors, oldest first. A plateau may also be a run of
    equal singular values, so it must be long, unless it lies where rounding would put it.
    """
    if len(levels) < _RUN:
        return None
    level = statistics.median(value for _, value in levels[-_RUN:])
    if level > _NOISE_BELOW:
        return None
    rank = levels[-1][0]
    # Single low values do not count: a block with few spare rows can flatter a basis.
    flat = (
        r
        for j, (r, own) in enumerate(levels)
        if own <= 3 * level and all(value <= 3 * level for _, value in levels[j : j + _RUN])
    )
    first = next(flat, rank)
    rounding = level < 1e-13 or (single_precision and 1e-9 < level < 1e-6)
    if rank >= (first + 10 if rounding else max(first + 48, 2.5 * first)):
        return max(value for _, value in levels[-_RUN:])
    return None


def scatter(squares: Array) -> float:
    """Return the share by which an error may be above the estimate that sums these `squares`.

    It is small only if many probes contribute alike, as they do for noise.
    """
    total = float(squares.sum())
    return math.sqrt(1 + _CONFIDENCE * math.sqrt(squares @ squares) / total) - 1 if total else 0.0


def flat_from(levels: Sequence[tuple[int, float]]) -> int:
    """Return the rank from which a mode's `levels`, as in `plateau`, have hardly fallen."""
    latest = statistics.median(value for _, value in levels[-_RUN // 2 :]) if levels else 0.0
    # Single low values do not count, as in `plateau`.
    flat = (
        rank
        for j, (rank, value) in enumerate(levels)
        if value <= _FLAT * latest
        and statistics.median(v for _, v in levels[j : j + _RUN]) <= _FLAT * latest
    )
    return next(flat, sys.maxsize)


def early_plateau(levels: Sequence[tuple[int, float]]) -> float | None:
    """Return the relative level of a mode's error if doubling the rank has hardly lowered it.

    That is a quicker and weaker sign of noise than `plateau`: enough to try averaging on, which
    the probes then judge, but not to give up on.
    """
    first = flat_from(levels)
    if len(levels) < _RUN or levels[-1][0] < max(2 * first, first + _RUN):
        return None
    return statistics.median(value for _, value in levels[-_RUN:])
