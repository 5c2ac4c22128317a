"""Arrays in place of a kernel: in memory, in a file, or behind any `__getitem__`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import checks, containers, limits
from ..checks import Array
from ..containers import belongs
from ..errors import KernelError, NonFiniteError
from .interpreted import in_pieces
from .source import Block, Fibers, Request, Source, size
from .stores import open_store

_INDEX_COPIES = 8  # of a batch's indices, which sorting them and the libraries' selections make


def is_array_like(value: Any) -> bool:
    """Say whether `value` is a nested list, or has a shape and can be indexed."""
    if isinstance(value, (list, tuple)) or scipy.sparse.issparse(value):
        return True
    return hasattr(value, "__getitem__") and checks.is_sequence(getattr(value, "shape", None))


class ArraySource(Source):
    """An array that is read where it is sampled, or all at once for a block of all its rows."""

    def __init__(self, array: Any, name: str = "the array") -> None:
        self.name, array = name, containers.unwrap(array)
        self.fills = containers.fill_values(array)
        if _in_memory(array):
            array = self._converted(array)
        self.array, self.shape = array, checks.shape(f"{name}'s shape", array.shape)
        dtype = getattr(array, "dtype", None)
        if isinstance(dtype, np.dtype):
            self._require_numbers(dtype)
        self.stored_bytes = 8 if isinstance(dtype, np.dtype) and dtype.kind != "c" else 16
        self.store = None if isinstance(array, np.ndarray) else open_store(array, self.shape)
        if self.store is not None:
            self.chunks, self.hints = self.store.chunks, self.store.hints
            self.zero_search = 2**20 if belongs(array, "h5py", "Dataset") else 2**18

    def _converted(self, array: Any) -> Array:
        """Return a plain NumPy array. A mask is at hand, so it is not left to chance to find."""
        try:
            values = containers.to_numpy(array)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{self.name} must be an array of numbers: {error}") from None
        if (index := containers.first_masked(values)) is not None:
            raise KernelError(containers.masked_message(self.name, index), index)
        return np.asarray(values)

    def read(self, request: Request) -> Array:
        return self.read_all([request])[0]

    def read_all(self, requests: Sequence[Request]) -> list[Array]:
        if len(requests) == 1 and self._is_everything(requests[0]):
            return [self._whole()]
        if self.store is None:
            return [in_pieces(r.as_fibers(), self._from_numpy).reshape(r.shape) for r in requests]
        if len(requests) > 1 and not self.store.batched:
            return [self.read(request) for request in requests]
        sizes, parts = list(map(size, requests)), [request.as_fibers() for request in requests]
        if not limits.fits(8 * _INDEX_COPIES * (len(self.shape) + 1) * sum(sizes)):
            return [
                in_pieces(part, lambda piece: self._from_store([piece])).reshape(request.shape)
                for part, request in zip(parts, requests)
            ]
        answers = np.split(self._from_store(parts), np.cumsum(sizes[:-1], dtype=int))
        return [values.reshape(request.shape) for values, request in zip(answers, requests)]

    def _is_everything(self, request: Request) -> bool:
        return (
            isinstance(request, Block)
            and request.shape == self.shape
            and all(np.array_equal(rows, np.arange(len(rows))) for rows in request.rows)
        )

    def _whole(self) -> Array:
        values = self.array if self.store is None else self.store.whole()
        locate = functools.partial(np.unravel_index, shape=self.shape)
        return self._checked(values, locate, copy=True)

    def _from_numpy(self, fibers: Fibers) -> Array:
        key = [column[:, None] for column in fibers.anchors.T]
        if fibers.mode >= 0:
            key[fibers.mode] = fibers.rows[None, :]
        return self._checked(self.array[tuple(key)], fibers.index)

    def _from_store(self, parts: Sequence[Fibers]) -> Array:
        """Read the entries of all `parts` together, so that they share the chunks they touch."""
        assert self.store is not None
        indices = np.concatenate([part.indices() for part in parts])
        if not len(indices):
            return np.empty(0)
        order = np.lexsort(indices.T[::-1])
        fresh = np.append(True, np.diff(indices[order], axis=0).any(axis=1))
        distinct, places = indices[order[fresh]], np.empty(len(order), np.int64)
        places[order] = np.cumsum(fresh) - 1
        values = self.store.points(distinct, parts[0].mode % len(self.shape))
        return self._checked(values, distinct.__getitem__)[places]

    def _checked(self, values: Array, locate: Callable[[int], Any], copy: bool = False) -> Array:
        """Return finite float64 or complex128 values; `locate` gives the index of a flat place."""
        self._require_numbers(values.dtype)
        values = containers.mask_fills(values, self.fills)
        if np.ma.is_masked(values):
            index = tuple(map(int, locate(int(np.ma.getmaskarray(values).argmax()))))
            raise KernelError(containers.masked_message(self.name, index), index)
        dtype = complex if values.dtype.kind == "c" else float
        values = np.asarray(values).astype(dtype, order="C", copy=copy)
        if not (finite := np.isfinite(values)).all():
            place = int(finite.argmin())
            index = tuple(map(int, locate(place)))
            kind = "NaN or a masked entry" if np.isnan(values.flat[place]) else "infinity"
            raise NonFiniteError(f"{self.name} has {kind} at index {index}", index)
        return values

    def _require_numbers(self, dtype: np.dtype[Any]) -> None:
        if dtype.kind not in "biufc":
            raise KernelError(f"an array in place of a kernel must hold numbers, got dtype {dtype}")


def _in_memory(array: Any) -> bool:
    """Say whether `array` is in memory, or mapped into it, so that NumPy can index it."""
    if belongs(array, "xarray", "Variable"):
        return getattr(array, "_in_memory", False)
    return isinstance(array, (np.ndarray, list, tuple)) or belongs(array, "pandas", "DataFrame")
