"""An iteration that has ended, and what the user is told of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..grids.grid import Grid
from ..records import SolveRecord
from ..results import SolveResult
from ..status import Status
from ..tucker.tensor import Tucker

_FAINT = 1e-6  # of a system's largest unknown: one that may be nothing but the others' errors


def advise_atol(state: tuple[Tucker, ...]) -> str:
    """Return what a failure's status adds if an unknown may be zero, where no `rtol` can hold."""
    norms = [tensor.norm() for tensor in state]
    faint = [j for j, norm in enumerate(norms) if norm < _FAINT * max(norms)]
    return f"; if unknown {faint[0]} is zero but for rounding, pass atol" if faint else ""


class Run(NamedTuple):
    """An iteration that has ended."""

    state: tuple[Tucker, ...]
    ending: Status
    residual: float
    history: list[SolveRecord]
    route: str
    detail: str = ""
    reachable: float = 0.0
    """At a noise floor, an absolute tolerance that lies safely above it."""
    norm: Callable[[Any], float] = Tucker.norm
    fluxes: tuple[Any, ...] = ()
    """For each unknown its `Inverse.fluxes`, if the state is the result of one inverse."""

    def failing(self, status: str | None) -> Run:
        """Return the run as not converged, if there is a `status` to say why."""
        return self._replace(ending=Status.OBSTACLE, detail=status) if status else self

    def result(self, grid: Grid | None = None) -> SolveResult:
        """Return the run as the user gets it."""
        norm = math.hypot(*map(self.norm, self.state))
        relative = f"{self.residual / norm:.1e} of the solution" if norm else f"{self.residual:.1e}"
        name, limit = ("rtol", self.reachable / norm) if norm else ("atol", self.reachable)
        power = 10.0 ** math.ceil(math.log10(limit)) if 0 < limit < math.inf else 0.0
        advice = f"; {name}={power:.0e} can be reached" * (self.ending is Status.NOISE)
        zero = advise_atol(self.state) * (self.ending.lost or self.ending is Status.NOISE)
        status = self.ending.describe("residual", relative, self.detail) + (zero or advice)
        first, *others = self.state
        converged, count = self.ending is Status.CONVERGED, len(self.history)
        return SolveResult(
            first,
            converged,
            status,
            self.residual,
            count,
            self.history,
            grid=grid,
            route=self.route,
            others=(*others,),
        )
