"""Sources that are functions of Tucker tensors, read by fiber at O(r) an entry."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ..checks import Array
from ..runtime.threads import chunks, thread_map
from ..tucker import dense, modes
from ..tucker.entries import entries, fiber_coefficients
from ..tucker.tensor import Tucker
from .source import Block, Fibers, Request, Source

_PLANE_ENTRIES = 2**17  # of all planes of a chunk of long fibers, so that they stay in cache
_BLOCK_ENTRIES = 2**20  # of all planes of a part of a block; the allocator reuses that much

#: For each plane, the first row and the weights of each stretch of a factor that adds to it.
_Coefficients = list[dict[int, Array]]


class Operand:
    """A sum of Tucker terms, as a source reads it.

    The factors may be taller than the modes, with shifted or differentiated rows after the plain
    ones. A *part* reads each mode from one of the rows in `starts` on, and each plane is the sum
    of parts that a row of `signs` gives; with no `signs`, each part is a plane. The terms stay
    apart, so that a huge one cannot drown the others in its rounding error.
    """

    def __init__(self, terms: Sequence[Tucker]) -> None:
        self.terms = terms
        self.dtype = np.result_type(*[term.dtype for term in terms])
        self.starts = np.zeros((1, terms[0].ndim), np.int64)
        self.signs: Array | None = None

    @property
    def count(self) -> int:
        """The number of planes."""
        return len(self.starts if self.signs is None else self.signs)

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        """Return what is known about which rows of `mode` matter; see `Source.guides`."""
        return [
            ((term.factors[mode] if term._orthonormal else span(term.factors[mode])).T, 0)
            for term in self.terms
        ]

    def _shifted(self, points: Array) -> Array:
        if len(self.starts) == 1 and not self.starts.any():
            return points
        return (self.starts[:, None, :] + points).reshape(-1, points.shape[1])

    def _planes(self, terms: Sequence[Array]) -> Array:
        parts = sum(terms[1:], terms[0]).reshape(len(self.starts), -1)
        return parts if self.signs is None else self.signs @ parts

    def at_points(self, points: Array) -> Array:
        """Return the planes at scattered points, one row a plane."""
        points = self._shifted(points)
        return self._planes([entries(term.core, term.factors, points) for term in self.terms])

    def on_block(self, rows: Sequence[Array]) -> Array:
        """Return the planes on a block."""
        terms = []
        for term in self.terms:
            parts = [
                dense.multiply(term.core, [f[r + s] for f, r, s in zip(term.factors, rows, starts)])
                for starts in self.starts.tolist()
            ]
            terms.append(np.array(parts) if len(parts) > 1 else parts[0])
        return self._planes(terms)

    def coefficients(self, fibers: Fibers) -> list[_Coefficients]:
        """Return for each term the (fibers, rank) weights of its factor's columns."""
        anchors, starts = self._shifted(fibers.anchors), self.starts[:, fibers.mode].tolist()
        terms = []
        for term in self.terms:
            parts = fiber_coefficients(term.core, term.factors, fibers.mode, anchors)
            parts = parts.reshape(len(starts), len(fibers.anchors), -1)
            if self.signs is None:
                terms.append([{start: part} for start, part in zip(starts, parts)])
                continue
            planes: _Coefficients = [{} for _ in self.signs]
            for plane, j in zip(*np.nonzero(self.signs)):
                weights = self.signs[plane, j] * parts[j]
                planes[plane][starts[j]] = planes[plane].get(starts[j], 0) + weights
            terms.append(planes)
        return terms

    def on_fibers(self, fibers: Fibers, coefficients: Sequence[_Coefficients]) -> Array:
        """Return the planes on fibers, whose rows are sorted and distinct."""
        first, length = int(fibers.rows[0]), len(fibers.rows)
        contiguous = fibers.rows[-1] - first == length - 1
        planes = np.empty((self.count, *fibers.shape), self.dtype)
        for place, plane in enumerate(planes):
            fresh = True
            for term, own in zip(self.terms, coefficients):
                basis = term.factors[fibers.mode].T
                for start, weights in own[place].items():
                    stretch = slice(first + start, first + start + length)
                    rows = basis[:, stretch if contiguous else fibers.rows + start]
                    if fresh:
                        np.matmul(weights, rows, out=plane)
                    else:
                        plane += weights @ rows
                    fresh = False
        return planes.reshape(len(planes), -1)


def span(columns: Array) -> Array:
    """Return orthonormal columns with the span of the given ones."""
    return modes.absorb(np.eye(columns.shape[1]), columns.copy(order="F"), 0)[1]


class OperandSource(Source):
    """An entry-wise function of the planes of some operands."""

    #: Whether `combine` releases the GIL, so that chunks of long fibers are worth threads.
    threaded = True

    def __init__(self, operands: Sequence[Operand], shape: tuple[int, ...]) -> None:
        self.operands, self.shape = operands, shape
        self.zero_search = 2**16  # the guides already point at whatever the operands hold

    @abstractmethod
    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        """Return the entries of `request` from the operands' planes on it."""

    def planes(self, points: Array) -> tuple[Array, ...]:
        """Return each operand's planes at scattered points."""
        return tuple(operand.at_points(points) for operand in self.operands)

    def read(self, request: Request) -> Array:
        count = sum(operand.count for operand in self.operands)
        if isinstance(request, Fibers):
            return self._read_fibers(request, max(256, _PLANE_ENTRIES // count // request.shape[0]))
        if isinstance(request, Block):
            first, *rest = request.rows
            step = max(1, _BLOCK_ENTRIES * len(first) // count // int(np.prod(request.shape)))

            def compute(part: slice) -> Array:
                block = Block([first[part], *rest])
                planes = tuple(operand.on_block(block.rows) for operand in self.operands)
                return self.combine(block, planes).reshape(block.shape)

            return self._assemble(compute, request.shape, 0, step)
        return self.combine(request, self.planes(request.as_fibers().anchors))

    def _read_fibers(self, fibers: Fibers, width: int) -> Array:
        weights = [operand.coefficients(fibers) for operand in self.operands]

        def compute(part: slice) -> Array:
            piece = Fibers(fibers.mode, fibers.anchors, fibers.rows[part])
            planes = tuple(own.on_fibers(piece, w) for own, w in zip(self.operands, weights))
            return self.combine(piece, planes).reshape(piece.shape)

        return self._assemble(compute, fibers.shape, 1, width)

    def _assemble(
        self, compute: Callable[[slice], Array], shape: tuple[int, ...], axis: int, step: int
    ) -> Array:
        """Return an answer from its parts along one axis."""
        first, *rest = chunks(shape[axis], step)
        values = compute(first)
        if not rest:
            return values
        if not self.threaded:
            return np.concatenate([values, *map(compute, rest)], axis=axis)
        out, before = np.empty(shape, values.dtype), (slice(None),) * axis
        out[(*before, first)] = values
        thread_map(lambda part: np.copyto(out[(*before, part)], compute(part)), rest)
        return out

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return [guide for operand in self.operands for guide in operand.guides(mode)]


class Entries(OperandSource):
    """The entries of one Tucker tensor."""

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return planes[0][0]
