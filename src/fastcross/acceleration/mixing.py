"""The window of Tucker-AA: the latest iterates in one basis, and their best combination."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

from ..checks import Array
from ..tucker import dense
from ..tucker.rounding import fit
from .fixed_point import Iterate, Map

#: The share of its own error to which an entry is held in a window.
HELD = 0.02

_RCOND = 1e-6
_STEEP = 4.0  # a fall of the residual, after which its change is about its former length


class Entry(NamedTuple):
    """An iterate, the map's value there, and the absolute accuracy of that value."""

    x: Iterate
    value: Iterate
    accuracy: float


class Window:
    """Iterates and their residuals, oldest first, as cores in a basis good to `accuracy`.

    The last `residual` may be known already. The basis and each core are formed only when they are
    needed, since on long modes and in many dimensions they are most of the cost.
    """

    def __init__(
        self, entries: list[Entry], H: Map, accuracy: float, residual: float | None = None
    ) -> None:
        self.entries, self.accuracy = entries, accuracy
        self.gives_residual, self.damping = H.gives_residual, H.damping
        self.space = H.space
        self.pairs: dict[int, tuple[Array, Array]] = {}
        self.residual = dense.norm(self.pair(-1)[1]) if residual is None else residual

    @cached_property
    def joint(self) -> Any:
        """The basis of each iterate and its value in turn."""
        tensors = [tensor for entry in self.entries for tensor in (entry.x, entry.value)]
        levels = [max(self.accuracy, HELD * entry.accuracy) for entry in self.entries]
        shares = min(self.damping, 1.0), 1.0
        return self.space.joint(tensors, [level * share for level in levels for share in shares])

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

    def secant(self, previous: float) -> float:
        """Return how far the last step moved per change in the residual, which was `previous`."""
        if len(self.entries) < 2:
            return 0.0
        if not self.pairs and _STEEP * self.residual < previous < math.inf:
            step = self.space.distance(self.entries[-1].x, self.entries[-2].x)
            return step / (previous - self.residual)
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
