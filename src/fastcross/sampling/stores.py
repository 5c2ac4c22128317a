"""How each library's arrays give up scattered entries, and what that costs them."""

from __future__ import annotations

import functools
import itertools
import math
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import checks, containers
from ..checks import Array
from ..containers import belongs
from ..errors import KernelError

_CALL = 2**12  # entries that a file gives in bulk in the time of one call to its library
_SLAB = 2**20  # entries of a compressed stream that are held at a time
_ZARR_CHUNKS = 2**22  # zarr's point selection fills tables with an item for each of the chunks
_SPARSE = 0.1  # of the entries; probes meet stored entries that are any denser all the time
_SPARSE_HINTS = 2**12  # about as many as the probes, whose cost they add to
_STREAMS = (".gz", ".mgz", ".bz2", ".zst")


class Store(NamedTuple):
    """The ways to read one array. Their answers may be masked, and of any number type."""

    points: Callable[[Array, int], Array]
    """Reads distinct (m, d) indices in C order, most of which lie along the given mode."""
    whole: Callable[[], Array]
    chunks: float = math.inf
    """As in `Source`."""
    hints: Array | None = None
    batched: bool = True
    """Whether requests gain from being read together."""


def open_store(array: Any, shape: tuple[int, ...]) -> Store:
    """Return the best ways to read anything but a NumPy array."""
    whole, calls = functools.partial(containers.to_numpy, array), math.prod(shape) / _CALL
    if scipy.sparse.issparse(array):
        return _sparse(array.tocoo(copy=True), calls)
    if belongs(array, "xarray", "Variable") and array.chunks is not None:
        array = array.data
    if belongs(array, "dask.array", "Array"):
        return Store(functools.partial(_from_dask, array), whole, array.npartitions)
    chunk = _chunk_shape(array, len(shape))
    count = calls if chunk is None else math.prod(-(-n // c) for n, c in zip(shape, chunk))
    by_runs = functools.partial(_by_runs, array)
    if belongs(array, "h5py", "Dataset"):
        if array.is_virtual:  # HDF5 often fails on points there, even on sorted and distinct ones
            return Store(by_runs, whole, calls, batched=False)
        # HDF5 picks single entries out of a file quickly, unless they pass through a filter.
        direct = not array.id.get_create_plist().get_nfilters()
        return Store(functools.partial(_from_hdf5, array), whole, math.inf if direct else count)
    if belongs(array, "zarr", "Array") and count <= _ZARR_CHUNKS:
        return Store(lambda indices, _: array.vindex[tuple(indices.T)], whole, count)
    if belongs(array, "nibabel.arrayproxy", "ArrayProxy") and _is_stream(array):
        return Store(functools.partial(_from_stream, array), whole, 1)
    if chunk is not None:
        everything = functools.partial(_sliced, array, [0] * len(shape), shape)
        return Store(lambda indices, _: _by_chunks(array, chunk, indices), everything, count)
    files = [("netCDF4", "Variable"), ("xarray", "Variable"), ("nibabel.arrayproxy", "ArrayProxy")]
    if any(belongs(array, *kind) for kind in files):
        return Store(by_runs, whole, calls, batched=False)
    return Store(by_runs, functools.partial(_by_fibers, array, shape), batched=False)


def _chunk_shape(array: Any, ndim: int) -> Sequence[int] | None:
    """Return the shape of the pieces that the array is stored in, if it tells."""
    if belongs(array, "netCDF4", "Variable"):
        chunk = array.chunking()
    elif belongs(array, "xarray", "Variable"):
        chunk = [array.encoding.get("preferred_chunks", {}).get(name) for name in array.dims]
    else:
        chunk = getattr(array, "chunks", None)
    regular = isinstance(chunk, (tuple, list)) and all(map(checks.is_integer, chunk))
    return chunk if regular and len(chunk) == ndim else None


def _sparse(matrix: Any, calls: float) -> Store:
    """Look entries up among the stored ones. If these are few, the largest are hints."""
    matrix.sum_duplicates()
    keys = np.ravel_multi_index(matrix.coords, matrix.shape)
    order = np.argsort(keys)
    keys, data = np.append(keys[order], -1), np.append(matrix.data[order], 0)

    def points(indices: Array, mode: int) -> Array:
        wanted = np.ravel_multi_index(tuple(indices.T), matrix.shape)
        places = keys[:-1].searchsorted(wanted)
        return np.where(keys[places] == wanted, data[places], 0)

    count = _SPARSE_HINTS if matrix.nnz < _SPARSE * math.prod(matrix.shape) else 0
    largest = np.argsort(np.abs(matrix.data))[::-1][:count]
    hints = np.stack([rows[largest] for rows in matrix.coords], axis=1).astype(np.int64)
    return Store(points, matrix.toarray, calls, hints)


def _from_dask(array: Any, indices: Array, mode: int) -> Array:
    # Dask's point selection drops masks, so each chunk's missing entries become NaN before it.
    dtype = np.result_type(array.dtype, float)
    filled = array.map_blocks(_with_nan, dtype, meta=np.empty((0,) * array.ndim, dtype))
    return filled.vindex[tuple(indices.T)].compute()


def _with_nan(chunk: Array, dtype: Any) -> Array:
    return np.ma.filled(containers.to_numpy(chunk).astype(dtype, copy=False), np.nan)


def _from_hdf5(dataset: Any, indices: Array, mode: int) -> Array:
    """Use HDF5's own point selection, which h5py's indexing does not offer."""
    selection = dataset.id.get_space()
    selection.select_elements(indices.astype(np.uint64))
    values = np.empty(len(indices), dataset.dtype)
    dataset.id.read(sys.modules["h5py"].h5s.create_simple(values.shape), selection, values)
    return values


def _is_stream(proxy: Any) -> bool:
    """Say whether an image is in a compressed file, which can only be read from its start."""
    name = proxy.file_like
    named = isinstance(name, (str, os.PathLike)) and str(name).lower().endswith(_STREAMS)
    return named and type(proxy).__name__ == "ArrayProxy" and proxy.order == "F"


def _from_stream(proxy: Any, indices: Array, mode: int) -> Array:
    """Go through a compressed image once; its own proxy would start anew for each slice."""
    before = np.cumprod([1, *proxy.shape[:-1]])
    slab = np.clip(_SLAB // before, 1, proxy.shape)
    layout = proxy.shape, proxy.dtype, proxy.offset, proxy.slope, proxy.inter
    with sys.modules["nibabel.openers"].ImageOpener(proxy.file_like) as file:
        return _by_chunks(type(proxy)(file.fobj, layout, mmap=False), slab.tolist(), indices)


def _by_chunks(array: Any, chunk: Sequence[int], indices: Array) -> Array:
    """Read the box around the points in each chunk, with the last mode changing slowest."""
    cells = indices // np.array(chunk)
    order = np.lexsort(cells.T)
    parts = []
    for group in _split(indices[order], np.diff(cells[order], axis=0).any(axis=1)):
        low, high = group.min(axis=0), group.max(axis=0) + 1
        parts.append(_sliced(array, low.tolist(), high.tolist())[tuple((group - low).T)])
    return _joined(parts)[np.argsort(order)]


def _by_runs(array: Any, indices: Array, mode: int) -> Array:
    """Read each run of neighbouring entries along `mode` as one slice."""
    others = np.delete(indices, mode, axis=1)
    order = np.lexsort([indices[:, mode], *others.T[::-1]])
    breaks = np.diff(others[order], axis=0).any(axis=1) | (np.diff(indices[order, mode]) != 1)
    runs = [_run(array, run[0].tolist(), mode, len(run)) for run in _split(indices[order], breaks)]
    return _joined(runs)[np.argsort(order)]


def _by_fibers(array: Any, shape: tuple[int, ...]) -> Array:
    """Read all of an array that may take no more than one slice at a time."""
    mode = len(shape) - 1 - int(np.argmax(shape[::-1]))
    others = (*shape[:mode], *shape[mode + 1 :])
    starts = ([*index[:mode], 0, *index[mode:]] for index in np.ndindex(others))
    fibers = _joined([_run(array, start, mode, shape[mode]) for start in starts])
    return np.moveaxis(fibers.reshape(*others, -1), -1, mode)


def _split(indices: Array, breaks: Array) -> list[Array]:
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(indices)]
    return [indices[first:last] for first, last in itertools.pairwise(edges)]


def _joined(parts: list[Array]) -> Array:
    masked = any(map(np.ma.is_masked, parts))
    return np.ma.concatenate(parts) if masked else np.concatenate(list(map(np.asarray, parts)))


def _run(array: Any, start: list[int], mode: int, length: int) -> Array:
    key = (*start[:mode], slice(start[mode], start[mode] + length), *start[mode + 1 :])
    return _indexed(array, key, tuple(start), (length,))


def _sliced(array: Any, low: Sequence[int], high: Sequence[int]) -> Array:
    shape = tuple(last - first for first, last in zip(low, high))
    return _indexed(array, tuple(map(slice, low, high)), tuple(low), shape)


def _indexed(
    array: Any, key: tuple[Any, ...], index: tuple[int, ...], shape: tuple[int, ...]
) -> Array:
    """Return `array[key]`, which starts at `index` and must have as many entries as `shape`."""
    try:
        values = array[key]
        values = containers.to_numpy(values.toarray() if hasattr(values, "toarray") else values)
    except Exception as error:
        message = f"the array raised {type(error).__name__} at index {index}: {error}"
        raise KernelError(message, index) from error
    if values.size != (count := math.prod(shape)):
        message = f"the array must give {count} numbers for {key}, got shape {values.shape}"
        raise KernelError(message, index)
    return (np.asarray(values) if isinstance(values, np.matrix) else values).reshape(shape)
