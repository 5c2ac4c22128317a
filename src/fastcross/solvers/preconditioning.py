"""The constant-coefficient operator nearest to a Jacobian, and the step that goes with it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..grids.grid import Grid
from .linearization import Jacobian, typical
from .spectral import Spectrum

_TRUSTED = 8.0  # the factor by which one step may stiffen the operator
_UNKNOWN = 5.0  # the amplification assumed where no bound holds


class Fit(NamedTuple):
    """An operator `shift − diffusion·Δ` that stands in for the negated Jacobian."""

    spectrum: Spectrum
    stabiliser: complex
    """The part of its shift that stands in for the slopes."""
    floating: bool
    """Whether adding a constant to u changes nothing in the problem."""
    contraction: float
    """A bound on the factor by which the mismatch in the shift passes an error on."""
    amplification: float
    """An estimate of the error in u per unit of the preconditioned residual."""

    def _changes(self, new: Fit) -> tuple[float, Array]:
        """Return the relative change of the shift, and the ratios of the diffusions."""
        old, spectrum = self.spectrum, new.spectrum
        ratios = np.abs(np.divide(spectrum.diffusion, old.diffusion))
        return abs(spectrum.shift - old.shift) / old.smallest, ratios

    def trusts(self, new: Fit) -> bool:
        """Say whether a step that leads to the `new` fit is short enough to be believed."""
        moved, ratios = self._changes(new)
        mismatch = new.contraction / max(self.contraction, 1.0)
        return self.floating != new.floating or max(moved, mismatch, *ratios) <= _TRUSTED

    def resembles(self, new: Fit) -> bool:
        """Say whether the `new` fit is too close to this one to be worth a fresh window."""
        moved, ratios = self._changes(new)
        # Feedback is not followed: past a fold, that would only chase the iterates in circles.
        mild = self._feeds_back() and new.stabiliser.real <= 0
        near = (moved < 0.25 or mild) and bool(np.abs(np.log(ratios)).max() < math.log(1.3))
        return near and self.floating == new.floating

    def _feeds_back(self) -> bool:
        return self.stabiliser.real < 0 < self.spectrum.lowest.real and not self.stabiliser.imag

    def weaker_than(self, new: Fit) -> float:
        """Return by how much the residuals of this fit may fall short of the `new` one's."""
        return max(1.0, self.spectrum.smallest / new.spectrum.smallest)


def midrange(values: Array) -> complex:
    """Return the centre of the values' range, which makes a Richardson step contract fastest."""
    real, imaginary = (0.5 * part.min() + 0.5 * part.max() for part in (values.real, values.imag))
    return complex(real, imaginary) if imaginary else float(real)


def fit_shift(bare: Spectrum, jacobian: Jacobian | None, phase: complex = 1.0) -> Fit:
    """Add to `bare` the constant that best stands in for the slopes `−∂kernel/∂u`."""
    if bare.singular and jacobian is not None and jacobian.invariant:
        return Fit(bare, 0.0, True, 0.0, 1.0)
    slopes = np.zeros(1) if jacobian is None else -jacobian.total / phase
    stabiliser = _stabiliser(bare, slopes)
    try:
        spectrum = Spectrum(bare.grid, bare.diffusion, bare.shift + stabiliser)
    except ValueError:  # a resonance
        stabiliser = 0.25 * bare.gap
        spectrum = Spectrum(bare.grid, bare.diffusion, bare.shift + stabiliser)
    contraction = float(np.abs(slopes - stabiliser).max()) / spectrum.smallest
    if contraction < 1 - 1 / _UNKNOWN:
        return Fit(spectrum, stabiliser, False, contraction, 1 / (1 - contraction))
    weakest = max(_weakest(bare, slopes), 1e-16 * spectrum.smallest)
    return Fit(spectrum, stabiliser, False, contraction, max(_UNKNOWN, spectrum.smallest / weakest))


def _stabiliser(bare: Spectrum, slopes: Array) -> complex:
    centre, high, ground = midrange(slopes), float(slopes.real.max()), bare.lowest.real
    if high >= 0:
        real = max(centre.real, 0.0)
    elif ground + high < 0:
        real = centre.real  # indefinite everywhere, where only a close fit converges
    else:
        # Taking in only the feedback that all points share never overshoots towards a fold.
        real = max(high, -0.7 * ground)
    stabiliser = complex(real, centre.imag) if centre.imag else real
    # With no Dirichlet face, the mean of u needs a shift to answer to.
    mismatch = float(np.abs(slopes - stabiliser).max())
    if abs(bare.lowest) < 0.01 * bare.gap and abs(bare.lowest + stabiliser) <= 0.1 * mismatch:
        stabiliser += mismatch or 0.25 * bare.gap
    return stabiliser


def _weakest(bare: Spectrum, slopes: Array) -> float:
    """Estimate the least eigenvalue of the Jacobian, in magnitude."""
    ground, usual = bare.lowest.real, typical(slopes)
    mean, bound = abs(bare.lowest + usual.mean()), ground + float(slopes.real.min())
    if bound < 0:
        return float(mean)
    # The bound is too harsh where the slopes are small on a thin set only.
    common = ground + float(np.quantile(usual.real, 0.1))
    return float(max(bound, 0.2 * common, 0.2 * min(mean, bare.gap)))


class StencilFit(NamedTuple):
    """A stencil's Jacobian as `phase·(diffusion·Δ − shift)` plus advection."""

    operator: Fit
    phase: complex
    damping: float
    """The step that the advection allows."""
    stiffness: float
    """A bound on the Jacobian's eigenvalues, or 0 if it is not known."""


def fit_stencil(jacobian: Jacobian | None, grid: Grid) -> StencilFit:
    """Read diffusion, advection and shift off the moments of a stencil's weights."""
    if jacobian is None or not jacobian.weights.any():
        return StencilFit(fit_shift(Spectrum(grid, (1.0,) * grid.ndim, 0.0), None), 1.0, 1.0, 0.0)
    spacing = np.array(grid.spacing)[:, None]
    steps = jacobian.offsets.T * spacing
    smooth = 0.5 * steps**2 @ jacobian.weights
    # What the roughest mode feels; it differs from `smooth` for wide stencils.
    rough = 0.5 * (jacobian.offsets.T % 2 * spacing**2) @ jacobian.weights
    lead = np.asarray(rough.mean() or smooth.mean() or -jacobian.total.mean() or 1.0).item()
    phase = lead / abs(lead)
    smooth, rough = (smooth / phase).real, (rough / phase).real
    least = 1e-9 * np.abs(jacobian.weights).max() * spacing[:, 0] ** 2
    diffusion = np.maximum([midrange(np.append(*pair)).real for pair in zip(smooth, rough)], least)
    weakest = np.where(diffusion > least, np.maximum(smooth.min(axis=1), 1e-4 * diffusion), least)
    operator = fit_shift(Spectrum(grid, diffusion.tolist(), 0.0), jacobian, phase)
    amplification = max(operator.amplification, float((diffusion / weakest).max()))
    speeds = np.abs(steps @ jacobian.weights).max(axis=1)
    drift = np.sum(speeds / diffusion * (speeds / operator.spectrum.smallest)) / 4
    stiffness = float(np.abs(jacobian.weights).sum(axis=0).max())
    operator = operator._replace(amplification=amplification)
    return StencilFit(operator, phase, 1 / math.sqrt(1 + drift), stiffness)


class Step(NamedTuple):
    """The Richardson step `damping·gain·spectrum⁻¹·residual`.

    The gain is such that the undamped step is about the error in u, whatever the residual's scale.
    """

    spectrum: Spectrum | None
    gain: complex
    damping: float
    amplification: float


def choose_step(fit: StencilFit, given: Spectrum | str | None, alpha: float | None) -> Step:
    """Return the step for the fitted operator ("poisson"), the user's own, or none."""
    own, amplification = fit.operator.spectrum, fit.operator.amplification
    if isinstance(given, str):
        return Step(own, 1 / fit.phase, alpha or fit.damping, amplification)
    if given is None:
        damping = (alpha or 1 / (fit.stiffness or own.smallest)) * own.smallest
        return Step(None, 1 / fit.phase / own.smallest, damping, amplification)
    turn = given.diffusion[0] / abs(given.diffusion[0])
    if given.singular and not fit.operator.floating:
        # It would leave the mean of u alone, which only a floating problem wants.
        shift = own.shift / own.diffusion[0] * given.diffusion[0]
        given = Spectrum(given.grid, given.diffusion, shift)
    pairs = zip([own.smallest, *own.diffusion], [given.smallest, *given.diffusion])
    strengths = [abs(a / b) for a, b in pairs]
    scale = max(strengths)
    damping = alpha * scale if alpha else fit.damping
    return Step(given, turn / fit.phase / scale, damping, amplification * scale / min(strengths))
