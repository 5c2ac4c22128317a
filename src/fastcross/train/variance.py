"""The analysis of variance of a train, with no difference of squares that could cancel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..runtime.threads import serial_blas
from ..tucker import dense
from .factorizations import qr
from .measure import Measure
from .parts import Parts
from .rounding import orthogonalize


class Variances(NamedTuple):
    """Variances in units of the mean square."""

    rms: float
    whole: float
    first: Array
    """For each mode, of the mean over all the others."""
    total: Array
    """For each mode, what is left once all the others are fixed, on average."""


@serial_blas
def variances(train: Parts, measure: Measure) -> Variances:
    """Return the variance and each mode's parts in it, at O(d·n·r²)."""
    form = orthogonalize(train, measure)
    factors, cores = form.train
    means = [share @ factor for share, factor in zip(measure.shares, factors)]
    before = [np.ones(1)]  # the mean over the earlier modes
    for mean, core in zip(means, cores[:-1]):
        before.append(before[-1] @ (mean @ core))
    carry = np.full((1, 1), 1 / (dense.norm(cores[-1]) or 1.0))
    after, steps, first, total = carry[0], [], [], []
    for k in reversed(range(len(cores))):
        centred = qr((factors[k] - means[k]) * measure.roots[k])[1] @ cores[k]
        averaged = np.tensordot(before[k], centred, 1)
        total.append(dense.norm(centred @ carry) ** 2)
        first.append(dense.norm(averaged @ after) ** 2)
        # Averaging the modes one after another removes parts that are orthogonal to each other.
        steps.append(dense.norm(averaged @ carry) ** 2)
        after = means[k] @ cores[k] @ after
        carry = qr((cores[k] @ carry).reshape(len(cores[k]), -1).T)[1].T
    return Variances(form.rms, sum(steps), np.array(first[::-1]), np.array(total[::-1]))
