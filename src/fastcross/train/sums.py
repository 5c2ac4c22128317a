"""The sum of many trains that share their cores, which is never formed at its full rank.

A first sweep sketches the terms by a random train (Al Daas and others, randomize-then-
orthogonalize). Two more, each sketching by the bases of the one before, are a subspace iteration.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .entries import outer_rows
from .factorizations import qr
from .parts import Parts, normalized


class SharedCores(NamedTuple):
    """Term j is the train with the `cores` and the factors `bases[k] @ coordinates[k][j]`."""

    bases: Sequence[Array]
    """Orthonormal in the measure."""
    coordinates: Sequence[Array]
    cores: Sequence[Array]

    def reversed(self) -> SharedCores:
        """Return the terms with their modes in reverse order."""
        cores = [np.ascontiguousarray(core.T) for core in self.cores[::-1]]
        return SharedCores(self.bases[::-1], self.coordinates[::-1], cores)


def project(
    terms: SharedCores, rank: int, points: Array, roots: Array, rng: np.random.Generator
) -> Parts:
    """Return the sum at a `rank` that should exceed its own, at O(d·terms·ρ²·rank²).

    The bases hold the entries at the (h, d) `points`, with masses `roots`²; see `rounding`.
    """
    sketches = None
    for _ in range(3):
        train, sketches = _sweep(terms, sketches, rank, points, roots, rng)
        terms, points = terms.reversed(), points[:, ::-1]
    return train


def _sweep(
    terms: SharedCores,
    sketches: list[Array] | None,
    rank: int,
    points: Array,
    roots: Array,
    rng: np.random.Generator,
) -> tuple[Parts, list[Array]]:
    """Return the projected sum, and for each bond the terms' coordinates in its basis."""
    count, last = len(terms.coordinates[0]), len(terms.cores) - 1
    left, values, exponent = np.ones((count, 1, 1)), roots[:, None], 0
    cores, lefts = [], []
    for k, (basis, mixes, core) in enumerate(zip(*terms)):
        size, (before, width, after) = left.shape[1], core.shape
        slices = (left.reshape(-1, before) @ core.reshape(before, -1)).reshape(count, -1, after)
        if sketches is None and k < last:
            sampled = rng.standard_normal((size, basis.shape[1], min(rank, count * after)))
        else:
            sketched = slices @ sketches.pop().transpose(0, 2, 1) if sketches else slices
            sketched = sketched.reshape(count, size, width, -1)
            sampled = np.tensordot(mixes, sketched, ([0, 2], [0, 2])).transpose(1, 0, 2)
        if k == last:
            cores.append(sampled)
            break
        matrix = sampled.reshape(-1, sampled.shape[2])
        reads = outer_rows(values, basis[points[:, k]])
        both = qr(np.vstack([matrix, reads @ matrix]))[0][:, : len(matrix)]
        frame, values = both[: len(matrix)], both[len(matrix) :]
        cores.append(frame.reshape(size, basis.shape[1], -1))
        dual = (frame.conj() + reads.T @ values.conj()).reshape(cores[-1].shape)
        tests = np.tensordot(mixes, dual, (1, 1)).transpose(0, 3, 2, 1)
        left, power = normalized(tests.reshape(count, -1, math.prod(tests.shape[2:])) @ slices)
        lefts.append(left)
        exponent += power
    return Parts(terms.bases, cores).times(1.0, exponent), lefts
