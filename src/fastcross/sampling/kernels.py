"""Choosing the source for what a user passes as a kernel."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np

from .. import checks
from ..errors import KernelError
from ..records import warn
from . import signatures
from .arrays import ArraySource, is_array_like
from .compiled import Form
from .domain import Domain
from .interpreted import PythonSource
from .labels import warn_if_mislabelled
from .many_coordinates import compiled_kernel
from .source import Points, Request, Source


class CompiledSource(Source):
    """An `@njit` function of the indices or coordinates."""

    def __init__(self, kernel: Any, domain: Domain, args: tuple[Any, ...]) -> None:
        self.shape = domain.shape
        point = signatures.takes_point(kernel, len(self.shape), len(args))
        self.evaluate = compiled_kernel(kernel, Form("point" if point else "spread"), domain, args)

    def read(self, request: Request) -> checks.Array:
        return self.evaluate(request.as_fibers()).reshape(request.shape)


def kernel_source(
    kernel: Any,
    domain: Domain,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    executor: Executor | None = None,
    name: str = "kernel",
) -> Source:
    """Return the source for a compiled kernel, a Python function or an array-like."""
    if not callable(kernel):
        source = array_source(kernel, name)
        _require_whole(source.shape, domain, name)
        if args or executor is not None:
            raise ValueError(f"args and executor need a function, but {name} is an array")
        if domain.cells:  # only a grid has them
            warn_if_mislabelled(name, kernel, domain.axes)
        return source
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be an Executor, got {checks.show(executor)}")
        from .executor import ExecutorSource

        return ExecutorSource(kernel, domain, args, vectorized, executor)
    if signatures.is_compiled(kernel) and not vectorized:
        return CompiledSource(kernel, domain, args)
    return PythonSource(kernel, domain, args, vectorized)


def warn_if_ambiguous(
    name: str, kernel: Any, domain: Domain, args: tuple[Any, ...], vectorized: bool = False
) -> None:
    """Warn if a kernel that is called without `args` also works as `f(point, *args)`.

    `lambda x, y: y` and `lambda p, a: a` differ in their names alone. So the name y silences the
    warning, though no name ever changes the call.
    """
    if _takes_point_too(kernel, domain, args, vectorized) and _runs(kernel, domain, (), vectorized):
        names = signatures.parameter_names(kernel)
        warn(
            f"{name} is called without args, but its parameters ({', '.join(names)}) also work as "
            "(point, *args); to get args, give it one parameter per coordinate before them, and "
            "to do without, name its coordinates x, y"
        )


def needs_args(kernel: Any, domain: Domain, args: tuple[Any, ...]) -> bool:
    """Say whether a kernel with the parameters of `f(x, y)` only works as `f(point, *args)`."""
    return _takes_point_too(kernel, domain, args, False) and not _runs(kernel, domain, (), False)


def _takes_point_too(kernel: Any, domain: Domain, args: tuple[Any, ...], vectorized: bool) -> bool:
    ndim = len(domain.shape)
    if len(args) + 1 != ndim or not signatures.accepts(kernel, ndim):
        return False
    names = signatures.parameter_names(kernel)
    if len(names) < 2 or names[1].strip("_").lower() == "y":
        return False
    return not signatures.accepts(kernel, ndim + len(args)) and _runs(
        kernel, domain, args, vectorized
    )


def _runs(kernel: Any, domain: Domain, args: tuple[Any, ...], vectorized: bool) -> bool:
    try:
        source = kernel_source(kernel, domain, args, vectorized)
        values = source.read(Points(np.arange(1, 4)[:, None] * domain.shape // 4))
    except KernelError:
        return False
    return bool(np.isfinite(values).any())


def array_source(array: Any, name: str = "kernel") -> Source:
    """Return the source for anything that stands in for a function."""
    if isinstance(array, Source):
        return array
    if not is_array_like(array):
        raise TypeError(f"{name} must be a function or an array, got {checks.show(array)}")
    return ArraySource(array, name)


def _require_whole(shape: tuple[int, ...], domain: Domain, name: str) -> None:
    """Refuse a domain that selects or reorders an array's entries; coordinates only label them."""
    for mode, (axis, n) in enumerate(zip(domain.axes, shape)):
        if axis is None or np.array_equal(axis, np.arange(n)):
            continue
        if axis.dtype.kind == "i" or (len(axis) == n and np.isin(axis, np.arange(n)).all()):
            raise ValueError(
                f"domain[{mode}] holds the indices {checks.show(axis.tolist())}, but {name} is an "
                "array, which is taken as it is; index it first, and leave the domain out"
            )
    if shape != domain.shape:
        raise ValueError(
            f"{name} is an array of shape {shape}, but the domain has shape {domain.shape}"
        )
