"""Where the cross is handed to this package, which it is built on and so cannot be imported by."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .factored import Factored

_apply: Callable[..., Any]


def install(apply: Callable[..., Any]) -> None:
    """Take the public `apply` as the way to sample entry-wise functions of tensors."""
    global _apply
    _apply = apply


def sample(function: Callable[..., Any], tensors: Sequence[Factored], **options: Any) -> Any:
    """Return the result of `apply` for a `function` of arrays."""
    return _apply(function, *tensors, vectorized=True, **options)
