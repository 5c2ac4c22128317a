"""A box cut into blocks, in each of which the coefficients are constant or nearly so."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..grids.grid import Grid
from ..sampling.operands import Entries, Operand
from ..sampling.source import Fibers
from ..tucker import dense
from ..tucker.entries import entries
from .coefficients import Coefficient, few_blocks, labels, middles
from .conductances import Conductance
from .segments import AxisSegment
from .substructures import Tables

_RANGE = 4.0  # the factor by which a smooth coefficient may change along a segment
_MOST_SEGMENTS = 12  # for such a coefficient; each adds to the ranks
_FIBERS, _POINTS = 16, 1024  # sampled


class Partition:
    """The blocks, and the operator with each coefficient's mean in each.

    Attributes
    ----------
    exact : bool
        Whether the coefficients equal their means.
    segments : list of list of AxisSegment
    contrast : float
        The most by which a block's diffusion exceeds the true one somewhere in it.
    """

    def __init__(
        self,
        grid: Grid,
        conductances: Sequence[Conductance],
        shift: Coefficient,
        capacity: Coefficient,
    ) -> None:
        self.grid, self.conductances = grid, conductances
        diffusion = [conductance.diffusion for conductance in conductances]
        starts = _common_runs(grid, [*diffusion, shift, capacity])
        self.exact = starts is not None and all(a.tensor.dtype.kind != "c" for a in diffusion)
        rng = np.random.default_rng(0)
        self.starts = starts or _cuts(grid, list(dict.fromkeys([*diffusion, capacity])), rng)
        self.rows = list(map(middles, self.starts, grid.shape))
        self.segments, self.faces, self.resistances = [], [], []
        for k, (line, firsts) in enumerate(zip(grid.lines, self.starts)):
            # With the walls inside its basis a solve is quicker, but their flux is rougher.
            closed = len(firsts) == 1 and (line.periodic or not self.exact)
            ends = np.r_[firsts, line.n]
            self.segments.append(
                [AxisSegment(line, *pair, closed) for pair in zip(firsts, ends[1:])]
            )
            passing = np.full(len(ends) - line.periodic, not closed)
            for side, wall in enumerate(line.walls):
                passing[-side] = not closed if wall is None else wall.c > 0
            self.faces.append(np.flatnonzero(passing))
            self.resistances.append(1 / np.abs(self.on_faces(k, ends[: len(passing)][passing])[0]))
        self.diffusion = [np.abs(self.means(a)) for a in diffusion]
        self.shift, self.capacity = self.means(shift), self.means(capacity)
        self.contrast = 1.0 if self.exact else max(self._contrast(a, rng) for a in diffusion)

    def on_faces(self, axis: int, points: Array) -> tuple[Array, Array]:
        """Return `Conductance.evaluate` at some flux points of one axis, for each block."""
        rows = [*self.rows[:axis], points, *self.rows[axis + 1 :]]
        return self.conductances[axis].on_block(rows) if len(points) else (np.empty(0),) * 2

    def means(self, coefficient: Coefficient) -> Array:
        """Return the mean of the values in each block."""
        tensor, sums = coefficient.tensor, np.add.reduceat
        parts = zip(tensor.factors, self.starts, self.grid.weights)
        return dense.multiply(
            tensor.core, [sums(f * w[:, None], at) / sums(w, at)[:, None] for f, at, w in parts]
        )

    def _contrast(self, coefficient: Coefficient, rng: np.random.Generator) -> float:
        points, tensor = coefficient.sample(_POINTS, rng), coefficient.tensor
        blocks = [labels(at, n)[i] for at, n, i in zip(self.starts, self.grid.shape, points.T)]
        values = entries(tensor.core, tensor.factors, points)
        return float(np.abs(self.means(coefficient)[tuple(blocks)] / values).max())

    def tables(self, shift: Array) -> Tables:
        """Return the blocks with this shift in each."""
        return Tables(self.diffusion, shift, self.faces, self.resistances)


def _common_runs(grid: Grid, coefficients: Sequence[Coefficient]) -> list[Array] | None:
    """Return the runs on which all are constant, if they are few and the axes can be cut there."""
    runs = [coefficient.runs for coefficient in coefficients if coefficient.runs]
    starts = [np.unique(np.concatenate(each)) for each in zip(*runs)]
    if len(runs) < len(coefficients) or not few_blocks(list(map(len, starts))):
        return None
    allowed = [np.isin(at[1:], line.staggering.cuts).all() for at, line in zip(starts, grid.lines)]
    return starts if all(allowed) else None


def _cuts(grid: Grid, coefficients: Sequence[Coefficient], rng: np.random.Generator) -> list[Array]:
    """Cut each axis at the large jumps, and whenever the small changes add up to one."""
    starts, contrasts = [], [coefficient.contrast for coefficient in coefficients]
    wide = [a for a, contrast in zip(coefficients, contrasts) if contrast > _RANGE**2]
    for k, line in enumerate(grid.lines):
        changes, cuts = np.zeros(line.n - 1), line.staggering.cuts
        for a in wide if len(cuts) else ():
            fibers = Fibers(k, a.sample(_FIBERS, rng), np.arange(line.n))
            logs = np.log(np.abs(Entries([Operand([a.tensor])], grid.shape).read(fibers)) + 1e-300)
            changes = np.maximum(changes, np.abs(np.diff(logs)).max(axis=0) / math.log(_RANGE))
        total = np.minimum(changes, 1.0).cumsum()
        total *= min(1.0, _MOST_SEGMENTS / (total.max(initial=0.0) + 1))
        wanted = np.flatnonzero(np.diff(np.floor(total + 1e-9), prepend=0.0)) + 1
        nearest = [cuts[np.abs(cuts - place).argmin()] for place in wanted]
        starts.append(np.unique([0, *nearest]))
    return starts
