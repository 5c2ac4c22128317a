"""The iteration for a potential that does not depend on the states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from .galerkin import Galerkin
from .iteration import ROUGH, EigenOptions, Iteration
from .lobpcg import lobpcg
from .potential import Potential
from .search import Search, with_random
from .states import States

_GUARDS = 2  # states above the wanted ones, and one more for every `_PER_GUARD` of those
_PER_GUARD = 5
_CLEARANCE = 0.02  # of the energy scale: a last guard that is closer to the k-th level gets company
_WIDE = 0.2  # of the energy scale: a gap that no error of a quadrature closes
_CROWD = 24  # the most that the states may number beyond 2k
_SETTLED = 0.05  # of a guard's height above the k-th level: the most that it may still fall a round
_REDUCTION = 2e-3  # of the residuals on the cores, in one round
_NEW = 0.3  # a guess with less than this outside the present states is one of them


class Linear(Iteration):
    """The `k` lowest states of a fixed potential, from any `guesses`."""

    def __init__(
        self, potential: Potential, k: int, guesses: Sequence[States], settings: EigenOptions
    ) -> None:
        super().__init__(k, Search(potential, settings.hints, settings.rng), settings)
        self.potential, self.states = potential, States.empty(potential.kinetic)
        first, self.values = self.search.first(potential, _with_guards(k))
        first = first.truncated(np.full(len(first), ROUGH), first.ranks)[0]
        for guess in guesses:
            self.states = self.states.joined(guess, _NEW)
        given = len(self.states)
        self.states = self.states.joined(first, _NEW)
        self.values = np.pad(self.values, (0, given), "edge")[: len(self.states)]
        self.levels = np.full(len(self.states), ROUGH)
        self.levels[:given], self.wanted = self.floor, max(k, given)
        self.guards = np.empty(0)  # the levels of guards that were dismissed
        self.unproven = True  # whether some states have not been through a round

    def gaps(self, scales: Array) -> Array:
        values, width = self.values, self.width
        above = np.r_[values[self.wanted :], self.guards, np.inf][0]
        gaps = np.where(np.arange(len(values)) < self.wanted, above - values, values - values[0])
        return np.clip(gaps, np.minimum(width, scales), scales)

    def shifts(self, scales: Array) -> Array:
        return np.clip(
            self.guards.max(initial=self.values[-1]) - self.values[0], _CLEARANCE * scales, scales
        )

    def solve(self, galerkin: Galerkin, images: Array, shifts: Array, goals: Array) -> Array:
        galerkin.correct(images, self.levels)
        vectors, extra = galerkin.states.vectors, self._missing()
        vectors = with_random(galerkin, vectors, extra, shifts[-1], self.rng)
        extra = len(vectors) - len(shifts)
        self.unproven |= extra > 0
        # The states may change places, so none has a looser goal than one above it.
        goals = np.minimum.accumulate(np.append(goals, [ROUGH] * extra)[::-1])[::-1]
        values, vectors, shortfalls = lobpcg(
            galerkin,
            galerkin.precondition,
            vectors,
            np.pad(shifts, (0, extra), "edge"),
            goals,
            galerkin.states.kinetic.symmetric,
            _REDUCTION,
        )
        self.states, self.values = galerkin.states.holding(vectors), values + galerkin.reference
        self.wanted = int(np.count_nonzero(values <= values[self.k - 1] + self.width))
        if not galerkin.states.kinetic.symmetric:
            self.coupling = vectors[: self.k] @ galerkin(vectors[: self.k]).T
        return shortfalls

    def _missing(self) -> int:
        """Return how many guards to add, so that the states reach past a cluster of levels."""
        count, values = len(self.states), self.values
        if len(self.guards):
            return 0
        needed = _with_guards(self.wanted)
        if values[-1] - values[self.k - 1] < _CLEARANCE * self.states.energies()[1][self.k - 1]:
            needed = max(needed, count + _GUARDS) if self.history else needed
        return max(min(needed, 2 * self.k + _CROWD) - count, 0)

    def guarded(self, drops: Array) -> bool:
        unproven, self.unproven = self.unproven, False
        if len(self.states) == np.prod(self.potential.shape, dtype=float):
            return True
        heights = self.values[: len(drops)] - self.values[self.k - 1]
        settled = np.abs(drops[self.wanted :]) <= _SETTLED * heights[self.wanted :]
        return not unproven and bool(settled.all())

    def prune(self, searched: bool) -> None:
        """Dismiss the guards while a search vouches for the levels, and a wide gap lies above."""
        values, wanted = self.values, self.wanted
        if not searched:
            self.guards = np.empty(0)
        elif (
            self.steady
            and len(values) > wanted
            and values[wanted] - values[wanted - 1] > _WIDE * self.states.energies()[1][self.k - 1]
        ):
            self.guards, self.values = values[wanted:], values[:wanted]
            self.states = self.states.holding(self.states.vectors[:wanted])
            self.levels = self.levels[:wanted]

    def admit(self, found: States) -> None:
        self.states = self.states.joined(found, _NEW)
        extra = len(self.states) - len(self.values)
        self.values = np.pad(self.values, (0, extra), "edge")
        self.levels = np.append(self.levels, [ROUGH] * extra)
        self.unproven |= extra > 0


def _with_guards(count: int) -> int:
    return count + _GUARDS + count // _PER_GUARD
