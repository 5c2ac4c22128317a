"""A first guess for a steady problem on a fine grid, from its solution on coarser ones."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from ..acceleration.endings import Ending, Run
from ..errors import KernelError
from ..fields.interpolation import moved
from ..progress import Monitor
from ..tucker import dense
from ..tucker.tensor import constant
from .equation import Equation, Given, State, norms
from .problem import Settings
from .richardson import WarmStart
from .roots import find_root

_COARSEST = 255  # below this an iteration costs about the same at any n
_REFINEMENT = 16
_USABLE = 1e-3  # of a coarse solution: the residual up to which it is a good start


def solve_from_zero(equation: Equation, settings: Settings, monitor: Monitor) -> Run:
    """Solve on coarser grids first. They only offer a start, since they may misread the problem."""
    grid, count = equation.grid, len(equation.unknowns)
    if (coarse := _coarse_solution(equation, settings)) is not None:
        rough, state = coarse
        start = tuple(
            moved(u, rough.grid, grid, not own.boundary.faces(grid))
            for u, own in zip(state, equation.unknowns)
        )
        size = min(m for m, n in zip(rough.grid.shape, grid.shape) if m < n)
        warm = WarmStart(expected=dense.norm(norms(start)) / size**2)
        with contextlib.suppress(KernelError):
            run = find_root(equation, start, settings, monitor, warm=warm)
            if run.ending not in (Ending.DIVERGED, Ending.STALLED):
                return run
    return find_root(equation, (constant(grid.shape),) * count, settings, monitor)


def _coarse_solution(equation: Equation, settings: Settings) -> tuple[Equation, State] | None:
    """Return the equation on a grid 16 times coarser, with a fair solution of it."""
    grid = equation.grid
    if max(grid.shape) <= 4 * _COARSEST or settings.prescribed:
        return None
    coarse = grid.with_shape(
        [min(n, max((n + 1) // _REFINEMENT - 1, _COARSEST)) for n in grid.shape]
    )
    hints = equation.hints
    if hints is not None:
        hints = hints * np.array(coarse.shape) // np.array(grid.shape)
    fields = [Given(moved(f.tensor, grid, coarse, False), f.bare) for f in equation.fields]
    rough = dataclasses.replace(equation, grid=coarse, fields=tuple(fields), hints=hints)
    # A kernel may be singular at a coarse node, and data that balance on the fine grid need not
    # balance on the coarse one. Neither is a fault of the fine problem.
    with contextlib.suppress(KernelError):
        run = solve_from_zero(rough, dataclasses.replace(settings, remove_mean=True), Monitor())
        if run.residual <= _USABLE * dense.norm(norms(run.state)) or run.ending is Ending.CONVERGED:
            return rough, run.state
    return None
