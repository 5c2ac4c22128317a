"""A basis of one axis whose vectors each live on one segment, between two jumps of a coefficient.

Multiplying by a coefficient that is constant on blocks never leads out of such a basis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from ..checks import Array
from ..grids.axis import Axis
from ..grids.energy import energy_modes
from ..tucker import bases, dense
from .axis_operator import AxisOperator
from .subspace import remainder, unit_rows

_ALIKE = 0.1  # of a correction: if others hold all but that, it waits for the next round
_NEARLY_WHOLE = 0.7  # of a segment's nodes: a basis of that size saves too little


class AxisSegment:
    """A run of nodes with the energy of its inner flux points, for a diffusion of 1.

    Its ends are free, unless it is a whole axis that is `closed`, by a ring or its Dirichlet walls.
    """

    def __init__(self, line: Axis, first: int, stop: int, closed: bool) -> None:
        staggering = line.staggering
        self.line, self.nodes, self.size = line, slice(first, stop), stop - first
        self.differences, self.mass = staggering.differences, staggering.mass
        points = np.arange(staggering.lengths.shape[1])
        if self.size < line.n:
            points = np.arange(first, stop + 1) % len(points)
            self.differences = self.differences[points][:, self.nodes]
            self.mass = self.mass[self.nodes][:, self.nodes]
        self.points, self.conductances = points, 1 / staggering.lengths.sum(axis=0)[points]
        self.ring = line.periodic and self.size == line.n
        held = [closed and wall is None for wall in line.walls] or [self.ring] * 2
        self.conductances[[0, -1]] *= held
        self.floating, self.length = self.ring or not any(held), line.widths[self.nodes].sum()

    def ritz_pairs(self, stack: Array) -> tuple[Array, Array]:
        """Return Ritz values, and as columns vectors that are orthonormal in the mass.

        The first row of `stack` is the constant. If the segment floats, that stays first.
        """
        vectors = stack.T
        for _ in range(2):
            lower = np.linalg.cholesky(vectors.T @ (self.mass @ vectors))
            vectors = scipy.linalg.solve_triangular(lower, vectors.T, lower=True).T
        fixed, roots = int(self.floating), np.sqrt(self.conductances)[:, None]
        if vectors.shape[1] == fixed:
            return np.zeros(1), vectors
        values, rest = energy_modes(vectors[:, fixed:], lambda v: roots * (self.differences @ v))
        return np.r_[np.zeros(fixed), values], np.c_[vectors[:, :fixed], rest]

    @cached_property
    def least(self) -> SegmentBasis:
        """The parabolas, which carry the flux through a layer however little u changes in it."""
        basis = SegmentBasis(self, np.full((1, self.size), self.size**-0.5))
        x = self.line.nodes[self.nodes] - self.line.nodes[self.nodes].mean()
        return basis if self.size == self.line.n else basis.extended(np.array([x, x * x]), 0.0)

    @cached_property
    def whole(self) -> SegmentBasis:
        """The basis of all vectors."""
        return SegmentBasis(self, scipy.linalg.helmert(self.size, full=True))

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        """The stiffness and the mass matrix in LAPACK's lower band form."""
        differences = scipy.sparse.csr_array(self.differences)
        stiffness = differences.T @ scipy.sparse.diags_array(self.conductances) @ differences
        width = int(min(self.line.bandwidth + 1, self.size))
        return tuple(  # type: ignore[return-value]
            np.array([np.pad(matrix.diagonal(j), (0, j)) for j in range(width)])
            for matrix in (stiffness, self.mass)
        )

    def solve(self, loads: Array, shifts: Array) -> Array:
        """Apply `(stiffness + shift·mass)⁻¹` to each column; equal shifts must be neighbours."""
        if self.ring:
            return AxisOperator(self.line).solve(loads.T / self.line.widths, shifts).T
        (stiffness, mass), out = self._bands, np.empty_like(loads)
        for columns in np.split(np.arange(len(shifts)), np.flatnonzero(np.diff(shifts)) + 1):
            bands = stiffness + shifts[columns[0]] * mass
            bands[0] *= 1 + 8 * dense.EPSILON  # so that rounding leaves the last pivot positive
            out[:, columns] = scipy.linalg.solveh_banded(bands, loads[:, columns], lower=True)
        return out

    def distinct(self, rows: Array, floor: float) -> Array:
        """Return a few of the rows longer than `floor`, whose span nearly holds the others.

        That is judged in the mass, where layers of different widths stay apart. A basis must hold
        the chosen rows exactly: a slight error in large cells outweighs a layer in tiny ones.
        """
        rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        lengths = np.linalg.norm(rows, axis=1)
        rows, lengths = rows[lengths > floor], lengths[lengths > floor]
        weighted = unit_rows(rows * np.sqrt(self.line.widths[self.nodes]))
        weighted = np.ascontiguousarray(weighted / np.maximum(floor / lengths, _ALIKE)[:, None])
        return rows[bases.extend(weighted[:0], weighted, None, self.size)[1]] if len(rows) else rows

    def smooth_rows(self) -> Array:
        """Return a few vectors that nearly span the lowest modes."""
        places = np.cumsum(self.line.widths[self.nodes]) * (math.pi / self.length)
        loads = self.mass @ np.cos(np.outer(places, np.arange(3)))
        return self.solve(loads, np.full(3, self.length**-2)).T


class SegmentBasis:
    """Orthonormal rows on a segment, and the Ritz pairs in their span."""

    def __init__(self, segment: AxisSegment, stack: Array) -> None:
        self.segment, self.stack = segment, stack

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The Ritz values and vectors."""
        return self.segment.ritz_pairs(self.stack)

    def extended(self, rows: Array, floor: float) -> SegmentBasis:
        """Return a basis that also holds each of the rows to within `floor`."""
        segment, rank = self.segment, len(self.stack)
        if rank == segment.size or not len(rows):
            return self
        rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        lengths = np.array([dense.norm(row) for row in rows])
        rows, lengths = rows[lengths > floor], lengths[lengths > floor]
        floors = np.maximum(floor / lengths, 16 * dense.EPSILON)
        scaled = np.ascontiguousarray(rows / (lengths * floors)[:, None])
        stack = bases.extend(self.stack, scaled, None, segment.size)[0]
        if len(stack) > _NEARLY_WHOLE * segment.size:
            return segment.whole
        return SegmentBasis(segment, stack) if len(stack) > rank else self


class BrokenBasis:
    """The Ritz vectors of all the segments of an axis, one segment after another.

    Attributes
    ----------
    values, lengths, labels : ndarray
        Each vector's Ritz value, the plain norm of its entries, and its segment.
    columns : list of slice
        The vectors of each segment.
    """

    def __init__(self, parts: Sequence[SegmentBasis]) -> None:
        self.parts, self.segments = parts, [part.segment for part in parts]
        self.ranks = [len(part.stack) for part in parts]
        self.rank, self.firsts = sum(self.ranks), np.cumsum([0, *self.ranks[:-1]])
        self.columns = [slice(first, first + r) for first, r in zip(self.firsts, self.ranks)]
        self.labels = np.repeat(np.arange(len(parts)), self.ranks)
        self.whole = self.rank == self.segments[0].line.n

    def extended(self, rows: Array, floor: float) -> BrokenBasis:
        """Return a basis that also holds the part of each row on each segment."""
        return BrokenBasis([p.extended(rows[:, p.segment.nodes], floor) for p in self.parts])

    @cached_property
    def values(self) -> Array:
        return np.concatenate([part.pairs[0] for part in self.parts])

    @cached_property
    def lengths(self) -> Array:
        return np.concatenate([np.linalg.norm(part.pairs[1], axis=0) for part in self.parts])

    @cached_property
    def jumps(self) -> Array:
        """The differences at the flux points that end the segments, in order, for each vector."""
        count = len(self.parts) + (not self.segments[0].line.periodic)
        jumps = np.zeros((count, self.rank))
        for j, (part, columns) in enumerate(zip(self.parts, self.columns)):
            if not part.segment.ring:
                jumps[[j, (j + 1) % count], columns] = (
                    part.segment.differences[[0, -1]] @ part.pairs[1]
                )
        return jumps

    def coordinates(self, columns: Array) -> Array:
        """Return the inner products of the Ritz vectors with the columns, in the mass."""
        return np.vstack(
            [p.pairs[1].T @ (p.segment.mass @ columns[p.segment.nodes]) for p in self.parts]
        )

    def nodal(self, coordinates: Array) -> Array:
        """Return the combinations of the Ritz vectors in the columns."""
        return np.vstack([p.pairs[1] @ coordinates[c] for p, c in zip(self.parts, self.columns)])

    def overlap(self, older: BrokenBasis) -> Array:
        """Return the matrix from coordinates in a basis that this one extends to those in this."""
        pairs = zip(self.parts, older.parts)
        blocks = [new.pairs[1].T @ (new.segment.mass @ old.pairs[1]) for new, old in pairs]
        return scipy.linalg.block_diag(*blocks)

    def distance(self, rows: Array) -> float:
        """Return the norm of the parts of the rows outside the basis."""
        outside = [remainder(part.stack, rows[:, part.segment.nodes]) for part in self.parts]
        return math.hypot(*map(dense.norm, outside))

    @cached_property
    def rotation(self) -> Array:
        """From Ritz coordinates to those in the orthonormal rows."""
        return scipy.linalg.block_diag(*[part.stack @ part.pairs[1] for part in self.parts])

    def combined(self, coordinates: Array) -> Array:
        """Return the combinations of the orthonormal rows in the columns."""
        return np.vstack([p.stack.T @ coordinates[c] for p, c in zip(self.parts, self.columns)])
