"""An eigenproblem stated once, for the library and for its dense reference; and random grids."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc

from .. import dense, eigen_dense

Rng = np.random.Generator

WALLS = ("dirichlet", "neumann", "periodic", "dirichlet-neumann", fc.Robin(1.5))
#: By dimension, about how many nodes a three-point axis has, and a spectral one.
SIZES = {2: (120, 36), 3: (30, 18), 4: (13, 10), 5: (8, 7)}


class Case(NamedTuple):
    """A run, and the exact discrete eigenpairs to hold it to."""

    run: Callable[..., fc.EigenResult]
    """Takes `rtol` and `rng`."""
    reference: Callable[[], eigen_dense.Spectrum]


KINDS: dict[str, Callable[[Rng], Case]] = {}


def kind(name: str) -> Callable[[Callable[[Rng], Case]], Callable[[Rng], Case]]:
    """Register a function that makes a case from a generator."""
    return lambda make: KINDS.setdefault(name, make)


def _towards_the_middle(s: np.ndarray) -> np.ndarray:
    return s + 0.08 * np.sin(2 * np.pi * s)


NODES = ("uniform", _towards_the_middle, "spectral")


def box(
    rng: Rng,
    *bounds: float | tuple[float, float],
    walls: Sequence[Any] = WALLS,
    nodes: Sequence[Any] = NODES,
    alike: bool = False,
    n: int | None = None,
) -> fc.Grid:
    """Draw each axis's nodes, walls and size, or one for all if they are `alike`.

    A number b among the `bounds` stands for (−b, b).
    """
    axes = []
    for _ in bounds:
        own = nodes[rng.integers(len(nodes))]
        size = (n or SIZES[len(bounds)][own == "spectral"]) * rng.uniform(0.85, 1.15)
        axes.append((round(size), walls[rng.integers(len(walls))], own))
    shape, boundary, kinds = map(list, zip(*(axes[:1] * len(axes) if alike else axes)))
    intervals = [own if isinstance(own, tuple) else (-own, own) for own in bounds]
    return fc.Grid(shape, intervals, boundary, nodes=kinds)


def states(potential: Any, grid: fc.Grid, k: int, diffusion: Any = 1.0, **options: Any) -> Case:
    """Return the case of `fc.eigenstates`, for a kernel or an array."""
    values = potential(*dense.mesh(grid)) if callable(potential) else potential
    options |= {"diffusion": diffusion, "vectorized": True}
    return Case(
        lambda **run: fc.eigenstates(potential, grid, k, **options, **run),
        lambda: eigen_dense.lowest(grid, values, k, diffusion),
    )


def separable(terms: Sequence[Any], grid: fc.Grid, k: int, diffusion: Any = 1.0) -> Case:
    """Return the case of a sum of one function per axis, whose truth is cheap on a large grid."""

    def potential(*x: np.ndarray) -> np.ndarray:
        return sum(term(own) for term, own in zip(terms, x))

    values = [term(x) for term, x in zip(terms, grid.axes)]
    return Case(
        lambda **run: fc.eigenstates(
            potential, grid, k, diffusion=diffusion, vectorized=True, **run
        ),
        lambda: eigen_dense.separable(grid, values, k, diffusion),
    )


def condensate(potential: Any, grid: fc.Grid, diffusion: Any = 0.5, **options: Any) -> Case:
    """Return the case of `fc.ground_state`."""
    options |= {"diffusion": diffusion, "vectorized": True}
    return Case(
        lambda **run: fc.ground_state(potential, grid, **options, **run),
        lambda: eigen_dense.ground_state(grid, potential, diffusion),
    )
