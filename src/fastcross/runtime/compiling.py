"""The options with which the library's own loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Reordering lets sums vectorize. The flags that assume finite numbers stay off.
_REORDER = {"reassoc", "contract", "nsz"}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, through the disk cache where a folder for it is writable."""
    options = {"nogil": True, "fastmath": _REORDER, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
