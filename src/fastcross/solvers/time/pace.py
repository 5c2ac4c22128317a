"""Noticing that the steps are held back, by stiffness or by noise, and will stay so."""

from __future__ import annotations

from .scheme import Obstacle, Trial

_WINDOW = 20  # steps that are judged together
_MOST = 0.7  # of a window's steps
_LOW_ORDER = 3  # a smooth solution soon takes the steps beyond this
_STIFF_WINDOWS, _NOISY_WINDOWS = 3, 10  # in a row, after which it is no passing phase
#: Steps to the next time: for starting over, for a warning, and for an end.
_WORTH_RESTART, _SLOW, _TOO_SLOW = 300, 2_000, 20_000


class Crawl(Exception):
    """One unknown holds the steps at `dt`, perhaps since it feeds on the others' errors."""

    def __init__(self, unknown: int, dt: float) -> None:
        self.unknown, self.dt = unknown, dt


class Pace:
    """Watches a track's steps. `advice` is for the user, once stiffness has slowed them."""

    def __init__(self, start: float, time: float, may_restart: bool) -> None:
        self.start, self.time, self.may_restart = start, time, may_restart
        self.steps: list[tuple[bool, bool, int]] = []
        self.dt = 0.0
        self.stiff = self.noisy = 0
        self.advice: str | None = None

    def note(self, trial: Trial, order: int, goal: float, steps: int) -> None:
        """Count an accepted step; raise `Crawl` or `Obstacle` if going on is not worth it."""
        self.steps.append((trial.stiff, order <= _LOW_ORDER, int(trial.errors[order - 1].argmax())))
        if len(self.steps) < _WINDOW:
            return
        (stiff, low, limiting), time = zip(*self.steps), trial.node.time
        before, self.dt = self.dt, (time - self.time) / _WINDOW
        self.time, self.steps = time, []
        left, steady = (goal - time) / self.dt, before / 3 < self.dt < 3 * before
        self.stiff = self.stiff + 1 if steady and sum(stiff) >= _MOST * _WINDOW else 0
        self.noisy = self.noisy + 1 if steady and sum(low) >= _MOST * _WINDOW else 0
        if self.noisy and self.may_restart and left > max(_WORTH_RESTART, 3 * steps):
            raise Crawl(max(limiting, key=limiting.count), self.dt)
        when = self.start + time
        held = f"holds the steps at {self.dt:.1e} at time {when:g}, with {left:.1e} to go"
        if self.stiff >= _STIFF_WINDOWS and left > _SLOW:
            self.advice = f'the source is stiff, which {held}; pass method="bdf2"'
            if left > _TOO_SLOW:
                raise Obstacle(f"not converged: {self.advice}", final=True)
        if self.noisy >= _NOISY_WINDOWS and left > _TOO_SLOW:
            raise Obstacle(
                f"not converged: a source that is rough in time, or an unknown that is only "
                f"rounding error, {held}; raise atol or rtol",
                final=True,
            )
