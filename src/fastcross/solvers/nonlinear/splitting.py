"""Taking the Laplacian out of a stencil whose diffusion is constant.

Near the solution a stencil's residual is the Laplacian of the iterate's truncation error, which has
twice the iterate's rank. Less its Laplacian the stencil is a source term, as a rule of far lower
rank than the iterate. The split is an identity, so it holds whatever else the kernel does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...sampling.window import Derivative
from ...tucker import dense
from ..equation import Equation
from .jacobian import Partials
from .preconditioner import Preconditioner

_CONSTANT = 1e-3  # the relative variation of a stencil's diffusion that leaves little of it behind


def source_gains(equation: Equation, row: int, preconditioner: Preconditioner) -> Array | None:
    """Return the weights of the planes that phase a kernel into a source term, if any do."""
    stated = equation.operators[row]
    pairs = zip(preconditioner.operator.diffusion, stated.diffusion)
    gains = _laplacian(
        equation, row, [known - preconditioner.phase * whole for whole, known in pairs]
    )
    if gains is None:
        return None
    return gains + preconditioner.phase * preconditioner.stabiliser * (np.arange(len(gains)) == 0)


def splits(
    equation: Equation, row: int, preconditioner: Preconditioner, partials: Partials
) -> bool:
    """Say whether the preconditioner's Laplacian is that of the stencil, at the sampled points."""
    gains, (direct, conjugate) = source_gains(equation, row, preconditioner), partials.weights[row]
    # Rough eigenvectors spoil the image of a source, where a next step would mend a residual's.
    if gains is None or conjugate is not None or not preconditioner.operator.orthonormal:
        return False
    planes = 1 + np.flatnonzero(gains[1 : len(direct)])
    expected = -gains[planes, None]
    return bool(np.all(np.abs(direct[planes] - expected) <= _CONSTANT * np.abs(expected)))


def _laplacian(equation: Equation, row: int, diffusion: Sequence[complex]) -> Array | None:
    """Return the weights of an unknown's planes in `Σ diffusion[k]·∂²u/∂x_k²`, or None."""
    readings, lines = equation.readings(row), equation.grid.lines
    weights, left = np.zeros(len(readings), np.result_type(*diffusion)), np.array(diffusion)
    lacking = [k for k in range(len(lines)) if Derivative((k, k)) not in readings]
    if lacking and Derivative(()) in readings:
        weights[readings.index(Derivative(()))] = diffusion[lacking[0]]
        left = left - diffusion[lacking[0]]
    for k, line in enumerate(lines):
        if abs(left[k]) <= 4 * dense.EPSILON * abs(diffusion[k]):
            continue
        pair = [tuple(step * (j == k) for j in range(len(lines))) for step in (1, -1)]
        if k not in lacking:
            weights[readings.index(Derivative((k, k)))] = left[k]
        elif line.neighbour_weight and all(offset in readings for offset in pair):
            weight = left[k] * line.neighbour_weight
            weights[[readings.index(offset) for offset in pair]] = weight
            weights[0] -= 0.0 if equation.extended else 2 * weight
        else:
            return None
    return weights
