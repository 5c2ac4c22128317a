"""Damped Newton steps, judged by the length of the next correction.

That length is the error in u, whatever the scale of each row, so it serves to damp the steps and to
stop. The damping follows Deuflhard, Newton Methods for Nonlinear Problems (2004), section 3.3.
"""

from __future__ import annotations

import math

import numpy as np

from ....acceleration.iteration import VANISHED
from ....acceleration.run import Run
from ....checks import Array
from ....errors import KernelError, TooLargeError
from ....progress import Monitor
from ....records import SolveRecord
from ....status import Status
from ....tucker import dense
from ....tucker.rounding import rounded_sum
from ....tucker.tensor import constant
from ...equation import State, norms, promoted
from ..jacobian import Differences
from ..line_search import Path
from .corrections import Correction, Corrections

_ACCURACY = 0.3  # of the tolerance, for corrections
_TRUNCATION = 0.3  # of that, for iterates
_MARGIN = 0.02  # of the tolerance: the correction that ends a run whose Jacobian is not steady
_ROUGH = 0.1  # of its own length: the error of a correction that only judges a step
_WILD = 100.0  # residuals: a step whose nonlinear part is larger is not worth measuring
_TRIALS = 20  # of shorter and shorter steps
_NEGLIGIBLE = 1e-3  # of the iterate and of the correction: a step too short to be worth a trial
_STIRRED = 1e-6  # of its next correction: an unknown that was smaller counts as zero
_SHORT = 0.1  # of a correction: a step that is shorter shows a Jacobian near a singularity
_SHORT_STEPS = 8  # without gain, before the run has stalled
_FOLDING = 100.0  # times the least correction, after short steps: the Jacobian is turning singular
_FULL_STEPS = 50  # without gain; an exponential gives way by one e-fold a step
_FLOOR_STEPS = 2  # that the Jacobian explains, and that still gain nothing
_LOUDEST = 1e-4  # of the solution: a floor above this is not put down to rounding
_HEADROOM = 100  # between a correction at the noise floor and a tolerance that is sure to be met


class Newton:
    """A run of Newton's method, which adds its iterations to `history`.

    Attributes
    ----------
    correction : Correction
        The latest one.
    """

    correction: Correction

    def __init__(self, solver: Corrections, monitor: Monitor, history: list[SolveRecord]) -> None:
        self.solver, self.equation = solver, solver.equation
        self.monitor, self.history = monitor, history
        self.fineness = _ACCURACY
        self.idle = self.short = self.floored = 0

    def run(self, start: State) -> Run:
        """Iterate from `start`. The state of the run is not yet truncated."""
        self.best, self.least = start, math.inf
        self.vanishing = VANISHED * norms(start)
        try:
            return self._iterate(start)
        except TooLargeError as error:
            if not self.history:
                raise
            return self._end(Status.MEMORY, f" ({error})")
        except KernelError as error:
            if not self.history:
                raise
            return self._end(Status.DIVERGED, f" ({error})")

    def _iterate(self, x: State) -> Run:
        known: Correction | None = None
        while True:
            x, path = self._linearize(x, known)
            step, errors = self.correction.step, self.correction.errors
            end, lengths = self._move(x, step, 1.0), norms(step)
            halted = self._report(x, lengths)
            tolerances, straight = self.equation.tolerances(end), path.straight()
            allowed = tolerances * (
                0.0 if self.correction.singular else 1.0 if straight else _MARGIN
            )
            # A solution of zero has no relative tolerance for the rounding of its residual.
            vanishes = (lengths + norms(x) == 0) & (self.correction.obstacle is None)
            if np.all(vanishes | (lengths + errors <= allowed)):
                self.best, self.least = end, dense.norm(lengths)
                return self._end(Status.CONVERGED)
            if (run := self._interrupted(halted)) is not None:
                return run
            if np.all(lengths <= tolerances):
                self.fineness = 0.2 * _MARGIN
            if (run := self._blocked(lengths, tolerances)) is not None:
                return run
            if (damped := self._damp(x, end, path, straight)) is None:
                return self._end(Status.STALLED)
            x, known = damped
            if self.floored and self.equation.extend(x):
                self.floored, known, x = 0, None, (*x,)

    def _interrupted(self, halted: bool) -> Run | None:
        if halted or len(self.history) >= self.solver.settings.anderson.max_iter:
            return self._end(Status.CALLBACK if halted else Status.ITERATIONS)
        return None

    def _differences(self, x: State) -> Differences:
        return Differences(self.equation, x)

    def _linearize(self, x: State, known: Correction | None) -> tuple[State, Path]:
        """Find the correction at `x`, as finely as the equation's curvature makes useful."""
        solver, accuracy = self.solver, self.fineness * self.equation.tolerances(x)
        differences = self._differences(x)
        changed = solver.linearize(differences)
        if not differences.stale:
            self.correction = solver.correct(x, accuracy, _ROUGH) if changed or not known else known
        if differences.stale:  # the Jacobian or the residual has called for extended precision
            return self._linearize(x, None)
        steps = self.correction.step
        if any(step.dtype.kind == "c" and u.dtype.kind != "c" for u, step in zip(x, steps)):
            return self._linearize(tuple(promoted(u, complex) for u in x), None)
        end = self._move(x, steps, 1.0, exact=True)
        path = Path(differences, solver.request, solver.rows, end)
        share, accuracy = 0.1 * path.nonlinearity(), self.fineness * self.equation.tolerances(end)
        if np.any(self.correction.errors > 3 * np.maximum(accuracy, share * norms(steps))):
            self.correction = solver.correct(x, accuracy, min(share, _ROUGH))
        return x, path

    def _move(self, x: State, step: State, length: float, exact: bool = False) -> State:
        """Return `x + length·step`, truncated as far as the step's own error allows."""
        moved = []
        for u, own, error in zip(x, step, self.correction.errors):
            lossless = exact or self.solver.lossless
            rtol = dense.EPSILON if lossless else _TRUNCATION * self.fineness * self.equation.rtol
            atol = 0.0 if lossless else 0.1 * length * min(error, own.norm())
            moved.append(rounded_sum([u, own], [1.0, length], rtol=rtol, atol=atol))
        return tuple(moved)

    def _report(self, x: State, lengths: Array) -> bool:
        """Add to the history; say whether the callback wants to stop."""
        residual = dense.norm(lengths)
        telling = not self.correction.singular or self.least == math.inf
        self.idle = 0 if telling and residual < 0.95 * self.least else self.idle + 1
        if telling and residual < self.least:
            self.best, self.least = x, residual
        if self.solver.lossless:
            x = tuple(u.round(rtol=self.equation.rtol, atol=0.1 * e) for u, e in zip(x, lengths))
        ranks = tuple(np.max([u.ranks for u in x], axis=0).tolist())
        self.history.append(
            SolveRecord(len(self.history) + 1, residual, ranks, self.correction.rounds)
        )
        return self.monitor.report(self.history[-1])

    def _blocked(self, lengths: Array, tolerances: Array) -> Run | None:
        """Return the failed run, if more steps would not help."""
        correction = self.correction
        unresolved = np.any(correction.errors > np.maximum(0.7 * tolerances, lengths / 3))
        if correction.obstacle and (unresolved or self.floored >= _FLOOR_STEPS):
            return self._end(Status.OBSTACLE, correction.obstacle)
        if correction.singular and (self.floored >= _FLOOR_STEPS or self.idle >= _SHORT_STEPS):
            return self._end(Status.STALLED, ", and the Jacobian is singular")
        if (correction.noisy and unresolved) or self.floored >= _FLOOR_STEPS:
            if (floor := dense.norm(lengths + correction.errors)) > _LOUDEST * dense.norm(
                norms(self.best)
            ):
                return self._end(Status.STALLED)
            return self._end(Status.NOISE, floor=floor)
        folding = self.short > 1 and dense.norm(lengths) > _FOLDING * self.least
        if folding or self.idle >= _FULL_STEPS or min(self.idle, self.short) >= _SHORT_STEPS:
            return self._end(Status.STALLED)
        return None

    def _damp(
        self, x: State, end: State, path: Path, straight: bool
    ) -> tuple[State, Correction | None] | None:
        """Return the next iterate and its correction by the old Jacobian, or None."""
        step, errors = self.correction.step, self.correction.errors
        if (vanished := norms(end) < self.vanishing).any():
            # No iterate but zero itself meets a tolerance relative to a solution of zero.
            self.vanishing = np.where(vanished, 0.0, self.vanishing)
            return tuple(constant(u.shape) if own else u for u, own in zip(end, vanished)), None
        scales = np.maximum(norms(x), norms(step))
        weights = np.divide(1.0, scales, out=np.zeros(len(x)), where=scales > 0)
        full, length = dense.norm(weights * norms(step)), path.reach(_WILD)
        least = _NEGLIGIBLE * min(dense.norm(weights * norms(x)) / (full or 1.0), 1.0, length)
        for _ in range(_TRIALS):
            if length < least:
                break
            y = end if length == 1 else self._move(x, step, length)
            try:
                accuracy = np.maximum(self.fineness * self.equation.tolerances(y), 0.1 * errors)
                after = self.solver.correct(y, accuracy, _ROUGH)
            except KernelError:
                length /= 4
                continue
            # An unknown that only the others stir into being says nothing about the step.
            if (stirred := scales < _STIRRED * norms(after.step)).any() and not stirred.all():
                weights[stirred] = 0.0
                full = dense.norm(weights * norms(step))
            left = dense.norm(weights * norms(after.step))
            self.floored = self.floored + 1 if straight and left > 0.5 * full else 0
            if not (left <= (1 - length / 4) * full or self.floored):
                pairs = zip(after.step, step)
                bends = [rounded_sum(pair, [1.0, length - 1]).norm() for pair in pairs]
                bend = dense.norm(weights * np.maximum(bends - after.errors - errors, 0.0))
                if bend > 0.75 * length * full:
                    length *= min(max(0.5 * length * full / bend, 0.1), 0.5)
                    continue
            self.short = self.short + 1 if length < _SHORT else 0
            return y, after
        return None

    def _end(self, ending: Status, detail: str = "", floor: float = 0.0) -> Run:
        return Run(self.best, ending, self.least, self.history, detail, _HEADROOM * floor)
