"""A linear map of a kernel, which is compressed as finely as the result turns out to need."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ...approximation.adaptive import approximate
from ...approximation.options import MAX_ITER, MAX_RANK, CrossOptions
from ...approximation.outcome import Outcome
from ...approximation.stopping import EXACT_DATA
from ...sampling.source import Source
from ...tucker.rounding import distance

#: The share of the tolerance that is left for the error of an input.
INPUT_SHARE = 0.1

_ATTEMPTS = 6


def less_input_share(options: CrossOptions) -> CrossOptions:
    """Return the options with what an input's error leaves of the tolerance."""
    rest = 1 - INPUT_SHARE
    return dataclasses.replace(options, rtol=rest * options.rtol, atol=rest * options.atol)


def map_compressed(
    name: str,
    source: Source,
    linear_map: Callable[[Outcome, CrossOptions], Outcome],
    growth: float,
    options: CrossOptions,
    *,
    sharp: bool,
) -> Outcome:
    """Cross `source` and map it, again and more finely until its error no longer counts.

    `growth` bounds the norm of the map. If that bound is not `sharp`, the accuracy is raised by
    one to three digits at a time, and a refinement that changes nothing also ends the run.
    """
    spent, previous, finest = 0, None, 0.1 * EXACT_DATA

    def budgeted(given: CrossOptions) -> CrossOptions:
        budget = options.max_evaluations and max(options.max_evaluations - spent, 0)
        return dataclasses.replace(given, max_evaluations=budget)

    compression = dataclasses.replace(
        options,
        rtol=max(INPUT_SHARE ** (2 if sharp else 3) * options.rtol, finest),
        atol=INPUT_SHARE * options.atol / growth if growth else 0.0,
        start=None,
        caps=tuple(max(cap, MAX_RANK) for cap in options.caps),
        rank_step=4,
        max_iter=MAX_ITER,
    )
    for _ in range(_ATTEMPTS):
        data = approximate(source, budgeted(compression))
        spent += data.evaluations
        result = linear_map(data, budgeted(less_input_share(options)))
        spent += result.evaluations
        result, norm = result._replace(evaluations=spent), result.tensor.norm()
        if not (data.error or data.tensor.norm() or norm):
            return result._replace(status=data.status)
        tolerance, passed_on = options.tolerance(norm), growth * data.absolute_error
        if passed_on <= INPUT_SHARE * tolerance or data.error <= EXACT_DATA:
            return result
        if (
            previous is not None
            and data.error <= 0.2 * previous[1]
            and distance(result.tensor, previous[0]) <= 2 * tolerance  # the two truncations
        ):
            return result
        if not (result.converged and data.converged):
            break
        step = 0.5 * INPUT_SHARE * tolerance / passed_on
        if not sharp:
            step, previous = float(np.clip(step, 1e-3, 0.1)), (result.tensor, data.error)
        compression = dataclasses.replace(
            compression, rtol=finest, atol=step * data.absolute_error, start=data.tensor
        )
    status = result.status if data.converged else f"{data.status} (in {name})"
    if result.converged and data.converged:
        status = (
            f"not converged: {name} could not be compressed finely enough; loosen the tolerance"
        )
    return result.failing(status)._replace(error=max(result.error, min(data.error, 1.0)))
