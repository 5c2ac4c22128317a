"""Tucker-AA, the paper's Algorithm 3, for any fixed-point map. It knows nothing of PDEs."""

from __future__ import annotations

import math

from ..checks import Array
from ..errors import NonFiniteError, TooLargeError
from ..progress import Monitor
from ..records import SolveRecord
from ..runtime.threads import serial_blas
from ..status import Status
from ..tucker import dense
from .fixed_point import AndersonOptions, Evaluation, Iterate, Map, Tuning
from .mixing import HELD, Entry, Window
from .run import Run
from .safeguards import Safeguard
from .spaces import within

#: Iterates that shrink by this much are probably heading for zero.
VANISHED = 1e-10

_FINAL = 0.15  # of the tolerance: the accuracy at which a residual can confirm convergence
_FAST = 0.1  # a rate of convergence that foretells the next residual
_ROUNDING = 4e-15  # the finest relative accuracy that is ever asked for
_RETUNINGS = 12  # at most, so that a problem with no solution ends
_HALVINGS = 60  # of a step that the map finds too long
_RUNAWAY = 1e13  # iterates that grow by this much lose the first residual in their rounding
_PATIENCE = 20  # iterations without gain that make a stall
_PLAIN_GAIN = 0.3  # e-folds: a run that has got going waits as long as plain steps need for this
_BLOCKED = 5  # iterations without gain, after which a known obstacle gets the blame
_HEADROOM = 10  # between a residual at the noise floor and a tolerance that is sure to be met


@serial_blas
def accelerate(
    H: Map,
    start: Iterate,
    options: AndersonOptions,
    monitor: Monitor,
    expected: float | None = None,
) -> Run:
    """Iterate from `start`; `expected` is a guess at its residual."""
    return _Anderson(H, H.space.admit(start, options.caps), options, monitor).run(expected)


class _Anderson:
    def __init__(self, H: Map, start: Iterate, options: AndersonOptions, monitor: Monitor) -> None:
        self.H, self.start, self.options, self.monitor = H, start, options, monitor
        self.space, self.norm = H.space, H.space.norm
        self.history: list[SolveRecord] = []
        self.guard = Safeguard()
        self.fallback = start, math.inf  # the best iterate so far, and its residual
        self.least_error = math.inf  # the error that this residual suggests
        self.first = 0.0  # the paper's ρ₀
        self.capped = False  # whether max_rank cut the last iterate
        self.checked = False  # whether the map has been evaluated with every check
        self.underway = False  # whether the residual falls fast, and is still far from the end
        self.travel = 0.0  # how far the iterates have moved since the map last saw one
        self.retunings = 0
        self.vanishing = VANISHED * self.norm(start)

    def run(self, expected: float | None) -> Run:
        """The loop of Tucker-AA; `accuracy` is the paper's ε_H."""
        x, accuracy = self.start, None
        if expected is not None:
            accuracy = 0.0 if self._may_end(x, expected) else 0.02 * expected
        while True:
            window, cause = None, ""
            try:
                window, value, final = self._measure(x, accuracy)
            except (NonFiniteError, OverflowError) as error:
                if not self.history and isinstance(error, NonFiniteError):
                    raise
                cause, halted = f" ({error})", self._report(x, math.inf, 0)
            except TooLargeError as error:
                if not self.history:
                    raise
                return self._end(Status.MEMORY, f" ({error})")
            else:
                self._record(x, window, final)
                answer = self._answer(x, window.residual, value) if final else None
                halted = self._report(*answer or (x, window.residual), value.cross_iterations)
                if answer is not None:
                    self.fallback = answer
                    return self._end(Status.CONVERGED)
                if (run := self._failure(x, window, value, final)) is not None:
                    return run
            if halted or len(self.history) >= self.options.max_iter:
                return self._end(Status.CALLBACK if halted else Status.ITERATIONS)
            if window is None or self.guard.jumped(window):
                window = self.guard.retreat(self.H, overflowed=window is None)
                if window is None:
                    return self._end(Status.DIVERGED, cause)
            following, accuracy = self._step(window)
            if following is None:
                return self._end(Status.STALLED)
            x = following

    def _tolerance(self, x: Iterate) -> float:
        """Return the residual at which the run may stop."""
        options, relative = self.options, self.options.rtol * self.norm(x)
        if self.H.amplification is not None:
            tolerance = max(options.atol, relative) / max(1.0, 0.5 * self._growth())
        else:
            # An iterate that merely runs away must not meet a relative tolerance by its size.
            earned = max(options.rtol * self.norm(self.start), 0.5 * self.first)
            tolerance = max(options.atol, min(relative, earned))
        return max(tolerance, options.reduction * self.first)

    def _may_end(self, x: Iterate, residual: float) -> bool:
        """Say whether an iterate near `x` with this residual, or its image, would be accepted."""
        return residual * self.H.error_reduction <= self._tolerance(x)

    def _growth(self) -> float:
        """Estimate the error per unit of residual, from the map and from the latest steps."""
        return max([self.H.amplification or 1.0, *self.guard.secants])

    def _finest(self, x: Iterate) -> float:
        return max(_FINAL * self._tolerance(x), _ROUNDING * self.norm(x), 1e-300)

    def _measure(self, x: Iterate, accuracy: float | None) -> tuple[Window, Evaluation, bool]:
        """Evaluate the map at `x`, again if the residual turns out to need more accuracy."""
        if accuracy is None and self.norm(x):
            accuracy = 1e-3 * self.norm(x)
        kept = self.guard.entries[-self.options.window :] if self.options.window else []
        while True:
            finest, final = self._finest(x), False
            if accuracy is not None and accuracy <= 2 * finest:
                final = not (accuracy and self.underway)
                accuracy = min(max(accuracy, 0.5 * finest), finest)
            # Only the first iterate's tolerance is known beforehand: later ones depend on secants.
            self.H.goal = self._tolerance(x) - finest / 4 if final and not self.history else 0.0
            value = self.H.evaluate(x, accuracy, final)
            scale = max(self.norm(x), self.norm(value.tensor))
            if not math.isfinite(scale * 1e3):
                raise OverflowError("the iterate overflowed")
            reached = max(accuracy or 0.0, value.error)
            floor = max(min(self.options.eps_f * scale, HELD * finest), HELD * reached)
            known = value.residual
            if known is None and final:  # a run that ends here needs no joint basis
                plain = self.H.gives_residual
                known = self.norm(value.tensor) if plain else self.space.distance(x, value.tensor)
            window = Window([*kept, Entry(x, value.tensor, reached)], self.H, floor, known)
            residual = window.residual
            if not self.first and residual > 4 * reached:
                self.first = residual
            unresolved = residual <= (reached if self.history else 4 * reached)
            limited = value.obstacle or value.noisy
            if final or limited or not (unresolved or residual <= self._tolerance(x)):
                return window, value, final
            close = residual <= 100 * self._tolerance(x) or (accuracy or math.inf) <= finest
            accuracy = 0.0 if close else 0.02 * min(residual, accuracy or math.inf)

    def _report(self, x: Iterate, residual: float, cross_iterations: int) -> bool:
        """Add to the history; say whether the callback wants to stop."""
        self.history.append(SolveRecord(len(self.history) + 1, residual, x.ranks, cross_iterations))
        return self.monitor.report(self.history[-1])

    def _record(self, x: Iterate, window: Window, final: bool) -> None:
        if final and not self.checked and window.residual > 3 * self.guard.progress.least:
            # The first full check has found what the quick ones missed, whose residuals are void.
            self.guard, self.least_error = Safeguard(), math.inf
            window = Window(window.entries[-1:], self.H, window.accuracy)
        self.checked |= final
        self.guard.record(window)
        # Residuals of different maps are compared by the error that they suggest.
        if (error := window.residual * (self.H.amplification or 1.0)) < self.least_error:
            self.fallback, self.least_error = (x, window.residual), error

    def _answer(
        self, x: Iterate, residual: float, value: Evaluation
    ) -> tuple[Iterate, float] | None:
        """Return `x` or its image with the residual, if that meets the tolerance."""
        H, error = self.H, value.error + dense.EPSILON * self.norm(x)
        if self._ran_away(x):
            return None
        image = value.residual is None and within(value.tensor, self.options.caps)

        def meets(share: float) -> bool:
            return share * residual + error <= self._tolerance(x)

        if meets(1.0):
            return value.tensor if image and H.return_image else x, residual
        # The check can raise that bound.
        if image and meets(H.error_reduction) and H.certify() and meets(H.error_reduction):
            return value.tensor, H.error_reduction * residual + value.error
        return None

    def _ran_away(self, x: Iterate) -> bool:
        origin = self.first + self.norm(self.start)
        return self.H.amplification is None and self.norm(x) > _RUNAWAY * origin > 0

    def _failure(self, x: Iterate, window: Window, value: Evaluation, final: bool) -> Run | None:
        """Return the failed run, if more iterations would not help."""
        H, guard, residual = self.H, self.guard, window.residual
        if self._ran_away(x):
            return self._end(Status.DIVERGED)
        # What hinders the map at a wild iterate is not what hinders the run.
        if residual <= 3 * guard.progress.least:
            unresolved = value.error > max(0.7 * self._tolerance(x), residual / 3)
            if unresolved or (guard.progress.idle >= _BLOCKED and residual < 30 * value.error):
                if value.obstacle:
                    return self._end(Status.OBSTACLE, value.obstacle)
                if value.noisy:
                    return self._end(Status.NOISE, floor=max(residual, value.error))
            if self.capped and guard.progress.idle >= _BLOCKED:
                return self._end(Status.RANK)
        floor = 30 * _ROUNDING * self.norm(x) / H.damping
        if final and guard.progress.idle >= 2 and residual < floor:
            # Rounding may also hide the drift towards a solution that does not exist.
            settled = residual * self._growth() < 1e-6 * self.norm(x)
            return self._end(Status.NOISE, floor=floor) if settled else self._end(Status.STALLED)
        patience = max(_PATIENCE, 4 * self.options.window) / min(1.0, max(H.damping, 0.1))
        patience = max(
            patience, _PLAIN_GAIN / H.damping * (guard.progress.least < 0.5 * self.first)
        )
        if guard.progress.idle >= patience or (H.replaceable and guard.slow()):
            return self._end(Status.DIVERGED if guard.setbacks else Status.STALLED)
        return None

    def _theta(self, window: Window) -> float:
        """Return the share of the residual to which the next value of the map is needed."""
        if self.options.theta is not None:
            return self.options.theta
        # The next value must be as good as the iterate after it will be.
        x, residual, previous = window.entries[-1].x, window.residual, self.guard.previous
        rate = residual / previous if previous < math.inf else 0.01
        ends = self._may_end(x, rate * residual)
        self.underway = rate < _FAST and not ends
        if ends:
            return 0.0
        # A short step changes the residual little, and the change must stand out from the error.
        change = window.change / residual if len(window.entries) > 1 else self.H.damping
        return max(min(0.1 * min(rate, 1.0) ** 2, 0.03, 0.3 * change), 1e-6)

    def _step(self, window: Window) -> tuple[Iterate | None, float | None]:
        """Return the next iterate, unless the map refuses it, and the accuracy for it."""
        if len(window.entries) > len(self.guard.entries):
            window = Window(self.guard.entries, self.H, window.accuracy)
        H, x, residual = self.H, window.entries[-1].x, window.residual
        damping = H.damping * self.guard.step_share
        accuracy = max(self._theta(window) * residual, self._finest(x))
        if self.underway:  # the iterate after next need only be good enough for its image
            accuracy = max(accuracy, 0.3 * self._finest(x) / H.error_reduction)
        self.guard.previous = residual or math.inf
        core = window.extrapolate(
            damping, 0.0 if H.gives_residual else 0.1 * _ROUNDING * self.norm(x)
        )
        if dense.norm(core) < self.vanishing:
            # No iterate but zero itself meets a tolerance relative to a solution of zero.
            self.vanishing, self.guard = 0.0, Safeguard()
            return self.space.zero(x.shape), accuracy
        allowed = min(accuracy * min(damping, 1.0), 0.1 * residual)
        return self._advance(window, core, allowed), accuracy

    def _advance(self, window: Window, core: Array, allowed: float) -> Iterate | None:
        """Truncate `core` to the next iterate, shortening the step until the map accepts it."""
        origin, travel = window.pair(-1)[0], self.travel
        for _ in range(_HALVINGS):
            x, lost = self.space.truncate(window.joint, core, allowed, self.options.caps)
            self.capped, self.travel = lost > 1.01 * allowed, travel + dense.norm(core - origin)
            if (tuning := self._retune(x)) is not Tuning.TOO_FAR:
                break
            core, allowed = 0.5 * (core + origin), 0.5 * allowed
        return x if tuning in (Tuning.KEPT, Tuning.CHANGED) else None

    def _retune(self, x: Iterate) -> Tuning:
        """Show the map an iterate that has moved far. A reduction needs the map that gave ρ₀."""
        far = self.travel > (0.05 if len(self.history) % 4 else 1e-3) * self.norm(x)
        if not far or self.options.reduction:
            return Tuning.KEPT
        if self.retunings >= _RETUNINGS:
            return Tuning.REFUSED
        tuning, self.travel = self.H.retune(x), 0.0
        if tuning is Tuning.CHANGED:
            self.guard, self.retunings = Safeguard(), self.retunings + 1
        return tuning

    def _end(self, ending: Status, detail: str = "", floor: float = 0.0) -> Run:
        tensor, residual = self.fallback
        reachable = _HEADROOM * floor * self._growth()
        run = Run((tensor,), ending, residual, self.history, "anderson", detail, reachable)
        return run._replace(norm=self.space.norm)
