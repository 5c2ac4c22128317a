"""Kernels that are plain Python: called entry by entry, or on arrays."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import KernelError, NonFiniteError
from ..runtime import layers
from ..runtime.threads import chunks
from . import signatures
from .domain import Domain
from .source import Block, Fibers, Request, Source

_BATCH = 2**16  # entries whose arguments are held at a time

Locate = Callable[[int], tuple[int, ...]]
#: Takes the wanted number or array out of what a kernel returned.
Pick = Callable[[Any], Any]


def call_each(
    kernel: Any, calls: Iterable[Sequence[Any]], locate: Locate, pick: Pick | None = None
) -> Array:
    """Return `kernel(*call)` for each call; `locate` gives the index of the call at a place."""
    values: list[Any] = []
    try:
        with np.errstate(all="ignore"), layers.turn(kernel):
            for call in calls:
                values.append(kernel(*call))
    except Exception as error:
        index = locate(len(values))
        report = signatures.failure(kernel, index, error)
        if isinstance(error, OverflowError):
            report = NonFiniteError(str(report), index)
        raise report from error
    values = values if pick is None else list(map(pick, values))
    for place, value in enumerate(values):
        if not isinstance(value, (float, numbers.Number, np.bool_)) and not (
            isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "biufc"
        ):
            index = locate(place)
            raise KernelError(
                f"{signatures.name_of(kernel)} must return one number, but at index {index} it "
                f"returned {checks.show(value)}",
                index,
            )
    array = np.array(values)
    return array.astype(complex if array.dtype.kind == "c" else float)


def call_vectorized(
    kernel: Any,
    call: Sequence[Any],
    shape: tuple[int, ...],
    retry: Callable[[], object],
    pick: Pick | None = None,
) -> Array:
    """Return `kernel(*call)` broadcast to `shape`. If it raises, `retry` looks for the index."""
    try:
        with np.errstate(all="ignore"), layers.turn((kernel, *call)):
            returned = kernel(*call)
    except Exception as error:
        retry()
        raise signatures.failure(kernel, None, error) from error
    returned = returned if pick is None else pick(returned)
    if np.ma.is_masked(returned):
        returned = np.where(returned.mask, np.nan, returned.data)  # missing, as the cross reports
    try:
        values = np.broadcast_to(returned, shape)
    except ValueError:
        values = None
    if values is None or values.dtype.kind not in "biufc":
        got = f"shape {returned.shape}" if hasattr(returned, "shape") else checks.show(returned)
        raise KernelError(
            f"vectorized {signatures.name_of(kernel)} must return numbers of shape {shape}, "
            f"but returned {got}"
        )
    return values.astype(complex if values.dtype.kind == "c" else float, order="C")


def in_pieces(fibers: Fibers, read: Callable[[Fibers], Array]) -> Array:
    """Answer `fibers` in pieces of bounded size, turning complex if a piece does."""
    count, length = fibers.shape
    out = np.empty((count, length))
    for rows in chunks(length, _BATCH):
        for group in chunks(count, max(1, _BATCH // length)):
            piece = Fibers(fibers.mode, fibers.anchors[group], fibers.rows[rows])
            values = read(piece).reshape(piece.shape)
            out = out.astype(np.result_type(out, values), copy=False)
            out[group, rows] = values
    return out


class PythonSource(Source):
    """A Python function of the indices or coordinates."""

    def __init__(self, kernel: Any, domain: Domain, args: tuple[Any, ...], vectorized: bool):
        self.kernel, self.domain, self.args, self.vectorized = kernel, domain, args, vectorized
        self.shape = domain.shape
        self.takes_point = signatures.takes_point(kernel, len(self.shape), len(args))
        if not vectorized:
            self.zero_search = 2**18

    def read(self, request: Request) -> Array:
        if self.vectorized and isinstance(request, Block):
            return self._read_arrays(np.ix_(*request.rows), request)
        return in_pieces(request.as_fibers(), self._read_piece).reshape(request.shape)

    def _call(self, coordinates: Sequence[Any]) -> tuple[Any, ...]:
        return (tuple(coordinates), *self.args) if self.takes_point else (*coordinates, *self.args)

    def _read_piece(self, fibers: Fibers) -> Array:
        if self.vectorized:
            indices = [column[:, None] for column in fibers.anchors.T]
            if fibers.mode >= 0:
                indices[fibers.mode] = fibers.rows[None, :]
            return self._read_arrays(indices, fibers)
        columns = [column.tolist() for column in self.domain.coordinates(fibers.indices())]
        return call_each(self.kernel, map(self._call, zip(*columns)), fibers.index)

    def _read_arrays(self, indices: Sequence[Array], request: Request) -> Array:
        # Copies, since a kernel may work in place on what it is given.
        arrays = [i.copy() if x is None else x[i] for i, x in zip(indices, self.domain.axes)]

        def retry() -> None:
            fibers = request.as_fibers()
            columns = [c[:_BATCH, None] for c in self.domain.coordinates(fibers.indices())]
            find_failure(self.kernel, map(self._call, zip(*columns)), fibers.index)

        return call_vectorized(self.kernel, self._call(arrays), request.shape, retry)


def find_failure(kernel: Any, calls: Iterable[Sequence[Any]], locate: Locate) -> None:
    """Raise `KernelError` for the first call on which `kernel` raises, if there is one."""
    for place, call in enumerate(calls):
        try:
            with np.errstate(all="ignore"), layers.turn((kernel, *call)):
                kernel(*call)
        except Exception as error:
            raise signatures.failure(kernel, locate(place), error) from error
