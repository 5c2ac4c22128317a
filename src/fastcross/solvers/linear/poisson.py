"""The direct Poisson solver: transform the factors, cross the quotient, transform back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from ... import checks, limits
from ...approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions, cross_options
from ...approximation.outcome import Outcome
from ...fields.field import Field, as_guess, as_tensor
from ...grids.grid import Grid, domain_of, require_grid
from ...grids.walls import BoundaryData
from ...operators.coefficients import Coefficient
from ...operators.operator import Inverse, Operator
from ...progress import Monitor
from ...records import CrossRecord
from ...results import CrossResult, report_cross
from ...runtime.threads import serial_blas
from ...sampling.arrays import is_array_like
from ...sampling.kernels import kernel_source
from ...sampling.weighted import unweighted, weighted
from ...train.tensor import wants_train
from ...tucker.tensor import Tucker, refuse_train, scaled
from ..coefficient_inputs import CoefficientReader
from ..terms import LinearTerms
from ..trains.poisson import constant_operator, require_constant, solve_poisson
from .inputs import map_compressed

_DEFAULT_RTOL = 1e-8


class Poisson:
    """Solves `∇·(diffusion·∇v) − shift·v = f` on a grid, with the scheme of its axes.

    With constant coefficients, a solve costs one transform of each factor column of f and of v,
    and one cross.

    Parameters
    ----------
    grid : Grid
    diffusion : number or coefficient, or a tuple with one per axis
        Positive; or one complex number. A coefficient is a `Field`, or all that `Field` accepts.
        It may jump, and the flux is conserved.
    shift : number or coefficient
    format : "tucker" or "train", optional
        A train is solved for by a sum of exponentials, in up to 1,000 dimensions. That takes
        constant coefficients, a definite operator, and numbers as the data on the walls.

    Examples
    --------
    >>> v = Poisson(Grid((255,) * 3)).solve(lambda x, y, z: -1.0).tensor
    >>> float(v[127, 127, 127].round(5))
    0.05621
    """

    def __init__(
        self, grid: Grid, *, diffusion: Any = 1.0, shift: Any = 0.0, format: str | None = None
    ) -> None:
        self.format = format
        if wants_train(format):
            require_constant(diffusion, shift)
        self.grid, reader = require_grid("grid", grid), CoefficientReader(grid)
        self._terms, self._failure = LinearTerms.of(reader, grid, diffusion, shift), reader.failure
        self.diffusion = diffusion
        self.shift = shift if isinstance(self._terms.shift, Coefficient) else self._terms.shift
        self._operator, self._rtol = self._terms.operator(_DEFAULT_RTOL), _DEFAULT_RTOL
        if self._operator.separable:
            self._operator.require_invertible()

    def _operator_for(self, rtol: float) -> Operator:
        """Return an operator whose coefficients are held finely enough, and no more than that."""
        if not (self._operator.separable or rtol / 100 <= self._rtol <= rtol):
            self._operator, self._rtol = self._terms.operator(rtol), rtol
        return self._operator

    def __getstate__(self) -> dict[str, Any]:
        return {
            "grid": self.grid,
            "diffusion": self.diffusion,
            "shift": self.shift,
            "format": self.format,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Poisson.__init__(
            self,
            state["grid"],
            diffusion=state["diffusion"],
            shift=state["shift"],
            format=state.get("format"),
        )

    def __repr__(self) -> str:
        return f"Poisson({self.grid}, diffusion={self.diffusion}, shift={self.shift})"

    @serial_blas
    def solve(
        self,
        f: Any,
        *,
        rtol: float = 1e-8,
        atol: float = 0.0,
        start: Any = None,
        args: Sequence[Any] = (),
        boundary_values: Any = None,
        boundary_flux: Any = None,
        remove_mean: bool = False,
        hints: Any = None,
        max_rank: int | Sequence[int] | None = MAX_RANK,
        max_iter: int = MAX_ITER,
        max_evaluations: int | None = None,
        rank_step: int = 4,
        probes: int = PROBES,
        rng: Any = 0,
        vectorized: bool = False,
        callback: Callable[[CrossRecord], Any] | None = None,
        progress: bool | None = None,
        format: str | None = None,
    ) -> CrossResult:
        """Return v, to a tolerance on its error against the exact discrete solution.

        Parameters
        ----------
        f : Field, or all that `Field` accepts
        start : Field, or all that `Field` accepts; optional
            A similar solution. It saves rounds of the cross, but costs its own transforms, which
            outweigh them on grids of more than a few thousand points a side.
        args : tuple
            Passed to `f`, and to the boundary kernels if they have parameters for them.
        boundary_values : kernel of the coordinates, number or dict, optional
            v on the Dirichlet faces; 0 by default. A dict gives single faces, under keys such as
            `(0, "low")` and `(2, "high")`. A face's data may also be an array, a `Tucker` or a
            `Field` on that face's grid.
        boundary_flux : kernel of the coordinates, number or dict, optional
            The outward normal derivative of v on the Neumann faces, and q on the Robin and
            Transfer faces; 0 by default.
        remove_mean : bool
            With only Neumann and periodic boundaries and no shift the problem is singular: the
            solution of mean zero is returned, and a mean in `f` that the flux does not balance is
            an error. This drops that mean instead, as data that balance only in the continuum need.
        hints : (m, d) array of int, optional
            Indices inside small features of a kernel `f`, or next to those of the boundary data.
        rtol, atol, max_rank, max_iter, max_evaluations, rank_step, probes, rng, vectorized, \
callback, progress, format
            As in `cross`.
        """
        grid, args = self.grid, checks.arguments(args)
        train = wants_train(self.format if format is None else format, f, start)
        if not train:
            limits.require_tucker_modes("the grid", grid.ndim)
        start = None if start is None else as_guess(start, grid, args, vectorized, train)
        options = cross_options(
            grid.shape,
            rtol=rtol,
            atol=atol,
            start=start,
            hints=hints,
            max_rank=max_rank,
            max_iter=max_iter,
            max_evaluations=max_evaluations,
            rank_step=rank_step,
            probes=probes,
            rng=rng,
            train=train,
        )
        data = BoundaryData.of(grid, boundary_values, boundary_flux, args, options.hints)
        data.warn_if_ambiguous(grid)
        operator, data = self._operator_for(options.rtol), self._terms.robin_data(data)
        inputs = [("f", f), *data.inputs(grid)]
        if train:
            with Monitor("Poisson", callback, progress) as monitor:
                outcome = solve_poisson(
                    *constant_operator(grid, self.diffusion, self.shift, data),
                    grid,
                    f,
                    options,
                    args,
                    vectorized,
                    remove_mean,
                    monitor,
                )
            return report_cross(outcome, grid, inputs, route="exponentials")
        refuse_train("f", f)
        if not isinstance(f, (Tucker, Field)) and (callable(f) or is_array_like(f)):
            f = kernel_source(f, domain_of(grid), args if callable(f) else (), vectorized, name="f")
        else:
            f = as_tensor("f", f, grid, 0.0).orthonormalize()
        boundary, failure = operator.boundary_terms(data, rtol, options.rng)
        guess = None if start is None else operator.forward(start.orthonormalize()).orthonormalize()

        inverses: list[Inverse] = []

        def invert(right: Tucker, error: float, options: CrossOptions) -> Outcome:
            terms = [operator.forward(scaled(right, -1.0)), *boundary]
            if operator.singular and not remove_mean:
                operator.require_zero_mean("f", right, terms, max(rtol, 2 * error))
            inverses[:] = [
                operator.solve(terms, dataclasses.replace(options, start=guess), monitor)
            ]
            return inverses[0].outcome

        with Monitor("Poisson", callback, progress) as monitor:
            if isinstance(f, Tucker):
                outcome = invert(f, 0.0, options)
            else:
                weights = operator.weights()
                outcome = map_compressed(
                    "f",
                    weighted(f, weights),
                    lambda data, rest: invert(unweighted(data.tensor, weights), data.error, rest),
                    operator.growth,
                    options,
                    sharp=True,
                )
        fluxes = self._terms.fluxes(operator.faces(data, rtol, options.rng), inverses[0].fluxes)
        outcome = outcome.failing(failure or self._failure)
        return report_cross(outcome, grid, inputs, route=operator.route, fluxes=(fluxes,))
