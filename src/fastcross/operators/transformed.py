"""A cross in a transformed basis, where the way back to the grid does not preserve norms."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

from ..approximation.options import MAX_RANK, CrossOptions
from ..approximation.outcome import Outcome
from ..approximation.stopping import EXACT_DATA
from ..status import Status
from ..tucker import dense
from ..tucker.joint import JointBasis
from ..tucker.tensor import Tucker, assemble

#: An outcome whose tensor is on the grid, and its coefficients if they can start another cross.
Transformed = tuple[Outcome, Tucker | None]

#: The most of the tolerance that the cross may take; the rest is for the truncation on the grid.
CROSS_SHARE = 0.4


def cross_transformed(
    cross: Callable[[CrossOptions], Transformed],
    options: CrossOptions,
    share: float = CROSS_SHARE,
    gain: float = 1.0,
) -> Transformed:
    """Run `cross` finely enough for the tolerance on the grid, and truncate there by HOSVD.

    Its errors are those of the coefficients, which the way back lengthens by at most `gain`.
    The first attempt aims at a `share` of the tolerance.
    """
    finer = dataclasses.replace(
        options,
        # The result is often less than half as long as its coefficients.
        rtol=max(min(share, 0.15) * options.rtol / gain, 0.1 * EXACT_DATA),
        atol=share * options.atol / gain,
        caps=tuple(max(cap + 16, MAX_RANK) for cap in options.caps),
        rank_step=options.step,
    )
    for _ in range(3):
        outcome, coefficients = cross(finer)
        joint = JointBasis([outcome.tensor], [0.0])
        core, exact = joint.core(0), outcome.error <= EXACT_DATA
        norm, error = dense.norm(core), outcome.absolute_error * (1.0 if exact else gain)
        tolerance = options.tolerance(norm)
        if error <= CROSS_SHARE * tolerance or not outcome.converged:
            break
        atol = 0.8 * CROSS_SHARE * tolerance / gain
        finer = dataclasses.replace(finer, rtol=0.1 * EXACT_DATA, atol=atol, start=coefficients)
    room = max(0.98 * tolerance - 1.3 * error, 0.3 * error)
    core, rotations, lost = dense.truncate(core, room, options.caps)
    stop, crossed = outcome.stop, outcome.absolute_error
    if stop in (Status.CONVERGED, Status.NOISE):
        stop = Status.RANK if lost > room else Status.NOISE
        stop = Status.CONVERGED if error + lost <= tolerance else stop
    relative = math.hypot(crossed, lost) / max(norm, crossed) if norm else outcome.error
    ending = outcome.restated(assemble(core, joint.factors(rotations)), relative, stop, options)
    return ending._replace(absolute_error=error + lost), coefficients
