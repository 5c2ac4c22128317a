"""The damped Newton method, with the natural monotonicity test.

The length of the next correction is the error in u, whatever the scale of each row, so it serves to
damp the steps and to stop. See Deuflhard, Newton Methods for Nonlinear Problems (2004), §3.3.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....acceleration.iteration import VANISHED
from ....acceleration.run import Run
from ....checks import Array
from ....convergence import RateMonitor
from ....errors import KernelError, TooLargeError
from ....records import SolveRecord
from ....status import Status
from ....tucker import dense
from ....tucker.rounding import distance, rounded_sum
from ....tucker.tensor import Tucker, constant
from ...equation import State, norms, promoted
from ..jacobian import Dropping
from ..line_search import Segment
from .linearization import Correction, Linearization, LinearSolver
from .residuals import Residual

_SHARE = 0.3  # of the tolerance for a correction's error, and of that for truncating an iterate
_MARGIN = 0.02  # of the tolerance: the correction that ends a run whose Jacobian is not steady
_ROUGH = 0.1  # of its own length: the error of a correction that only judges a step
_WILD = 100.0  # residuals: a step whose nonlinear part is larger is not worth measuring
_NEGLIGIBLE = 1e-3  # of the iterate and of the correction: a step too short to be worth a trial
_SINGULAR = 2.0  # its own lengths: the change of a correction, under a new Jacobian, near a fold
_SHORT_STEPS = 8  # without gain, before the run has stalled
_FULL_STEPS = 50  # without gain; an exponential gives way by one e-fold a step
_LOUDEST = 1e-4  # of the solution: a noise floor above this is not put down to rounding


class Iterate(NamedTuple):
    """Where Newton's method stands between two steps."""

    residual: Residual
    """It holds the state."""
    linearization: Linearization | None = None
    simplified: Correction | None = None
    """The correction here by that `linearization`, which was taken at the iterate before."""
    fineness: float = _SHARE
    """The share of the tolerance that a correction's error may take."""
    damped: bool = False
    """Whether the step that led here was shortened."""
    short: int = 0
    """The latest steps that were damped to a tenth, as they are near a singular Jacobian."""
    floored: int = 0
    """The latest steps that the Jacobian explained, and that still gained nothing."""


class NewtonStep(NamedTuple):
    """The full step from `x`."""

    x: State
    linearization: Linearization
    correction: Correction
    segment: Segment


class Newton:
    """A run of Newton's method with a given linear solver, which adds its records to `history`.

    Attributes
    ----------
    imbalance : ndarray
        That of the latest correction.
    pauses : bool
        Whether the run is yet to end, as stalled, where a damped step meets a singular Jacobian.
        It then clears this, and `run` can go on from there.
    """

    def __init__(self, solver: LinearSolver, start: State, history: list[SolveRecord]) -> None:
        self.solver, self.problem, self.equation = solver, solver.problem, solver.problem.equation
        self.history, self.progress, self.best = history, RateMonitor(), start
        self.imbalance, self.vanishing = np.zeros(len(start)), VANISHED * norms(start)
        self.crosses: dict[int, Tucker] = {}
        self.first, self.pauses = Iterate(self.residual(start)), False

    def run(self) -> Run:
        """Step until the run ends. Its state is not yet truncated."""
        iterate: Iterate | Run = self.first
        try:
            while isinstance(iterate, Iterate):
                iterate = self.step(iterate)
        except (TooLargeError, KernelError) as error:
            if not self.history:
                raise
            memory = isinstance(error, TooLargeError)
            return self.end(Status.MEMORY if memory else Status.DIVERGED, f" ({error})")
        return iterate

    def step(self, iterate: Iterate) -> Iterate | Run:
        """Linearize, solve and damp; return the next iterate, or the run if it has ended."""
        full = self.full_step(iterate)
        correction, lengths = full.correction, norms(full.correction.step)
        end, interrupted = self.moved(iterate, full, 1.0), self.report(full)
        tolerances, straight = self.equation.tolerances(end), full.segment.straight()
        allowed = tolerances * (0.0 if correction.singular else 1.0 if straight else _MARGIN)
        # A solution of zero has no relative tolerance for the rounding of its residual.
        vanishes = (lengths + norms(full.x) == 0) & (correction.obstacle is None)
        if np.all(vanishes | (lengths + correction.errors <= allowed)):
            return self.end(Status.CONVERGED)._replace(state=end, residual=dense.norm(lengths))
        if run := interrupted or self._blocked(iterate, correction, tolerances):
            return run
        if self.pauses and _met_fold(iterate, full):
            self.first, self.pauses = iterate, False
            return self.end(Status.STALLED)
        if np.all(lengths <= tolerances):
            iterate = iterate._replace(fineness=_SHARE * _MARGIN)
        if (vanished := norms(end) < self.vanishing).any():
            # No iterate but zero itself meets a tolerance relative to a solution of zero.
            self.vanishing = np.where(vanished, 0.0, self.vanishing)
            end = tuple(constant(u.shape) if gone else u for u, gone in zip(end, vanished))
            return iterate._replace(residual=self.residual(end), simplified=None)
        return self._damp(iterate, full, end, straight) or self.end(Status.STALLED)

    def residual(self, x: State) -> Residual:
        """Return the right side for a step from `x`."""
        return Residual(self.equation, self.problem.settings, x, self.crosses)

    def full_step(self, iterate: Iterate, dropping: Dropping | None = None) -> NewtonStep:
        """Find the correction, as finely as the equation's curvature makes useful."""
        residual, x, correction = iterate.residual, iterate.residual.state, iterate.simplified
        linear, before = self.solver.linearize(x, dropping), iterate.linearization
        if correction is None or before is None or linear.solve is not before.solve:
            accuracy = iterate.fineness * self.equation.tolerances(x)
            correction = linear.solve(residual, accuracy, _ROUGH)
        steps = correction.step
        if any(step.dtype.kind == "c" and u.dtype.kind != "c" for u, step in zip(x, steps)):
            residual = self.residual(tuple(promoted(u, complex) for u in x))
            return self.full_step(iterate._replace(residual=residual, simplified=None), dropping)
        end = tuple(rounded_sum(pair, rtol=dense.EPSILON) for pair in zip(x, steps))
        segment = Segment(linear.jacobian, linear.request, linear.rows, end)
        # An error must be small beside what the Jacobian leaves, and beside a damped step's gain.
        nonlinearity = segment.nonlinearity()
        share = _ROUGH * (min(nonlinearity, 1.0) if nonlinearity <= _WILD else segment.reach(_WILD))
        accuracy = iterate.fineness * self.equation.tolerances(end)
        if np.any(_SHARE * correction.errors > np.maximum(accuracy, share * norms(steps))):
            correction = linear.solve(residual, accuracy, share)
        self.imbalance = correction.imbalance
        return NewtonStep(x, linear, correction, segment)

    def moved(self, iterate: Iterate, full: NewtonStep, length: float) -> State:
        """Return `x + length·step`, truncated as far as the step's own error allows."""
        moved, lossless = [], self.solver.lossless
        rtol = dense.EPSILON if lossless else _SHARE * iterate.fineness * self.equation.rtol
        for u, step, error in zip(full.x, full.correction.step, full.correction.errors):
            atol = 0.0 if lossless else _ROUGH * length * min(error, step.norm())
            moved.append(rounded_sum([u, step], [1.0, length], rtol=rtol, atol=atol))
        return tuple(moved)

    def report(self, full: NewtonStep) -> Run | None:
        """Add to the history; return the run if the callback or `max_iter` ends it."""
        x, lengths = full.x, norms(full.correction.step)
        size, untold = dense.norm(lengths), full.correction.singular and self.progress.sizes
        if self.progress.record(math.inf if untold else size):
            self.best = x
        if self.solver.lossless:
            rtol = self.equation.rtol
            x = tuple(u.round(rtol=rtol, atol=_ROUGH * length) for u, length in zip(x, lengths))
        ranks = tuple(np.max([u.ranks for u in x], axis=0).tolist())
        self.history.append(SolveRecord(len(self.history) + 1, size, ranks, full.correction.rounds))
        if self.problem.monitor.report(self.history[-1]):
            return self.end(Status.CALLBACK)
        spent = len(self.history) >= self.problem.settings.anderson.max_iter
        return self.end(Status.ITERATIONS) if spent else None

    def end(self, ending: Status, detail: str = "", reachable: float = 0.0) -> Run:
        """Return the run, at its best iterate."""
        least = self.progress.least
        return Run(self.best, ending, least, self.history, self.solver.route, detail, reachable)

    def _blocked(self, iterate: Iterate, correction: Correction, tolerances: Array) -> Run | None:
        """Return the failed run, if more steps would not help."""
        lengths, idle, floored = norms(correction.step), self.progress.idle, iterate.floored > 1
        unresolved = np.any(correction.errors > np.maximum((1 - _SHARE) * tolerances, lengths / 3))
        if correction.obstacle and (unresolved or floored):
            return self.end(Status.OBSTACLE, correction.obstacle)
        if correction.singular and (floored or idle >= _SHORT_STEPS):
            return self.end(Status.STALLED, ", and the Jacobian is singular")
        if (correction.noisy and unresolved) or floored:
            floor = dense.norm(lengths + correction.errors)
            if floor > _LOUDEST * dense.norm(norms(self.best)):
                return self.end(Status.STALLED)
            return self.end(Status.NOISE, reachable=2 * floor / _MARGIN)
        if idle >= _FULL_STEPS or min(idle, iterate.short) >= _SHORT_STEPS:
            return self.end(Status.STALLED)
        return None

    def _damp(
        self, iterate: Iterate, full: NewtonStep, end: State, straight: bool
    ) -> Iterate | None:
        """Shorten the step until the simplified correction after it is shorter than its own."""
        step, errors, sizes = full.correction.step, full.correction.errors, norms(full.x)
        weights = _weights(full.x, step)
        size, length = dense.norm(weights * norms(step)), full.segment.reach(_WILD)
        share = min(dense.norm(weights * sizes) / (size or 1.0), length)
        least = _NEGLIGIBLE * max(share, _NEGLIGIBLE**2 * length)
        while length >= least > 0:
            y = end if length == 1 else self.moved(iterate, full, length)
            accuracy = np.maximum(iterate.fineness * self.equation.tolerances(y), _ROUGH * errors)
            try:
                after = full.linearization.solve(residual := self.residual(y), accuracy, _ROUGH)
            except KernelError:
                length /= 4
                continue
            left = dense.norm(weights * norms(after.step))
            floored = iterate.floored + 1 if straight and left > 0.5 * size else 0
            if not (left <= (1 - length / 4) * size or floored):
                bends = [
                    rounded_sum(pair, [1, length - 1]).norm() for pair in zip(after.step, step)
                ]
                bend = dense.norm(weights * np.maximum(bends - after.errors - errors, 0.0))
                if bend > 0.75 * length * size:
                    length *= min(max(0.5 * length * size / bend, 0.1), 0.5)
                    continue
            short = iterate.short + 1 if length < 0.1 else 0
            linearization, fineness = full.linearization, iterate.fineness
            return Iterate(residual, linearization, after, fineness, length < 1, short, floored)
        return None


def _weights(x: State, step: State) -> Array:
    """Return the factors that make the unknowns' steps comparable."""
    scales = np.maximum(norms(x), norms(step))
    return np.divide(1.0, scales, out=np.zeros(len(step)), where=scales > 0)


def _met_fold(iterate: Iterate, full: NewtonStep) -> bool:
    """Say whether a damped step has come to a singular Jacobian, or has passed one.

    The monotonicity test uses only the old Jacobian, and cannot tell. By Banach's lemma none lies
    between two Jacobians whose solutions for one right side differ by less than their length.
    """
    if not iterate.damped or iterate.simplified is None:
        return False
    old, new = iterate.simplified, full.correction
    changes = np.array(list(map(distance, old.step, new.step))) - old.errors - new.errors
    weights = _weights(full.x, old.step)
    change = dense.norm(weights * np.maximum(changes, 0.0))
    return change > _SINGULAR * dense.norm(weights * norms(old.step))
