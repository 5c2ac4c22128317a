"""The kinds of axis, chosen by `nodes=` or by a saved name. No other file lists them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import TooLargeError
from .axis import Axis
from .boundaries import Ends
from .chebyshev import ChebyshevAxis
from .fourier import FourierAxis
from .stretched import StretchedAxis, Tabulated, even_fractions, stretch
from .uniform import UniformAxis


def make_axis(k: int, n: int, bounds: tuple[float, float], ends: Ends, nodes: Any) -> Axis:
    """Return axis k of a grid, for its item of `nodes`."""
    if callable(nodes):
        _require_size(k, n, StretchedAxis.limit, "stretched nodes")
        fractions = stretch(nodes, n, ends)
        if not np.array_equal(fractions, even_fractions(n, ends)):
            return StretchedAxis(bounds, ends, fractions)
        nodes = "uniform"
    if not isinstance(nodes, str) or nodes not in ("uniform", "spectral"):
        raise ValueError(
            'nodes must be "uniform", "spectral" or an increasing function from [0, 1] onto '
            f"[0, 1], or a list with one of these per axis; got {checks.show(nodes)}"
        )
    kind = UniformAxis if nodes == "uniform" else ChebyshevAxis if ends.walls else FourierAxis
    axis = kind(n, bounds, ends)
    _require_size(k, n, axis.limit, "a Robin wall" if axis.even else "Chebyshev nodes")
    return axis


def restore_nodes(k: int, n: int, ends: Ends, kind: str, arrays: Mapping[str, Array]) -> Any:
    """Return the item of `nodes` for axis k, from what `Axis.saved` gave. It may be corrupt."""
    if kind != "stretched":
        return kind
    name, fractions = f"'fractions_{k}'", arrays.get("fractions")
    if fractions is None:
        raise ValueError(f"there is no entry {name}")
    if fractions.shape != (n,) or fractions.dtype.kind != "f":
        raise ValueError(f"{name} has shape {fractions.shape} and type {fractions.dtype}")
    if not (fractions[0] >= 0 and (np.diff(fractions) > 0).all() and fractions[-1] < 1):
        raise ValueError(f"{name} must increase from 0 to 1")
    if not ends.walls and fractions[0]:
        raise ValueError(f"{name} does not fit the boundary of its axis")
    return Tabulated(ends, fractions.astype(float))


def _require_size(k: int, n: int, limit: float, reason: str) -> None:
    if n > limit:
        raise TooLargeError(
            f"shape[{k}] is {n}, but the limit is {limit} for an axis with {reason}, which no FFT "
            "diagonalises"
        )
