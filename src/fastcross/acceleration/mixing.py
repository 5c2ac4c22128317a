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

#: The share of its own error to which an entry is held in a window.
HELD = 0.02

_RCOND = 1e-6
_LONG = 2**14  # rows, from which the joint basis is a large part of an iteration


class Entry(NamedTuple):
    """An iterate, the map's value there, and the absolute accuracy of that value."""

    x: Tucker
    value: Tucker
    accuracy: float


class Window:
    """Iterates and their residuals, oldest first, as cores in a basis good to `accuracy`.

    The last `residual` may be known already. Each core is formed only when it is needed, since in
    many dimensions they are most of the cost.
    """

    def __init__(
        self, entries: list[Entry], H: Map, accuracy: float, residual: float | None = None
    ) -> None:
        self.entries, self.accuracy = entries, accuracy
        self.gives_residual, self.damping = H.gives_residual, H.damping
        self.pairs: dict[int, tuple[Array, Array]] = {}
        x, value, _ = entries[-1]
        # A run that ends at its first iterate never needs the joint basis.
        if residual is None and len(entries) == 1 and not H.gives_residual:
            residual = _distance(x, value) if max(x.shape) >= _LONG else None
        self.residual = dense.norm(self.pair(-1)[1]) if residual is None else residual

    @cached_property
    def joint(self) -> JointBasis:
        """The basis of each iterate and its value in turn."""
        tensors = [tensor for entry in self.entries for tensor in (entry.x, entry.value)]
        levels = [max(self.accuracy, HELD * entry.accuracy) for entry in self.entries]
        shares = min(self.damping, 1.0), 1.0
        return JointBasis(tensors, [level * share for level in levels for share in shares])

    def pair(self, place: int) -> tuple[Array, Array]:
        """Return the cores of X and of `H(X) − X`, for one entry."""
        place %= len(self.entries)
        if place not in self.pairs:
            x, residual = self.joint.core(2 * place), self.joint.core(2 * place + 1)
            self.pairs[place] = x, residual if self.gives_residual else residual - x
        return self.pairs[place]

    @cached_property
    def change(self) -> float:
        """By how much the last step changed the residual."""
        return dense.norm(self.pair(-1)[1] - self.pair(-2)[1])

    def secant(self) -> float:
        """Return how far the last step moved per change in the residual."""
        if len(self.entries) < 2:
            return 0.0
        noise = sum(entry.accuracy for entry in self.entries[-2:])
        return dense.norm(self.pair(-1)[0] - self.pair(-2)[0]) / (self.change + noise + 1e-300)

    def extrapolate(self, damping: float, floor: float) -> Array:
        """Return the core of the next iterate. Changes below `floor` are rounding, and ignored."""
        iterates, residuals = zip(*map(self.pair, range(len(self.entries))))
        steps = [x + damping * f for x, f in zip(iterates, residuals)]
        changes = {j: residuals[j + 1] - residuals[j] for j in range(len(steps) - 1)}
        floor = max(floor, 1e-8 * self.residual)
        changes = {j: change for j, change in changes.items() if dense.norm(change) > floor}
        core = steps[-1]
        if changes:
            for j, weight in zip(changes, fit(list(changes.values()), residuals[-1], _RCOND)):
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
