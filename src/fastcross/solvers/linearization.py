"""Differentiating a user's kernel at a few points, to fit a preconditioner without tuning."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import KernelError
from ..grid import Grid
from ..sampling.fields import KernelOfFields
from ..sampling.source import Points

_POINTS = 256
_STEP = 1e-5


class Jacobian(NamedTuple):
    """Derivatives with respect to the first field, at some points."""

    offsets: Array
    """(planes, d)"""
    weights: Array
    """(planes, points): by each offset's value."""
    total: Array
    """(points,): by a constant added to the field."""
    invariant: bool
    """Whether even a large constant changes nothing."""


class Coefficients(NamedTuple):
    """The operator `phase·(Σ diffusion[k]·∂²_k − shift)` nearest to a Jacobian."""

    phase: complex
    diffusion: tuple[float, ...]
    shift: complex
    spread: float
    """By how much the weakest diffusion falls below the fitted one."""
    speeds: Array
    """The largest advection speed along each axis."""


def midrange(values: Array) -> complex:
    """Return the centre of the values' range, which makes a Richardson step contract fastest."""
    real, imaginary = (0.5 * (part.min() + part.max()) for part in (values.real, values.imag))
    return complex(real, imaginary) if imaginary else float(real)


def differentiate(source: KernelOfFields, rng: np.random.Generator) -> Jacobian | None:
    """Return forward differences of the kernel, or None if it does not bear them."""
    shape = np.array(source.shape)
    points = rng.integers(0, shape, (_POINTS, len(shape)))
    points[:32] = rng.integers(0, 2, (32, len(shape))) * (shape - 1)
    points[32] = shape // 2
    request = Points(points)
    if source.windows:
        source.read(request)  # shows which offsets are in use
    own, *others = source.planes(points)
    offsets = np.array(source.fields[0].offsets.known)

    def change(shift: Array | float) -> Array:
        return source.combine(request, (own + shift, *others)) - base

    try:
        with np.errstate(all="ignore"):
            base = source.combine(request, (own, *others))
            size = float(np.abs(own).max()) or 1e-3
            step = _STEP * size
            units = np.eye(len(own))[:, :, None]
            # A stencil must feel the step above the rounding of its other terms.
            while source.windows and step < 1e250:
                if np.abs(change(step * units[0])).max() >= 1e-8 * np.abs(base).max():
                    break
                step *= 1e3
            weights = np.array([change(step * unit) for unit in units]) / step
            total = change(step) / step if source.windows else weights[0]
            if not (np.isfinite(weights).all() and np.isfinite(total).all()):
                return None
            far = max(size, step, 1.0)
            noise = 1e-13 * (np.abs(weights).sum(axis=0).max() * far + np.abs(base).max())
            invariant = np.abs(total).max() * step <= noise and np.abs(change(far)).max() <= noise
    except KernelError:
        return None
    return Jacobian(offsets, weights, total, bool(invariant))


def fit_coefficients(jacobian: Jacobian | None, grid: Grid) -> Coefficients:
    """Read diffusion, advection and shift off the moments of a stencil's weights."""
    plain = Coefficients(1.0, (1.0,) * grid.ndim, 0.0, 1.0, np.zeros(grid.ndim))
    if jacobian is None or not jacobian.weights.any():
        return plain
    spacing = np.array(grid.spacing)[:, None]
    steps = jacobian.offsets.T * spacing
    smooth = 0.5 * steps**2 @ jacobian.weights
    # What the roughest mode feels; it differs from `smooth` for wide stencils.
    rough = 0.5 * (jacobian.offsets.T % 2 * spacing**2) @ jacobian.weights
    lead = rough.mean() or smooth.mean() or -jacobian.total.mean() or 1.0
    phase = (lead / abs(lead)).item() if isinstance(lead, np.generic) else 1.0
    smooth, rough = (smooth / phase).real, (rough / phase).real
    shift = midrange(-jacobian.total / phase)
    # A shift that weakens the operator is left to the acceleration.
    shift = shift - min(shift.real, 0.0)
    least = 1e-9 * np.abs(jacobian.weights).max() * spacing[:, 0] ** 2
    diffusion = [midrange(np.concatenate(pair)).real for pair in zip(smooth, rough)]
    diffusion = np.maximum(diffusion, least)
    weakest = np.where(diffusion > least, np.maximum(smooth.min(axis=1), 0.01 * diffusion), least)
    speeds = np.abs(steps @ jacobian.weights).max(axis=1)
    spread = float((diffusion / weakest).max())
    return Coefficients(phase, tuple(diffusion.tolist()), shift, spread, speeds)
