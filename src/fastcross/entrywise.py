"""The public functions that approximate a kernel of fields: `apply` and `stencil`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from . import checks
from .approximation.adaptive import approximate
from .approximation.options import MAX_ITER, MAX_RANK, PROBES, cross_options
from .compression import Callback, approximate_either, start_tensor
from .fields.field import Field, all_wrap, as_tensor, numbered
from .fields.stencils import Stencil
from .fields.zero_walls import warn_unless_zero
from .grids.grid import Grid, require_grid
from .grids.walls import BoundaryData, closure
from .progress import Monitor
from .records import collect_shortfalls
from .results import CrossResult, report_cross
from .sampling.domain import Domain
from .sampling.formulas import Formula, FormulaSource
from .sampling.operands import Operand
from .train.sources import TrainFormula
from .train.tensor import require_train, wants_train
from .tucker import sampled
from .tucker.tensor import Tucker, require_tucker


def apply(
    kernel: Any,
    *tensors: Any,
    args: Sequence[Any] = (),
    rtol: float = 1e-8,
    atol: float = 0.0,
    start: Any = None,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    max_evaluations: int | None = None,
    rank_step: int = 4,
    probes: int = PROBES,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> CrossResult:
    """Compress `kernel(a, b, ..., *args)`, taken entry by entry over tensors or fields.

    The tensors are read by fiber at O(r) an entry, and their factors steer the first samples, so
    their small features need no hints. If any is a train, so is the result. The keyword
    arguments are those of `cross`.

    Examples
    --------
    >>> from fastcross import cross
    >>> t = cross(lambda i, j, k: (i + j + k) / 100, (50, 50, 50)).tensor
    >>> float(apply(lambda a: a * a, t).tensor[10, 20, 20].round(6))
    0.25
    """
    if not tensors:
        raise TypeError("apply needs at least one tensor after the kernel, got none")
    grid = next((tensor.grid for tensor in tensors if isinstance(tensor, Field)), None)
    inputs, wraps = numbered("tensors", tensors), all_wrap(*tensors)
    train = wants_train(None, *tensors, start)
    if grid is not None:
        tensors = tuple(as_tensor(name, item, grid, train=train) for name, item in inputs)
    require: Any = require_train if train else require_tucker
    shape = require("tensors[0]", tensors[0]).shape
    start = start_tensor(start, grid, shape if train else None)
    options = cross_options(
        shape,
        rtol=rtol,
        atol=atol,
        start=start,
        hints=hints,
        max_rank=max_rank,
        max_iter=max_iter,
        max_evaluations=max_evaluations,
        rank_step=rank_step,
        probes=probes,
        rng=rng,
        train=train,
    )
    checked = [require(name, tensor, shape) for name, tensor in numbered("tensors", tensors)]
    guides = [tensor._parts for tensor in checked if train]
    with Monitor("apply", callback, progress) as monitor:
        formula = Formula(kernel, checks.arguments(args), vectorized=vectorized)
        domain = Domain(shape, (None,) * len(shape))
        source: FormulaSource
        if train:
            source = TrainFormula(formula, guides, domain)
        else:
            source = FormulaSource(
                formula, [Operand([t.orthonormalize()]) for t in checked], domain
            )
        outcome = approximate_either(source, options, grid, monitor, guides)
        return report_cross(outcome, grid, inputs, wraps)


sampled.install(apply)


def stencil(
    kernel: Any,
    grid: Grid,
    *fields: Any,
    args: Sequence[Any] = (),
    radius: int = 1,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    start: Any = None,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    max_evaluations: int | None = None,
    rank_step: int = 4,
    probes: int = PROBES,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> CrossResult:
    """Compress a stencil `kernel(u, v, ..., x, h, *args)` of fields on a grid.

    In the kernel, `u[1, 0, -1]` reads a field at a relative offset, and `u.value`, `u.d(k)`,
    `u.d(k, l)` and `u.laplacian()` read it and its derivatives at the node. `x` is the tuple of
    coordinates and `h` the tuple of spacings. The other keyword arguments are those of `cross`.

    Parameters
    ----------
    *fields : Field, Tucker, or all else that `Field` accepts
        Beyond a wall with no data given, a bare `Tucker` takes the values that zero data imply,
        and any other field is extrapolated. A `UserWarning` says if such a tensor plainly is not
        zero on a Dirichlet wall that the kernel reads past.
    radius : int
        The largest offset along any axis. Reading past it raises `KernelError`.
    boundary_values, boundary_flux
        The boundary data of the first field, as in `Poisson.solve`.

    Examples
    --------
    >>> grid = Grid((99, 99))
    >>> slope = stencil(lambda u, x, h: u.d(0), grid, lambda x, y: x * y).tensor
    >>> float(slope[98, 49].round(6))
    0.5
    """
    grid = require_grid("grid", grid)
    if not fields:
        raise TypeError("stencil needs at least one field after the grid, got none")
    start = start_tensor(start, grid)
    options = cross_options(
        grid.shape,
        rtol=rtol,
        atol=atol,
        start=start,
        hints=hints,
        max_rank=max_rank,
        max_iter=max_iter,
        max_evaluations=max_evaluations,
        rank_step=rank_step,
        probes=probes,
        rng=rng,
    )
    formula = Formula(kernel, checks.arguments(args), "stencil", vectorized)
    reader = Stencil(formula, grid, checks.integer("radius", radius, 0))
    data = BoundaryData.of(grid, boundary_values, boundary_flux, formula.args, options.hints)
    data.warn_if_ambiguous(grid)
    # A second difference magnifies an error in the fields or their data by about n².
    fine = options.rtol / max(grid.shape) ** 2 / 10
    inputs = numbered("fields", fields)
    with collect_shortfalls() as shortfalls:
        tensors = [
            as_tensor(name, field, grid, fine, formula.args, vectorized, options.hints)
            for name, field in inputs
        ]
    for j, field in enumerate(fields):
        walls = BoundaryData() if j else data
        reader.add(
            closure(grid, walls, fine, options.rng, isinstance(field, Tucker)), all_wrap(field)
        )
    with Monitor("stencil", callback, progress) as monitor:
        source = reader.source_within(tensors, options)
        outcome = approximate(source, options, monitor)
    for j, field in enumerate(fields):
        if isinstance(field, Tucker):
            given = [] if j else [(face.axis, face.side) for face in data.faces(grid)]
            _check_bare(j, field, grid, source.windows[j], given)
    failure = shortfalls[0].status if shortfalls else reader.closures[0].failure
    inputs += data.inputs(grid)
    return report_cross(outcome.failing(failure), grid, inputs, all_wrap(*fields))


def _check_bare(j: int, tensor: Tucker, grid: Grid, operand: Any, given: list[Any]) -> None:
    """Warn if the stencil read zeros that `tensor` belies, on a wall whose data is not `given`."""
    remedy = f"{'' if j else 'give its boundary_values, or '}pass fastcross.Field(tensor, grid)"
    warn_unless_zero(
        f"fields[{j}], a bare Tucker,",
        tensor,
        grid,
        lambda k, side: (k, side) not in given and operand.reaches(k, side),
        remedy,
    )
