"""Parts of a start that lie below the tolerance, but may grow to decide the solution.

Two passes that both lose such a seed agree with each other, so it must be found beforehand.
"""

from __future__ import annotations

import math

import numpy as np

from ...checks import Array
from ...errors import KernelError
from ...tucker.tensor import Tucker
from ..equation import Equation, State, norms
from ..nonlinear.jacobian import Jacobian

_GAP = 1e-5  # between two singular values; those of a smooth field fall more gently
_FAINTEST = 1e-12  # of an unknown: anything less is rounding
_GROWTH = 3.0  # e-foldings in the whole run, from which an equilibrium counts as unstable


def find_seeds(equation: Equation, start: State, span: float) -> Array:
    """Return the norm of each unknown's seed, or infinity if it has none."""
    seeds = np.array([list(map(_faint_part, start)), _imbalances(equation, start, span)])
    return np.where(seeds > _FAINTEST * norms(start), seeds, np.inf).min(axis=0)


def _faint_part(u: Tucker) -> float:
    """Return the norm of a perturbation that stands far apart from its background."""
    spectra = u.singular_values()
    return max(float(own[1:][own[1:] < _GAP * own[:-1]].max(initial=0.0)) for own in spectra)


def _imbalances(equation: Equation, start: State, span: float) -> Array:
    """Return about the distance from an unstable zero of the source, if the source is unstable."""
    try:
        rows = Jacobian(equation, start).sample
    except KernelError:
        return np.zeros(len(start))
    jacobians = np.array([[own.direct[0] for own in row.weights] for row in rows])
    rate = float(np.linalg.eigvals(jacobians.transpose(2, 0, 1)).real.max())
    if rate * span < _GROWTH:
        return np.zeros(len(start))
    return np.array([np.abs(row.values).max() for row in rows]) * math.sqrt(start[0].size) / rate
