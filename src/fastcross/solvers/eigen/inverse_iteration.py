"""A check of states by a step of inverse iteration, where the diffusion varies.

Bases that straddle a jump can lock: what they lack is tiny in L², yet holds much energy, so that
the states stop changing far from the truth. The operator's own inverse does not share that fault.
"""

from __future__ import annotations

import numpy as np

from ...approximation.options import MAX_RANK, CrossOptions
from ...checks import Array
from ...sampling.source import Source
from ...tucker import dense
from ...tucker.rounding import rounded_sum
from .accuracies import FINEST
from .residuals import Residuals
from .states import States


def inverse_iterates(
    states: States,
    potential: Source,
    values: Array,
    accuracy: float,
    hints: Array,
    rng: np.random.Generator,
) -> tuple[list[States], float]:
    """Return `(K + σ)⁻¹·(E + σ − V)·u` for each state, and the most that one leaves their span."""
    kinetic, shifts = states.kinetic, states.energies()[1]
    residuals = Residuals(states, potential, values, accuracy * shifts, hints, rng)
    products = States(kinetic, residuals.subspace, residuals.cores.reshape(len(states), -1))
    rtol, caps = max(accuracy / kinetic.contrast, FINEST), (MAX_RANK,) * kinetic.grid.ndim
    iterates, worst = [], 0.0
    for vector, product, shift in zip(states.vectors, products.vectors, shifts):
        terms = [states.nodal(vector), products.nodal(product)]
        right = rounded_sum(terms, [shift, -1.0], rtol=dense.EPSILON)
        operator = kinetic.true.shifted(shift)
        found = operator.solve(
            [operator.forward(right)], CrossOptions(rtol, 0.0, caps, rng)
        ).outcome
        iterates.append(iterate := States.of(kinetic, found.tensor))
        both = states.with_bases_of(iterate)
        new, metric = both.project(iterate.cores, iterate.subspace), both.metric()
        move = both.measured(new - (new @ both.vectors.T) @ both.vectors, metric)
        worst = max(worst, dense.norm(move) / dense.norm(both.measured(new, metric)), found.error)
    return iterates, worst
