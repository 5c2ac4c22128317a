"""Several Tucker tensors written in one orthonormal basis per mode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .. import limits
from ..checks import Array
from . import bases, dense

_ROUNDING = 4 * dense.EPSILON


class TuckerLike(Protocol):
    """What a joint basis reads of a tensor."""

    core: Array
    factors: tuple[Array, ...]
    _orthonormal: bool


class JointBasis:
    """The joint span of the tensors' factors.

    Tensor j is held to about `accuracies[j]` in the Frobenius norm, or to rounding error if that
    is larger. Directions that no tensor needs at its accuracy are left out, so the basis of many
    similar tensors is far smaller than the sum of their ranks.
    """

    def __init__(self, tensors: Sequence[TuckerLike], accuracies: Sequence[float]) -> None:
        self.dtype = np.result_type(*[tensor.core.dtype for tensor in tensors])
        self.cores, lengths = zip(*map(_unit_columns, tensors))
        self.spans: list[tuple[Array, Array]] = []
        self.coordinates: list[list[Array]] = [[] for _ in tensors]
        floors = [_floors(core, accuracy) for core, accuracy in zip(self.cores, accuracies)]
        for mode, size in enumerate(map(len, tensors[0].factors)):
            ends = np.cumsum([0] + [tensor.core.shape[mode] for tensor in tensors]).tolist()
            limits.require_memory("the joint factors", ends[-1] * size * self.dtype.itemsize)
            stack = np.empty((ends[-1], size), self.dtype)
            for j, tensor in enumerate(tensors):
                stack[ends[j] : ends[j + 1]] = tensor.factors[mode].T
                if lengths[j]:
                    stack[ends[j] : ends[j + 1]] /= lengths[j][mode][:, None]
            spanning, rotation, coordinates = bases.orthonormalize(
                stack, np.concatenate([floor[mode] for floor in floors])
            )
            self.spans.append((spanning, rotation))
            for j, own in enumerate(self.coordinates):
                own.append(coordinates[:, ends[j] : ends[j + 1]])
        ranks = [len(rotation) for _, rotation in self.spans]
        limits.require_entries("the core", ranks, self.dtype.itemsize, limits.MAX_CORE_ENTRIES)

    def core(self, place: int) -> Array:
        """Return the core of the tensor at `place` in the joint basis."""
        return dense.multiply(self.cores[place], self.coordinates[place])

    def combination(self, weights: Sequence[complex]) -> Array:
        """Return the core of the weighted sum of the tensors."""
        total = weights[0] * self.core(0)
        for place in range(1, len(weights)):
            total = total + weights[place] * self.core(place)
        return total

    def factors(self, rotations: Sequence[Array] | None = None) -> list[Array]:
        """Return the basis as n x r factors, each times its matrix in `rotations`."""
        return [
            bases.combine(own if rotations is None else rotations[mode].T @ own, spanning).T
            for mode, (spanning, own) in enumerate(self.spans)
        ]


def _unit_columns(tensor: TuckerLike) -> tuple[Array, list[Array]]:
    """Return the core that goes with factor columns of length 1, and their present lengths."""
    if tensor._orthonormal:
        return tensor.core, []
    lengths = [np.array([dense.norm(column) for column in f.T]) for f in tensor.factors]
    # Powers of two are applied last, so that a huge factor times a tiny one cannot overflow.
    core, exponent = tensor.core, np.zeros((), np.int64)
    for mode, length in enumerate(lengths):
        fraction, power = np.frexp(length.reshape(-1, *[1] * (core.ndim - mode - 1)))
        core, exponent = core * fraction, exponent + power
    scaled = np.ldexp(core.real, exponent)
    if np.iscomplexobj(core):
        scaled = scaled + 1j * np.ldexp(core.imag, exponent)
    return scaled, [np.where(length > 0, length, 1.0) for length in lengths]


def _floors(core: Array, accuracy: float) -> list[Array]:
    """Return how far each factor column may move, given the weight of its slice of the core."""
    scale = dense.norm(core)
    if not 0 < scale < np.inf:
        return [np.full(rank, 0.5) for rank in core.shape]
    squares = np.abs(core / scale) ** 2
    allowed = min(accuracy / scale, 1.0) / sum(core.shape)
    floors = []
    for mode in range(core.ndim):
        weights = np.sqrt(squares.sum(axis=tuple(k for k in range(core.ndim) if k != mode)))
        floors.append(np.clip(allowed / (weights + 1e-150), _ROUNDING, 0.5))
    return floors
