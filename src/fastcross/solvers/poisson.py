"""The direct Poisson solver: transform the factors, cross the quotient, transform back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions, cross_options
from ..approximation.outcome import Outcome
from ..approximation.stopping import EXACT_DATA
from ..grid import Grid, require_grid
from ..progress import Monitor
from ..results import CrossRecord, CrossResult, warn_if_short
from ..runtime.threads import serial_blas
from ..sampling.boundary import BoundaryData
from ..sampling.domain import parse_domain
from ..sampling.kernels import kernel_source
from ..sampling.source import Source
from ..tucker.tensor import Tucker, require_tucker
from .spectral import Spectrum, check_diffusion

_DATA_SHARE = 0.1  # of the tolerance, left for the error of compressing a kernel's right side

#: Solves for a right side, given its relative error.
_Invert = Callable[[Tucker, float, CrossOptions], Outcome]


class Poisson:
    """Solves `diffusion·Δv − shift·v = f` on a grid, with the second-order Laplacian.

    A solve costs one fast transform of each factor column of f and of v, and one cross.

    Parameters
    ----------
    grid : Grid
    diffusion : float, or one per axis
        Positive; or one complex number.
    shift : float or complex

    Examples
    --------
    >>> v = Poisson(Grid((255,) * 3)).solve(lambda x, y, z: -1.0).tensor
    >>> float(v[127, 127, 127].round(5))
    0.05621
    """

    def __init__(self, grid: Grid, *, diffusion: Any = 1.0, shift: complex = 0.0) -> None:
        self.grid = require_grid("grid", grid)
        self.diffusion, self.shift = diffusion, checks.number("shift", shift)
        self._spectrum = Spectrum(grid, check_diffusion(diffusion, grid.ndim), self.shift)

    def __repr__(self) -> str:
        return f"Poisson({self.grid}, diffusion={self.diffusion}, shift={self.shift})"

    @serial_blas
    def solve(
        self,
        f: Any,
        *,
        rtol: float = 1e-8,
        atol: float = 0.0,
        start: Tucker | None = None,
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
    ) -> CrossResult:
        """Return v, to a tolerance on its error against the exact discrete solution.

        Parameters
        ----------
        f : Tucker, or a kernel of the coordinates
        start : Tucker, optional
            A similar solution. It saves rounds of the cross, but costs its own transforms, which
            outweigh them on grids of more than a few thousand points a side.
        args : tuple
            Passed to `f`, and to the boundary kernels if they have parameters for them.
        boundary_values : kernel of the coordinates, number or dict, optional
            v on the Dirichlet faces; 0 by default. A dict gives single faces, under keys such as
            `(0, "low")` and `(2, "high")`.
        boundary_flux : kernel of the coordinates, number or dict, optional
            The outward normal derivative of v on the Neumann faces; 0 by default.
        remove_mean : bool
            With no Dirichlet face and no shift the problem is singular: the solution of mean zero
            is returned, and a mean in `f` that the flux does not balance is an error. This drops
            that mean instead, as data that balance only in the continuum need.
        hints : (m, d) array of int, optional
            Indices inside small features of a kernel `f`.
        rtol, atol, max_rank, max_iter, max_evaluations, rank_step, probes, rng, vectorized, \
callback, progress
            As in `cross`.
        """
        grid, spectrum = self.grid, self._spectrum
        options, args = cross_options(grid.shape, locals()), checks.arguments(args)
        if isinstance(f, Tucker) or not (callable(f) or hasattr(f, "shape")):
            f = require_tucker("f", f, grid.shape)
        else:
            f = kernel_source(f, parse_domain(grid), args, vectorized, name="f")
        data = BoundaryData(boundary_values, boundary_flux, (args, ()))
        boundary, failure = spectrum.boundary_terms(data, rtol, options.rng)
        guess = None if start is None else spectrum.forward(start)

        def invert(right: Tucker, error: float, options: CrossOptions) -> Outcome:
            terms = [spectrum.forward(-right), *boundary]
            if spectrum.singular and not remove_mean:
                spectrum.require_zero_mean("f", terms, max(rtol, 2 * error))
            return spectrum.invert(terms, dataclasses.replace(options, start=guess), monitor)

        with Monitor("Poisson", callback, progress) as monitor:
            if isinstance(f, Tucker):
                result = invert(f, 0.0, options).result
            else:
                result = self._solve_kernel(f, invert, options)
        result = dataclasses.replace(result, tensor=spectrum.backward(result.tensor))
        if failure:
            result = dataclasses.replace(result, converged=False, status=failure)
        warn_if_short(result)
        return result

    def _solve_kernel(self, source: Source, invert: _Invert, options: CrossOptions) -> CrossResult:
        """Compress the right side as finely as the solution turns out to need, and solve."""
        smallest, share, spent = self._spectrum.smallest, _DATA_SHARE, 0

        def adjusted(**changes: Any) -> CrossOptions:
            budget = options.max_evaluations and max(options.max_evaluations - spent, 0)
            return dataclasses.replace(options, max_evaluations=budget, **changes)

        rtol, atol, previous = share**2 * options.rtol, share * options.atol * smallest, None
        caps = tuple(max(cap, MAX_RANK) for cap in options.caps)
        for _ in range(3):
            settings = adjusted(rtol=rtol, atol=atol, start=previous, caps=caps, rank_step=4)
            data = approximate(source, dataclasses.replace(settings, max_iter=MAX_ITER))
            spent += data.result.evaluations
            solution = invert(
                data.result.tensor,
                data.result.error,
                adjusted(rtol=(1 - share) * options.rtol, atol=(1 - share) * options.atol),
            )
            spent += solution.result.evaluations
            result = dataclasses.replace(solution.result, evaluations=spent)
            norm = result.tensor.norm()
            allowed = share * options.tolerance(norm) * smallest
            if data.result.error == 0:
                return (
                    dataclasses.replace(result, status=data.result.status) if not norm else result
                )
            if data.absolute_error <= allowed or data.result.error <= EXACT_DATA:
                return result
            if not (result.converged and data.result.converged):
                break
            rtol, atol, previous = 0.1 * EXACT_DATA, 0.5 * allowed, data.result.tensor
        error = max(result.error, min(data.result.error, 1.0))
        status = result.status if data.result.converged else f"{data.result.status} (in f)"
        if result.converged and data.result.converged:
            status = "not converged: f could not be compressed finely enough; loosen the tolerance"
        return dataclasses.replace(result, converged=False, status=status, error=error)
