"""The seam between a grid and its users: solvers and fields see an `Axis`, never its kind.

An axis acts on *factors*: (n, r) arrays whose columns are functions of the coordinate. Next to a
wall it also needs their *data*, one item per end: the value on a Dirichlet wall or the q of a flux
condition, as a number or one number per column. None stands for no condition, so that the columns
are extrapolated from their nodes.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from .boundaries import Ends
from .eigenbases import Eigenbasis
from .staggering import Staggering

Data = Sequence[Any]
ZERO: Data = (0.0, 0.0)
FREE: Data = (None, None)

#: The name of a kind of axis, and the arrays that fix its nodes.
Saved = tuple[str, dict[str, Array]]


class Raster(NamedTuple):
    """One side of a picture: a row for each pixel, the pixels' edges, and whether all are alike."""

    rows: Array
    edges: Array
    regular: bool = True


class Axis(ABC):
    """n nodes on an interval, with a condition at each end and a scheme for derivatives."""

    #: The name under which it is saved.
    kind: str
    #: Whether the nodes are evenly spaced. Only `grids/` asks; others read `mass` or `cells`.
    even = False
    #: How many nodes on either side a derivative reads.
    bandwidth: float = math.inf
    #: Whether −d²/dx² is exactly symmetric in `mass`.
    symmetric = True
    #: The fewest nodes beside a wall that tell a function which ends there from one that does not.
    extrapolation_nodes = 4
    #: The most nodes that this axis can have, if its eigenvectors are held as a matrix.
    limit: float = math.inf
    #: The factor by which a refinement adds cells. It gains digits at a high order.
    refinement = 1.5

    #: The oldest version of the file format that holds it.
    file_version = 2

    def __init__(self, n: int, bounds: tuple[float, float], ends: Ends) -> None:
        self.n, self.bounds, self.ends = n, bounds, ends
        self.walls, self.periodic = ends.walls, not ends.walls
        self.length = bounds[1] - bounds[0]
        #: The distance between evenly spaced nodes, and else the mean distance.
        self.spacing = self.length / (n + ends.extra_cells)

    def _key(self) -> tuple[Any, ...]:
        return type(self), self.n, self.bounds, self.ends

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @cached_property
    def nodes(self) -> Array:
        """The coordinates of the nodes."""
        return frozen(self._nodes())

    @cached_property
    def widths(self) -> Array:
        """The length of each node's cell; −d²/dx² is symmetric in these weights, or nearly so."""
        return frozen(self._widths())

    @cached_property
    def weights(self) -> Array:
        """Positive quadrature weights, of the scheme's order whatever the values on the walls."""
        return frozen(self._weights())

    @cached_property
    def eigenbasis(self) -> Eigenbasis:
        """The eigenvalues and eigenvectors of −d²/dx² under zero data."""
        return _shared_eigenbasis(self)

    @cached_property
    def mass(self) -> Array | None:
        """The diagonal of the mass matrix in units of `spacing`, or None for the identity."""
        return None if self.even else frozen(self.widths / self.spacing)

    @cached_property
    def staggering(self) -> Staggering:
        """The scheme for a diffusion that varies."""
        return self._stagger()

    def collocated_slopes(self) -> Array | None:
        """Return the scheme for a constant diffusion, if that is not the `staggering`.

        It is the matrix from the values, and then the two walls' data, to du/dx at the flux points.
        """
        return None

    @property
    def conductances(self) -> Array:
        """The flux at each flux point per unit of difference, for a diffusion of 1."""
        values = 1 / self.staggering.lengths.sum(axis=0)
        for side, wall in enumerate(self.walls):
            if wall is not None:
                values[-side] *= wall.c / (wall.c + values[-side])
        return values

    @cached_property
    def cell_edges(self) -> Array:
        """The ends of a cell for each node, as long as its weight. On a ring the first may wrap."""
        lo, hi = self.bounds
        start = lo - (hi - self.nodes[-1]) / 2 * self.periodic
        return frozen((start + np.r_[0, self.weights].cumsum(dtype=np.longdouble)).astype(float))

    @property
    def interval_nodes(self) -> Array:
        """A node inside each of the intervals that the user has marked off."""
        return np.array([self.n // 2])

    def cardinals(self, point: float) -> Array:
        """Return the weight of each node in the value at a point. They sum to 1."""
        return self.interpolate(np.eye(self.n), np.array([point]))[0]

    @property
    def singular(self) -> bool:
        """Whether constants meet the conditions at both ends, so that d²/dx² has a null space."""
        return all(wall is not None and wall.c == 0 for wall in self.walls)

    @property
    def cells(self) -> Array | float:
        """`widths`, as one number if they are all the same."""
        return self.spacing if self.even else self.widths

    @property
    def neighbour_weight(self) -> float | None:
        """The w for which d²/dx² is the stencil `w·(1, −2, 1)`, if there is one."""
        return None

    def phase_steps(self, wavenumbers: Array) -> Array:
        """Invert the symbol: return the phase from node to node of the waves of eigenvalue k²."""
        return wavenumbers * self.spacing

    def refined_size(self, times: int) -> int:
        """Return n after some refinements. The middle of the axis stays on or off a node."""
        cells = first = self.n + self.ends.extra_cells
        for _ in range(times):
            before, cells = cells, cells + 2 * max(round(cells * (self.refinement - 1) / 2), 1)
            while self.even and math.gcd(before, cells) > 2:  # or the two would share other nodes
                cells += 2
        return self.n + cells - first

    def saved(self) -> Saved:
        """Return what a file or a pickle holds of it, beside n, the bounds and the ends."""
        return self.kind, {}

    def opened(self) -> Axis | None:
        """Return a periodic axis without its wrap, unless `unwrapped.py` can do that."""
        return None

    def _nodes(self) -> Array:
        return self.bounds[0] + self.spacing * (np.arange(self.n) + self.ends.first_node)

    def _widths(self) -> Array:
        return np.full(self.n, self.spacing)

    def _weights(self) -> Array:
        return self.widths

    @abstractmethod
    def _stagger(self) -> Staggering: ...

    @abstractmethod
    def _decompose(self) -> Eigenbasis: ...

    @abstractmethod
    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        """Return the first or second derivative at the nodes."""

    def differentiate(self, factor: Array, order: int) -> Array:
        """Return a derivative of any order, with no condition on the walls."""
        for step in [2] * (order // 2) + [1] * (order % 2):
            factor = self.derivative(factor, step, FREE)
        return factor

    @abstractmethod
    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        """Return a new (m, r) array of the values at `points`, which lie within the bounds.

        With `homogeneous` the columns are taken to have zero data; else they are extrapolated.
        """

    def resample(self, factor: Array, other: Axis, homogeneous: bool = False) -> Array:
        """Return the values at the nodes of another axis with the same bounds."""
        return self.interpolate(factor, other.nodes, homogeneous)

    def reads_wall(self, points: Array, side: int) -> bool:
        """Say whether the interpolant at any of the `points` depends on the data at one end."""
        return bool(points.size)

    def raster(self, factor: Array, resolution: int) -> Raster:
        """Return the columns on at most `resolution` pixels."""
        if self.bandwidth > 1 and self.n < resolution:
            # A few nodes of high order stand for a smooth function, which their cells would hide.
            edges = np.linspace(*self.bounds, resolution + 1)
            return Raster(self.interpolate(factor, (edges[:-1] + edges[1:]) / 2), edges)
        if self.even:
            return even_raster(factor, resolution, self.nodes[0], self.spacing)
        rows, places = (even_raster(each, resolution).rows for each in (factor, self.nodes))
        middles = (places[:-1] + places[1:]) / 2
        return Raster(rows, np.r_[self.bounds[0], middles, self.bounds[1]], regular=False)

    def trace(self, factor: Array, side: int) -> Array:
        """Return the data that the columns imply at one end, by extrapolation."""
        raise NotImplementedError("a periodic axis has no walls")

    def pad(self, factor: Array, radius: int, data: Data) -> Array:
        """Return the columns with `radius` more rows at each end, on evenly spaced nodes."""
        raise NotImplementedError("only evenly spaced nodes have offsets")

    def steps(self, factor: Array, radius: int, data: Data) -> Array:
        """Return the differences between the rows of `pad`."""
        return np.diff(self.pad(factor, radius, data), axis=0)


@functools.lru_cache(maxsize=8)
def _shared_eigenbasis(axis: Axis) -> Eigenbasis:
    """Decompose once for the equal axes of a cube, and for grids that are made again."""
    return axis._decompose()


def even_raster(factor: Array, resolution: int, first: float = 0.0, step: float = 1.0) -> Raster:
    """Return at most `resolution` of the rows, which lie `step` apart from `first` on."""
    size, count = len(factor), min(len(factor), resolution)
    chosen = ((np.arange(count) + 0.5) * size / count).astype(np.int64)
    return Raster(factor[chosen], first + step * np.linspace(-0.5, size - 0.5, count + 1))


def frozen(array: Array) -> Array:
    """Return `array`, read-only."""
    array.flags.writeable = False
    return array
