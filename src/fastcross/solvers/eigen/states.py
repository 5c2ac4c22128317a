"""Several states in one orthonormal basis per mode."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...checks import Array
from ...operators.projection import Projection
from ...operators.subspace import RESOLVED, Subspace, gram_schmidt
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, assemble
from . import memory
from .kinetic import Kinetic

_NEW = 0.3  # a state with less than this outside the present ones is one of them


class States:
    """The rows of `vectors` are the states' flattened cores in a `subspace` of weighted rows."""

    def __init__(self, kinetic: Kinetic, subspace: Subspace, vectors: Array) -> None:
        self.kinetic, self.subspace, self.vectors = kinetic, subspace, vectors
        self.stacks, self.ranks = subspace.stacks, subspace.ranks

    @classmethod
    def empty(cls, kinetic: Kinetic) -> States:
        """Return no states, in no basis."""
        return cls(kinetic, Subspace.empty(kinetic.grid.shape), np.empty((0, 0)))

    @classmethod
    def of(cls, kinetic: Kinetic, tensor: Tucker) -> States:
        """Return one state of length 1, from its real values at the nodes."""
        factors = [kinetic.symmetrized[k].weighted(f.T).T for k, f in enumerate(tensor.factors)]
        tensor = assemble(tensor.core, factors, orthonormal=False).orthonormalize()
        vector = tensor.core.reshape(1, -1) / tensor.norm()
        return cls(kinetic, Subspace(tuple(factor.T for factor in tensor.factors)), vector)

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def cores(self) -> Array:
        """The cores, with the state as the first mode."""
        return self.vectors.reshape(len(self), *self.ranks)

    @property
    def nbytes(self) -> int:
        """The size of the cores and the bases."""
        return sum(array.nbytes for array in (self.vectors, *self.stacks))

    def with_vectors(self, vectors: Array) -> States:
        """Return other states in the same bases."""
        other = States(self.kinetic, self.subspace, vectors)
        vars(other).update({k: v for k, v in vars(self).items() if k in ("matrices", "projection")})
        return other

    @cached_property
    def matrices(self) -> list[Array]:
        """The kinetic energy of each axis, in its basis."""
        return [self.kinetic.symmetrized[k].project(stack) for k, stack in enumerate(self.stacks)]

    @cached_property
    def projection(self) -> Projection:
        """The kinetic energy in these bases, if the diffusion varies."""
        return self.kinetic.projection(self.stacks)

    def variation(self, vectors: Array) -> Array | float:
        """Return what the kinetic energy adds to `matrices`, times each row."""
        if self.kinetic.varying is None or not len(vectors):
            return 0.0
        images = np.array(
            [self.projection.apply(v.reshape(1, *self.ranks)).ravel() for v in vectors]
        )
        return images - sum(self.by_mode(self.matrices, vectors))

    def by_mode(self, matrices: Sequence[Array], vectors: Array) -> Iterator[Array]:
        """Yield each mode's matrix times the rows of `vectors`."""
        cores = vectors.reshape(len(vectors), *self.ranks)
        for k, matrix in enumerate(matrices):
            yield dense.multiply_mode(cores, matrix, k + 1).reshape(vectors.shape)

    def energies(self) -> tuple[Array, Array]:
        """Return each state's kinetic energy above the least possible, and its energy scale.

        The scale is the order of the distance between eigenvalues, so the softest axis sets it.
        """
        parts = np.array(
            [(image * self.vectors).sum(1) for image in self.by_mode(self.matrices, self.vectors)]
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
        subspace = self.subspace
        for k, rows in enumerate(directions):
            subspace = subspace.extended(k, rows, floor, most)
        memory.require(len(self), subspace.ranks, self.kinetic.grid.shape, memory.WIDENING)
        vectors = subspace.padded(self.cores).reshape(len(self), math.prod(subspace.ranks))
        return States(self.kinetic, subspace, vectors)

    def project(self, cores: Array, subspace: Subspace) -> Array:
        """Return the vectors, in these bases, of the `cores` in another subspace."""
        return self.subspace.project(cores, subspace).reshape(len(cores), -1)

    def with_bases_of(self, other: States) -> States:
        """Return the same states, in bases that hold the other ones too."""
        return self.extended(other.stacks, RESOLVED).extended(other.stacks, RESOLVED**2)

    def joined(self, other: States) -> States:
        """Add the parts that other states have outside these, unless they are slight."""
        both = self.with_bases_of(other)
        vectors = np.vstack([both.vectors, both.project(other.cores, other.subspace)])
        return both.with_vectors(gram_schmidt(vectors, _NEW))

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
        self, accuracies: Array, caps: Sequence[int], spared: int = 0
    ) -> tuple[States, float]:
        """Truncate by a sequential HOSVD, moving each state by its accuracy unless a cap binds.

        A basis of at most `spared` vectors is kept. Also returns the most by which a state moved,
        in units of its accuracy.
        """
        metric = self.metric()
        scaled = self.measured(self.vectors, metric)
        scaled = scaled / (accuracies * np.linalg.norm(scaled, axis=1))[:, None]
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
            rotations.append(rotation)
            maps.append(triangle)
        vectors = np.array(
            [dense.multiply(core, maps).ravel() for core in np.moveaxis(array, -1, 0)]
        )
        vectors = gram_schmidt(vectors * accuracies[:, None], RESOLVED)
        return States(self.kinetic, self.subspace.rotated(rotations), vectors), lost**0.5
