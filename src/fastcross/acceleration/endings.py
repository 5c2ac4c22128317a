"""How an iteration can end, and what the user is told."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

from ..grids.grid import Grid
from ..records import SolveRecord
from ..results import SolveResult
from ..tucker.tensor import Tucker


class Ending(enum.Enum):
    """Why an iteration ended; the value says so to the user."""

    CONVERGED = "converged: the residual, {residual}, is within the tolerance{detail}"
    DIVERGED = (
        "not converged: the iteration diverges{detail}, and the least residual was {residual}; "
        "there may be no solution, or it needs a closer start or smaller steps"
    )
    STALLED = (
        "not converged: the residual stalled at {residual}{detail}; there may be no solution, or "
        "it needs a closer start or smaller steps"
    )
    RANK = (
        "not converged: max_rank holds the residual at {residual}; raise max_rank or loosen the "
        "tolerance"
    )
    NOISE = (
        "not converged: rounding error sets a noise floor that holds the residual at {residual}"
        "{detail}; {reachable} can be reached"
    )
    MEMORY = "not converged: the ranks outgrew the memory with the residual at {residual}{detail}"
    ITERATIONS = (
        "not converged: max_iter was reached with the residual at {residual}; raise max_iter"
    )
    CALLBACK = "not converged: the callback stopped the run with the residual at {residual}"
    OBSTACLE = "{detail}"


#: The endings that another start or another method might avoid.
FAILED = (Ending.STALLED, Ending.DIVERGED)


class Run(NamedTuple):
    """An iteration that has ended."""

    state: tuple[Tucker, ...]
    ending: Ending
    residual: float
    history: list[SolveRecord]
    detail: str = ""
    reachable: float = 0.0
    """At a noise floor, an absolute tolerance that lies safely above it."""

    def result(self, grid: Grid | None = None) -> SolveResult:
        """Return the run as the user gets it."""
        norm = math.hypot(*[tensor.norm() for tensor in self.state])
        relative = f"{self.residual / norm:.1e} of the solution" if norm else f"{self.residual:.1e}"
        name, limit = ("rtol", self.reachable / norm) if norm else ("atol", self.reachable)
        power = 10.0 ** math.ceil(math.log10(limit)) if 0 < limit < math.inf else 0.0
        status = self.ending.value.format(
            residual=relative, detail=self.detail, reachable=f"{name}={power:.0e}"
        )
        first, *others = self.state
        converged, count = self.ending is Ending.CONVERGED, len(self.history)
        return SolveResult(
            first,
            converged,
            status,
            self.residual,
            count,
            self.history,
            grid=grid,
            others=(*others,),
        )
