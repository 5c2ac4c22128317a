"""An equation's Jacobian as a sum of Kronecker products."""

from __future__ import annotations

from collections.abc import Iterable

from ....operators.kronecker import MERGING, Coupling, KroneckerSum, Summand
from ....sampling.window import Derivative, Reading
from ....tucker.rounding import rounded_sum
from ....tucker.tensor import Tucker, constant
from ...equation import Equation
from .coefficients import Coefficients, Key


def assemble_jacobian(
    equation: Equation, coefficients: Coefficients
) -> tuple[KroneckerSum, KroneckerSum]:
    """Return the Jacobian with typical constants for its coefficients, and the true one."""
    grid, stated = equation.grid, []
    for row, unknown in enumerate(equation.unknowns):
        values: dict[Reading, complex] = {
            Derivative((k, k)): d for k, d in enumerate(unknown.diffusion)
        }
        for reading, value in {**values, (0,) * grid.ndim: -unknown.shift}.items():
            stated.append((Key(row, row, reading, 0, False), constant(grid.shape, value)))
    constants, varying = [*stated], []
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

    def total(pairs: Iterable[tuple[Key, Tucker]]) -> KroneckerSum:
        summands = [
            Summand(Coupling(key.row, key.unknown, key.conjugate), tensor, key.parts(grid.ndim))
            for key, tensor in pairs
        ]
        return KroneckerSum.of(grid.lines, len(equation.unknowns), summands)

    return total([*stated, *coefficients.typical.items()]), total(constants) + total(varying)
