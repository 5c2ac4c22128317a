"""First guesses at the lowest states, and the search for states that an iteration has skipped."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...checks import Array
from ...operators.subspace import RESOLVED, complement, gram_schmidt, unit_rows
from ...operators.symmetrized import SymmetrizedOperator
from . import memory
from .accuracies import COARSE, small_rank
from .hamiltonian import ProjectedHamiltonian
from .kinetic import Kinetic
from .lobpcg import lobpcg
from .potential import Potential
from .states import States

#: The fewest functions per axis in a trial basis.
LEAST_SIDE = 3

_TRIAL_STEPS = 25
_SLACK = 0.3  # of a trial state's kinetic energy: how far it may yet fall as it is refined
_RANDOM = 2  # starts in a trial basis, and states taken from it
_WIDTH_RATIO = 2.2  # between bumps, whose sums then give a smooth well's energy to about 1%
_ANCHORS = 3  # wells that guide every quadrature


class Search:
    """Trial bases on a grid: its smoothest waves, and bumps of all widths in each well."""

    def __init__(self, potential: Potential, hints: Array, rng: np.random.Generator) -> None:
        self.kinetic, self.rng = potential.kinetic, rng
        self.wells, self.depths = potential.wells(hints, rng)
        self.anchors = self.wells[np.argsort(self.depths, kind="stable")[:_ANCHORS]]
        self.side = max(small_rank(len(potential.shape)), LEAST_SIDE)

    def first(self, potential: Potential, count: int) -> tuple[States, Array]:
        """Return a guess at the `count` lowest states, and their eigenvalues."""
        kinetic, bumps = self.kinetic, self.side - self.side // 4
        waves = _wave_counts(kinetic, 2 * count, self.side // 4)
        waves = list(map(min, waves, potential.shape))
        memory.require(count, waves, potential.shape, memory.SOLVING)
        states, modes = self._around(self.anchors[0], bumps), range(len(waves))
        states = states.extended(
            [kinetic.symmetrized[k].eigenvectors(waves[k]) for k in modes], RESOLVED
        )
        memory.require(count, states.ranks, potential.shape, memory.SOLVING)
        reference, scale = float(self.depths.min()), float(kinetic.gaps.min())
        start = self._products(states, self.anchors[0])
        for _ in range(2):  # the first pass finds the scale of the energies
            states, values = self._lowest(potential, states, start, count, reference, scale)
            start, reference, scale = states.vectors, values[0], states.energies()[1].min()
        return states, values

    def skipped(
        self, potential: Potential, known: States, values: Array, limit: float
    ) -> list[States]:
        """Return rough states outside the `known` ones that may lie below `limit`."""
        found, scale = [], known.energies()[1].min()
        penalty = 2 * (values[-1] - values[0]) + 4 * known.energies()[0].max()
        for trial, well in self._trials(known, limit):
            deflation = math.sqrt(penalty) * trial.project(known.cores, known.subspace)
            start = trial.vectors if well is None else self._products(trial, well)
            count = _RANDOM if well is None else 1
            states, energies = self._lowest(
                potential, trial, start, count, limit, scale, deflation, well
            )
            low = energies - _SLACK * states.energies()[0] < limit
            if low.any():
                states = states.with_vectors(states.vectors[low])
                found.append(states.truncated(np.full(len(states), COARSE), states.ranks)[0])
        return found

    def _trials(self, known: States, limit: float) -> Iterator[tuple[States, Array | None]]:
        """Yield a basis for the neighbours of the known states, then one for each well."""
        kinetic, modes = self.kinetic, range(len(known.ranks))
        rough = known.truncated(np.full(len(known), COARSE), known.ranks)[0]
        trial, most = rough.with_vectors(rough.vectors[:0]), max(self.side // 4, 1)
        derivatives = [
            kinetic.symmetrized[k].derivatives(stack) for k, stack in enumerate(rough.stacks)
        ]
        trial = trial.extended(derivatives, COARSE, most)
        counts = _wave_counts(kinetic, 2 * len(known), most)
        waves = [kinetic.symmetrized[k].eigenvectors(counts[k]) for k in modes]
        yield trial.extended(waves, COARSE, most), None
        for well in self.wells[self.depths < limit]:
            yield self._around(well, self.side), well

    def _around(self, well: Array, side: int) -> States:
        """Return bases of up to `side` bumps at a well, of which a third may be odd."""
        states = States.empty(self.kinetic)
        for odd, most in ((False, side - side // 3), (True, side // 3)):
            bumps = [
                _gaussians(self.kinetic.symmetrized[k], node, most, odd)
                for k, node in enumerate(well)
            ]
            states = states.extended(bumps, COARSE**2)
        return states

    def _products(self, trial: States, well: Array) -> Array:
        """Return bumps of each width at a well, since a random start has next to none of them."""
        bumps = [
            _gaussians(self.kinetic.symmetrized[k], i, self.side) @ trial.stacks[k].T
            for k, i in enumerate(well)
        ]
        vectors, count = [], max(map(len, bumps))
        memory.require(count, trial.ranks, self.kinetic.grid.shape, memory.WIDENING)
        for j in range(count):
            vector = np.ones(1)
            for rows in bumps:
                vector = np.kron(vector, rows[max(len(rows) - 1 - j, 0)])
            vectors.append(vector)
        return gram_schmidt(np.array(vectors), COARSE)

    def _lowest(
        self,
        potential: Potential,
        trial: States,
        start: Array,
        count: int,
        reference: float,
        scale: float,
        deflation: Array | None = None,
        well: Array | None = None,
    ) -> tuple[States, Array]:
        """Solve roughly in a trial basis, with Hotelling's `deflationᵀ·deflation` added."""
        anchors = self.anchors if well is None else well[None]
        hamiltonian = ProjectedHamiltonian(trial, potential, anchors, reference, scale, self.rng)

        def operator(vectors: Array) -> Array:
            images = hamiltonian(vectors)
            return images if deflation is None else images + (vectors @ deflation.T) @ deflation

        start = with_random(hamiltonian, start, count, scale, self.rng)
        count = min(count, len(start))
        shifts, symmetric = np.full(count, scale), self.kinetic.symmetric
        for steps in (1, _TRIAL_STEPS):  # the first call only picks among the starts
            goals = np.full(count, COARSE)
            values, start, _ = lobpcg(
                operator, hamiltonian.precondition, start, shifts, goals, symmetric, steps=steps
            )
            shifts = trial.with_vectors(start).energies()[1]
        return trial.with_vectors(start), values + reference


def with_random(
    hamiltonian: ProjectedHamiltonian,
    vectors: Array,
    count: int,
    scale: float,
    rng: np.random.Generator,
) -> Array:
    """Return orthonormal `vectors` and `count` more, smooth but with no symmetry, if they fit."""
    total = min(len(vectors) + count, vectors.shape[1])
    hamiltonian.require_memory(total)
    for smoothings in (2, 0):
        noise = rng.standard_normal((total - len(vectors), vectors.shape[1]))
        for _ in range(smoothings):
            noise = scale * hamiltonian.precondition(noise, np.full(len(noise), scale))
        vectors = np.vstack([vectors, complement(vectors, noise, RESOLVED)])
    return vectors


def _gaussians(axis: SymmetrizedOperator, node: int, most: int, odd: bool = False) -> Array:
    """Return up to `most` even-tempered Gaussians at a node, or their derivatives, widest first."""
    line = axis.line
    widest, narrowest = line.length / 5, min(0.4 * line.widths[node], line.length / 5)
    count = min(int(np.log(widest / narrowest) / np.log(_WIDTH_RATIO) + 1.5), most)
    offsets = derivatives = line.nodes - line.nodes[node]
    if line.periodic:
        angles = offsets * (np.pi / line.length)
        offsets, derivatives = np.sin(angles) * (line.length / np.pi), np.sin(2 * angles)
    exponents = (offsets / np.geomspace(widest, narrowest, count)[:, None]) ** 2 / 2
    # The first eigenvector makes them meet the walls.
    rows = np.exp(-np.minimum(exponents, 100.0)) * axis.eigenvectors(1)
    return unit_rows(rows * derivatives if odd else rows)


def _wave_counts(kinetic: Kinetic, count: int, least: int) -> list[int]:
    """Return how many waves of each axis the `count` lowest states of the empty box take."""
    lowest, sums = [np.sort(v)[: count + 1] - v[0] for v in kinetic.eigenvalues], np.zeros(1)
    for values in lowest:
        sums = np.sort(np.add.outer(sums, values), axis=None)[:count]
    return [max(int((values <= sums[-1] * (1 + 1e-9)).sum()), least) for values in lowest]
