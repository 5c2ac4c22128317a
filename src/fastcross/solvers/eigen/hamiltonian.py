"""The Galerkin projection of the Hamiltonian on a subspace, with a preconditioner."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...operators.galerkin import FACTORED
from ...sampling.source import Block, Fibers, Source
from ...tucker import bases, dense
from . import memory
from .accuracies import COARSE
from .preconditioners import Factorized, FastDiagonalisation, Jacobi, marginal
from .quadrature import quadrature
from .states import States

_PROFILES = 8  # fibers of the potential through random nodes that show its shape along an axis
_LATTICE = 2**21  # nodes of the product of the quadratures, unless the basis needs more
_LEAST_NODES = 1.4  # per function of a basis, whatever the size of the lattice
_QUANTILES = 4  # of each mode's density, whose products sample the states'
_MOST_NODES = 4  # per function; more would cost more than the rounds that they save
# Walls this far above the separable operator would cost LOBPCG about the root of it in steps.
_STIFF = 100.0


def random_nodes(densities: Sequence[Array], rng: np.random.Generator) -> Array:
    """Return a few (m, d) indices, each drawn from its axis's density, which may have any sum."""
    draws = [rng.choice(len(p), _PROFILES, p=p / p.sum()) for p in densities]
    return np.ascontiguousarray(np.transpose(draws), np.int64)


def confinement(mean: Array, least: Array) -> Array:
    """Return a potential for one axis, from the mean and the least value over the others.

    It rises no faster than either: high walls in the corners would else pass for a high floor.
    """
    return np.minimum(mean - mean.min(), least - least.min())


class ProjectedHamiltonian:
    """`H − reference` in the bases of `states`, with the potential summed on a few nodes.

    `anchors` are nodes at the potential's features, and `scale` is the states' energy scale.
    """

    def __init__(
        self,
        states: States,
        potential: Source,
        anchors: Array,
        reference: float,
        scale: float,
        rng: np.random.Generator,
    ) -> None:
        self.states, self.reference = states, reference
        leverages = [bases.leverage(stack) / len(stack) for stack in states.stacks]
        drawn = random_nodes(leverages, rng)
        anchors = np.ascontiguousarray(np.vstack([anchors, drawn]), np.int64)
        spare = max((_LATTICE / math.prod(states.ranks)) ** (1 / len(leverages)), _LEAST_NODES)
        rows, terms, self.samples, self.matrices = [], [], [], []
        for k, (stack, leverage) in enumerate(zip(states.stacks, leverages)):
            fibers = potential.read(Fibers(k, anchors, np.arange(len(leverage))))
            # The flattest fiber is a term of the potential that needs no quadrature.
            heights = fibers - fibers.min(axis=1, keepdims=True)
            term = heights[(heights @ leverage).argmin()]
            self.matrices.append(states.matrices[k] + bases.inner_products(stack * term, stack))
            fibers -= term
            fibers -= np.median(fibers[:, drawn[:, k]], axis=1, keepdims=True)
            most = min(int(spare * len(stack)), _MOST_NODES * (len(stack) + 4))
            nodes, weights = quadrature(stack, np.arcsinh(fibers / scale), COARSE, most)
            rows.append(nodes)
            terms.append(term[nodes])
            self.samples.append((stack[:, nodes] * np.sqrt(weights)).T)
        self.lattice, self.terms = Block(rows), terms
        #: Whether the sums run over all nodes.
        self.exact = self.lattice.shape == potential.shape
        self.require_memory(max(len(states), 1))
        self.known: tuple[Array, Array] | None = None
        self.offset = 0.0
        self.load(potential.read(self.lattice))
        #: The contrast is how far walls outweigh the best sum over the axes; 1 if that serves.
        self.preconditioner, self.contrast = self._preconditioner(scale, rng)

    def require_memory(self, count: int) -> None:
        """Refuse a solve for `count` states that would pass the budget."""
        shape, lattice = self.states.kinetic.grid.shape, math.prod(self.lattice.shape)
        memory.require(count, self.states.ranks, shape, memory.SOLVING, lattice)

    def load(self, values: Array) -> None:
        """Take over the potential's values on the lattice."""
        values -= functools.reduce(np.add.outer, self.terms[1:], self.terms[0] + self.offset)
        self.values = values

    def spread(self, vector: Array) -> Array:
        """Return a state on the lattice, times the square roots of the weights."""
        return dense.multiply(vector.reshape(self.states.ranks), self.samples)

    def gather(self, values: Array) -> Array:
        """Apply the transpose of `spread`."""
        return dense.multiply(values, [sample.T for sample in self.samples]).ravel()

    def __call__(self, vectors: Array) -> Array:
        """Return the operator times each row."""
        images = (self.offset - self.reference) * vectors + self.states.variation(vectors)
        for part in self.states.by_mode(self.matrices, vectors):
            images += part
        for vector, image in zip(vectors, images):
            values = self.spread(vector)
            values *= self.values
            image += self.gather(values)
        if self.known is not None:
            known, defects = self.known
            images += (vectors @ known.T) @ defects + (vectors @ defects.T) @ known
        return images

    def correct(self, images: Array, accuracies: Array) -> None:
        """Make the operator take its states to `images`, by a symmetric update of low rank.

        Between two states, the image that is known more accurately counts.
        """
        if self.exact:
            return
        known = self.states.vectors
        defects = images - self(known)
        inner = defects @ known.T
        ranks = np.argsort(np.argsort(accuracies, kind="stable"))
        trusted = np.where(ranks[:, None] <= ranks, inner, inner.T)
        self.known = known, defects + (trusted / 2 - inner) @ known

    def _preconditioner(
        self, scale: float, rng: np.random.Generator
    ) -> tuple[FastDiagonalisation | Jacobi | Factorized, float]:
        """Fit a sum of one operator per axis, and see what that leaves of the potential."""
        states, ndim = self.states, self.values.ndim
        densities = []
        for k, samples in enumerate(self.samples):
            gram = states.marginal(k) if len(states) else np.eye(samples.shape[1])
            density = np.abs(((samples @ gram) * samples).sum(axis=1)) + 1e-300
            densities.append(density / density.sum())
        # The quadrature's error is in proportion to the values, so their median is taken out too.
        quantiles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        typical = [np.cumsum(density).searchsorted(quantiles) for density in densities]
        self.offset = float(np.median(self.values[np.ix_(*typical)]))
        self.values -= self.offset
        # The fit is to the whole potential: a term may hold a wall that other fibers do not have.
        whole = self.values + functools.reduce(np.add.outer, self.terms)
        matrices, profiles = [], []
        for k, (samples, matrix) in enumerate(zip(self.samples, self.matrices)):
            least = whole.min(axis=tuple(j for j in range(ndim) if j != k))
            profiles.append(confinement(marginal(whole, densities, k), least))
            rest = profiles[k] - self.terms[k]
            matrices.append((matrix + matrix.T) / 2 + samples.T * rest @ samples)
        if states.kinetic.contrast > _STIFF and math.prod(states.ranks) <= FACTORED:
            return Factorized(states.projection.matrix(), scale), 1.0
        separable = FastDiagonalisation(matrices)
        whole -= functools.reduce(np.add.outer, profiles)
        whole -= np.median(whole[np.ix_(*typical)])
        if whole.max() <= _STIFF * scale:
            return separable, 1.0
        walls = np.maximum(whole, 0.0, out=whole)
        jacobi = Jacobi(separable, walls, self.samples, rng)
        contrast = jacobi.contrast(scale)
        return (jacobi, contrast) if contrast > _STIFF else (separable, 1.0)

    def precondition(self, vectors: Array, shifts: Array, near: Array | None = None) -> Array:
        """Divide each row by its shift plus the operator's distance from an eigenvalue, roughly.

        That is the Rayleigh quotient of the state in the same row of `near`, and else the lowest.
        """
        out, ranks = np.empty_like(vectors), self.states.ranks
        for j, (vector, shift) in enumerate(zip(vectors, shifts)):
            state = None if near is None else near[j].reshape(ranks)
            out[j] = self.preconditioner(vector.reshape(ranks), shift, state).ravel()
        return out
