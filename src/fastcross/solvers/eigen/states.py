"""Several states in one orthonormal basis per mode."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...checks import Array
from ...operators.separable import SeparableOperator
from ...operators.subspace import unit_rows
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, assemble
from . import memory

#: A Gram matrix resolves a direction down to about this share of the longest.
RESOLVED = 1e-6


def outside(basis: Array, vectors: Array, floor: float, most: int | None = None) -> Array:
    """Return the principal parts of `vectors` outside the rows of `basis`, longest first.

    They are orthogonal to each other, and there are at most `most`, all longer than `floor`.
    """
    most = min(len(vectors) if most is None else most, basis.shape[1] - len(basis))
    if not most or not len(vectors):
        return vectors[:0]
    if len(basis):
        vectors = vectors - bases.combine(bases.inner_products(vectors, basis), basis)
    squares, axes = np.linalg.eigh(bases.inner_products(vectors, vectors))
    kept = np.flatnonzero(squares > max(floor**2, RESOLVED**2 * squares[-1]))[::-1][:most]
    return bases.combine(axes[:, kept].T, vectors) if len(kept) else vectors[:0]


def complement(basis: Array, vectors: Array, floor: float, most: int | None = None) -> Array:
    """Return the rows of `outside`, made orthonormal to rounding error by a second pass."""
    return unit_rows(outside(basis, unit_rows(outside(basis, vectors, floor, most)), 0.5))


def in_order(vectors: Array, floor: float) -> Array:
    """Return the rows after Gram–Schmidt, without those of which less than `floor` is left."""
    kept = vectors[:0]
    for vector in vectors:
        kept = np.vstack([kept, complement(kept, vector[None], floor)])
    return kept


class States:
    """The rows of `vectors` are the states' cores, flattened, in the bases `stacks`."""

    def __init__(self, kinetic: SeparableOperator, stacks: Sequence[Array], vectors: Array) -> None:
        self.kinetic, self.stacks, self.vectors = kinetic, stacks, vectors
        self.ranks = tuple(map(len, stacks))

    @classmethod
    def empty(cls, kinetic: SeparableOperator) -> States:
        """Return no states, in no basis."""
        return cls(kinetic, [np.empty((0, n)) for n in kinetic.grid.shape], np.empty((0, 0)))

    @classmethod
    def of(cls, kinetic: SeparableOperator, tensor: Tucker) -> States:
        """Return one state of length 1, from its real values at the nodes."""
        factors = [kinetic.symmetrized[k].weighted(f.T).T for k, f in enumerate(tensor.factors)]
        tensor = assemble(tensor.core, factors, orthonormal=False).orthonormalize()
        vector = tensor.core.reshape(1, -1) / tensor.norm()
        return cls(kinetic, [factor.T for factor in tensor.factors], vector)

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def cores(self) -> Array:
        """The cores, with the state as the first mode."""
        return self.vectors.reshape(len(self), *self.ranks)

    @property
    def nbytes(self) -> int:
        """The size of the cores and the bases."""
        return sum(own.nbytes for own in (self.vectors, *self.stacks))

    def holding(self, vectors: Array) -> States:
        """Return other states in the same bases."""
        other = States(self.kinetic, self.stacks, vectors)
        if "matrices" in vars(self):
            other.matrices = self.matrices
        return other

    @cached_property
    def matrices(self) -> list[Array]:
        """The kinetic energy of each axis, in its basis."""
        return [self.kinetic.symmetrized[k].project(stack) for k, stack in enumerate(self.stacks)]

    def by_mode(self, matrices: Sequence[Array], vectors: Array) -> Iterator[Array]:
        """Yield each mode's matrix times the rows of `vectors`."""
        cores = vectors.reshape(len(vectors), *self.ranks)
        for k, matrix in enumerate(matrices):
            yield dense.multiply_mode(cores, matrix, k + 1).reshape(vectors.shape)

    def energies(self) -> tuple[Array, Array]:
        """Return each state's kinetic energy above the least possible, and its energy scale.

        The scale is the order of the distance between levels, so the softest axis sets it.
        """
        parts = np.array(
            [(own * self.vectors).sum(1) for own in self.by_mode(self.matrices, self.vectors)]
        )
        parts = np.maximum(parts.T - [values[0] for values in self.kinetic.eigenvalues], 0.0)
        scales = len(self.ranks) * np.maximum(parts, self.kinetic.gaps / len(self.ranks)).min(1)
        return np.maximum(parts.sum(axis=1), scales), scales

    def nodal(self, vector: Array) -> Tucker:
        """Return the values at the nodes of the state with this core."""
        factors = [
            self.kinetic.symmetrized[k].nodal(stack).T for k, stack in enumerate(self.stacks)
        ]
        even = all(axis.root is None for axis in self.kinetic.symmetrized)
        return assemble(vector.reshape(self.ranks), factors, even)

    def extended(
        self, directions: Sequence[Array], floor: float, most: int | None = None
    ) -> States:
        """Return the same states, with up to `most` of the `directions` in each mode's basis."""
        stacks = [
            np.vstack([stack, complement(stack, own, floor, most)])
            for stack, own in zip(self.stacks, directions)
        ]
        shape = (len(self), *map(len, stacks))
        memory.require(len(self), shape[1:], self.kinetic.grid.shape, memory.WIDENING)
        cores = np.zeros(shape)
        cores[(slice(None), *map(slice, self.ranks))] = self.cores
        return States(self.kinetic, stacks, cores.reshape(len(self), math.prod(shape[1:])))

    def project(self, cores: Array, stacks: Sequence[Array]) -> Array:
        """Return the vectors, in these bases, of the `cores` in other bases."""
        overlaps = [bases.inner_products(own, other) for own, other in zip(self.stacks, stacks)]
        return np.array([dense.multiply(core, overlaps).ravel() for core in cores])

    def joined(self, other: States, floor: float) -> States:
        """Add the parts above `floor` that other states have outside these."""
        both = self.extended(other.stacks, RESOLVED).extended(other.stacks, RESOLVED**2)
        vectors = np.vstack([both.vectors, both.project(other.cores, other.stacks)])
        return both.holding(in_order(vectors, floor))

    def marginal(self, mode: int) -> Array:
        """Return the states' mean density matrix in one mode's basis."""
        unfolded = dense.unfold(self.cores, mode + 1)
        return unfolded @ unfolded.T / len(self)

    def principal(self, mode: int) -> Array:
        """Return the principal directions of one mode, each times its singular value."""
        left, values = dense.left_singular(dense.unfold(self.cores, mode + 1))
        return bases.combine((left * values).T, self.stacks[mode])

    def metric(self) -> list[Array]:
        """Return a triangular factor per mode for the norm in which errors count.

        On uneven nodes it lies between L², in which a run works, and the plain norm of the values.
        """
        factors = []
        for k, stack in enumerate(self.stacks):
            gram = np.eye(len(stack))
            if self.kinetic.symmetrized[k].root is not None:
                nodal = self.kinetic.symmetrized[k].nodal(stack)
                plain = nodal @ nodal.T
                gram = (gram + plain / np.vdot(plain, self.marginal(k))) / 2
            factors.append(np.linalg.cholesky(gram).T)
        return factors

    def measured(self, vectors: Array, metric: Sequence[Array]) -> Array:
        """Return the vectors in coordinates where the norm of `metric` is the plain one."""
        if all(axis.root is None for axis in self.kinetic.symmetrized):
            return vectors
        return np.array([dense.multiply(v.reshape(self.ranks), metric).ravel() for v in vectors])

    def truncated(
        self, levels: Array, caps: Sequence[int], spared: int = 0
    ) -> tuple[States, float]:
        """Shrink the bases, moving each state by at most its level unless a cap binds.

        A basis of at most `spared` vectors is kept. Also returns the most by which a state moved,
        in units of its level.
        """
        metric = self.metric()
        scaled = self.measured(self.vectors, metric)
        scaled = scaled / (levels * np.linalg.norm(scaled, axis=1))[:, None]
        array = np.moveaxis(scaled.reshape(self.cores.shape), 0, -1)
        rotations, maps, lost = [], [], 0.0
        for k, (factor, cap) in enumerate(zip(metric, caps)):
            left, values = dense.left_singular(dense.unfold(array, k))
            tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0)
            rank = min(max(int((tails > 1 / len(metric)).sum()), 1), cap)
            if len(left) <= min(spared, cap):
                left, rank = np.eye(len(left)), -1
            else:
                left = left[:, :rank]
            array, lost = dense.multiply_mode(array, left.T, k), lost + tails[rank]
            rotation, triangle = np.linalg.qr(np.linalg.solve(factor, left))
            rotations.append(rotation.T)
            maps.append(triangle)
        vectors = np.array(
            [dense.multiply(core, maps).ravel() for core in np.moveaxis(array, -1, 0)]
        )
        stacks = [bases.combine(own, stack) for own, stack in zip(rotations, self.stacks)]
        return States(
            self.kinetic, stacks, in_order(vectors * levels[:, None], RESOLVED)
        ), lost**0.5
