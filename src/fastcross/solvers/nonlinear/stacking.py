"""The unknowns of a system as one tensor with one more mode, so that Tucker-AA sees one iterate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...tucker.rounding import rounded_sum
from ...tucker.tensor import Tucker, assemble, constant
from ..equation import State

_ROUNDING = 1e-15  # of a stack: a slice no longer than a few times this was zero


class Stacking(NamedTuple):
    """Each unknown is divided by its scale. A single unknown is its own stack."""

    scales: Array

    def join(self, state: State, accuracy: float) -> Tucker:
        """Return the stack, to an absolute accuracy."""
        if len(state) == 1:
            return state[0]
        units = np.eye(len(state))[:, :, None]
        slices = [assemble(u.core[..., None], [*u.factors, unit]) for u, unit in zip(state, units)]
        return rounded_sum(slices, 1 / self.scales, rtol=_ROUNDING, atol=accuracy)

    def split(self, stack: Tucker, accuracy: float) -> State:
        """Return the unknowns, each with its own ranks."""
        if len(self.scales) == 1:
            return (stack,)
        state = []
        for weights, scale in zip(stack.factors[-1], self.scales):
            u = assemble(scale * (stack.core @ weights), stack.factors[:-1])
            vanishes = u.norm() <= 10 * _ROUNDING * scale * stack.norm()
            state.append(constant(u.shape) if vanishes else u.round(atol=scale * accuracy))
        return tuple(state)
