"""From a number, an array or a kernel to the tensor of its values on a grid."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import CrossOptions
from ..errors import KernelError
from ..grids.grid import Grid, domain_of
from ..progress import Monitor
from ..records import note_accuracy
from ..sampling import signatures
from ..sampling.kernels import kernel_source
from ..train import parts
from ..train.measure import Measure
from ..train.outcome import approximate_train
from ..train.tensor import Train
from ..tucker.tensor import assemble, constant
from ..tucker.truncation import Truncation
from ..tucker.ufuncs import is_scalar

EXACT = "converged: the values were given"

#: Up to this many entries the HOSVD takes about a second, and unlike a cross it misses nothing.
_READ_WHOLE = 2**24


class Values(NamedTuple):
    """A tensor with the other attributes of a `Field`."""

    tensor: Any
    converged: bool = True
    status: str = EXACT
    wraps: bool = True


def compress(
    name: str,
    value: Any,
    grid: Grid,
    options: CrossOptions,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    executor: Executor | None = None,
    monitor: Monitor | None = None,
) -> Values:
    """Return the values of the argument `name`, which is a number, an array or a kernel."""
    if is_scalar(value):
        number = checks.number(name, value)
        if options.train:
            return Values(Train._assemble(parts.constant(grid.shape, number)))
        return Values(constant(grid.shape, number))
    if isinstance(value, (list, tuple)):
        value = checks.numeric_array(name, value)
    if not callable(value):
        if not checks.is_sequence(getattr(value, "shape", None)):
            raise TypeError(
                f"{name} must be a Field, a Tucker, a kernel of the coordinates, an array or a "
                f"number, got {checks.show(value)}"
            )
        if tuple(value.shape) != grid.shape:
            raise ValueError(f"{name} must have shape {grid.shape}, got shape {tuple(value.shape)}")
        if np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries; fill them first")
        if isinstance(value, np.ndarray) and value.size <= _READ_WHOLE and not options.train:
            return _from_array(checks.numeric_array(name, value), options)
    try:
        source = kernel_source(value, domain_of(grid), args, vectorized, executor, name)
        if options.train:
            outcome = approximate_train(source, options, Measure(grid.shape, grid.weights), monitor)
        else:
            outcome = approximate(source, options, monitor)
    except KernelError as error:
        error.args = (f"{error} (in {name})",)
        raise
    note_accuracy(outcome.error)
    return Values(outcome.tensor, outcome.converged, outcome.status)


def _from_array(array: checks.Array, options: CrossOptions) -> Values:
    tensor = assemble(*Truncation(options.rtol, options.atol, None, array.ndim).apply(array))
    note_accuracy(options.rtol)
    if all(rank <= cap for rank, cap in zip(tensor.ranks, options.caps)):
        return Values(tensor, True, "converged: the whole array was read")
    status = f"not converged: the array needs ranks {tensor.ranks}; raise max_rank or the tolerance"
    return Values(tensor.round(max_rank=options.caps), False, status)


def fitting_arguments(kernel: Any, ndim: int, args: tuple[Any, ...]) -> list[tuple[Any, ...]]:
    """Return what `kernel` can take after the coordinates, `args` or nothing, the likelier first.

    There are two answers where `f(x, y)` has as many parameters as `f(point, *args)`.
    """
    # The parameters of `f(*x)` are all coordinates.
    if not (args and callable(kernel)) or signatures.parameter_range(kernel) == (0, math.inf):
        return [()]
    if signatures.accepts(kernel, ndim + len(args)):
        return [args]
    if not signatures.accepts(kernel, 1 + len(args)):
        return [()]
    return [(), args] if signatures.accepts(kernel, ndim) else [args]
