"""The arguments that the nonlinear solvers share, checked and sorted into their parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import checks, limits
from ..acceleration.fixed_point import AndersonOptions
from ..approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions
from ..approximation.outcome import Outcome
from ..fields.field import Field, all_wrap, as_guess, as_tensor, on_nodes_of
from ..grids.grid import Grid, require_grid, same_nodes
from ..grids.walls import BoundaryData
from ..operators.separable import SeparableOperator
from ..records import collect_shortfalls, note_accuracy
from ..results import SolveResult
from ..sampling.formulas import Formula
from ..status import Status
from ..tucker.tensor import Tucker, constant, refuse_train
from .coefficient_inputs import CoefficientReader
from .equation import Equation, Given, NoSource, State, Unknown
from .terms import LinearTerms, per_unknown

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

    def accuracy(self, state: State) -> float:
        """Return the relative error that the tolerances allow a solution."""
        return self.anderson.accuracy(min(u.norm() for u in state))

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


def check_grids(grid: Any, start: Any) -> tuple[Grid, ...]:
    """Return the grid of each unknown. A system's may differ in their walls."""
    count = count_unknowns(start)
    if not (isinstance(grid, (tuple, list)) and any(isinstance(item, Grid) for item in grid)):
        return (require_grid("grid", grid),) * (count or 1)
    if len(grid) != (count or 1):
        raise ValueError(
            f"grid must be one Grid or one per unknown, but there are {len(grid)}, and start has "
            f"{count or 1} unknown(s)"
        )
    for j, item in enumerate(grid):
        if not same_nodes(require_grid(f"grid[{j}]", item), grid[0]):
            raise ValueError(
                f"the grids of a system must have the same nodes, but those of {grid[0]} and "
                f'{item} differ; on uniform nodes, write "dirichlet" as the pair ("dirichlet", '
                '"dirichlet"), which has the cell centres that other walls have'
            )
    return tuple(grid)


def check_equation(
    kernel: Any,
    grids: tuple[Grid, ...],
    start: Any,
    options: AndersonOptions,
    *,
    radius: int | None,
    may_vanish: bool,
    fields: Any,
    args: Any,
    hints: Any,
    boundary_values: Any,
    boundary_flux: Any,
    rng: Any,
    vectorized: bool,
    **keywords: Any,
) -> Equation:
    """Return the equation that a solver's arguments state.

    The kernel is a stencil if it has a `radius`, and `may_vanish` allows a diffusion of zero. The
    other `keywords` are those of `LinearTerms.of`.
    """
    count, args = count_unknowns(start), checks.arguments(args)
    for item in start if count else [start]:
        refuse_train("start", item)
    limits.require_tucker_modes("the grid", grids[0].ndim)
    note_accuracy(options.rtol)
    coordinates = "point" if radius is None else "stencil"
    formula = Formula(kernel, args, coordinates, bool(vectorized), count)
    if kernel is None:
        formula, radius = Formula(NoSource(count), args, "point", True, count), None
    grid, unknowns = grids[0], []
    hints = None if hints is None else checks.indices("hints", hints, grid.shape)
    reader = CoefficientReader(grid, args, bool(vectorized), hints)
    stated = [per_unknown(name, value, count, grid) for name, value in keywords.items()]
    for walled, values, flux, *coefficients in zip(
        grids,
        per_unknown("boundary_values", boundary_values, count),
        per_unknown("boundary_flux", boundary_flux, count),
        *stated,
    ):
        given = dict(zip(keywords, coefficients), may_vanish=may_vanish)
        terms = LinearTerms.of(reader, walled, **given)
        boundary = terms.robin_data(BoundaryData.of(walled, values, flux, args), radius is not None)
        unknowns.append(Unknown.of(terms, boundary, options.rtol))
    if len(set(grids)) > 1 and isinstance(fields, (tuple, list)):
        fields = [on_nodes_of(field, grid) for field in fields]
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
        inherited=reader.failure,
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
    formula = equation.formula
    return tuple(
        constant(grid.shape)
        if item is None
        else as_guess(item, grid, formula.args, formula.vectorized).orthonormalize()
        for item, grid in starts_on_grids(start, equation)
    )


def starts_on_grids(start: Any, equation: Equation) -> list[tuple[Any, Grid]]:
    """Return each unknown's start and grid. Where the grids differ, a field may be on any."""
    grids = [unknown.terms.grid for unknown in equation.unknowns]
    pairs = zip([start] if equation.formula.outputs is None else start, grids)
    return [
        (on_nodes_of(item, grid) if len(set(grids)) > 1 else item, grid) for item, grid in pairs
    ]


def unknowns_of(start: Any) -> Any:
    """Return `start`, or its unknowns if it is the result of a system."""
    if isinstance(start, SolveResult) and (start.others or getattr(start, "previous_tensors", ())):
        return start.tensors if start.grid is None else start.fields
    return start
