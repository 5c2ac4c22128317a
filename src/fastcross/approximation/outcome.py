"""The end of a cross: truncate the last model, and say whether it meets the tolerance."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import NonFiniteError
from ..records import CrossRecord
from ..status import Status
from ..tucker import bases
from ..tucker.tensor import Tucker, assemble, constant
from . import stopping
from .model import Model, WholeModel
from .options import CrossOptions
from .sampler import Sampler

_TRAIN_FROM = 4  # modes; with fewer, a train is no smaller than a Tucker tensor
_WORDING = {
    Status.CONVERGED: "converged: the estimated error {size} is within the tolerance",
    Status.RANK: (
        "not converged: the ranks reached max_rank={caps} with the error at {size}; raise "
        "max_rank or loosen the tolerance, unless the tensor is not of low rank"
    ),
    Status.NOISE: (
        "not converged: the kernel's values have a noise floor, from rounding or otherwise, that "
        "holds the error at {size}; raise rtol or atol above it"
    ),
    Status.MEMORY: (
        "not converged: the ranks outgrew the memory budget with the error at {size}; "
        "loosen the tolerance, or raise FASTCROSS_MEMORY_GB if the machine has room"
    ),
}


class Check(NamedTuple):
    """What a set of probes found, in the sampler's units."""

    model: Model
    error: float
    thorough: bool
    """Whether the probes were enough to confirm convergence."""
    points: Any = None
    squares: Any = None
    """The indices of the probes, and each one's part in the squared error."""
    scatter: float = stopping.SCATTER
    """The share by which the true error may be above `error`."""


class Outcome(NamedTuple):
    """How a cross ended; see `CrossResult`."""

    tensor: Any
    converged: bool
    status: str
    error: float
    evaluations: int
    history: list[CrossRecord]
    stop: Status
    absolute_error: float

    def failing(self, status: str | None) -> Outcome:
        """Return the outcome as not converged, if there is a `status` to say why."""
        return self if status is None else self._replace(converged=False, status=status)

    def restated(
        self, tensor: Tucker, error: float, stop: Status, options: CrossOptions
    ) -> Outcome:
        """Return the outcome of the same run after more was done to its tensor."""
        last = self.history[-1]._replace(error=error, ranks=tensor.ranks)
        return _outcome(tensor, stop, [*self.history[:-1], last], options, self.absolute_error)


def conclude(
    check: Check,
    stop: Status,
    options: CrossOptions,
    sampler: Sampler,
    history: list[CrossRecord],
) -> Outcome:
    """Return the outcome of a run that ended with `check`, for the reason `stop`."""
    scale, reported = sampler.scale or 1.0, stop.interrupted
    if check.model.core.size:
        tensor, error, stop = _truncate(check, stop, options, scale)
        relative = error / max(check.model.norm, error)
    else:
        tensor, error = constant(sampler.shape), check.error
        tensor = assemble(tensor.core.astype(sampler.dtype), tensor.factors)
        relative = 0.0 if stop is Status.ZERO else 1.0
    if not options.rank_step:
        tensor = _padded(tensor, options.caps, options.rng)
        stop = Status.FIXED if stop is Status.RANK else stop

    # A run that was stopped between rounds has reported its last one already.
    if reported:
        history.pop()
    history.append(CrossRecord(len(history) + 1, relative, tensor.ranks, sampler.evaluations))
    if not reported:
        sampler.monitor.report(history[-1])
    return _outcome(tensor, stop, history, options, error * scale)


def _outcome(
    tensor: Tucker, stop: Status, history: list[CrossRecord], options: CrossOptions, absolute: float
) -> Outcome:
    _, error, _, evaluations = history[-1]
    status = describe(stop, error, evaluations, options.caps)
    if stop is Status.MEMORY and tensor.ndim >= _TRAIN_FROM:
        status += f'; in {tensor.ndim} dimensions, format="train" needs no dense core'
    return Outcome(tensor, stop.converged, status, error, evaluations, history, stop, absolute)


def describe(stop: Status, error: float, evaluations: int, caps: tuple[int, ...]) -> str:
    """Return the status of a cross that ended with this relative error."""
    shown = caps[0] if len(set(caps)) == 1 else caps
    return _WORDING.get(stop, stop.value).format(
        measure="error", size=f"{error:.1e}", evaluations=evaluations, caps=shown, detail=""
    )


def _truncate(
    check: Check, stop: Status, options: CrossOptions, scale: float
) -> tuple[Tucker, float, Status]:
    """Return the final tensor, its error, and the reason that holds after truncation."""
    model = check.model
    if not math.isfinite(model.norm * scale):
        raise NonFiniteError("the kernel's values are so large that their norm overflows")
    error = math.hypot(check.error, stopping.FINAL_ROUNDING * model.norm)
    tolerance = options.tolerance(model.norm, scale)
    if isinstance(model, WholeModel):  # nothing is estimated, so only rounding needs a margin
        budget = max(tolerance - 2 * error, 0.0)
    else:
        budget = stopping.truncation_budget(error, tolerance, check.scatter)
    allowed = (budget or 0.3 * error) if options.rank_step else 0.0
    core, factors, lost = model.truncate(allowed, options.caps)
    if check.thorough and budget and lost <= budget * (1 + 1e-9):
        stop = Status.CONVERGED
    elif stop is Status.CONVERGED:
        stop = Status.RANK if lost > max(budget, error) else Status.NOISE
    return assemble(core * scale, factors), math.hypot(error, lost), stop


def _padded(tensor: Tucker, ranks: tuple[int, ...], rng: np.random.Generator) -> Tucker:
    """Return the same tensor with orthonormal factors of `ranks`, as far as its shape allows."""
    factors = []
    for factor, rank in zip(tensor.factors, ranks):
        missing = min(rank, len(factor)) - factor.shape[1]
        extra = rng.standard_normal((missing, len(factor))).astype(factor.dtype)
        factors.append(bases.extend(factor.T, extra, np.zeros(missing), rank)[0].T)
    widths = [(0, factor.shape[1] - rank) for factor, rank in zip(factors, tensor.ranks)]
    return assemble(np.pad(tensor.core, widths), factors)
