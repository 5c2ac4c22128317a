"""The keywords that state an equation's linear part, checked and made into its operator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .. import checks
from ..fluxes import Fluxes
from ..grids.grid import Grid, with_robin_walls
from ..grids.walls import BoundaryData, Faces
from ..operators.coefficients import Coefficient
from ..operators.operator import Operator
from ..operators.separable import SeparableOperator
from ..operators.variable import Medium, VariableOperator
from ..tucker.tensor import Tucker
from .coefficient_inputs import CoefficientReader, is_one_coefficient

_COEFFICIENT_SHARE = 1e-3  # of rtol, for what is derived from a coefficient that varies
_VANISHED = 1e-30  # of the greatest diffusion: what stands in for none beside one that varies


class LinearTerms(NamedTuple):
    """One unknown's `capacity·u_t − ∇·(diffusion·∇u) + shift·u`. A constant is a number."""

    grid: Grid
    diffusion: tuple[complex | Coefficient, ...]
    shift: complex | Coefficient
    capacity: complex | Coefficient

    @classmethod
    def of(
        cls,
        reader: CoefficientReader,
        grid: Grid,
        diffusion: Any,
        shift: Any = 0.0,
        capacity: Any = 1.0,
        may_vanish: bool = False,
    ) -> LinearTerms:
        """Check the keywords. With `may_vanish`, a diffusion of zero is allowed."""
        if is_one_coefficient(diffusion, grid):
            value = reader.read("diffusion", diffusion)
            if not isinstance(value, complex):
                value = _positive("diffusion", value, grid, may_vanish)
            elif value.real < 0:
                raise ValueError(f"diffusion must not have a negative real part, got {value}")
            values = [value] * grid.ndim
        else:
            items = checks.per_mode("diffusion", diffusion, grid.ndim)
            values = [reader.read("diffusion", item) for item in items]
            values = [_positive("diffusion", value, grid, may_vanish) for value in values]
        stored = _positive("capacity", reader.read("capacity", capacity), grid, False)
        return cls(grid, tuple(values), reader.read("shift", shift), stored)

    @property
    def separable(self) -> bool:
        """Whether all is constant, and each `Transfer` is a `Robin` with a real c."""
        if any(isinstance(c, Coefficient) for c in (*self.diffusion, self.shift, self.capacity)):
            return False
        return not (isinstance(self.diffusion[0], complex) and any(self._transfers().values()))

    def _transfers(self) -> dict[tuple[int, int], float]:
        """Return h by the axis and the side of each `Transfer`."""
        return {
            (k, side): wall.c
            for k, line in enumerate(self.grid.lines)
            for side, wall in enumerate(line.walls)
            if wall is not None and side in line.ends.transfers
        }

    def operator(self, rtol: float) -> Operator:
        """Return the operator, for solutions to about `rtol`."""
        if self.separable:
            numbers: Any = self.diffusion, self.shift, self.capacity
            return SeparableOperator(self.robin_grid(), *numbers)
        largest = max(abs(getattr(a, "greatest", a)) for a in self.diffusion) or 1.0  # type: ignore[arg-type]
        given = [*[a or _VANISHED * largest for a in self.diffusion], self.shift, self.capacity]
        *diffusion, shift, capacity = (
            c if isinstance(c, Coefficient) else Coefficient.constant(c, self.grid.shape)
            for c in given
        )
        accuracy = _COEFFICIENT_SHARE * (rtol or 1e-12)
        idle = [k for k, a in enumerate(self.diffusion) if not a]
        return VariableOperator(Medium(self.grid, diffusion, shift, capacity, accuracy, idle))

    def fluxes(self, faces: Faces, known: Callable[[int], Tucker | None] | None = None) -> Fluxes:
        """Return what a result needs for its flux, given the data on the walls."""
        walls = [(face.axis, face.side, data) for face, data in faces.tensors]
        return Fluxes(self.grid, self.diffusion, walls, self.separable, known)

    def _on_wall(self, axis: int, side: int) -> tuple[complex, bool]:
        """Return the diffusion across a wall, and whether that is the same all over it."""
        a = self.diffusion[axis]
        if not isinstance(a, Coefficient):
            return (a or 1.0) if self.separable else abs(a) or 1.0, self.separable or a == abs(a)
        face = a.on_wall(axis, side)
        return face.typical, math.isclose(face.contrast, 1.0)

    def robin_grid(self) -> Grid:
        """Return the grid with a `Robin` for each `Transfer`, as stencils and transforms need."""
        return with_robin_walls(self.grid, lambda *wall: self._on_wall(*wall)[0])

    def robin_data(self, data: BoundaryData, stencil: bool = False) -> BoundaryData:
        """Return the data that go with `robin_grid`."""
        divisors, heated = (
            {},
            {
                (f.axis, f.side)
                for f in data.faces(self.grid)
                if f.nodal or callable(f.data) or f.data
            },
        )
        for wall, h in self._transfers().items():
            divisors[wall], uniform = self._on_wall(*wall)
            if wall in heated and not (stencil or self.diffusion[wall[0]]):
                raise ValueError(
                    f"nothing can pass the Transfer wall of axis {wall[0]}, since the diffusion "
                    "along that axis is zero"
                )
            if (h or wall in heated) and stencil and not uniform:
                raise ValueError(
                    "a stencil can read past a Transfer wall only if the diffusion is the same all "
                    f"over it, which it is not on axis {wall[0]}; use a source that is no stencil"
                )
        return dataclasses.replace(data, diffusion=divisors) if divisors else data


def per_unknown(
    name: str, value: Any, count: int | None, grid: Grid | None = None
) -> Sequence[Any]:
    """Return one item per unknown, from one value for all or, in a system, a sequence of them.

    With a `grid`, an array of its shape is one value.
    """
    single = isinstance(value, dict) or not checks.is_sequence(value)
    if count is None or single or (grid and is_one_coefficient(value, grid, count)):
        return [value] * (count or 1)
    if len(items := list(value)) != count:
        raise ValueError(
            f"{name} must be one value or {count}, one per unknown, got {checks.show(value)}"
        )
    return items


def _positive(name: str, value: Any, grid: Grid, may_vanish: bool) -> float | Coefficient:
    if not isinstance(value, Coefficient):
        return checks.real(name, value, positive=not may_vanish)
    if value.tensor.dtype.kind == "c":
        raise TypeError(f"{name} must be real where it varies, got a complex field")
    least, greatest = value.least.real, value.greatest.real
    if least > value.rounding:
        return value
    if may_vanish and least >= -value.rounding:
        return value.raised_to(_VANISHED * greatest)
    point = tuple(float(f"{nodes[i]:.6g}") for nodes, i in zip(grid.axes, value.extremes[0]))
    rounded_off = 0 < abs(least) <= value.rounding
    cause = f"; beside {greatest:.3g} that is zero to rounding" * rounded_off
    raise ValueError(
        f"{name} must be {'at least 0' if may_vanish else 'positive'}, but it is {least:.3g} at "
        f"x = {point}{cause}"
    )
