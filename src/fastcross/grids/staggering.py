"""An axis in conservative form: the flux lives on points of its own, between the nodes."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from ..checks import Array

#: An array, a sparse array or a `LinearOperator`.
Matrix = Any


class Staggering(NamedTuple):
    """The matrices of `d/dx (a·du/dx) = divergence·(differences·u / resistances)`.

    Flux point i lies between the nodes i − 1 and i. So there are n of them on a periodic axis,
    and else n + 1, of which the outer two are the walls'. The resistance at a point is the sum of
    `lengths / a` over its two sides, which makes the harmonic mean at a jump.
    """

    differences: Matrix
    """The rise of u over each point's lengths, if u is zero on the walls."""
    divergence: Matrix
    mass: Matrix
    """The inner product in which `divergence` is the negated adjoint of `differences`."""
    lengths: Array
    """Of shape (2, points): how much of the axis a point stands for, below it and above it."""
    sides: tuple[Matrix, Matrix]
    """From the nodes to the flux points, by what lies below each and by what lies above."""
    walls: Array | None
    """Of shape (2, 3, n): at each end, three extrapolations, whose median ignores a nearby jump."""
    to_nodes: Matrix
    """From the flux points to the nodes."""
    cuts: Array
    """The points that are the only link between the nodes below and those above."""

    @property
    def neighbours(self) -> Array:
        """The node below each flux point and the node above; at a wall, its own node twice."""
        points, n = np.arange(self.lengths.shape[1]), self.differences.shape[1]
        pairs = np.array([points - 1, points])
        return pairs % n if self.walls is None else pairs.clip(0, n - 1)


class ReferenceElement(NamedTuple):
    """A mixed spectral element on [0, 1]: u at p Gauss nodes, the flux at p + 1 Lobatto points."""

    nodes: Array
    weights: Array
    points: Array
    lengths: Array


@functools.lru_cache(maxsize=64)
def reference_element(count: int) -> ReferenceElement:
    """Return the element with `count` nodes."""
    nodes, weights = scipy.special.roots_legendre(count)
    inner = scipy.special.roots_jacobi(count - 1, 1, 1)[0] if count > 1 else []
    points = np.r_[-1.0, inner, 1.0]
    lengths = 1 / (count * (count + 1) * scipy.special.eval_legendre(count, points) ** 2)
    return ReferenceElement((nodes + 1) / 2, weights / 2, (points + 1) / 2, lengths)


def polynomial_matrix(places: Array, points: Array, order: int = 0) -> Array:
    """Return the matrix from values at `places` in [0, 1] to a derivative at the `points`."""
    inverse = np.linalg.inv(legendre.legvander(2 * places - 1, len(places) - 1))
    series = legendre.legder(inverse, order, 2)
    return legendre.legvander(2 * points - 1, len(series) - 1) @ series
