"""An equation's Jacobian as a sum of Kronecker products."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ....operators.kronecker import MERGING, Coupling, KroneckerSum, Summand
from ....tucker.rounding import rounded_sum
from ....tucker.tensor import Tucker
from ...equation import Equation
from .coefficients import Coefficients, Key


def assemble_jacobian(
    equation: Equation, coefficients: Coefficients
) -> tuple[KroneckerSum, KroneckerSum]:
    """Return the Jacobian with typical constants for its coefficients, and the true one."""
    grid = equation.grid
    stated = [s for row, linear in enumerate(equation.operators) for s in linear.summands(row, -1)]
    constants, varying = [], []
    for key, tensor in coefficients.tensors.items():
        # Less its background, an inclusion has a lower rank, and constants cost next to nothing.
        typical = coefficients.typical[key]
        rest = rounded_sum([tensor, typical], [1.0, -1.0], atol=MERGING * tensor.norm())
        if rest.norm() <= MERGING * tensor.norm():
            constants.append((key, tensor))
        elif rest.core.size < tensor.core.size:
            constants.append((key, typical))
            varying.append((key, rest))
        else:
            varying.append((key, tensor))

    def total(pairs: Iterable[tuple[Key, Tucker]], known: Iterable[Any] = ()) -> KroneckerSum:
        summands = [
            Summand(Coupling(key.row, key.unknown, key.conjugate), tensor, key.parts(grid.ndim))
            for key, tensor in pairs
        ]
        return KroneckerSum.of([u.grid.lines for u in equation.unknowns], [*known, *summands])

    return total(coefficients.typical.items(), stated), total(constants, stated) + total(varying)
