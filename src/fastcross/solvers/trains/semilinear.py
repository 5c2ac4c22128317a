"""`solve_semilinear` on a train: Anderson acceleration of a shifted Picard iteration.

With A the linear part, the map is `H(u) = (A + c)⁻¹(source(u) + c·u)`. The number c is the middle
of the range of −∂source/∂u, which makes H contract wherever the problem is monotone.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import checks
from ...acceleration.fixed_point import AndersonOptions, Evaluation, Map, Tuning
from ...acceleration.iteration import accelerate
from ...acceleration.spaces import TrainSpace
from ...approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions
from ...checks import Array
from ...fields.field import Field, as_tensor, inherited_failure, numbered
from ...grids.grid import Grid, domain_of
from ...grids.walls import BoundaryData
from ...operators.separable import SeparableOperator
from ...progress import Monitor
from ...records import collect_shortfalls, warn_if_short
from ...results import SolveResult
from ...sampling.formulas import Formula
from ...sampling.source import Points, Request
from ...status import Status
from ...train.cross import cross_train
from ...train.draws import draw_from_square
from ...train.measure import Measure
from ...train.outcome import outcome_of
from ...train.parts import Parts
from ...train.rounding import orthogonalize
from ...train.sources import TrainFormula
from ...train.tensor import Train
from ..problem import Settings
from .inverse import TrainInverse, held_points
from .poisson import constant_operator

_ROUGH, _FINEST = 1e-4, 1e-14  # relative accuracies: of a first evaluation, and of any
_EARLY_PROBES = 512  # only the evaluation that ends a run needs the full check
_SOURCE_SHARE = 0.4  # of a value's accuracy; the rest is the inverse's
_FIELD_SHARE = 1e-3  # of rtol, for a field that is given as a function
_SLOPES = 256  # entries at which the source is differentiated, of each of two kinds
_TOO_FAR = 8.0  # the growth of the least eigenvalue of A + c that one step may bring
_SAFETY = 2.5  # on the error per unit of residual, which the iteration divides by 2


class _Shifted(TrainFormula):
    """`source(u) + shift·u`."""

    shift = 0.0

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        values = super().combine(request, planes)
        return values + self.shift * planes[0][0] if self.shift else values


class _Picard(Map):
    space: TrainSpace

    def __init__(
        self,
        formula: Formula,
        operator: SeparableOperator,
        data: BoundaryData,
        fields: Sequence[Parts],
        space: TrainSpace,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.formula, self.operator, self.data, self.fields = formula, operator, data, fields
        self.space, self.measure, self.settings, self.rng = space, space.measure, settings, rng
        self.domain, self.caps = domain_of(operator.grid), settings.anderson.caps
        self.source: Parts | None = None  # the last one, which starts the next cross
        self.shift, self.contraction = math.nan, 1.0

    @property
    def return_image(self) -> bool:
        return self.contraction < 0.5

    def _slopes(self, x: Train) -> tuple[Array, bool]:
        """Return −∂source/∂u at some entries, and whether the source ignores u."""
        measure, rng = self.measure, self.rng
        where = [self.space.points, measure.draw(_SLOPES, rng)]
        if self.space.norm(x):
            form = orthogonalize(x._parts, measure)
            where.append(draw_from_square(form.train, measure, _SLOPES, rng))
        source = TrainFormula(self.formula, [x._parts, *self.fields], self.domain)
        request = Points(np.concatenate(where))
        u, *others = source.values(request)
        step = 1e-6 * (float(np.abs(u).max()) or 1.0)
        values, moved = (source.combine(request, (u + h, *others)) for h in (0.0, step))
        constant = self.operator.singular and np.array_equal(values, moved)
        if constant:
            constant = np.array_equal(values, source.combine(request, (u + 1e6 * step, *others)))
        with np.errstate(all="ignore"):
            return (values - moved) / step, constant

    def retune(self, x: Train) -> Tuning:
        operator, first = self.operator, math.isnan(self.shift)
        slopes, constant = self._slopes(x)
        if not (finite := np.isfinite(slopes)).all() and not first:
            return Tuning.TOO_FAR
        slopes, lowest = np.where(finite, slopes, 0.0), operator.lowest.real
        low, high = float(slopes.real.min()), float(slopes.real.max())
        # The shifted operator must keep a fair share of its least eigenvalue, and have one.
        least = lowest / 2 if lowest > 0 else 0.0 if constant else 0.1 * operator.slowest
        shift = max((low + high) / 2, least - lowest)
        if not first and lowest + shift > _TOO_FAR * (lowest + self.shift):
            return Tuning.TOO_FAR
        changed = first or abs(shift - self.shift) > 0.3 * (lowest + min(shift, self.shift))
        if changed:
            shifted = SeparableOperator(operator.grid, operator.diffusion, operator.shift + shift)
            self.inverse = TrainInverse(shifted, self.data, self.measure, self.space.points)
            self.shift = shift
        self.contraction = float(np.abs(slopes - self.shift).max()) / self.inverse.smallest
        # Without a contraction, the slowest wave's mean damping is all that is known beforehand.
        margin = 1 - self.contraction
        if margin <= 0:
            margin = min(abs(operator.lowest + slopes.mean()) / self.inverse.smallest, 1.0) / 10
        self.amplification = _SAFETY / max(margin, 1e-6)
        return Tuning.CHANGED if changed else Tuning.KEPT

    def evaluate(self, x: Train, accuracy: float | None, final: bool) -> Evaluation:
        inverse, unit = self.inverse, self.space.unit
        rtol, atol = (_ROUGH, 0.0) if accuracy is None else (_FINEST, accuracy / unit)
        options = CrossOptions(
            rtol=max(_SOURCE_SHARE * rtol, _FINEST),
            atol=_SOURCE_SHARE * atol * inverse.smallest,
            caps=tuple(max(cap, MAX_RANK) for cap in self.caps),
            rng=self.rng,
            hints=self.space.points,
            max_iter=MAX_ITER if final else self.settings.cross_max_iter or MAX_ITER,
            probes=PROBES if final else _EARLY_PROBES,
        )
        inputs = [x._parts, *self.fields]
        source = _Shifted(self.formula, inputs, self.domain)
        source.shift = self.shift
        guides = self.fields if self.source is not None and not final else inputs
        run = cross_train(source, self.measure, options, self.source, guides)
        self.source = run.train if run.rms else None
        balanced = None if self.settings.remove_mean else max(2 * run.relative, rtol)
        rest = 1 - _SOURCE_SHARE
        value = inverse.solve(run.train, rtol, rest * atol, options.caps, self.rng, balanced)
        obstacle = None
        if run.stop in (Status.RANK, Status.MEMORY, Status.STALLED):
            status = outcome_of(run, options, self.measure).status
            obstacle = f"{status} (in a cross inside the iteration)"
        error = (value.error + run.error / inverse.smallest) * unit
        noisy = Status.NOISE in (run.stop, value.stop)
        return Evaluation(Train._assemble(value.train), error, len(run.history), obstacle, noisy)


def solve_on_train(
    source: Any,
    grid: Grid,
    start: Any,
    settings: Settings,
    monitor: Monitor,
    *,
    diffusion: Any,
    shift: Any,
    fields: Any,
    args: Any,
    hints: Any,
    boundary_values: Any,
    boundary_flux: Any,
    rng: Any,
    vectorized: bool,
) -> SolveResult:
    """Check the arguments of `solve_semilinear`, and solve."""
    _require_supported(grid, start, fields, settings)
    options, args = settings.anderson, checks.arguments(args)
    formula = Formula(checks.function("source", source), args, "point", bool(vectorized))
    data = BoundaryData.of(grid, boundary_values, boundary_flux, args)
    operator, data = constant_operator(grid, diffusion, shift, data)
    hints = None if hints is None else checks.indices("hints", hints, grid.shape)
    space = TrainSpace(Measure(grid.shape, grid.weights), held_points(grid.shape, hints))
    inputs = numbered("fields", fields)
    extra = formula.args, formula.vectorized, hints, True
    with collect_shortfalls() as shortfalls:
        given = [as_tensor(*item, grid, _FIELD_SHARE * options.rtol, *extra) for item in inputs]
    with collect_shortfalls():  # a start is only a guess
        x = as_tensor("start", 0.0 if start is None else start, grid, _ROUGH**2, *extra)
    parts = [field._parts for field in given]
    H = _Picard(formula, operator, data, parts, space, settings, checks.generator(rng))
    H.retune(x)
    with monitor:
        run = accelerate(H, x, _in_units(options, space), monitor)
    if run.ending.converged:
        run = run.failing(shortfalls[0].status if shortfalls else inherited_failure(inputs))
    elif run.ending.lost:
        run = run._replace(detail=f"{run.detail} (as it may if the source is too stiff for trains)")
    result = run.result(grid)
    warn_if_short(result, settings.anderson.rtol)
    return result


def _in_units(options: AndersonOptions, space: TrainSpace) -> AndersonOptions:
    return dataclasses.replace(options, atol=space.measure.rms_of(options.atol) * space.unit)


def _require_supported(grid: Any, start: Any, fields: Any, settings: Settings) -> None:
    if not checks.is_sequence(fields) or isinstance(fields, (Train, Field)):
        raise TypeError(f"fields must be a tuple of fields, got {checks.show(fields)}")
    if not isinstance(grid, Grid) or isinstance(start, (tuple, list)):
        raise ValueError('format="train" solves for one unknown, but start holds a system')
    if settings.method not in ("auto", "anderson"):
        raise ValueError(
            f'method="{settings.method}" works on the dense core of a Tucker tensor or on the full '
            'grid; with format="train" the method is "anderson"'
        )
