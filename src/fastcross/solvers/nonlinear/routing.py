"""Which method solves a steady equation: Tucker-AA, or Newton's with one of two linear solvers."""

from __future__ import annotations

import math

import numpy as np

from ...acceleration.run import Run
from ...errors import KernelError
from ...progress import Monitor
from ...runtime.threads import serial_blas
from ...status import Status
from ...tucker import dense
from ..equation import Equation, State, centred, norms
from ..problem import Settings
from .accelerated import solve_by_anderson
from .jacobian import Jacobian
from .newton.direct import DirectSolver, factorization_cost
from .newton.galerkin import FactorizationIsCheaper, GalerkinSolver
from .newton.globalization import solve_by_newton
from .nullspace import find_nullspace, require_compatible
from .precision import needs_extended
from .richardson import CERTAIN, WarmStart
from .root_problem import Attempt, RootProblem
from .sourceless import solve_without_source

# The multiplications that a factorization may take: to cost no more than a cross (70² nodes), to
# be preferred to a Galerkin solve (360² or 25³), and to be tried if that does badly (40³).
_QUICK, _PREFERRED, _AFFORDABLE = 3e8, 9.3e9, 1.4e11
_WORTH_TRYING = 3.0  # a bound on the contraction up to which Tucker-AA tends to be the quicker
_CLOSE = 1e-2  # of an iterate: the residual at which a failed run still leaves a good start


@serial_blas
def find_root(
    equation: Equation,
    start: State,
    settings: Settings,
    monitor: Monitor,
    guess: State | None = None,
    warm: WarmStart | None = None,
) -> Run:
    """Return the solution that `start` leads to. A `guess` at it may be better, or useless."""
    invertible = all(operator.diffusive or operator.shift for operator in equation.operators)
    if equation.sourceless and invertible and settings.method == "auto":
        return solve_without_source(equation, settings, monitor)
    attempt = _route(_prepare(equation, start, settings, monitor), guess, warm or WarmStart())
    # The Jacobian at the start may have understated how much rounding is magnified.
    if attempt.run.ending is Status.NOISE and equation.extend(attempt.run.state):
        problem = _prepare(equation, start, settings, monitor)
        if settings.insists:
            attempt = _route(problem, guess, WarmStart())
        else:
            attempt = _by_newton(problem, attempt.run)
    if attempt.run.ending.converged:
        require_compatible(equation, settings, attempt.run.state, attempt.imbalance)
        return attempt.run.failing(equation.failure or _rounding_failure(equation, attempt.run))
    return attempt.run


def _rounding_failure(equation: Equation, run: Run) -> str | None:
    """Return a status if Newton's residuals held the coefficients too roughly."""
    shares = equation.tolerances(run.state) / np.maximum(norms(run.state), 1e-300)
    statuses = (
        operator.rounding_failure(share) for operator, share in zip(equation.operators, shares)
    )
    return None if run.route == "anderson" else next(filter(None, statuses), None)


def _route(problem: RootProblem, guess: State | None, warm: WarmStart) -> Attempt:
    """Run Tucker-AA where it may do, and Newton's method unless that has settled the matter."""
    allowed = problem.settings.method in ("auto", "anderson")
    attempt = _by_anderson(problem, guess, warm) if allowed else None
    return attempt if attempt and attempt.final else _by_newton(problem, attempt and attempt.run)


def _prepare(equation: Equation, start: State, settings: Settings, monitor: Monitor) -> RootProblem:
    """Difference the kernel at the start, and fix the precision and the null space by that."""
    jacobian = _jacobian(equation, start)
    quick = settings.method == "auto" and factorization_cost(equation) <= _QUICK
    crossed = settings.insists or not (quick or settings.method == "direct")
    if needs_extended(equation, jacobian, settings, crossed) and equation.extend(start):
        jacobian = _jacobian(equation, start)
    nullspace = find_nullspace(jacobian) if jacobian else [False] * len(start)
    start = tuple(centred(u, equation.grid) if free else u for u, free in zip(start, nullspace))
    return RootProblem(equation, settings, monitor, start, jacobian, nullspace)


def _jacobian(equation: Equation, state: State) -> Jacobian | None:
    try:
        return Jacobian(equation, state)
    except KernelError:
        return None


def _by_anderson(problem: RootProblem, guess: State | None, warm: WarmStart) -> Attempt | None:
    """Run Tucker-AA if the user asks for it, or if it is likely to do well."""
    settings, cost = problem.settings, factorization_cost(problem.equation)
    limit = math.inf if settings.insists else CERTAIN if cost <= _QUICK else _WORTH_TRYING
    attempt = solve_by_anderson(problem, guess, warm, limit)
    if attempt is None or attempt.run.ending.converged:
        return attempt
    if settings.method == "anderson":
        return attempt._replace(final=True)
    if attempt.run.ending is Status.OBSTACLE and cost <= _AFFORDABLE:
        return attempt._replace(final=bool(settings.anderson.reduction))
    return attempt


def _by_newton(problem: RootProblem, before: Run | None) -> Attempt:
    """Run Newton's method, from where the run `before` ended if that is close to a solution."""
    equation, method, start = problem.equation, problem.settings.method, problem.start
    history = before.history if before else []
    if before is not None and before.residual <= _CLOSE * dense.norm(norms(before.state)):
        start = before.state
    if method in ("galerkin", "direct"):
        solver = GalerkinSolver if method == "galerkin" else DirectSolver
        return solve_by_newton(problem, solver, start, history)
    rows = problem.jacobian.sample if problem.jacobian else []
    doubled = any(row.values.dtype.kind == "c" for row in rows)  # as it may turn out
    # To check a solution takes one rough correction, for which a factorization is dear.
    checking = before is not None and before.ending.converged
    cost = factorization_cost(equation)
    if cost > _QUICK and (checking or factorization_cost(equation, doubled) > _PREFERRED):
        try:
            attempt = solve_by_newton(problem, _galerkin_within_budget, start, history)
            if cost > _AFFORDABLE or attempt.run.ending not in (Status.OBSTACLE, Status.NOISE):
                return attempt
            start = attempt.run.state
        except FactorizationIsCheaper:
            pass
    return solve_by_newton(problem, DirectSolver, start, history)


def _galerkin_within_budget(problem: RootProblem) -> GalerkinSolver:
    def budget(doubled: bool) -> float:
        cost = factorization_cost(problem.equation, doubled)
        return cost if cost <= _AFFORDABLE else math.inf

    return GalerkinSolver(problem, budget)
