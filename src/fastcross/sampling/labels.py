"""The warning for an xarray `DataArray` whose labels disagree with the grid that it is put on."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import Array
from ..containers import belongs
from ..records import warn

#: Of the distance between nodes. It allows for coordinates that were rounded for a text file, and
#: lies far below the half cell by which the kinds of nodes differ.
_ROUNDED = 0.02


def warn_if_mislabelled(name: str, array: Any, nodes: Sequence[Any]) -> None:
    """Warn if `array`, which has a grid's shape, says that it does not lie on those `nodes`."""
    if not belongs(array, "xarray", "DataArray"):
        return
    if fault := _order_fault(array, nodes) or _coordinate_fault(array, nodes):
        warn(
            f"{name} is a DataArray, which is read by position, but {fault}; bring it to the grid "
            "with .transpose, .sortby or .interp, or pass its .variable to ignore its labels"
        )


def _order_fault(array: Any, nodes: Sequence[Array]) -> str | None:
    """Find two dimensions that are named like `to_xarray`'s, but in the other order."""
    names = [re.fullmatch(r"([xyz])(\d*)", str(dim).lower()) for dim in array.dims]
    ranks = {k: (name[1], int(name[2] or 0)) for k, name in enumerate(names) if name}
    for j, k in itertools.combinations(ranks, 2):
        # Where the coordinates or the lengths tell two axes apart, the names need not.
        labelled = array.dims[j] in array.coords or array.dims[k] in array.coords
        alike = len(nodes[j]) == len(nodes[k]) and (not labelled or _agree(nodes[j], nodes[k]))
        if alike and ranks[j] > ranks[k]:
            return f"its dimensions are in the order {array.dims}"
    return None


def _coordinate_fault(array: Any, nodes: Sequence[Array]) -> str | None:
    for k, (dim, own) in enumerate(zip(array.dims, nodes)):
        if dim not in array.coords:
            continue
        given = array.coords[dim].to_numpy()
        if given.dtype.kind in "mM" and given[0] > given[-1]:
            return f"its coordinate {dim!r} descends"
        if given.dtype.kind in "iuf" and not _agree(given, own):
            return (
                f"its coordinate {dim!r}, from {given[0]:g} to {given[-1]:g}, is not the nodes of "
                f"axis {k}, from {own[0]:g} to {own[-1]:g}"
            )
    return None


def _agree(given: Array, nodes: Array) -> bool:
    gaps = np.gradient(nodes) if len(nodes) > 1 else np.abs(nodes)
    return bool((np.abs(given - nodes) <= _ROUNDED * gaps + np.spacing(np.abs(given))).all())
