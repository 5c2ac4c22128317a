"""Equations that a constant added to an unknown leaves alone, and their compatibility condition."""

from __future__ import annotations

import math

import numpy as np

from ...checks import Array
from ...operators.operator import ZERO_MEAN
from ...tucker import dense
from ..equation import Equation, State
from ..problem import Settings
from .jacobian import Jacobian, evaluate
from .preconditioner import fit_preconditioner
from .samples import TYPICAL, sample_points


def find_nullspace(jacobian: Jacobian) -> list[bool]:
    """Say for each unknown whether adding a constant to it changes no equation."""
    equation = jacobian.equation
    return [
        unknown.operator.floating
        and not any(row.weights[j].direct[0].any() for row in jacobian.sample)
        and _invariant(jacobian, j)
        for j, unknown in enumerate(equation.unknowns)
    ]


def _invariant(jacobian: Jacobian, unknown: int) -> bool:
    """Say whether even large constants change nothing, at a field that is not flat."""
    equation, count = jacobian.equation, len(jacobian.state)
    request = sample_points(equation, thorough=True)
    for row in range(count):
        source = equation.source(jacobian.state, row)
        planes, plain = evaluate(source, request)[0], jacobian.plain_offsets(unknown)
        size = float(np.abs(planes[unknown][0]).max()) + jacobian.sizes[unknown]
        shaken = tuple(stack.copy() for stack in planes)
        for j in range(count):
            for plane in range(len(planes[j])):
                steps = jacobian.steps(planes[j], j, plane)
                shaken[j][plane] += (
                    equation.rng.uniform(size=len(steps)) * steps * (not plane or 1e5)
                )
        with np.errstate(all="ignore"):
            values = source.combine(request, shaken)
            given = source, request, shaken, values, unknown
            strength = sum(np.abs(jacobian.along(*given, plane)) for plane in plain)
            for far in np.array([1.0, -1.0, 1e3]) * max(100 * size, 1.0):
                rounding = 400 * dense.EPSILON * (strength * abs(far) + np.abs(values))
                if not np.all(np.abs(jacobian.change(*given, 0, far)) <= rounding):
                    return False
    return True


def require_compatible(
    equation: Equation, settings: Settings, state: State, imbalance: Array
) -> None:
    """Raise if an equation was only met up to a constant, whose norm the tolerance shows."""
    options = settings.anderson
    for row in np.flatnonzero(imbalance * (not settings.remove_mean)).tolist():
        stiffness, forcing = _sizes(equation, state, row)
        share = max(options.rtol, options.reduction, ZERO_MEAN)
        allowed = share * (stiffness * state[row].norm() + forcing) + options.atol * stiffness
        if imbalance[row] > allowed:
            mean = imbalance[row] / math.sqrt(state[row].size)
            what = "residual" if equation.is_stencil else "source less the boundary flux"
            raise ValueError(
                "the problem is singular (adding a constant to u changes nothing), so the "
                f"{what} must have mean zero on the grid, but its mean is {mean:.3g} in "
                "magnitude; subtract the mean, or pass remove_mean=True"
            )


def _sizes(equation: Equation, state: State, row: int) -> tuple[float, float]:
    """Return about an equation's least eigenvalue, and the norm of what drives it."""
    jacobian = Jacobian(equation, state)
    partials = jacobian.sample[row]
    forcing = (partials.values - jacobian.predict(partials, partials.planes))[:TYPICAL]
    stiffness = equation.operators[row].slowest
    if equation.is_stencil:
        stiffness = fit_preconditioner(equation, row, partials, True).operator.smallest
    return stiffness, dense.norm(forcing) * math.sqrt(state[row].size / TYPICAL)
