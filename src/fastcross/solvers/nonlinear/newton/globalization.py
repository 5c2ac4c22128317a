"""Globalisation of Newton's method by dropping growth terms from the Jacobian.

Damped steps can end at a singular Jacobian: past an ignition, say, the solution lies far beyond a
fold. Without the kernel's growth the steps follow the equation's flow, as in pseudo-transient
continuation, and need no damping. Undamped steps also settle the contact set of a penalty, which
damped ones approach a node at a time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....acceleration.run import Run
from ....records import SolveRecord
from ....status import Status
from ...equation import State, norms
from ..jacobian import Dropping, Jacobian
from ..preconditioner import fit_phase
from ..root_problem import BLANK, Attempt, RootProblem
from .balancing import balanced
from .iteration import Iterate, Newton
from .linearization import LinearSolver

_STEPS = 25
_SETTLED = 0.02  # of the iterate: a step from which Newton's method may take over
_BLOW_UP = 1e4  # residuals: growth along one step that shows an explosion


def solve_by_newton(
    problem: RootProblem,
    solver: Callable[[RootProblem], LinearSolver],
    start: State,
    history: list[SolveRecord],
) -> Attempt:
    """Take damped steps from `start`, and if they fail, from where relaxation leads.

    Beyond a singular Jacobian, damped steps find any root by chance. That is the last resort.
    """
    linear = solver(problem)
    if not linear.lossless:
        problem = problem._replace(equation=balanced(problem, start))
        linear = solver(problem)
    newton = first = Newton(linear, start, history)
    first.pauses = True
    run = first.run()
    for separately in (False, True)[: len(start)]:
        if not run.ending.lost:
            break
        relaxed = Relaxation(solver(problem), problem.start, history, separately).run()
        if relaxed.ending.converged:
            again = (newton := Newton(solver(problem), relaxed.state, history)).run()
            run = run if again.ending.lost else again
        elif relaxed.ending.interrupted:
            run = run._replace(ending=relaxed.ending)
    if run.ending.lost and not first.pauses:
        run = (newton := first).run()
    if run.ending.converged and not linear.lossless and not any(u.core.any() for u in run.state):
        run = run._replace(detail=BLANK)
    return Attempt(problem.truncated(run, 0.7), newton.imbalance)


class Relaxation(Newton):
    """Ends as converged when its steps have become short, which says nothing of the error.

    The unknowns of a system may step `separately`, as in block Jacobi, where couplings overshoot.
    """

    def __init__(
        self, solver: LinearSolver, start: State, history: list[SolveRecord], separately: bool
    ) -> None:
        super().__init__(solver, start, history)
        self.separately = separately

    def step(self, iterate: Iterate) -> Iterate | Run:
        equation = self.equation
        rough = _SETTLED**2 / 4 / (equation.rtol or np.inf)
        iterate = iterate._replace(fineness=max(iterate.fineness, rough))
        rows = Jacobian(equation, iterate.residual.state).sample
        phases = [fit_phase(equation, *row) for row in enumerate(rows)]
        full = self.full_step(iterate, Dropping(phases, self.separately))
        if run := self.report(full):
            return run
        if full.segment.nonlinearity() > _BLOW_UP and full.segment.accelerates():
            return self.end(Status.DIVERGED)
        # A restoring force may grow much further.
        x = self.moved(iterate, full, full.segment.reach(_BLOW_UP**3))
        if np.all(norms(full.correction.step) <= _SETTLED * norms(x)):
            return self.end(Status.CONVERGED)._replace(state=x)
        if len(self.progress.sizes) >= _STEPS:
            return self.end(Status.DIVERGED)
        return Iterate(self.residual(x))
