"""A tensor on a grid for the eye: a slice in matplotlib, or a dense array in xarray."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..grids.axis import Axis, Raster, even_raster
from ..grids.grid import Grid
from ..tucker import modes
from ..tucker.indexing import read
from ..tucker.tensor import Tucker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_CUTS = 8  # the most that a title has room for
_EXPORTED = 2**24  # the most entries of a `DataArray` unless more are asked for: 128 MiB


@singledispatch
def factors_of(tensor: Any) -> Sequence[Array]:
    """Return the factors of a tensor of either format."""
    return tensor.factors


@singledispatch
def read_with(tensor: Any, factors: Sequence[Array], key: Any) -> Array:
    """Return the entries that `key` selects, of the tensor with other factors."""
    return read(tensor.core, factors, key)


def draw_slice(
    tensor: Tucker,
    grid: Grid | None,
    axes: Sequence[int],
    index: int | Sequence[int] | None,
    resolution: int,
    colorbar: bool,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw a two-dimensional slice, or the curve of a field of one axis; see `plot.field`."""
    if tensor.ndim == 1:
        return _draw_curve(tensor, grid, resolution, ax, style)
    shown = modes.axes("axes", axes, tensor.ndim)
    if len(shown) != 2:
        raise ValueError(f"axes must be two modes, got {checks.show(axes)}")
    resolution = checks.integer("resolution", resolution)
    cuts = _cuts(tensor.shape, shown, index)
    across, up = (
        _pixels(factors_of(tensor)[k], None if grid is None else grid.lines[k], resolution)
        for k in shown
    )
    factors = list(factors_of(tensor))
    factors[shown[0]], factors[shown[1]] = across.rows, up.rows
    image = read_with(tensor, factors, tuple(cuts.get(k, slice(None)) for k in range(tensor.ndim)))
    image = image.T if shown[0] < shown[1] else image
    is_complex = np.iscomplexobj(image)
    image = np.abs(image) if is_complex else image

    ax = require_axes(ax)
    picture: Any
    if across.regular and up.regular:
        extent = [*across.edges[[0, -1]], *up.edges[[0, -1]]]
        style = {"origin": "lower", "aspect": "auto", "extent": extent} | style
        picture = ax.imshow(image, **style)
    else:
        style = {"rasterized": True} | style
        ax.set_aspect(style.pop("aspect", "auto"))
        picture = ax.pcolormesh(across.edges, up.edges, image, **style)
    if colorbar:
        ax.figure.colorbar(picture, ax=ax, label="magnitude" if is_complex else "")
    names = [f"{'i' if grid is None else 'x'}{k}" for k in range(tensor.ndim)]
    places = {k: f"{i}" if grid is None else f"{grid.axes[k][i]:.4g}" for k, i in cuts.items()}
    title = ", ".join(f"{names[k]} = {place}" for k, place in places.items())
    if len(cuts) > _NAMED_CUTS:
        title = f"a slice of {tensor.ndim} axes"
    ax.set(xlabel=names[shown[0]], ylabel=names[shown[1]], title=title)
    return ax


def _draw_curve(
    tensor: Tucker, grid: Grid | None, resolution: int, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    line, resolution = grid and grid.lines[0], checks.integer("resolution", resolution)
    rows, edges, _ = _pixels(factors_of(tensor)[0], line or None, resolution)
    values, ax = read_with(tensor, [rows], ...), require_axes(ax)
    ax.plot(
        (edges[:-1] + edges[1:]) / 2, abs(values) if tensor.dtype.kind == "c" else values, **style
    )
    ax.set(xlabel="i0" if grid is None else "x0")
    return ax


def _pixels(factor: Array, line: Axis | None, resolution: int) -> Raster:
    return even_raster(factor, resolution) if line is None else line.raster(factor, resolution)


def _cuts(shape: tuple[int, ...], shown: Sequence[int], index: Any) -> dict[int, int]:
    """Return the row at which each mode that is not shown is cut."""
    cuts = {}
    others = [k for k in range(len(shape)) if k not in shown]
    for k, row in zip(others, checks.per_mode("index", index, len(others))):
        row = shape[k] // 2 if row is None else checks.integer("index", row, -shape[k])
        if row >= shape[k]:
            raise ValueError(f"index must be below {shape[k]} for mode {k}, got {row}")
        cuts[k] = row % shape[k]
    return cuts


def require_axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        message = 'fastcross.plot needs matplotlib: pip install "fastcross[plot]"'
        raise ImportError(message) from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib Axes, got {checks.show(ax)}")
    return ax


def data_array(tensor: Tucker, grid: Grid, resolution: Any) -> Any:
    """Return the dense values with their coordinates; see `Field.to_xarray`."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError('to_xarray needs xarray: pip install "fastcross[xarray]"') from error
    counts = [
        None if count is None else checks.integer("resolution", count, 2)
        for count in checks.per_mode("resolution", resolution, grid.ndim)
    ]
    if resolution is None and tensor.size > _EXPORTED:
        most = max(2, int(_EXPORTED ** (1 / grid.ndim) + 1e-9))
        counts = [most if n > most else None for n in grid.shape]
    shape = [count or n for count, n in zip(counts, grid.shape)]
    limits.require_entries(
        "at this resolution, the array", shape, tensor.dtype.itemsize, limits.MAX_DENSE_ENTRIES
    )
    names = "xyz"[: grid.ndim] if grid.ndim <= 3 else [f"x{k}" for k in range(grid.ndim)]
    coordinates, factors = [], []
    for name, line, factor, count in zip(names, grid.lines, factors_of(tensor), counts):
        places = line.nodes.copy() if count is None else np.linspace(*line.bounds, count)
        coordinates.append((name, places))
        factors.append(factor if count is None else line.interpolate(factor, places))
    return xarray.DataArray(read_with(tensor, factors, ...), coordinates, name="u")
