"""The norm that a train's tolerance refers to, and random indices drawn by its weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..checks import Array
from ..runtime.compiling import in_place
from .parts import unscaled


class Measure:
    """A positive weight for each row of each mode, all 1 by default.

    The package works with root mean squares, for which each mode's weights sum to 1. A norm is
    that times the root of the volume, which for 10^1000 entries is out of range.
    """

    def __init__(self, shape: Sequence[int], weights: Sequence[Array] | None = None) -> None:
        self.shape = tuple(shape)
        given = [np.ones(n) for n in shape] if weights is None else weights
        totals = [float(own.sum()) for own in given]
        self.shares = [own / total for own, total in zip(given, totals)]
        #: As columns, to scale a factor with.
        self.roots = [np.sqrt(share)[:, None] for share in self.shares]
        #: A norm is a root mean square times 2 to this power.
        self.exponent = sum(map(math.log2, totals)) / 2

    def norm_of(self, rms: float) -> float:
        """Return the norm of a tensor with this root mean square."""
        return float(unscaled(rms, self.exponent))

    def rms_of(self, norm: float) -> float:
        """Return the root mean square of a tensor with this norm."""
        return min(float(unscaled(norm, -self.exponent)), 1e300)

    def every_index(self, first: int = 0) -> tuple[Array, Array]:
        """Return all (m, d) indices that are 0 before mode `first`, and their weights' roots."""
        places = np.arange(math.prod(self.shape[first:]))
        points, roots = np.zeros((len(places), len(self.shape)), np.int64), np.ones(len(places))
        for k in range(first, len(self.shape)):
            places, points[:, k] = np.divmod(places, self.shape[k])
            roots *= self.roots[k][points[:, k], 0]
        return points, roots

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        starts = np.cumsum([0, *self.shape])
        masses = np.concatenate([share * len(share) for share in self.shares])
        aliases = np.empty(len(masses), np.int64)
        _pair_aliases(starts, masses, aliases, np.empty(max(self.shape), np.int64))
        return starts, masses, aliases

    def draw(self, count: int, rng: np.random.Generator, stratified: bool = False) -> Array:
        """Return (count, d) random indices; if `stratified`, from a Latin hypercube."""
        uniform = rng.random((count, len(self.shape)))
        if stratified:
            uniform = (uniform.argsort(axis=0) + rng.random(uniform.shape)) / count
        points = np.empty(uniform.shape, np.int64)
        _look_up(*self._tables, np.ascontiguousarray(uniform), points)
        return points


@in_place
def _pair_aliases(starts: Array, masses: Array, aliases: Array, stacks: Array) -> None:
    """Make the tables of Walker's alias method, in Vose's way, from `masses` of mean 1."""
    for k in range(len(starts) - 1):
        start, n = starts[k], starts[k + 1] - starts[k]
        light, heavy = 0, n  # the two stacks grow from the ends of one array
        for i in range(n):
            aliases[start + i] = i
            if masses[start + i] < 1:
                stacks[light], light = i, light + 1
            else:
                stacks[heavy - 1], heavy = i, heavy - 1
        while light and heavy < n:
            short, donor = stacks[light - 1], stacks[heavy]
            aliases[start + short] = donor
            masses[start + donor] -= 1 - masses[start + short]
            if masses[start + donor] < 1:
                stacks[light - 1], heavy = donor, heavy + 1
            else:
                light -= 1


@in_place
def _look_up(starts: Array, masses: Array, aliases: Array, uniform: Array, points: Array) -> None:
    for p in range(len(points)):
        for k in range(points.shape[1]):
            n = starts[k + 1] - starts[k]
            place = uniform[p, k] * n
            row = min(np.int64(place), n - 1)
            entry = np.uintp(starts[k] + row)
            alias = aliases[entry]
            points[p, k] = alias + (row - alias) * (place - row < masses[entry])
