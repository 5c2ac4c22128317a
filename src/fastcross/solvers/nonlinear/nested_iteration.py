"""Nested iteration: a start on a fine grid, from the solution on coarser ones."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from ...acceleration.run import Run
from ...errors import KernelError
from ...fields.field import seen_by
from ...fields.interpolation import moved
from ...progress import Monitor
from ...tucker import dense
from ...tucker.tensor import constant
from ..equation import Equation, Given, Unknown, norms
from ..problem import Settings
from .richardson import WarmStart
from .routing import find_root

_COARSEST = 255  # below this an iteration costs about the same at any n
_REFINEMENT = 16
_USABLE = 1e-3  # of a coarse solution: the residual up to which it is a good start
_TRUNCATION = 0.5  # of the tolerance: a start may be accepted as it is, at a cost by its ranks


def solve_from_zero(equation: Equation, settings: Settings, monitor: Monitor) -> Run:
    """Solve on coarser grids first. They only offer a start, since they may misread the problem."""
    grid, rough = equation.grid, _coarsened(equation, settings)
    zero, coarse = (constant(grid.shape),) * len(equation.unknowns), None
    if rough is not None:
        # A kernel may be singular at a coarse node, and data that balance on the fine grid need
        # not balance on the coarse one. Neither is a fault of the fine problem.
        with contextlib.suppress(KernelError):
            loose = dataclasses.replace(settings, remove_mean=True, preliminary=True)
            coarse = solve_from_zero(rough, loose, Monitor())
    if rough is None or coarse is None:
        return find_root(equation, zero, settings, monitor)
    equation.follow(rough)
    if coarse.residual <= _USABLE * dense.norm(norms(coarse.state)):
        spares = _TRUNCATION * rough.tolerances(coarse.state)
        start = tuple(
            moved(u.round(atol=spare), old.grid, new.grid, not new.boundary.faces(new.grid))
            for u, spare, old, new in zip(coarse.state, spares, rough.unknowns, equation.unknowns)
        )
        size = min(m for m, n in zip(rough.grid.shape, grid.shape) if m < n)
        warm = WarmStart(expected=dense.norm(norms(start)) / size**2)
        with contextlib.suppress(KernelError):
            run = find_root(equation, start, settings, monitor, warm=warm)
            if not run.ending.lost:
                return run
    return find_root(equation, zero, settings, monitor)


def _coarsened(equation: Equation, settings: Settings) -> Equation | None:
    """Return the equation on a grid 16 times coarser, if that saves anything."""
    grid, hints = equation.grid, equation.hints
    if max(grid.shape) <= 4 * _COARSEST or settings.prescribed or settings.method == "direct":
        return None
    nodal = any(face.nodal for u in equation.unknowns for face in u.boundary.faces(u.grid))
    if nodal or equation.sourceless or not all(a.separable for a in equation.operators):
        return None
    try:
        coarse = grid.with_shape(
            [min(n, max((n + 1) // _REFINEMENT - 1, _COARSEST)) for n in grid.shape]
        )
    except ValueError:  # too few nodes for its breaks
        return None
    if hints is not None:
        hints = hints * np.array(coarse.shape) // np.array(grid.shape)
    fields = [
        Given(moved(field.tensor, seen_by(field, grid), coarse), field.bare, wraps=field.wraps)
        for field in equation.fields
    ]
    unknowns = tuple(
        Unknown.of(u.terms._replace(grid=u.terms.grid.with_shape(coarse.shape)), u.boundary, 0.0)
        for u in equation.unknowns
    )
    return dataclasses.replace(
        equation, grid=coarse, unknowns=unknowns, fields=tuple(fields), hints=hints
    )
