"""Stiffness detection: noticing that stability or noise limits the steps, and will go on to."""

from __future__ import annotations

from ...status import Status
from .failures import StepFailure
from .scheme import TrialStep

_WINDOW = 20  # steps that are judged together
_MOST = 0.7  # of a window's steps
_LOW_ORDER = 3  # a smooth solution soon takes the steps beyond this
_STIFF_WINDOWS, _NOISY_WINDOWS = 3, 10  # in a row, after which it is no passing phase
#: Steps to the next time: for starting over, for a warning, and for an end.
_WORTH_RESTART, _SLOW, _TOO_SLOW = 300, 2_000, 20_000


class NoiseLimited(Exception):
    """One unknown holds the steps at `dt`, perhaps since it feeds on the others' errors."""

    def __init__(self, unknown: int, dt: float) -> None:
        self.unknown, self.dt = unknown, dt


class StiffnessDetector:
    """Watches the steps of a pass. `advice` is for the user, once stiffness has slowed them."""

    def __init__(self, start: float, time: float, may_restart: bool) -> None:
        self.start, self.time, self.may_restart = start, time, may_restart
        self.steps: list[tuple[bool, bool, int]] = []
        self.dt = 0.0
        self.stiff = self.noisy = 0
        self.advice: str | None = None

    def note(self, trial: TrialStep, order: int, goal: float, steps: int) -> None:
        """Count an accepted step; raise `NoiseLimited` or `StepFailure` to give the pass up."""
        self.steps.append((trial.stiff, order <= _LOW_ORDER, int(trial.errors[order - 1].argmax())))
        if len(self.steps) < _WINDOW:
            return
        (stiff, low, limiting), time = zip(*self.steps), trial.level.time
        before, self.dt = self.dt, (time - self.time) / _WINDOW
        self.time, self.steps = time, []
        left, steady = (goal - time) / self.dt, before / 3 < self.dt < 3 * before
        self.stiff = self.stiff + 1 if steady and sum(stiff) >= _MOST * _WINDOW else 0
        self.noisy = self.noisy + 1 if steady and sum(low) >= _MOST * _WINDOW else 0
        if self.noisy and self.may_restart and left > max(_WORTH_RESTART, 3 * steps):
            raise NoiseLimited(max(limiting, key=limiting.count), self.dt)
        when = self.start + time
        held = f"holds the steps at {self.dt:.1e} at time {when:g}, with {left:.1e} to go"
        if self.stiff >= _STIFF_WINDOWS and left > _SLOW:
            self.advice = (
                f'the source is stiff, which {held}; pass method="bdf" (also called "bdf2")'
            )
            if left > _TOO_SLOW:
                raise StepFailure(Status.STIFF, held)
        if self.noisy >= _NOISY_WINDOWS and left > _TOO_SLOW:
            raise StepFailure(Status.NOISE, held)
