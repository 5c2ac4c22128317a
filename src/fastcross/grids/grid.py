"""A grid on a box: one axis per dimension."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..sampling.domain import Domain
from ..tucker import modes
from .axis import Saved
from .boundaries import Robin, Transfer, parse_boundary
from .kinds import make_axis, restore_nodes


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
        The number of nodes on each axis: at most 4,096 with elements, a stretching, or a `Robin`
        or `Transfer` wall, and 512 on Chebyshev nodes.
    bounds : (lo, hi), or one such pair per axis
    boundary : str, Robin or Transfer, or a list with one item per axis
        `"dirichlet"`, `"neumann"`, `"periodic"`, `"dirichlet-neumann"`, `"neumann-dirichlet"`, a
        `Robin` or a `Transfer`. An item of the list may also be a pair `(low, high)` of
        `"dirichlet"`, `"neumann"`, a `Robin` or a `Transfer`.
    nodes : "uniform", "spectral", Elements or a function, or a list with one per axis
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
        self.shape = checks.shape("shape", shape, 1)
        self.bounds = _bounds(bounds, self.ndim)
        if self.ndim == 1 and isinstance(boundary, (tuple, list)) and len(boundary) == 2:
            boundary = [boundary]  # the two ends
        items = checks.per_mode("boundary", boundary, self.ndim)
        self.boundary, ends = zip(*map(parse_boundary, items))
        nodes = [nodes] * self.ndim if callable(nodes) else nodes  # a polynomial has a length too
        self.nodes = tuple(checks.per_mode("nodes", nodes, self.ndim))
        #: The axes as the library sees them; `axes` holds their coordinates.
        self.lines = tuple(
            map(make_axis, range(self.ndim), self.shape, self.bounds, ends, self.nodes)
        )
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

    def refined(self, times: int = 1) -> Grid:
        """Return the grid that `refine` takes after this one, or after so many more."""
        times = checks.integer("times", times, 0)
        return self.with_shape([line.refined_size(times) for line in self.lines]) if times else self

    def select(self, *axes: int) -> Grid:
        """Return the grid of these axes, in this order: that of a face or a section, say.

        Examples
        --------
        >>> Grid((3, 4, 5)).select(2, 0).shape
        (5, 3)
        """
        if not axes:
            raise TypeError("axes must name at least one axis, as in select(0) or select(0, 1)")
        chosen = modes.axes("axes", axes[0] if len(axes) == 1 else axes, self.ndim)
        items = list(zip(self.shape, self.bounds, self.boundary, self.nodes))
        shape, bounds, boundary, nodes = zip(*[items[k] for k in chosen])
        return Grid(shape, bounds, boundary, nodes=nodes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.lines == other.lines

    def __hash__(self) -> int:
        return hash(self.lines)

    def __reduce__(self) -> tuple[Any, ...]:
        axes = [line.saved() for line in self.lines]
        return restore_grid, (self.shape, self.bounds, self.boundary, axes)

    def __repr__(self) -> str:
        names = [getattr(item, "__name__", item) for item in self.nodes]
        nodes = "" if set(self.nodes) == {"uniform"} else f", nodes={names}"
        return (
            f"Grid({self.shape}, bounds={list(self.bounds)}, boundary={list(self.boundary)}{nodes})"
        )


def restore_grid(
    shape: Sequence[int], bounds: Any, boundary: Sequence[Any], axes: Sequence[Saved | str | Array]
) -> Grid:
    """Return the grid of the `saved` axes.

    Pickles name this function. Released ones hold just a name, or a stretching's fractions.
    """
    nodes = []
    for k, (n, ends, walls, item) in enumerate(zip(shape, bounds, boundary, axes)):
        if not isinstance(item, tuple):
            item = (item, {}) if isinstance(item, str) else ("stretched", {"fractions": item})
        nodes.append(restore_nodes(k, n, ends, parse_boundary(walls)[1], *item))
    return Grid(shape, bounds, boundary, nodes=nodes)


def same_nodes(first: Grid, second: Grid) -> bool:
    """Say whether two grids differ at most in the conditions on their walls."""
    return first.shape == second.shape and all(
        (type(a), a.bounds, a.periodic) == (type(b), b.bounds, b.periodic)
        and np.array_equal(a.nodes, b.nodes)
        for a, b in zip(first.lines, second.lines)
    )


def with_robin_walls(grid: Grid, diffusion: Callable[[int, int], Any]) -> Grid:
    """Return `grid` with a `Robin` for each `Transfer`, given the diffusion by axis and side."""
    boundary = list(grid.boundary)
    for k, item in enumerate(boundary):
        if grid.lines[k].ends.transfers:
            boundary[k] = tuple(
                Robin(end.h / diffusion(k, side)) if isinstance(end, Transfer) else end
                for side, end in enumerate(item if isinstance(item, tuple) else (item, item))
            )
    same = tuple(boundary) == grid.boundary
    return grid if same else Grid(grid.shape, grid.bounds, boundary, nodes=grid.nodes)


def require_grid(name: str, value: Any) -> Grid:
    """Return `value` if it is a `Grid`."""
    if not isinstance(value, Grid):
        raise TypeError(f"{name} must be a fastcross.Grid, got {checks.show(value)}")
    return value


def domain_of(grid: Grid) -> Domain:
    """Return what a kernel on `grid` receives: the nodes, and the widths of their cells."""
    cells = tuple(line.cells for line in grid.lines)
    return Domain(grid.shape, grid.axes, cells)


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
