"""Newton's corrections in low rank: solve for the core, and grow the bases by what is left over.

Truncating the iterates of a solver leaves errors that a contrast in the coefficients amplifies. The
core of a Galerkin problem is instead the best that the bases allow. They grow by the factors of the
smoothed residual, until another round no longer changes the step.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .... import limits
from ....approximation.options import MAX_RANK
from ....checks import Array
from ....grids.grid import Grid
from ....operators.projection import Projection
from ....operators.second_derivative import ritz_pairs, shifted_solve, smoothest
from ....operators.subspace import Subspace, remainder
from ....tucker import bases, dense
from ....tucker.tensor import Tucker
from ...equation import Equation, State
from ...linear.spectral import Spectrum
from ...problem import Settings
from ..jacobian import Differences
from ..samples import sample_points
from . import direct
from .assembly import assemble_jacobian
from .coefficients import ACCURACY, Coefficients, Scales
from .cores import CoreSolver
from .corrections import Correction, Corrections, Outpriced
from .enrichment import banded_sketch, solve_lines
from .residuals import Residual

_RESIDUAL_SHARE = 0.3  # of a step's error, for the cross of the residual
_NEGLIGIBLE = 0.03  # of a step's error: a direction that promises less is not taken in
_CARRIED = 1e-4  # of a step: directions that hold more serve the next one too
_SOLVE_SHARE = 0.2  # of a step's error, for the core's iterative solve
_CONTRACTION = 0.01  # the next step over the last one, as a first guess, unless that was finer
_SLOW = 0.4  # a ratio of successive changes that calls for better directions
_GROWTH = 8  # new directions a round, or half the rank if that is more
_PROBES = 4  # random fibers of a new residual that join each basis
_REDUCTION = 0.01  # of the last change: the error that one round's solve aims at
_SETTLING = 3  # rounds, before the rate says anything
_WARY = 2  # rounds that must change little, where the bases may gain by fits and starts
_MOST_SURPRISE = 1e4  # a larger gain is rounding, divided by a residual that has vanished
_MOST_CONTRAST = 1e5  # beyond this a factorization is the surer way, where one can be afforded
_PRODUCTS = 300  # that a correction takes in all, roughly
_ROUNDS = 40
_IDLE = 4  # rounds in which the change does not fall, before the solve has stalled
_DENSE_LINE = 512  # nodes, up to which an axis with a dense derivative is solved along
_TELLING = 3e-3  # of the leading new direction: the weakest that is taken in
_VECTORS = 80  # of the size of the cores, that a round may hold

_STALLED = (
    "not converged: the linear solve for Newton's step stalled; the Jacobian may be nearly "
    "singular or far from elliptic, or the solution not of low rank"
)
_RANK = (
    "not converged: Newton's step needs ranks beyond {cap}; raise max_rank or loosen the "
    "tolerance, unless the solution is not of low rank"
)


class _Space(NamedTuple):
    """The bases in the form in which the Jacobian is nearly diagonal."""

    rotations: list[Array]
    levels: list[Array]
    projection: Projection


class Galerkin(Corrections):
    """The Jacobian as a short sum of Kronecker products, projected on bases that grow."""

    def __init__(self, equation: Equation, settings: Settings, floating: list[bool]) -> None:
        super().__init__(equation, settings, floating)
        self.coefficients = Coefficients(equation, settings, floating)
        self.lines = equation.grid.lines
        self.subspace = self.origin = Subspace(tuple(map(smoothest, self.lines)))
        self.caps = [max(cap, MAX_RANK) for cap in settings.anderson.caps]
        self.residual: Residual | None = None
        self.solver: CoreSolver | None = None
        self.contraction = _CONTRACTION
        #: For each unknown: how far the smoothed residual lay outside the bases in the last round,
        self.outside = np.zeros(len(floating))
        #: and the factor by which rounds have moved further than `amplification` allows for that.
        self.surprise = np.ones(len(floating))
        self.by_lines = equation.radius > 1  # the smoothers are of second order
        self.cores = np.zeros((len(floating), *self.subspace.ranks))

    def linearize(self, differences: Differences) -> bool:
        self.request = sample_points(self.equation, thorough=True)
        self.rows = differences.at(self.request)
        first = self.residual is None
        changed = self.coefficients.update(differences, self.request, self.rows) or first
        if changed and not differences.stale:
            typical, self.operator = assemble_jacobian(self.equation, self.coefficients)
            grid, scales = self.equation.grid, self.coefficients.scales
            self.smoothers = [_smoother(grid, own) for own in scales]
            weakest = np.array([own.weakest for own in scales])
            self.growth = math.prod(line.eigenbasis.skew for line in grid.lines) / weakest
            contrast = np.array([own.smallest + own.gap for own in self.smoothers]) / weakest
            self.budget = direct.cost(self.equation, self.operator.conjugates)
            if contrast.max() > _MOST_CONTRAST and self.budget < np.inf:
                raise Outpriced
            self.amplification = contrast + np.array([own.feedback for own in scales]) / weakest
            self.solver = CoreSolver(typical, weakest, contrast, self.floating, self.solver)
            if not first:
                self._project()
        return changed

    def correct(self, state: State, accuracy: Array, share: float) -> Correction:
        if self.residual is None or self.residual.state is not state:
            self.residual = self._begin(state, accuracy, share)
        residual, obstacle = self.residual, _STALLED
        changes: list[Array] = []
        unsolved = np.zeros(len(state))
        share = max(share, 0.3 * ACCURACY * min(self.coefficients.excess, 1.0))
        self.contraction = min(_CONTRACTION, share)
        for _ in range(_ROUNDS):
            if not self._grow(residual, np.maximum(accuracy, share * self._lengths())):
                obstacle = _RANK.format(cap=max(self.caps))
                if changes:
                    break
            before = unsolved
            change, unsolved, imbalance = self._solve(residual, accuracy, share)
            if changes and self.outside.all():
                gain = (change - before) / self.outside / self.amplification
                self.surprise = np.clip(gain, self.surprise, _MOST_SURPRISE)
            changes.append(change)
            if len(changes) > _SETTLING:
                self.by_lines |= bool(np.any(change > _SLOW * changes[-2]))
            allowed = np.maximum(accuracy, share * self._lengths())
            errors, blur = (
                self._remaining(changes) + unsolved,
                self.growth * residual.errors,
            )
            if self._refine(residual, _RESIDUAL_SHARE * allowed / self.growth):
                changes.clear()
            elif np.all(errors <= np.maximum(allowed, blur)):
                obstacle = ""
                break
            elif _stalled(changes, allowed):
                break
        errors += blur + self._lengths() * ACCURACY * max(self.coefficients.excess - 10, 0.0)
        kept = 0.1 * np.minimum(errors, allowed)
        step = [
            self.subspace.tensor(core.copy()).round(atol=e) for core, e in zip(self.cores, kept)
        ]
        return Correction(
            tuple(step),
            errors,
            np.maximum(imbalance - 3 * residual.errors, 0.0),
            residual.rounds,
            residual.obstacle or obstacle or self.coefficients.obstacle,
            residual.noisy,
        )

    def _remaining(self, changes: list[Array]) -> Array:
        """Estimate the error from the latest changes, as the tail of a geometric series."""
        if self.subspace.whole:
            return 2 * _REDUCTION * changes[-1]
        wary = any(self.coefficients.leaks) or self.surprise.max() > 1
        if len(changes) < (_WARY + 1 if wary else 2):
            return np.full(len(changes[0]), np.inf)
        if wary:
            return np.max(changes[-_WARY:], axis=0)
        rate = np.minimum(changes[-1] / (changes[-2] + 1e-300), 0.8)
        return changes[-1] * np.maximum(0.5, rate / (1 - rate))

    def _lengths(self) -> Array:
        return np.array([dense.norm(core) for core in self.cores])

    def _refine(self, residual: Residual, accuracies: Array) -> bool:
        """Make each equation's terms that good, or rough at 0; say whether any have changed."""
        rows = enumerate(zip(accuracies.tolist(), self.smoothers))
        return sum(residual.refine(row, own or None, smoother) for row, (own, smoother) in rows) > 0

    def _begin(self, state: State, accuracy: Array, share: float) -> Residual:
        """Start from the bases of the last step, and from random fibers of the new residual."""
        residual, rng = (
            Residual(self.equation, self.settings, state, self.residual),
            self.equation.rng,
        )
        likely = np.maximum(accuracy, share * self.contraction * self._lengths())
        self._refine(residual, _RESIDUAL_SHARE * likely / self.growth)
        self._prune(_CARRIED * self._lengths())
        for terms in residual.terms:
            probes = [rng.standard_normal((_PROBES, line.n)) for line in self.lines]
            for k in range(len(probes)):
                fibers = np.sum([_fibers(term, probes, k) for term in terms], axis=0)
                self.subspace = self.subspace.extended(k, fibers, 0.0, _PROBES, _TELLING)
        self.cores = np.zeros((len(state), *self.subspace.ranks))
        self.moved = np.full(len(state), np.inf)
        self._project()
        return residual

    def _project(self) -> None:
        limits.require_memory("Newton's step", _VECTORS * 8 * self.cores.size)
        rotations, levels = zip(*map(ritz_pairs, self.lines, self.subspace.stacks))
        trials = [bases.combine(r.T, stack).T for r, stack in zip(rotations, self.subspace.stacks)]
        projection = Projection(self.operator, trials)
        if _PRODUCTS * projection.cost > self.budget:
            raise Outpriced
        self.space = _Space([*rotations], [*levels], projection)

    def _vector(self) -> Array:
        inverses = [np.linalg.inv(rotation) for rotation in self.space.rotations]
        return np.array([dense.multiply(core, inverses) for core in self.cores])

    def _solve(
        self, residual: Residual, accuracy: Array, share: float
    ) -> tuple[Array, Array, Array]:
        """Improve the cores; return how far each moved, its error, and the imbalances."""
        assert self.solver is not None
        projection, vector = self.space.projection, self._vector()
        tests = [test.T for test in projection.tests]
        loads = np.array([sum(_tested(term, tests) for term in terms) for terms in residual.terms])
        floors = _SOLVE_SHARE * np.maximum(accuracy, share * self._lengths())
        right = -loads - projection.apply(vector)
        move, unsolved = self.solver.solve(
            projection, right, _REDUCTION, self.moved, floors / self.surprise
        )
        imbalance = np.zeros(len(vector))
        if any(self.floating):
            constants = (loads + projection.apply(vector + move)).reshape(len(vector), -1)[:, 0]
            imbalance = np.abs(constants) * self.floating
        moves = np.array([dense.multiply(core, self.space.rotations) for core in move])
        self.cores, self.moved = self.cores + moves, np.array([dense.norm(core) for core in moves])
        return self.moved, unsolved, imbalance

    def _prune(self, allowed: Array) -> None:
        """Drop the directions that hold little of the cores."""
        scaled = np.array([core / (error or 1.0) for core, error in zip(self.cores, allowed)])
        kept, self.subspace = self.subspace.leading(scaled, 1.0), self.origin
        for k, stack in enumerate(kept.stacks):
            self.subspace = self.subspace.extended(k, stack)

    def _grow(self, residual: Residual, allowed: Array) -> bool:
        """Take in the leading factors of the smoothed residual; say whether the caps left room."""
        self.outside[:] = 0.0
        if self.subspace.whole:
            return True
        space, vector = self.space, self._vector()
        tests = [test.T for test in space.projection.tests]
        directions = []
        for k, line in enumerate(self.lines):
            own = []
            for row, (terms, smoother) in enumerate(zip(residual.terms, self.smoothers)):
                pairs = list(zip(smoother.diffusion, space.levels))
                others = [d * levels for d, levels in pairs[:k] + pairs[k + 1 :]]
                levels = functools.reduce(np.add.outer, others).reshape(-1) + smoother.shift
                sketch, shifts, shares = banded_sketch(levels, self.equation.rng)
                left = np.sum([_sketched(term, tests, k, sketch) for term in terms], axis=0)
                if vector.any():
                    left = left + space.projection.unprojected(vector, k, sketch, row)
                floor = _NEGLIGIBLE * allowed[row] / (self.amplification * self.surprise)[row]
                own.append(
                    (shifted_solve(line, left, smoother.diffusion[k].real, shifts), floor, row)
                )
                if self.by_lines and (line.local or line.n <= _DENSE_LINE):
                    lines = space.projection.line_matrices(k, row, shares)
                    own.append((solve_lines(lines, left), floor, row))
            directions.append(own)
        room = True
        for k, (own, cap, rank) in enumerate(zip(directions, self.caps, self.subspace.ranks)):
            room &= rank < cap or rank == self.lines[k].n
            most = max(_GROWTH, rank // 2) // min(len(own), 2)
            for vectors, floor, row in own:
                stack = self.subspace.stacks[k]
                rest = remainder(stack, vectors)
                self.outside[row] = math.hypot(self.outside[row], dense.norm(rest))
                count = min(most, cap - len(stack))
                self.subspace = self.subspace.extended(k, vectors, floor, count, _TELLING)
        if self.subspace.ranks != self.cores.shape[1:]:
            self.cores = self.subspace.padded(self.cores)
            self._project()
        return room


def _smoother(grid: Grid, scales: Scales) -> Spectrum:
    """Return a definite operator of an equation's typical sizes, which spares no wave."""
    slowest = min(d * (math.pi / line.length) ** 2 for d, line in zip(scales.diffusion, grid.lines))
    return Spectrum(
        grid, scales.diffusion.tolist(), scales.decay + max(scales.weakest, 0.1 * slowest)
    )


def _stalled(changes: list[Array], allowed: Array) -> bool:
    sizes = [float(np.max(change / (allowed + 1e-300))) for change in changes]
    return len(sizes) > _IDLE + 1 and min(sizes[-_IDLE:]) > 0.7 * min(sizes[:-_IDLE])


def _tested(term: Tucker, tests: list[Array]) -> Array:
    return dense.multiply(
        term.core, [bases.inner_products(t, f.T) for t, f in zip(tests, term.factors)]
    )


def _sketched(term: Tucker, tests: list[Array], mode: int, sketch: Array) -> Array:
    """Return a term tested in all modes but one, with a row for each column of `sketch`."""
    core = term.core
    for k, (test, factor) in enumerate(zip(tests, term.factors)):
        if k != mode:
            core = dense.multiply_mode(core, bases.inner_products(test, factor.T), k)
    return (dense.unfold(core, mode) @ sketch).T @ term.factors[mode].T


def _fibers(term: Tucker, probes: list[Array], mode: int) -> Array:
    """Return for each j the term times row j of the probes in all modes but one."""
    count = len(probes[0])
    diagonal = np.zeros((count,) * (len(probes) - 1) + (count,))
    diagonal[(np.arange(count),) * len(probes)] = 1.0
    return _sketched(term, probes, mode, diagonal.reshape(-1, count))
