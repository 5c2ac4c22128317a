"""Numba's private names, which any of its releases may drop. Each user has a way without them."""

from __future__ import annotations

import importlib
from typing import Any


def private(module: str, name: str) -> Any:
    """Return a name in one of Numba's or llvmlite's modules, or None if it is missing."""
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None
