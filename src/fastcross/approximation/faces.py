"""Boundary data, compressed face by face."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..grid import Grid
from ..sampling.boundary import BoundaryData, Face, ghost_term
from ..tucker.tensor import Tucker
from .adaptive import approximate
from .options import MAX_RANK, CrossOptions
from .stopping import EXACT_DATA

_FINEST = 1e-14
# Faces are cheap, and their rough parts barely reach a solution, so the aim is this much finer.
_MARGIN = 1e-3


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
        source = data.source(grid, face, edges and face.name == "boundary_values")
        source.zero_search = 2**16
        result = approximate(source, options).result
        if not result.converged and result.error > max(rtol, EXACT_DATA):
            failure = f"{result.status} (in {face.name} on axis {face.axis})"
        if result.tensor.core.any():
            tensors.append((face, result.tensor))
    return Faces(tensors, failure)


def ghost_terms(
    grid: Grid, data: BoundaryData, radius: int, rtol: float, rng: np.random.Generator
) -> tuple[list[Tucker], str | None]:
    """Return the terms that boundary data add to a padded field, and any failure."""
    faces = compress_faces(grid, data, rtol, rng, edges=True)
    if not faces.tensors or radius == 0:
        return [], faces.failure
    if radius > min(grid.shape):
        raise ValueError(
            f"radius={radius} with boundary data needs at least {radius} nodes on each axis, "
            f"but the grid has shape {grid.shape}"
        )
    return [ghost_term(grid, faces.tensors, radius)], faces.failure
