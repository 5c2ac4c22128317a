"""A user's stencil on a grid, in the precision that its differences need."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..approximation.options import CrossOptions
from ..errors import KernelError
from ..grids.grid import Grid, domain_of
from ..grids.operands import GridOperand
from ..grids.unwrapped import unwrapped
from ..grids.walls import Closure
from ..sampling.formulas import Formula, FormulaSource
from ..sampling.source import Points
from ..sampling.window import Derivative, Readings
from ..tucker import dense
from ..tucker.tensor import Tucker

#: A cross needs this much room above the noise of its entries.
NOISE_MARGIN = 25

_POINTS = 64  # at which the noise is measured
_JITTER = 2.0**-44  # well above rounding, and too small for a kernel's curvature to show


class Stencil:
    """A formula of fields, with what is known so far about how it reads each."""

    def __init__(self, formula: Formula, grid: Grid, radius: int) -> None:
        self.formula, self.grid, self.radius = formula, grid, radius
        self.domain = domain_of(grid)
        self.closures: list[Closure] = []
        self.readings: list[Readings] = []
        #: Whether offsets are read in extended precision; None while that has not been tried.
        self.extended: bool | None = None

    def add(self, closure: Closure, wraps: bool = True) -> None:
        """Describe the next field that the kernel takes."""
        if not wraps:
            closure = dataclasses.replace(closure, grid=unwrapped(closure.grid))
        self.closures.append(closure)
        self.readings.append(Readings(self.grid.ndim, self.radius))

    def operand(self, place: int, tensor: Tucker) -> GridOperand:
        """Return `tensor` as the kernel's field at `place`."""
        return GridOperand(tensor, self.closures[place], self.readings[place], bool(self.extended))

    def source(self, tensors: Sequence[Tucker]) -> FormulaSource:
        """Return the stencil's values for these fields."""
        operands = [self.operand(place, tensor) for place, tensor in enumerate(tensors)]
        return FormulaSource(self.formula, operands, self.domain)

    def source_within(self, tensors: Sequence[Tucker], options: CrossOptions) -> FormulaSource:
        """Return the source, in extended precision if rounding would exceed the tolerance."""
        source = self.source(tensors)
        size, noise = measure_noise(source)
        if NOISE_MARGIN * noise > options.tolerance(size) and self.extend(tensors):
            return self.source(tensors)
        return source

    def extend(self, tensors: Sequence[Tucker]) -> bool:
        """Change to extended precision, if the kernel reads offsets and can take it."""
        offsets = (
            r for own in self.readings for r in own.known[1:] if not isinstance(r, Derivative)
        )
        if self.extended is not None or not any(offsets):
            return False
        self.extended = True
        try:
            self.source(tensors).read(_points(self.grid.shape))
        except KernelError:
            self.extended = False
        return self.extended


def _points(shape: tuple[int, ...]) -> Points:
    return Points(np.random.default_rng(0).integers(0, shape, (_POINTS, len(shape))))


def measure_noise(source: FormulaSource) -> tuple[float, float]:
    """Estimate the norm of a stencil's values, and of what rounding its planes adds to them."""
    request, rng = _points(source.shape), np.random.default_rng(0)
    values, planes = source.read(request), source.planes(request.points)
    shaken = tuple(own * (1 + _JITTER * rng.uniform(-1, 1, own.shape)) for own in planes)
    scale = math.sqrt(math.prod(source.shape) / _POINTS)
    try:
        with np.errstate(all="ignore"):
            change = dense.norm(source.combine(request, shaken) - values)
    except KernelError:  # a field lies at the edge of the kernel's domain
        change = 0.0
    noise = change * (dense.EPSILON / _JITTER) if math.isfinite(change) else 0.0
    return scale * dense.norm(values), scale * noise
