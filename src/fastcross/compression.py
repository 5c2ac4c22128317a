"""The public functions that approximate a kernel: `cross` and `cross_step`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from . import checks
from .approximation.adaptive import approximate
from .approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions, cross_options
from .approximation.outcome import Outcome
from .approximation.single_pass import single_pass
from .fields.field import all_wrap, as_guess
from .grids.grid import Grid, domain_of
from .progress import Monitor
from .records import CrossRecord
from .results import CrossResult, report_cross
from .sampling.domain import Domain, parse_domain
from .sampling.kernels import array_source, kernel_source
from .sampling.source import Source
from .train.measure import Measure
from .train.outcome import approximate_train
from .train.sources import TrainSource
from .train.tensor import Train, require_train, wants_train
from .tucker.tensor import Tucker, require_tucker

Callback = Callable[[CrossRecord], Any]


def cross(
    kernel: Any,
    domain: Grid | Sequence[Any] | None = None,
    *,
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
    executor: Executor | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    format: str | None = None,
) -> CrossResult:
    """Compress a tensor from a few of its entries, by adaptive Cross²-DEIM (the paper's C2D).

    The aim is `‖X − T‖ <= max(atol, rtol·‖X‖)` in the Frobenius norm. It takes O(d·n·r + r^d)
    evaluations and O(d·n·r² + d·r^(d+1)) arithmetic.

    Parameters
    ----------
    kernel : callable or array-like
        `f(i, j, k, *args)` or `f(point, *args)`, giving one number. An `@njit` kernel runs in a
        parallel loop. An array, in memory or in a file, is read where it is sampled, or once in
        full where that costs less.
    domain : Grid, or one item per mode
        An item is a size (the kernel gets the index) or a 1-D array (it gets that element). An
        array needs no domain.
    args : tuple
        Passed on to the kernel. New values compile nothing.
    rtol, atol : float
        The relative and the absolute tolerance.
    start : Tucker, optional
        A similar tensor, whose factors choose the first samples; on a `Grid`, any field.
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
    format : "tucker" or "train", optional
        A `Train` takes O(d·n·r + d·r³) evaluations, and so suits 5 to 1,000 modes. Its tolerance
        on a `Grid` refers to the L² norm by `grid.weights`, each hinted entry meets it too, and
        `max_rank` is per bond. The default is "tucker", unless `kernel` or `start` is a train.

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
    train = wants_train(format, kernel, start)
    guides = []
    if isinstance(kernel, Train) or (train and isinstance(kernel, Tucker)):
        guides = [require_train("kernel", kernel)._parts]
        kernel = TrainSource(guides[0])
    if domain is None:
        if callable(kernel):
            raise TypeError("a function needs a domain, such as its shape: cross(f, (n, n, n))")
        kernel = array_source(kernel)
        domain = kernel.shape
    where, grid = _parse(domain)
    start = start_tensor(start, grid, where.shape if train else None)
    options = cross_options(
        where.shape,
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
    with Monitor("cross", callback, progress) as monitor:
        source = kernel_source(kernel, where, checks.arguments(args), vectorized, executor)
        outcome = approximate_either(source, options, grid, monitor, guides)
        return report_cross(outcome, grid, [("kernel", kernel)], all_wrap(kernel))


def cross_step(
    kernel: Any,
    domain: Grid | Sequence[Any],
    start: Any,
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
    where, grid = _parse(domain)
    start = require_tucker("start", start_tensor(start, grid), where.shape)
    source = kernel_source(kernel, where, checks.arguments(args), vectorized, executor)
    return single_pass(source, start)


def _parse(domain: Any) -> tuple[Domain, Grid | None]:
    return (domain_of(domain), domain) if isinstance(domain, Grid) else (parse_domain(domain), None)


def start_tensor(start: Any, grid: Grid | None, train: tuple[int, ...] | None = None) -> Any:
    """Return the tensor of a start, which on a grid may be any field; as a `train` of a shape."""
    if start is not None and grid is not None:
        return as_guess(start, grid, train=bool(train))
    return require_train("start", start, train) if train and start is not None else start


def approximate_either(
    source: Source, options: CrossOptions, grid: Grid | None, monitor: Monitor, guides: list[Any]
) -> Outcome:
    """Run the cross of the format in `options`; `guides` are the parts of the trains it reads."""
    if not options.train:
        return approximate(source, options, monitor)
    measure = Measure(source.shape, None if grid is None else grid.weights)
    return approximate_train(source, options, measure, monitor, guides)
