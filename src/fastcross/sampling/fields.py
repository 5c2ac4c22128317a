"""Sources that are functions of Tucker tensors, read by fiber at O(r) an entry."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import KernelError
from ..runtime.threads import chunks, thread_map
from ..tucker import dense
from ..tucker.entries import entries, fiber_coefficients
from ..tucker.tensor import Tucker
from . import signatures
from .compiled import CompiledKernel, Form
from .domain import Domain
from .interpreted import call_each, call_vectorized
from .source import Block, Fibers, Points, Request, Source
from .window import Offsets, PythonWindow

_PLANE_ENTRIES = 2**17  # of all planes of a chunk of long fibers, so that they stay in cache
_BLOCK_ENTRIES = 2**23  # of all planes of a part of a block


class Field:
    """A sum of Tucker terms, with `radius` ghost rows at each end of every mode.

    The terms stay apart, so that a huge term on the boundary cannot drown the others in its
    rounding error.
    """

    def __init__(self, terms: Sequence[Tucker], radius: int = 0) -> None:
        self.terms, self.radius = terms, radius
        self.dtype = np.result_type(*[term.dtype for term in terms])
        self.offsets = Offsets(terms[0].ndim, radius)

    def _shifted(self, points: Array) -> Array:
        if not self.radius:
            return points
        shifts = np.array(self.offsets.known) + self.radius
        return (shifts[:, None, :] + points).reshape(-1, points.shape[1])

    def _total(self, parts: Sequence[Array]) -> Array:
        return sum(parts[1:], parts[0]).reshape(len(self.offsets.known), -1)

    def at_points(self, points: Array) -> Array:
        """Return the planes at scattered points, one row a plane."""
        points = self._shifted(points)
        return self._total([entries(term.core, term.factors, points) for term in self.terms])

    def on_block(self, rows: Sequence[Array]) -> Array:
        """Return the planes on a block."""
        parts = []
        for term in self.terms:
            planes = [
                dense.multiply(
                    term.core,
                    [f[r + (o + self.radius)] for f, r, o in zip(term.factors, rows, offset)],
                )
                for offset in self.offsets.known
            ]
            parts.append(np.array(planes) if self.radius else planes[0])
        return self._total(parts)

    def coefficients(self, fibers: Fibers) -> list[Array]:
        """Return for each term the (planes, fibers, rank) weights of its factor's columns."""
        anchors = self._shifted(fibers.anchors)
        shape = (len(self.offsets.known), len(fibers.anchors), -1)
        return [
            fiber_coefficients(term.core, term.factors, fibers.mode, anchors).reshape(shape)
            for term in self.terms
        ]

    def on_fibers(self, fibers: Fibers, coefficients: Sequence[Array]) -> Array:
        """Return the planes on fibers, whose rows are sorted and distinct."""
        first, length = int(fibers.rows[0]), len(fibers.rows)
        contiguous = fibers.rows[-1] - first == length - 1
        parts = []
        for term, weights in zip(self.terms, coefficients):
            basis = term.factors[fibers.mode].T
            planes = np.empty((len(weights), *fibers.shape), term.dtype)
            for plane, weight, offset in zip(planes, weights, self.offsets.known):
                shift = offset[fibers.mode] + self.radius
                span = slice(first + shift, first + shift + length)
                np.matmul(weight, basis[:, span if contiguous else fibers.rows + shift], out=plane)
            parts.append(planes)
        return self._total(parts)


class FieldSource(Source):
    """An entry-wise function of the planes of some fields."""

    #: Whether `combine` releases the GIL, so that chunks of long fibers are worth threads.
    threaded = True

    def __init__(self, fields: Sequence[Field], shape: tuple[int, ...]) -> None:
        self.fields, self.shape = fields, shape
        self.zero_search = 2**16  # the guides already point at whatever the fields hold

    @abstractmethod
    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        """Return the entries of `request` from the fields' planes on it."""

    def planes(self, points: Array) -> tuple[Array, ...]:
        """Return each field's planes at scattered points."""
        return tuple(field.at_points(points) for field in self.fields)

    def read(self, request: Request) -> Array:
        count = sum(len(field.offsets.known) for field in self.fields)
        if isinstance(request, Fibers):
            return self._read_fibers(request, max(256, _PLANE_ENTRIES // count // request.shape[0]))
        if isinstance(request, Block):
            first, *rest = request.rows
            step = max(1, _BLOCK_ENTRIES * len(first) // count // int(np.prod(request.shape)))
            parts = []
            for block in [Block([first[part], *rest]) for part in chunks(len(first), step)]:
                planes = tuple(field.on_block(block.rows) for field in self.fields)
                parts.append(self.combine(block, planes).reshape(block.shape))
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        return self.combine(request, self.planes(request.points))

    def _read_fibers(self, fibers: Fibers, width: int) -> Array:
        weights = [field.coefficients(fibers) for field in self.fields]

        def compute(part: slice) -> Array:
            piece = Fibers(fibers.mode, fibers.anchors, fibers.rows[part])
            planes = tuple(field.on_fibers(piece, w) for field, w in zip(self.fields, weights))
            return self.combine(piece, planes).reshape(piece.shape)

        first, *rest = chunks(len(fibers.rows), width)
        values = compute(first)
        if not rest:
            return values
        if not self.threaded:
            return np.concatenate([values, *map(compute, rest)], axis=1)
        out = np.empty(fibers.shape, values.dtype)
        out[:, first] = values
        thread_map(lambda part: np.copyto(out[:, part], compute(part)), rest)
        return out

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return [
            (term.factors[mode].T, step + field.radius)
            for field in self.fields
            for term in field.terms
            for step in sorted({offset[mode] for offset in field.offsets.known}, key=abs)
        ]


class KernelOfFields(FieldSource):
    """A user's entry-wise function or stencil, compiled or not, plus `gain` times field 0."""

    def __init__(
        self,
        kernel: Any,
        fields: Sequence[Field],
        domain: Domain,
        args: tuple[Any, ...],
        *,
        coordinates: str = "none",
        spacing: tuple[float, ...] | None = None,
        vectorized: bool = False,
        gain: float = 0.0,
    ) -> None:
        super().__init__(fields, domain.shape)
        self.kernel, self.domain, self.args, self.gain = kernel, domain, args, gain
        self.coordinates, self.spacing, self.vectorized = coordinates, spacing, vectorized
        self.windows = coordinates == "stencil"
        names = {"none": [], "point": ["x"], "stencil": ["x", "h"]}[coordinates]
        form = ", ".join([f"{len(fields)} field(s)", *names, f"{len(args)} args"])
        count = len(fields) + len(names) + len(args)
        signatures.require_parameters(checks.function("kernel", kernel), count, form)
        self.compiled = None
        if signatures.is_compiled(kernel) and not vectorized:
            dtypes = tuple(field.dtype for field in fields)
            shape = Form(coordinates, dtypes, fields[0].radius if self.windows else None)
            self.compiled = CompiledKernel(kernel, shape, domain, args, spacing)
        self.threaded = self.compiled is not None and not self.compiled.serial

    def read(self, request: Request) -> Array:
        while self.windows:
            try:
                values = super().read(request)
            except KernelError:
                # The failure may come from a stand-in for an offset that had no plane.
                if not self._learn_offsets():
                    raise
            else:
                if not self._learn_offsets():
                    return values
        return super().read(request)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        if self.windows and mode == 0:
            self.read(Points(np.array([self.shape]) // 2))  # shows which offsets are in use
        return super().guides(mode)

    def _learn_offsets(self) -> bool:
        for field in self.fields:
            if (stray := field.offsets.stray()) is not None:
                raise KernelError(
                    f"{signatures.name_of(self.kernel)} reads the offset {stray}, which is past "
                    f"radius={field.radius}; raise radius"
                )
        return sum(field.offsets.learn() for field in self.fields) > 0

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        fibers = request.as_fibers()
        if self.compiled is None:
            values = self._interpret(fibers, planes)
        else:
            tables = tuple(field.offsets.table for field in self.fields) if self.windows else ()
            values = self.compiled(fibers, planes, tables)
        return values + self.gain * planes[0][0] if self.gain else values

    def _interpret(self, fibers: Fibers, planes: tuple[Array, ...]) -> Array:
        def call(values: Sequence[Any], point: Sequence[Any]) -> list[Any]:
            if self.windows:
                windows = [PythonWindow(f.offsets, v) for f, v in zip(self.fields, values)]
                return [*windows, tuple(point), self.spacing, *self.args]
            where = [tuple(point)] if self.coordinates == "point" else []
            return [*[v[0] for v in values], *where, *self.args]

        columns = self.domain.coordinates(fibers.indices())
        if self.vectorized:
            copies = [plane.copy() for plane in planes]
            return call_vectorized(self.kernel, call(copies, columns), columns[0].shape, tuple)
        entries = zip(*[plane.T.tolist() for plane in planes])
        points = zip(*[column.tolist() for column in columns])
        return call_each(self.kernel, map(call, entries, points), fibers.index)
