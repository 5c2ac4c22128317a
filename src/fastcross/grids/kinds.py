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
from .elements import ElementAxis
from .fourier import FourierAxis
from .meshes import Elements, Mesh, SavedElements
from .stretched import StretchedAxis, Tabulated, even_fractions, stretch
from .uniform import UniformAxis


def make_axis(k: int, n: int, bounds: tuple[float, float], ends: Ends, nodes: Any) -> Axis:
    """Return axis k of a grid, for its item of `nodes`."""
    if isinstance(nodes, Elements):
        _require_size(k, n, ElementAxis.limit, "elements")
        try:
            return ElementAxis(n, bounds, ends, nodes)
        except ValueError as error:
            raise ValueError(f"in the Elements of axis {k}, {error}") from None
    if nodes is Elements:
        raise TypeError("nodes must be Elements(...), with its breaks; got the class itself")
    if callable(nodes):
        _require_size(k, n, StretchedAxis.limit, "stretched nodes")
        fractions = stretch(nodes, n, ends)
        if not np.array_equal(fractions, even_fractions(n, ends)):
            return StretchedAxis(bounds, ends, fractions)
        nodes = "uniform"
    if not isinstance(nodes, str) or nodes not in ("uniform", "spectral"):
        raise ValueError(
            'nodes must be "uniform", "spectral", Elements or an increasing function from [0, 1] '
            f"onto [0, 1], or a list with one of these per axis; got {checks.show(nodes)}"
        )
    kind = UniformAxis if nodes == "uniform" else ChebyshevAxis if ends.walls else FourierAxis
    axis = kind(n, bounds, ends)
    _require_size(k, n, axis.limit, "a Robin wall" if axis.even else "Chebyshev nodes")
    return axis


def restore_nodes(
    k: int, n: int, bounds: Any, ends: Ends, kind: str, arrays: Mapping[str, Array]
) -> Any:
    """Return the item of `nodes` for axis k, from what `Axis.saved` gave. It may be corrupt."""
    if kind not in ("stretched", "elements"):
        return kind
    names = ["fractions"] if kind == "stretched" else ["breaks", "toward", *Mesh._fields]
    if missing := [name for name in names if name not in arrays]:
        raise ValueError(f"there is no entry '{missing[0]}_{k}'")
    if kind == "elements":
        breaks, toward, edges, counts = (arrays[name] for name in names)
        return SavedElements(breaks, toward, _mesh(k, n, bounds, edges, counts))
    name, fractions = f"'fractions_{k}'", arrays["fractions"]
    if fractions.shape != (n,) or fractions.dtype.kind != "f":
        raise ValueError(f"{name} has shape {fractions.shape} and type {fractions.dtype}")
    if not (fractions[0] >= 0 and (np.diff(fractions) > 0).all() and fractions[-1] < 1):
        raise ValueError(f"{name} must increase from 0 to 1")
    if not ends.walls and fractions[0]:
        raise ValueError(f"{name} does not fit the boundary of its axis")
    return Tabulated(ends, fractions.astype(float))


def _mesh(k: int, n: int, bounds: Any, edges: Array, counts: Array) -> Mesh:
    if counts.ndim != 1 or counts.dtype.kind not in "iu" or counts.sum() != n or counts.min() < 1:
        raise ValueError(f"'counts_{k}' must be positive integers that sum to {n}")
    fits = edges.shape == (len(counts) + 1,) and edges.dtype.kind == "f"
    if not (fits and (np.diff(edges) > 0).all() and np.array_equal(edges[[0, -1]], bounds)):
        raise ValueError(f"'edges_{k}' must increase from one bound to the other, by element")
    return Mesh(edges.astype(float), counts.astype(int))


def _require_size(k: int, n: int, limit: float, reason: str) -> None:
    if n > limit:
        raise TooLargeError(
            f"shape[{k}] is {n}, but the limit is {limit} for an axis with {reason}, which no FFT "
            "diagonalises"
        )
