"""Uniform grids on a box, with a boundary condition per axis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .checks import Array


class Layout(NamedTuple):
    """Where a boundary type puts its nodes, and what holds at each end."""

    extra_cells: int  # the axis has n + extra_cells cells
    first_node: float  # in cells from the lower end
    ends: tuple[str, str]


LAYOUTS = {
    "dirichlet": Layout(1, 1.0, ("dirichlet", "dirichlet")),
    "neumann": Layout(0, 0.5, ("neumann", "neumann")),
    "periodic": Layout(0, 0.0, ("periodic", "periodic")),
    "dirichlet-neumann": Layout(0, 0.5, ("dirichlet", "neumann")),
    "neumann-dirichlet": Layout(0, 0.5, ("neumann", "dirichlet")),
}


class Grid:
    """A uniform grid on a box.

    With L the length of an axis and n its number of nodes:

    | boundary | spacing h | nodes |
    |---|---|---|
    | `"dirichlet"` | L/(n+1) | lo + h·(1..n) |
    | `"periodic"` | L/n | lo + h·(0..n−1) |
    | `"neumann"`, `"dirichlet-neumann"`, `"neumann-dirichlet"` | L/n | cell centres |

    Parameters
    ----------
    shape : sequence of int
        The number of nodes on each axis.
    bounds : (lo, hi), or one such pair per axis
    boundary : str, or one per axis

    Attributes
    ----------
    shape, bounds, boundary, spacing, axes : tuple
        One item per axis; `axes` holds the coordinates of the nodes.

    Examples
    --------
    >>> Grid((3, 4), boundary=["dirichlet", "periodic"]).axes
    (array([0.25, 0.5 , 0.75]), array([0.  , 0.25, 0.5 , 0.75]))
    """

    def __init__(
        self,
        shape: Sequence[int],
        bounds: Any = (0.0, 1.0),
        boundary: str | Sequence[str] = "dirichlet",
    ) -> None:
        self.shape = checks.shape("shape", shape)
        self.bounds = _bounds(bounds, self.ndim)
        self.boundary: tuple[str, ...] = tuple(checks.per_mode("boundary", boundary, self.ndim))
        for name in self.boundary:
            if not isinstance(name, str) or name not in LAYOUTS:
                raise ValueError(f"boundary must be one of {', '.join(LAYOUTS)}; got {name!r}")
        self.spacing = tuple(
            (hi - lo) / (n + LAYOUTS[name].extra_cells)
            for n, (lo, hi), name in zip(self.shape, self.bounds, self.boundary)
        )

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates of the nodes, one read-only array per axis."""
        axes = tuple(
            lo + h * (np.arange(n) + LAYOUTS[name].first_node)
            for n, (lo, _), h, name in zip(self.shape, self.bounds, self.spacing, self.boundary)
        )
        for axis in axes:
            axis.flags.writeable = False
        return axes

    def with_shape(self, shape: Sequence[int]) -> Grid:
        """Return the grid with the same box and boundaries and another number of nodes."""
        return Grid(shape, self.bounds, self.boundary)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, (self.shape, self.bounds, self.boundary)

    def __repr__(self) -> str:
        return f"Grid({self.shape}, bounds={list(self.bounds)}, boundary={list(self.boundary)})"


def require_grid(name: str, value: Any) -> Grid:
    """Return `value` if it is a `Grid`."""
    if not isinstance(value, Grid):
        raise TypeError(f"{name} must be a fastcross.Grid, got {checks.show(value)}")
    return value


def fold(boundary: str, n: int, nodes: Array) -> tuple[Array, Array]:
    """Return rows and signs such that `u[nodes] = signs * u[rows]` under zero boundary data.

    Nodes may lie any distance beyond the ends. A field is odd about a Dirichlet end and even
    about a Neumann end.
    """
    if boundary == "periodic":
        return nodes % n, np.ones(len(nodes))
    if boundary == "dirichlet":
        turn, place = np.divmod(nodes + 1, n + 1)
        odd = turn % 2 == 1
        rows = np.where(odd, n - place, place - 1)
        return np.clip(rows, 0, n - 1), np.where(odd, -1.0, 1.0) * (place != 0)
    low, high = (-1.0 if end == "dirichlet" else 1.0 for end in LAYOUTS[boundary].ends)
    turn, place = np.divmod(nodes, n)
    signs = np.array([1.0, high, high * low, low])[turn % 4]
    return np.where(turn % 2 == 1, n - 1 - place, place), signs


def _bounds(value: Any, ndim: int) -> tuple[tuple[float, float], ...]:
    expected = f"bounds must be (lo, hi) with lo < hi, or {ndim} such pairs"
    if not checks.is_sequence(value):
        raise TypeError(f"{expected}, got {checks.show(value)}")
    items = list(value)
    pairs = items if any(checks.is_sequence(item) for item in items) else [items] * ndim
    if len(pairs) != ndim or not all(checks.is_sequence(p) and len(p) == 2 for p in pairs):
        raise ValueError(f"{expected}, got {checks.show(value)}")
    result = tuple(
        (checks.real("bounds", lo, signed=True), checks.real("bounds", hi, signed=True))
        for lo, hi in pairs
    )
    if any(lo >= hi for lo, hi in result):
        raise ValueError(f"{expected}, got {checks.show(value)}")
    return result
