"""Tucker-AA, the paper's Algorithm 3, for any fixed-point map. It knows nothing of PDEs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import checks
from ..errors import NonFiniteError, TooLargeError
from ..progress import Monitor
from ..results import SolveRecord, SolveResult
from ..runtime.threads import serial_blas
from ..tucker import dense
from ..tucker.joint import JointBasis
from ..tucker.rounding import fit
from ..tucker.tensor import Tucker, assemble

_FINAL = 0.15  # of the tolerance: the accuracy at which a residual can confirm convergence
_ROUNDING = 4e-15  # the finest relative accuracy that is ever asked for
_JUMP = 10.0  # a residual this many times the best one undoes an extrapolation
_SETBACKS = 5  # in a row, before the map counts as divergent
_RCOND = 1e-6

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


@dataclass(frozen=True)
class AndersonOptions:
    """Checked arguments of `anderson`, which describes them."""

    window: int
    theta: float | None
    rtol: float
    atol: float
    reduction: float
    max_iter: int
    caps: tuple[int, ...]
    eps_f: float


def anderson_options(ndim: int, given: dict[str, Any]) -> AndersonOptions:
    """Check the arguments that the nonlinear solvers share; `given` maps names to values."""
    theta, reduction = given["theta"], given["reduction"]
    options = AndersonOptions(
        window=checks.integer("window", given["window"], 0),
        theta=None if theta is None else checks.real("theta", theta),
        rtol=checks.real("rtol", given["rtol"]),
        atol=checks.real("atol", given["atol"]),
        reduction=0.0 if reduction is None else checks.real("reduction", reduction, positive=True),
        max_iter=checks.integer("max_iter", given["max_iter"]),
        caps=checks.rank_caps(given["max_rank"], ndim),
        eps_f=checks.real("eps_f", given["eps_f"]),
    )
    if options.theta is not None and options.theta >= 1:
        raise ValueError(f"theta must be below 1, got {theta}")
    if not (options.rtol or options.atol or options.reduction):
        raise ValueError("rtol, atol or reduction must be positive, got rtol=0 and atol=0")
    return options


class Evaluation(NamedTuple):
    """A map's value at an iterate."""

    tensor: Tucker
    error: float = 0.0
    """A bound on its absolute error, where the map knows one."""
    cross_iterations: int = 0
    obstacle: str | None = None
    """The status to end with if this error is what keeps the run from its tolerance."""


class Map(ABC):
    """A fixed-point map H, and what is known about it."""

    #: Whether `evaluate` gives the residual `H(X) − X` rather than `H(X)`.
    gives_residual = False
    #: The share of the residual that a plain step takes.
    damping = 1.0
    #: A guess at `‖X − X*‖ / ‖H(X) − X‖`, which tightens the tolerance; None leaves it alone.
    amplification: float | None = None
    #: Whether H contracts so fast that `H(X)` is returned in place of the confirmed X.
    return_image = False

    @abstractmethod
    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        """Evaluate to an absolute `accuracy`, or to a few digits if the scale is not known yet.

        A `final` value may end the run, so it needs every check.
        """

    def retune(self, x: Tucker) -> bool:
        """Adapt the map to the iterate `x`, keeping its fixed point; say whether it changed."""
        return False


class _Entry(NamedTuple):
    x: Tucker
    value: Tucker
    accuracy: float


class _Window:
    """The latest iterates and their residuals, as cores in one basis."""

    def __init__(self, entries: list[_Entry], H: Map, accuracy: float) -> None:
        self.entries = entries
        tensors = [tensor for entry in entries for tensor in entry[:2]]
        self.joint = JointBasis(tensors, [accuracy * min(H.damping, 1.0), accuracy] * len(entries))
        self.iterates = [self.joint.core(2 * j) for j in range(len(entries))]
        self.residuals = [self.joint.core(2 * j + 1) for j in range(len(entries))]
        if not H.gives_residual:
            for residual, iterate in zip(self.residuals, self.iterates):
                residual -= iterate
        self.residual = dense.norm(self.residuals[-1])

    def secant(self) -> float:
        """Return how far the last step moved per change in the residual."""
        if len(self.entries) < 2:
            return 0.0
        noise = sum(entry.accuracy for entry in self.entries[-2:])
        change = dense.norm(self.residuals[-1] - self.residuals[-2])
        return dense.norm(self.iterates[-1] - self.iterates[-2]) / (change + noise + 1e-300)

    def extrapolate(self, damping: float, floor: float) -> checks.Array:
        """Return the core of the next iterate. Changes below `floor` are rounding, and ignored."""
        steps = [x + damping * f for x, f in zip(self.iterates, self.residuals)]
        changes = {j: self.residuals[j + 1] - self.residuals[j] for j in range(len(steps) - 1)}
        floor = max(floor, 1e-8 * self.residual)
        changes = {j: change for j, change in changes.items() if dense.norm(change) > floor}
        core = steps[-1]
        if changes:
            for j, weight in zip(changes, fit(list(changes.values()), self.residuals[-1], _RCOND)):
                core = core - weight * (steps[j + 1] - steps[j])
        return core


@serial_blas
def accelerate(
    H: Map, start: Tucker, options: AndersonOptions, monitor: Monitor, expected: float | None = None
) -> SolveResult:
    """Iterate from `start`; `expected` is a guess at its residual."""
    return _Run(H, options, monitor).run(start.orthonormalize(), expected)


class _Run:
    def __init__(self, H: Map, options: AndersonOptions, monitor: Monitor) -> None:
        self.H, self.options, self.monitor = H, options, monitor
        self.history: list[SolveRecord] = []
        self.first = 0.0  # the paper's ρ₀
        self._forget()

    def _forget(self) -> None:
        self.entries: list[_Entry] = []
        self.best: tuple[float, _Entry] | None = None
        self.secants: list[float] = []
        self.caution = 1.0  # shrinks the damping after setbacks
        self.setbacks = self.idle = 0
        self.previous = math.inf
        self.capped = False

    def run(self, x: Tucker, expected: float | None) -> SolveResult:
        options, start = self.options, x
        if any(rank > cap for rank, cap in zip(x.ranks, options.caps)):
            x = x.round(max_rank=options.caps)
        accuracy = None if expected is None else 0.02 * expected
        while True:
            cause = ""
            try:
                window, value, final = self._measure(x, accuracy)
            except (NonFiniteError, OverflowError) as error:
                if not self.history and isinstance(error, NonFiniteError):
                    raise
                window, cause = None, f" ({error})"
            except TooLargeError as error:
                if not self.history:
                    raise
                return self._result(MEMORY, start, f" ({error})")
            residual = math.inf if window is None else window.residual
            rounds = 0 if window is None else value.cross_iterations
            self.history.append(SolveRecord(len(self.history) + 1, residual, x.ranks, rounds))
            halted = self.monitor.report(self.history[-1])

            if window is not None:
                self._remember(window)
                if final and residual + value.error <= self._tolerance(x):
                    tensor = value.tensor if self.H.return_image else x
                    return self._finish(tensor, residual, CONVERGED)
                if (obstacle := self._obstacle(x, residual, value, final)) is not None:
                    return self._result(obstacle, start)
            if halted or len(self.history) >= options.max_iter:
                return self._result(CALLBACK if halted else ITERATIONS, start)

            if window is None or self._jumped(window):
                self.setbacks += 1
                if self.best is None or self.setbacks > _SETBACKS:
                    return self._result(DIVERGED, start, cause)
                self.caution /= 2 if window is not None else 8
                window = _Window([self.best[1]], self.H, 0.02 * self.best[1].accuracy)
                self.entries, self.previous = window.entries, math.inf
            x, accuracy = self._step(window)
            count = len(self.history)
            if count & (count - 1) == 0 and not options.reduction and self.H.retune(x):
                self._forget()

    def _tolerance(self, x: Tucker) -> float:
        """Return the residual at which the run may stop."""
        options = self.options
        tolerance = max(options.atol, options.rtol * x.norm())
        if self.H.amplification is not None:
            tolerance /= max(1.0, 0.5 * max([self.H.amplification, *self.secants[-12:]]))
        return max(tolerance, options.reduction * self.first)

    def _finest(self, x: Tucker) -> float:
        return max(_FINAL * self._tolerance(x), _ROUNDING * x.norm())

    def _measure(self, x: Tucker, accuracy: float | None) -> tuple[_Window, Evaluation, bool]:
        """Evaluate the map at `x`, again if the residual turns out to need more accuracy."""
        if accuracy is None and x.core.any():
            accuracy = 1e-3 * x.norm()
        kept = (
            self.entries[len(self.entries) - self.options.window :] if self.options.window else []
        )
        kept = self.entries if len(self.entries) <= self.options.window else kept
        while True:
            finest = max(self._finest(x), 1e-300)
            final = accuracy is not None and accuracy <= 2 * finest
            if final:
                accuracy = min(max(accuracy or 0.0, 0.5 * finest), finest)
            value = self.H.evaluate(x, accuracy, final)
            scale = max(x.norm(), value.tensor.norm())
            if not math.isfinite(scale * 1e3):
                raise OverflowError("the iterate overflowed")
            reached = value.error if accuracy is None else max(accuracy, value.error)
            floor = min(self.options.eps_f * scale, 0.02 * finest)
            window = _Window(
                [*kept, _Entry(x, value.tensor, reached)], self.H, max(floor, 0.02 * reached)
            )
            self.first = self.first or (window.residual if window.residual > 4 * reached else 0.0)
            blurred = window.residual <= (reached if self.history else 4 * reached)
            if final or value.obstacle or not (blurred or window.residual <= self._tolerance(x)):
                return window, value, final
            close = window.residual <= 100 * self._tolerance(x)
            accuracy = 0.0 if close else 0.02 * min(window.residual, accuracy or math.inf)

    def _remember(self, window: _Window) -> None:
        self.entries = window.entries
        self.secants.append(window.secant())
        self.idle += 1
        if self.best is None or window.residual < self.best[0]:
            if self.best is None or window.residual < 0.99 * self.best[0]:
                self.setbacks = self.idle = 0
                self.caution = min(1.0, 1.25 * self.caution)
            self.best = window.residual, window.entries[-1]

    def _obstacle(self, x: Tucker, residual: float, value: Evaluation, final: bool) -> str | None:
        """Return the status that ends a run which can get no further."""
        if value.obstacle and value.error > 0.7 * self._tolerance(x) and residual < 3 * value.error:
            return value.obstacle
        if self.idle >= 5 and (self.capped or value.obstacle):
            return RANK if self.capped else value.obstacle
        if final and self.idle >= 2 and residual * self.H.damping < 30 * _ROUNDING * x.norm():
            return NOISE
        if self.idle >= max(20, 4 * self.options.window) / min(1.0, max(self.H.damping, 0.1)):
            return STALLED
        return None

    def _jumped(self, window: _Window) -> bool:
        assert self.best is not None
        # After a plain step even a large residual is worth keeping: it gives the first secant.
        return window.residual > (_JUMP if len(window.entries) > 2 else _JUMP**3) * self.best[0]

    def _step(self, window: _Window) -> tuple[Tucker, float]:
        """Return the next iterate, and the accuracy to evaluate it at (the paper's ε_H)."""
        x, residual, theta = window.entries[-1].x, window.residual, self.options.theta
        damping = self.H.damping * self.caution
        if theta is None:
            # The next value must be as good as the iterate after it will be.
            rate = residual / self.previous if self.previous < math.inf else 0.1
            theta = min(max(0.3 * rate**2, 1e-4), 0.03)
            if rate * residual < self._tolerance(x):
                theta = 0.0
        self.previous = residual or math.inf
        core = window.extrapolate(damping, 0.1 * _ROUNDING * x.norm() * (not self.H.gives_residual))
        accuracy = max(theta * residual, self._finest(x))
        allowed = min(accuracy, 0.1 * residual / min(1.0, damping)) * min(damping, 1.0)
        core, rotations, lost = dense.truncate(core, allowed, self.options.caps)
        self.capped = lost > 1.01 * allowed
        return assemble(core, window.joint.factors(rotations)), accuracy

    def _result(self, status: str, start: Tucker, cause: str = "") -> SolveResult:
        residual, tensor = (
            (math.inf, start) if self.best is None else (self.best[0], self.best[1].x)
        )
        return self._finish(tensor, residual, status, cause)

    def _finish(self, tensor: Tucker, residual: float, status: str, cause: str = "") -> SolveResult:
        text = status.format(residual=residual, cause=cause)
        converged = status is CONVERGED
        return SolveResult(tensor, converged, text, residual, len(self.history), self.history)
