"""Newton's corrections in low rank: a Galerkin projection on a subspace that grows.

Truncating the iterates of a solver leaves errors that a contrast in the coefficients amplifies. The
core of a Galerkin problem is instead the best that the bases allow. They grow by the factors of the
smoothed residual, until another round no longer changes the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ....approximation.options import MAX_RANK
from ....checks import Array
from ....convergence import RateMonitor
from ....grids.grid import Grid
from ....operators.separable import SeparableOperator
from ....sampling.source import Points
from ..jacobian import Jacobian, Partials
from ..root_problem import RootProblem
from ..samples import sample_points
from .assembly import assemble_jacobian
from .coefficients import ACCURACY, Coefficients, TermSizes
from .cores import CoreSolver
from .enrichment import SearchSpace
from .linearization import Correction, LinearSolver, Solve
from .residuals import RightSide

_SHARE = 0.25  # of a step's error, for the right side's cross and again for the core's solve
_REDUCTION = 0.01  # of the last change: the error that a round aims at; and so the next step
_SLOW = 0.4  # a ratio of successive changes that calls for better directions
_PATIENCE = 4  # rounds in which the change does not fall, before the solve has stalled
_ROUNDS = 40
_MOST_UNDERESTIMATE = 1e4  # a larger gain is rounding, divided by a residual that has vanished
_MOST_CONTRAST = 1e5  # beyond this a factorization is the surer way, where one can be afforded
_PRODUCTS = 300  # that a correction takes in all, roughly

_STALLED = (
    "not converged: the linear solve for Newton's step stalled; the Jacobian may be nearly "
    "singular or far from elliptic, or the solution not of low rank"
)
_RANK = (
    "not converged: Newton's step needs ranks beyond {cap}; raise max_rank or loosen the "
    "tolerance, unless the solution is not of low rank"
)


class FactorizationIsCheaper(Exception):
    """A Galerkin solve would exceed its budget."""


class GalerkinSolver(LinearSolver):
    """The Jacobian as a short sum of Kronecker products. All its solves share one search space.

    `budget` gives the multiplications that a solve may take, by whether it reads conjugates.
    """

    route = "galerkin"

    def __init__(
        self, problem: RootProblem, budget: Callable[[bool], float] = lambda _: math.inf
    ) -> None:
        super().__init__(problem)
        equation, self.budget = problem.equation, budget
        caps = [max(cap, MAX_RANK) for cap in problem.settings.anderson.caps]
        # The bases begin with the constant on each axis where some unknown may need it.
        choices = zip(*[unknown.grid.lines for unknown in equation.unknowns])
        lines = tuple(max(each, key=lambda line: line.singular) for each in choices)
        self.space = SearchSpace(lines, len(problem.nullspace), caps, equation.rng)
        self.space.by_lines = equation.radius > 1  # the smoothers are of second order
        self.latest: _ProjectedInverse | None = None
        #: The factor by which each unknown has moved further than its smoothed residual foretold.
        self.underestimate = np.ones(len(problem.nullspace))
        #: The next step over the last one, as a first guess.
        self.contraction = _REDUCTION

    def _points(self) -> Points:
        return sample_points(self.problem.equation, thorough=True)

    def _invert(self, jacobian: Jacobian, request: Points, rows: list[Partials]) -> Solve:
        before = self.latest.coefficients.tensors if self.latest else {}
        coefficients = Coefficients(self.problem, jacobian, request, rows, before)
        if self.latest is None or coefficients.changed:
            self.latest = _ProjectedInverse(self, coefficients)
        self.latest.coefficients = coefficients
        return self.latest


class _ProjectedInverse:
    """The rounds that solve with one Jacobian."""

    def __init__(self, solver: GalerkinSolver, coefficients: Coefficients) -> None:
        self.solver, self.space, self.coefficients = solver, solver.space, coefficients
        grid, sizes = solver.problem.equation.grid, coefficients.sizes
        typical, self.operator = assemble_jacobian(solver.problem.equation, coefficients)
        unknowns = solver.problem.equation.unknowns
        self.smoothers = [_smoother(u.grid, row) for u, row in zip(unknowns, sizes)]
        weakest = np.array([row.weakest for row in sizes])
        #: The error in a step, per unit of error in the right side.
        self.growth = math.prod(line.eigenbasis.skew for line in grid.lines) / weakest
        #: The same, per unit of smoothed residual.
        self.contrast = np.array([row.smallest + row.gap for row in self.smoothers]) / weakest
        self.budget = solver.budget(self.operator.conjugates)
        if self.contrast.max() > _MOST_CONTRAST and self.budget < math.inf:
            raise FactorizationIsCheaper
        before = solver.latest.cores if solver.latest else None
        self.cores: CoreSolver = CoreSolver(
            typical, weakest, self.contrast, solver.problem.nullspace, before
        )

    def __call__(self, rhs: RightSide, accuracy: Array, share: float = 0.0) -> Correction:
        solver, space, excess = self.solver, self.space, self.coefficients.excess
        if space.rhs is not rhs:
            self._refine(rhs, np.maximum(accuracy, share * solver.contraction * space.lengths()))
            space.restart(rhs, _REDUCTION**2)
        share = max(share, 0.3 * ACCURACY * min(excess, 1.0))
        solver.contraction, obstacle = min(_REDUCTION, share), _STALLED
        changes: list[Array] = []
        progress, unsolved = RateMonitor(gain=0.7), np.zeros(len(accuracy))
        allowed = np.maximum(accuracy, share * space.lengths())
        for _ in range(_ROUNDS):
            if space.capped:
                obstacle = _RANK.format(cap=max(space.caps))
                if changes:
                    break
            floors = _SHARE / 8 * allowed / (self.contrast * solver.underestimate)
            outside, before = space.enrich(self.operator, self.smoothers, floors), unsolved
            change, unsolved, imbalance = self._solve_cores(_SHARE * allowed / solver.underestimate)
            if changes and outside.all():
                gain = (change - before) / outside / self.contrast
                solver.underestimate = np.clip(gain, solver.underestimate, _MOST_UNDERESTIMATE)
            changes.append(change)
            if len(changes) >= _PATIENCE:
                space.by_lines |= bool(np.any(change > _SLOW * changes[-2]))
            allowed = np.maximum(accuracy, share * space.lengths())
            errors, blur = self._remaining(changes) + unsolved, self.growth * rhs.errors
            progress.record(float(np.max(change / (allowed + 1e-300))))
            if self._refine(rhs, allowed):
                changes, progress = [], RateMonitor(progress.gain)
            elif np.all(errors <= np.maximum(allowed, blur)):
                obstacle = ""
                break
            elif progress.idle >= _PATIENCE and len(changes) > _PATIENCE + 1:
                break
        errors += blur + space.lengths() * ACCURACY * max(excess - 10, 0.0)
        return Correction(
            space.tensors(0.1 * np.minimum(errors, allowed)),
            errors,
            np.maximum(imbalance - 3 * rhs.errors, 0.0),
            rhs.rounds,
            rhs.obstacle or obstacle or self.coefficients.obstacle,
            rhs.noisy,
        )

    def _remaining(self, changes: list[Array]) -> Array:
        """Estimate the error from the latest changes, as the tail of a geometric series."""
        if self.space.subspace.whole:
            return 2 * _REDUCTION * changes[-1]
        # Where the bases may gain by fits and starts, two rounds must change little.
        wary = any(self.coefficients.leaks) or self.solver.underestimate.max() > 1
        if len(changes) < 2 + wary:
            return np.full(len(changes[0]), np.inf)
        if wary:
            return np.maximum(*changes[-2:])
        rate = np.minimum(changes[-1] / (changes[-2] + 1e-300), 0.8)
        return changes[-1] * np.maximum(0.5, rate / (1 - rate))

    def _refine(self, rhs: RightSide, allowed: Array) -> bool:
        """Make the right side fine enough for these errors, or rough at 0; say if it changed."""
        rows = enumerate(zip((_SHARE * allowed / self.growth).tolist(), self.smoothers))
        return (
            sum(rhs.refine(row, accuracy or None, smoother) for row, (accuracy, smoother) in rows)
            > 0
        )

    def _solve_cores(self, floors: Array) -> tuple[Array, Array, Array]:
        """Improve the cores; return how far each moved, its error, and the imbalances."""
        space, nullspace = self.space, self.solver.problem.nullspace
        projection = space.projection(self.operator)
        if _PRODUCTS * projection.cost > self.budget:
            raise FactorizationIsCheaper
        right = space.loads(projection) - projection.apply(space.vector())
        constants = right.reshape(len(right), -1)[:, 0].copy()
        move, unsolved = self.cores.solve(projection, right, _REDUCTION, space.moved, floors)
        if any(nullspace):
            constants = constants - projection.apply(move).reshape(len(right), -1)[:, 0]
        space.advance(move)
        return space.moved, unsolved, np.abs(constants) * nullspace


def _smoother(grid: Grid, sizes: TermSizes) -> SeparableOperator:
    """Return a definite operator of an equation's typical sizes, which spares no wave."""
    slowest = min(d * (math.pi / line.length) ** 2 for d, line in zip(sizes.diffusion, grid.lines))
    return SeparableOperator(
        grid, sizes.diffusion.tolist(), sizes.decay + max(sizes.weakest, 0.1 * slowest)
    )
