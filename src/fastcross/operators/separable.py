"""An operator with constant coefficients, as a Kronecker sum of one operator per axis.

Its inverse is by fast diagonalisation: transform the factors, cross the quotient by the
eigenvalues, transform back.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..grids.eigenbases import Eigenbasis, transform
from ..grids.matrices import reading_matrix
from ..grids.operands import parts_of
from ..grids.walls import BoundaryData, Closure
from ..progress import Monitor
from ..sampling.source import Block
from ..sampling.window import Derivative, Reading
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble, constant, scaled
from .bands import Band
from .kronecker import Coupling, Summand
from .operator import Inverse, Operator
from .quotients import Quotient, eigenvalue_sums
from .symmetrized import SymmetrizedOperator
from .transformed import Transformed, cross_transformed

_MOST_RESONANT = 2**24  # low modes searched when a negative shift makes the operator indefinite
_NOISE_MARGIN = 3  # a solution's error was up to twice that of a random vector's round trip


class SeparableOperator(Operator):
    """`shift − Σ diffusion[k]·∂²/∂x_k²` on a grid. Nothing is decomposed until it is needed."""

    separable = True
    route = "transform"
    noise_status = (
        "not converged: rounding in the eigenvectors of the axes may leave an error of {size:.1e}; "
        "raise rtol above it, or stretch the nodes less"
    )

    def shifted(self, shift: complex = 0.0, rate: float = 0.0) -> SeparableOperator:
        total = self.shift + shift + rate * self.capacity
        return self._share(SeparableOperator(self.grid, self.diffusion, total, self.capacity))

    def stored(self, tensor: Tucker) -> Tucker:
        return tensor if self.capacity == 1 else scaled(tensor, self.capacity)

    def apply(self, tensor: Tucker, walls: Closure | None) -> list[Tucker]:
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

    def matrix(self) -> scipy.sparse.csr_array:
        zero = scipy.sparse.csr_array((math.prod(self.grid.shape),) * 2)
        return sum((w * reading_matrix(self.grid, each) for each, w in self.stencil.items()), zero)

    def summands(self, row: int = 0, factor: float = 1.0) -> list[Summand]:
        shape, ndim = self.grid.shape, self.grid.ndim
        return [
            Summand(Coupling(row, row), constant(shape, factor * w), parts_of(reading, ndim, True))
            for reading, w in self.stencil.items()
        ]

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
    def orthonormal(self) -> bool:  # type: ignore[override]
        return all(basis.orthonormal for basis in self.bases)

    @cached_property
    def lowest(self) -> complex:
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
        return float(self.gaps.min())

    @property
    def singular(self) -> bool:
        return bool(self.shift == 0 and self.lowest == 0)

    @property
    def smallest(self) -> float:
        return self._nearest_zero[0]

    @property
    def growth(self) -> float:
        return math.prod(basis.skew for basis in self.bases) / self.smallest

    @property
    def noise(self) -> float:
        return _NOISE_MARGIN * sum(basis.noise for basis in self.bases)

    def require_invertible(self) -> SeparableOperator:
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

    def forward(self, tensor: Tucker, stored: bool = False) -> Tucker:
        """Transform the factors of `tensor`."""
        return self._transform(self.stored(tensor) if stored else tensor, False)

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
        terms, faces = [], self.faces(data, rtol, rng)
        for face, tensor in faces.tensors:
            wall = self.bases[face.axis].wall(face.side)[:, None]
            size = dense.norm(wall)
            factors = [
                wall / size * factor if axis == face.axis else transform([factor.T], [basis])[0].T
                for axis, (factor, basis) in enumerate(zip(tensor.factors, self.bases))
            ]
            core = tensor.core * (size * self.diffusion[face.axis] / data.divisor(face))
            terms.append((face.axis, assemble(core, factors, self.orthonormal)))
        return terms, faces.failure

    def constant_part(self, term: Tucker) -> complex:
        return term[(0,) * term.ndim]

    def invert(
        self,
        terms: Sequence[Tucker],
        options: CrossOptions,
        monitor: Monitor | None = None,
        candidate: tuple[Tucker, float] | None = None,
    ) -> Inverse:
        """Divide the sum of transformed `terms` by the eigenvalues, and transform back."""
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
