"""Boundary conditions as ghost rows: a field beyond the edge is its mirror image plus data.

A field padded with ghost rows is a sum of two Tucker terms. One is the field's own factors
folded outwards. The other holds the boundary data, is zero on the nodes, and is made once.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..grid import LAYOUTS, Grid, fold
from ..tucker import bases, dense
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble
from . import signatures
from .domain import Domain
from .kernels import kernel_source
from .source import Source

_SIDES = {"low": 0, "high": 1}


class Face(NamedTuple):
    """One side of the box, with the data given on it."""

    axis: int
    side: int
    data: Any
    name: str


@dataclass(frozen=True)
class BoundaryData:
    """The arguments `boundary_values` and `boundary_flux`.

    `arguments` lists what their kernels may take after the coordinates, preferred first.
    """

    values: Any = None
    flux: Any = None
    arguments: tuple[tuple[Any, ...], ...] = ((),)
    timed: bool = False
    """Whether the first of those arguments is the time."""

    def faces(self, grid: Grid) -> list[Face]:
        """Return the faces of `grid` that have data."""
        faces = []
        kinds = [
            ("boundary_values", self.values, "dirichlet"),
            ("boundary_flux", self.flux, "neumann"),
        ]
        for name, given, kind in kinds:
            if given is None:
                continue
            places = [
                (axis, side)
                for axis, boundary in enumerate(grid.boundary)
                for side, end in enumerate(LAYOUTS[boundary].ends)
                if end == kind
            ]
            if not places:
                raise ValueError(f"{name} is given, but {grid} has no {kind.title()} face")
            by_face = given if isinstance(given, Mapping) else dict.fromkeys(places, given)
            for key, data in by_face.items():
                pair = isinstance(key, tuple) and len(key) == 2
                place = (key[0], _SIDES.get(key[1], key[1])) if pair else (None, None)
                if place not in places:
                    raise ValueError(
                        f"{name} has the key {key!r}, which is not a {kind.title()} face; the "
                        'keys are (axis, "low") and (axis, "high")'
                    )
                data = data if callable(data) else checks.number(name, data)
                faces.append(Face(*places[places.index(place)], data, name))
        return faces

    def takes(self, kernel: Any, ndim: int) -> tuple[Any, ...]:
        """Return the arguments that `kernel` takes after the coordinates."""
        # In 2-D only its name tells the t of g(x, t) from the y of g(x, y).
        pointwise = self.timed and _second_parameter(kernel) in ("t", "time")
        for count in (1, ndim) if pointwise else (ndim, 1):
            for extra in self.arguments:
                if signatures.accepts(kernel, count + len(extra)):
                    return extra
        return self.arguments[0]

    def source(self, grid: Grid, face: Face, with_edges: bool) -> Source:
        """Return the data on `face`, as a tensor of size 1 across it.

        With `with_edges`, each other axis also has its two ends, which corner ghosts need.
        """
        axes = [
            np.concatenate([[lo], axis, [hi]]) if with_edges else axis
            for axis, (lo, hi) in zip(grid.axes, grid.bounds)
        ]
        axes[face.axis] = np.array([grid.bounds[face.axis][face.side]])
        domain = Domain(tuple(map(len, axes)), tuple(axes))
        if not callable(face.data):
            return kernel_source(lambda point: face.data, domain, vectorized=True)
        return kernel_source(face.data, domain, self.takes(face.data, grid.ndim), name=face.name)


def _second_parameter(kernel: Any) -> str | None:
    try:
        return list(inspect.signature(getattr(kernel, "py_func", kernel)).parameters)[1]
    except (IndexError, TypeError, ValueError):
        return None


def ghost_weights(grid: Grid, face: Face, radius: int) -> Array:
    """Return how much of a face's data each row of its padded axis gets."""
    n, h = grid.shape[face.axis], grid.spacing[face.axis]
    if face.name == "boundary_flux":
        outwards = h * (2 * np.arange(radius) + 1.0)
    else:
        outwards = np.full(radius, 2.0)
        if grid.boundary[face.axis] == "dirichlet":
            outwards[:1] = 1.0  # the first ghost node lies on the face
    weights = np.zeros(n + 2 * radius)
    weights[radius + n :] = outwards
    return weights if face.side else weights[::-1].copy()


def pad(tensor: Tucker, grid: Grid, radius: int) -> Tucker:
    """Return `tensor` with `radius` ghost rows at each end of each mode, for zero data."""
    tensor = tensor.orthonormalize()
    factors = [_fold_rows(f, name, radius) for f, name in zip(tensor.factors, grid.boundary)]
    return assemble(tensor.core, factors, orthonormal=False)


def _fold_rows(factor: Array, boundary: str, radius: int) -> Array:
    n = len(factor)
    ghosts = np.concatenate([np.arange(-radius, 0), np.arange(n, n + radius)])
    rows, signs = fold(boundary, n, ghosts)
    padded = np.empty((n + 2 * radius, factor.shape[1]), factor.dtype, order="F")
    padded[radius : radius + n] = factor
    padded[ghosts + radius] = signs[:, None] * factor[rows]
    return padded


def ghost_term(grid: Grid, faces: list[tuple[Face, Tucker]], radius: int) -> Tucker:
    """Return what the boundary data add to a padded field.

    The field is extended axis by axis, Neumann ends first. So a face's data are continued along
    the axes extended before it, and mirrored like the field along those extended after it. The
    tensors of Dirichlet faces hold the edges too (see `BoundaryData.source`).
    """
    terms = []
    for face, data in faces:
        factors = []
        for axis, factor in enumerate(data.factors):
            if axis == face.axis:
                factors.append(ghost_weights(grid, face, radius)[:, None] * factor)
            else:
                factors.append(_continued(factor, grid, axis, face, radius))
        terms.append(assemble(data.core, factors, orthonormal=False))
    return rounded_sum(terms, rtol=4 * dense.EPSILON)


def _continued(factor: Array, grid: Grid, axis: int, face: Face, radius: int) -> Array:
    """Pad the factor of a face's data along another `axis`."""
    boundary, dirichlet = grid.boundary[axis], face.name == "boundary_values"
    padded = _fold_rows(factor[1:-1] if dirichlet else factor, boundary, radius)
    n = grid.shape[axis]
    for side, end in enumerate(LAYOUTS[boundary].ends):
        earlier = (end == "dirichlet", axis) < (dirichlet, face.axis)
        if end == "periodic" or not earlier:
            continue
        # Views that run inwards from this end.
        view, given = (padded[::-1], factor[::-1]) if side else (padded, factor)
        if end == "dirichlet":
            own = Face(axis, 0, None, "boundary_values")
            view[:radius] += ghost_weights(grid, own, radius)[:radius, None] * given[0]
        else:
            nodes = np.arange(min(n, 3))
            powers = np.vander(np.arange(-radius, 0), len(nodes))
            view[:radius] = bases.combine(
                powers @ np.linalg.inv(np.vander(nodes)), view[radius : radius + len(nodes)]
            )
    return padded
