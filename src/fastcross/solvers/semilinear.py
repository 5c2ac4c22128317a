"""`solve_semilinear`: iterate `u = (shift − diffusion·Δ)⁻¹ source(u)`, never differencing u."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from .. import checks
from ..acceleration.fixed_point import EPS_F, MAX_ITER, WINDOW, Evaluation, Map, Tuning
from ..acceleration.iteration import accelerate
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK
from ..errors import KernelError
from ..fields.calculus import resample
from ..grids.grid import Grid, domain_of
from ..progress import Monitor
from ..records import SolveRecord, warn_if_short
from ..results import SolveResult
from ..runtime.threads import serial_blas
from ..sampling.formulas import Formula, FormulaSource
from ..sampling.operands import Operand
from ..tucker.tensor import Tucker, constant, require_tucker
from .linearization import Jacobian, differentiate
from .preconditioning import fit_shift
from .problem import Problem, check_problem, obstacle
from .spectral import Spectrum, check_diffusion

_COARSEST = 255  # below this an iteration costs about the same at any n
_REFINEMENT = 16


class SemilinearMap(Map):
    """`H(u) = (shift + s − diffusion·Δ)⁻¹ (source(u) + s·u + forcing)`.

    The stabiliser s stands in for `−∂source/∂u`, at first near `start`. It leaves the fixed point
    alone, and makes H contract faster, also for stiff sources, and exist on singular grids.
    The crosses are warm-started from those of the map `before`.
    """

    def __init__(
        self,
        problem: Problem,
        bare: Spectrum,
        start: Tucker,
        forcing: Tucker | None = None,
        before: SemilinearMap | None = None,
    ) -> None:
        self.problem, self.bare = problem, bare
        self.last_source: Tucker | None = before.last_source if before else None
        self.last_image: Tucker | None = before.last_image if before else None
        self.terms, self.failure = bare.boundary_terms(
            problem.boundary, problem.anderson.rtol, problem.rng
        )
        if forcing is not None:
            self.terms.append(bare.forward(forcing))
        jacobian = self._differentiate(start)
        self.differentiable = jacobian is not None
        self.fit = fit_shift(bare, jacobian)
        self.latest = self.fit  # at the last iterate, whether it was adopted or not
        self.amplification = self.fit.amplification

    def _source(self, u: Tucker, gain: Any) -> FormulaSource:
        problem = self.problem
        formula = Formula(problem.kernel, problem.args, "point", problem.vectorized)
        operands = [Operand([tensor]) for tensor in (u, *problem.fields)]
        return FormulaSource(formula, operands, domain_of(problem.grid), gain=gain)

    def _differentiate(self, u: Tucker) -> Jacobian | None:
        bare = self.bare
        return differentiate(self._source(u, 0.0), self.problem.rng, bare.singular, bare.smallest)

    def retune(self, x: Tucker, cautious: bool) -> Tuning:
        jacobian = self._differentiate(x)
        cautious = cautious and self.differentiable
        if jacobian is None:
            return Tuning.TOO_FAR if cautious else Tuning.KEPT
        fit = fit_shift(self.bare, jacobian)
        if cautious and not self.latest.trusts(fit):
            return Tuning.TOO_FAR
        self.latest, self.differentiable, kept = fit, True, self.fit.resembles(fit)
        self.fit = self.fit if kept else fit
        self.amplification = fit.amplification * self.fit.weaker_than(fit)
        return Tuning.KEPT if kept else Tuning.CHANGED

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        problem, spectrum = self.problem, self.fit.spectrum
        needed = None if accuracy is None else 0.4 * accuracy * spectrum.smallest
        options = problem.cross_options(needed, final, self.last_source)
        source = approximate(self._source(x, self.fit.stabiliser), options)
        self.last_source = source.tensor
        terms = [spectrum.forward(self.last_source), *self.terms]
        if spectrum.singular and not problem.remove_mean:
            rtol = max(problem.anderson.rtol, 2 * source.error)
            spectrum.require_zero_mean("source", terms, rtol)
        share = None if accuracy is None else 0.6 * accuracy
        image, self.last_image = spectrum.invert(
            terms, problem.cross_options(share, final, self.last_image)
        )
        return Evaluation(
            image.tensor,
            source.absolute_error / spectrum.smallest + image.absolute_error,
            len(source.history),
            obstacle(source, image),
        )

    def solve(self, start: Tucker, monitor: Monitor, expected: float | None = None) -> SolveResult:
        """Run Tucker-AA on this map."""
        result = accelerate(self, start, self.problem.anderson, monitor, expected)
        result = dataclasses.replace(result, grid=self.problem.grid)
        if self.failure:
            return dataclasses.replace(result, converged=False, status=self.failure)
        return result


def _solve_from_coarse(
    problem: Problem, diffusion: Sequence[complex], shift: complex, monitor: Monitor
) -> tuple[SolveResult, int]:
    """Solve on coarser grids first; also return on how many grids in a row that got nowhere."""
    grid, options = problem.grid, problem.anderson
    start, expected, failures = constant(grid.shape), None, 0
    if max(grid.shape) > 4 * _COARSEST and not options.reduction:
        rough = _coarsened(problem)
        # A kernel may be singular at a coarse node, which is no fault of the fine problem.
        with contextlib.suppress(KernelError):
            guess, failures = _solve_from_coarse(rough, diffusion, shift, Monitor())
            if failures != 1:
                homogeneous = not problem.boundary.faces(grid)
                start = resample(guess.tensor, rough.grid, grid, homogeneous=homogeneous)
            if not failures:
                size = min(m for m, n in zip(rough.grid.shape, grid.shape) if m < n)
                expected = start.norm() / size**2
    if failures > 1:
        # Two grids that fail speak for the finer ones, which only measure the residual.
        problem = dataclasses.replace(problem, anderson=dataclasses.replace(options, max_iter=1))
    H = SemilinearMap(problem, Spectrum(grid, diffusion, shift), start)
    result = H.solve(start, monitor, expected)
    if result.converged or (failures < 2 and result.residual < 1e-3 * result.tensor.norm()):
        return result, 0
    if failures > 1:
        status = guess.status if failures > 2 else f"{guess.status} (on two coarser grids)"
        result = dataclasses.replace(result, status=status)
    return result, failures + 1


def _coarsened(problem: Problem) -> Problem:
    """Return the same problem on a grid 16 times coarser."""
    grid = problem.grid
    coarse = grid.with_shape(
        [min(n, max((n + 1) // _REFINEMENT - 1, _COARSEST)) for n in grid.shape]
    )
    fields = tuple(resample(field, grid, coarse, homogeneous=False) for field in problem.fields)
    # Data that balance on the fine grid need not balance on the coarse one.
    return dataclasses.replace(problem, grid=coarse, fields=fields, remove_mean=True)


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
    >>> import numpy as np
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
            result, _ = _solve_from_coarse(problem, coefficients, shift, monitor)
        else:
            start = require_tucker("start", start, grid.shape).orthonormalize()
            H = SemilinearMap(problem, Spectrum(grid, coefficients, shift), start)
            result = H.solve(start, monitor)
    warn_if_short(result)
    return result
