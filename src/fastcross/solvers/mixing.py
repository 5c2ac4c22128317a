"""The window of Tucker-AA: the latest iterates in one basis, and their best combination."""

from __future__ import annotations

from typing import NamedTuple

from ..checks import Array
from ..tucker import dense
from ..tucker.joint import JointBasis
from ..tucker.rounding import fit
from ..tucker.tensor import Tucker
from .fixed_point import Map

_RCOND = 1e-6


class Entry(NamedTuple):
    """An iterate, the map's value there, and the absolute accuracy of that value."""

    x: Tucker
    value: Tucker
    accuracy: float


class Window:
    """Iterates and their residuals, oldest first, as cores in a basis good to `accuracy`."""

    def __init__(self, entries: list[Entry], H: Map, accuracy: float) -> None:
        self.entries = entries
        tensors = [tensor for entry in entries for tensor in entry[:2]]
        self.joint = JointBasis(tensors, [accuracy * min(H.damping, 1.0), accuracy] * len(entries))
        self.iterates = [self.joint.core(2 * j) for j in range(len(entries))]
        self.residuals = [self.joint.core(2 * j + 1) for j in range(len(entries))]
        if not H.gives_residual:
            for residual, iterate in zip(self.residuals, self.iterates):
                residual -= iterate
        self.residual = dense.norm(self.residuals[-1])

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
