"""The Brusselator in py-pde, as a class, which compiles and steps faster than its formulas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pde

from studies.harness import evolutions

_INSULATED = {"derivative": 0}


class Brusselator(pde.PDEBase):
    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
        rates = state.copy()
        rates.data = self.make_evolution_rate(state, "scipy")(state.data, t)
        return rates

    def make_evolution_rate(self, state: pde.FieldCollection, backend: Any) -> Callable[..., Any]:
        laplace = state.grid.make_operator("laplace", _INSULATED, backend=backend)

        def rate(data: np.ndarray, t: float = 0) -> np.ndarray:
            u, v, out = data[0], data[1], np.empty_like(data)
            out[0] = 0.02 * laplace(u) + 1 - 4 * u + u * u * v
            out[1] = 0.01 * laplace(v) + 3 * u - u * u * v
            return out

        return rate


def _start(n: int) -> pde.FieldCollection:
    grid = pde.CartesianGrid([(0, 1)] * 3, n)
    start = evolutions.dense_start(evolutions.brusselator(n))
    return pde.FieldCollection([pde.ScalarField(grid, own) for own in start])


def compiled_steps(n: int, dt: float, steps: int) -> Callable[[], Any]:
    """Return a function that takes so many Euler steps. Its first call compiles."""
    state = _start(n)
    stepper = pde.EulerSolver(Brusselator(), adaptive=False).make_stepper(state, dt=dt)
    return lambda: stepper(state, 0.0, steps * dt)


def solve(n: int, dt: float, end: float) -> np.ndarray:
    """Take the same steps uncompiled, which is quicker on a coarse grid."""
    state = _start(n)
    rate, data = Brusselator().make_evolution_rate(state, "scipy"), state.data
    for _ in range(round(end / dt)):
        data += dt * rate(data)
    return data
