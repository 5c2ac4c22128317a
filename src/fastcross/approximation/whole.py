"""When reading every entry costs less than sampling, and what is done with them then."""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from ..status import Status
from ..tucker import dense
from . import stopping
from .model import Model, WholeModel
from .options import CrossOptions
from .outcome import Check
from .sampler import Sampler

_SAMPLED_SHARE = 0.25  # of a stored array; a cross that needs more tends to need all of it
_LEAST_CROSS = 2  # times the probes: about what a cross of modest rank samples
_PASSES = 4  # over the chunks that the probes touch, which a whole cross amounts to at least
_QUICK_HOSVD = 2**28  # multiplications, which take about as long as a short cross
_COPIES = 5  # of the array: as it was read, as it was scaled, and in the factorization
_SVD_SQUARES = 6  # the square matrices that LAPACK holds for an unfolding's SVD


def plan(sampler: Sampler, probes: int) -> bool:
    """Say whether to take the HOSVD of all entries at once; if not, set when sampling gives way.

    A stored array is read whole only if the memory and `max_evaluations` allow it.
    """
    source, size = sampler.source, math.prod(sampler.shape)
    if size <= sampler.remaining and (size <= probes or len(sampler.shape) == 1):
        return True
    if not source.stored_bytes or size > sampler.remaining:
        return False
    side = max(min(n, size // n) for n in sampler.shape)
    if not limits.fits(source.stored_bytes * (_COPIES * size + _SVD_SQUARES * side**2)):
        return False
    if source.chunks <= _PASSES * probes:
        if size * side <= _QUICK_HOSVD:
            return True
        sampler.load()
    sampler.allowance = min(_SAMPLED_SHARE * size, sampler.remaining - size)
    return sampler.allowance <= _LEAST_CROSS * probes


def read(sampler: Sampler) -> tuple[Check, Status]:
    """Return every entry as a model with no error, whose truncation is the HOSVD."""
    sampler.scale = 0.0  # what was sampled before is dropped
    values = sampler.read_whole()
    if not values.any():
        return Check(Model.zero(sampler.shape), 0.0, True), Status.ZERO
    return Check(WholeModel(values), 0.0, True), Status.CONVERGED


def confirm(check: Check, sampler: Sampler, options: CrossOptions) -> tuple[Check, Status]:
    """Hold a converged model to every entry of a loaded array, and give it up if it fails."""
    model = check.model
    if model.core.size:
        errors = sampler.read_whole()
        errors -= model.block([np.arange(n) for n in sampler.shape])
        error = dense.norm(errors)
        del errors
        accepted = stopping.ACCEPTED * options.tolerance(model.norm, sampler.scale)
        if error <= max(accepted, (1 + check.scatter) * check.error):
            return check._replace(error=error), Status.CONVERGED
    return read(sampler)
