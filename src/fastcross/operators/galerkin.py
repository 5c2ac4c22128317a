"""A problem with variable coefficients, projected on broken bases: its core and its residual."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..checks import Array
from ..grids.walls import Face
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble
from . import krylov
from .coefficients import Coefficient, slices
from .kronecker import KroneckerSum
from .partition import Partition
from .projection import Projection
from .segments import BrokenBasis
from .substructures import Substructures, Tables, line_shape, outer, spread

Basis = Sequence[BrokenBasis]
#: The error that a solution of some norm may have.
Allowance = Callable[[float], float]

#: The entries of a core, up to which its matrix may be factored.
FACTORED = 2500
#: The range of the diffusion in a block, past which iterations are slow.
WIDE = 100.0

_INNER = 1e-7  # the relative error of a preconditioner that is to pass for a linear map
_REDUCTION = 1e-5  # of the residual, in one Krylov solve
_PRODUCTS, _RESTARTS = 150, 4
_POWERS = 4  # steps of inverse iteration


class WallTerm(NamedTuple):
    """The data on one face, as a part of a right side."""

    face: Face
    data: Tucker


class StoredTerm(NamedTuple):
    """The capacity times a tensor, as a part of a right side."""

    tensor: Tucker


class Loads(NamedTuple):
    """The parts of a right side, by kind."""

    sources: list[Tucker]
    stored: list[Tucker]
    walls: list[WallTerm]

    @classmethod
    def of(cls, terms: Sequence[Any]) -> Loads:
        """Sort the terms."""
        return cls(
            [term for term in terms if isinstance(term, Tucker)],
            [term.tensor for term in terms if isinstance(term, StoredTerm)],
            [term for term in terms if isinstance(term, WallTerm)],
        )

    def factors(self, mode: int) -> list[Array]:
        """Return columns that span the right side along one mode, on each segment."""
        faces = [term.data for term in self.walls if term.face.axis != mode]
        return [tensor.factors[mode] for tensor in (*self.sources, *self.stored, *faces)]


def tested(tensor: Tucker, basis: Basis, skipped: int | None = None) -> Array:
    """Return the core of the projection of `tensor`, in all modes but one."""
    maps = [
        factor if k == skipped else axis.coordinates(factor)
        for k, (axis, factor) in enumerate(zip(basis, tensor.factors))
    ]
    return dense.multiply(tensor.core, maps)


class GalerkinProblem(ABC):
    """Holds the solution in the latest bases.

    Attributes
    ----------
    core : ndarray
        In the Ritz vectors of `basis`.
    model : Substructures
        The blocks' operator in those.
    """

    #: Whether the blocks are the whole operator.
    exact: bool
    #: Whether the operator answers to nothing much more weakly than they do.
    definite = True
    basis: Basis
    core: Array
    model: Substructures

    def __init__(self, partition: Partition, tables: Tables, singular: bool, loads: Loads) -> None:
        self.partition, self.tables, self.singular, self.loads = partition, tables, singular, loads
        self.basis = []

    def solve(self, basis: Basis, allowance: Allowance) -> tuple[float, float]:
        """Find the core in bases that extend the last ones; return its error and its change."""
        overlaps = [new.overlap(old) for new, old in zip(basis, self.basis)]
        self.basis, self.model = basis, Substructures(basis, self.tables, self.singular)
        before = (
            dense.multiply(self.core, overlaps) if overlaps else np.zeros(self.model.lengths.shape)
        )
        self.core = before
        error = self._solve(overlaps, allowance)
        return error, dense.norm((self.core - before) * self.model.lengths)

    @abstractmethod
    def _solve(self, overlaps: list[Array], allowance: Allowance) -> float:
        """Improve `core`. The `overlaps` lead from the last bases to these, if there were any."""

    @abstractmethod
    def images(self, mode: int, sketches: Sequence[Array]) -> list[Array]:
        """Return columns on each segment: the mass times the operator times the solution.

        The other modes are projected, and combined by the segment's sketch. Any part that the
        segment's basis holds may be left out.
        """

    def products(self, mode: int) -> Array:
        """Return rows by which the coefficients lead out of one basis, in units of the solution."""
        return np.empty((0, self.partition.grid.shape[mode]))

    def flux(self, axis: int) -> Tucker | None:
        """Return `−diffusion·∂u/∂x` at the flux points, if the core holds more than u shows."""
        return None


class BlockGalerkin(GalerkinProblem):
    """Coefficients that are constant on blocks. They multiply a core entry by entry."""

    exact = True

    def _solve(self, overlaps: list[Array], allowance: Allowance) -> float:
        basis, faces = self.basis, self.tables.faces
        right: Any = np.zeros(self.model.inverse.shape)
        right = sum((tested(term, basis) for term in self.loads.sources), right)
        for term in self.loads.stored:
            right = right + tested(term, basis) * spread(self.partition.capacity, basis)
        rises = [np.zeros(line_shape(right.shape, k, len(rows))) for k, rows in enumerate(faces)]
        self.inflows: list[tuple[Face, Array]] = []
        for face, data in self.loads.walls:
            k, side, jumps = face.axis, face.side, basis[face.axis].jumps
            point, values = side * self.partition.grid.shape[k], tested(data, basis, k)
            conductances, gains = self.partition.on_faces(k, np.array([point]))
            # The wall is a value behind a resistance if it is near to fixing u, and else a source.
            block = self.tables.diffusion[k].take([-side], k) / basis[k].segments[-side].length
            if np.any(conductances > block):
                column = np.eye(len(faces[k]))[:, [-side]] * (2 * side - 1)
                values = values * spread(gains / conductances, basis, k)
                rises[k] = rises[k] + dense.multiply_mode(values, column, k)
            else:
                values = values * spread(gains, basis, k) * (2 * side - 1)
                self.inflows.append((face, values))
                right = right - dense.multiply_mode(values, jumps[[-side]].T, k)
        start = [
            dense.multiply(flow, [*overlaps[:k], np.eye(flow.shape[k]), *overlaps[k + 1 :]])
            if flow.size
            else flow
            for k, flow in enumerate(self.flows if overlaps else ())
        ]
        self.core, flows, error = self.model.solve(right, allowance, rises, start)
        self.flows: list[Array] = flows
        return error

    def _through_ends(self, axis: int) -> Array:
        """Return `diffusion·∂u/∂x` at all the ends of the segments of one axis."""
        count, flow = len(self.basis[axis].jumps), self.flows[axis]
        parts: list[Any] = [(self.tables.faces[axis], flow)] * bool(flow.size)
        parts += [([-face.side], values) for face, values in self.inflows if face.axis == axis]
        zero = np.zeros(line_shape(self.core.shape, axis, count))
        return sum((dense.multiply_mode(v, np.eye(count)[:, at], axis) for at, v in parts), zero)

    def images(self, mode: int, sketches: Sequence[Array]) -> list[Array]:
        axis, images = self.basis[mode], []
        diffusion = spread(self.tables.diffusion[mode], self.basis)
        inner = dense.unfold(self.core * diffusion, mode)
        ends = dense.unfold(self._through_ends(mode), mode)
        for j, (part, columns, sketch) in enumerate(zip(axis.parts, axis.columns, sketches)):
            segment = part.segment
            slopes = segment.differences @ (part.pairs[1] @ (inner[columns] @ sketch))
            flows = segment.conductances[:, None] * slopes
            if not segment.ring:
                flows[[0, -1]] = ends[[j, (j + 1) % len(ends)]] @ sketch
            images.append(segment.differences.T @ flows)
        return images

    def flux(self, axis: int) -> Tucker:
        basis, line = self.basis[axis], self.partition.grid.lines[axis]
        ends = self._through_ends(axis)
        factor = np.zeros((line.staggering.lengths.shape[1], basis.rank + ends.shape[axis]))
        for j, (part, columns) in enumerate(zip(basis.parts, basis.columns)):
            segment = part.segment
            slopes = segment.conductances[:, None] * (segment.differences @ part.pairs[1])
            slopes[:, 0] = 0.0  # the constant's, which a high diffusion would make of rounding
            factor[segment.points, columns] = slopes
            faces = np.array([j, j + 1]) % ends.shape[axis]
            if not segment.ring:
                factor[segment.points[[0, -1]], basis.rank + faces] = 1.0
        inner = self.core * spread(self.tables.diffusion[axis], self.basis)
        factors = [
            factor if k == axis else b.nodal(np.eye(b.rank)) for k, b in enumerate(self.basis)
        ]
        return assemble(-np.concatenate([inner, ends], axis), factors, orthonormal=False)


class ProjectedGalerkin(GalerkinProblem):
    """Any sum of Kronecker products, by Krylov iterations that the blocks precondition."""

    exact = False

    def __init__(
        self,
        partition: Partition,
        tables: Tables,
        singular: bool,
        loads: Loads,
        operator: KroneckerSum,
        coefficients: Sequence[Coefficient],
        definite: bool,
    ) -> None:
        super().__init__(partition, tables, singular, loads)
        self.operator, self.coefficients, self.definite = operator, coefficients, definite

    def _solve(self, overlaps: list[Array], allowance: Allowance) -> float:
        trials = [axis.nodal(np.eye(axis.rank)) for axis in self.basis]
        masses = [line.staggering.mass for line in self.partition.grid.lines]
        self.projection = Projection(self.operator, trials, [m @ t for m, t in zip(masses, trials)])
        # In these units the norm of a core is about that of the values.
        lengths, contrast = self.model.lengths, self.partition.contrast
        right: Any = np.zeros(lengths.shape, self.projection.dtype)
        right = sum((tested(term, self.basis) for term in self.loads.sources), right)
        right = right[None] / lengths

        def apply(vector: Array) -> Array:
            return self.projection.apply(vector / lengths) / lengths

        def by_blocks(vector: Array) -> Array:
            return self.model.solve(vector[0] * lengths, _INNER.__mul__).core[None] * lengths

        x = self.core[None] * lengths + 0 * right
        precondition: krylov.Product = by_blocks
        # The blocks precondition a wide range or an indefinite operator poorly.
        if x.size <= FACTORED and (contrast > WIDE or not self.definite):
            precondition, contrast = self._factored(), 1.0
        for restarts_left in reversed(range(_RESTARTS)):
            residual = right - apply(x)
            size = dense.norm(precondition(residual))
            aim = allowance(dense.norm(x) or size) / contrast
            if size <= aim or not restarts_left:
                break
            units = np.full([1] * x.ndim, max(aim / 2, _REDUCTION * size))
            x = x + krylov.solve(apply, precondition, residual, units, _PRODUCTS)[0]
        self.core = x[0] / lengths
        return size * contrast

    def _factored(self) -> Callable[[Array], Array]:
        """Return the inverse by LU, in the units of `_solve`."""
        matrix, free = self.projection.matrix(), np.ones(self.core.shape, bool)
        free.flat[0] = not self.singular
        matrix = matrix[np.ix_(free.ravel(), free.ravel())]
        scales, lengths = np.abs(matrix.diagonal()) ** -0.5, self.model.lengths
        factors = scipy.linalg.lu_factor(scales[:, None] * matrix * scales)

        def inverse(vector: Array) -> Array:
            loads, core = vector[0] * lengths, np.zeros(lengths.shape, vector.dtype)
            self.model.centre(loads)
            core[free] = scales * scipy.linalg.lu_solve(factors, scales * loads[free])
            self.model.centre(core)
            return core[None] * lengths

        return inverse

    def images(self, mode: int, sketches: Sequence[Array]) -> list[Array]:
        rows = self.projection.unprojected(self.core[None], mode, np.hstack(sketches), 0)
        parts = np.split(rows, np.cumsum([sketch.shape[1] for sketch in sketches[:-1]], dtype=int))
        return [s.mass @ part[:, s.nodes].T for s, part in zip(self.basis[mode].segments, parts)]

    def products(self, mode: int) -> Array:
        axis, rows = self.basis[mode], [super().products(mode)]
        others = [np.ones(1) if k == mode else b.lengths for k, b in enumerate(self.basis)]
        left, values = dense.left_singular(dense.unfold(self.core * outer(others), mode))
        principal = axis.nodal((left * values)[:, values > dense.EPSILON * values[0]]).T
        for coefficient in self.coefficients:
            profiles = slices(coefficient.compressed, mode)
            # Each segment's own size is the measure, as a block with less diffusion answers more.
            for segment in axis.segments:
                profiles[segment.nodes] /= np.abs(profiles[segment.nodes]).max() or 1.0
            rows += [principal * profile for profile in profiles.T]
        return np.vstack(rows)


def slowest_decay(partition: Partition, shift: Array, singular: bool) -> float:
    """Estimate from below the least eigenvalue other than zero, by inverse iteration."""
    basis = [
        BrokenBasis([s.least.extended(s.smooth_rows(), 0.0) for s in segments])
        for segments in partition.segments
    ]
    model = Substructures(basis, partition.tables(shift), singular)
    core = np.random.default_rng(0).uniform(0.5, 1.5, model.inverse.shape)
    for _ in range(_POWERS):
        core = model.solve(core / (dense.norm(core) or 1.0), (1e-3).__mul__).core
    return 0.8 / (dense.norm(core) or 1.0) / partition.contrast
