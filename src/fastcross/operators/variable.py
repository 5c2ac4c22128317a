"""An operator whose coefficients vary, in conservative form: `shift − ∇·diffusion·∇`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..approximation.options import CrossOptions
from ..checks import Array
from ..grids.grid import Grid
from ..grids.operands import KEEP
from ..grids.walls import BoundaryData, Faces
from ..progress import Monitor
from ..tucker import dense
from ..tucker.tensor import Tucker, contract, scaled
from .coefficients import Coefficient
from .conductances import Conductance
from .galerkin import BlockGalerkin, Loads, ProjectedGalerkin, StoredTerm, WallTerm, slowest_decay
from .kronecker import FLUX, KroneckerSum, KroneckerTerm
from .operator import Inverse, Operator
from .partition import Partition
from .rounds import solve_in_rounds

_SKEW = 3.0  # by which the norm of the inverse may exceed its largest eigenvalue
_NEAR_RESONANCE = 0.01  # of the gap: the least eigenvalue that an indefinite operator is guessed at


class Medium:
    """The coefficients of one unknown, and all that is derived from them once.

    What cannot be held exactly has the relative `accuracy`. Along the `idle` axes, the diffusion
    only stands in for none, and the walls are left to a stencil.
    """

    def __init__(
        self,
        grid: Grid,
        diffusion: Sequence[Coefficient],
        shift: Coefficient,
        capacity: Coefficient,
        accuracy: float,
        idle: Sequence[int],
    ) -> None:
        self.idle = idle
        self.grid, self.diffusion, self.shift, self.capacity = grid, diffusion, shift, capacity
        self.accuracy, self.insulated = accuracy, all(line.singular for line in grid.lines)
        self.conductances = [Conductance(grid, k, a, accuracy) for k, a in enumerate(diffusion)]

    @cached_property
    def partition(self) -> Partition:
        """The blocks."""
        return Partition(self.grid, self.conductances, self.shift, self.capacity)

    @cached_property
    def decay(self) -> float:
        """About the least eigenvalue, other than zero, with the shift's positive part alone."""
        shift = np.maximum(self.partition.shift.real, 0.0)
        return slowest_decay(self.partition, shift, self.insulated and not shift.any())

    def times(self, coefficient: Coefficient, tensor: Tucker) -> Tucker:
        """Return the entry-wise product."""
        if coefficient.value is not None:
            return scaled(tensor, coefficient.value)
        rtol = max(self.accuracy / coefficient.contrast, 4 * dense.EPSILON)
        return tensor.multiply(coefficient.compressed, rtol=rtol)


class VariableOperator(Operator):
    """The operator of a medium, plus `offset + rate·capacity`."""

    route = "galerkin"
    noise_status = (
        "not converged: at this contrast, rounding leaves an error of {size:.1e} in the diffusion; "
        "raise rtol above it"
    )

    def __init__(self, medium: Medium, offset: complex = 0.0, rate: float = 0.0) -> None:
        capacity = medium.capacity.least.real
        shift = medium.shift.least + offset + rate * capacity
        super().__init__(medium.grid, [a.least for a in medium.diffusion], shift, capacity)
        self.medium, self.offset, self.rate = medium, offset, rate

    def shifted(self, shift: complex = 0.0, rate: float = 0.0) -> VariableOperator:
        return self._share(VariableOperator(self.medium, self.offset + shift, self.rate + rate))

    def _reactions(self) -> list[tuple[complex, Coefficient]]:
        """Return the terms that multiply u node by node, each as a number times a coefficient."""
        medium = self.medium
        terms = [(1.0, medium.shift), (self.rate, medium.capacity)]
        constant = self.offset + sum(w * c.value for w, c in terms if c.value is not None)
        terms = [(w, c) for w, c in terms if w and c.value is None]
        return terms + [(constant, Coefficient.constant(1.0, self.grid.shape))] * bool(constant)

    def stored(self, tensor: Tucker) -> Tucker:
        return self.medium.times(self.medium.capacity, tensor)

    def faces(self, data: BoundaryData, rtol: float, rng: np.random.Generator) -> Faces:
        faces = super().faces(data, rtol, rng)
        passing = [pair for pair in faces.tensors if pair[0].axis not in self.medium.idle]
        return faces._replace(tensors=passing)

    def apply(self, tensor: Tucker, walls: Faces) -> list[Tucker]:
        terms = [scaled(self.medium.times(c, tensor), w) for w, c in self._reactions()]
        for along in self.medium.conductances:
            terms.append(along.divergence(along.flux(tensor, walls.tensors)))
        return terms

    def matrix(self) -> scipy.sparse.csr_array:
        rows, diagonal = list(map(np.arange, self.grid.shape)), scipy.sparse.diags_array
        terms = [diagonal(w * c.at(rows).ravel()) for w, c in self._reactions()]
        for k, along in enumerate(self.medium.conductances):
            staggering = along.line.staggering
            points = np.arange(len(along.scales))
            values = along.on_block([*rows[:k], points, *rows[k + 1 :]])[0]
            left, right = map(along.on_grid, (staggering.divergence, staggering.differences))
            terms.append(-left @ diagonal(values.ravel()) @ right)
        return sum(terms[1:], terms[0]).tocsr()

    def summands(self, row: int = 0, factor: float = 1.0) -> list[KroneckerTerm]:
        def term(tensor: Tucker, weight: complex, axis: int | None = None) -> KroneckerTerm:
            tensor = tensor.orthonormalize()
            weights = [f[None] for f in tensor.factors]
            if axis is not None:
                weights[axis] = weights[axis] * self.medium.conductances[axis].scales[:, None]
            steps: Any = [(((1.0, FLUX if k == axis else KEEP),),) for k in range(tensor.ndim)]
            return KroneckerTerm(
                row, row, False, tensor.core * weight, weights, steps, dense.EPSILON
            )

        return [term(c.compressed, factor * w) for w, c in self._reactions()] + [
            term(along.tensor, -factor, k) for k, along in enumerate(self.medium.conductances)
        ]

    def forward(self, tensor: Tucker, stored: bool = False) -> Any:
        return StoredTerm(tensor) if stored else tensor

    def boundary_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[WallTerm], str | None]:
        faces = self.faces(data, rtol, rng)
        return [WallTerm(*pair) for pair in faces.tensors], faces.failure

    def _nodal(self, term: Any) -> Tucker:
        """Return what a term of `invert` adds to the right side at the nodes."""
        if isinstance(term, WallTerm):
            along = self.medium.conductances[term.face.axis]
            inflow = along.on_wall(term.face.side, along.inflow(*term))
            return scaled(along.divergence(inflow), -1.0)
        return self.stored(term.tensor) if isinstance(term, StoredTerm) else term

    def constant_part(self, term: Any) -> complex:
        shares = {k: w * (math.sqrt(len(w)) / w.sum()) for k, w in enumerate(self.grid.weights)}
        return contract(self._nodal(term), shares)

    @cached_property
    def _block_shifts(self) -> Array:
        partition = self.medium.partition
        return partition.shift + self.offset + self.rate * partition.capacity

    @cached_property
    def _blockwise(self) -> bool:
        """Whether the blocks of the partition are the whole operator, and it is definite."""
        shifts = self._block_shifts
        return self.medium.partition.exact and np.isrealobj(shifts) and bool(shifts.min() >= 0)

    def invert(
        self,
        terms: Sequence[Any],
        options: CrossOptions,
        monitor: Monitor | None = None,
        candidate: tuple[Tucker, float] | None = None,
    ) -> Inverse:
        """Solve by a Galerkin projection on bases that grow until the residual is small."""
        medium, shifts, monitor = self.medium, self._block_shifts, monitor or Monitor()
        if self._blockwise:
            tables = medium.partition.tables(shifts)
            problem = BlockGalerkin(medium.partition, tables, self.singular, Loads.of(terms))
            return solve_in_rounds(problem, options, monitor)
        shifts = np.abs(shifts) + (not self.singular) * _NEAR_RESONANCE * self.slowest
        given = [*medium.diffusion, *[c for _, c in self._reactions()]]
        projected = ProjectedGalerkin(
            medium.partition,
            medium.partition.tables(shifts),
            self.singular,
            Loads.of(list(map(self._nodal, terms))),
            KroneckerSum.of([self.grid.lines], self.summands()),
            [c for c in dict.fromkeys(given) if c.value is None],
            self.shift.real >= 0 and self.phase == 1,
        )
        inverse = solve_in_rounds(projected, options, monitor)
        return inverse._replace(outcome=inverse.outcome.failing(self.failure))

    @property
    def failure(self) -> str | None:
        return next(filter(None, (along.failure for along in self.medium.conductances)), None)

    def require_invertible(self) -> VariableOperator:
        if not (self.singular or self.lowest.real > 0):
            raise ValueError("the operator may be indefinite, so Tucker-AA cannot bound its error")
        return self

    @property
    def singular(self) -> bool:
        return self.medium.insulated and not self._reactions()

    @property
    def floating(self) -> bool:
        return self.singular

    @cached_property
    def lowest(self) -> complex:
        medium = self.medium
        floating = medium.insulated and not (medium.partition.shift.real > 0).any()
        # The decay holds the positive part of the medium's own shift.
        return (not floating) * medium.decay + self.shift - max(medium.shift.least.real, 0.0)

    @property
    def least_decay(self) -> float:
        return self.lowest.real / self.medium.capacity.greatest.real

    @property
    def gap(self) -> float:
        return self.medium.decay

    @property
    def smallest(self) -> float:
        if self.singular:
            return self.gap
        return abs(self.lowest) if self.lowest.real > 0 else _NEAR_RESONANCE * self.gap

    @property
    def growth(self) -> float:
        return _SKEW / self.smallest

    @property
    def dissipative(self) -> bool:
        return super().dissipative and self.medium.shift.tensor.dtype.kind != "c"

    @property
    def rounding(self) -> float:
        return max(max(a.error, dense.EPSILON * a.contrast) for a in self.medium.diffusion)

    @property
    def noise(self) -> float:
        return max(a.error for a in self.medium.diffusion) if self._blockwise else self.rounding
