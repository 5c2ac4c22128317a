"""The HOSVD of an array, and rounded sums, distances and least squares over Tucker tensors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import chunks, serial_blas, thread_map
from . import bases, dense
from .joint import JointBasis
from .tensor import Tucker, assemble, is_train, require_tucker
from .truncation import Truncation

_BASIS_SHARE = 0.05  # of a rounded sum's absolute tolerance, spent on a smaller joint basis


def hosvd(
    array: Any,
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    max_rank: int | Sequence[int] | None = None,
) -> Tucker:
    """Compress a dense array by the sequentially truncated HOSVD, at O(n^(d+1)).

    Parameters
    ----------
    array : array with two or more modes
        It is read whole, and may have no masked entry. `cross` takes one that is too large.
    rtol, atol, max_rank
        As in `Tucker.round`.

    Examples
    --------
    >>> hosvd(np.add.outer(np.arange(50), np.arange(60)), rtol=1e-10).ranks
    (2, 2)
    """
    if checks.is_sequence(shape := getattr(array, "shape", None)):
        # The least that it takes: a copy to factorize, and the array if that is not in memory.
        copies = 1 if type(array) is np.ndarray else 2
        sizes = checks.shape("array.shape", shape)
        limits.require_memory(f"the HOSVD of shape {sizes}", 8 * copies * math.prod(sizes))
    values = checks.numeric_array("array", array)
    limits.require_tucker_modes("array", len(checks.shape("array.shape", values.shape)))
    return assemble(*Truncation(rtol, atol, max_rank, values.ndim).apply(values))


@serial_blas
def rounded_sum(
    tensors: Iterable[Tucker],
    weights: Sequence[complex] | Array | None = None,
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    max_rank: int | Sequence[int] | None = None,
) -> Tucker:
    """Return the weighted sum of many tensors, truncated once.

    The terms meet in the joint span of their factors, so the block-diagonal core of the plain
    sum is never formed.

    Parameters
    ----------
    tensors : Tucker tensors or trains of one shape
    weights : one number per tensor, 1 by default
    rtol, atol, max_rank
        As in `Tucker.round`; `rtol` is relative to the sum.

    Examples
    --------
    >>> t = hosvd(np.eye(3))
    >>> round(rounded_sum([t, t, t], [1, 2, -1]).norm() ** 2, 9)
    12.0
    """
    given: Any = list(tensors) if checks.is_sequence(tensors) else tensors
    train = next((t for t in given if is_train(t)), None) if isinstance(given, list) else None
    terms = _same_shape(given) if train is None else given
    scales = np.ones(len(terms)) if weights is None else checks.numeric_array("weights", weights)
    if scales.shape != (len(terms),):
        raise ValueError(f"weights must hold {len(terms)} numbers, got shape {scales.shape}")
    if train is not None:
        return train._sum_of(terms, scales).round(rtol=rtol, atol=atol, max_rank=max_rank)
    truncation = Truncation(rtol, atol, max_rank, terms[0].ndim)
    spent = _BASIS_SHARE * truncation.atol
    shares = [spent / len(terms) / float(abs(scale)) if scale else np.inf for scale in scales]
    joint = JointBasis(terms, shares)
    core, rotations = truncation.apply(joint.combination(scales.tolist()), spent)
    return assemble(core, joint.factors(rotations))


@serial_blas
def distance(first: Tucker, second: Tucker) -> float:
    """Return `‖first − second‖`, with no cancellation in the squares and no joint core.

    The smaller tensor is projected on the other's factors mode by mode. What each projection
    drops is orthogonal to all else.
    """
    small, large = sorted([first.orthonormalize(), second.orthonormalize()], key=_core_size)
    core, dropped = small.core, []
    for mode, (own, other) in enumerate(zip(small.factors, large.factors)):
        inside = bases.inner_products(other.T, own.T)
        left, values = dense.left_singular(dense.unfold(core, mode))
        dropped.append(_difference(own, left * values, other, inside @ (left * values)))
        core = dense.multiply_mode(core, inside, mode)
    return math.hypot(dense.norm(large.core - core), *dropped)


def _core_size(tensor: Tucker) -> int:
    return tensor.core.size


def _difference(first: Array, weights: Array, second: Array, others: Array) -> float:
    """Return the norm of `first @ weights − second @ others`, for tall factors."""

    def measure(part: slice) -> float:
        return dense.norm(weights.T @ first.T[:, part] - others.T @ second.T[:, part])

    return math.hypot(*thread_map(measure, chunks(len(first))))


@serial_blas
def lstsq(tensors: Iterable[Tucker], target: Tucker, *, rcond: float = 1e-13) -> Array:
    """Return the weights γ that minimise `‖Σ γ_j·tensors[j] − target‖` (the paper's Algorithm 4).

    The problem is solved on the cores in one orthonormal basis per mode, not by normal equations.

    Parameters
    ----------
    tensors : Tucker tensors of one shape
    target : Tucker
    rcond : float
        With the tensors scaled to norm 1, singular values below `rcond` times the largest count
        as zero, so dependent tensors give bounded weights.

    Examples
    --------
    >>> a, b = hosvd(np.eye(3)), hosvd(np.ones((3, 3)))
    >>> lstsq([a, b], 2 * a - b).round(9)
    array([ 2., -1.])
    """
    terms = _same_shape(tensors)
    require_tucker("target", target, terms[0].shape)
    joint = JointBasis([*terms, target], [0.0] * (len(terms) + 1))
    cores = [joint.core(j) for j in range(len(terms) + 1)]
    return fit(cores[:-1], cores[-1], checks.real("rcond", rcond))


def fit(cores: Sequence[Array], target: Array, rcond: float) -> Array:
    """Solve the least-squares problem for cores that share a basis."""
    lengths = np.array([dense.norm(core) or 1.0 for core in cores])
    columns = np.array([core.ravel() for core in cores]).T / lengths
    return np.linalg.lstsq(columns, target.ravel(), rcond=rcond)[0] / lengths


def _same_shape(tensors: Iterable[Tucker]) -> list[Tucker]:
    if not checks.is_sequence(tensors):
        raise TypeError(f"tensors must be a sequence of Tucker tensors, got {checks.show(tensors)}")
    terms = list(tensors)
    if not terms:
        raise ValueError("tensors must hold at least one tensor, got none")
    shape = require_tucker("tensors[0]", terms[0]).shape
    return [require_tucker(f"tensors[{j}]", term, shape) for j, term in enumerate(terms)]
