"""The window of Tucker-AA: the latest iterates in one basis, and their best combination."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..runtime.threads import chunks, thread_map
from ..tucker import bases, dense
from ..tucker.joint import JointBasis
from ..tucker.rounding import fit
from ..tucker.tensor import Tucker
from .fixed_point import Map

_RCOND = 1e-6
_LONG = 2**14  # rows, from which the joint basis is a large part of an iteration


class Entry(NamedTuple):
    """An iterate, the map's value there, and the absolute accuracy of that value."""

    x: Tucker
    value: Tucker
    accuracy: float


class Window:
    """Iterates and their residuals, oldest first, as cores in a basis good to `accuracy`."""

    def __init__(self, entries: list[Entry], H: Map, accuracy: float) -> None:
        self.entries, self.H, self.accuracy = entries, H, accuracy
        x, value, _ = entries[-1]
        # A run that ends at its first iterate never needs the joint basis.
        if len(entries) == 1 and not H.gives_residual and max(x.shape) >= _LONG:
            self.residual = _distance(x, value)
        else:
            self.residual = dense.norm(self.residuals[-1])

    @cached_property
    def joint(self) -> JointBasis:
        """The basis of each iterate and its value in turn."""
        tensors = [tensor for entry in self.entries for tensor in (entry.x, entry.value)]
        accuracies = [self.accuracy * min(self.H.damping, 1.0), self.accuracy]
        return JointBasis(tensors, accuracies * len(self.entries))

    @cached_property
    def iterates(self) -> list[Array]:
        """The cores of X."""
        return [self.joint.core(2 * j) for j in range(len(self.entries))]

    @cached_property
    def residuals(self) -> list[Array]:
        """The cores of `H(X) − X`."""
        values = [self.joint.core(2 * j + 1) for j in range(len(self.entries))]
        return values if self.H.gives_residual else [v - x for v, x in zip(values, self.iterates)]

    def change(self) -> float:
        """Return by how much the last step changed the residual."""
        return dense.norm(self.residuals[-1] - self.residuals[-2])

    def secant(self) -> float:
        """Return how far the last step moved per change in the residual."""
        if len(self.entries) < 2:
            return 0.0
        noise = sum(entry.accuracy for entry in self.entries[-2:])
        return dense.norm(self.iterates[-1] - self.iterates[-2]) / (self.change() + noise + 1e-300)

    def extrapolate(self, damping: float, floor: float) -> Array:
        """Return the core of the next iterate. Changes below `floor` are rounding, and ignored."""
        steps = [x + damping * f for x, f in zip(self.iterates, self.residuals)]
        changes = {j: self.residuals[j + 1] - self.residuals[j] for j in range(len(steps) - 1)}
        floor = max(floor, 1e-8 * self.residual)
        changes = {j: change for j, change in changes.items() if dense.norm(change) > floor}
        core = steps[-1]
        if changes:
            for j, weight in zip(changes, fit(list(changes.values()), self.residuals[-1], _RCOND)):
                core = core - weight * (steps[j + 1] - steps[j])
        return core


def _distance(x: Tucker, y: Tucker) -> float:
    """Return `‖y − x‖` for orthonormal factors, in two passes over them and with no copy."""
    coordinates = [_split(own.T, other.T) for own, other in zip(x.factors, y.factors)]
    difference = dense.multiply(y.core, coordinates).astype(np.result_type(x.dtype, y.dtype))
    difference[tuple(map(slice, x.ranks))] -= x.core
    return dense.norm(difference)


def _split(basis: Array, vectors: Array) -> Array:
    """Return the coordinates of `vectors` in `basis`, then in a basis of what that leaves."""
    inside = bases.inner_products(basis, vectors)

    def gram(part: slice) -> Array:
        rest = inside.T @ basis[:, part]
        rest -= vectors[:, part]
        return np.conjugate(rest) @ rest.T

    outside = np.sum(thread_map(gram, chunks(basis.shape[1])), axis=0)
    # The remainders differ in length by many orders, and scaling keeps the short ones accurate.
    lengths = np.sqrt(outside.diagonal().real) + 1e-100
    values, axes = np.linalg.eigh(outside / np.outer(lengths, lengths))
    return np.vstack([inside, np.sqrt(np.abs(values))[:, None] * axes.conj().T * lengths])
