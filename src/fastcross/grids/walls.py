"""The data on the walls of a grid: as the user gives them, compressed, and joined to a field."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK, CrossOptions
from ..approximation.stopping import EXACT_DATA
from ..checks import Array
from ..sampling import signatures
from ..sampling.domain import Domain
from ..sampling.kernels import kernel_source, needs_args, warn_if_ambiguous
from ..sampling.source import Source
from ..tucker import dense
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble
from ..tucker.truncation import Truncation
from .axis import Axis, Data
from .grid import Grid, same_nodes

_FINEST = 1e-14
# Faces are cheap, and their rough parts barely reach a solution, so the aim is this much finer.
_MARGIN = 1e-3
SIDES = {"low": 0, "high": 1}


class Face(NamedTuple):
    """One side of the box, with the data given on it."""

    axis: int
    side: int
    data: Any
    name: str
    nodal: bool = False
    """Whether the data are given at the nodes of the face, and not as a number or a function."""

    @property
    def is_kernel(self) -> bool:
        """Whether the data are the user's function of the coordinates."""
        return callable(self.data) and _grid_of(self.data) is None


@dataclass(frozen=True)
class BoundaryData:
    """The arguments `boundary_values` and `boundary_flux`.

    `arguments` lists what their kernels may take after the coordinates, preferred first.
    """

    values: Any = None
    flux: Any = None
    arguments: tuple[tuple[Any, ...], ...] = ((),)
    chosen: Mapping[int, int] | None = None
    """By the `id` of a kernel, which of those it takes, where its parameters' names decide."""
    hints: Array | None = None
    """Nodes of the grid. Each names the point across from it on every face."""
    diffusion: Mapping[tuple[int, int], complex] | None = None
    """By axis and side, what divides the data of a `Transfer` wall that has become a `Robin`."""

    def same_data(self, other: BoundaryData) -> bool:
        """Say whether `other` holds the very same data, whatever its hints."""
        ours, theirs = ((data.values, data.flux, data.arguments) for data in (self, other))
        return all(map(operator.is_, ours, theirs))

    def divisor(self, face: Face) -> complex:
        """Return what makes the q of a `Robin` from the data on a face."""
        return (self.diffusion or {}).get((face.axis, face.side), 1.0)

    def faces(self, grid: Grid) -> list[Face]:
        """Return the faces of `grid` that have data."""
        faces = []
        kinds = [
            ("boundary_values", self.values, "Dirichlet"),
            ("boundary_flux", self.flux, "Neumann"),
        ]
        for name, given, kind in kinds:
            if given is None:
                continue
            places = [
                (axis, side)
                for axis, line in enumerate(grid.lines)
                for side, wall in enumerate(line.walls)
                if (wall is None) == (name == "boundary_values")
            ]
            if not places:
                raise ValueError(f"{name} is given, but {grid} has no {kind} face")
            by_face = given if isinstance(given, Mapping) else dict.fromkeys(places, given)
            for key, data in by_face.items():
                pair = isinstance(key, tuple) and len(key) == 2
                place = (key[0], SIDES.get(key[1], key[1])) if pair else (None, None)
                if place not in places:
                    raise ValueError(
                        f"{name} has the key {key!r}, which is not a {kind} face; the "
                        'keys are (axis, "low") and (axis, "high")'
                    )
                faces.append(_face(grid, *places[places.index(place)], data, name))
        return faces

    def inputs(self, grid: Grid) -> list[tuple[str, Any]]:
        """Return the data of each face, after the name of their argument."""
        return [(face.name, face.data) for face in self.faces(grid)]

    @classmethod
    def of(
        cls, grid: Grid, values: Any, flux: Any, args: tuple[Any, ...], hints: Array | None = None
    ) -> BoundaryData:
        """Return the data, whose kernels get `args` if they cannot do without."""
        data = cls(values, flux, (args, ()), hints=hints)
        chosen = {
            id(face.data): 0
            for face in data.faces(grid)
            if args and face.is_kernel and needs_args(face.data, _domain(grid, face, False), args)
        }
        return dataclasses.replace(data, chosen=chosen)

    def warn_if_ambiguous(self, grid: Grid) -> None:
        """Warn of each kernel that does not get `args`, though it may be meant to."""
        kernels = {id(face.data): face for face in self.faces(grid) if face.is_kernel}
        for face in kernels.values():
            if not self.takes(face.data, grid.ndim):
                domain = _domain(grid, face, False)
                warn_if_ambiguous(face.name, face.data, domain, self.arguments[0])

    def takes(self, kernel: Any, ndim: int) -> tuple[Any, ...]:
        """Return the arguments that `kernel` takes after the coordinates."""
        if self.chosen and id(kernel) in self.chosen:
            return self.arguments[self.chosen[id(kernel)]]
        for count in (ndim, 1):
            for extra in self.arguments:
                if signatures.accepts(kernel, count + len(extra)):
                    return extra
        return self.arguments[0]

    def source(self, grid: Grid, face: Face, with_edges: bool) -> Source:
        """Return the data on `face`, as a tensor of size 1 across it.

        With `with_edges`, each other axis also has its walls, which corner ghosts need.
        """
        domain = _domain(grid, face, with_edges)
        if not callable(face.data):
            return kernel_source(lambda point: face.data, domain, vectorized=True)
        if not face.is_kernel:  # a field, which takes arrays
            return kernel_source(lambda point: face.data(*point), domain, vectorized=True)
        return kernel_source(face.data, domain, self.takes(face.data, grid.ndim), name=face.name)

    def hints_on(self, grid: Grid, face: Face, with_edges: bool) -> Array:
        """Return the hints projected on `face`, as distinct indices of its `source`.

        Those nearest to the face come first, since a cross looks closest at its first hints.
        """
        if self.hints is None:
            return np.empty((0, grid.ndim), np.int64)
        depths = self.hints[:, face.axis] * (-1 if face.side else 1)
        points = self.hints[np.argsort(depths, kind="stable")]
        points += [with_edges and bool(line.walls) for line in grid.lines]
        points[:, face.axis] = 0
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _grid_of(data: Any) -> Grid | None:
    grid = getattr(data, "grid", None)
    return grid if isinstance(grid, Grid) else None


def _face(grid: Grid, axis: int, side: int, data: Any, name: str) -> Face:
    """Return a face with checked data."""
    given, others = _grid_of(data), [k for k in range(grid.ndim) if k != axis]
    if callable(data) and (given is None or given.ndim == grid.ndim):
        return Face(axis, side, data, name)
    if not (others and (given or isinstance(data, Tucker) or checks.is_sequence(data))):
        return Face(axis, side, checks.number(name, data), name)
    shape = tuple(grid.shape[k] for k in others)
    expected = f"{name} on a face of axis {axis} must be on grid.select({str(others)[1:-1]})"
    if given is not None and not same_nodes(given, grid.select(*others)):
        raise ValueError(f"{expected}, got a field on {given}; move it with .on")
    if given is None:
        data = data if isinstance(data, Tucker) else checks.numeric_array(name, data)
        if data.shape != shape:
            raise ValueError(f"{expected}, of shape {shape}, got shape {data.shape}")
    return Face(axis, side, data, name, True)


def _tabulated(grid: Grid, face: Face, with_edges: bool, rtol: float) -> Tucker:
    """Return nodal data in the shape of the face's `source`; the rims are extrapolated."""
    tensor = getattr(face.data, "tensor", face.data)
    if not isinstance(tensor, Tucker):
        tensor = assemble(*Truncation(rtol, 0.0, None, tensor.ndim).apply(tensor))
    factors = [*tensor.factors[: face.axis], np.ones((1, 1)), *tensor.factors[face.axis :]]
    for k, line in enumerate(grid.lines):
        if with_edges and line.walls and k != face.axis:
            low, high = line.interpolate(factors[k], np.array(line.bounds))
            factors[k] = np.vstack([low, factors[k], high])
    return assemble(np.expand_dims(tensor.core, face.axis), factors, False).orthonormalize()


def _domain(grid: Grid, face: Face, with_edges: bool) -> Domain:
    axes = [
        np.r_[line.bounds[0], line.nodes, line.bounds[1]]
        if with_edges and line.walls
        else line.nodes
        for line in grid.lines
    ]
    axes[face.axis] = np.array([grid.bounds[face.axis][face.side]])
    return Domain(tuple(map(len, axes)), tuple(axes))


class Faces(NamedTuple):
    """The data on each face, and why some could not be compressed, if so."""

    tensors: list[tuple[Face, Tucker]]
    failure: str | None


def compress_faces(
    grid: Grid, data: BoundaryData, rtol: float, rng: np.random.Generator, edges: bool = False
) -> Faces:
    """Cross each face's data to `rtol`; with `edges`, Dirichlet faces include their rims."""
    tensors, failure = [], None
    options = CrossOptions(max(_MARGIN * rtol, _FINEST), 0.0, (MAX_RANK,) * grid.ndim, rng)
    for face in data.faces(grid):
        with_edges = edges and face.name == "boundary_values"
        if face.nodal:
            tensor = _tabulated(grid, face, with_edges, options.rtol)
        else:
            source = data.source(grid, face, with_edges)
            source.zero_search, source.hints = 2**16, data.hints_on(grid, face, with_edges)
            tensor = (outcome := approximate(source, options)).tensor
            if not outcome.converged and outcome.error > max(rtol, EXACT_DATA):
                failure = f"{outcome.status} (in {face.name} on axis {face.axis})"
        if tensor.core.any():
            tensors.append((face, tensor))
    return Faces(tensors, failure)


@dataclass(frozen=True)
class Closure:
    """What a field does at the walls: it has data there, zero unless given, or is extrapolated.

    `border` holds the given data. Each axis with walls has one more row at each end for them, and
    the border is zero on the nodes.
    """

    grid: Grid
    free: frozenset[tuple[int, int]] = frozenset()
    """The axis and the side of each wall at which the field is extrapolated."""
    border: Tucker | None = None
    failure: str | None = None

    def close(self, tensor: Tucker) -> tuple[Array, list[Array], list[Data]]:
        """Return the core, and for each axis the factor and its data."""
        lines = self.grid.lines
        if self.border is not None:
            factors = [_framed(f) if line.walls else f for f, line in zip(tensor.factors, lines)]
            # In one basis with its data, a field is smooth up to the wall column by column, so
            # no difference there cancels between two terms.
            terms = [assemble(tensor.core, factors), self.border]
            tensor = rounded_sum(terms, rtol=8 * dense.EPSILON)
        factors, data = list(tensor.factors), []
        for k, (line, factor) in enumerate(zip(lines, tensor.factors)):
            given: list[Any] = [0.0, 0.0]
            if self.border is not None and line.walls:
                given = [factor[-side] / _scale(line, side) for side in (0, 1)]
                factors[k] = factor[1:-1]
            data.append([None if (k, side) in self.free else given[side] for side in (0, 1)])
        return tensor.core, factors, data  # type: ignore[return-value]


def closure(
    grid: Grid, data: BoundaryData, rtol: float, rng: np.random.Generator, bare: bool = True
) -> Closure:
    """Compress boundary data. A wall that has none gets zero if `bare`, and else no condition."""
    faces = compress_faces(grid, data, rtol, rng, edges=True)
    terms = [
        assemble(
            tensor.core / data.divisor(face),
            [_border_rows(grid, face, k, factor) for k, factor in enumerate(tensor.factors)],
            orthonormal=False,
        )
        for face, tensor in faces.tensors
    ]
    border = rounded_sum(terms, rtol=4 * dense.EPSILON) if terms else None
    named = {"boundary_values": data.values, "boundary_flux": data.flux}
    free = frozenset(
        (k, side)
        for k, line in enumerate(grid.lines)
        for side, wall in enumerate(line.walls)
        if not bare and named["boundary_values" if wall is None else "boundary_flux"] is None
    )
    return Closure(grid, free, border, faces.failure)


def _scale(line: Axis, side: int) -> float:
    """Return the factor that gives a wall's data the size of the field's values."""
    wall = line.walls[side]
    return 1.0 if wall is None else 1 / (wall.c + 1 / line.length)


def _framed(factor: Array) -> Array:
    framed = np.zeros((len(factor) + 2, factor.shape[1]), factor.dtype, order="F")
    framed[1:-1] = factor
    return framed


def _border_rows(grid: Grid, face: Face, k: int, factor: Array) -> Array:
    """Return the factor of a face's data along axis k, with the rows of that axis's walls.

    A field is continued axis by axis, flux walls first. So where two faces meet, the later one's
    data run on past the edge, and the earlier one's are mirrored like the field.
    """
    line, dirichlet = grid.lines[k], face.name == "boundary_values"
    if k == face.axis:
        rows = np.zeros((line.n + 2, factor.shape[1]), factor.dtype)
        rows[-face.side] = _scale(line, face.side) * factor[0]
        return rows
    if not line.walls:
        return factor
    rows = _framed(factor[1:-1] if dirichlet else factor)
    for side, wall in enumerate(line.walls):
        if (wall is None, k) < (dirichlet, face.axis):
            datum = factor[-side] if wall is None else line.trace(rows[1:-1], side)
            rows[-side] = _scale(line, side) * datum
    return rows
