"""`solve`: preconditioned Richardson iteration on a user's residual stencil, under Tucker-AA."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.faces import ghost_terms
from ..approximation.options import MAX_RANK
from ..approximation.stopping import Stop
from ..grid import Grid
from ..progress import Monitor
from ..results import SolveRecord, SolveResult, warn_if_short
from ..runtime.threads import serial_blas
from ..sampling.boundary import pad
from ..sampling.domain import parse_domain
from ..sampling.fields import Field, KernelOfFields
from ..tucker import dense
from ..tucker.rounding import rounded_sum
from ..tucker.tensor import Tucker, constant, require_tucker
from .acceleration import Evaluation, Map, accelerate
from .anderson import EPS_F, MAX_ITER
from .linearization import differentiate, fit_coefficients
from .poisson import Poisson
from .problem import Problem, check_problem, obstacle
from .spectral import Spectrum

_NOISE_MARGIN = 12  # a cross needs this much room above the noise of its entries

STENCIL_NOISE = (
    "not converged: rounding in the stencil, which grows like 1/h², sets a noise floor above the "
    "tolerance, and the residual stopped at {residual:.1e}; raise rtol, use a coarser grid, or "
    "use solve_semilinear, which never differences u"
)


class _Richardson(Map):
    """`H(u) − u = M·residual(u)`, where M inverts the negated operator fitted to the stencil."""

    gives_residual = True

    def __init__(
        self, problem: Problem, radius: int, preconditioner: Any, alpha: float | None, start: Tucker
    ) -> None:
        self.problem, self.radius = problem, radius
        self.preconditioner, self.alpha = preconditioner, alpha
        grid = problem.grid
        self.padded = [pad(field, grid, radius) for field in problem.fields]
        self.ghosts, self.failure = ghost_terms(
            grid, problem.boundary, radius, 1e-3 * problem.anderson.rtol, problem.rng
        )
        self.offsets: list[Any] = []
        self.last_residual: Tucker | None = None
        self.last_step: Tucker | None = None
        self.noise = 0.0
        self._tune(start)

    def _source(self, u: Tucker) -> KernelOfFields:
        problem, radius = self.problem, self.radius
        terms = [[pad(u, problem.grid, radius), *self.ghosts], *[[p] for p in self.padded]]
        fields = [Field(parts, radius) for parts in terms]
        for field, known in zip(fields, self.offsets):
            field.offsets = known
        self.offsets = [field.offsets for field in fields]
        return KernelOfFields(
            problem.kernel,
            fields,
            parse_domain(problem.grid),
            problem.args,
            coordinates="stencil",
            spacing=problem.grid.spacing,
            vectorized=problem.vectorized,
        )

    def _tune(self, u: Tucker) -> bool:
        """Fit M and the step to the stencil at `u`; say whether they changed."""
        grid = self.problem.grid
        jacobian = differentiate(self._source(u), self.problem.rng)
        fitted = fit_coefficients(jacobian, grid)
        weights = np.zeros((1, 1)) if jacobian is None else np.abs(jacobian.weights)
        self.stiffness = float(weights.sum(axis=0).max())
        own = Spectrum(grid, fitted.diffusion, 0.0)
        floating = own.singular and jacobian is not None and jacobian.invariant
        # A singular M would leave the mean of u alone, which only a floating problem wants.
        least = 0.25 * own.smallest if own.singular and not floating else 0.0
        shift = 0.0 if floating else fitted.shift if abs(fitted.shift) > 1e-4 * least else least
        own = Spectrum(grid, fitted.diffusion, shift)
        first = not hasattr(self, "fitted")
        if not first:
            old = self.fitted
            ratios = [own.smallest / old.smallest, *np.divide(own.diffusion, old.diffusion)]
            if max(map(abs, np.log(ratios))) < math.log(1.3):
                return False
        self.fitted, self.floating, self.phase = own, floating, fitted.phase

        self.spectrum: Spectrum | None = own
        self.gain: complex = 1 / fitted.phase
        self.amplification = fitted.spread
        drift = np.sum(fitted.speeds**2 / np.array(fitted.diffusion)) / (4 * own.smallest)
        self.damping = self.alpha or 1 / math.sqrt(1 + drift)
        if self.preconditioner is None:
            # Scaled so that the residual measures the error in u, as it does with M.
            self.spectrum, self.gain = None, self.gain / own.smallest
            self.damping = (self.alpha or 1 / (self.stiffness or own.smallest)) * own.smallest
        elif isinstance(self.preconditioner, Poisson):
            self.spectrum = self.preconditioner._spectrum
            if self.spectrum.singular and not floating:
                self.spectrum = Spectrum(grid, self.spectrum.diffusion, abs(shift))
            pairs = zip(
                [own.smallest, *own.diffusion], [self.spectrum.smallest, *self.spectrum.diffusion]
            )
            strengths = [abs(a / b) for a, b in pairs]
            self.amplification /= min(strengths)
            self.damping = self.alpha or self.damping / max(strengths)
        return True

    def retune(self, x: Tucker) -> bool:
        return self.alpha is None and self._tune(x)

    def evaluate(self, x: Tucker, accuracy: float | None, final: bool) -> Evaluation:
        problem, spectrum = self.problem, self.spectrum
        growth = abs(self.gain) / (spectrum.smallest if spectrum else 1.0)
        noise = max(self.noise, 0.5 * dense.EPSILON * self.stiffness * x.norm())
        needed = None if accuracy is None else (0.7 if spectrum else 1.0) * accuracy / growth
        noisy = needed is not None and needed < _NOISE_MARGIN * noise
        options = problem.cross_options(
            _NOISE_MARGIN * noise if noisy else needed, final, self.last_residual
        )
        residual = approximate(self._source(x), options)
        if residual.stop is Stop.NOISE:
            noisy, self.noise = True, residual.absolute_error / 2
        self.last_residual = step = residual.result.tensor
        error, outcomes = growth * residual.absolute_error, [residual]
        if spectrum is not None:
            term = spectrum.forward(step)
            share = None if accuracy is None else max(0.3 * accuracy, 0.1 * error)
            inverse = spectrum.invert([term], problem.cross_options(share, final, self.last_step))
            self.last_step = inverse.result.tensor
            step, error = spectrum.backward(self.last_step), error + inverse.absolute_error
            outcomes.append(inverse)
        if self.floating:
            step = self._without_mean(residual.result.tensor, step, residual.absolute_error, final)
        status = STENCIL_NOISE if noisy else obstacle(*outcomes)
        return Evaluation(self.gain * step, error, residual.result.iterations, status)

    def _without_mean(self, residual: Tucker, step: Tucker, error: float, final: bool) -> Tucker:
        """Check that a problem blind to constants can be solved, and keep the mean out of it."""
        ones = constant(residual.shape, 1.0)
        mean = ones.inner(residual) / residual.size
        self.scale = getattr(self, "scale", residual.norm())
        excess = abs(mean) * ones.norm() - 3 * error
        # Only when the rest of the residual is gone is its mean sure to stay.
        unbalanced = excess > max(self.problem.anderson.rtol, 2e-8) * self.scale
        if unbalanced and excess > 0.99 * residual.norm() and not self.problem.remove_mean:
            raise ValueError(
                "the problem is singular (adding a constant to u changes nothing), so the "
                f"residual must have mean zero on the grid, but its mean is {mean:.3g}; subtract "
                "the mean from the right side, or pass remove_mean=True"
            )
        if self.spectrum is not None and self.spectrum.singular:
            return step
        return centred(step)


def centred(tensor: Tucker) -> Tucker:
    """Return `tensor` less its mean."""
    ones = constant(tensor.shape, 1.0)
    return rounded_sum([tensor, ones], [1.0, -ones.inner(tensor) / tensor.size])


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
    if isinstance(preconditioner, Poisson):
        if preconditioner.grid.shape != grid.shape:
            raise ValueError(f"preconditioner must be on {grid}, got one on {preconditioner.grid}")
    elif preconditioner not in ("poisson", None):
        raise ValueError(
            'preconditioner must be "poisson", a fastcross.Poisson or None, '
            f"got {checks.show(preconditioner)}"
        )
    alpha = None if alpha is None else checks.real("alpha", alpha, positive=True)
    with Monitor("solve", callback, progress) as monitor:
        H = _Richardson(problem, checks.integer("radius", radius, 0), preconditioner, alpha, start)
        result = accelerate(H, centred(start) if H.floating else start, problem.anderson, monitor)
    if H.failure:
        result = dataclasses.replace(result, converged=False, status=H.failure)
    warn_if_short(result)
    return result
