"""Tucker-AA, the paper's Algorithm 3, for any fixed-point map. It knows nothing of PDEs."""

from __future__ import annotations

import math

from ..checks import Array
from ..errors import NonFiniteError, TooLargeError
from ..progress import Monitor
from ..records import SolveRecord
from ..results import SolveResult
from ..runtime.threads import serial_blas
from ..tucker import dense
from ..tucker.tensor import Tucker, assemble, constant
from .fixed_point import AndersonOptions, Evaluation, Map, Tuning
from .mixing import Entry, Window

_FINAL = 0.15  # of the tolerance: the accuracy at which a residual can confirm convergence
_ROUNDING = 4e-15  # the finest relative accuracy that is ever asked for
_JUMP = 10.0  # a residual this many times the best one undoes an extrapolation
_SETBACKS = 5  # in a row, before the map counts as divergent
_RETUNINGS = 40  # at most, so that a problem with no solution ends
_HALVINGS = 60  # of a step that the map refuses
_RUNAWAY = 1e13  # iterates that grow by this much lose the first residual in their rounding
_VANISHED = 1e-10  # iterates that shrink by this much are probably heading for zero

CONVERGED = "converged: the residual {residual:.1e} is within the tolerance"
DIVERGED = (
    "not converged: the iteration diverges{cause}, and the least residual was {residual:.1e}; "
    "there may be no solution, or it needs a closer start or smaller steps"
)
STALLED = (
    "not converged: the residual stalled at {residual:.1e}; there may be no solution, or it needs "
    "a closer start, a larger window or a looser tolerance"
)
RANK = (
    "not converged: max_rank holds the residual at {residual:.1e}; raise max_rank or loosen the "
    "tolerance"
)
NOISE = (
    "not converged: rounding error sets a noise floor that holds the residual at {residual:.1e}; "
    "raise rtol or atol above it"
)
MEMORY = "not converged: the ranks outgrew the memory with the residual at {residual:.1e}{cause}"
ITERATIONS = (
    "not converged: max_iter was reached with the residual at {residual:.1e}; raise max_iter"
)
CALLBACK = "not converged: the callback stopped the run with the residual at {residual:.1e}"


@serial_blas
def accelerate(
    H: Map, start: Tucker, options: AndersonOptions, monitor: Monitor, expected: float | None = None
) -> SolveResult:
    """Iterate from `start`; `expected` is a guess at its residual."""
    start = start.orthonormalize()
    if not _within(start, options.caps):
        start = start.round(max_rank=options.caps)
    return _Run(H, start, options, monitor).run(None if expected is None else 0.02 * expected)


def _within(tensor: Tucker, caps: tuple[int, ...]) -> bool:
    return all(rank <= cap for rank, cap in zip(tensor.ranks, caps))


class _Course:
    """How the iteration has gone since the map last changed."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.best: Entry | None = None
        self.least = math.inf  # the residual of `best`
        self.milestone = math.inf  # the residual at the last real gain, in one step or many
        self.previous = math.inf  # the residual before the last step
        self.secants: list[float] = []
        self.caution = 1.0  # shrinks the damping after setbacks
        self.setbacks = 0
        self.idle = 0  # iterations since the last real gain

    def record(self, window: Window) -> None:
        """Take in a newly measured iterate."""
        self.entries = window.entries
        self.secants.append(window.secant())
        self.idle += 1
        if window.residual < max(0.99 * self.least, 0.95 * self.milestone):
            self.milestone = window.residual
            self.setbacks = self.idle = 0
            self.caution = min(1.0, 1.25 * self.caution)
        if window.residual < self.least:
            self.best, self.least = window.entries[-1], window.residual

    def jumped(self, window: Window) -> bool:
        """Say whether the last step did so much harm that it is best undone."""
        # After a plain step even a large residual is worth keeping: it gives the first secant.
        return window.residual > (_JUMP if len(window.entries) > 2 else _JUMP**3) * self.least

    def retreat(self, H: Map, overflowed: bool) -> Window | None:
        """Go back to the best iterate with shorter steps, unless that has failed too often."""
        self.setbacks += 1
        if self.best is None or self.setbacks > _SETBACKS:
            return None
        self.caution /= 8 if overflowed else 2
        self.entries, self.previous = [self.best], math.inf
        return Window(self.entries, H, 0.02 * self.best.accuracy)


class _Run:
    def __init__(self, H: Map, start: Tucker, options: AndersonOptions, monitor: Monitor) -> None:
        self.H, self.start, self.options, self.monitor = H, start, options, monitor
        self.history: list[SolveRecord] = []
        self.course = _Course()
        self.fallback = start, math.inf  # the best iterate so far, and its residual
        self.doubt = math.inf  # the error that this residual suggests
        self.first = 0.0  # the paper's ρ₀
        self.capped = False  # whether max_rank cut the last iterate
        self.travel = 0.0  # how far the iterates have moved since the map last saw one
        self.retunings = 0
        self.vanishing = _VANISHED * start.norm()

    def run(self, accuracy: float | None) -> SolveResult:
        """The loop of Tucker-AA; `accuracy` is the paper's ε_H."""
        x = self.start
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
                return self._result(MEMORY, f" ({error})")
            else:
                halted = self._report(x, window.residual, value.cross_iterations)
                if (status := self._judge(x, window, value, final)) is not None:
                    return self._result(status)
            if halted or len(self.history) >= self.options.max_iter:
                return self._result(CALLBACK if halted else ITERATIONS)
            if window is None or self.course.jumped(window):
                window = self.course.retreat(self.H, overflowed=window is None)
                if window is None:
                    return self._result(DIVERGED, cause)
            x, accuracy = self._step(window)

    def _tolerance(self, x: Tucker) -> float:
        """Return the residual at which the run may stop."""
        options, relative = self.options, self.options.rtol * x.norm()
        if self.H.amplification is not None:
            tolerance = max(options.atol, relative) / max(1.0, 0.5 * self._growth())
        else:
            # An iterate that merely runs away must not meet a relative tolerance by its size.
            earned = max(options.rtol * self.start.norm(), 0.5 * self.first)
            tolerance = max(options.atol, min(relative, earned))
        return max(tolerance, options.reduction * self.first)

    def _growth(self) -> float:
        """Estimate the error per unit of residual, from the map and from the latest steps."""
        return max([self.H.amplification or 1.0, *self.course.secants[-12:]])

    def _finest(self, x: Tucker) -> float:
        return max(_FINAL * self._tolerance(x), _ROUNDING * x.norm(), 1e-300)

    def _measure(self, x: Tucker, accuracy: float | None) -> tuple[Window, Evaluation, bool]:
        """Evaluate the map at `x`, again if the residual turns out to need more accuracy."""
        if accuracy is None and x.core.any():
            accuracy = 1e-3 * x.norm()
        kept = self.course.entries[-self.options.window :] if self.options.window else []
        while True:
            finest, final = self._finest(x), False
            if accuracy is not None and accuracy <= 2 * finest:
                accuracy, final = min(max(accuracy, 0.5 * finest), finest), True
            value = self.H.evaluate(x, accuracy, final)
            scale = max(x.norm(), value.tensor.norm())
            if not math.isfinite(scale * 1e3):
                raise OverflowError("the iterate overflowed")
            reached = max(accuracy or 0.0, value.error)
            floor = max(min(self.options.eps_f * scale, 0.02 * finest), 0.02 * reached)
            window = Window([*kept, Entry(x, value.tensor, reached)], self.H, floor)
            residual = window.residual
            if not self.first and residual > 4 * reached:
                self.first = residual
            blurred = residual <= (reached if self.history else 4 * reached)
            if final or value.obstacle or not (blurred or residual <= self._tolerance(x)):
                return window, value, final
            close = residual <= 100 * self._tolerance(x)
            accuracy = 0.0 if close else 0.02 * min(residual, accuracy or math.inf)

    def _report(self, x: Tucker, residual: float, cross_iterations: int) -> bool:
        """Add to the history; say whether the callback wants to stop."""
        self.history.append(SolveRecord(len(self.history) + 1, residual, x.ranks, cross_iterations))
        return self.monitor.report(self.history[-1])

    def _judge(self, x: Tucker, window: Window, value: Evaluation, final: bool) -> str | None:
        """Return the status that ends the run at `x`, or None if it goes on."""
        H, course, residual = self.H, self.course, window.residual
        origin = self.first + self.start.norm()
        if H.amplification is None and x.norm() > _RUNAWAY * origin > 0:
            return DIVERGED
        course.record(window)
        # Residuals of different maps are compared by the error that they suggest.
        if (doubt := residual * (H.amplification or 1.0)) < self.doubt:
            self.fallback, self.doubt = (x, residual), doubt
        tolerance = self._tolerance(x)
        if final and residual + value.error + dense.EPSILON * x.norm() <= tolerance:
            image = H.return_image and _within(value.tensor, self.options.caps)
            self.fallback = value.tensor if image else x, residual
            return CONVERGED
        # What hinders the map at a wild iterate is not what hinders the run.
        if residual <= 3 * course.least:
            blinded = value.error > max(0.7 * tolerance, residual / 3)
            if value.obstacle and (blinded or (course.idle >= 5 and residual < 30 * value.error)):
                return value.obstacle
            if self.capped and course.idle >= 5:
                return RANK
        if final and course.idle >= 2 and residual * H.damping < 30 * _ROUNDING * x.norm():
            # Rounding may also hide the drift towards a solution that does not exist.
            return NOISE if residual * self._growth() < 1e-6 * x.norm() else STALLED
        if course.idle >= max(20, 4 * self.options.window) / min(1.0, max(H.damping, 0.1)):
            return DIVERGED if course.setbacks else STALLED
        return None

    def _theta(self, window: Window) -> float:
        """Return the share of the residual to which the next value of the map is needed."""
        if self.options.theta is not None:
            return self.options.theta
        # The next value must be as good as the iterate after it will be.
        x, residual, previous = window.entries[-1].x, window.residual, self.course.previous
        rate = residual / previous if previous < math.inf else 0.01
        if rate * residual <= self._tolerance(x):
            return 0.0
        # A short step changes the residual little, and the change must stand out from the error.
        change = window.change() / residual if len(window.entries) > 1 else self.H.damping
        return max(min(0.1 * min(rate, 1.0) ** 2, 0.03, 0.3 * change), 1e-6)

    def _step(self, window: Window) -> tuple[Tucker, float | None]:
        """Return the next iterate, and the accuracy to evaluate it at."""
        H, x, residual = self.H, window.entries[-1].x, window.residual
        damping = H.damping * self.course.caution
        accuracy = max(self._theta(window) * residual, self._finest(x))
        self.course.previous = residual or math.inf
        core = window.extrapolate(damping, 0.0 if H.gives_residual else 0.1 * _ROUNDING * x.norm())
        if dense.norm(core) < self.vanishing:
            # No iterate but zero itself meets a tolerance relative to a solution of zero.
            self.vanishing, self.course = 0.0, _Course()
            return constant(x.shape), accuracy
        allowed = min(accuracy * min(damping, 1.0), 0.1 * residual)
        return self._advance(window, core, allowed), accuracy

    def _advance(self, window: Window, core: Array, allowed: float) -> Tucker:
        """Truncate `core` to the next iterate, shortening the step until the map accepts it."""
        origin = window.iterates[-1]
        for halvings in range(_HALVINGS + 1):
            small, rotations, lost = dense.truncate(core, allowed, self.options.caps)
            x = assemble(small, window.joint.factors(rotations))
            self.capped = lost > 1.01 * allowed
            length = dense.norm(core - origin)
            if not self._due(x, self.travel + length):
                self.travel += length
                break
            tuning = self.H.retune(x, halvings < _HALVINGS and length > 1e-3 * x.norm())
            if tuning is not Tuning.TOO_FAR:
                self.travel = 0.0
                if tuning is Tuning.CHANGED:
                    self.course, self.retunings = _Course(), self.retunings + 1
                break
            core, allowed = 0.5 * (core + origin), 0.5 * allowed
        return x

    def _due(self, x: Tucker, travel: float) -> bool:
        """Say whether the map should see `x`. A reduction of ρ₀ needs the map that gave ρ₀."""
        if self.options.reduction or self.retunings >= _RETUNINGS:
            return False
        return travel > (0.05 if len(self.history) % 4 else 1e-3) * x.norm()

    def _result(self, status: str, cause: str = "") -> SolveResult:
        tensor, residual = self.fallback
        text = status.replace("{residual:.1e}", f"{residual:.1e}").replace("{cause}", cause)
        converged = status is CONVERGED
        return SolveResult(tensor, converged, text, residual, len(self.history), self.history)
