"""The cross of a kernel's values inside an iteration."""

from __future__ import annotations

import dataclasses
import math

from ...approximation.adaptive import approximate
from ...approximation.options import PROBES, CrossOptions
from ...approximation.outcome import Outcome
from ...checks import Array
from ...sampling.formulas import FormulaSource
from ...sampling.operands import OperandSource
from ...sampling.source import Points, Request, Source, size
from ...sampling.weighted import Weights, weighted
from ...status import Status
from .jacobian import Planes


def cross_above(
    floor: float, source: Source, weights: Weights, options: CrossOptions
) -> tuple[Outcome, bool]:
    """Cross the weighted source no finer than `floor`; say whether noise has set the accuracy."""
    if noisy := 0 < options.atol < floor:
        options = dataclasses.replace(options, atol=floor)
    outcome = approximate(weighted(source, weights), options)
    return outcome, noisy or outcome.stop is Status.NOISE


class DerivedSource(OperandSource):
    """A source that is derived from a kernel's values and planes, entry by entry."""

    def __init__(self, kernel: FormulaSource) -> None:
        super().__init__(kernel.operands, kernel.shape)
        self.kernel, self.threaded = kernel, kernel.threaded

    def read(self, request: Request) -> Array:
        return self.kernel.learning(super().read, request)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return self.kernel.guides(mode)


class ShiftedSource(DerivedSource):
    """The kernel plus `gains` times the first planes of the equation's unknown.

    It keeps the planes of the probes that a cross checks itself with.
    """

    def __init__(self, kernel: FormulaSource, gains: Array) -> None:
        super().__init__(kernel)
        self.gains, self.enough = gains, min(PROBES, math.prod(self.shape))
        self.kept: tuple[Request, Planes] | None = None

    def combine(self, request: Request, planes: Planes) -> Array:
        scattered = isinstance(request, Points) or request.shape == self.shape
        if self.kept is None and scattered and size(request) >= self.enough:
            self.kept = request, planes
        values, stack = self.kernel.combine(request, planes), planes[self.kernel.output]
        if len(self.gains) > 1:
            return values + self.gains @ stack[: len(self.gains)]
        return values + self.gains[0] * stack[0] if self.gains[0] else values

    def seen(self) -> tuple[Request, Planes] | None:
        """Return a thorough sample with its planes, if the cross has read one."""
        counts = [operand.count for operand in self.operands]
        return self.kept if self.kept and list(map(len, self.kept[1])) == counts else None
