"""From an argument that stands for a field to its tensor."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..approximation.options import MAX_RANK, CrossOptions
from ..errors import KernelError
from ..grids.grid import Grid, domain_of
from ..records import collect_shortfalls, warn_if_short
from ..sampling.kernels import warn_if_ambiguous
from ..train.tensor import Train, require_train
from ..tucker.tensor import Tucker, require_tucker
from .conversion import Values, compress, fitting_arguments

_FINEST = 1e-13  # the tightest tolerance that a cross can confirm


def all_wrap(*values: Any) -> bool:
    """Say whether none of `values` is a field or a result that does not wrap around."""
    return all(getattr(value, "wraps", True) for value in values)


def has_verdict(value: Any) -> bool:
    """Say whether `value` is a field or a result."""
    return hasattr(value, "converged") and hasattr(value, "status")


def require_on(name: str, own: Grid, grid: Grid) -> None:
    """Raise unless the grid of the field `name`, `own`, is `grid`."""
    if own != grid:
        cause = ", whose nodes differ" if repr(own) == repr(grid) else ""
        raise ValueError(
            f"{name} must be on {grid}, got a field on a different grid, {own}{cause}; "
            "move it with .on(grid)"
        )


def compressed(name: str, value: Any, grid: Grid, train: bool = False) -> Values | None:
    """Return what a tensor, a field or a result holds, and None for anything else."""
    require = require_train if train else require_tucker
    if isinstance(value, (Tucker, Train)):
        return Values(require(name, value, grid.shape))
    if not has_verdict(value):
        return None
    tensor = getattr(value, "tensor", None)
    if not isinstance(tensor, (Tucker, Train)) or len(getattr(value, "tensors", ())) > 1:
        raise TypeError(f"{name} must be one field, got a result with several; pass one of .fields")
    if getattr(value, "grid", None) is not None:
        require_on(name, value.grid, grid)
    return Values(require(name, tensor, grid.shape), value.converged, value.status, all_wrap(value))


def as_tensor(
    name: str,
    value: Any,
    grid: Grid,
    rtol: float = 1e-8,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    hints: Any = None,
    train: bool = False,
) -> Any:
    """Return the tensor of the argument `name`, which is a field or all that `Field` accepts.

    A kernel gets `args` only if it has parameters for them. A cross that stops short warns.
    It is a `Train` if `train`, and else a `Tucker`, in which case a train is refused.
    """
    if (values := compressed(name, value, grid, train)) is not None:
        return values.tensor
    hints = None if hints is None else checks.indices("hints", hints, grid.shape)
    # The caller has no `max_rank` to raise for this, and an array in memory has bounded ranks.
    caps = grid.shape if isinstance(value, (np.ndarray, list)) else (MAX_RANK,) * grid.ndim
    caps = (MAX_RANK,) * (grid.ndim - 1) if train else caps
    errors = []
    for extra in fitting_arguments(value, grid.ndim, tuple(args)):
        rng = checks.generator(0)
        options = CrossOptions(max(rtol, _FINEST), 0.0, caps, rng, hints=hints, train=train)
        try:
            values = compress(name, value, grid, options, extra, vectorized)
        except KernelError as error:
            errors.append(error)
            continue
        if callable(value) and not extra:
            warn_if_ambiguous(name, value, domain_of(grid), tuple(args), vectorized)
        warn_if_short(values._replace(status=f"{values.status} (in {name})"))
        return values.tensor
    raise errors[0]


def as_guess(
    value: Any,
    grid: Grid,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    train: bool = False,
) -> Any:
    """Return the tensor of a `start` that is only a guess, so that it need not be accurate."""
    with collect_shortfalls():
        return as_tensor("start", value, grid, 1e-8, args, vectorized, train=train)
