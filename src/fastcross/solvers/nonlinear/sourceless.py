"""An equation without a source, which one inverse of each unknown's operator solves."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...acceleration.run import Run
from ...progress import Monitor
from ...records import SolveRecord
from ...status import Status
from ...tucker.tensor import constant
from ..equation import Equation
from ..problem import Settings


def solve_without_source(equation: Equation, settings: Settings, monitor: Monitor) -> Run:
    """Return the solution for the boundary data and the forcing."""
    inverses, failure, zero = [], None, constant(equation.grid.shape)
    for unknown, floor in zip(equation.unknowns, equation.floors.tolist()):
        operator = unknown.operator
        walls, fault = operator.boundary_terms(unknown.boundary, equation.rtol, equation.rng)
        terms = [
            operator.forward(zero if unknown.forcing is None else unknown.forcing, stored=True),
            *walls,
        ]
        if operator.singular and not settings.remove_mean:
            operator.require_zero_mean("the source", zero, terms, equation.rtol)
        options = settings.cross_options(equation, floor, True, None)
        options = dataclasses.replace(options, rtol=equation.rtol, caps=settings.anderson.caps)
        inverses.append(operator.solve(terms, options))
        failure = failure or fault
    outcomes, fluxes = [each.outcome for each in inverses], [each.fluxes for each in inverses]
    state = tuple(outcome.tensor.orthonormalize() for outcome in outcomes)
    error = math.hypot(*[outcome.absolute_error for outcome in outcomes])
    ranks = tuple(np.max([u.ranks for u in state], axis=0).tolist())
    history = [SolveRecord(1, error, ranks, max(len(outcome.history) for outcome in outcomes))]
    monitor.report(history[0])
    run = Run(state, Status.CONVERGED, error, history, operator.route, fluxes=tuple(fluxes))
    short = next((outcome for outcome in outcomes if not outcome.converged), None)
    if short and short.stop in (Status.RANK, Status.MEMORY):
        return run._replace(ending=short.stop)
    return run.failing(failure or (short.status if short else None))
