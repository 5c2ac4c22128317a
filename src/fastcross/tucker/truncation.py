"""The tolerances and rank caps of a rounding."""

from __future__ import annotations

import math
from typing import Any

from .. import checks
from ..checks import Array
from . import dense


class Truncation:
    """The checked arguments `rtol`, `atol` and `max_rank` of a rounding."""

    def __init__(self, rtol: float | None, atol: float, max_rank: Any, ndim: int) -> None:
        self.rtol = 1e-14 if rtol is None else checks.real("rtol", rtol)
        self.atol = checks.real("atol", atol)
        self.caps = checks.rank_caps(max_rank, ndim)

    def apply(self, array: Array, spent: float = 0.0) -> tuple[Array, list[Array]]:
        """Return the core and factors of `array`, of whose tolerance `spent` is used up."""
        size = dense.norm(array)
        if not math.isfinite(size):
            raise OverflowError("the norm of the tensor overflows float64")
        return dense.truncate(array, max(self.atol, self.rtol * size) - spent, self.caps)[:2]
