"""Backward differentiation formulas (BDF) on uneven steps, for both controllers."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...acceleration.run import Run
from ...approximation.options import MAX_RANK
from ...checks import Array
from ...progress import Monitor
from ...status import Status
from ...tucker import dense
from ...tucker.joint import JointBasis
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker
from ..equation import State, norms
from ..nonlinear.richardson import WarmStart
from ..nonlinear.routing import find_root
from ..problem import Settings
from .failures import StepFailure
from .polynomials import cardinals, derivative_weights
from .scheme import History, Scheme, TimeLevel, TrialStep
from .time_dependence import TimeDependentEquation

#: Of the local tolerance, for solving a step's equation: the differences that estimate the error
#: magnify what that leaves about tenfold.
_ROOT_SHARE = 0.1
_ROUGH = 1e-2
_LOCAL_ERROR = 3.0  # local tolerances; the errors of a stiff problem die out rather than add up


class BackwardDifferences(Scheme):
    """The polynomial through the new state and the latest ones meets the equation at its end."""

    route = "bdf"
    highest_order = 5
    finest = 1e-11
    growth = (8.0, 2.0, 1.8, 1.5, 1.3)

    def __init__(self, problem: TimeDependentEquation, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.warm = WarmStart()

    def solve(
        self,
        history: History,
        time: float,
        guess: State | None,
        accuracies: Array | None = None,
        rough: bool = False,
    ) -> Run:
        """Solve the formula on all of `history`, to `accuracies` or the user's tolerance."""
        times, states, _ = zip(*history)
        rate, *weights = derivative_weights([time, *times]).tolist()
        losses = np.zeros(len(states[0])) if accuracies is None else 0.3 * accuracies * rate
        forcings = [
            rounded_sum(tensors, -np.array(weights), atol=loss)
            for tensors, loss in zip(zip(*states), losses)
        ]
        equation, settings = self.problem.at(time, rate, forcings), self.settings
        if rough:
            equation = equation.replace(rtol=_ROUGH)
            settings = dataclasses.replace(
                settings, anderson=dataclasses.replace(settings.anderson, rtol=_ROUGH)
            )
        if accuracies is not None:
            # Each unknown gets max(atol, rtol·norm), which must not exceed its accuracy.
            sizes = np.maximum(norms(guess or states[0]), accuracies)
            rtol, atol = min(float(np.min(accuracies / sizes)), 1e-4), float(accuracies.min())
            options = settings.anderson
            caps = tuple(max(cap, MAX_RANK) for cap in options.caps)
            options = dataclasses.replace(options, rtol=rtol, atol=atol, reduction=0.0, caps=caps)
            equation = equation.replace(rtol=rtol, atol=atol)
            settings = dataclasses.replace(settings, anderson=options)
        return find_root(equation, states[0], settings, Monitor(), guess, self.warm)

    def foresee(self, level: TimeLevel, time: float) -> Array | float:
        # Heat through a wall rises like √t, which has no scale of its own for the first steps.
        if self.problem.reads_state or all(a.separable for a in self.problem.operators):
            return 0.0
        return norms(self.solve((level,), time, None, rough=True).state)

    def attempt(
        self, history: History, time: float, order: int, local_tolerances: Array, accuracies: Array
    ) -> TrialStep:
        times, states, _ = zip(*history[: order + 2])
        accuracies = np.minimum(_ROOT_SHARE * local_tolerances, accuracies)
        predictor = cardinals(times[: order + 1], time)
        guess = tuple(
            rounded_sum(tensors[: order + 1], predictor, atol=accuracy)
            for tensors, accuracy in zip(zip(*states), accuracies)
        )
        run = self.solve(history[:order], time, guess, accuracies)
        harmless = run.ending is Status.NOISE and run.residual <= local_tolerances.min()
        if not (run.ending.converged or harmless):
            final = run.ending in (Status.RANK, Status.MEMORY)
            raise StepFailure(Status.OBSTACLE, run.result().status, final=final)
        errors = [
            _errors(list(tensors), [time, *times], accuracy)
            for tensors, accuracy in zip(zip(run.state, *states), accuracies)
        ]
        allowed = _LOCAL_ERROR * local_tolerances
        return TrialStep(TimeLevel(time, run.state), np.array(errors).T / allowed)


def _errors(tensors: list[Tucker], times: list[float], accuracy: float) -> Array:
    """Return each order's error, by how far the newest tensor lies from that order's prediction."""
    joint = JointBasis(tensors, [accuracy] * len(tensors))
    new, *older = (joint.core(j) for j in range(len(tensors)))
    if len(older) == 1:
        return np.array([dense.norm(new - older[0])])
    errors, stack = [], np.array(older)
    for count in range(2, len(older) + 1):
        predicted = np.tensordot(cardinals(times[1 : count + 1], times[0]), stack[:count], 1)
        errors.append(
            dense.norm(new - predicted) * (times[0] - times[1]) / (times[0] - times[count])
        )
    return np.array(errors)
