"""The flux of a solution, and its total through each wall, in the scheme's conservative form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import checks
from .grids.grid import Grid, with_robin_walls
from .grids.walls import SIDES, Face
from .operators.coefficients import Coefficient
from .operators.conductances import Conductance
from .runtime.threads import serial_blas
from .tucker import modes
from .tucker.rounding import rounded_sum
from .tucker.tensor import Tucker, constant, contract

_ACCURACY = 1e-12


class Fluxes:
    """What the flux of one unknown depends on, beside its values. Pickles name this class.

    Parameters
    ----------
    grid : Grid
    diffusion : sequence
        For each axis a number, a `Coefficient` or its tensor.
    walls : sequence of (axis, side, data)
    separable : bool
        Whether all coefficients were constant, so that a Chebyshev axis was collocated.
    known : callable, optional
        Gives the flux along an axis at its flux points, if the solver knows it better.
    """

    def __init__(
        self,
        grid: Grid,
        diffusion: Sequence[Any],
        walls: Sequence[tuple[int, int, Tucker]],
        separable: bool,
        known: Callable[[int], Tucker | None] | None = None,
    ) -> None:
        self.grid, self.diffusion, self.walls, self.known = grid, diffusion, walls, known
        self.separable = separable

    def __reduce__(self) -> tuple[Any, ...]:
        diffusion = [getattr(a, "tensor", a) for a in self.diffusion]
        known = {k: self.known(k) for k in range(self.grid.ndim)} if self.known else {}
        return Fluxes, (self.grid, diffusion, self.walls, self.separable, known.get)

    def _at_flux_points(self, u: Tucker, axis: int) -> tuple[Conductance, Tucker]:
        a = self.diffusion[axis]
        if isinstance(a, Tucker):
            a = Coefficient.of(a)
        coefficient = a if isinstance(a, Coefficient) else Coefficient.constant(a or 1.0, u.shape)
        along = Conductance(self.grid, axis, coefficient, _ACCURACY)
        if not a:
            return along, along.along(along.line.staggering.differences, constant(u.shape))
        flux = self.known and self.known(axis)
        if flux is None and self.separable:
            flux = self._collocated(u, along)
        walls = [(Face(k, side, None, ""), data) for k, side, data in self.walls]
        return along, along.flux(u, walls) if flux is None else flux

    def _collocated(self, u: Tucker, along: Conductance) -> Tucker | None:
        axis, a = along.axis, self.diffusion[along.axis]
        slopes = with_robin_walls(self.grid, lambda *_: abs(a)).lines[axis].collocated_slopes()
        if slopes is None:
            return None
        parts = [along.along(-a * slopes[:, :-2], u)]
        for k, side, data in self.walls:
            if k == axis:
                scale = 1 if side in along.line.ends.transfers else a
                parts.append(along.along(-scale * slopes[:, [side - 2]], data))
        return rounded_sum(parts, rtol=0.0)

    @serial_blas
    def at_nodes(self, u: Tucker, axis: Any) -> Tucker:
        """Return `−diffusion·∂u/∂x` along an axis."""
        along, flux = self._at_flux_points(u, modes.axis("axis", axis, self.grid.ndim))
        return along.along(along.line.staggering.to_nodes, flux).round()

    @serial_blas
    def outflow(self, u: Tucker, face: Any) -> Any:
        """Return the integral of the outward flux over a face."""
        if not (isinstance(face, tuple) and len(face) == 2 and face[1] in (*SIDES, 0, 1)):
            raise ValueError(
                f'face must be (axis, "low") or (axis, "high"), got {checks.show(face)}'
            )
        axis = modes.axis("the face's axis", face[0], self.grid.ndim)
        side: int = SIDES.get(face[1]) or int(face[1] == 1)
        if self.grid.lines[axis].periodic:
            raise ValueError(f"axis {axis} is periodic, and has no face; see flux({axis})")
        along, flux = self._at_flux_points(u, axis)
        line, outwards = along.line, np.zeros(len(along.scales))
        outwards[-side] = 2 * side - 1
        # Where the last flux point is not on the wall, the quadrature covers the rest of the way.
        near = 0.5 + (side - 0.5) * np.sign(2 * np.arange(line.n) + 1 - line.n)
        beyond = (line.weights - line.widths) * near
        outwards = (outwards + beyond @ line.staggering.divergence)[None]
        weights = dict(enumerate(self.grid.weights)) | {axis: np.ones(1)}
        return contract(along.along(outwards, flux), weights)
