"""An axis of mixed spectral elements, which is symmetric, banded and conservative.

With one node in each element, it is the scheme of cell-centred finite volumes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..checks import Array
from .axis import Axis, Data, Saved, frozen
from .boundaries import NAMED, Ends
from .eigenbases import Eigenbasis, MatrixBasis
from .energy import energy_modes
from .meshes import SLACK, Elements, SavedElements
from .staggering import ReferenceElement, Staggering, polynomial_matrix, reference_element
from .three_point import MATRIX_LIMIT

_ENDS = np.array([0.0, 1.0])


class ElementAxis(Axis):
    """In each element, u is the polynomial through its Gauss nodes."""

    kind = "elements"
    file_version = 4
    limit = MATRIX_LIMIT
    extrapolation_nodes = 9

    def __init__(self, n: int, bounds: tuple[float, float], ends: Ends, choice: Elements) -> None:
        super().__init__(n, bounds, ends._replace(first_node=0.5))
        self.choice, self.mesh = choice, choice._mesh(n, bounds, self.periodic)
        self.sizes, self.starts = np.diff(self.mesh.edges), np.r_[0, self.mesh.counts.cumsum()]
        self.elements = [reference_element(count) for count in self.mesh.counts.tolist()]
        self.bandwidth = 2 * int(self.mesh.counts.max()) - 1

    def _key(self) -> tuple[Any, ...]:
        return *super()._key(), self.mesh.edges.tobytes(), self.mesh.counts.tobytes()

    def saved(self) -> Saved:
        chosen = {"breaks": np.array(self.choice.breaks), "toward": np.array(self.choice.toward)}
        return self.kind, chosen | self.mesh._asdict()

    def opened(self) -> Axis:
        return ElementAxis(self.n, self.bounds, NAMED["neumann"], SavedElements((), (), self.mesh))

    def _placed(self, fractions: Callable[[ReferenceElement], Array]) -> Array:
        items = zip(self.mesh.edges, self.sizes, self.elements)
        return np.concatenate([lo + size * fractions(element) for lo, size, element in items])

    def _nodes(self) -> Array:
        return self._placed(lambda element: element.nodes)

    def _widths(self) -> Array:
        return np.concatenate([size * e.weights for size, e in zip(self.sizes, self.elements)])

    @cached_property
    def cell_edges(self) -> Array:
        lower = self._placed(lambda element: np.r_[0, element.weights[:-1].cumsum()])
        return frozen(np.r_[lower, self.bounds[1]])

    @property
    def interval_nodes(self) -> Array:
        ends = np.unique([*self.bounds, *self.choice.breaks])
        return np.unique(self.nodes[:-1].searchsorted((ends[:-1] + ends[1:]) / 2))

    def _blocks(self, block: Callable[[ReferenceElement], Array], power: int = 0) -> Any:
        """Return the matrix with a block for each element, times its size to a `power`."""
        distinct = {len(e.nodes): e for e in self.elements}
        blocks = {count: np.atleast_2d(block(element)) for count, element in distinct.items()}
        parts = [blocks[count] * size**power for count, size in zip(self.mesh.counts, self.sizes)]
        heights, widths = np.transpose([part.shape for part in parts])
        lengths, firsts = np.repeat(widths, heights), np.repeat(widths.cumsum() - widths, heights)
        starts = np.r_[0, lengths.cumsum()]
        columns = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)
        return scipy.sparse.csr_array((np.concatenate(parts, axis=None), columns, starts))

    def _stagger(self) -> Staggering:
        # Each element has its own copy of the flux points, and `shared` joins those at an edge.
        count, owners = self.n + (not self.periodic), np.arange(len(self.elements))
        owners = np.repeat(owners, self.mesh.counts + 1)
        copies = np.arange(len(owners))
        places = copies - owners
        shared = scipy.sparse.csr_array((np.ones(len(copies)), (copies, places % count)))
        divergence = self._blocks(lambda e: polynomial_matrix(e.points, e.nodes, 1), -1) @ shared
        mass = scipy.sparse.diags_array(self.widths, format="csr")
        values = self._blocks(lambda e: polynomial_matrix(e.nodes, e.points))
        points = np.arange(count)
        below = places.searchsorted(points + self.n * (self.periodic & (points == 0)))
        above = places.searchsorted(points, "right") - 1
        lengths = np.concatenate([size * e.lengths for size, e in zip(self.sizes, self.elements)])
        lengths = np.where(below == above, 0.5, 1.0) * lengths[[below, above]]
        walls = None
        if not self.periodic:
            lengths[:, [0, -1]] *= [[0, 2], [2, 0]]
            walls = np.repeat(values[[0, -1]].toarray()[:, None], 3, axis=1)
        return Staggering(
            -(mass @ divergence).T.tocsr(),
            divergence,
            mass,
            lengths,
            (values[below], values[above]),
            walls,
            self._blocks(lambda e: polynomial_matrix(e.points, e.nodes)) @ shared,
            self.starts[1:-1],
        )

    @cached_property
    def _local_derivative(self) -> Any:
        return self._blocks(lambda e: polynomial_matrix(e.nodes, e.nodes, 1), -1)

    @cached_property
    def _traces(self) -> Any:
        """The matrix that gives each element's values at its lower and its upper edge."""
        return self._blocks(lambda e: polynomial_matrix(e.nodes, _ENDS))

    def trace(self, factor: Array, side: int) -> Array:
        row, wall = self._traces[[-side]], self.walls[side]
        value = (row @ factor)[0]
        if wall is None:
            return value
        return wall.c * value + (2 * side - 1) * (row @ self._local_derivative @ factor)[0]

    def _slopes(self, factor: Array, data: Data) -> tuple[Array, list[Array]]:
        """Return du/dx at the flux points, and u on each wall."""
        lengths, rises = self.staggering.lengths.sum(axis=0), self.staggering.differences @ factor
        rises, values = rises.astype(np.result_type(rises, *[d for d in data if d is not None])), []
        for side, (wall, datum) in enumerate(zip(self.walls, data)):
            datum, sign = self.trace(factor, side) if datum is None else datum, 2 * side - 1
            inside, length = -sign * rises[-side], lengths[-side]
            outwards = datum - inside
            if wall is not None:
                outwards = length * (datum - wall.c * inside) / (1 + wall.c * length)
            rises[-side] = sign * outwards
            values.append(inside + outwards)
        return rises / lengths[:, None], values

    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        slopes, walls = self._slopes(factor, data)
        if order == 2:
            return np.asfortranarray(self.staggering.divergence @ slopes)
        # The discontinuous Galerkin derivative, with the mean of both sides at each edge.
        traces = self._traces @ factor
        means = (traces[::2] + np.roll(traces[1::2], 1, axis=0)) / 2
        edges = np.vstack([walls[0], means[1:], walls[1]] if walls else [means, means[0]])
        jumps = np.stack([traces[::2] - edges[:-1], edges[1:] - traces[1::2]], axis=1)
        lifted = self._traces.T @ jumps.reshape(traces.shape) / self.widths[:, None]
        return np.asfortranarray(self._local_derivative @ factor + lifted)

    def differentiate(self, factor: Array, order: int) -> Array:
        for _ in range(order):
            factor = self._local_derivative @ factor
        return factor

    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        """On an edge, the value is the mean of both sides."""
        slack, count = SLACK * max(map(abs, self.bounds)), len(self.elements)
        out = np.zeros((len(points), factor.shape[1]), factor.dtype, order="F")
        for shift in (-slack, slack):
            owners = self.mesh.edges.searchsorted(points + shift) - 1
            turns = owners // count * self.periodic
            owners = (owners - turns * count).clip(0, count - 1)
            fractions = (points - turns * self.length - self.mesh.edges[owners]) / self.sizes[
                owners
            ]
            for j in np.unique(owners):
                matrix = polynomial_matrix(self.elements[j].nodes, fractions[owners == j])
                out[owners == j] += matrix @ factor[self.starts[j] : self.starts[j + 1]] / 2
        return out

    def reads_wall(self, points: Array, side: int) -> bool:
        return False

    def _decompose(self) -> Eigenbasis:
        roots = np.sqrt(self.conductances)[:, None]
        start = np.diag(self.widths**-0.5)
        values, vectors = energy_modes(start, lambda v: roots * (self.staggering.differences @ v))
        if self.singular:
            values[0], vectors[:, 0] = 0.0, self.length**-0.5
        duals = vectors.T * self.widths
        walls = [self._wall_load(side, values, duals) for side in range(len(self.walls))]
        return MatrixBasis(values, vectors.T, duals, walls)

    def _wall_load(self, side: int, values: Array, duals: Array) -> Array:
        """Return the coefficients of what unit data at one end add to the second derivative."""
        wall, unit = self.walls[side], np.eye(2)[side]
        if wall is not None and wall.c * self.length < 1:
            return duals @ self.derivative(np.zeros((self.n, 1)), 2, unit)[:, 0]
        # That load is huge, and cancels in the low modes. A straight line with the data has it too.
        lines = np.c_[np.ones(self.n), (self.nodes - self.bounds[0]) / self.length]
        data = [
            [1, end] if w is None else [w.c, w.c * end + (2 * end - 1) / self.length]
            for end, w in enumerate(self.walls)
        ]
        return values * (duals @ lines @ np.linalg.solve(data, unit))
