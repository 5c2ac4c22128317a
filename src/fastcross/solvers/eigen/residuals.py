"""The Hamiltonian times some states, on the whole grid.

All states go through one cross, as a tensor whose first mode is the state. Each is scaled by the
accuracy that it needs.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ... import limits
from ...approximation.adaptive import approximate
from ...approximation.options import MAX_RANK, CrossOptions
from ...checks import Array
from ...operators.subspace import Subspace
from ...sampling.operands import Entries, Operand
from ...sampling.source import Block, Fibers, Points, Request, Source
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, assemble
from .accuracies import FINEST, FLOOR
from .states import States

_PROBES = 3072  # fewer than usual, as the states' factors show where the product lies
_HELD_COPIES = 4  # of the states, beside the cross: scaled, as its operand, and the waves


def _stacked(cores: Array, stacks: Sequence[Array]) -> Tucker:
    return assemble(cores, [np.eye(len(cores)), *[stack.T for stack in stacks]])


class _PotentialProduct(Entries):
    """`(V − values[s])` times the state s."""

    def __init__(self, states: Tucker, potential: Source, values: Array) -> None:
        super().__init__([Operand([states])], states.shape)
        self.potential, self.values = potential, values

    def read(self, request: Request) -> Array:
        if isinstance(request, Block):
            shifts = self.values[request.rows[0]].reshape(-1, *[1] * (len(self.shape) - 1))
            return super().read(request) * (self.potential.read(Block(request.rows[1:])) - shifts)
        mode, anchors, rows = request.as_fibers()
        nodes, shifts = np.ascontiguousarray(anchors[:, 1:]), self.values[anchors[:, 0], None]
        if mode > 0:
            potential = self.potential.read(Fibers(mode - 1, nodes, rows))
        else:
            potential = self.potential.read(Points(nodes))[:, None]
            shifts = self.values[rows] if mode == 0 else shifts
        return super().read(request) * (potential - shifts).reshape(request.shape)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return super().guides(mode) + (self.potential.guides(mode - 1) if mode else [])


class Residuals:
    """H times `states`, whose eigenvalues are near `values`, each to its accuracy in `units`."""

    def __init__(
        self,
        states: States,
        potential: Source,
        values: Array,
        units: Array,
        hints: Array,
        rng: np.random.Generator,
    ) -> None:
        self.states, self.values, self.units = states, values, units
        scaled = states.with_vectors(states.vectors / units[:, None])
        source = _PotentialProduct(_stacked(scaled.cores, states.stacks), potential, values)
        caps = (len(states), *[max(MAX_RANK, 3 * rank) for rank in states.ranks])
        hints = np.c_[np.zeros(len(hints), np.int64), hints]
        options = CrossOptions(5 * FINEST, 1.0, caps, rng, hints=hints, probes=_PROBES)
        with limits.reserved(_HELD_COPIES * states.nbytes):
            self.outcome = approximate(source, options)
        product = self.outcome.tensor
        self.cores = dense.multiply_mode(product.core, product.factors[0] * units[:, None], 0)
        self.subspace = Subspace(tuple(factor.T for factor in product.factors[1:]))

    def images(self, states: States, reference: float) -> Array:
        """Return `H − reference` times the states, which are given again in any wider bases."""
        kinetic = functools.reduce(np.add, states.by_mode(states.matrices, states.vectors))
        shifted = (self.values - reference)[:, None] * states.vectors
        return (
            kinetic
            + states.variation(states.vectors)
            + shifted
            + states.project(self.cores, self.subspace)
        )

    def joint_bases(self) -> States:
        """Return the states in bases that also hold their products with the potential."""
        directions, product = [], self.outcome.tensor
        for k, stack in enumerate(self.subspace.stacks):
            left, sizes = dense.left_singular(dense.unfold(product.core, k + 1))
            directions.append(bases.combine((left * sizes).T, stack))
            if self.states.kinetic.varying:
                scales = self.states.energies()[0] / self.units
                scaled = self.states.with_vectors(self.states.vectors * scales[:, None])
                products = self.states.kinetic.products(k, scaled.principal(k))
                directions[k] = np.vstack([directions[k], products])
        # The directions span more orders of magnitude than one pass resolves.
        return self.states.extended(directions, FLOOR).extended(directions, FLOOR)
