"""`solve_semilinear`: iterate `u = (shift − diffusion·Δ)⁻¹ source(u)`, which never differences u."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK
from ..calculus import resample
from ..grid import Grid
from ..progress import Monitor
from ..results import SolveRecord, SolveResult, warn_if_short
from ..runtime.threads import serial_blas
from ..sampling.domain import parse_domain
from ..sampling.fields import Field, KernelOfFields
from ..tucker.tensor import Tucker, constant, require_tucker
from .acceleration import Evaluation, Map, accelerate
from .anderson import EPS_F, MAX_ITER, WINDOW
from .linearization import differentiate, midrange
from .problem import Problem, check_problem, obstacle
from .spectral import Spectrum, check_diffusion

_COARSEST = 255  # below this an iteration costs about the same at any n
_REFINEMENT = 16
_LAST_CHANCE = 6  # iterations on a fine grid after the coarse one found no solution


class SemilinearMap(Map):
    """`H(u) = (shift + s − diffusion·Δ)⁻¹ (source(u) + s·u + forcing)`.

    The stabiliser s is the middle of the range of `−∂source/∂u`. It leaves the fixed point alone,
    and makes H contract for stiff sources and exist on singular grids.
    """

    def __init__(self, problem: Problem, diffusion: Sequence[complex]) -> None:
        self.diffusion = diffusion
        self.last_source: Tucker | None = None
        self.last_image: Tucker | None = None
        self.problem = problem

    def pose(self, shift: complex, start: Tucker, forcing: Tucker | None = None) -> None:
        """Set up the equation for the present `problem`, keeping the warm starts."""
        problem = self.problem
        self.bare = Spectrum(problem.grid, self.diffusion, shift)
        self.terms, self.failure = self.bare.boundary_terms(
            problem.boundary, problem.anderson.rtol, problem.rng
        )
        if forcing is not None:
            self.terms.append(self.bare.forward(forcing))
        self.spectrum, self.stabiliser = self.bare, math.inf
        self.retune(start)

    def _source(self, u: Tucker, gain: float) -> KernelOfFields:
        problem = self.problem
        return KernelOfFields(
            problem.kernel,
            [Field([tensor]) for tensor in (u, *problem.fields)],
            parse_domain(problem.grid),
            problem.args,
            coordinates="point",
            vectorized=problem.vectorized,
            gain=gain,
        )

    def retune(self, x: Tucker) -> bool:
        bare = self.bare
        jacobian = differentiate(self._source(x, 0.0), self.problem.rng)
        slopes = np.zeros(1) if jacobian is None else -jacobian.total
        self.floating = bare.singular and jacobian is not None and jacobian.invariant
        stabiliser = max(midrange(slopes).real, 0.0)
        if bare.singular and not self.floating and stabiliser < 1e-4 * bare.smallest:
            stabiliser = float(np.abs(slopes).max()) or 0.25 * bare.smallest
            stabiliser = stabiliser if stabiliser > 1e-4 * bare.smallest else 0.25 * bare.smallest
        changed = abs(stabiliser - self.stabiliser) > 0.2 * self.spectrum.smallest
        if changed:
            self.stabiliser = stabiliser
            self.spectrum = Spectrum(bare.grid, self.diffusion, bare.shift + stabiliser)
        self.contraction = float(np.abs(slopes - self.stabiliser).max()) / self.spectrum.smallest
        self.amplification = 1 / (1 - self.contraction) if self.contraction < 0.8 else 5.0
        return changed

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        problem, spectrum = self.problem, self.spectrum
        needed = None if accuracy is None else 0.4 * accuracy * spectrum.smallest
        options = problem.cross_options(needed, final, self.last_source)
        source = approximate(self._source(x, self.stabiliser), options)
        self.last_source = source.result.tensor
        terms = [spectrum.forward(self.last_source), *self.terms]
        if spectrum.singular and not problem.remove_mean:
            rtol = max(problem.anderson.rtol, 2 * source.result.error)
            spectrum.require_zero_mean("source", terms, rtol)
        share = None if accuracy is None else 0.6 * accuracy
        image = spectrum.invert(terms, problem.cross_options(share, final, self.last_image))
        self.last_image = image.result.tensor
        return Evaluation(
            spectrum.backward(self.last_image),
            source.absolute_error / spectrum.smallest + image.absolute_error,
            source.result.iterations,
            obstacle(source, image),
        )

    def solve(self, start: Tucker, monitor: Monitor, expected: float | None = None) -> SolveResult:
        """Run Tucker-AA on this map."""
        result = accelerate(self, start, self.problem.anderson, monitor, expected)
        if self.failure:
            return dataclasses.replace(result, converged=False, status=self.failure)
        return result


def _solve_from_coarse(
    problem: Problem, diffusion: Sequence[complex], shift: complex, monitor: Monitor
) -> SolveResult:
    """Solve on a grid 16 times coarser first, and so on down, where that is cheaper."""
    grid, expected = problem.grid, None
    start = constant(grid.shape)
    if max(grid.shape) > 4 * _COARSEST and not problem.anderson.reduction:
        coarse = grid.with_shape(
            [min(n, max((n + 1) // _REFINEMENT - 1, _COARSEST)) for n in grid.shape]
        )
        fields = tuple(resample(f, grid, coarse, homogeneous=False) for f in problem.fields)
        # Data that balance on the fine grid need not balance on the coarse one.
        rough = dataclasses.replace(problem, grid=coarse, fields=fields, remove_mean=True)
        guess = _solve_from_coarse(rough, diffusion, shift, Monitor())
        homogeneous = not problem.boundary.faces(grid)
        start = resample(guess.tensor, coarse, grid, homogeneous=homogeneous)
        if guess.converged:
            expected = start.norm() / min(m for m, n in zip(coarse.shape, grid.shape) if m < n) ** 2
        elif guess.residual > 1e-3 * guess.tensor.norm():
            limit = min(problem.anderson.max_iter, _LAST_CHANCE)
            problem = dataclasses.replace(
                problem, anderson=dataclasses.replace(problem.anderson, max_iter=limit)
            )
            result = _solve_level(problem, diffusion, shift, start, monitor, None)
            if result.converged or result.iterations < _LAST_CHANCE:
                return result
            if result.residual > 1e-2 * result.history[0].residual:
                return dataclasses.replace(result, status=f"{guess.status} (on a coarser grid too)")
            problem, start = dataclasses.replace(problem, anderson=rough.anderson), result.tensor
    return _solve_level(problem, diffusion, shift, start, monitor, expected)


def _solve_level(
    problem: Problem,
    diffusion: Sequence[complex],
    shift: complex,
    start: Tucker,
    monitor: Monitor,
    expected: float | None,
) -> SolveResult:
    H = SemilinearMap(problem, diffusion)
    H.pose(shift, start)
    return H.solve(start, monitor, expected)


@serial_blas
def solve_semilinear(
    source: Any,
    grid: Grid,
    *,
    start: Tucker | None = None,
    fields: Sequence[Tucker] = (),
    args: Sequence[Any] = (),
    diffusion: Any = 1.0,
    shift: complex = 0.0,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    remove_mean: bool = False,
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    window: int = WINDOW,
    theta: float | None = None,
    eps_f: float = EPS_F,
    max_iter: int = MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    cross_max_iter: int | None = None,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[SolveRecord], Any] | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Find u with `diffusion·Δu − shift·u + source(u, *fields, x, *args) = 0`.

    Each iteration is one cross of the source and one Poisson solve. No difference of u is ever
    taken, so the accuracy holds at any n. With no `start`, a fine grid starts from the solution
    on coarser ones; the history and the callback cover the finest grid alone.

    Parameters
    ----------
    source : kernel
        Gets u and the fields as numbers, and `x` as a tuple of coordinates.
    diffusion, shift
        As in `Poisson`.
    grid, start, fields, args, boundary_values, boundary_flux, remove_mean, rtol, atol, \
reduction, window, theta, eps_f, max_iter, max_rank, cross_max_iter, rng, vectorized, callback, \
progress
        As in `solve`.

    Examples
    --------
    >>> from numba import njit
    >>> bratu = njit(lambda u, x, lam: lam * np.exp(u))
    >>> u = solve_semilinear(bratu, Grid((255,) * 3), args=(1.0,)).tensor
    >>> float(u[127, 127, 127].round(7))
    0.0585547
    """
    problem = check_problem("source", locals())
    coefficients, shift = check_diffusion(diffusion, grid.ndim), checks.number("shift", shift)
    with Monitor("solve_semilinear", callback, progress) as monitor:
        if start is None:
            result = _solve_from_coarse(problem, coefficients, shift, monitor)
        else:
            start = require_tucker("start", start, grid.shape).orthonormalize()
            result = _solve_level(problem, coefficients, shift, start, monitor, None)
    warn_if_short(result)
    return result
