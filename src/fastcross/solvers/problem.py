"""The arguments that the nonlinear solvers share, checked and sorted into their parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import checks, limits
from ..acceleration.fixed_point import AndersonOptions
from ..approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions
from ..approximation.outcome import Outcome
from ..fields.field import Field, all_wrap, as_guess, as_tensor
from ..grids.grid import Grid
from ..grids.walls import BoundaryData
from ..operators.separable import SeparableOperator, check_diffusion
from ..records import collect_shortfalls, note_accuracy
from ..sampling.formulas import Formula
from ..status import Status
from ..tucker.tensor import Tucker, constant, refuse_train
from .equation import Equation, Given, State, Unknown

_METHODS = ("auto", "anderson", "galerkin", "direct")
_EARLY_PROBES = 512  # only the evaluation that ends a run needs the full check
_ROUGH = 1e-4  # the relative accuracy of a first evaluation
_FINEST = 1e-14
_FIELD_SHARE = 1e-4  # of rtol, for compressing a field that is given as a function or an array


@dataclass(frozen=True)
class Settings:
    """How an equation is to be solved."""

    anderson: AndersonOptions
    cross_max_iter: int | None = None
    remove_mean: bool = False
    preconditioner: SeparableOperator | str | None = "poisson"
    alpha: float | None = None
    preliminary: bool = False
    """Whether the solution is only to start another run."""
    method: str = "auto"

    def __post_init__(self) -> None:
        if self.cross_max_iter is not None:
            checks.integer("cross_max_iter", self.cross_max_iter)
        if not isinstance(self.method, str) or self.method not in _METHODS:
            names = ", ".join(f'"{name}"' for name in _METHODS)
            raise ValueError(f"method must be one of {names}, got {checks.show(self.method)}")
        if self.prescribed and self.method in ("galerkin", "direct"):
            raise ValueError(
                "preconditioner, alpha and reduction prescribe Tucker-AA, so they do not go with "
                f'method="{self.method}"'
            )

    @property
    def prescribed(self) -> bool:
        """Whether the user has chosen the iteration, or a way to stop that depends on it."""
        fitted = isinstance(self.preconditioner, str)
        return bool(self.anderson.reduction or self.alpha or not fitted)

    @property
    def insists(self) -> bool:
        """Whether Tucker-AA is to run even where it is slow."""
        return self.prescribed or self.method == "anderson"

    def cross_options(
        self, equation: Equation, accuracy: float | None, final: bool, start: Tucker | None
    ) -> CrossOptions:
        """Return the settings for a cross inside an iteration, to an absolute `accuracy`."""
        return CrossOptions(
            rtol=_ROUGH if accuracy is None else _FINEST,
            atol=accuracy or 0.0,
            caps=tuple(max(cap, MAX_RANK) for cap in self.anderson.caps),
            rng=equation.rng,
            start=start if start is not None and start.core.any() else None,
            hints=equation.hints,
            max_iter=MAX_ITER if final else self.cross_max_iter or MAX_ITER,
            probes=PROBES if final else _EARLY_PROBES,
            follow_source=final,
        )


def obstacle(*outcomes: Outcome) -> str | None:
    """Return the status of an inner cross that a higher rank or more memory would have helped."""
    for outcome in outcomes:
        if outcome.stop in (Status.RANK, Status.MEMORY):
            return f"{outcome.status} (in a cross inside the iteration)"
    return None


def count_unknowns(start: Any) -> int | None:
    """Return the number of unknowns of a system, or None if `start` is one field."""
    if not isinstance(start, (tuple, list)):
        return None
    if not start:
        raise ValueError("start must hold one field per unknown, but it is empty")
    return len(start)


def per_unknown(name: str, value: Any, count: int | None) -> list[Any]:
    """Return one item per unknown, from one value for all or, in a system, a sequence of them."""
    if count is None or isinstance(value, dict) or not checks.is_sequence(value):
        return [value] * (count or 1)
    if len(items := list(value)) != count:
        raise ValueError(
            f"{name} must be one value or {count}, one per unknown, got {checks.show(value)}"
        )
    return items


def check_equation(
    kernel: Any,
    grid: Grid,
    start: Any,
    options: AndersonOptions,
    *,
    radius: int | None,
    diffusion: Any,
    shift: Any,
    may_vanish: bool,
    fields: Any,
    args: Any,
    hints: Any,
    boundary_values: Any,
    boundary_flux: Any,
    rng: Any,
    vectorized: bool,
) -> Equation:
    """Return the equation that a solver's arguments state.

    The kernel is a stencil if it has a `radius`, and `may_vanish` allows a diffusion of zero.
    """
    count, args = count_unknowns(start), checks.arguments(args)
    for item in start if count else [start]:
        refuse_train("start", item)
    limits.require_tucker_modes("the grid", grid.ndim)
    note_accuracy(options.rtol)
    coordinates = "point" if radius is None else "stencil"
    formula = Formula(kernel, args, coordinates, bool(vectorized), count)
    hints = None if hints is None else checks.indices("hints", hints, grid.shape)
    unknowns = []
    for coefficient, decay, values, flux in zip(
        per_unknown("diffusion", diffusion, count),
        per_unknown("shift", shift, count),
        per_unknown("boundary_values", boundary_values, count),
        per_unknown("boundary_flux", boundary_flux, count),
    ):
        boundary = BoundaryData.of(grid, values, flux, args)
        coefficients = check_diffusion(coefficient, grid.ndim, may_vanish)
        unknowns.append(Unknown(coefficients, checks.number("shift", decay), boundary))
    return Equation(
        formula,
        grid,
        tuple(unknowns),
        _check_fields(fields, grid, formula, _FIELD_SHARE * options.rtol, hints),
        0 if radius is None else checks.integer("radius", radius, 0),
        hints,
        options.rtol,
        options.atol,
        checks.generator(rng),
    )


def _check_fields(
    fields: Any, grid: Grid, formula: Formula, rtol: float, hints: Any
) -> tuple[Given, ...]:
    if not checks.is_sequence(fields) or isinstance(fields, (Tucker, Field)):
        raise TypeError(f"fields must be a tuple of fields, got {checks.show(fields)}")
    given = []
    for j, field in enumerate(fields):
        with collect_shortfalls() as shortfalls:
            tensor = as_tensor(
                f"fields[{j}]", field, grid, rtol, formula.args, formula.vectorized, hints
            )
        failure = f"{shortfalls[0].status} (in fields[{j}])" if shortfalls else None
        bare = isinstance(field, Tucker)
        given.append(Given(tensor.orthonormalize(), bare, failure, all_wrap(field)))
    return tuple(given)


def check_start(start: Any, equation: Equation) -> State:
    """Return the first guess of a steady problem."""
    grid, formula = equation.grid, equation.formula
    return tuple(
        constant(grid.shape)
        if item is None
        else as_guess(item, grid, formula.args, formula.vectorized).orthonormalize()
        for item in ([start] if formula.outputs is None else start)
    )
