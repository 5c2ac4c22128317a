"""A small basis per axis in which one step's diffusion is diagonal.

In the eigenvectors of the axes, diffusion over a step multiplies by exp(−z), where z is a sum of
one number per axis. A randomized range finder spans, for each axis, what that makes of some tensors
during the step. In the Ritz vectors of that span, any function of z acts on a core entry by entry.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...approximation import selection
from ...checks import Array
from ...grids.walls import BoundaryData
from ...operators.separable import SeparableOperator
from ...sampling.source import Block, Source
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, assemble

_SPARE = 6  # random vectors that must add nothing to a basis before it counts as whole
_MOMENTS = 24  # of the step, at least, at which the diffused tensors are sampled
_AMPLIFICATION = 3.0  # of the variance of what a fit leaves out, at any row
_ROUNDING = 8 * dense.EPSILON


class TransformedTensor(NamedTuple):
    """A transformed tensor, with the norm of the core's slice for each column of each factor."""

    tensor: Tucker
    weights: list[Array]
    wall: int | None = None
    """For the load of a wall, its axis. The load is huge, and diffusion damps it across."""


def with_weights(tensor: Tucker, wall: int | None = None) -> TransformedTensor:
    """Return a transformed tensor with its weights."""
    size = dense.norm(tensor.core) or 1.0
    squares, axes = np.abs(tensor.core / size) ** 2, range(tensor.ndim)
    sums = [squares.sum(axis=tuple(j for j in axes if j != k)) for k in axes]
    return TransformedTensor(tensor, [size * np.sqrt(total) for total in sums], wall)


def transformed(operator: SeparableOperator, tensor: Tucker) -> TransformedTensor:
    """Return a tensor in the operator's eigenbasis. Without diffusion the nodes serve as one."""
    return with_weights(operator.forward(tensor) if operator.diffusive else tensor)


def wall_loads(
    operator: SeparableOperator, data: BoundaryData, rtol: float, rng: np.random.Generator
) -> tuple[list[TransformedTensor], str | None]:
    """Return what boundary data add to `diffusion·Δu`, and any failure to compress them."""
    walls, failure = operator.wall_terms(data, rtol, rng) if operator.diffusive else ([], None)
    return [with_weights(tensor, axis) for axis, tensor in walls], failure


class StepBasis:
    """The span of `state` at the end of a step of length `dt`, and of `rates` all through it.

    Attributes
    ----------
    vectors : list of ndarray
        For each axis, orthonormal rows.
    exponents : list of ndarray
        Each row's part in z, before the operator's phase.
    free : ndarray
        The core of the state after diffusion alone, which is exact.
    """

    def __init__(
        self,
        operator: SeparableOperator,
        dt: float,
        state: TransformedTensor,
        rates: Sequence[TransformedTensor],
        accuracy: float,
        ranks: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        """`ranks` is a guess at the basis's; it holds the state and dt·rates to `accuracy`."""
        self.phase, self.dt, self.rng = operator.phase, dt, rng
        self.offset = dt * operator.shift
        self.z = [dt * np.abs(values) for values in operator.eigenvalues]
        self.vectors: list[Array] = []
        self.exponents: list[Array] = []
        unit = accuracy / math.sqrt(len(self.z))
        ends = [np.exp(-self.phase * z)[:, None] * f for z, f in zip(self.z, state.tensor.factors)]
        ends[0] = ends[0] * np.exp(-self.offset)
        sizes = [1.0, *[abs(np.exp(-self.offset))] * (len(ends) - 1)]
        damped = [self._damped(term) for term in rates]
        for k, rank in enumerate(ranks):
            columns = [term.tensor.factors[k] * (term.weights[k] * (dt / unit)) for term in damped]
            forced = np.concatenate([column.T for column in columns]) / math.sqrt(len(columns))
            span = self._span(
                self.z[k], (ends[k] * (state.weights[k] * sizes[k] / unit)).T, forced, rank
            )
            self._diagonalise(span, self.z[k])
        self.free = dense.multiply(state.tensor.core, self._coordinates(ends))
        free = assemble(self.free, [rows.T for rows in self.vectors])
        self._on_grid = operator.backward(free) if operator.diffusive else free

    def _damped(self, term: TransformedTensor) -> TransformedTensor:
        """Return a wall's load divided by 1 + z across the wall: about its effect in the step."""
        if term.wall is None:
            return term
        factors = list(term.tensor.factors)
        factors[term.wall] = factors[term.wall] / (1 + self.z[term.wall][:, None])
        length = dense.norm(factors[term.wall])
        weights = [w if k == term.wall else w * length for k, w in enumerate(term.weights)]
        return TransformedTensor(assemble(term.tensor.core, factors, False), weights, term.wall)

    def _span(self, z: Array, ends: Array, forced: Array, rank: int) -> Array:
        """Return orthonormal rows within 1 of `ends`, and of `forced` at any stage of diffusion.

        Random combinations of all these find the span at the cost of a few more than its rank.
        """
        normal, count = self.rng.standard_normal, rank + 2 * _SPARE
        while True:
            sketch = normal((count, len(forced))) @ forced
            if stiffest := float(z.max()):
                stages = np.linspace(0, 1, max(count // 2, _MOMENTS))[1:] ** 1.5
                if stiffest * stages[0] > 1:
                    early = np.geomspace(0.3 / stiffest, stages[3], _MOMENTS)
                    stages = np.r_[early, stages]
                decays = np.exp(np.outer(-self.phase * stages, z))
                mixed = normal((count, len(stages))) / math.sqrt(len(stages)) @ decays
                sketch = sketch * (mixed + normal((count, 1)))
            sketch = sketch + normal((count, len(ends))) @ ends
            lengths = np.maximum(np.linalg.norm(sketch, axis=1), 1.0)
            floors = np.clip(1 / lengths, _ROUNDING * lengths.max() / lengths, 0.5)
            spanning, rotation, _ = bases.orthonormalize(sketch / lengths[:, None], floors)
            if len(rotation) <= count - _SPARE or len(rotation) >= len(z):
                return bases.combine(rotation, spanning)
            count += count // 2

    def _diagonalise(self, span: Array, z: Array) -> None:
        """Add an axis. Projecting 1/(1 + z) rather than z keeps a trace of roughness harmless."""
        values, axes = np.linalg.eigh(bases.inner_products(span, span / (1 + z)))
        self.vectors.append(bases.combine(axes.T, span))
        self.exponents.append(1 / np.clip(values, 1 / (1 + z.max()), 1 / (1 + z.min())) - 1)

    def _coordinates(self, factors: Sequence[Array]) -> list[Array]:
        return [bases.inner_products(rows, f.T) for rows, f in zip(self.vectors, factors)]

    def project(self, term: TransformedTensor) -> Array:
        """Return the core of a term in this basis."""
        coordinates = self._coordinates(self._damped(term).tensor.factors)
        if term.wall is not None:
            coordinates[term.wall] *= 1 + self.exponents[term.wall][:, None]
        return dense.multiply(term.tensor.core, coordinates)

    def projection_error(self, term: TransformedTensor) -> float:
        """Return about what a rate adds to the state, during the step, outside this basis."""
        term, parts = self._damped(term), []
        for k, (vectors, factor) in enumerate(zip(self.vectors, term.tensor.factors)):
            outside = factor - vectors.T @ bases.inner_products(vectors, factor.T)
            damping = 1.0 if k == term.wall else 1 / (1 + self.z[k][:, None] / 2)
            parts.append(dense.norm(outside * term.weights[k] * damping))
        return self.dt * math.hypot(*parts)

    def entries(self) -> tuple[Array, Array]:
        """Return z and exp(−z) for each entry of a core, flat."""
        exponents = [self.phase * z for z in self.exponents]
        exponents[0] = exponents[0] + self.offset
        decays = [np.exp(-z) for z in exponents]
        return (
            functools.reduce(np.add.outer, exponents).reshape(-1),
            functools.reduce(np.multiply.outer, decays).reshape(-1),
        )

    def tensor(self, core: Array) -> Tucker:
        """Return the values on the grid of a core, which may be flat."""
        dtype = np.result_type(core, *self.vectors)
        factors = [f.astype(dtype, copy=False) for f in self._on_grid.factors]
        core = core.reshape(self.free.shape).astype(dtype, copy=False)
        return assemble(core, factors, self._on_grid._orthonormal).orthonormalize()

    def fit(self, source: Source) -> Array:
        """Return the core that fits one block of a source, on rows that tell the basis apart.

        This takes no fibers and no probes, so it sees nothing that lies outside the basis.
        """
        rows, inverses = [], []
        for factor in self._on_grid.factors:
            basis = np.ascontiguousarray(factor.T)
            chosen = selection.qdeim(basis)
            chosen = np.concatenate([chosen, selection.cover(basis, chosen, _AMPLIFICATION)])
            rows.append(chosen)
            sampled = factor[chosen].conj().T
            inverses.append(np.linalg.solve(sampled @ sampled.conj().T, sampled))
        return dense.multiply(source.read(Block(rows)), inverses)
