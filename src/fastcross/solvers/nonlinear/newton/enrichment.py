"""The search space of a Galerkin solve, and its enrichment by the smoothed residual.

Along one mode, smoothing is a solve on that axis, shifted by the other modes' Ritz values. Fibers
with similar shifts are sketched and solved together.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse.linalg

from .... import limits
from ....checks import Array
from ....grids.axis import Axis
from ....operators.axis_operator import AxisOperator
from ....operators.kronecker import KroneckerSum
from ....operators.projection import Projection
from ....operators.separable import SeparableOperator
from ....operators.sketching import banded_sketch
from ....operators.subspace import Subspace, remainder
from ....operators.symmetrized import DENSE_LINE
from ....tucker import bases, dense
from ....tucker.tensor import Tucker
from ...equation import State
from .residuals import RightSide

_GROWTH = 8  # new directions a round, or half the rank if that is more
_TELLING = 3e-3  # of the leading new direction: the weakest that is taken in
_VECTORS = 80  # of the size of the cores, that a round may hold


class SearchSpace:
    """A subspace that all unknowns share, and the `cores` of the solution so far for `rhs`.

    A *vector* holds the cores in the Ritz bases of −d²/dx², where a Jacobian is nearly diagonal.

    Attributes
    ----------
    moved : ndarray
        The length of each core's last change.
    by_lines : bool
        Whether line solves with the operator itself offer directions, beside the smoothers.
    """

    def __init__(
        self, lines: tuple[Axis, ...], count: int, caps: list[int], rng: np.random.Generator
    ) -> None:
        self.lines, self.caps, self.rng, self.by_lines = lines, caps, rng, False
        self.axes = tuple(map(AxisOperator, lines))
        self.subspace = self.least = Subspace(tuple(axis.eigenvectors(1) for axis in self.axes))
        self.cores, self.moved = np.zeros((count, *self.least.ranks)), np.full(count, np.inf)
        self.rhs = RightSide([])
        self._projected: tuple[KroneckerSum, Projection] | None = None

    @property
    def capped(self) -> bool:
        """Whether a basis that lacks directions has reached its cap."""
        ranks = zip(self.caps, self.subspace.ranks, self.lines)
        return any(cap <= rank < line.n for cap, rank, line in ranks)

    def lengths(self) -> Array:
        """Return the norm of each unknown."""
        return np.array([dense.norm(core) for core in self.cores])

    def tensors(self, accuracies: Array) -> State:
        """Return the unknowns, each truncated to its accuracy."""
        pairs = zip(self.cores, accuracies)
        return tuple(self.subspace.tensor(core.copy()).round(atol=atol) for core, atol in pairs)

    def restart(self, rhs: RightSide, share: float) -> None:
        """Keep what holds a `share` of the last solution, and add random fibers of `rhs`."""
        scaled = np.array([core / (dense.norm(core) or 1.0) for core in self.cores])
        subspace, count = self.least, _GROWTH // 2
        for k, stack in enumerate(self.subspace.leading(scaled, share).stacks):
            subspace = subspace.extended(k, stack)
        for terms in rhs.terms:
            probes = [self.rng.standard_normal((count, line.n)) for line in self.lines]
            for k in range(len(probes)):
                fibers = np.sum([_fibers(term, probes, k) for term in terms], axis=0)
                subspace = subspace.extended(k, fibers, 0.0, count, _TELLING)
        self.rhs, self.moved = rhs, np.full(len(scaled), np.inf)
        self._adopt(subspace, np.zeros((len(scaled), *self.least.ranks)))

    def _adopt(self, subspace: Subspace, cores: Array) -> None:
        limits.require_memory(
            "Newton's step", _VECTORS * 8 * len(cores) * math.prod(subspace.ranks)
        )
        self.subspace, self.cores, self._projected = subspace, subspace.padded(cores), None
        self.rotations, self.eigenvalues = zip(
            *map(AxisOperator.ritz_pairs, self.axes, subspace.stacks)
        )

    def projection(self, operator: KroneckerSum) -> Projection:
        """Return the operator as it acts on vectors."""
        if self._projected is None or self._projected[0] is not operator:
            trials = [stack.T for stack in self.subspace.rotated(self.rotations).stacks]
            self._projected = operator, Projection(operator, trials)
        return self._projected[1]

    def vector(self) -> Array:
        """Return the solution so far."""
        inverses = list(map(np.linalg.inv, self.rotations))
        return np.array([dense.multiply(core, inverses) for core in self.cores])

    def loads(self, projection: Projection) -> Array:
        """Return the right side, tested like the operator."""
        tests = [test.T for test in projection.tests]
        return np.array([sum(_tested(term, tests) for term in terms) for terms in self.rhs.terms])

    def advance(self, vector: Array) -> None:
        """Add to the solution."""
        moves = np.array([dense.multiply(core, self.rotations) for core in vector])
        self.cores, self.moved = self.cores + moves, np.array(list(map(dense.norm, moves)))

    def enrich(
        self, operator: KroneckerSum, smoothers: Sequence[SeparableOperator], floors: Array
    ) -> Array:
        """Take in the leading factors of each equation's smoothed residual, down to its floor.

        Returns how far each lay outside the bases.
        """
        subspace, outside = self.subspace, np.zeros(len(floors))
        if subspace.whole:
            return outside
        projection, vector = self.projection(operator), self.vector()
        for k, (cap, rank) in enumerate(zip(self.caps, subspace.ranks)):
            offers = list(self._directions(projection, vector, k, smoothers))
            most = max(_GROWTH, rank // 2) // min(len(offers), 2)
            for row, vectors in offers:
                stack = subspace.stacks[k]
                outside[row] = math.hypot(outside[row], dense.norm(remainder(stack, vectors)))
                count = min(most, cap - len(stack))
                subspace = subspace.extended(k, vectors, floors[row], count, _TELLING)
        if subspace.ranks != self.subspace.ranks:
            self._adopt(subspace, self.cores)
        return outside

    def _directions(
        self,
        projection: Projection,
        vector: Array,
        mode: int,
        smoothers: Sequence[SeparableOperator],
    ) -> Iterator[tuple[int, Array]]:
        """Yield an equation's number with fibers of its smoothed residual along one mode."""
        line, tests = self.lines[mode], [test.T for test in projection.tests]
        for row, (terms, smoother) in enumerate(zip(self.rhs.terms, smoothers)):
            others = [
                d * eigenvalues for d, eigenvalues in zip(smoother.diffusion, self.eigenvalues)
            ]
            del others[mode]
            eigenvalues = functools.reduce(np.add.outer, others, np.full(1, smoother.shift)).ravel()
            sketch, shifts, shares = banded_sketch(eigenvalues, self.rng)
            left = np.sum([_sketched(term, tests, mode, sketch) for term in terms], axis=0)
            if vector.any():
                left = left - projection.unprojected(vector, mode, sketch, row)
            yield row, smoother.axes[mode].solve(left, shifts)
            if self.by_lines and (min(line.bandwidth, line.n) <= DENSE_LINE):
                yield row, _solve_lines(projection.line_matrices(mode, row, shares), left)


def _solve_lines(matrices: list[scipy.sparse.csc_array], vectors: Array) -> Array:
    """Solve with each matrix for its equal share of the rows of `vectors`."""
    solutions = [np.zeros_like(vectors[:1])]
    for matrix, rows in zip(matrices, np.split(vectors, len(matrices))):
        with contextlib.suppress(RuntimeError):  # a singular one offers no direction
            matrix = matrix.astype(np.result_type(matrix.dtype, rows))
            solutions.append(scipy.sparse.linalg.splu(matrix, "NATURAL").solve(rows.T).T)
    return np.concatenate(solutions)


def _tested(term: Tucker, tests: list[Array]) -> Array:
    return dense.multiply(
        term.core, [bases.inner_products(t, f.T) for t, f in zip(tests, term.factors)]
    )


def _sketched(term: Tucker, tests: list[Array], mode: int, sketch: Array) -> Array:
    """Return a term tested in all modes but one, with a row for each column of `sketch`."""
    core = term.core
    for k, (test, factor) in enumerate(zip(tests, term.factors)):
        if k != mode:
            core = dense.multiply_mode(core, bases.inner_products(test, factor.T), k)
    return (dense.unfold(core, mode) @ sketch).T @ term.factors[mode].T


def _fibers(term: Tucker, probes: list[Array], mode: int) -> Array:
    """Return for each j the term times row j of the probes in all modes but one."""
    count = len(probes[0])
    diagonal = np.zeros((count,) * (len(probes) - 1) + (count,))
    diagonal[(np.arange(count),) * len(probes)] = 1.0
    return _sketched(term, probes, mode, diagonal.reshape(-1, count))
