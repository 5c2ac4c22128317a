"""The equations that the nonlinear solvers solve. A single unknown is a system of one."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..checks import Array
from ..fields.stencils import NOISE_MARGIN, Stencil, measure_noise
from ..grids.grid import Grid, domain_of
from ..grids.operands import GridOperand
from ..grids.walls import BoundaryData, Closure, Faces, closure
from ..operators.operator import BOUNDARY_SHARE, Operator
from ..results import SolveResult
from ..sampling import signatures
from ..sampling.formulas import Formula, FormulaSource, ScaledSource
from ..sampling.operands import Operand
from ..sampling.window import Reading
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, assemble, constant, contract, scaled
from .terms import LinearTerms

#: One tensor per unknown, each with orthonormal factors.
State = tuple[Tucker, ...]
Result = TypeVar("Result", bound=SolveResult)

_CANCELLATION = 1e-13  # of the field before a time step: a field that cancels to less is rounding


class NoSource(NamedTuple):
    """The kernel that `source=None` stands for."""

    outputs: int | None

    def __call__(self, *arguments: Any) -> Any:
        return 0.0 if self.outputs is None else (0.0,) * self.outputs


class Unknown(NamedTuple):
    """The part of one unknown's equation that is linear and known to the solver."""

    terms: LinearTerms
    operator: Operator
    grid: Grid
    """That of the `terms`, with a `Robin` for each `Transfer`."""
    boundary: BoundaryData
    forcing: Tucker | None = None
    rate: float = 0.0
    """An implicit step adds `capacity·(forcing − rate·u)`; the operator holds the second part."""

    @classmethod
    def of(cls, terms: LinearTerms, boundary: BoundaryData, rtol: float) -> Unknown:
        """Return the unknown of a steady equation."""
        operator = terms.operator(rtol)
        grid = operator.grid if operator.separable else terms.robin_grid()
        return cls(terms, operator, grid, boundary)


class Given(NamedTuple):
    """A field that the kernel reads."""

    tensor: Tucker
    bare: bool
    """Whether it has zero data at the walls; else it is extrapolated there."""
    failure: str | None = None
    """The status of its cross, if that stopped short."""
    wraps: bool = True


@dataclass(frozen=True, eq=False)
class Equation:
    """`−operator·u + capacity·forcing + kernel(*unknowns, *fields, ...) = 0`, for each u.

    The kernel is a function of *planes*, each an affine function of one field. A pointwise kernel
    has one plane per field, and a stencil one per reading.
    """

    formula: Formula
    grid: Grid
    unknowns: tuple[Unknown, ...]
    fields: tuple[Given, ...]
    radius: int
    hints: Array | None
    rtol: float
    atol: float
    rng: np.random.Generator
    scales: tuple[Tucker | None, ...] = ()
    """Factors on the kernel's values, for equations that have no other terms."""
    inherited: str | None = None
    """The status of a coefficient that had stopped short."""

    def __post_init__(self) -> None:
        # The hints change with the time and on a coarser grid, and the walls' must follow.
        unknowns = tuple(
            unknown._replace(boundary=dataclasses.replace(unknown.boundary, hints=self.hints))
            for unknown in self.unknowns
        )
        object.__setattr__(self, "unknowns", unknowns)

    def replace(self, **changes: Any) -> Equation:
        """Return a changed equation, which keeps what was learned about the same stencil."""
        new = dataclasses.replace(self, **changes)
        pairs = zip(self.unknowns, new.unknowns)
        same_walls = all(a.boundary.same_data(b.boundary) for a, b in pairs)
        if same_walls and new.grid is self.grid and "closures" in vars(self):
            vars(new)["closures"] = self.closures
        new.follow(self)
        return new

    @property
    def is_stencil(self) -> bool:
        """Whether the kernel reads windows rather than numbers."""
        return self.formula.coordinates == "stencil"

    @property
    def quick(self) -> bool:
        """Whether the kernel takes many entries in one call from Python."""
        return self.formula.vectorized or signatures.is_compiled(self.formula.kernel)

    @property
    def extended(self) -> bool:
        """Whether the plane of an offset holds its difference from the centre."""
        return self.is_stencil and bool(self._stencil.extended)

    @property
    def failure(self) -> str | None:
        """The status of a field, or of boundary data in use, that could not be compressed."""
        used = (*vars(self).get("closures", ()), *vars(self).get("walls", ()))
        parts = (*self.fields, *used, *self.operators)
        return next(filter(None, (part.failure for part in parts)), None)

    @property
    def sourceless(self) -> bool:
        """Whether there is no kernel."""
        return isinstance(self.formula.kernel, NoSource)

    @property
    def operators(self) -> list[Operator]:
        """Each unknown's linear part."""
        return [unknown.operator for unknown in self.unknowns]

    @cached_property
    def closures(self) -> list[Closure]:
        """What each unknown does at the walls, as a stencil reads it."""
        rtol = BOUNDARY_SHARE * self.rtol
        return [closure(u.grid, u.boundary, rtol, self.rng) for u in self.unknowns]

    @cached_property
    def walls(self) -> list[Any]:
        """The boundary data, as each operator applies them."""
        return [
            self.closures[j] if u.operator.separable else self.faces(j)
            for j, u in enumerate(self.unknowns)
        ]

    def faces(self, unknown: int) -> Faces:
        """Return the data on each face."""
        given = self.unknowns[unknown]
        return given.operator.faces(given.boundary, self.rtol, self.rng)

    def inputs(self) -> list[tuple[str, Any]]:
        """Return the data of each face, after the name of their argument."""
        return [item for u in self.unknowns for item in u.boundary.inputs(u.grid)]

    def described(self, result: Result, known: Sequence[Any] = ()) -> Result:
        """Return a result with the unknowns' grids and, if they have a diffusion, their fluxes."""
        first, *others = grids = [unknown.terms.grid for unknown in self.unknowns]
        stated = not self.is_stencil or any(operator.diffusive for operator in self.operators)
        fluxes = [
            unknown.terms.fluxes(self.faces(j), known[j] if known else None)
            for j, unknown in enumerate(self.unknowns if stated else ())
        ]
        others = others if len(set(grids)) > 1 else []
        return dataclasses.replace(result, grid=first, other_grids=(*others,), _fluxes=(*fluxes,))

    @cached_property
    def _stencil(self) -> Stencil:
        stencil = Stencil(self.formula, self.grid, self.radius)
        for walls in self.closures:
            stencil.add(walls)
        for field in self.fields:
            stencil.add(closure(self.grid, BoundaryData(), 0.0, self.rng, field.bare), field.wraps)
        return stencil

    @cached_property
    def _operands(self) -> dict[int, GridOperand]:
        return {}

    @cached_property
    def floors(self) -> Array:
        """The least tolerance of each unknown."""
        sizes = [0.0 if u.forcing is None else u.forcing.norm() / u.rate for u in self.unknowns]
        return np.maximum(self.atol, _CANCELLATION * np.array(sizes))

    def tolerances(self, state: State) -> Array:
        """Return the error that each unknown may have."""
        return np.maximum(self.floors, self.rtol * norms(state))

    def readings(self, unknown: int) -> list[Reading]:
        """Return what each plane of an unknown holds, as far as the kernel is known."""
        return self._stencil.readings[unknown].known if self.is_stencil else [(0,) * self.grid.ndim]

    def operands(self, state: State) -> list[Operand]:
        """Return the unknowns and the fields as the kernel reads them."""
        tensors = [*state, *[field.tensor for field in self.fields]]
        if not self.is_stencil:
            return [Operand([tensor]) for tensor in tensors]
        for place, tensor in enumerate(tensors):
            known = self._operands.get(place)
            if known is None or known.tensor is not tensor or known.extended != self.extended:
                self._operands[place] = self._stencil.operand(place, tensor)
            elif known.count != len(known.readings.known):
                known.arrange()
        return [self._operands[place] for place in range(len(tensors))]

    def source(self, state: State, unknown: int) -> FormulaSource:
        """Return the kernel's value for one unknown.

        A stencil's source is good until another source of this equation is read.
        """
        given = self.formula, self.operands(state), domain_of(self.grid), unknown
        scale = self.scales[unknown] if self.scales else None
        return FormulaSource(*given) if scale is None else ScaledSource(scale, *given)

    def noise_floor(self, state: State, unknown: int) -> float:
        """Return the finest accuracy that rounding allows a cross of the kernel."""
        if not self.is_stencil:
            return 0.0
        return NOISE_MARGIN * measure_noise(self.source(state, unknown))[1]

    def follow(self, other: Equation) -> None:
        """Take over what was learned about the same kernel: its readings and its precision."""
        if self.is_stencil and "_stencil" in vars(other):
            self._stencil.readings = other._stencil.readings
            self._stencil.extended = other._stencil.extended

    def extend(self, state: State) -> bool:
        """Change to extended precision, if that is possible and new. It voids any `Jacobian`."""
        tensors = [*state, *[field.tensor for field in self.fields]]
        return self.is_stencil and self._stencil.extend(tensors)

    def linear_terms(self, state: State, unknown: int) -> list[Tucker]:
        """Return terms whose sum is all but the kernel, with the boundary data.

        Their factors need not be orthonormal.
        """
        operator, forcing = self.operators[unknown], self.unknowns[unknown].forcing
        walls = self.walls[unknown] if operator.diffusive else None
        terms = [scaled(term, -1.0) for term in operator.apply(state[unknown], walls)]
        return terms if forcing is None else [operator.stored(forcing), *terms]


def norms(tensors: Sequence[Tucker]) -> Array:
    """Return the norm of each tensor."""
    return np.array([tensor.norm() for tensor in tensors])


def promoted(tensor: Tucker, dtype: Any) -> Tucker:
    """Return `tensor` as a complex one if `dtype` is complex."""
    if np.result_type(tensor.dtype, dtype) == tensor.dtype:
        return tensor
    return assemble(tensor.core.astype(complex), tensor.factors)


def centred(tensor: Tucker, grid: Grid) -> Tucker:
    """Return `tensor` less its mean over the box."""
    shares = {k: weights / weights.sum() for k, weights in enumerate(grid.weights)}
    return rounded_sum([tensor, constant(grid.shape, 1.0)], [1.0, -contract(tensor, shares)])


def same(first: State, second: State) -> bool:
    """Say whether two states hold the very same tensors."""
    return all(u is v for u, v in zip(first, second))
