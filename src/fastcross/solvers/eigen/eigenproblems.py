"""`eigenstates` and `ground_state`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ... import checks
from ...approximation.options import MAX_ITER, MAX_RANK, tolerances
from ...fields.field import Field, as_guess, as_tensor, inherited_failure, numbered
from ...grids.grid import Grid, domain_of, require_grid
from ...progress import Monitor
from ...records import collect_shortfalls
from ...runtime.threads import serial_blas
from ...sampling.formulas import Formula
from ...sampling.kernels import kernel_source
from ...sampling.operands import Entries, Operand
from ...sampling.source import Source
from ..coefficient_inputs import CoefficientReader
from ..terms import LinearTerms
from . import memory
from .condensate import Condensate
from .davidson import BlockDavidson
from .finishing import conclude
from .iteration import EigenOptions
from .kinetic import Kinetic
from .potential import Potential
from .results import EigenRecord, EigenResult
from .search import LEAST_SIDE
from .states import States

_FIELD_SHARE = 1e-4  # of rtol, for compressing `fields`: a potential's norm far exceeds its effect


@serial_blas
def eigenstates(
    potential: Any,
    grid: Grid,
    k: int = 1,
    *,
    diffusion: Any = 1.0,
    args: Sequence[Any] = (),
    start: Any = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[EigenRecord], Any] | None = None,
    progress: bool | None = None,
) -> EigenResult:
    """Return the `k` lowest pairs of `−∇·(diffusion·∇u) + V·u = E·u`, with zero boundary data.

    The states share one basis per mode. Each round crosses V·u, widens the bases by the
    preconditioned residuals and solves for the cores, at a cost of about n log n.

    Parameters
    ----------
    potential : kernel of the coordinates, Field, or all that `Field` accepts
        Real, and finite at every node. A kernel is sampled where the states need it.
    grid : Grid
    k : int
    diffusion : number or coefficient, or a tuple with one per axis
        Positive; 1/2 in atomic units.
    args : tuple
        Passed to `potential`.
    start : result, state or list of states, optional
        Any number of guesses, each a `Field` on any grid of this box or all that `Field` accepts.
    rtol, atol : float
        They bound each state's error against the exact discrete one, or against the span of a
        group of nearly equal eigenvalues. The eigenvalues themselves are more accurate.
    hints : (m, d) array of int, optional
        Indices inside narrow wells.
    max_rank, max_iter, rng, vectorized, progress
        As in `cross`.
    callback : callable, optional
        Gets an `EigenRecord` after each round. Returning True stops the run.

    Examples
    --------
    >>> grid = Grid((40, 40), (-7, 7), nodes="spectral")
    >>> eigenstates(lambda x, y: x * x + y * y, grid, k=4).values.round(6)
    array([2., 4., 4., 6.])
    """
    grid, args = require_grid("grid", grid), checks.arguments(args)
    if (k := checks.integer("k", k)) > math.prod(grid.shape):
        raise ValueError(
            f"k is {k}, but a grid of {math.prod(grid.shape)} nodes has no more states"
        )
    options = _options(grid, rtol, atol, max_rank, max_iter, hints, rng)
    reader = CoefficientReader(grid, args, vectorized, options.hints)
    kinetic = _kinetic(reader, diffusion, k, options.rtol)
    source = Potential(_source(potential, grid, args, vectorized), kinetic)
    with Monitor("eigenstates", callback, progress) as monitor:
        run = BlockDavidson(source, k, _guesses(start, kinetic, args, vectorized), options)
        status = run.run(monitor)
    return conclude(run, status, reader.failure or inherited_failure([("potential", potential)]))


@serial_blas
def ground_state(
    potential: Any,
    grid: Grid,
    *,
    diffusion: Any = 1.0,
    fields: Sequence[Any] = (),
    args: Sequence[Any] = (),
    start: Any = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[EigenRecord], Any] | None = None,
    progress: bool | None = None,
) -> EigenResult:
    """Return the ground state of `−∇·(diffusion·∇u) + V·u = μ·u`, where V depends on |u|².

    The state has ∫|u|² = 1, and the result's `.value` is μ. The run descends in energy. If V grows
    with the density there is one minimum; an attraction may have several, or collapse the state.

    Parameters
    ----------
    potential : callable
        `potential(density, *fields, x, *args)`, with x the tuple of coordinates.
    grid : Grid
    fields : sequence of Field, or of all that `Field` accepts
    start : result, Field on any grid of this box, or all that `Field` accepts; optional
    diffusion, args, rtol, atol, hints, max_rank, max_iter, rng, vectorized, callback, progress
        As in `eigenstates`.

    Examples
    --------
    >>> box = Grid((16, 16), (0, 2), "periodic")
    >>> round(ground_state(lambda density, x: 10 * density, box).value, 6)
    2.5
    """
    grid, args = require_grid("grid", grid), checks.arguments(args)
    options = _options(grid, rtol, atol, max_rank, max_iter, hints, rng)
    reader = CoefficientReader(grid, args, vectorized, options.hints)
    kinetic = _kinetic(reader, diffusion, 1, options.rtol)
    formula = Formula(checks.function("potential", potential), args, "point", vectorized)
    if not isinstance(fields, (tuple, list)):
        raise TypeError(f"fields must be a tuple, such as (field,), got {checks.show(fields)}")
    inputs = numbered("fields", fields)
    with collect_shortfalls() as shortfalls:
        tensors = [
            as_tensor(name, item, grid, _FIELD_SHARE * rtol, args, vectorized, hints)
            for name, item in inputs
        ]
    guess = next(iter(_guesses(start, kinetic, args, vectorized)), None)
    with Monitor("ground_state", callback, progress) as monitor:
        run = Condensate(formula, tensors, kinetic, guess, options)
        status = run.run(monitor)
    inherited = shortfalls[0].status if shortfalls else inherited_failure(inputs)
    return conclude(run, status, reader.failure or inherited)


def _options(
    grid: Grid, rtol: float, atol: float, max_rank: Any, max_iter: int, hints: Any, rng: Any
) -> EigenOptions:
    return EigenOptions(
        *tolerances(rtol, atol),
        checks.rank_caps(max_rank, grid.ndim),
        checks.integer("max_iter", max_iter),
        checks.indices("hints", [] if hints is None else hints, grid.shape),
        checks.generator(rng),
    )


def _kinetic(reader: CoefficientReader, diffusion: Any, k: int, rtol: float) -> Kinetic:
    """Return the kinetic energy, unless even the least bases for `k` states pass the budget."""
    grid = reader.grid
    memory.require(k, [min(n, LEAST_SIDE) for n in grid.shape], grid.shape, memory.SOLVING)
    terms = LinearTerms.of(reader, grid, diffusion)
    if isinstance(terms.diffusion[0], complex):
        raise TypeError(f"diffusion must be real, got {terms.diffusion[0]}")
    return Kinetic(terms, rtol)


def _source(potential: Any, grid: Grid, args: tuple[Any, ...], vectorized: bool) -> Source:
    """Return the potential as it is: compressing it would spend the accuracy where it is large."""
    if isinstance(potential, (list, tuple)):
        potential = checks.numeric_array("potential", potential)
    if (callable(potential) and not isinstance(potential, Field)) or (
        isinstance(potential, np.ndarray) and potential.ndim
    ):
        return kernel_source(potential, domain_of(grid), args, vectorized, name="potential")
    if args:
        raise ValueError(f"args need a kernel, but potential is of type {type(potential).__name__}")
    tensor = as_tensor("potential", potential, grid, 0.0)
    return Entries([Operand([tensor.orthonormalize()])], grid.shape)


def _guesses(start: Any, kinetic: Kinetic, args: tuple[Any, ...], vectorized: bool) -> list[States]:
    """Return the states in `start` that are not zero; of a complex one, the real and other part."""
    if start is None:
        return []
    items = start.fields if isinstance(start, EigenResult) else start
    grid, guesses = kinetic.grid, []
    for item in items if isinstance(items, (tuple, list)) else [items]:
        if isinstance(item, Field) and item.grid != grid:
            item = item.on(grid)
        tensor = as_guess(item, grid, args, vectorized)
        parts = [tensor.real, tensor.imag] if tensor.dtype.kind == "c" else [tensor]
        parts.sort(key=lambda part: -part.norm())
        guesses += [States.of(kinetic, part) for part in parts if part.norm()]
    return guesses
