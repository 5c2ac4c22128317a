"""Anderson acceleration of the Richardson iteration, and whether its result needs a check."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...acceleration.iteration import accelerate
from ...acceleration.run import Run
from ...errors import KernelError
from ...progress import Monitor
from ...records import SolveRecord
from ...status import Status
from ..equation import State, same
from .line_search import Segment
from .richardson import CERTAIN, Richardson, WarmStart
from .root_problem import BLANK, Attempt, RootProblem


def solve_by_anderson(
    problem: RootProblem, guess: State | None, warm: WarmStart, limit: float
) -> Attempt | None:
    """Return None if no preconditioner is found whose bound on the contraction meets `limit`."""
    try:
        H = Richardson(problem, warm, limit)
    except ValueError:  # no operator with constant coefficients can be inverted
        if problem.settings.method == "anderson":
            raise
        return None
    if H.contraction > limit and problem.jacobian is not None:
        return None
    try:
        run = _accelerate(problem, H, guess or problem.start)
    except KernelError:
        if guess is None:
            raise
        run = _accelerate(problem, H, problem.start)
    if run.ending.interrupted or problem.settings.anderson.reduction:
        final = True
    elif _crosses_pole(problem, run.state) or (H.contraction > limit and run.ending.lost):
        final, run = False, run._replace(state=problem.start, ending=Status.STALLED)
    elif run.ending.converged:
        final = H.certify()
    else:
        limited = run.ending in (Status.RANK, Status.MEMORY, Status.OBSTACLE)
        final = limited and H.contraction <= CERTAIN
    if run.ending.converged:
        run = run._replace(detail=BLANK * H.blank).failing(H.failure)
    return Attempt(run, np.maximum(H.imbalance - 3 * H.uncertainty, 0.0), final)


def _accelerate(problem: RootProblem, H: Richardson, start: State) -> Run:
    options, monitor, count = problem.settings.anderson, problem.monitor, len(start)
    options = dataclasses.replace(options, atol=float(problem.equation.floors.min()))
    if count > 1:
        H.rescale(start)
        caps = (*[count * cap for cap in options.caps], count)
        options, monitor = dataclasses.replace(options, caps=caps), _Unstacked(monitor)
    run = accelerate(H, H.stacking.join(start, 0.0), options, monitor, H.warm.expected)
    H.warm.expected = run.history[0].residual if math.isfinite(run.history[0].residual) else None
    if count == 1:
        return run
    history = [record._replace(ranks=record.ranks[:-1]) for record in run.history]
    run = run._replace(state=H.stacking.split(run.state[0], 0.0), history=history)
    return problem.truncated(run, 0.07)


def _crosses_pole(problem: RootProblem, state: State) -> bool:
    """Say whether the kernel blows up on the way from the start, so that a root is another."""
    jacobian = problem.jacobian
    if jacobian is None or same(state, jacobian.state):
        return False
    return Segment(jacobian, jacobian.request, jacobian.sample, state).first_pole() < 1


class _Unstacked(Monitor):
    """Reports a stack's records without the mode that counts the unknowns."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def report(self, record: SolveRecord) -> bool:
        return self.monitor.report(record._replace(ranks=record.ranks[:-1]))
