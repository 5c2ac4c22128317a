"""A tensor with its grid."""

from __future__ import annotations

from typing import Any

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK, CrossOptions
from ..grids.grid import Grid, domain_of, require_grid
from ..records import collect_shortfalls, warn_if_short
from ..sampling.kernels import kernel_source
from ..tucker.tensor import Tucker, constant, require_tucker


class Field:
    """A `Tucker` with its `Grid`: a function on the box."""

    def __init__(self, f: Any, grid: Grid) -> None:
        self.grid = require_grid("grid", grid)
        self.tensor = as_tensor("f", f, grid)


def as_tensor(
    name: str,
    value: Any,
    grid: Grid,
    rtol: float = 1e-8,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    hints: Any = None,
) -> Tucker:
    """Return the tensor of the argument `name`, which is a field or all that `Field` accepts."""
    if isinstance(value, Field):
        if value.grid != grid:
            raise ValueError(f"{name} must be on {grid}, got a field on {value.grid}")
        return value.tensor
    if isinstance(value, Tucker):
        return require_tucker(name, value, grid.shape)
    if not callable(value) and not checks.is_sequence(value):
        return constant(grid.shape, checks.number(name, value))
    caps, rng = (MAX_RANK,) * grid.ndim, checks.generator(0)
    outcome = approximate(
        kernel_source(value, domain_of(grid), name=name),
        CrossOptions(max(rtol, 1e-13), 0.0, caps, rng, hints=hints),
    )
    warn_if_short(outcome)
    return outcome.tensor


def as_guess(
    value: Any, grid: Grid, args: tuple[Any, ...] = (), vectorized: bool = False
) -> Tucker:
    """Return the tensor of a `start` that is only a guess, so that it need not be accurate."""
    with collect_shortfalls():
        return as_tensor("start", value, grid, 1e-8, args, vectorized)
