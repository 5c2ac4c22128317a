"""`Poisson.solve` on a train."""

from __future__ import annotations

import dataclasses
from typing import Any

from ... import checks
from ...approximation.options import MAX_RANK, CrossOptions
from ...approximation.outcome import Outcome
from ...approximation.stopping import EXACT_DATA
from ...fields.field import as_tensor
from ...grids.grid import Grid, domain_of
from ...grids.walls import BoundaryData
from ...operators.separable import SeparableOperator
from ...progress import Monitor
from ...records import CrossRecord
from ...sampling.arrays import is_array_like
from ...sampling.kernels import kernel_source
from ...sampling.source import Source
from ...status import Status
from ...train.cross import Crossed
from ...train.measure import Measure
from ...train.outcome import approximate_train, outcome_of
from ...train.tensor import Train
from ...tucker.tensor import Tucker
from ..coefficient_inputs import CoefficientReader
from ..linear.inputs import INPUT_SHARE, less_input_share
from ..terms import LinearTerms
from .inverse import Solution, TrainInverse, held_points

_ATTEMPTS = 4


def solve_poisson(
    operator: SeparableOperator,
    data: BoundaryData,
    grid: Grid,
    f: Any,
    options: CrossOptions,
    args: tuple[Any, ...],
    vectorized: bool,
    remove_mean: bool,
    monitor: Monitor,
) -> Outcome:
    """Return v with `operator·v = −f`."""
    measure, points = Measure(grid.shape, grid.weights), held_points(grid.shape, options.hints)
    inverse = TrainInverse(operator, data, measure, points)

    def invert(right: Train, error: float, own: CrossOptions) -> Solution:
        balanced = None if remove_mean else max(options.rtol, 2 * error)
        atol = measure.rms_of(own.atol)
        return inverse.solve((-right)._parts, own.rtol, atol, own.caps, own.rng, balanced)

    def conclude(solution: Solution, evaluations: int) -> Outcome:
        train, rms, error, stop = solution
        run = Crossed(train, stop, rms, error, [], evaluations)
        run.history.append(CrossRecord(1, run.relative, train.ranks, evaluations))
        monitor.report(run.history[0])
        outcome = outcome_of(run, options, measure)
        if stop is not Status.NOISE:
            return outcome
        return outcome.failing(
            stop.describe("error", f"{run.relative:.1e}", "; raise rtol above it")
        )

    compressed = isinstance(getattr(f, "tensor", f), (Train, Tucker))
    if compressed or not (callable(f) or is_array_like(f)):
        return conclude(invert(as_tensor("f", f, grid, train=True), 0.0, options), 0)
    source = kernel_source(f, domain_of(grid), args if callable(f) else (), vectorized, name="f")
    compression = dataclasses.replace(
        options,
        rtol=max(INPUT_SHARE**2 * options.rtol, EXACT_DATA),
        atol=INPUT_SHARE * options.atol * inverse.smallest,
        caps=tuple(max(cap, MAX_RANK) for cap in options.caps),
        start=None,
        hints=points,
        rank_step=options.step,
    )
    spent = 0
    for _ in range(_ATTEMPTS):
        right = _compress(source, compression, measure, spent)
        spent += right.evaluations
        solution = invert(right.tensor, right.error, less_input_share(options))
        passed_on = right.error * right.tensor._rms(measure) / inverse.smallest
        allowed = INPUT_SHARE * max(measure.rms_of(options.atol), options.rtol * solution.rms)
        settled = passed_on <= allowed or right.error <= EXACT_DATA
        if settled or not right.converged:
            break
        rtol = max(0.3 * right.error * allowed / passed_on, EXACT_DATA)
        compression = dataclasses.replace(compression, rtol=rtol, atol=0.0, start=right.tensor)
    outcome = conclude(solution._replace(error=solution.error + passed_on), spent)
    if right.stop is Status.ZERO and not solution.rms:
        return outcome._replace(status=right.status)
    # A cross that was cut short has not been checked, whatever its estimate.
    if settled and (right.converged or right.stop is Status.NOISE):
        return outcome
    coarse = "not converged: f could not be compressed finely enough; loosen the tolerance"
    return outcome.failing(coarse if right.converged else f"{right.status} (in f)")


def _compress(source: Source, options: CrossOptions, measure: Measure, spent: int) -> Outcome:
    budget = options.max_evaluations and max(options.max_evaluations - spent, 1)
    return approximate_train(source, dataclasses.replace(options, max_evaluations=budget), measure)


def constant_operator(
    grid: Grid, diffusion: Any, shift: Any, data: BoundaryData
) -> tuple[SeparableOperator, BoundaryData]:
    """Return the operator of these arguments, and the data as its axes take them."""
    require_constant(diffusion, shift)
    terms = LinearTerms.of(CoefficientReader(grid), grid, diffusion, shift)
    if not isinstance(operator := terms.operator(0.0), SeparableOperator):
        raise TypeError('with format="train" and a Transfer wall, diffusion must be real')
    return operator, terms.robin_data(data)


def require_constant(diffusion: Any, shift: Any) -> None:
    """Refuse coefficients that vary, whose operator has no separable exponential."""
    for name, value in (("diffusion", diffusion), ("shift", shift)):
        listed = isinstance(value, (tuple, list)) or len(getattr(value, "shape", ())) == 1
        items = value if listed else [value]
        if any(callable(item) or getattr(item, "shape", ()) for item in items):
            raise TypeError(
                f'with format="train", {name} must be constant, since the inverse is a sum of '
                f"exponentials that are products over the axes; got {checks.show(value)}"
            )
