"""`solve` and `solve_semilinear`: steady problems, of one unknown or several."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ... import checks
from ...acceleration.fixed_point import EPS_F, MAX_ITER, WINDOW, anderson_options
from ...approximation.options import MAX_RANK
from ...fields.field import inherited_failure, numbered
from ...grids.grid import Grid
from ...operators.separable import SeparableOperator
from ...progress import Monitor
from ...records import SolveRecord, warn_if_short
from ...results import SolveResult
from ...runtime.threads import serial_blas
from ...train.tensor import wants_train
from ...tucker.tensor import Tucker
from ..equation import Equation, NoSource
from ..linear.poisson import Poisson
from ..problem import Settings, check_equation, check_grids, check_start, unknowns_of
from ..trains.semilinear import solve_on_train
from .nested_iteration import solve_from_zero
from .routing import find_root


def _solve(
    equation: Equation, start: Any, fields: Sequence[Any], settings: Settings, monitor: Monitor
) -> SolveResult:
    for unknown in equation.unknowns:
        unknown.boundary.warn_if_ambiguous(unknown.grid)
    state = check_start(start, equation)
    with monitor:
        if isinstance(start, Tucker) or any(u.core.any() for u in state):
            run = find_root(equation, state, settings, monitor)
        else:
            run = solve_from_zero(equation, settings, monitor)
    if run.ending.converged:
        run = run.failing(
            equation.inherited
            or inherited_failure([*numbered("fields", fields), *equation.inputs()])
        )
    result = equation.described(run.result(), run.fluxes)
    warn_if_short(result, settings.accuracy(run.state))
    return result


def _check_preconditioner(value: Any, grid: Grid) -> SeparableOperator | str | None:
    if isinstance(value, Poisson):
        if value.grid.shape != grid.shape:
            raise ValueError(f"preconditioner must be on {grid}, got one on {value.grid}")
        if not isinstance(value._operator, SeparableOperator):
            raise ValueError(
                "preconditioner must have constant coefficients; pass those that vary to "
                "solve_semilinear"
            )
        return value._operator
    if value is None or (isinstance(value, str) and value == "poisson"):
        return value
    raise ValueError(
        f'preconditioner must be "poisson", a fastcross.Poisson or None, got {checks.show(value)}'
    )


@serial_blas
def solve(
    residual: Any,
    grid: Grid | Sequence[Grid],
    *,
    start: Any = None,
    fields: Sequence[Any] = (),
    args: Sequence[Any] = (),
    hints: Any = None,
    preconditioner: str | Poisson | None = "poisson",
    alpha: float | None = None,
    radius: int = 1,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    remove_mean: bool = False,
    method: str = "auto",
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    window: int = 6,
    theta: float | None = None,
    eps_f: float = EPS_F,
    max_iter: int = 4 * MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    cross_max_iter: int | None = None,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[SolveRecord], Any] | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Find u with `residual(u, *fields, x, h, *args) = 0`, for any stencil.

    The tolerance bounds the error against the exact discrete solution. A stencil near one with
    constant coefficients is solved by `u ← u + alpha·M·residual(u)` under Tucker-AA, and any other
    by Newton's method. With no `start`, a fine grid begins with the solution on coarser ones;
    the history and the callback cover the finest grid alone.

    Parameters
    ----------
    residual : kernel
        A stencil, as in `stencil`. Its sign and scale are free.
    grid : Grid, or one per unknown
        The grids of a system have the same nodes, and may differ in their walls.
    start : Field, or all that `Field` accepts; optional
        Zero by default. A tuple or list of them makes a system: the kernel gets one argument per
        unknown and returns a tuple of as many values, and the tolerance holds for each unknown.
        The result of a system stands for its fields.
    fields : tuple of the same
        Further fields that the stencil reads.
    hints : (m, d) array of int, optional
        Indices inside features of the kernel, or of its derivatives, that cover less than 0.1% of
        the nodes, and next to such features of the boundary data.
    preconditioner : "poisson", Poisson or None
        M. "poisson" inverts the constant-coefficient operator nearest to the stencil's Jacobian.
    alpha : float, optional
        The step; by default it is fitted to the stencil too.
    radius : int
        The largest offset that the stencil reads.
    boundary_values, boundary_flux, remove_mean
        As in `Poisson.solve`. In a system, the data are one value for all or one per unknown.
    method : "auto", "anderson", "galerkin" or "direct"
        Tucker-AA; Newton's method in low rank, which never forms a full array; or Newton's method
        with a sparse LU factorization. "auto" chooses, and the result's `route` says which one
        finished. Newton's method checks a result of Tucker-AA whose error has no bound.
    cross_max_iter : int, optional
        A cap on the rounds of each warm-started cross, except those that confirm convergence.
    rtol, atol, reduction, window, theta, eps_f, max_iter, max_rank, callback, progress
        As in `anderson`. `window`, `theta` and `eps_f` have no part in Newton's steps.
    args, rng, vectorized
        As in `cross`.

    Examples
    --------
    >>> def plate(u, x, h):
    ...     return (u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1] - 4 * u[0, 0]) / h[0] ** 2 + 1
    >>> float(solve(plate, Grid((31, 31))).tensor[15, 15].round(4))
    0.0736
    """
    start = unknowns_of(start)
    grids = check_grids(grid, start)
    options = anderson_options(
        grids[0].ndim,
        window=window,
        theta=theta,
        rtol=rtol,
        atol=atol,
        reduction=reduction,
        max_iter=max_iter,
        max_rank=max_rank,
        eps_f=eps_f,
    )
    given = _check_preconditioner(preconditioner, grids[0])
    alpha = None if alpha is None else checks.real("alpha", alpha, positive=True)
    settings = Settings(options, cross_max_iter, bool(remove_mean), given, alpha, method=method)
    equation = check_equation(
        checks.function("residual", residual),
        grids,
        start,
        options,
        radius=radius,
        diffusion=0.0,
        shift=0.0,
        may_vanish=True,
        fields=fields,
        args=args,
        hints=hints,
        boundary_values=boundary_values,
        boundary_flux=boundary_flux,
        rng=rng,
        vectorized=vectorized,
    )
    return _solve(equation, start, fields, settings, Monitor("solve", callback, progress))


@serial_blas
def solve_semilinear(
    source: Any,
    grid: Grid | Sequence[Grid],
    *,
    start: Any = None,
    fields: Sequence[Any] = (),
    args: Sequence[Any] = (),
    hints: Any = None,
    diffusion: Any = 1.0,
    shift: Any = 0.0,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    remove_mean: bool = False,
    method: str = "auto",
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    window: int = WINDOW,
    theta: float | None = None,
    eps_f: float = EPS_F,
    max_iter: int = MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    cross_max_iter: int | None = None,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[SolveRecord], Any] | None = None,
    progress: bool | None = None,
    format: str | None = None,
) -> SolveResult:
    """Find u with `∇·(diffusion·∇u) − shift·u + source(u, *fields, x, *args) = 0`.

    This is `solve` for a known linear part. Unless the source is stiff in places, each iteration is
    one cross of the source and one Poisson solve, and u is never differenced.

    Parameters
    ----------
    source : kernel or None
        Gets u and the fields as numbers, and `x` as a tuple of coordinates.
    diffusion, shift
        As in `Poisson`. In a system, one value for all or one per unknown.
    grid, start, fields, args, hints, boundary_values, boundary_flux, remove_mean, method, rtol, \
atol, reduction, window, theta, eps_f, max_iter, max_rank, cross_max_iter, rng, vectorized, \
callback, progress
        As in `solve`.
    format : "tucker" or "train", optional
        As in `Poisson`. A train is one unknown, found by "anderson" to a tolerance in the L² norm.

    Examples
    --------
    >>> import numpy as np
    >>> from numba import njit
    >>> bratu = njit(lambda u, x, lam: lam * np.exp(u))
    >>> u = solve_semilinear(bratu, Grid((255,) * 3), args=(1.0,)).tensor
    >>> float(u[127, 127, 127].round(7))
    0.0585547
    """
    start = unknowns_of(start)
    grids = check_grids(grid, start)
    train = wants_train(format, start, *(fields if isinstance(fields, (tuple, list)) else ()))
    options = anderson_options(
        grids[0].ndim,
        window=window,
        theta=theta,
        rtol=rtol,
        atol=atol,
        reduction=reduction,
        max_iter=max_iter,
        max_rank=max_rank,
        eps_f=eps_f,
        train=train,
    )
    settings = Settings(options, cross_max_iter, bool(remove_mean), method=method)
    if train:
        return solve_on_train(
            NoSource(None) if source is None else source,
            grids[0],
            start,
            settings,
            Monitor("solve_semilinear", callback, progress),
            diffusion=diffusion,
            shift=shift,
            fields=fields,
            args=args,
            hints=hints,
            boundary_values=boundary_values,
            boundary_flux=boundary_flux,
            rng=rng,
            vectorized=vectorized,
        )
    equation = check_equation(
        None if source is None else checks.function("source", source),
        grids,
        start,
        options,
        radius=None,
        diffusion=diffusion,
        shift=shift,
        may_vanish=isinstance(start, (tuple, list)),
        fields=fields,
        args=args,
        hints=hints,
        boundary_values=boundary_values,
        boundary_flux=boundary_flux,
        rng=rng,
        vectorized=vectorized,
    )
    if len(equation.unknowns) == 1 and equation.operators[0].separable:
        equation.operators[0].require_invertible()
    return _solve(
        equation, start, fields, settings, Monitor("solve_semilinear", callback, progress)
    )
