"""A coefficient of an equation on a grid. One that is constant on blocks is kept as a table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..checks import Array
from ..sampling.source import Block, Points, Source
from ..tucker import dense
from ..tucker.entries import entries
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble, constant

_MOST_RUNS = 256  # on one axis
_MOST_BLOCKS, _MOST_ACROSS = 2**16, 700  # in all, and in a cut: a second's sparse factorization
_FEW_BLOCKS = 2**12  # up to which even a smooth coefficient is kept as a table
_ROUNDING = 64 * dense.EPSILON  # of the largest slice: two slices that differ less are equal
_PROBES = 2048


class Coefficient:
    """Values at the nodes.

    A table has the indicator functions of its runs as factors. No sum cancels then, so each value
    keeps all its digits at any contrast.

    Attributes
    ----------
    tensor : Tucker
    compressed : Tucker
        The same with orthonormal factors of the least ranks.
    runs : list of ndarray, or None
        For a table, the first node of each run on each axis.
    rounding : float
        The size below which a value cannot be told from zero.
    error : float
        The largest relative error of a value, as far as samples of its source show.
    """

    def __init__(self, tensor: Tucker, runs: list[Array] | None) -> None:
        self.tensor, self.runs, self.error, self.rounding = tensor, runs, 0.0, 0.0

    @classmethod
    def of(cls, tensor: Tucker, source: Source | None = None) -> Coefficient:
        """Find the blocks of `tensor`; their values come from the `source` that it compresses."""
        found = cls(tensor.round(rtol=4 * dense.EPSILON), None)
        runs = [_runs(found.tensor, k) for k in range(tensor.ndim)]
        counts = list(map(len, runs))
        rough = math.prod(counts) <= _FEW_BLOCKS or 4 * max(found.tensor.ranks) > max(counts)
        if rough and few_blocks(counts):
            rows = list(map(middles, runs, tensor.shape))
            values = cls(tensor, None).at(rows) if source is None else source.read(Block(rows))
            found = cls.table(values if values.imag.any() else values.real, runs, tensor.shape)
        if source is None or found.runs is None:
            found.rounding = 4 * dense.EPSILON * max(abs(found.least), abs(found.greatest))
        if source is not None:
            points = found.sample(_PROBES, np.random.default_rng(0))
            true = source.read(Points(points))
            errors = np.abs(entries(found.tensor.core, found.tensor.factors, points) - true)
            found.error = float(np.max(errors / np.maximum(np.abs(true), 1e-300)))
        return found

    @classmethod
    def table(cls, values: Array, runs: list[Array], shape: Sequence[int]) -> Coefficient:
        """Return the coefficient with one of the `values` in each block."""
        factors = [np.eye(len(starts))[labels(starts, n)] for starts, n in zip(runs, shape)]
        return cls(assemble(values, factors, orthonormal=False), runs)

    @classmethod
    def constant(cls, value: complex, shape: Sequence[int]) -> Coefficient:
        """Return the table of one block."""
        return cls.table(np.full([1] * len(shape), value), [np.zeros(1, int)] * len(shape), shape)

    @cached_property
    def compressed(self) -> Tucker:
        return self.tensor.round(rtol=4 * dense.EPSILON) if self.runs else self.tensor

    def raised_to(self, floor: float) -> Coefficient:
        """Return the coefficient with a slight positive value where it vanishes."""
        if self.runs:
            core = np.where(self.tensor.core > self.rounding, self.tensor.core, floor)
            return Coefficient.table(core, self.runs, self.tensor.shape)
        lift = constant(self.tensor.shape, max(floor, 4 * self.rounding))
        return Coefficient(rounded_sum([self.tensor, lift], rtol=0.0), None)

    def on_wall(self, axis: int, side: int) -> Coefficient:
        """Return the values beside one wall."""
        factors = list(self.tensor.factors)
        factors[axis] = factors[axis][[-side]]
        return Coefficient.of(assemble(self.tensor.core, factors, orthonormal=False))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return the indices of the extremes and of `count` random nodes."""
        shape = self.tensor.shape
        return np.vstack([self.extremes, rng.integers(0, shape, (count, len(shape)))])

    @property
    def value(self) -> complex | None:
        """The number that it equals everywhere, if there is one."""
        return self.tensor.core.item() if self.runs and self.tensor.core.size == 1 else None

    def at(self, rows: Sequence[Array]) -> Array:
        """Return the values on a block of nodes."""
        return dense.multiply(self.tensor.core, [f[r] for f, r in zip(self.tensor.factors, rows)])

    @cached_property
    def extremes(self) -> Array:
        """The (2, d) indices of the least and the greatest real part."""
        if self.runs is None:
            return np.array([self.tensor.real.argmin(), self.tensor.real.argmax()])
        table = self.tensor.core.real
        places = np.unravel_index([table.argmin(), table.argmax()], table.shape)
        return np.transpose([starts[i] for starts, i in zip(self.runs, places)])

    @cached_property
    def least(self) -> complex:
        """The value with the least real part."""
        return self.at(list(self.extremes[0, :, None])).item()

    @cached_property
    def greatest(self) -> complex:
        """The value with the greatest real part."""
        return self.at(list(self.extremes[1, :, None])).item()

    @property
    def typical(self) -> float:
        """The geometric mean of the magnitudes of those two."""
        return math.sqrt(abs(self.least)) * math.sqrt(abs(self.greatest))

    @property
    def contrast(self) -> float:
        """The ratio of their magnitudes."""
        return abs(self.greatest) / abs(self.least) if self.least else math.inf


def few_blocks(counts: Sequence[int]) -> bool:
    """Say whether a box with so many runs on each axis can be solved block by block."""
    total, longest = math.prod(counts), max(counts)
    return longest <= _MOST_RUNS and total <= min(_MOST_BLOCKS, _MOST_ACROSS * longest)


def labels(starts: Array, n: int) -> Array:
    """Return the number of the run that each of n nodes lies in."""
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=n))


def middles(starts: Array, n: int) -> Array:
    """Return the middle node of each run."""
    return (starts + np.r_[starts[1:], n]) // 2


def slices(tensor: Tucker, mode: int) -> Array:
    """Return a row for each node of one mode, as long and as far apart as the slices are."""
    left, values = dense.left_singular(dense.unfold(tensor.core / (tensor.norm() or 1.0), mode))
    return tensor.factors[mode] @ (left * values)


def _runs(tensor: Tucker, mode: int) -> Array:
    rows = slices(tensor, mode)
    steps = np.linalg.norm(np.diff(rows, axis=0), axis=1)
    return np.flatnonzero(np.r_[True, steps > _ROUNDING * np.linalg.norm(rows, axis=1).max()])
