"""Arrays in place of a kernel: in memory, memory-mapped, in HDF5, or behind any `__getitem__`."""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import KernelError
from .interpreted import in_pieces
from .source import Fibers, Request, Source


def is_array_like(value: Any) -> bool:
    """Say whether `value` has a shape and can be indexed."""
    return hasattr(value, "__getitem__") and checks.is_sequence(getattr(value, "shape", None))


class ArraySource(Source):
    """An array of which only the sampled entries are read.

    Anything but a NumPy array or an h5py dataset is indexed with integers and one slice.
    """

    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape = checks.shape("the array's shape", array.shape)
        if isinstance(getattr(array, "dtype", None), np.dtype):
            _require_numbers(array.dtype)
        h5py = sys.modules.get("h5py")
        if isinstance(array, np.ndarray):
            self._fetch = self._from_numpy
        elif h5py is not None and isinstance(array, h5py.Dataset):
            self._fetch, self.zero_search = self._from_hdf5, 2**20
        else:
            self._fetch, self.zero_search = self._from_slices, 2**18

    def read(self, request: Request) -> Array:
        return in_pieces(request.as_fibers(), self._fetch).reshape(request.shape)

    def _from_numpy(self, fibers: Fibers) -> Array:
        key = [column[:, None] for column in fibers.anchors.T]
        if fibers.mode >= 0:
            key[fibers.mode] = fibers.rows[None, :]
        return _promote(self.array[tuple(key)])

    def _from_hdf5(self, fibers: Fibers) -> Array:
        # HDF5's own point selection takes any order and repeats, which h5py's indexing does not,
        # and it decompresses each chunk once for all of the points.
        indices = fibers.indices()
        selection = self.array.id.get_space()
        selection.select_elements(indices.astype(np.uint64))
        values = np.empty(len(indices), self.array.dtype)
        self.array.id.read(sys.modules["h5py"].h5s.create_simple(values.shape), selection, values)
        return _promote(values)

    def _from_slices(self, fibers: Fibers) -> Array:
        """Read each run of neighbouring entries along the fibers' mode as one slice."""
        mode = fibers.mode % len(self.shape)
        order = [*(k for k in range(len(self.shape)) if k != mode), mode]
        distinct, places = np.unique(fibers.indices()[:, order], axis=0, return_inverse=True)
        steps = np.diff(distinct, axis=0)
        breaks = np.flatnonzero(steps[:, :-1].any(axis=1) | (steps[:, -1] != 1)) + 1
        runs = []
        for first, last in itertools.pairwise([0, *breaks.tolist(), len(distinct)]):
            *others, row = distinct[first].tolist()
            runs.append(self._run((*others[:mode], row, *others[mode:]), mode, last - first))
        return np.concatenate(runs)[places.reshape(-1)]

    def _run(self, index: tuple[int, ...], mode: int, length: int) -> Array:
        key = (*index[:mode], slice(index[mode], index[mode] + length), *index[mode + 1 :])
        try:
            values = self.array[key]
            values = np.asanyarray(values.toarray() if hasattr(values, "toarray") else values)
        except Exception as error:
            message = f"the array raised {type(error).__name__} at index {index}: {error}"
            raise KernelError(message, index) from error
        if values.size != length:
            message = f"the array must give {length} numbers for {key}, got shape {values.shape}"
            raise KernelError(message, index)
        return _promote(values).reshape(length)


def _require_numbers(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        raise KernelError(f"an array in place of a kernel must hold numbers, got dtype {dtype}")


def _promote(values: Array) -> Array:
    """Return float64 or complex128 values. Masked ones become NaN, which the cross reports."""
    _require_numbers(values.dtype)
    values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    return np.asarray(np.ma.filled(values, np.nan))
