"""Differentiating a user's kernel at a few points, to fit a preconditioner without tuning."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import KernelError
from ..sampling.formulas import FormulaSource
from ..sampling.source import Points
from ..tucker import dense

_CORNERS = 32
_POINTS = 256
_MANY_POINTS = 8192  # before a problem counts as blind to constants


class Jacobian(NamedTuple):
    """Derivatives with respect to the first field, at corners of the grid and at random points."""

    offsets: Array
    """(planes, d)"""
    weights: Array
    """(planes, points): by each offset's value."""
    total: Array
    """(points,): by a constant added to the field."""
    invariant: bool
    """Whether even a large constant changes nothing."""
    forcing: float
    """The root mean square of the part of the kernel that does not depend on the field."""


def typical(values: Array) -> Array:
    """Return the values at the random points alone."""
    return values[_CORNERS:] if len(values) > _CORNERS else values


def differentiate(
    source: FormulaSource, rng: np.random.Generator, singular: bool, stiffness: float | None = None
) -> Jacobian | None:
    """Return forward differences of the kernel, or None if it does not bear them.

    On a `singular` grid invariance matters, and is confirmed at many more points. `stiffness` is
    about the kernel's size per unit of the field, for when the field is zero.
    """
    try:
        with np.errstate(all="ignore"):
            jacobian = _differences(source, _points(source.shape, _POINTS, rng), stiffness)
            if singular and jacobian is not None and jacobian.invariant:
                return _differences(source, _points(source.shape, _MANY_POINTS, rng), stiffness)
            return jacobian
    except KernelError:
        return None


def _points(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> Points:
    sizes = np.array(shape)
    points = rng.integers(0, sizes, (count, len(sizes)))
    points[:_CORNERS] = rng.integers(0, 2, (_CORNERS, len(sizes))) * (sizes - 1)
    points[_CORNERS] = sizes // 2
    return Points(points)


def _differences(
    source: FormulaSource, request: Points, stiffness: float | None
) -> Jacobian | None:
    if source.windows:
        source.read(request)  # shows which offsets are in use
    own, *others = source.planes(request.points)
    base = source.combine(request, (own, *others))
    level, units = float(np.abs(base).max()), np.eye(len(own))[:, :, None]

    def change(shift: Array | float) -> Array:
        return source.combine(request, (own + shift, *others)) - base

    size = float(np.abs(own).max()) or min(level / (stiffness or 1.0), 1e-3) or 1e-3
    step = 1e-5 * size
    # The kernel must feel the step above the rounding of its other terms.
    if source.windows:
        while step < 1e250 and np.abs(change(step * units[0])).max() < 1e-8 * level:
            step *= 1e3
    elif stiffness:
        step = max(step, 1e-10 * level / stiffness if level > 1e10 * stiffness * size else 0.0)
    weights = np.array([change(step * unit) for unit in units]) / step
    strength = float(np.abs(weights).sum(axis=0).max())
    # The weights of a stencil nearly cancel, so their sum takes a longer step of its own.
    step *= 100 if source.windows else 1
    total = change(step) / step if source.windows else weights[0]
    if not (np.isfinite(strength) and np.isfinite(total).all()):
        return None

    def rounding(shift: float) -> float:
        return 4 * dense.EPSILON * (strength * (size + abs(shift)) + level)

    # A slope that depends on the step, like that of a root at zero, says nothing about the rest.
    if np.abs(change(4 * step) / 4 - total * step).max() > 0.2 * np.abs(total * step).max():
        total = np.zeros_like(total)
    total = np.where(np.abs(total) * step > rounding(step), total, 0.0)
    far = max(1e5 * step, 1.0)
    try:
        invariant = not total.any() and all(
            np.abs(change(shift)).max() <= 100 * rounding(shift) for shift in (far, -far, 1e3 * far)
        )
    except KernelError:
        invariant = False
    forcing = typical(base - (weights * own).sum(axis=0))
    offsets = np.array(source.windows[0].readings.known if source.windows else [])
    return Jacobian(offsets, weights, total, invariant, dense.norm(forcing) / len(forcing) ** 0.5)
