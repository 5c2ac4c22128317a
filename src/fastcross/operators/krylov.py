"""Iterative solves of a linear system that is given by its products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..checks import Array
from ..tucker import dense

Product = Callable[[Array], Array]

_SYMMETRIC = 1e-4  # the relative skew part up to which conjugate gradients do well
_WATCHED = 6  # of their steps, in which a skew part is looked for
_DELAY = 8  # of their steps, which together move about as far as all the later ones
RESTING = 15.0  # a residual beyond this many such moves suggests a plateau
_KRYLOV_ENTRIES = 2**25  # of the vectors that GMRES keeps
_RESTART = 30  # the least steps between its restarts


def solve(
    apply: Product, precondition: Product, right: Array, units: Array, limit: int, rest: float = 0.0
) -> tuple[Array, float]:
    """Return x with `apply(x) ≈ right`, and the norm of its preconditioned residual over `units`.

    The aim for that is 1, within `limit` products. The products need only be linear over the reals.
    Conjugate gradients also end once x has moved less than `rest` units in several steps.
    """
    first = precondition(right)
    if (size := dense.norm(first / units)) <= 1:
        return np.zeros_like(first), size
    scale = dense.norm(first)
    right, first, units = right / scale, first / scale, units / scale
    found = _conjugate_gradients(apply, precondition, right, first, units, limit, rest)
    x, left = found or _gmres(apply, precondition, first, units, limit)
    return scale * x, left


def _dot(left: Array, right: Array) -> float:
    return float(np.vdot(left, right).real)


def _add(total: Array, weight: float, vector: Array) -> None:
    """Add a multiple of `vector` in place to the contiguous `total`."""
    axpy = scipy.linalg.get_blas_funcs("axpy", (total,))
    axpy(vector.reshape(-1), total.reshape(-1), a=weight)


def _conjugate_gradients(
    apply: Product,
    precondition: Product,
    residual: Array,
    z: Array,
    units: Array,
    limit: int,
    rest: float,
) -> tuple[Array, float] | None:
    """Return None as soon as the system shows that it is not symmetric and definite."""
    x, direction, energy = np.zeros(z.shape, z.dtype), z, _dot(residual, z)
    sign, before, earlier = np.sign(energy), None, x.copy()
    residual = residual.astype(z.dtype, order="C")
    for count in range(limit):
        image = apply(direction)
        curvature = _dot(direction, image)
        if not (sign * curvature > dense.EPSILON * sign * energy > 0):
            return None
        if before is not None and count < _WATCHED:
            skew = complex(np.vdot(before[0], image)) - complex(np.vdot(before[1], direction))
            if abs(skew) > _SYMMETRIC * abs(curvature) ** 0.5 * abs(before[2]) ** 0.5:
                return None
        before = direction, image, curvature
        _add(x, energy / curvature, direction)
        _add(residual, -energy / curvature, image)
        z = np.ascontiguousarray(precondition(residual))
        if (left := dense.norm(list(map(dense.norm, z)) / units.ravel())) <= 1:
            break
        if rest and count % _DELAY == _DELAY - 1:
            if dense.norm((x - earlier) / units) <= rest and left <= RESTING * rest:
                break
            earlier = x.copy()
        energy, last = _dot(residual, z), energy
        _add(z, energy / last, direction)
        direction = z
    return x, left


def _gmres(
    apply: Product, precondition: Product, first: Array, units: Array, limit: int
) -> tuple[Array, float]:
    def flat(vector: Array) -> Array:
        return np.ascontiguousarray(vector / units).reshape(-1).view(float)

    def shaped(vector: Array) -> Array:
        return vector.view(first.dtype).reshape(first.shape) * units

    def product(vector: Array) -> Array:
        return flat(precondition(apply(shaped(vector))))

    size = len(flat(first))
    restart = min(max(_KRYLOV_ENTRIES // size, _RESTART), limit)
    operator = scipy.sparse.linalg.LinearOperator((size, size), product, dtype=float)
    x, _ = scipy.sparse.linalg.gmres(
        operator, flat(first), rtol=0.0, atol=1.0, restart=restart, maxiter=-(-limit // restart)
    )
    return shaped(x), dense.norm(flat(first) - product(x))
