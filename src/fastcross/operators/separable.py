"""The linear part of an equation, as a Kronecker sum of one operator per axis.

A solver can `apply` it, assemble its `stencil`, project its `summands` on a subspace, analyse its
`symbol`, and `invert` it by fast diagonalisation: transform the factors, cross the quotient by the
eigenvalues, transform back.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..grids.eigenbases import Eigenbasis, transform
from ..grids.grid import Grid
from ..grids.operands import parts_of
from ..grids.walls import BoundaryData, Closure, compress_faces
from ..progress import Monitor
from ..sampling.source import Block
from ..sampling.weighted import Weights
from ..sampling.window import Derivative, Reading
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble, constant, scaled
from .axis_operator import AxisOperator
from .bands import Band
from .kronecker import Coupling, Summand
from .quotients import Quotient, eigenvalue_sums
from .symmetrized import SymmetrizedOperator
from .transformed import Transformed, cross_transformed

#: The share of rtol for compressing boundary data.
BOUNDARY_SHARE = 1e-2
#: A right side that was compressed at the default rtol may have this relative mean.
ZERO_MEAN = 2e-8

_MOST_RESONANT = 2**24  # low modes searched when a negative shift makes the operator indefinite
_NOISE_MARGIN = 3  # a solution's error was up to twice that of a random vector's round trip


def check_diffusion(value: Any, ndim: int, may_vanish: bool = False) -> tuple[complex, ...]:
    """Return one coefficient per axis: positive numbers, or one complex number for all.

    With `may_vanish`, zero is allowed too.
    """
    if not checks.is_sequence(value) and isinstance(checks.number("diffusion", value), complex):
        value = complex(value)
        if value.real < 0:
            raise ValueError(f"diffusion must not have a negative real part, got {value}")
        return (value,) * ndim
    items = checks.per_mode("diffusion", value, ndim)
    return tuple(checks.real("diffusion", item, positive=not may_vanish) for item in items)


class Inverse(NamedTuple):
    """What `SeparableOperator.invert` found."""

    outcome: Outcome
    quotient: Tucker | None
    """The transformed tensor, if it is of use as the next guess."""
    distance: float | None = None
    """If the candidate stands in for the tensor, a bound on how far it is from it."""


class SeparableOperator:
    """`shift − Σ diffusion[k]·∂²/∂x_k²` on a grid. Nothing is decomposed until it is needed."""

    def __init__(self, grid: Grid, diffusion: Sequence[complex], shift: complex = 0.0) -> None:
        self.grid, self.diffusion, self.shift = grid, diffusion, shift
        distinct = {pair: AxisOperator(*pair) for pair in zip(grid.lines, diffusion)}
        self.axes = tuple(distinct[pair] for pair in zip(grid.lines, diffusion))
        #: Whether it is more than a multiple of the identity.
        self.diffusive = any(diffusion)

    def apply(self, tensor: Tucker, walls: Closure | None) -> list[Tucker]:
        """Return terms whose sum is the operator times `tensor`, with the data of its `walls`.

        Their factors need not be orthonormal. Only a `diffusive` operator needs walls.
        """
        terms = [scaled(tensor, self.shift)] if self.shift else []
        if self.diffusive:
            assert walls is not None
            core, factors, data = walls.close(tensor)
            for k, axis in enumerate(self.axes):
                images = [*factors[:k], axis.apply(factors[k].T, data[k]).T, *factors[k + 1 :]]
                terms.append(assemble(core, images, orthonormal=False))
        return terms

    @property
    def stencil(self) -> dict[Reading, complex]:
        """The weight of each reading in the operator, where that is not zero."""
        weights: dict[Reading, complex] = {(0,) * self.grid.ndim: self.shift}
        weights |= {Derivative((k, k)): -d for k, d in enumerate(self.diffusion)}
        return {reading: weight for reading, weight in weights.items() if weight}

    def summands(self, row: int = 0, factor: float = 1.0) -> list[Summand]:
        """Return `factor` times the operator, as the diagonal block `row` of a `KroneckerSum`."""
        shape, ndim = self.grid.shape, self.grid.ndim
        return [
            Summand(Coupling(row, row), constant(shape, factor * w), parts_of(reading, ndim, True))
            for reading, w in self.stencil.items()
        ]

    def symbol(self, waves: Array) -> Array:
        """Return the factor by which it multiplies each row of the (m, d) wave vectors."""
        return self.shift + waves**2 @ np.array(self.diffusion)

    @property
    def slowest(self) -> float:
        """About the least eigenvalue other than zero, without a decomposition."""
        rates = [abs(axis.diffusion) * (math.pi / axis.line.length) ** 2 for axis in self.axes]
        return float(abs(self.shift) + min(rates))

    def stiffness_at(self, index: Sequence[int]) -> float:
        """Return the order of the diagonal entry at a node, less the shift."""
        return sum(axis.stiffness_at(i) for axis, i in zip(self.axes, index))

    @property
    def phase(self) -> complex:
        """The number of modulus 1 that all axes' eigenvalues are positive multiples of."""
        largest = max(self.diffusion, key=abs)
        return largest / abs(largest) if largest else 1.0

    @cached_property
    def symmetrized(self) -> tuple[SymmetrizedOperator, ...]:
        """The `axes` of a real operator, in the coordinates where they are symmetric."""
        distinct = {axis: SymmetrizedOperator(axis) for axis in set(self.axes)}
        return tuple(distinct[axis] for axis in self.axes)

    @property
    def symmetric(self) -> bool:
        """Whether the `symmetrized` axes are so exactly."""
        return all(line.symmetric for line in self.grid.lines)

    @property
    def bases(self) -> list[Eigenbasis]:
        """The eigenbasis of each axis."""
        return [axis.eigenbasis for axis in self.axes]

    @property
    def eigenvalues(self) -> list[Array]:
        """Those of each axis. The operator's are the shift plus one from each."""
        return [axis.eigenvalues for axis in self.axes]

    @cached_property
    def orthonormal(self) -> bool:
        """Whether `forward` preserves norms."""
        return all(basis.orthonormal for basis in self.bases)

    @cached_property
    def lowest(self) -> complex:
        """The eigenvalue of the smoothest mode."""
        return self.shift + sum(values[0].item() for values in self.eigenvalues)

    @cached_property
    def gaps(self) -> Array:
        """The distance between each axis's first two eigenvalues; inf where it has only one."""
        gaps = np.array([abs(v[1] - v[0]) if len(v) > 1 else np.inf for v in self.eigenvalues])
        if np.isinf(gaps).all():
            gaps[:] = self.stiffness_at([0] * len(gaps))
        return gaps

    @property
    def gap(self) -> float:
        """The distance from `lowest` to the next eigenvalue."""
        return float(self.gaps.min())

    @property
    def singular(self) -> bool:
        """Whether constants are in the null space. The inverse then ignores and returns no mean."""
        return bool(self.shift == 0 and self.lowest == 0)

    @property
    def smallest(self) -> float:
        """The least magnitude of an eigenvalue outside that null space."""
        return self._nearest_zero[0]

    @property
    def growth(self) -> float:
        """The factor by which an error in a right side, under `weights`, grows in the inverse."""
        return math.prod(basis.skew for basis in self.bases) / self.smallest

    @property
    def noise(self) -> float:
        """The relative error that rough eigenvectors may leave in the inverse."""
        return _NOISE_MARGIN * sum(basis.noise for basis in self.bases)

    def require_invertible(self) -> SeparableOperator:
        """Return the operator; raise `ValueError` if more than constants are in its null space."""
        _ = self._nearest_zero
        return self

    @cached_property
    def _nearest_zero(self) -> tuple[float, Array]:
        """`smallest`, and the indices of the resonances, which are needles in a quotient."""
        shift, lowest, first = self.shift, self.lowest, np.zeros((1, self.grid.ndim), np.int64)
        if not (lowest or self.gap):
            raise ValueError("diffusion and shift make the problem singular: both are zero")
        if self.singular:
            return self.gap, first
        definite = not self.diffusive or (lowest / self.phase).real >= 0
        if definite and abs(lowest) > 1e-12 * abs(shift):
            return float(abs(lowest)), first
        rows = [np.flatnonzero(np.abs(values) <= 4 * abs(shift)) for values in self.eigenvalues]
        if math.prod(map(len, rows)) > _MOST_RESONANT:
            raise ValueError(
                f"shift={shift} is so negative that the solution cannot be of low rank"
            )
        sizes = np.abs(eigenvalue_sums(self.eigenvalues, shift, Block(rows)))
        if sizes.min() <= 1e-12 * abs(shift):
            raise ValueError(
                f"shift={shift} makes the problem singular: it is an eigenvalue of "
                "diffusion·Δ on this grid"
            )
        nearest = np.unravel_index(np.argsort(sizes, axis=None)[:4096], sizes.shape)
        return float(sizes.min()), np.stack([r[i] for r, i in zip(rows, nearest)], axis=1)

    def weights(self, walls: bool = False) -> Weights:
        """Return how much each row of a right side counts in the solution, at most 1.

        A small cell holds little of a source. With `walls`, the rows near a Dirichlet wall count
        less too, since the wall absorbs their source; a stencil's residual is huge there.
        """
        # Weights multiply in a corner, where a source's effect falls like the distance squared.
        power = min(0.5, 2 / self.grid.ndim)
        return [axis.influence(self.smallest, walls, power) for axis in self.axes]

    def forward(self, tensor: Tucker) -> Tucker:
        """Transform the factors of `tensor`."""
        return self._transform(tensor, False)

    def backward(self, tensor: Tucker) -> Tucker:
        """Undo `forward`."""
        return self._transform(tensor, True)

    def _transform(self, tensor: Tucker, inverse: bool) -> Tucker:
        stacks = transform([f.T for f in tensor.factors], self.bases, inverse=inverse)
        orthonormal = self.orthonormal and tensor._orthonormal
        return assemble(tensor.core, [stack.T for stack in stacks], orthonormal)

    def boundary_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[Tucker], str | None]:
        """Return what boundary data add to `diffusion·Δv`, transformed, and any failure."""
        terms, failure = self.wall_terms(data, rtol, rng)
        return [term for _, term in terms], failure

    def wall_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[tuple[int, Tucker]], str | None]:
        """Return the terms of `boundary_terms`, each after the axis that its wall ends."""
        terms, faces = [], compress_faces(self.grid, data, BOUNDARY_SHARE * rtol, rng)
        for face, tensor in faces.tensors:
            wall = self.bases[face.axis].wall(face.side)[:, None]
            size = dense.norm(wall)
            factors = [
                wall / size * factor if axis == face.axis else transform([factor.T], [basis])[0].T
                for axis, (factor, basis) in enumerate(zip(tensor.factors, self.bases))
            ]
            core = tensor.core * (size * self.diffusion[face.axis])
            terms.append((face.axis, assemble(core, factors, self.orthonormal)))
        return terms, faces.failure

    def require_zero_mean(self, name: str, terms: Sequence[Tucker], rtol: float) -> None:
        """Raise unless the transformed terms sum to a tensor of mean zero; term 0 is `name`."""
        parts = [term[(0,) * term.ndim] for term in terms]
        scale = terms[0].norm() + sum(map(abs, parts[1:]))
        if abs(sum(parts)) > max(rtol, ZERO_MEAN) * scale:
            mean = abs(sum(parts)) / math.sqrt(terms[0].size)
            flux = " less the boundary flux" if len(terms) > 1 else ""
            raise ValueError(
                f"the problem is singular (no Dirichlet face and no shift), so {name}{flux} must "
                f"have mean zero on the grid, but its mean is {mean:.3g} in magnitude; subtract "
                "the mean, or pass remove_mean=True"
            )

    def invert(
        self,
        terms: Sequence[Tucker],
        options: CrossOptions,
        monitor: Monitor | None = None,
        candidate: tuple[Tucker, float] | None = None,
    ) -> Inverse:
        """Divide the sum of transformed `terms` by the eigenvalues, and transform back.

        `options.start` is a transformed guess. A `candidate` is a field and a distance: if it lies
        that near, the quotient's error included, the way back may be saved.
        """
        hints = self._nearest_zero[1] if options.follow_source else None
        options = dataclasses.replace(options, hints=hints)
        source = Quotient(terms, self.eigenvalues, self.shift, self.singular)

        def back(outcome: Outcome, band: Band) -> Transformed:
            factors = band.backward(outcome.tensor, self.bases)
            tensor = assemble(outcome.tensor.core, factors, self.orthonormal)
            return outcome._replace(tensor=tensor), outcome.tensor if band.whole else None

        if not self.orthonormal:
            gain = math.prod(basis.gain for basis in self.bases)
            # A small share keeps the noise out of an iteration's steps.
            result = cross_transformed(
                lambda o: back(*source.cross(o, monitor)), options, 0.1, gain
            )
            return Inverse(*result)
        outcome, band = source.cross(options, monitor)
        if candidate is not None and not band.whole:
            field, allowed = candidate
            distance = band.distance(outcome.tensor, field, self.bases)
            if distance + outcome.absolute_error <= allowed:
                return Inverse(outcome._replace(tensor=field), None, distance)
        return Inverse(*back(outcome, band))
