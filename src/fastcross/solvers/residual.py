"""`solve`: preconditioned Richardson iteration on a user's residual stencil, under Tucker-AA."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from .. import checks
from ..acceleration.fixed_point import EPS_F, MAX_ITER, Evaluation, Map, Tuning
from ..acceleration.iteration import accelerate
from ..approximation.adaptive import approximate
from ..approximation.options import MAX_RANK
from ..approximation.stopping import Stop
from ..fields.stencils import Stencil
from ..grids.grid import Grid
from ..grids.walls import BoundaryData, closure
from ..progress import Monitor
from ..records import SolveRecord, warn_if_short
from ..results import SolveResult
from ..runtime.threads import serial_blas
from ..sampling.formulas import Formula, FormulaSource
from ..tucker import dense
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, constant, require_tucker
from .linearization import Jacobian, differentiate
from .poisson import Poisson
from .preconditioning import choose_step, fit_stencil
from .problem import Problem, check_problem, obstacle
from .spectral import ZERO_MEAN, Spectrum

_NOISE_MARGIN = 25  # a cross needs this much room above the noise of its entries
_NOISY_ROUNDS = 12  # a cross at that margin which takes longer is chasing the noise

STENCIL_NOISE = (
    "not converged: rounding in the stencil, which grows like 1/h², sets a noise floor above the "
    "tolerance, and the residual stopped at {residual:.1e}; raise rtol, use a coarser grid, or "
    "use solve_semilinear, which never differences u"
)


class _Richardson(Map):
    """`H(u) − u = M·residual(u)`, where M inverts the negated operator fitted to the stencil."""

    gives_residual = True

    def __init__(
        self,
        problem: Problem,
        radius: int,
        preconditioner: Spectrum | str | None,
        alpha: float | None,
        start: Tucker,
    ) -> None:
        grid = problem.grid
        self.problem, self.radius = problem, radius
        self.preconditioner, self.alpha = preconditioner, alpha
        self.stencil = Stencil(
            Formula(problem.kernel, problem.args, "stencil", problem.vectorized), grid, radius
        )
        for data in [problem.boundary] + [BoundaryData()] * len(problem.fields):
            self.stencil.add(closure(grid, data, 1e-2 * problem.anderson.rtol, problem.rng))
        self.failure = self.stencil.closures[0].failure
        self.last_residual: Tucker | None = None
        self.last_step: Tucker | None = None
        self.noise = 0.0  # in the stencil's values, as found by its crosses
        self.imbalance: complex = 0.0  # the last residual's mean, if it is surely not zero
        self.jacobian = self._differentiate(start)
        self.fit = fit_stencil(self.jacobian, grid)
        self.latest = self.fit.operator  # at the last iterate, whether it was adopted or not
        self.step = choose_step(self.fit, preconditioner, alpha)
        self.damping, self.amplification = self.step.damping, self.step.amplification

    def _source(self, u: Tucker) -> FormulaSource:
        return self.stencil.source([u, *self.problem.fields])

    def _differentiate(self, u: Tucker) -> Jacobian | None:
        singular = not any("dirichlet" in name for name in self.problem.grid.boundary)
        return differentiate(self._source(u), self.problem.rng, singular)

    def retune(self, x: Tucker, cautious: bool) -> Tuning:
        jacobian = self._differentiate(x)
        if jacobian is None:
            return Tuning.TOO_FAR if cautious and self.jacobian is not None else Tuning.KEPT
        fit = fit_stencil(jacobian, self.problem.grid)
        if cautious and self.fit.stiffness and not self.latest.trusts(fit.operator):
            return Tuning.TOO_FAR
        step = choose_step(fit, self.preconditioner, self.alpha)
        kept = self.fit.operator.resembles(fit.operator) and abs(fit.phase - self.fit.phase) < 0.5
        if not kept:
            self.jacobian, self.fit, self.step, self.damping = jacobian, fit, step, step.damping
        self.latest = fit.operator
        self.amplification = step.amplification * self.fit.operator.weaker_than(fit.operator)
        return Tuning.KEPT if kept else Tuning.CHANGED

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        problem, spectrum, gain = self.problem, self.step.spectrum, self.step.gain
        growth = abs(gain) / (spectrum.smallest if spectrum else 1.0)
        noise = max(self.noise, 0.5 * dense.EPSILON * self.fit.stiffness * x.norm())
        needed = None if accuracy is None else (0.7 if spectrum else 1.0) * accuracy / growth
        noisy = needed is not None and needed < _NOISE_MARGIN * noise
        options = problem.cross_options(
            _NOISE_MARGIN * noise if noisy else needed, final, self.last_residual
        )
        if noisy:
            options = dataclasses.replace(options, max_iter=min(options.max_iter, _NOISY_ROUNDS))
        residual = approximate(self._source(x), options)
        if residual.stop is Stop.NOISE:
            noisy, self.noise = True, residual.absolute_error / 2
        self.last_residual = residual.tensor
        step = gain * self.last_residual
        if self.fit.operator.floating:
            self.imbalance = self._imbalance(x, self.last_residual, residual.absolute_error)
        error, outcomes = growth * residual.absolute_error, [residual]
        if spectrum is not None:
            share = None if accuracy is None else max(0.3 * accuracy, 0.1 * error)
            options = problem.cross_options(share, final, self.last_step)
            inverse, self.last_step = spectrum.invert([spectrum.forward(step)], options)
            step, error = inverse.tensor, error + inverse.absolute_error
            outcomes.append(inverse)
        if self.fit.operator.floating:
            step = step if spectrum is not None and spectrum.singular else centred(step)
        status = STENCIL_NOISE if noisy else obstacle(*outcomes)
        return Evaluation(step, error, len(residual.history), status)

    def _imbalance(self, x: Tucker, residual: Tucker, error: float) -> complex:
        """Return the mean of the residual, or 0 if the tolerance and rounding explain it."""
        options, root = self.problem.anderson, math.sqrt(x.size)
        smallest, mean = self.fit.operator.spectrum.smallest, residual.mean()
        scale = smallest * x.norm() + (self.jacobian.forcing * root if self.jacobian else 0.0)
        allowed = max(options.rtol, options.reduction, ZERO_MEAN) * scale + options.atol * smallest
        return mean if abs(mean) * root > allowed + 3 * error else 0.0

    def solve(self, start: Tucker, monitor: Monitor) -> SolveResult:
        """Run Tucker-AA on this map."""
        start = centred(start) if self.fit.operator.floating else start
        result = accelerate(self, start, self.problem.anderson, monitor)
        # Only when the rest of the residual is gone is its mean sure to stay.
        whole = self.last_residual.norm() if self.last_residual is not None else 0.0
        settled = result.converged or abs(self.imbalance) * math.sqrt(start.size) > 0.9999 * whole
        unbalanced = self.fit.operator.floating and self.imbalance and not self.problem.remove_mean
        if settled and unbalanced:
            raise ValueError(
                "the problem is singular (adding a constant to u changes nothing), so the "
                f"residual must have mean zero on the grid, but its mean is "
                f"{self.imbalance:.3g}; subtract the mean from the right side, or pass "
                "remove_mean=True"
            )
        result = dataclasses.replace(result, grid=self.problem.grid)
        if self.failure:
            return dataclasses.replace(result, converged=False, status=self.failure)
        return result


def centred(tensor: Tucker) -> Tucker:
    """Return `tensor` less its mean."""
    ones = constant(tensor.shape, 1.0)
    return rounded_sum([tensor, ones], [1.0, -ones.inner(tensor) / tensor.size])


def _check_preconditioner(value: Any, grid: Grid) -> Spectrum | str | None:
    if isinstance(value, Poisson):
        if value.grid.shape != grid.shape:
            raise ValueError(f"preconditioner must be on {grid}, got one on {value.grid}")
        return value._spectrum
    if value is None or (isinstance(value, str) and value == "poisson"):
        return value
    raise ValueError(
        f'preconditioner must be "poisson", a fastcross.Poisson or None, got {checks.show(value)}'
    )


@serial_blas
def solve(
    residual: Any,
    grid: Grid,
    *,
    start: Tucker | None = None,
    fields: Sequence[Tucker] = (),
    args: Sequence[Any] = (),
    preconditioner: str | Poisson | None = "poisson",
    alpha: float | None = None,
    radius: int = 1,
    boundary_values: Any = None,
    boundary_flux: Any = None,
    remove_mean: bool = False,
    rtol: float = 1e-8,
    atol: float = 0.0,
    reduction: float | None = None,
    window: int = 6,
    theta: float | None = None,
    eps_f: float = EPS_F,
    max_iter: int = 4 * MAX_ITER,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    cross_max_iter: int | None = None,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[SolveRecord], Any] | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Find u with `residual(u, *fields, x, h, *args) = 0`, for a stencil signed like `Δu + ...`.

    The iteration is `u ← u + alpha·M·residual(u)` under Tucker-AA. The tolerance applies to
    `M·residual(u)`, whatever `alpha` is, and is tightened where the iterates show that the error
    in u is larger than that. Rounding in the stencil grows like 1/h², which limits this solver to
    a few thousand points a side at the default tolerance; `solve_semilinear` has no such limit.

    Parameters
    ----------
    residual : kernel
        A stencil, as in `stencil`.
    grid : Grid
    start : Tucker, optional
        Zero by default.
    fields : tuple of Tucker
        Further fields that the stencil reads.
    preconditioner : "poisson", Poisson or None
        "poisson" inverts the constant-coefficient operator nearest to the stencil's Jacobian,
        which is found by differencing the kernel at a few points.
    alpha : float, optional
        The step; by default it is fitted to the stencil too.
    radius : int
        The largest offset that the stencil reads.
    boundary_values, boundary_flux, remove_mean
        As in `Poisson.solve`.
    cross_max_iter : int, optional
        A cap on the rounds of each warm-started cross, except those that confirm convergence.
    rtol, atol, reduction, window, theta, eps_f, max_iter, max_rank, callback, progress
        As in `anderson`.
    args, rng, vectorized
        As in `cross`.

    Examples
    --------
    >>> def plate(u, x, h):
    ...     return (u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1] - 4 * u[0, 0]) / h[0] ** 2 + 1
    >>> float(solve(plate, Grid((31, 31))).tensor[15, 15].round(4))
    0.0736
    """
    problem = check_problem("residual", locals())
    start = constant(grid.shape) if start is None else require_tucker("start", start, grid.shape)
    radius, given = checks.integer("radius", radius, 0), _check_preconditioner(preconditioner, grid)
    alpha = None if alpha is None else checks.real("alpha", alpha, positive=True)
    with Monitor("solve", callback, progress) as monitor:
        result = _Richardson(problem, radius, given, alpha, start).solve(start, monitor)
    warn_if_short(result)
    return result
