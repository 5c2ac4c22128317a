"""From the containers that people keep data in to NumPy, without losing what is missing.

`np.asarray` drops a mask, and the fill value beneath it then passes for data. No library is
imported here: an object of its making means that it is loaded already.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]

_NETCDF_FILL = 9.969209968386869e36  # what netCDF leaves in floats that were never written


def belongs(value: Any, module: str, name: str) -> bool:
    """Say whether `value` is an instance of a class of an optional library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def unwrap(value: Any) -> Any:
    """Return the array inside an image or a labelled array, reading nothing."""
    if belongs(value, "nibabel.dataobj_images", "DataobjImage"):
        return value.dataobj
    if belongs(value, "xarray", "DataArray"):
        return value.variable
    return value


def to_numpy(value: Any) -> Array:
    """Return all of `value` in memory, as a masked array if it may have missing entries."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, (list, tuple)):
        return np.ma.stack(list(map(to_numpy, value))) if _may_mask(value) else np.asarray(value)
    value = unwrap(value)
    return mask_fills(_read(value), fill_values(value))


def _may_mask(items: list[Any] | tuple[Any, ...]) -> bool:
    """Say whether nested lists hold anything but numbers and plain arrays."""
    plain = (int, float, complex, str, np.generic)
    kinds = {kind for kind in set(map(type, items)) if not issubclass(kind, plain)} - {np.ndarray}
    return bool(kinds) and any(
        _may_mask(item) if isinstance(item, (list, tuple)) else hasattr(item, "shape")
        for item in items
        if type(item) in kinds
    )


def _read(value: Any) -> Array:
    if scipy.sparse.issparse(value):
        return value.toarray()
    if belongs(value, "dask.array", "Array"):
        return np.asanyarray(value.compute())
    if belongs(value, "pandas", "DataFrame"):
        # Nullable columns, or columns of several types, would come out as objects.
        kinds = {dtype.kind for dtype in value.dtypes}
        if kinds <= set("biufc"):
            return value.to_numpy(complex if "c" in kinds else float, na_value=np.nan)
    if belongs(value, "scipy.io", "netcdf_variable"):
        return value[...]
    return np.asanyarray(value)


def fill_values(value: Any) -> list[Any]:
    """Return the numbers that stand for missing entries in a container, by netCDF's convention."""
    if isinstance(value, np.ndarray) or belongs(value, "netCDF4", "Variable"):
        return []  # these mask their own, unless they were told not to
    attributes = getattr(value, "attrs", None)
    if belongs(value, "scipy.io", "netcdf_variable"):
        attributes = vars(value)
    fills = [_NETCDF_FILL]
    for name in ("_FillValue", "missing_value") if isinstance(attributes, Mapping) else ():
        declared = np.ravel(attributes.get(name, []))  # type: ignore[union-attr]
        fills += declared.tolist() if declared.dtype.kind in "iuf" else []
    return fills


def mask_fills(values: Array, fills: list[Any]) -> Array:
    """Return `values`, masked where they equal one of `fills`."""
    for fill in fills if values.dtype.kind in "iuf" else ():
        with np.errstate(over="ignore"):
            missing = values == fill
        if missing.any():
            values = np.ma.masked_where(missing, values, copy=False)
    return values


def first_masked(values: Any) -> tuple[int, ...] | None:
    """Return the index of the first masked entry, if there is one."""
    mask = np.ma.getmask(values)
    if mask is np.ma.nomask or mask.dtype != bool or not mask.any():
        return None
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))


def masked_message(name: str, index: tuple[int, ...]) -> str:
    """Say that an entry is masked, and what to do about it."""
    return (
        f"{name} is masked{f' at index {index}' if index else ''}: an entry under a mask or equal "
        "to the fill value is missing, like NaN; replace it first, as with np.ma.filled(a, 0)"
    )
