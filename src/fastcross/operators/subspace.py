"""A tensor product of one basis per mode, which grows by the directions that it lacks.

A basis is an (r, n) array of real orthonormal rows. It knows nothing of the axis, so its user
chooses the coordinates in which it is orthonormal. *Cores* are coefficients in the product of the
bases, with one leading axis that counts the fields.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tucker import bases, dense
from ..tucker.tensor import Tucker, assemble

#: A Gram matrix resolves a direction down to about this share of the longest.
RESOLVED = 1e-6


class Subspace(NamedTuple):
    """The span of all products of one row from each of `stacks`. It never changes in place."""

    stacks: tuple[Array, ...]

    @classmethod
    def empty(cls, shape: Sequence[int]) -> Subspace:
        """Return the subspace of no vectors, on axes of these lengths."""
        return cls(tuple(np.empty((0, n)) for n in shape))

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each basis."""
        return tuple(map(len, self.stacks))

    @property
    def whole(self) -> bool:
        """Whether it holds every tensor of its shape."""
        return all(len(stack) == stack.shape[1] for stack in self.stacks)

    def extended(
        self,
        mode: int,
        vectors: Array,
        floor: float = 0.0,
        most: int | None = None,
        share: float = RESOLVED,
    ) -> Subspace:
        """Append to one basis the directions that `outside` finds. Its old rows stay first."""
        stack = self.stacks[mode]
        grown = np.vstack([stack, complement(stack, vectors, floor, most, share)])
        return Subspace((*self.stacks[:mode], grown, *self.stacks[mode + 1 :]))

    def rotated(self, rotations: Sequence[Array]) -> Subspace:
        """Return the span of the combinations that each mode's orthonormal columns give."""
        return Subspace(tuple(bases.combine(r.T, s) for r, s in zip(rotations, self.stacks)))

    def leading(self, cores: Array, accuracy: float) -> Subspace:
        """Return the part that holds all the `cores` to `accuracy`, by their joint HOSVD."""
        array = np.moveaxis(_real(cores), 0, -1)
        return self.rotated(dense.truncate(array, accuracy, array.shape)[1][:-1])

    def padded(self, cores: Array) -> Array:
        """Return the cores of a subspace that this one was `extended` from, in this one."""
        out = np.zeros((len(cores), *self.ranks), cores.dtype)
        out[tuple(map(slice, cores.shape))] = cores
        return out

    def project(self, cores: Array, other: Subspace) -> Array:
        """Return the orthogonal projections on this subspace of the `cores` in another."""
        overlaps = list(map(bases.inner_products, self.stacks, other.stacks))
        return np.array([dense.multiply(core, overlaps) for core in cores])

    def tensor(self, core: Array) -> Tucker:
        """Return the tensor with one field's coefficients."""
        return assemble(core, [stack.T for stack in self.stacks])


def remainder(stack: Array, vectors: Array) -> Array:
    """Return the rows of `vectors` less their projections on the basis `stack`."""
    if not len(stack):
        return vectors
    inside = bases.combine(bases.inner_products(vectors, stack).conj(), stack)
    return np.subtract(vectors, inside, out=inside)


def outside(
    stack: Array,
    vectors: Array,
    floor: float = 0.0,
    most: int | None = None,
    share: float = RESOLVED,
) -> Array:
    """Return the principal components of the rows of `vectors` outside a basis, longest first.

    They are real and orthogonal to each other. There are at most `most`, each longer than `floor`
    and than that `share` of the first.
    """
    vectors, room = _real(vectors), stack.shape[1] - len(stack)
    most, scale = room if most is None else min(most, room), dense.norm(vectors)
    if most <= 0 or not 0 < scale < np.inf:
        return vectors[:0]
    if not 1e-100 < scale < 1e100:  # the Gram matrix would leave the range of floats
        return scale * outside(stack, vectors / scale, floor / scale, most, share)
    rest = remainder(stack, vectors)
    squares, axes = np.linalg.eigh(bases.inner_products(rest, rest))
    lengths = np.sqrt(np.abs(squares))
    least = max(floor, share * lengths[-1], 100 * dense.EPSILON * scale)
    kept = np.flatnonzero(lengths > least)[::-1][:most]
    return bases.combine(axes[:, kept].T, rest) if len(kept) else vectors[:0]


def complement(
    stack: Array,
    vectors: Array,
    floor: float = 0.0,
    most: int | None = None,
    share: float = RESOLVED,
) -> Array:
    """Return the rows of `outside`, made orthonormal to rounding error by a second pass."""
    first = unit_rows(outside(stack, vectors, floor, most, share))
    return unit_rows(outside(stack, first, 0.5))


def gram_schmidt(vectors: Array, floor: float) -> Array:
    """Orthonormalise the rows in order, without those of which less than `floor` is left."""
    kept = vectors[:0]
    for vector in vectors:
        kept = np.vstack([kept, complement(kept, vector[None], floor)])
    return kept


def unit_rows(rows: Array) -> Array:
    """Return real rows at length 1, or 0."""
    lengths = np.array([dense.norm(row) for row in rows])
    return rows / np.where(lengths > 0, lengths, 1.0)[:, None]


def _real(rows: Array) -> Array:
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
