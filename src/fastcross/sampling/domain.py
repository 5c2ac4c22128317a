"""The domain of a kernel: what it receives for each index."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array


class Domain(NamedTuple):
    """A shape, and per mode the coordinates, or None where the kernel gets the index."""

    shape: tuple[int, ...]
    axes: tuple[Array | None, ...]
    cells: tuple[float | Array, ...] = ()
    """For a stencil, the spacing of each mode, or its cells' widths if they vary."""

    def coordinates(self, indices: Array) -> list[Array]:
        """Return what the kernel receives for (m, d) `indices`, as one array per mode."""
        return [
            indices[:, mode] if axis is None else axis[indices[:, mode]]
            for mode, axis in enumerate(self.axes)
        ]

    def widths(self, indices: Array) -> list[Any]:
        """Return a stencil's h for (m, d) `indices`, as one number or array per mode."""
        return [h if isinstance(h, float) else h[rows] for h, rows in zip(self.cells, indices.T)]


def parse_domain(domain: Any) -> Domain:
    """Read a sequence with a size or a 1-D array per mode."""
    if not checks.is_sequence(domain):
        raise TypeError(
            "domain must be a Grid, or a shape with a size or a 1-D array per mode, "
            f"got {checks.show(domain)}"
        )
    items = list(domain)
    axes = tuple(
        _axis(k, item) if checks.is_sequence(item) else None for k, item in enumerate(items)
    )
    sizes = [item if axis is None else len(axis) for item, axis in zip(items, axes)]
    return Domain(checks.shape("domain", sizes), axes)


def _axis(mode: int, item: Any) -> Array:
    axis = checks.numeric_array(f"domain[{mode}]", item)
    if axis.ndim != 1 or len(axis) == 0:
        raise ValueError(
            f"domain[{mode}] must be a size or a 1-D array with elements, got shape {axis.shape}"
        )
    # Integers stay integers, since kernels use them to look up tables.
    if np.asarray(item).dtype.kind in "biu":
        axis = np.asarray(item).astype(np.int64)
    axis = np.ascontiguousarray(axis).view()
    axis.flags.writeable = False
    return axis
