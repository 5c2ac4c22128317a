"""Operations along the modes of a tensor given as a core and its factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import checks, limits
from ..checks import Array
from . import bases, dense


def axis(name: str, value: Any, ndim: int) -> int:
    """Return the number of one mode; a negative one counts from the end."""
    if not checks.is_integer(value):
        raise TypeError(f"{name} must be an integer, got {checks.show(value)}")
    if not -ndim <= value < ndim:
        raise np.exceptions.AxisError(f"{name} must be from {-ndim} to {ndim - 1}, got {value}")
    return int(value) % ndim


def axes(name: str, value: Any, ndim: int) -> list[int]:
    """Return distinct modes, from one, a sequence of them, or None for all."""
    if value is None:
        return list(range(ndim))
    chosen = [axis(name, item, ndim) for item in (value if checks.is_sequence(value) else [value])]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"{name} must not repeat a mode, got {checks.show(value)}")
    return chosen


def permutation(given: tuple[Any, ...], ndim: int) -> list[int]:
    """Return the order of the modes from the arguments of `transpose`."""
    value = given[0] if len(given) == 1 else given or None
    order = axes("axes", value, ndim)
    if len(order) != ndim:
        raise ValueError(f"axes must list all {ndim} modes, got {checks.show(value)}")
    return order[::-1] if value is None else order


def drop(
    core: Array, factors: Sequence[Array], rows: dict[int, Array]
) -> tuple[Array, list[Array]]:
    """Remove the modes in `rows`, contracting the core with one row of coefficients for each."""
    for mode in sorted(rows, reverse=True):
        core = dense.multiply_mode(core, rows[mode][None], mode).squeeze(mode)
    return core, [factor for mode, factor in enumerate(factors) if mode not in rows]


def times_factor(matrix: Any, factor: Array, mode: int) -> Array:
    """Return `matrix @ factor` for a user's dense matrix, sparse matrix or linear operator."""
    if not (scipy.sparse.issparse(matrix) or hasattr(matrix, "matvec")):
        matrix = checks.numeric_array("matrix", matrix)
    if len(matrix.shape) != 2 or matrix.shape[1] != len(factor) or matrix.shape[0] == 0:
        raise ValueError(
            f"matrix must have shape (m, {len(factor)}) with m >= 1 for mode {mode}, "
            f"got shape {matrix.shape}"
        )
    limits.require_shape("matrix", matrix.shape)
    limits.require_memory("the new factor", matrix.shape[0] * factor[0].nbytes)
    return np.array(checks.numeric_array("matrix times the factor", matrix @ factor), order="F")


def absorb(core: Array, factor: Array, mode: int) -> tuple[Array, Array]:
    """Make one factor orthonormal, in place, and return the core that goes with it and the factor.

    This is for a new Fortran-ordered factor beside others that are orthonormal already. Each
    column takes in only those before it, so the leading ones of an HOSVD stay smooth.
    """
    vectors = factor.T
    lengths = np.array([dense.norm(vector) for vector in vectors])
    vectors /= np.where(lengths > 0, lengths, 1.0)[:, None]
    floors = np.full(len(vectors), 4 * dense.EPSILON)
    spanning, rotation, coordinates = bases.orthonormalize(vectors, floors)
    turn, triangle = np.linalg.qr(coordinates)
    basis = bases.combine(turn.T @ rotation, spanning, overwrite=True)
    return dense.multiply_mode(core, triangle * lengths, mode), basis.T


def with_real_factors(core: Array, factors: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return the same tensor with real factors, of up to twice the rank, and a complex core."""
    parts = [2 if factor.imag.any() else 1 for factor in factors]
    ranks = [count * rank for count, rank in zip(parts, core.shape)]
    limits.require_entries("the core", ranks, core.itemsize, limits.MAX_CORE_ENTRIES)
    units = [np.vstack([np.eye(r), 1j * np.eye(r)][:count]) for count, r in zip(parts, core.shape)]
    split = [np.vstack([f.real.T, f.imag.T][:count]).T for count, f in zip(parts, factors)]
    return dense.multiply(core, units), split
