"""A restarted block Davidson method in Tucker form: widen the bases, solve on them, truncate."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import TooLargeError
from ...progress import Monitor
from ...status import Status
from ...tucker import dense
from .accuracies import CLUSTER, COARSE, FINEST, FLOOR, ROUGH, small_rank
from .enrichment import Enrichment
from .hamiltonian import ProjectedHamiltonian
from .inverse_iteration import inverse_iterates
from .potential import Potential
from .residuals import Residuals
from .results import EigenRecord
from .search import Search
from .states import States
from .stopping import ErrorEstimator

_AHEAD = 4e-4  # of a state's last change: the accuracy that the next round works to
_LEFT = 25.0  # times that: about the error that the state still has, which truncation may match
_LENIENCY = 3.0  # for the cross of V·u, whose error is rough, so that the states hardly feel it
_SLOW = 0.2  # a rate of convergence above this calls for larger bases
_MOVED = 10.0  # widths of a cluster: eigenvalues that move by more call for another search
_USABLE = 4.0  # times its tolerance: the most error in a cross that can still confirm a result
_NOISY = 1e-9  # an error that stalls below this is put down to rounding


class EigenOptions(NamedTuple):
    """Checked arguments of `eigenstates`, which describes them."""

    rtol: float
    atol: float
    caps: tuple[int, ...]
    max_iter: int
    hints: Array
    rng: np.random.Generator


class EigenIteration(ABC):
    """A run for the `k` lowest states. It also holds some above them, as guard vectors.

    Attributes
    ----------
    states : States
    values : ndarray
        Their eigenvalues.
    accuracies : ndarray
        The relative accuracy to which the next round treats each.
    wanted : int
        How many must converge: k, and those that are nearly degenerate with the k-th.
    coupling : ndarray or None
        The operator among the first k, if it is not symmetric; they are then its Schur vectors.
    """

    potential: Potential
    states: States
    values: Array
    accuracies: Array
    coupling: Array | None = None

    def __init__(self, k: int, search: Search, options: EigenOptions) -> None:
        self.k = self.wanted = k
        self.search, self.options, self.rng = search, options, options.rng
        self.enrichment = Enrichment(search.kinetic, self.rng)
        self.history: list[EigenRecord] = []
        self.estimator, self.error = ErrorEstimator(), math.inf
        self.spared = 0  # the size up to which a basis is not truncated
        self.searched = np.full(k, np.inf)  # the eigenvalues at the last search
        self.steady = False  # whether the guards have settled
        self.contrast = 1.0  # the highest that a round has met; see `ProjectedHamiltonian`
        self.locked = False  # whether inverse iteration has shown an error that the rounds missed
        self.obstacle: Status | None = None
        self.shortage = "set FASTCROSS_MEMORY_GB to change the budget"

    @abstractmethod
    def gaps(self, scales: Array) -> Array:
        """Return for each state by how much a residual exceeds the error that it causes."""

    @abstractmethod
    def solve(
        self, hamiltonian: ProjectedHamiltonian, images: Array, shifts: Array, goals: Array
    ) -> Array:
        """Set the states and values that are best in a basis, given the old states' `images`.

        Returns the factor by which each missed its goal for the preconditioned residual.
        """

    @abstractmethod
    def admit(self, found: States) -> None:
        """Take in states that a search has found."""

    def shifts(self, scales: Array) -> Array:
        """Return the least eigenvalue of each state's preconditioner."""
        return scales

    def with_soft_modes(self, states: States) -> States:
        """Return the states in bases that hold the errors of least residual, as guards do."""
        return states

    def guarded(self, drops: Array) -> bool:
        """Say whether the guards are sure to stay above the wanted states, given their `drops`."""
        return True

    def failure(self) -> Status | None:
        """Return a status, if the present states show that the problem has no solution."""
        return None

    def prune(self, searched: bool) -> None:
        """Drop states that are not needed, given whether a search has found none to be missing."""
        return

    def prepare(self) -> None:
        """Get ready for a round, after the states were truncated."""
        return

    @property
    def width(self) -> float:
        """The distance within which eigenvalues count as one."""
        return CLUSTER * float(self.states.energies()[1][self.k - 1])

    @property
    def tolerance(self) -> float:
        """The relative error that the states may have."""
        if not self.options.atol:
            return self.options.rtol
        # A state of L² norm 1 has this root sum of squares at most, or on uneven nodes about.
        largest = max(self.states.nodal(vector).norm() for vector in self.states.vectors[: self.k])
        volume = math.prod(self.states.kinetic.grid.spacing)
        return max(self.options.rtol, self.options.atol * math.sqrt(volume) / largest)

    @property
    def floor(self) -> float:
        """The accuracy of a state that has converged."""
        # Inverse iteration magnifies the error inside a barrier, so passing it can take more.
        return min(max(FLOOR ** (3 if self.locked else 1) * self.tolerance, FINEST), ROUGH)

    def run(self, monitor: Monitor) -> Status:
        """Iterate, and return the status."""
        try:
            while (status := self._step(monitor)) is None:
                pass
        except TooLargeError as error:
            if not self.history:
                raise
            self.shortage = str(error)
            return Status.MEMORY
        return status

    def _step(self, monitor: Monitor) -> Status | None:
        """Make a round; return a status if it is the last, and else prepare the next."""
        settled = self._round()
        value = float(self.values[self.k - 1])
        self.history.append(
            EigenRecord(len(self.history) + 1, self.error, self.states.ranks, value)
        )
        halted = monitor.report(self.history[-1])
        if (status := self.failure()) is not None:
            return status
        found = self.skipped(settled) if settled or self.error <= 3 * COARSE else []
        iterates = self._unconfirmed() if settled and not found else []
        if settled and not found and not iterates:
            return Status.CONVERGED
        if halted or len(self.history) >= self.options.max_iter:
            return Status.CALLBACK if halted else Status.ITERATIONS
        if self.estimator.stalled or (self.obstacle and self.estimator.changes.idle >= 3):
            return self.obstacle or (Status.NOISE if self.error < _NOISY else Status.STALLED)
        self.prune(not found and self._searched())
        self.states, lost = self.states.truncated(self._truncations(), self._caps(), self.spared)
        self.obstacle = Status.RANK if lost > _USABLE else None
        for states in found:
            self.admit(states)
            self.estimator.renew_patience()
        for iterate in iterates:
            self.states = self.states.with_bases_of(iterate)
        self.prepare()
        return None

    def _unconfirmed(self) -> list[States]:
        """Return the states' inverse iterates, if those show an error above the tolerance."""
        if self.states.kinetic.varying is None:
            return []
        wanted = self.states.with_vectors(self.states.vectors[: self.wanted])
        values, anchors = self.values[: self.wanted], self.search.anchors
        iterates, error = inverse_iterates(
            wanted, self.potential, values, self.floor, anchors, self.rng
        )
        self.error = max(self.error, error)
        if error <= self.tolerance / 2:
            return []
        self.locked = True
        return iterates

    def _truncations(self) -> Array:
        """Return by how much each state may move before the next round."""
        moves = np.where(
            self.accuracies > self.floor, np.minimum(_LEFT * self.accuracies, ROUGH), self.floor
        )
        # A new direction that reaches into a wall enters a state at 1/contrast of its due, until
        # the next round adds the part that cancels it there.
        contrast = max(self.contrast, self.states.kinetic.contrast * self.locked)
        return np.maximum(moves / contrast, FINEST)

    def _caps(self) -> list[int]:
        """Return the most that the shared bases may hold; `max_rank` is for each state."""
        return [cap * len(self.states) for cap in self.options.caps]

    def _round(self) -> bool:
        """Improve the states once, and say whether they meet the tolerance."""
        before, values, accuracies, trusted = self.states, self.values, self.accuracies, self.wanted
        scales = before.energies()[1]
        gaps, anchors = self.gaps(scales), self.search.anchors
        shifts = self.shifts(scales)
        goals = accuracies * np.minimum(gaps / shifts, 1.0)
        units = _LENIENCY * accuracies * np.minimum(gaps, self._separations())
        residuals = Residuals(before, self.potential, values, units, anchors, self.rng)
        before = self.with_soft_modes(
            self.enrichment.widened(residuals, self.potential, shifts, goals, self.contrast > 1)
        )
        hamiltonian = ProjectedHamiltonian(
            before,
            self.potential,
            anchors,
            values[0],
            scales.min(),
            self.rng,
        )
        self.contrast = max(self.contrast, hamiltonian.contrast)
        images = residuals.images(before, values[0])
        shortfalls = self.solve(hamiltonian, images, shifts, goals)

        changes = self._changes(before.vectors[:trusted])
        uncertainty = max(residuals.outcome.absolute_error, *shortfalls[: self.k], 1.0)
        accuracy = float(accuracies[: self.k].max())
        self.error = max(
            self.estimator.record(changes[: self.k].max(), accuracy), accuracy * uncertainty
        )
        if residuals.outcome.absolute_error > _USABLE:
            self.obstacle = Status.NOISE if self.error < _NOISY else Status.OBSTACLE
            if residuals.outcome.stop is Status.MEMORY:
                self.obstacle = Status.MEMORY
        if self.estimator.rates and self.estimator.rates[-1] > _SLOW:
            # Small bases stay whole, so that the rounds build on each other as in a Krylov method.
            self.spared = small_rank(len(before.ranks))
        self.accuracies = np.full(len(self.states), ROUGH)
        self.accuracies[: self.wanted] = np.clip(_AHEAD * changes, self.floor, ROUGH)
        self.steady = self.guarded(values[: len(self.values)] - self.values[: len(values)])
        # The other half of the tolerance is for rounding each state by itself.
        return self.steady and self.error <= self.tolerance / 2

    def _separations(self) -> Array:
        """Return how far each wanted eigenvalue is from the nearest one outside its cluster."""
        distances = np.abs(self.values - self.values[:, None])
        distances[(distances <= self.width) | (self.accuracies > self.floor)] = np.inf
        return np.where(self.accuracies > self.floor, np.inf, distances.min(axis=1))

    def _changes(self, previous: Array) -> Array:
        """Return how far each wanted state lies outside the span of the `previous` ones."""
        states, vectors = self.states, self.states.vectors[: self.wanted]
        metric = states.metric()
        moves = states.measured(vectors - (vectors @ previous.T) @ previous, metric)
        lengths = states.measured(vectors, metric)
        return np.array(
            [dense.norm(move) / dense.norm(vector) for move, vector in zip(moves, lengths)]
        )

    def _searched(self) -> bool:
        """Say whether the last search was made at much the same eigenvalues."""
        return bool(np.abs(self.values[: self.k] - self.searched).max() <= _MOVED * self.width)

    def skipped(self, settled: bool) -> list[States]:
        """Search for lower states, unless that is done; `settled` states would end the run."""
        values, width = self.values[: self.k], self.width
        if self._searched():
            return []
        self.searched = values
        return self.search.skipped(self.potential, self.states, self.values, values[-1] + width)
