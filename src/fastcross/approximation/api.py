"""The public functions that approximate a kernel: `cross`, `cross_step`, `apply`, `stencil`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from .. import checks
from ..grid import Grid, require_grid
from ..progress import Monitor
from ..results import CrossRecord, CrossResult, warn_if_short
from ..sampling.boundary import BoundaryData, pad
from ..sampling.domain import Domain, parse_domain
from ..sampling.fields import Field, KernelOfFields
from ..sampling.kernels import kernel_source
from ..tucker.tensor import Tucker, require_tucker
from .adaptive import approximate
from .faces import ghost_terms
from .options import MAX_ITER, MAX_RANK, PROBES, cross_options
from .single_pass import single_pass

Callback = Callable[[CrossRecord], Any]


def cross(
    kernel: Any,
    domain: Grid | Sequence[Any],
    *,
    args: Sequence[Any] = (),
    rtol: float = 1e-8,
    atol: float = 0.0,
    start: Tucker | None = None,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    max_evaluations: int | None = None,
    rank_step: int = 4,
    probes: int = PROBES,
    rng: Any = 0,
    vectorized: bool = False,
    executor: Executor | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> CrossResult:
    """Compress a tensor from a few of its entries, by adaptive Cross²-DEIM (the paper's C2D).

    The aim is `‖X − T‖ <= max(atol, rtol·‖X‖)` in the Frobenius norm. It takes O(d·n·r + r^d)
    evaluations and O(d·n·r² + d·r^(d+1)) arithmetic.

    Parameters
    ----------
    kernel : callable or array-like
        `f(i, j, k, *args)` or `f(point, *args)`, giving one number. An `@njit` kernel runs in a
        parallel loop. An array, memory map or HDF5 dataset is read only where it is sampled.
    domain : Grid, or one item per mode
        An item is a size (the kernel gets the index) or a 1-D array (it gets that element).
    args : tuple
        Passed on to the kernel. New values compile nothing.
    rtol, atol : float
        The relative and the absolute tolerance.
    start : Tucker, optional
        A similar tensor, whose factors choose the first samples.
    hints : (m, d) array of int, optional
        Indices inside features too small to be found by chance.
    max_rank : int, one per mode, or None
        A cap on the ranks, 256 by default. None leaves only the limit of the memory.
    max_iter, max_evaluations : int
        Caps on the rounds (100 by default) and on the entries sampled (none).
    rank_step : int
        The least step by which a mode grows (the paper's q). 0 keeps the ranks of `start`.
    probes : int
        The 12,288 random entries that confirm convergence. Fewer weaken the promise about small
        features in proportion.
    rng : int or numpy.random.Generator
        The same seed gives the same result.
    vectorized : bool
        Call a plain function on broadcastable arrays rather than entry by entry.
    executor : concurrent.futures.Executor, optional
        Spreads batches of costly entries over its workers.
    callback : callable, optional
        Gets a `CrossRecord` after each round. Returning True stops the run.
    progress : bool, optional
        Force the progress line on or off. By default it appears in a terminal or a notebook
        after a second.

    Returns
    -------
    CrossResult
        If the run stops short, it holds the best tensor so far and a `ConvergenceWarning` is
        issued.

    Raises
    ------
    KernelError
        If the kernel does not compile, raises, or gives NaN or infinity.

    Examples
    --------
    >>> from numba import njit
    >>> result = cross(njit(lambda i, j, k: 1.0 / (i + j + k + 3)), (10_000,) * 3)
    >>> result.converged, float(result.tensor[1, 2, 4].round(6))
    (True, 0.1)
    """
    where = parse_domain(domain)
    options = cross_options(where.shape, locals())
    with Monitor("cross", callback, progress) as monitor:
        source = kernel_source(kernel, where, checks.arguments(args), vectorized, executor)
        return _reported(approximate(source, options, monitor).result)


def cross_step(
    kernel: Any,
    domain: Grid | Sequence[Any],
    start: Tucker,
    *,
    args: Sequence[Any] = (),
    vectorized: bool = False,
    executor: Executor | None = None,
) -> Tucker:
    """Make one pass of Cross²-DEIM at the ranks of `start` (the paper's C2Di).

    Nothing checks the result; `cross` with `rank_step=0` does. The parameters are those of
    `cross`.

    Examples
    --------
    >>> start = cross(lambda i, j: i + j, (30, 40)).tensor
    >>> float(cross_step(lambda i, j: i + 2 * j, (30, 40), start)[3, 4].round(9))
    11.0
    """
    where = parse_domain(domain)
    start = require_tucker("start", start, where.shape)
    source = kernel_source(kernel, where, checks.arguments(args), vectorized, executor)
    return single_pass(source, start)


def apply(
    kernel: Any,
    *tensors: Tucker,
    args: Sequence[Any] = (),
    rtol: float = 1e-8,
    atol: float = 0.0,
    start: Tucker | None = None,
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
    """Compress `kernel(a, b, ..., *args)`, taken entry by entry over Tucker tensors.

    The tensors are read by fiber at O(r) an entry, and their factors steer the first samples, so
    their small features need no hints. The keyword arguments are those of `cross`.

    Examples
    --------
    >>> t = cross(lambda i, j, k: (i + j + k) / 100, (50, 50, 50)).tensor
    >>> float(apply(lambda a: a * a, t).tensor[10, 20, 20].round(6))
    0.25
    """
    if not tensors:
        raise TypeError("apply needs at least one tensor after the kernel, got none")
    shape = require_tucker("tensors[0]", tensors[0]).shape
    options = cross_options(shape, locals())
    fields = [
        Field([require_tucker(f"tensors[{j}]", tensor, shape).orthonormalize()])
        for j, tensor in enumerate(tensors)
    ]
    with Monitor("apply", callback, progress) as monitor:
        where = Domain(shape, (None,) * len(shape))
        source = KernelOfFields(
            kernel, fields, where, checks.arguments(args), vectorized=vectorized
        )
        return _reported(approximate(source, options, monitor).result)


def stencil(
    kernel: Any,
    grid: Grid,
    *fields: Tucker,
    args: Sequence[Any] = (),
    radius: int = 1,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    start: Tucker | None = None,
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
    """Compress a finite-difference stencil `kernel(u, v, ..., x, h, *args)` of Tucker fields.

    In the kernel, `u[1, 0, -1]` reads a field at a relative offset, `x` is the tuple of
    coordinates and `h` the tuple of spacings. Beyond the edge, a field takes the values that the
    grid's boundary conditions imply. The other keyword arguments are those of `cross`.

    Parameters
    ----------
    radius : int
        The largest offset along any axis. Reading past it raises `KernelError`.
    boundary_values, boundary_flux
        The boundary data of the first field, as in `Poisson.solve`. The others have zero data.

    Examples
    --------
    >>> grid = Grid((99, 99))
    >>> u = cross(lambda x, y: x * y, grid).tensor
    >>> slope = stencil(lambda u, x, h: (u[0, 0] - u[-1, 0]) / h[0], grid, u).tensor
    >>> float(slope[10, 49].round(6))
    0.5
    """
    grid = require_grid("grid", grid)
    if not fields:
        raise TypeError("stencil needs at least one field after the grid, got none")
    options = cross_options(grid.shape, locals())
    radius, args = checks.integer("radius", radius, 0), checks.arguments(args)
    terms = [
        [pad(require_tucker(f"fields[{j}]", field, grid.shape), grid, radius)]
        for j, field in enumerate(fields)
    ]
    data = BoundaryData(boundary_values, boundary_flux, (args, ()))
    # A second difference magnifies an error in the data by about n².
    ghosts, failure = ghost_terms(grid, data, radius, rtol / max(grid.shape) ** 2 / 10, options.rng)
    terms[0] += ghosts
    with Monitor("stencil", callback, progress) as monitor:
        source = KernelOfFields(
            kernel,
            [Field(field, radius) for field in terms],
            parse_domain(grid),
            args,
            coordinates="stencil",
            spacing=grid.spacing,
            vectorized=vectorized,
        )
        result = approximate(source, options, monitor).result
    if failure:
        result = dataclasses.replace(result, converged=False, status=failure)
    return _reported(result)


def _reported(result: CrossResult) -> CrossResult:
    warn_if_short(result)
    return result
