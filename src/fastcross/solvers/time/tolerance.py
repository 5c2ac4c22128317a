"""What an unknown's error is measured against, and each step's part in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...tucker import dense
from ..equation import State, norms

#: Of an unknown's norm. The start is compressed this finely, and no run is more accurate.
ROUNDING = 1e-13
#: An unknown that passes through zero is measured by how far it moves in this share of the time so
#: far. That exceeds the norm of one that decays only after 100 e-foldings.
_CROSSING = 0.01
_VANISHED = 1e-16  # of an unknown's peak: what has decayed further is not followed
_UNDERFLOW = 1e-290
#: The entries of an unknown that rises from nothing, or its share of the smallest other unknown,
#: which its errors must not swamp.
_GUESS = 1e-4
_STEEP = 30.0  # an unknown that grows like this power of the time is still rising from nothing
_LOOSEST = 1e-4  # relative; at looser tolerances the errors are no longer proportional to them
_PROMISE = 10.0  # tolerances, within which a converged result lies
_LARGEST_PART = 0.05  # of the tolerance, for one step however long
#: Truncation in step number n may use 1/(a + b·n) of the tolerance, and so may the step however
#: short it is. These parts add up to less than 1 in 10⁵ steps.
_FIRST_PARTS, _MORE_PARTS = 500, 10


class Scales(NamedTuple):
    """The sizes of the unknowns, as norms."""

    norms: Array
    peaks: Array
    crossings: Array
    """How far each moves in a share of the time so far."""
    rising: Array
    """Whether each is zero, or so far below its sizes to come that its own is no measure."""
    guesses: Array
    """A stand-in for the size of those that were rising."""
    size: int

    @staticmethod
    def of(state: State) -> Scales:
        """Return the scales at the start."""
        sizes = norms(state)
        return Scales(sizes, sizes, 0 * sizes, sizes == 0, 0 * sizes, state[0].size)

    @property
    def reference(self) -> Array:
        """What `rtol` refers to."""
        return np.maximum(np.maximum(self.norms, self.crossings), _VANISHED * self.peaks)

    def after(self, state: State, dt: float, elapsed: float) -> Scales:
        """Return the scales after a step to `state`."""
        sizes = norms(state)
        peaks, moves = np.maximum(self.peaks, sizes), (sizes - self.norms) * (elapsed / dt)
        crossings = np.minimum(_CROSSING * np.abs(moves), peaks)
        rising = (peaks == 0) | (moves > _STEEP * peaks)
        return self._replace(norms=sizes, peaks=peaks, crossings=crossings, rising=rising)

    def least(self, other: Scales) -> Scales:
        """Return the smaller scale of each unknown."""
        return self._replace(
            norms=np.minimum(self.reference, other.reference), crossings=0 * self.norms
        )

    def guessing(self, foreseen: Array | float) -> Scales:
        """Return the scales with a new guess for each unknown that is rising."""
        least = self.reference[~self.rising].min(initial=math.sqrt(self.size))
        return self._replace(guesses=self.rising * np.where(foreseen, foreseen, _GUESS * least))

    def better_guesses(self, tolerance: Tolerance) -> Array | None:
        """Return lower guesses if some were so high that they loosened the tolerance."""
        high = (self.guesses > 3 * self.peaks) & (self.peaks > 0)
        high &= tolerance.relative * self.guesses > max(tolerance.atol, _UNDERFLOW)
        return np.where(high, 0.01 * self.peaks, self.guesses) if high.any() else None


class Tolerance(NamedTuple):
    """The user's tolerance over a `span` of time, and how strictly a pass keeps to it."""

    rtol: float
    atol: float
    span: float
    scaling: float = 1.0
    """A factor on the tolerance, below 1 for a problem that magnifies errors."""
    weights: Array | float = 1.0
    """The same for each unknown, below 1 for those whose errors would swamp another."""
    ratio: float = 1.0
    """A factor on all local tolerances, even those that rounding sets."""

    @property
    def relative(self) -> float:
        """About the relative accuracy of a pass."""
        return min(self.rtol or _LOOSEST**2, _LOOSEST) * self.scaling * self.ratio

    def withstands(self, exponent: float) -> bool:
        """Say whether one step's truncation keeps the promise if it grows by exp(`exponent`)."""
        return exponent <= math.log(_PROMISE / _LARGEST_PART / self.scaling)

    def first_step(self) -> float:
        """Return a step that first order can take, if the solution changes once in the span."""
        return 0.1 * self.span * math.sqrt(max(self.relative, dense.EPSILON))

    def requested(self, scales: Scales) -> Array:
        """Return the error that the user allows each unknown."""
        return np.maximum(max(self.atol, _UNDERFLOW), max(self.rtol, ROUNDING) * scales.reference)

    def global_tolerances(self, scales: Scales) -> Array:
        """Return the error that all the steps together may add to each unknown."""
        sizes, peaks = (
            np.maximum(size, scales.guesses) for size in (scales.reference, scales.peaks)
        )
        whole = np.maximum(self.atol, min(self.rtol, _LOOSEST) * sizes)
        whole = np.where(peaks > self.atol, np.minimum(whole, _LOOSEST * peaks), whole)
        return self.ratio * np.maximum(self.scaling * self.weights * whole, _UNDERFLOW)

    def truncation(self, scales: Scales, steps: int) -> Array:
        """Return the error that truncation may add in one step, if rounding allows."""
        return self.global_tolerances(scales) / (_FIRST_PARTS + _MORE_PARTS * steps)

    def local_tolerances(self, scales: Scales, dt: float, steps: int, finest: float) -> Array:
        """Return the error that one step may add, which is at least `finest` of the unknown."""
        stepping = min(dt / self.span, _LARGEST_PART) * self.global_tolerances(scales)
        floors = self.ratio * finest * np.maximum(scales.reference, scales.guesses)
        return np.maximum(stepping + self.truncation(scales, steps), floors)
