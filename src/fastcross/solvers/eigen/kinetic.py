"""The kinetic energy: a Kronecker sum, which only preconditions it where the diffusion varies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...operators.coefficients import Coefficient, slices
from ...operators.kronecker import KroneckerSum
from ...operators.projection import Projection
from ...operators.separable import SeparableOperator
from ..terms import LinearTerms


class Kinetic(SeparableOperator):
    """`−diffusion·Δ` with a typical diffusion.

    Attributes
    ----------
    varying : KroneckerSum or None
        The true operator, if that is another.
    """

    def __init__(self, terms: LinearTerms, rtol: float) -> None:
        typical = [a.typical if isinstance(a, Coefficient) else a for a in terms.diffusion]
        super().__init__(terms.robin_grid(), typical)
        self.grid, self.varying = terms.grid, None
        self.coefficients = [
            a for a in dict.fromkeys(terms.diffusion) if isinstance(a, Coefficient)
        ]
        if self.coefficients:
            self.stated = terms.operator(rtol)
            self.varying = KroneckerSum.of([self.grid.lines], self.stated.summands())

    @property
    def failure(self) -> str | None:
        return self.stated.failure if self.varying else None

    @property
    def contrast(self) -> float:
        """The most by which the diffusion is off the typical one."""
        return max([a.contrast**0.5 for a in self.coefficients], default=1.0)

    def projection(self, stacks: Sequence[Array]) -> Projection:
        """Return the `varying` operator in bases of weighted rows."""
        assert self.varying is not None
        trials = [axis.nodal(stack).T for axis, stack in zip(self.symmetrized, stacks)]
        tests = [axis.weighted(stack).T for axis, stack in zip(self.symmetrized, stacks)]
        return Projection(self.varying, trials, tests)

    def products(self, mode: int, rows: Array) -> Array:
        """Return the rows times the profiles of the diffusion along one axis."""
        products = [rows[:0]]
        for a in self.coefficients:
            profiles = slices(a.compressed, mode)
            products += [rows * profile for profile in profiles.T / np.abs(profiles).max()]
        return np.vstack(products)
