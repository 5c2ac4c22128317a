"""Backward differentiation formulas on uneven steps, for stiff sources."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...approximation.options import MAX_RANK
from ...checks import Array
from ...progress import Monitor
from ...status import Status
from ...tucker import dense
from ...tucker.joint import JointBasis
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker
from ..equation import norms
from ..nonlinear.richardson import WarmStart
from ..nonlinear.routing import find_root
from ..problem import Settings
from .polynomials import cardinals, slopes
from .scheme import Node, Obstacle, Past, Scheme, Trial
from .timeline import Timeline

#: Of an allowance, for solving a step's equation: the differences that estimate the error magnify
#: what that leaves about tenfold.
_ROOT_SHARE = 0.1
_LOCAL_ERROR = 3.0  # allowances; the errors of a stiff problem die out rather than add up


class BackwardDifferences(Scheme):
    """The polynomial through the new state and the latest ones meets the equation at its end."""

    route = "bdf"
    highest_order = 5
    finest = 1e-11
    growth = (8.0, 2.0, 1.8, 1.5, 1.3)

    def __init__(self, timeline: Timeline, settings: Settings) -> None:
        super().__init__(timeline, settings)
        self.warm = WarmStart()

    def attempt(
        self, past: Past, time: float, order: int, allowances: Array, accuracies: Array
    ) -> Trial:
        times = [node.time for node in past]
        accuracies = np.minimum(_ROOT_SHARE * allowances, accuracies)
        shift, *weights = slopes([time, *times[:order]]).tolist()
        histories = list(zip(*[node.state for node in past[: order + 2]]))
        ahead = cardinals(times[: order + 1], time)
        forcings, guess = [], []
        for own, accuracy in zip(histories, accuracies):
            forcings.append(
                rounded_sum(own[:order], -np.array(weights), atol=0.3 * accuracy * shift)
            )
            guess.append(rounded_sum(own[: order + 1], ahead, atol=accuracy))
        # Each unknown gets max(atol, rtol·norm), which must not exceed its accuracy.
        sizes = np.maximum(norms(guess), accuracies)
        rtol, atol = min(float(np.min(accuracies / sizes)), 1e-4), float(accuracies.min())
        options = self.settings.anderson
        caps = tuple(max(cap, MAX_RANK) for cap in options.caps)
        options = dataclasses.replace(options, rtol=rtol, atol=atol, reduction=0.0, caps=caps)
        equation = self.timeline.at(time, shift, forcings).replace(rtol=rtol, atol=atol)
        settings = dataclasses.replace(self.settings, anderson=options)
        run = find_root(equation, past[0].state, settings, Monitor(), tuple(guess), self.warm)
        if run.ending is not Status.CONVERGED and not (
            run.ending is Status.NOISE and run.residual <= allowances.min()
        ):
            final = run.ending in (Status.RANK, Status.MEMORY)
            raise Obstacle(run.result().status, final)
        errors = [
            _errors([u, *own], [time, *times], accuracy) / (_LOCAL_ERROR * allowance)
            for u, own, accuracy, allowance in zip(run.state, histories, accuracies, allowances)
        ]
        return Trial(Node(time, run.state), np.array(errors).T)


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
