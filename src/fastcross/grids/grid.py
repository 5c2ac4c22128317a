"""A grid on a box: one axis per dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import TooLargeError
from ..sampling.domain import Domain
from .axis import Axis
from .boundaries import Ends, parse_boundary
from .chebyshev import ChebyshevAxis
from .fourier import FourierAxis
from .stretched import StretchedAxis, Tabulated, even_fractions, stretch
from .uniform import UniformAxis


class Grid:
    """A grid on a box.

    With L the length of an axis and n its number of nodes, the uniform nodes are:

    | boundary | spacing h | nodes |
    |---|---|---|
    | `"dirichlet"` | L/(n+1) | lo + h·(1..n) |
    | `"periodic"` | L/n | lo + h·(0..n−1) |
    | any other | L/n | cell centres |

    Parameters
    ----------
    shape : sequence of int
        The number of nodes on each axis: at most 4,096 with a stretching or a Robin wall, and 512
        on Chebyshev nodes.
    bounds : (lo, hi), or one such pair per axis
    boundary : str or Robin, or a list with one item per axis
        `"dirichlet"`, `"neumann"`, `"periodic"`, `"dirichlet-neumann"`, `"neumann-dirichlet"` or a
        `Robin`. An item of the list may also be a pair `(low, high)` of `"dirichlet"`,
        `"neumann"` or a `Robin`.
    nodes : "uniform", "spectral" or a function, or a list with one per axis
        `"spectral"` is Fourier on a periodic axis and Chebyshev on any other. An increasing
        function from [0, 1] onto [0, 1] moves the uniform nodes.

    Attributes
    ----------
    shape, bounds, boundary, nodes : tuple
        One item per axis.
    spacing : tuple of float
        The distance between the nodes of each axis; the mean distance, if it varies.

    Examples
    --------
    >>> Grid((3, 4), boundary=["dirichlet", "periodic"]).axes
    (array([0.25, 0.5 , 0.75]), array([0.  , 0.25, 0.5 , 0.75]))
    >>> Grid((3, 3), nodes=[lambda s: s * s, "spectral"]).axes[0]
    array([0.0625, 0.25  , 0.5625])
    """

    def __init__(
        self,
        shape: Sequence[int],
        bounds: Any = (0.0, 1.0),
        boundary: Any = "dirichlet",
        *,
        nodes: Any = "uniform",
    ) -> None:
        self.shape = checks.shape("shape", shape)
        self.bounds = _bounds(bounds, self.ndim)
        items = checks.per_mode("boundary", boundary, self.ndim)
        self.boundary, ends = zip(*map(parse_boundary, items))
        nodes = [nodes] * self.ndim if callable(nodes) else nodes  # a polynomial has a length too
        self.nodes = tuple(checks.per_mode("nodes", nodes, self.ndim))
        #: The axes as the library sees them; `axes` holds their coordinates.
        self.lines = tuple(map(_axis, range(self.ndim), self.shape, self.bounds, ends, self.nodes))
        self.spacing = tuple(line.spacing for line in self.lines)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates of the nodes, one read-only array per axis."""
        return tuple(line.nodes for line in self.lines)

    @property
    def weights(self) -> tuple[Array, ...]:
        """The quadrature weights of the nodes, one read-only array per axis."""
        return tuple(line.weights for line in self.lines)

    def with_shape(self, shape: Sequence[int]) -> Grid:
        """Return the grid with the same box, boundaries and kinds of nodes, in other numbers."""
        return Grid(shape, self.bounds, self.boundary, nodes=self.nodes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.lines == other.lines

    def __hash__(self) -> int:
        return hash(self.lines)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_grid, (self.shape, self.bounds, self.boundary, portable_nodes(self))

    def __repr__(self) -> str:
        names = [getattr(item, "__name__", item) for item in self.nodes]
        nodes = "" if set(self.nodes) == {"uniform"} else f", nodes={names}"
        return (
            f"Grid({self.shape}, bounds={list(self.bounds)}, boundary={list(self.boundary)}{nodes})"
        )


def portable_nodes(grid: Grid) -> list[str | Array]:
    """Return `grid.nodes` with each stretching replaced by the nodes' places in [0, 1]."""
    return [
        item if isinstance(item, str) else getattr(line, "fractions", "uniform")
        for item, line in zip(grid.nodes, grid.lines)
    ]


def restore_grid(
    shape: Sequence[int], bounds: Any, boundary: Sequence[Any], nodes: Sequence[str | Array]
) -> Grid:
    """Return the grid whose `portable_nodes` are `nodes`. Pickles name this function."""
    items = [
        item if isinstance(item, str) else Tabulated(parse_boundary(ends)[1], item)
        for item, ends in zip(nodes, boundary)
    ]
    return Grid(shape, bounds, boundary, nodes=items)


def require_grid(name: str, value: Any) -> Grid:
    """Return `value` if it is a `Grid`."""
    if not isinstance(value, Grid):
        raise TypeError(f"{name} must be a fastcross.Grid, got {checks.show(value)}")
    return value


def domain_of(grid: Grid) -> Domain:
    """Return what a kernel on `grid` receives: the nodes, and the widths of their cells."""
    cells = tuple(line.spacing if line.even else line.widths for line in grid.lines)
    return Domain(grid.shape, grid.axes, cells)


def _axis(k: int, n: int, bounds: tuple[float, float], ends: Ends, nodes: Any) -> Axis:
    """Make axis k. This is the only place that chooses among the kinds."""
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


def _require_size(k: int, n: int, limit: float, reason: str) -> None:
    if n > limit:
        raise TooLargeError(
            f"shape[{k}] is {n}, but the limit is {limit} for an axis with {reason}, which no FFT "
            "diagonalises"
        )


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
