"""Solving an equation: by Tucker-AA where its residual vouches for the error, else by Newton."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...acceleration.iteration import accelerate
from ...acceleration.run import Run
from ...checks import Array
from ...errors import KernelError
from ...progress import Monitor
from ...records import SolveRecord
from ...runtime.threads import serial_blas
from ...status import Status
from ...tucker import dense
from ...tucker.tensor import assemble
from ..equation import Equation, State, centred, norms, same
from ..linear.spectral import ZERO_MEAN
from ..problem import Settings
from .jacobian import Differences
from .line_search import Path
from .newton import direct
from .newton.balancing import balanced
from .newton.corrections import Corrections, Outpriced
from .newton.galerkin import Galerkin
from .newton.iteration import Newton
from .newton.relaxation import Relaxation, SeparateRelaxation
from .preconditioner import fit_model
from .richardson import CERTAIN, Richardson, WarmStart
from .samples import TYPICAL

# A bound on the contraction up to which Tucker-AA still tends to be the quicker.
_WORTH_TRYING = 3.0
_CLOSE = 1e-2  # of an iterate: the residual at which a failed run still leaves a good start
_FINAL_TRUNCATION = 0.7  # of the tolerance
_BLANK = "; the kernel was zero at every sample, so name any small feature of it in hints"


@serial_blas
def find_root(
    equation: Equation,
    start: State,
    settings: Settings,
    monitor: Monitor,
    guess: State | None = None,
    warm: WarmStart | None = None,
) -> Run:
    """Return the solution that `start` leads to. A `guess` at it may be better, or useless."""
    search = _Search(equation, start, settings, monitor)
    run = search.by_anderson(guess, warm or WarmStart())
    if not search.settled:
        run = search.by_newton(run)
    assert run is not None
    if run.ending is Status.CONVERGED:
        search.require_balance(run.state)
        if failure := search.failure or equation.failure:
            return run._replace(ending=Status.OBSTACLE, detail=failure)
    return run


class _Search:
    def __init__(self, equation: Equation, start: State, settings: Settings, monitor: Monitor):
        self.equation, self.settings, self.monitor = equation, settings, monitor
        self.settled = False
        self.failure: str | None = None
        self.imbalance = np.zeros(len(start))
        self.differences = _differences(equation, start)
        self.floating = self.differences.floating() if self.differences else [False] * len(start)
        pairs = zip(start, self.floating)
        self.start = tuple(centred(u, equation.grid) if own else u for u, own in pairs)

    def by_anderson(self, guess: State | None, warm: WarmStart) -> Run | None:
        """Run Tucker-AA if it is likely to do well; `settled` says whether its run is the last."""
        equation, settings = self.equation, self.settings
        limit = CERTAIN if direct.trivial(equation) else _WORTH_TRYING
        limit = math.inf if settings.prescribed else limit
        try:
            H = Richardson(equation, settings, self.differences, self.floating, warm, limit)
        except ValueError:  # no operator with constant coefficients can be inverted
            return None
        if H.contraction > limit and self.differences is not None:
            return None
        try:
            run = self._accelerate(H, guess or self.start, warm)
        except KernelError:
            if guess is None:
                raise
            run = self._accelerate(H, self.start, warm)
        self.failure, self.imbalance = H.failure, np.maximum(H.imbalance - 3 * H.uncertainty, 0.0)
        if run.ending.interrupted or settings.anderson.reduction:
            self.settled = True
        elif self._crosses_pole(run.state) or (H.contraction > limit and run.ending.lost):
            return run._replace(state=self.start, ending=Status.STALLED)
        elif run.ending is Status.CONVERGED:
            self.settled = H.certify()
        elif H.contraction <= CERTAIN:
            final = [Status.RANK, Status.MEMORY]
            final += [] if direct.suits(equation, last_resort=True) else [Status.OBSTACLE]
            self.settled = run.ending in final
        return run._replace(detail=_BLANK) if H.blank and run.ending is Status.CONVERGED else run

    def _accelerate(self, H: Richardson, start: State, warm: WarmStart) -> Run:
        options, count = self.settings.anderson, len(start)
        options = dataclasses.replace(options, atol=float(self.equation.floors.min()))
        if count > 1:
            H.rescale(start)
            caps = (*[count * cap for cap in options.caps], count)
            options = dataclasses.replace(options, caps=caps)
        monitor = _Unstacked(self.monitor) if count > 1 else self.monitor
        run = accelerate(H, H.stacking.join(start, 0.0), options, monitor, warm.expected)
        warm.expected = run.history[0].residual if math.isfinite(run.history[0].residual) else None
        if count == 1:
            return run
        history = [record._replace(ranks=record.ranks[:-1]) for record in run.history]
        run = run._replace(state=H.stacking.split(run.state[0], 0.0), history=history)
        return self._truncated(run, 0.1 * _FINAL_TRUNCATION)

    def _crosses_pole(self, state: State) -> bool:
        """Say whether the kernel blows up on the way from the start, so that a root is another."""
        differences = self.differences
        if differences is None or same(state, differences.state):
            return False
        if differences.stale:
            differences = Differences(self.equation, differences.state)
        return Path(differences, differences.request, differences.sample, state).first_pole() < 1

    def by_newton(self, before: Run | None) -> Run:
        """Run Newton's method, from where Tucker-AA ended if that is close to a solution."""
        equation, start, history = self.equation, self.start, before.history if before else []
        if before is not None and before.residual <= _CLOSE * dense.norm(norms(before.state)):
            start = before.state
        # To check a solution takes one rough correction, for which a factorization is dear.
        checking = before is not None and before.ending is Status.CONVERGED
        rows = self.differences.sample if self.differences else []
        doubled = any(row.values.dtype.kind == "c" for row in rows)  # as it may turn out
        if direct.trivial(equation) or (direct.suits(equation, False, doubled) and not checking):
            return self._newton(direct.Direct, start, history)
        try:
            run = self._newton(Galerkin, start, history)
        except Outpriced:
            return self._newton(direct.Direct, start, history)
        hindered = run.ending in (Status.OBSTACLE, Status.NOISE)
        if hindered and direct.suits(equation, last_resort=True):
            return self._newton(direct.Direct, run.state, history)
        return run

    def _newton(self, kind: type[Corrections], start: State, history: list[SolveRecord]) -> Run:
        def iteration(method: type[Newton]) -> Newton:
            return method(kind(equation, self.settings, self.floating), self.monitor, history)

        equation = self.equation
        if not kind.lossless:
            equation = balanced(equation, start, self.settings, self.floating)
        run = (newton := iteration(Newton)).run(start)
        for relaxation in (Relaxation, SeparateRelaxation)[: len(start)]:
            if not run.ending.lost:
                break
            relaxed = iteration(relaxation).run(self.start)
            if relaxed.ending is Status.CONVERGED:
                again = (newton := iteration(Newton)).run(relaxed.state)
                run = run if again.ending.lost else again
            elif relaxed.ending.interrupted:
                run = run._replace(ending=relaxed.ending)
        if run.ending is Status.CONVERGED:
            self.imbalance = newton.correction.imbalance
            if not any(u.core.any() for u in run.state) and not newton.solver.lossless:
                run = run._replace(detail=_BLANK)
        return self._truncated(run, _FINAL_TRUNCATION)

    def _truncated(self, run: Run, share: float) -> Run:
        """Spend a share of the tolerance on lower ranks, and hold them to `max_rank`."""
        state, excess = [], 0.0
        for u, tolerance in zip(run.state, self.equation.tolerances(run.state)):
            core, rotations, lost = dense.truncate(
                u.core, share * tolerance, self.settings.anderson.caps
            )
            state.append(assemble(core, [f @ r for f, r in zip(u.factors, rotations)]))
            excess = max(excess, lost if lost > max(tolerance, 1e-14 * u.norm()) else 0.0)
        if excess and run.ending is Status.CONVERGED:
            run = run._replace(ending=Status.RANK, residual=excess)
        return run._replace(state=tuple(state))

    def require_balance(self, state: State) -> None:
        """Raise if a floating equation was only met up to a constant that the tolerance shows."""
        equation, options = self.equation, self.settings.anderson
        for i in np.flatnonzero(self.imbalance * (not self.settings.remove_mean)).tolist():
            stiffness, forcing = self._sizes(state, i)
            share = max(options.rtol, options.reduction, ZERO_MEAN)
            allowed = share * (stiffness * state[i].norm() + forcing) + options.atol * stiffness
            if self.imbalance[i] > allowed:
                mean = self.imbalance[i] / math.sqrt(state[i].size)
                what = "residual" if equation.is_stencil else "source less the boundary flux"
                raise ValueError(
                    "the problem is singular (adding a constant to u changes nothing), so the "
                    f"{what} must have mean zero on the grid, but its mean is {mean:.3g} in "
                    "magnitude; subtract the mean, or pass remove_mean=True"
                )

    def _sizes(self, state: State, row: int) -> tuple[float, float]:
        """Return about an equation's least eigenvalue, and the norm of what drives it."""
        differences = Differences(self.equation, state)
        slopes = differences.sample[row]
        forcing: Array = (slopes.values - differences.predict(slopes, slopes.planes))[:TYPICAL]
        stiffness = self.equation.stiffness(row)
        if self.equation.is_stencil:
            model = fit_model(self.equation, row, slopes, True)
            stiffness = model.spectrum.smallest
        return stiffness, dense.norm(forcing) * math.sqrt(state[row].size / TYPICAL)


def _differences(equation: Equation, state: State) -> Differences | None:
    """Return the kernel's derivatives, or None if it does not bear differencing at `state`."""
    try:
        differences = Differences(equation, state)
        if differences.blurred() and equation.extend(state):
            return Differences(equation, state)
        return differences
    except KernelError:
        return None


class _Unstacked(Monitor):
    """Reports a stack's records without the mode that counts the unknowns."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def report(self, record: SolveRecord) -> bool:
        return self.monitor.report(record._replace(ranks=record.ranks[:-1]))
