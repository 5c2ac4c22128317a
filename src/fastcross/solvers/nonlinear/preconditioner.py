"""The constant-coefficient preconditioner nearest to a Jacobian, and how near that is.

Local Fourier analysis compares their symbols, with the coefficients frozen at each sampled point.
The worst mismatch bounds the factor by which an iteration passes an error on.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...grids.grid import Grid
from ...operators.operator import Operator
from ...operators.separable import SeparableOperator
from ...sampling.window import Derivative, Reading
from ..equation import Equation
from .jacobian import Partials

_LEAST_DIFFUSION = 1e-9  # of the other terms, on an axis that has none of its own
_SLACK = 0.02  # by which a bound on the contraction may fall short, to save its cost
_FEEDBACK = 0.7  # of the least eigenvalue: the most that a negative stabiliser takes from it


class Preconditioner(NamedTuple):
    """The operator `−phase·operator`, which stands in for one equation's Jacobian."""

    operator: Operator
    phase: complex
    stabiliser: complex
    """The part of its shift that stands in for the kernel."""
    stiffness: float
    """The largest eigenvalue of the Jacobian, roughly."""


def fit_preconditioner(
    equation: Equation, row: int, partials: Partials | None, nullspace: bool
) -> Preconditioner:
    """Return the preconditioner of one equation; raise `ValueError` if there is none to invert."""
    plain, stiffness = equation.operators[row], 0.0
    total = np.zeros(1) if partials is None else partials.weights[row].direct[0]
    phase: complex = 1.0
    if equation.is_stencil:
        if not plain.separable:
            raise ValueError("Tucker-AA has no preconditioner for a stencil beside coefficients")
        phase, diffusion, stiffness = _fit_diffusion(equation, row, partials)
        plain = SeparableOperator(plain.grid, diffusion, plain.shift / phase, plain.capacity)
    stabiliser = 0.0 if nullspace else _stabiliser(plain.lowest, plain.gap, -total / phase)
    if not plain.separable:  # its inverse is much the quickest while it is definite
        stabiliser = abs(stabiliser) if plain.singular else max(stabiliser.real, 0.0)
    operator = plain.shifted(stabiliser).require_invertible()
    return Preconditioner(operator, phase, stabiliser, stiffness)


def fit_phase(equation: Equation, row: int, partials: Partials) -> complex:
    """Return the sign, or the complex phase, of an equation's diffusion."""
    return _fit_diffusion(equation, row, partials)[0] if equation.is_stencil else 1.0


def mismatch(
    equation: Equation, row: int, preconditioner: Preconditioner, partials: Partials
) -> tuple[Array, float]:
    """Return how much of each unknown's error the iteration passes on to unknown number `row`.

    The largest part of that which is a rotation, as advection causes, comes second.
    """
    operator = preconditioner.operator
    waves = _waves(operator) if equation.is_stencil else np.zeros((1, equation.grid.ndim))
    symbol = operator.symbol(waves)
    sizes = np.abs(symbol)
    if not equation.is_stencil:
        sizes[:] = operator.smallest
    elif operator.smallest < abs(operator.lowest):  # a resonance lies between the sampled waves
        sizes = np.minimum(sizes, operator.smallest * (1 + np.abs(symbol / operator.shift - 1)))
    sizes = np.maximum(sizes, operator.smallest)
    known = preconditioner.phase * symbol - equation.operators[row].symbol(waves)
    gains, rotation = [], 0.0
    for unknown, (direct, conjugate) in enumerate(partials.weights):
        answers = symbols(equation.grid, equation.readings(unknown)[: len(direct)], waves) / sizes
        offsets = known / sizes if unknown == row else np.zeros(len(sizes))
        places = _suspects(direct, answers, offsets) if conjugate is None else slice(None)
        excess = direct[:, places].T @ answers + offsets
        rest = 0.0 if conjugate is None else np.abs(conjugate.T @ answers)
        gains.append(float(np.max(np.abs(excess) + rest)))
        if unknown == row:
            rotation = float(np.abs((excess / preconditioner.phase).imag).max())
    return np.array(gains), rotation


def _suspects(weights: Array, symbols: Array, offsets: Array) -> Array:
    """Return the points that can have the worst mismatch, judged by their distance from one."""
    distances = np.abs(symbols).max(axis=1) @ np.abs(weights - weights[:, :1])
    pair = [0, int(distances.argmax())]
    first, farthest = np.abs(weights[:, pair].T @ symbols + offsets).max(axis=1)
    return np.r_[pair, np.flatnonzero(first + distances > max(first, farthest) + _SLACK)]


def _midrange(values: Array) -> complex:
    """Return the centre of the values' range, which makes a Richardson step contract fastest."""
    real, imaginary = (0.5 * part.min() + 0.5 * part.max() for part in (values.real, values.imag))
    return complex(real, imaginary) if imaginary else float(real)


def _stabiliser(lowest: complex, gap: float, decay: Array) -> complex:
    """Return the constant that best stands in for the rates of `decay`."""
    centre, high, ground = _midrange(decay), float(decay.real.max()), lowest.real
    if high >= 0:
        real = max(centre.real, 0.0)
    elif ground + high < 0:
        real = centre.real  # indefinite everywhere, where only a close fit converges
    else:
        # Taking in only the feedback that all points share never overshoots towards a fold.
        real = max(high, -_FEEDBACK * ground)
    stabiliser = complex(real, centre.imag) if centre.imag else real
    # With no Dirichlet face, the mean of u needs a shift to answer to.
    spread = float(np.abs(decay - stabiliser).max())
    if abs(lowest) < 0.01 * gap and abs(lowest + stabiliser) <= 0.1 * spread:
        stabiliser += spread or 0.25 * gap
    return stabiliser


def _fit_diffusion(
    equation: Equation, row: int, partials: Partials | None
) -> tuple[complex, Sequence[complex], float]:
    """Return the phase, the diffusion along each axis and the stiffness of a stencil's equation."""
    grid, stated = equation.unknowns[row].grid, equation.operators[row]
    if partials is None or not (partials.weights[row].direct.any() or stated.shift):
        return 1.0, stated.diffusion if any(stated.diffusion) else (1.0,) * grid.ndim, 0.0
    weights = partials.weights[row].direct
    highest = np.array(
        [max(_highest(line.eigenbasis.values), 1 / line.length) for line in grid.lines]
    )
    longest = np.array([math.pi / line.length for line in grid.lines])
    waves = np.concatenate([np.diag(np.minimum(longest, highest)), np.diag(highest)])
    readings = equation.readings(row)[1 : len(weights)]
    # The part of each symbol that is even in the wave leaves out the advection.
    even = symbols(grid, readings, waves).real / -np.sum(waves**2, axis=1)
    smooth, rough = np.split(weights[1:].T @ even + np.tile(stated.diffusion, 2), 2, axis=1)
    top, reaction = rough.mean(axis=0) @ highest**2, stated.shift - weights[0].mean()
    lead = np.asarray(top if abs(top) > 1e-3 * abs(reaction) else reaction)
    phase = np.sign(lead).item() or 1.0
    stiffness = float(np.max(np.abs(rough) @ highest**2 + np.abs(stated.shift - weights[0])))
    both = (np.concatenate([smooth, rough]) / phase).real
    # A coarse axis's own diffusion may be a tiny part of a fine one's stiffness, but not of this.
    slowest = float(np.max(np.abs(smooth) @ longest**2 + np.abs(stated.shift - weights[0])))
    scales = (stiffness or 1.0) / highest**2, (slowest or np.inf) / longest**2
    least = _LEAST_DIFFUSION * np.minimum(*scales)
    return phase, tuple(np.maximum([_midrange(d).real for d in both.T], least).tolist()), stiffness


def diagonals(equation: Equation, row: int, weights: Array) -> Array:
    """Return about what the differences in a stencil add to the diagonal of its Jacobian."""
    highest = np.array([[_highest(line.eigenbasis.values) for line in equation.grid.lines]])
    readings = equation.readings(row)[1 : len(weights)]
    return symbols(equation.grid, readings, highest)[:, 0].real @ weights[1:] / 2


def _highest(values: Array) -> float:
    return math.sqrt(float(np.abs(values[[len(values) // 2, -1]]).max()))


def _waves(operator: Operator) -> Array:
    """Return wave vectors from the longest to the shortest, along the axes and across them."""
    ndim, wavenumbers = operator.grid.ndim, []
    for axis in operator.axes:
        basis, diffusion = axis.eigenbasis, axis.diffusion
        low, second = np.sqrt(np.abs(basis.values[[0, min(1, len(basis.values) - 1)]]))
        top = _highest(basis.values)
        # Advection does most harm to the wave that diffusion and shift damp alike.
        balanced = min(max(math.sqrt(operator.smallest / abs(diffusion)), second), top)
        wavenumbers.append([low, second, balanced, max(top / math.sqrt(2), low), top])
    low, *others = np.array(wavenumbers).T
    masks = [
        *np.eye(ndim),
        *[np.eye(ndim)[[*pair]].sum(0) for pair in itertools.combinations(range(ndim), 2)],
    ]
    waves = [low, *[np.where(mask, others[-1], low) for mask in masks[ndim:]]]
    for numbers in others:
        waves += [np.where(mask, numbers, low) for mask in masks[:ndim]]
        waves += [numbers, *[numbers * (1 - 2 * mask) for mask in masks[: ndim if ndim > 2 else 1]]]
    return np.array(waves)


def symbols(grid: Grid, readings: Sequence[Reading], waves: Array) -> Array:
    """Return what each reading makes of each wave, as a (readings, waves) array.

    The square of a wave's number is its eigenvalue under the axis's own scheme.
    """
    angles = np.transpose([line.phase_steps(k) for line, k in zip(grid.lines, waves.T)])
    table = np.ones((len(readings), len(waves)), complex)
    for symbol, reading in zip(table, readings):
        if isinstance(reading, Derivative):
            product = np.prod(1j * waves[:, list(reading.axes)], axis=1)
            symbol[:] = product if reading.axes else -np.sum(waves**2, axis=1)
        elif any(reading):
            symbol[:] = np.expm1(1j * (angles @ reading))
    return table if any(map(_moves, readings)) else table.real


def _moves(reading: Reading) -> bool:
    return isinstance(reading, Derivative) or any(reading)


class RichardsonStep(NamedTuple):
    """The Richardson step `damping·gain·operator⁻¹·residual`.

    The gain is such that the undamped step is about the error in u, whatever the residual's scale.
    """

    operator: Operator | None
    gain: complex
    damping: float
    amplification: float
    """By how much the step may fall short of the fitted preconditioner's."""


def choose_step(
    preconditioner: Preconditioner,
    given: SeparableOperator | str | None,
    alpha: float | None,
    rotation: float,
) -> RichardsonStep:
    """Return the step for the fitted one ("poisson"), the user's own operator, or none."""
    fitted, damping = preconditioner.operator, 1 / math.hypot(1, rotation)
    if isinstance(given, str):
        return RichardsonStep(fitted, 1 / preconditioner.phase, alpha or damping, 1.0)
    if given is None:
        damping = (alpha or 1 / (preconditioner.stiffness or fitted.smallest)) * fitted.smallest
        return RichardsonStep(None, 1 / preconditioner.phase / fitted.smallest, damping, 1.0)
    phase = given.phase
    if given.singular and not fitted.singular:
        # It would leave the mean of u alone, which only a singular problem wants.
        shift = fitted.shift / fitted.diffusion[0] * given.diffusion[0]
        given = SeparableOperator(given.grid, given.diffusion, shift)
    pairs = zip([fitted.smallest, *fitted.diffusion], [given.smallest, *given.diffusion])
    strengths = [abs(a / b) for a, b in pairs]
    scale = max(strengths)
    gain = phase / preconditioner.phase / scale
    return RichardsonStep(given, gain, alpha * scale if alpha else damping, scale / min(strengths))
