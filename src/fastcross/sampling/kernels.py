"""Choosing the source for what a user passes as a kernel."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

from .. import checks
from . import signatures
from .compiled import CompiledSource
from .domain import Domain
from .interpreted import PythonSource
from .source import Source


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
        from .arrays import ArraySource, is_array_like

        if not is_array_like(kernel):
            raise TypeError(f"{name} must be a function or an array, got {checks.show(kernel)}")
        if tuple(kernel.shape) != domain.shape:
            raise ValueError(
                f"{name} is an array of shape {tuple(kernel.shape)}, but the domain has shape "
                f"{domain.shape}"
            )
        if args or executor is not None:
            raise ValueError(f"args and executor need a function, but {name} is an array")
        return ArraySource(kernel)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be an Executor, got {checks.show(executor)}")
        from .executor import ExecutorSource

        return ExecutorSource(kernel, domain, args, vectorized, executor)
    if signatures.is_compiled(kernel) and not vectorized:
        return CompiledSource(kernel, domain, args)
    return PythonSource(kernel, domain, args, vectorized)
