"""A user's kernel of fields as a source: an entry-wise function, or a stencil."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import KernelError
from ..extended import rounded
from ..tucker.tensor import Tucker
from . import signatures
from .advice import advising_on_derivatives
from .compiled import Form
from .domain import Domain
from .interpreted import call_each, call_vectorized
from .many_coordinates import compiled_kernel
from .operands import Entries, Operand, OperandSource
from .source import Fibers, Points, Request
from .window import PythonWindow, Readings


class Formula(NamedTuple):
    """A kernel of fields, and how to call it."""

    kernel: Any
    args: tuple[Any, ...]
    coordinates: str = "none"
    """What it gets after the fields: "none", "point" for x, or "stencil" for x and h."""
    vectorized: bool = False
    outputs: int | None = None
    """How many values it returns in a tuple; None for one number."""


class WindowOperand(Operand, ABC):
    """An operand that a stencil reads through a window."""

    readings: Readings
    extended: bool

    @abstractmethod
    def arrange(self) -> None:
        """Provide a plane for each of the known readings."""


class FormulaSource(OperandSource):
    """The value number `output` of a formula."""

    def __init__(
        self,
        formula: Formula,
        operands: Sequence[Operand],
        domain: Domain,
        output: int = 0,
    ) -> None:
        super().__init__(operands, domain.shape)
        self.formula, self.domain, self.output = formula, domain, output
        self.windows = [operand for operand in operands if isinstance(operand, WindowOperand)]
        kernel, args, coordinates, vectorized, outputs = formula
        names = {"none": [], "point": ["x"], "stencil": ["x", "h"]}[coordinates]
        form = ", ".join([f"{len(operands)} field(s)", *names, f"{len(args)} args"])
        count = len(operands) + len(names) + len(args)
        signatures.require_parameters(checks.function("kernel", kernel), count, form)
        self.compiled = None
        if signatures.is_compiled(kernel) and not vectorized:
            dtypes = tuple(operand.dtype for operand in operands)
            windows = tuple((window.readings.radius, window.extended) for window in self.windows)
            shape = Form(coordinates, dtypes, windows, outputs)
            with self._advising():
                self.compiled = compiled_kernel(kernel, shape, domain, args, output)
        self.threaded = self.compiled is not None and not self.compiled.serial

    def _advising(self) -> contextlib.AbstractContextManager[None]:
        return advising_on_derivatives() if self.windows else contextlib.nullcontext()

    def read(self, request: Request) -> Array:
        return self.learning(super().read, request)

    def learning(self, read: Callable[[Request], Array], request: Request) -> Array:
        """Call `read`, which runs the kernel, until all that the kernel reads has planes."""
        while self.windows:
            try:
                values = read(request)
            except KernelError:
                # The failure may come from a stand-in for a reading that had no plane.
                if not self.learn():
                    raise
            else:
                if not self.learn():
                    return values
        return read(request)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        if self.windows and mode == 0:
            self.read(Points(np.array([self.shape]) // 2))  # shows which readings are in use
        return super().guides(mode)

    def learn(self) -> bool:
        """Give planes to the readings that the kernel wanted; say whether there were any."""
        for window in self.windows:
            if (fault := window.readings.fault()) is not None:
                raise KernelError(f"{signatures.name_of(self.formula.kernel)} {fault}")
        grown = [window for window in self.windows if window.readings.learn()]
        for window in grown:
            window.arrange()
        return bool(grown)

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        fibers = request.as_fibers()
        if self.compiled is None:
            with self._advising():
                return self._interpret(fibers, planes)
        tables = tuple(window.readings.table for window in self.windows)
        return self.compiled(fibers, planes, tables)

    def _interpret(self, fibers: Fibers, planes: tuple[Array, ...]) -> Array:
        formula, ndim = self.formula, len(self.shape)

        def call(values: Sequence[Any], place: Sequence[Any]) -> list[Any]:
            if self.windows:
                pairs = zip(self.windows, values)
                windows = [PythonWindow(w.readings, v, w.extended) for w, v in pairs]
                return [*windows, tuple(place[:ndim]), tuple(place[ndim:]), *formula.args]
            where = [tuple(place)] if formula.coordinates == "point" else []
            return [*[v[0] for v in values], *where, *formula.args]

        indices = fibers.indices()
        columns = self.domain.coordinates(indices)
        cells = self.domain.widths(indices) if self.windows else []
        if formula.vectorized:
            arguments = call([plane.copy() for plane in planes], [*columns, *cells])
            return call_vectorized(formula.kernel, arguments, (len(indices),), tuple, self._pick)
        entries = zip(*[plane.T.tolist() for plane in planes])
        places = zip(*[np.broadcast_to(c, len(indices)).tolist() for c in (*columns, *cells)])
        return call_each(formula.kernel, map(call, entries, places), fibers.index, self._pick)

    def _pick(self, returned: Any) -> Any:
        """Return the wanted value among those that the kernel returned."""
        outputs = self.formula.outputs
        if outputs is not None:
            values = returned if isinstance(returned, (tuple, list)) else (returned,)
            signatures.require_outputs(self.formula.kernel, len(values), outputs)
            returned = values[self.output]
        return rounded(returned) if self.windows and self.windows[0].extended else returned


class ScaledSource(FormulaSource):
    """A formula's value times a tensor, entry by entry."""

    def __init__(self, scale: Tucker, *formula: Any) -> None:
        super().__init__(*formula)
        self.scale = Entries([Operand([scale])], self.shape)

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return super().combine(request, planes) * self.scale.read(request).reshape(-1)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return super().guides(mode) + self.scale.guides(mode)
