"""The iteration for a fixed potential, with LOBPCG on the cores and guard vectors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from .accuracies import ROUGH
from .hamiltonian import ProjectedHamiltonian
from .iteration import EigenIteration, EigenOptions
from .lobpcg import lobpcg
from .potential import Potential
from .search import Search, with_random
from .states import States

_GUARDS = 2  # states above the wanted ones, and one more for every `_PER_GUARD` of those
_PER_GUARD = 5
_CLEARANCE = 0.02  # of the energy scale: a last guard that is closer to the k-th value gets company
_WIDE = 0.2  # of the energy scale: a gap that no error of a quadrature closes
_CROWD = 24  # the most that the states may number beyond 2k
_SETTLED = 0.05  # of a guard's height above the k-th value: the most that it may still fall a round


class BlockDavidson(EigenIteration):
    """The `k` lowest states of a fixed potential, from any `guesses`."""

    def __init__(
        self, potential: Potential, k: int, guesses: Sequence[States], options: EigenOptions
    ) -> None:
        super().__init__(k, Search(potential, options.hints, options.rng), options)
        self.potential, self.states = potential, States.empty(potential.kinetic)
        first, self.values = self.search.first(potential, _with_guards(k))
        first = first.truncated(np.full(len(first), ROUGH), first.ranks)[0]
        for guess in guesses:
            self.states = self.states.joined(guess)
        given = len(self.states)
        self.states = self.states.joined(first)
        self.values = np.pad(self.values, (0, given), "edge")[: len(self.states)]
        self.accuracies = np.full(len(self.states), ROUGH)
        self.accuracies[:given], self.wanted = self.floor, max(k, given)
        self.guards = np.empty(0)  # the eigenvalues of guards that were dismissed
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

    def solve(
        self, hamiltonian: ProjectedHamiltonian, images: Array, shifts: Array, goals: Array
    ) -> Array:
        hamiltonian.correct(images, self.accuracies)
        vectors, extra = hamiltonian.states.vectors, self._missing()
        vectors = with_random(hamiltonian, vectors, extra, shifts[-1], self.rng)
        extra = len(vectors) - len(shifts)
        self.unproven |= extra > 0
        # The states may change places, so none has a looser goal than one above it.
        goals = np.minimum.accumulate(np.append(goals, [ROUGH] * extra)[::-1])[::-1]
        values, vectors, shortfalls = lobpcg(
            hamiltonian,
            hamiltonian.precondition,
            vectors,
            np.pad(shifts, (0, extra), "edge"),
            goals,
            hamiltonian.states.kinetic.symmetric,
            ROUGH,
        )
        self.states, self.values = (
            hamiltonian.states.with_vectors(vectors),
            values + hamiltonian.reference,
        )
        self.wanted = int(np.count_nonzero(values <= values[self.k - 1] + self.width))
        if not hamiltonian.states.kinetic.symmetric:
            self.coupling = vectors[: self.k] @ hamiltonian(vectors[: self.k]).T
        return shortfalls

    def _missing(self) -> int:
        """Return how many guards to add, so that the states reach past a cluster."""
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
        """Dismiss the guards while a search vouches for the states, and a wide gap lies above."""
        values, wanted = self.values, self.wanted
        if not searched:
            self.guards = np.empty(0)
        elif (
            self.steady
            and len(values) > wanted
            and values[wanted] - values[wanted - 1] > _WIDE * self.states.energies()[1][self.k - 1]
        ):
            self.guards, self.values = values[wanted:], values[:wanted]
            self.states = self.states.with_vectors(self.states.vectors[:wanted])
            self.accuracies = self.accuracies[:wanted]

    def admit(self, found: States) -> None:
        self.states = self.states.joined(found)
        extra = len(self.states) - len(self.values)
        self.values = np.pad(self.values, (0, extra), "edge")
        self.accuracies = np.append(self.accuracies, [ROUGH] * extra)
        self.unproven |= extra > 0


def _with_guards(count: int) -> int:
    return count + _GUARDS + count // _PER_GUARD
