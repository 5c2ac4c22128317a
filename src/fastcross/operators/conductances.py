"""Diffusion along one axis in conservative form: the flux is a conductance times a difference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK, CrossOptions
from ..checks import Array
from ..grids.grid import Grid
from ..grids.matrices import as_sparse
from ..grids.staggering import Matrix
from ..grids.walls import Face
from ..sampling.operands import Operand, OperandSource
from ..sampling.source import Block, Request
from ..tucker import dense
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble, constant
from .coefficients import Coefficient
from .substructures import line_shape

#: The data on some faces, each of size 1 across its face.
WallData = Sequence[tuple[Face, Tucker]]

#: A value interpolated between nodes is off the nearest one by more than this only beside a jump.
_OVERSHOOT = 2.0
_FINEST = 2e-15


class Conductance:
    """The conductances at the flux points of one axis, walls included.

    They are `scales` along the axis times `tensor`, which has the size of the diffusion. Each has
    the relative `accuracy`, as far as rounding allows at the diffusion's contrast.
    """

    def __init__(self, grid: Grid, axis: int, diffusion: Coefficient, accuracy: float) -> None:
        self.grid, self.axis, self.line, self.diffusion = grid, axis, grid.lines[axis], diffusion
        self.rtol = max(accuracy / diffusion.contrast, _FINEST)
        self.failure: str | None = None
        self.lengths, walls = self.line.staggering.lengths, self.line.walls
        #: For each point, the film coefficient, and whether that is in units of the diffusion.
        self.films, self.relative = np.full(self.lengths.shape[1], np.inf), np.zeros(2, bool)
        for side, wall in enumerate(walls):
            if wall is not None:
                self.films[-side] = wall.c
                self.relative[side] = side not in self.line.ends.transfers
        points = np.arange(len(self.films))
        typical = np.full((7, len(points)), diffusion.typical)
        self.scales = self.evaluate(points, typical)[0] / diffusion.typical

    def evaluate(self, points: Array, planes: Array) -> tuple[Array, Array]:
        """Return the conductance, and what a unit of data adds to the flux in through a wall."""
        sides, nearest = planes[:2], planes[2:4]
        resistance = (self.lengths[:, points] / _bounded(sides, nearest)).sum(axis=0)
        films, at_wall = self.films[points], np.ones(len(points))
        if self.relative.any():
            median = np.sort(planes[4:], axis=0)[1]
            at_wall = np.where(self.relative[1 * (points > 0)], _bounded(median, nearest[0]), 1.0)
        finite = np.isfinite(films)
        films = np.where(finite, films, 0.0) * at_wall
        gains = np.where(finite, 1 / (1 + films * resistance), 1 / resistance)
        return np.where(finite, films * gains, gains), np.where(finite, at_wall * gains, gains)

    @cached_property
    def operand(self) -> Operand:
        """The diffusion at the flux points, in the planes that `evaluate` takes."""
        staggering, factors = self.line.staggering, list(self.diffusion.tensor.factors)
        factor, count = factors[self.axis], len(self.films)
        stacks = [*[side @ factor for side in staggering.sides], *factor[staggering.neighbours]]
        if staggering.walls is not None:
            stacks += list((staggering.walls @ factor)[1 * (np.arange(count) > 0)].swapaxes(0, 1))
        factors[self.axis] = np.concatenate(stacks)
        operand = Operand([assemble(self.diffusion.tensor.core, factors, orthonormal=False)])
        unit = np.eye(self.grid.ndim, dtype=np.int64)[self.axis]
        operand.starts = count * np.outer(np.arange(len(stacks)), unit)
        return operand

    def on_block(self, rows: Sequence[Array]) -> tuple[Array, Array]:
        """Return `evaluate` on a block, whose rows along the axis are flux points."""
        block = Block(rows)
        points = np.ix_(*rows)[self.axis] + np.zeros(block.shape, int)
        values, gains = self.evaluate(points.ravel(), self.operand.on_block(rows))
        return values.reshape(block.shape), gains.reshape(block.shape)

    @cached_property
    def tensor(self) -> Tucker:
        """The conductances over the `scales`."""
        if isinstance(self.diffusion.value, float):
            shape = line_shape(self.grid.shape, self.axis, len(self.films))
            return constant(shape, self.diffusion.value)
        return self._compressed(_Conductances(self, np.arange(len(self.films)), False))

    def _compressed(self, source: _Conductances) -> Tucker:
        hints = self.diffusion.extremes.clip(0, np.array(source.shape) - 1)
        caps, rng = (2 * MAX_RANK,) * self.grid.ndim, np.random.default_rng(0)
        outcome = approximate(source, CrossOptions(self.rtol, 0.0, caps, rng, hints=hints))
        if not outcome.converged and outcome.error > max(self.rtol, 1e-13):
            self.failure = f"{outcome.status} (in the diffusion between the nodes)"
        return outcome.tensor

    def inflow(self, face: Face, data: Tucker) -> Tucker:
        """Return the flux in through a face where u is zero."""
        points = np.array([face.side * (len(self.films) - 1)])
        gains = self._compressed(_Conductances(self, points, True))
        return data.multiply(gains, rtol=self.rtol)

    def on_wall(self, side: int, tensor: Tucker) -> Tucker:
        """Return a flux along the axis that is zero but on one wall, where `tensor` enters."""
        column = np.zeros((len(self.films), 1))
        column[-side] = 1 - 2 * side
        return self.along(column, tensor)

    def along(self, matrix: Matrix, tensor: Tucker) -> Tucker:
        """Return `tensor` with a matrix applied along the axis."""
        factors = list(tensor.factors)
        factors[self.axis] = matrix @ factors[self.axis]
        return assemble(tensor.core, factors, orthonormal=False)

    def divergence(self, flux: Tucker) -> Tucker:
        """Return the derivative at the nodes of a flux along the axis."""
        return self.along(self.line.staggering.divergence, flux)

    def on_grid(self, matrix: Matrix) -> scipy.sparse.csr_array:
        """Return the sparse matrix that applies one along the axis, for the nodes in C order."""
        shape, eye = self.grid.shape, scipy.sparse.eye_array
        before = scipy.sparse.kron(eye(math.prod(shape[: self.axis])), as_sparse(matrix))
        return scipy.sparse.kron(before, eye(math.prod(shape[self.axis + 1 :])), format="csr")

    def flux(self, u: Tucker, walls: WallData) -> Tucker:
        """Return `−diffusion·∂u/∂x` at the flux points."""
        # A wall's value is subtracted first, since the conductance of a small cell is huge.
        falls, inflows = [self.along(-self.line.staggering.differences, u)], []
        for face, data in walls:
            if face.axis == self.axis and self.line.walls[face.side] is None:
                falls.append(self.on_wall(face.side, data))
            elif face.axis == self.axis:
                inflows.append(self.on_wall(face.side, self.inflow(face, data)))
        fall = rounded_sum(falls, rtol=0.0) if falls[1:] else falls[0]
        slopes = self.along(scipy.sparse.diags_array(self.scales), fall)
        flux = slopes.multiply(self.tensor, rtol=self.rtol)
        return rounded_sum([flux, *inflows], rtol=dense.EPSILON) if inflows else flux


def _bounded(values: Array, nearest: Array) -> Array:
    """Return interpolated values, but the nearest node's where a polynomial overshoots."""
    ratios = (values / nearest).real
    return np.where((ratios > 1 / _OVERSHOOT) & (ratios < _OVERSHOOT), values, nearest)


class _Conductances(OperandSource):
    """The scaled conductances at some flux points, or the `gains` of a wall."""

    def __init__(self, conductance: Conductance, points: Array, gains: bool) -> None:
        operand = Operand(conductance.operand.terms)
        operand.starts = conductance.operand.starts.copy()
        operand.starts[:, conductance.axis] += points[0]
        super().__init__(
            [operand], line_shape(conductance.grid.shape, conductance.axis, len(points))
        )
        self.conductance, self.points, self.gains = conductance, points, gains

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        conductance = self.conductance
        points = self.points[request.as_fibers().indices()[:, conductance.axis]]
        values, gains = conductance.evaluate(points, planes[0])
        if self.gains:
            return gains
        # Where nothing passes, any value does; the neighbour's adds no rank.
        scales = conductance.scales[points]
        return np.divide(values, scales, out=planes[0][2].copy(), where=scales != 0)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        if mode != self.conductance.axis:
            return super().guides(mode)
        starts = self.operands[0].starts[2:4, mode].tolist()
        return [(rows, start) for rows, _ in super().guides(mode) for start in starts]
