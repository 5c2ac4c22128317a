"""Sources that are functions of trains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ..checks import Array
from ..sampling.domain import Domain
from ..sampling.formulas import Formula, FormulaSource
from ..sampling.source import Junction, Request, Source
from .entries import Slices, advance
from .parts import Parts


class TrainSource(Source):
    """A train's own entries. Those on a fiber share the products of the other modes."""

    def __init__(self, train: Parts) -> None:
        self.train, self.shape, self.dtype = train, train.shape, train.dtype

    @cached_property
    def forward(self) -> Slices:
        """The train laid out from its first mode on."""
        return Slices(self.train)

    @cached_property
    def backward(self) -> Slices:
        """And from its last."""
        return Slices(self.train, backward=True)

    def read(self, request: Request) -> Array:
        if isinstance(request, Junction):
            mode, before, after, rows = request
        else:
            mode, before, rows = request.as_fibers()
            after = before
        if mode < 0:
            return self.forward.at(before).copy()
        left = self.forward.products(before, mode)
        right = self.backward.products(after, len(self.shape) - 1 - mode)
        core, factor = self.train.cores[mode], self.train.factors[mode][rows]
        if isinstance(request, Junction):
            slices = (right @ core.reshape(-1, core.shape[2]).T).reshape(-1, *core.shape[:2])
            coefficients = left @ slices
        else:
            coefficients = advance(left, right, core.transpose(0, 2, 1))
        return (coefficients @ factor.T).reshape(request.shape)


class TrainFormula(FormulaSource):
    """A formula of trains, and perhaps of the coordinates."""

    def __init__(self, formula: Formula, trains: Sequence[Parts], domain: Domain) -> None:
        self.inputs: list[Any] = [TrainSource(train) for train in trains]
        super().__init__(formula, self.inputs, domain)

    def values(self, request: Request) -> tuple[Array, ...]:
        """Return the trains' entries, each as one row."""
        return tuple(source.read(request).reshape(1, -1) for source in self.inputs)

    def read(self, request: Request) -> Array:
        return self.combine(request, self.values(request)).reshape(request.shape)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return []
