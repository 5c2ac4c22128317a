"""A grid on a box: one axis per dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import checks
from ..checks import Array
from ..sampling.domain import Domain
from .axis import Saved
from .boundaries import parse_boundary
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
    for k, (n, walls, item) in enumerate(zip(shape, boundary, axes)):
        if not isinstance(item, tuple):
            item = (item, {}) if isinstance(item, str) else ("stretched", {"fractions": item})
        nodes.append(restore_nodes(k, n, parse_boundary(walls)[1], *item))
    return Grid(shape, bounds, boundary, nodes=nodes)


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
