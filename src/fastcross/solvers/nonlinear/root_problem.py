"""What each method of solving a steady equation is given, and what it hands back."""

from __future__ import annotations

from typing import NamedTuple

from ...acceleration.run import Run
from ...checks import Array
from ...progress import Monitor
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import assemble
from ..equation import Equation, State
from ..problem import Settings
from .jacobian import Jacobian

#: The end of the status of a run that converged to zero by sampling.
BLANK = "; the kernel was zero at every sample, so name any small feature of it in hints"


class RootProblem(NamedTuple):
    """An equation and a start, with what differencing the kernel there has shown."""

    equation: Equation
    settings: Settings
    monitor: Monitor
    start: State
    jacobian: Jacobian | None
    """None if the kernel does not bear differencing at the start."""
    nullspace: list[bool]
    """For each unknown, whether its constants are in the Jacobian's null space. It then has mean
    zero, and its equation is met up to a constant."""

    def truncated(self, run: Run, share: float) -> Run:
        """Spend a share of the tolerance on lower ranks, and hold them to `max_rank`."""
        state, excess, caps = [], 0.0, self.settings.anderson.caps
        for u, tolerance in zip(run.state, self.equation.tolerances(run.state)):
            core, rotations, lost = dense.truncate(u.core, share * tolerance, caps)
            state.append(assemble(core, [f @ r for f, r in zip(u.factors, rotations)]))
            excess = max(excess, lost if lost > max(tolerance, 1e-14 * u.norm()) else 0.0)
        if excess and run.ending.converged:
            run = run._replace(ending=Status.RANK, residual=excess)
        return run._replace(state=tuple(state))


class Attempt(NamedTuple):
    """One method's run."""

    run: Run
    imbalance: Array
    """The norm of the constant up to which each equation was met."""
    final: bool = True
    """False if Newton's method has yet to check it, or might do better."""
