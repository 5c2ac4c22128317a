"""A field on a grid as a function: its values between the nodes, and its integrals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import checks
from ..checks import Array
from ..grids.grid import Grid, require_grid
from ..runtime.threads import serial_blas
from ..train.tensor import Train, holds_train
from ..tucker import modes
from ..tucker.tensor import Tucker, contract
from . import interpolation, quadrature
from .field import Field, as_tensor, field_of, seen_by
from .zero_walls import warn_unless_zero


def resample(tensor: Any, grid: Grid, new_grid: Grid, *, homogeneous: bool | None = None) -> Any:
    """Move a field to another grid on the same box, at O(d·n·r²).

    The factors are interpolated, by local cubics or by a spectral axis's own polynomial, so the
    error is O(h⁴) or less up to the boundary and no rank grows. A coarser grid samples the field;
    it does not average it.

    Parameters
    ----------
    tensor : Tucker, Field, or all else that `Field` accepts
        The values at the nodes of `grid`.
    grid, new_grid : Grid
        Two grids with the same bounds.
    homogeneous : bool, optional
        Whether the field has zero data on the walls of `grid`; if not, it is extrapolated from the
        nodes alone. The default is True for a bare `Tucker` only. If the values plainly are not
        zero on a Dirichlet wall where that matters, a `UserWarning` says so.

    Returns
    -------
    A Field for a Field, and else a Tucker tensor.

    Examples
    --------
    >>> grid = Grid((7, 7))
    >>> arch = (grid.axes[0] * (1 - grid.axes[0]))[:, None]
    >>> fine = resample(Tucker([[16.0]], [arch, arch]), grid, grid.with_shape((999, 999)))
    >>> float(fine[499, 99].round(9))
    0.36
    """
    values = as_tensor("tensor", tensor, require_grid("grid", grid), train=holds_train(tensor))
    require_grid("new_grid", new_grid)
    if new_grid.ndim != grid.ndim or not all(
        map(interpolation.same_bounds, grid.lines, new_grid.lines)
    ):
        raise ValueError(
            f"new_grid must have the bounds of grid, {list(grid.bounds)}, "
            f"got {list(new_grid.bounds)}"
        )
    places = [
        new.nodes[: 0 if new == old else None] for old, new in zip(grid.lines, new_grid.lines)
    ]
    homogeneous = _has_zero_data(homogeneous, tensor, values, grid, places)
    moved = interpolation.moved(values, seen_by(tensor, grid), new_grid, homogeneous)
    return field_of(moved, new_grid, tensor) if isinstance(tensor, Field) else moved


def interpolate(tensor: Any, grid: Grid, points: Any, *, homogeneous: bool | None = None) -> Any:
    """Evaluate a field between its nodes as `resample` does, at O(r^d) a point.

    Parameters
    ----------
    tensor : Tucker, Field, or all else that `Field` accepts
        The values at the nodes of `grid`.
    grid : Grid
    points : array of shape (..., d)
        Coordinates within the grid's bounds; on a periodic axis, any coordinates.
    homogeneous : bool, optional
        As in `resample`.

    Returns
    -------
    ndarray of shape (...), or a scalar for one point

    Examples
    --------
    >>> grid = Grid((8, 8))
    >>> field = Tucker([[1.0]], [x[:, None] ** 2 for x in grid.axes])
    >>> interpolate(field, grid, [[0.5, 0.2], [1.0, 1.0]], homogeneous=False).round(9)
    array([0.01, 1.  ])
    """
    values = as_tensor("tensor", tensor, require_grid("grid", grid), train=holds_train(tensor))
    grid, given = seen_by(tensor, grid), interpolation.real_array("points", points)
    if given.shape[-1:] != (grid.ndim,):
        raise ValueError(f"points must have shape (..., {grid.ndim}), got shape {given.shape}")
    places = interpolation.within_box("points has", grid, [given[..., k] for k in range(grid.ndim)])
    homogeneous = _has_zero_data(homogeneous, tensor, values, grid, places)
    return interpolation.values_at(values, grid, places, homogeneous)


@serial_blas
def integrate(tensor: Any, grid: Grid | None = None, axis: Any = None, weights: Any = None) -> Any:
    """Integrate a field over some axes of its box by `grid.weights`, to the order of each axis.

    On uniform nodes, cell centres take the midpoint rule and a periodic axis the trapezoidal rule.
    So does a Dirichlet axis, with the values on the walls extrapolated, so they need not be zero.

    Parameters
    ----------
    tensor : Tucker, Field, or all else that `Field` accepts
        The values at the nodes of `grid`.
    grid : Grid
        A field or a result brings its own.
    axis : int or sequence of int, optional
        All axes by default.
    weights : sequence, Tucker or Field, optional
        A weight that multiplies the field, without conjugation. A sequence has one item per
        integrated axis: its values at the nodes, a vectorized function of the coordinate, or None.
        For a single axis the item may stand alone.

    Returns
    -------
    A scalar or a 1-D array if no or one axis is left; else a Field for a Field, or a Tucker tensor.

    Examples
    --------
    >>> import numpy as np
    >>> grid = Grid((9, 9), bounds=(0, 2))
    >>> one = Tucker([[1.0]], [np.ones((9, 1))] * 2)
    >>> float(integrate(one, grid, weights=[lambda x: 3 * x, None]).round(9))
    12.0
    """
    grid = require_grid("grid", getattr(tensor, "grid", None) if grid is None else grid)
    train, axes = holds_train(tensor) or holds_train(weights), modes.axes("axis", axis, grid.ndim)
    values = as_tensor("tensor", tensor, grid, train=train)
    rules = {k: grid.lines[k].weights for k in axes}
    if isinstance(weights, (Tucker, Train, Field)):
        weight = as_tensor("weights", weights, grid, train=train)
        if len(axes) == grid.ndim:
            return quadrature.inner(values.conj(), weight, grid)
        values = (Field(values, grid) * Field(weight, grid)).tensor
    elif weights is not None:
        for k, item in zip(axes, _per_axis(weights, len(axes))):
            if item is not None:
                rules[k] = rules[k] * _weight(item, grid, k)
    rest = contract(values, rules)
    if isinstance(tensor, Field) and isinstance(rest, (Tucker, Train)):
        origins = [item for item in (tensor, weights) if isinstance(item, Field)]
        return field_of(rest, quadrature.without(grid, axes), *origins)
    return rest


def _has_zero_data(
    homogeneous: bool | None, given: Any, values: Tucker, grid: Grid, places: Sequence[Array]
) -> bool:
    """Say whether to assume zero data, and warn if that would falsify the values at `places`."""
    if not (isinstance(given, Tucker) if homogeneous is None else homogeneous):
        return False

    def feels_wall(k: int, side: int) -> bool:
        return grid.lines[k].reads_wall(places[k], side)

    remedy = "pass homogeneous=False, or use fastcross.Field(tensor, grid)"
    if isinstance(values, Tucker):
        warn_unless_zero("tensor", values, grid, feels_wall, remedy)
    return True


def _per_axis(weights: Any, count: int) -> list[Any]:
    expected = f"weights must be a Tucker or a Field, or hold {count} items, one for each axis"
    if count == 1 and (callable(weights) or (checks.is_sequence(weights) and len(weights) != 1)):
        return [weights]
    if not checks.is_sequence(weights):
        raise TypeError(f"{expected}, got {checks.show(weights)}")
    items = list(weights)
    if len(items) != count:
        raise ValueError(f"{expected}, got {len(items)}")
    return items


def _weight(item: Any, grid: Grid, axis: int) -> Array:
    name = f"weights for axis {axis}"
    values = checks.numeric_array(name, item(grid.axes[axis]) if callable(item) else item)
    if values.shape not in ((), (grid.shape[axis],)):
        raise ValueError(f"{name} must have shape ({grid.shape[axis]},), got shape {values.shape}")
    return values
