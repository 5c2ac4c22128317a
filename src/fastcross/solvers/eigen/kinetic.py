"""The kinetic energy: a Kronecker sum, which only preconditions it where the diffusion varies."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse.linalg

from ...checks import Array
from ...grids.matrices import as_sparse
from ...operators.coefficients import Coefficient, slices
from ...operators.kronecker import KroneckerSum
from ...operators.projection import Projection
from ...operators.separable import SeparableOperator
from ...operators.symmetrized import DENSE_LINE
from ...operators.variable import VariableOperator
from ..terms import LinearTerms


class Kinetic(SeparableOperator):
    """`−diffusion·Δ` with the least diffusion, so that it understates no error.

    Attributes
    ----------
    true : Operator
    varying : KroneckerSum or None
        The `true` operator's summands, if that is not this one.
    """

    def __init__(self, terms: LinearTerms, rtol: float) -> None:
        least = [a.least if isinstance(a, Coefficient) else a for a in terms.diffusion]
        super().__init__(terms.robin_grid(), least)
        self.grid, self.varying = terms.grid, None
        self.coefficients = [
            a for a in dict.fromkeys(terms.diffusion) if isinstance(a, Coefficient)
        ]
        self.true, self.rtol = terms.operator(rtol), rtol
        if not self.true.separable:
            self.varying = KroneckerSum.of([self.grid.lines], self.true.summands())

    @property
    def failure(self) -> str | None:
        return self.true.failure or self.true.rounding_failure(self.rtol)

    @property
    def contrast(self) -> float:
        """The greatest diffusion over the least, on any one axis."""
        return max([a.contrast for a in self.coefficients], default=1.0)

    def line_solvers(self, mode: int) -> list[Callable[[Array, Array], Array]]:
        """Return solves like that of `symmetrized`, on the lines of the extreme diffusions."""
        axis, line = self.symmetrized[mode], self.grid.lines[mode]
        if not isinstance(self.true, VariableOperator) or min(line.bandwidth, line.n) > DENSE_LINE:
            return [axis.solve]
        along, form = self.true.medium.conductances[mode], line.staggering
        points, fibers = np.arange(len(along.scales)), []
        for index in along.diffusion.extremes[:, :, None]:
            fibers.append(along.on_block([*index[:mode], points, *index[mode + 1 :]])[0].ravel())

        def solve(fiber: Array, rows: Array, diagonal: Array) -> Array:
            flux = scipy.sparse.diags_array(fiber) @ as_sparse(form.differences)
            matrix = scipy.sparse.diags_array(diagonal) - as_sparse(form.divergence) @ flux
            factors = scipy.sparse.linalg.splu(matrix.tocsc(), "NATURAL")
            return axis.weighted(factors.solve(axis.nodal(rows).T).T)

        return [functools.partial(solve, fiber) for fiber in np.unique(fibers, axis=0)]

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
