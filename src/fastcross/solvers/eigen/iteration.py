"""The rounds that all problems for states share: widen the bases, solve on the cores, truncate."""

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
from . import stopping
from .enrichment import Enrichment
from .galerkin import Galerkin
from .potential import Potential
from .residuals import Residuals
from .results import EigenRecord
from .search import Search
from .states import States
from .stopping import CLUSTER, FLOOR, Course

#: The accuracy of a state that is only there to show where the next level lies.
ROUGH = 2e-3

_AHEAD = 4e-4  # of a state's last change: the accuracy that the next round works to
_LEFT = 25.0  # times that: about the error that the state still has, which truncation may match
_LENIENCY = 3.0  # for the cross of V·u, whose error is rough, so that the states hardly feel it
_FINEST = 2e-15  # relative accuracy that is ever asked for
_QUADRATURE = 3e-2  # accuracy of the first quadratures
_SLOW = 0.2  # a rate of convergence above this makes them more accurate,
_BEST_QUADRATURE = 1e-4  # down to this
# It also keeps small bases whole, so that the rounds build on each other as in a Krylov method.
_SPARED_CORE = 2**15
_SPARED_RANK = 64
_RECOGNISABLE = 3e-2  # the error from which a search for skipped states is worth making
_MOVED = 10.0  # widths of a cluster: levels that move by more call for another search
_REPLACED = 0.7  # a state that changes by this much as its level falls is another one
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


class Iteration(ABC):
    """A run for the `k` lowest states. It also holds some above them, as guards.

    Attributes
    ----------
    states : States
    values : ndarray
        Their levels.
    levels : ndarray
        The relative accuracy to which the next round treats each.
    wanted : int
        How many must converge: k, and those that are nearly degenerate with the k-th.
    coupling : ndarray or None
        The operator among the first k, if it is not symmetric; they are then its Schur vectors.
    """

    potential: Potential
    states: States
    values: Array
    levels: Array
    coupling: Array | None = None

    def __init__(self, k: int, search: Search, settings: EigenOptions) -> None:
        self.k = self.wanted = k
        self.search, self.settings, self.rng = search, settings, settings.rng
        self.enrichment = Enrichment(search.kinetic, self.rng)
        self.history: list[EigenRecord] = []
        self.course, self.error = Course(), math.inf
        self.accuracy = _QUADRATURE
        self.spared = 0  # the size up to which a basis is not truncated
        self.searched = np.full(k, np.inf)  # the levels at the last search
        self.steady = False  # whether the guards have settled
        self.contrast = 1.0  # the highest that a round has met; see `Galerkin`
        self.obstacle: str | None = None

    @abstractmethod
    def gaps(self, scales: Array) -> Array:
        """Return for each state by how much a residual exceeds the error that it causes."""

    @abstractmethod
    def solve(self, galerkin: Galerkin, images: Array, shifts: Array, goals: Array) -> Array:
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

    def failure(self) -> str | None:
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
        """The distance within which levels count as one."""
        return CLUSTER * float(self.states.energies()[1][self.k - 1])

    @property
    def tolerance(self) -> float:
        """The relative error that the states may have."""
        if not self.settings.atol:
            return self.settings.rtol
        # A state of L² norm 1 has this root sum of squares at most, or on uneven nodes about.
        largest = max(self.states.nodal(vector).norm() for vector in self.states.vectors[: self.k])
        volume = math.prod(self.states.kinetic.grid.spacing)
        return max(self.settings.rtol, self.settings.atol * math.sqrt(volume) / largest)

    @property
    def floor(self) -> float:
        """The level of a state that has converged."""
        return min(max(FLOOR * self.tolerance, _FINEST), ROUGH)

    def run(self, monitor: Monitor) -> str:
        """Iterate, and return the status."""
        try:
            while (status := self._step(monitor)) is None:
                pass
        except TooLargeError as error:
            if not self.history:
                raise
            return f"{stopping.MEMORY} ({error})"
        return status

    def _step(self, monitor: Monitor) -> str | None:
        """Make a round; return a status if it is the last, and else prepare the next."""
        settled = self._round()
        value = float(self.values[self.k - 1])
        self.history.append(
            EigenRecord(len(self.history) + 1, self.error, self.states.ranks, value)
        )
        halted = monitor.report(self.history[-1])
        if (status := self.failure()) is not None:
            return status
        found = self.skipped(settled) if settled or self.error <= _RECOGNISABLE else []
        if settled and not found:
            return stopping.CONVERGED
        if halted or len(self.history) >= self.settings.max_iter:
            return stopping.CALLBACK if halted else stopping.ITERATIONS
        if self.course.stalled or (self.obstacle and self.course.idle >= 3):
            return self.obstacle or (stopping.NOISE if self.error < _NOISY else stopping.STALLED)
        self.prune(not found and self._searched())
        self.states, lost = self.states.truncated(self._truncations(), self._caps(), self.spared)
        self.obstacle = stopping.RANK if lost > _USABLE else None
        for states in found:
            self.admit(states)
            self.course.milestone = math.inf
        self.prepare()
        return None

    def _truncations(self) -> Array:
        """Return by how much each state may move before the next round."""
        moves = np.where(
            self.levels > self.floor, np.minimum(_LEFT * self.levels, ROUGH), self.floor
        )
        # A new direction that reaches into a wall enters a state at 1/contrast of its due, until
        # the next round adds the part that cancels it there.
        return np.maximum(moves / self.contrast, _FINEST)

    def _caps(self) -> list[int]:
        """Return the most that the shared bases may hold; `max_rank` is for each state."""
        return [cap * len(self.states) for cap in self.settings.caps]

    def _round(self) -> bool:
        """Improve the states once, and say whether they meet the tolerance."""
        before, values, levels, trusted = self.states, self.values, self.levels, self.wanted
        scales = before.energies()[1]
        gaps, anchors = self.gaps(scales), self.search.anchors
        shifts = self.shifts(scales)
        goals = levels * np.minimum(gaps / shifts, 1.0)
        units = _LENIENCY * levels * np.minimum(gaps, self._separations())
        residuals = Residuals(before, self.potential, values, units, anchors, self.rng)
        before = self.with_soft_modes(
            self.enrichment.widened(residuals, self.potential, shifts, goals, self.contrast > 1)
        )
        galerkin = Galerkin(
            before, self.potential, anchors, values[0], scales.min(), self.accuracy, self.rng
        )
        self.contrast = max(self.contrast, galerkin.contrast)
        images = residuals.images(before, values[0])
        shortfalls = self.solve(galerkin, images, shifts, goals)

        changes = self._changes(before.vectors[:trusted])
        uncertainty = max(residuals.outcome.absolute_error, *shortfalls[: self.k], 1.0)
        level = float(levels[: self.k].max())
        self.error = max(self.course.record(changes[: self.k].max(), level), level * uncertainty)
        if residuals.outcome.absolute_error > _USABLE:
            self.obstacle = stopping.NOISE if self.error < _NOISY else stopping.PRODUCT
            if residuals.outcome.stop is Status.MEMORY:
                self.obstacle = f"{stopping.MEMORY} (set FASTCROSS_MEMORY_GB to change the budget)"
        if self.course.rates and self.course.rates[-1] > _SLOW:
            self.accuracy = max(self.accuracy / 3, _BEST_QUADRATURE)
            self.spared = min(int(_SPARED_CORE ** (1 / len(before.ranks))), _SPARED_RANK)
        self.levels = np.full(len(self.states), ROUGH)
        self.levels[: self.wanted] = np.clip(_AHEAD * changes, self.floor, ROUGH)
        if (
            changes[: self.k].max() > _REPLACED
            and (values - self.values[: len(values)])[: self.k].max() > _MOVED * self.width
        ):
            self.course.restart()
        self.steady = self.guarded(values[: len(self.values)] - self.values[: len(values)])
        return self.steady and self.error <= stopping.ACCEPTED * self.tolerance

    def _separations(self) -> Array:
        """Return how far each wanted level is from the nearest other that must be told from it."""
        distances = np.abs(self.values - self.values[:, None])
        distances[(distances <= self.width) | (self.levels > self.floor)] = np.inf
        return np.where(self.levels > self.floor, np.inf, distances.min(axis=1))

    def _changes(self, previous: Array) -> Array:
        """Return how far each wanted state lies outside the span of the `previous` ones."""
        states, vectors = self.states, self.states.vectors[: self.wanted]
        metric = states.metric()
        moves = states.measured(vectors - (vectors @ previous.T) @ previous, metric)
        lengths = states.measured(vectors, metric)
        return np.array([dense.norm(move) / dense.norm(own) for move, own in zip(moves, lengths)])

    def _searched(self) -> bool:
        """Say whether the last search was made at much the same levels."""
        return bool(np.abs(self.values[: self.k] - self.searched).max() <= _MOVED * self.width)

    def skipped(self, settled: bool) -> list[States]:
        """Search for lower states, unless that is done; `settled` states would end the run."""
        values, width = self.values[: self.k], self.width
        if self._searched():
            return []
        self.searched = values
        return self.search.skipped(self.potential, self.states, self.values, values[-1] + width)
