"""A field on a grid as a function: its values between the nodes, and its integrals."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..grids.grid import Grid, require_grid
from ..runtime.threads import chunks, serial_blas
from ..tucker import bases, dense, modes
from ..tucker.entries import entries
from ..tucker.tensor import Tucker, assemble, contract, require_tucker

_BATCH = 2**14  # points interpolated at a time
_SLACK = 1e-12  # of a box's coordinates, allowed for rounding


@serial_blas
def resample(tensor: Tucker, grid: Grid, new_grid: Grid, *, homogeneous: bool = True) -> Tucker:
    """Move a field to a finer or coarser grid on the same box, at O(d·n·r²).

    The factors are interpolated by local cubics, so the error is O(h⁴) up to the boundary and no
    rank grows. A coarser grid samples the field; it does not average it.

    Parameters
    ----------
    tensor : Tucker
        The values at the nodes of `grid`.
    grid, new_grid : Grid
        Two grids with the same bounds.
    homogeneous : bool
        Whether the field is zero at the Dirichlet ends of `grid` and flat at its Neumann ends.
        Pass False for a coefficient, or a field with other boundary data: it is then extrapolated
        from the nodes alone. A periodic axis wraps around either way.

    Examples
    --------
    >>> grid = Grid((7, 7))
    >>> arch = (grid.axes[0] * (1 - grid.axes[0]))[:, None]
    >>> fine = resample(Tucker([[16.0]], [arch, arch]), grid, grid.with_shape((999, 999)))
    >>> float(fine[499, 99].round(9))
    0.36
    """
    require_tucker("tensor", tensor, require_grid("grid", grid).shape)
    require_grid("new_grid", new_grid)
    if new_grid.ndim != grid.ndim or not all(
        np.abs(np.subtract(old, new)).max() <= _SLACK * (old[1] - old[0])
        for old, new in zip(grid.bounds, new_grid.bounds)
    ):
        raise ValueError(
            f"new_grid must have the bounds of grid, {list(grid.bounds)}, "
            f"got {list(new_grid.bounds)}"
        )
    tensor = tensor.orthonormalize()
    if new_grid == grid:
        return tensor
    length = sum(n * rank for n, rank in zip(new_grid.shape, tensor.ranks))
    limits.require_memory("the resampled factors", length * tensor.dtype.itemsize)
    core, factors = tensor.core, list(tensor.factors)
    for mode, (factor, old, new) in enumerate(zip(tensor.factors, grid.lines, new_grid.lines)):
        rows = old.resample(factor, new, homogeneous)
        core, factors[mode] = modes.absorb(core, rows, mode)
    return assemble(core, factors)


@serial_blas
def interpolate(tensor: Tucker, grid: Grid, points: Any, *, homogeneous: bool = True) -> Any:
    """Evaluate a field between its nodes by local cubics, at O(r^d) a point.

    Parameters
    ----------
    tensor : Tucker
        The values at the nodes of `grid`.
    grid : Grid
    points : array of shape (..., d)
        Coordinates within the grid's bounds; on a periodic axis, any coordinates.
    homogeneous : bool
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
    require_tucker("tensor", tensor, require_grid("grid", grid).shape)
    given = checks.numeric_array("points", points)
    if given.dtype.kind == "c":
        raise TypeError(f"points must be real, got {checks.show(points)}")
    if given.shape[-1:] != (grid.ndim,):
        raise ValueError(f"points must have shape (..., {grid.ndim}), got shape {given.shape}")
    flat = given.reshape(-1, grid.ndim)
    positions = [_positions(grid, axis, flat) for axis in range(grid.ndim)]
    values = np.empty(len(flat), tensor.dtype)
    for part in chunks(len(flat), _BATCH):
        rows = [
            line.interpolate(factor, places[part], homogeneous)
            for factor, places, line in zip(tensor.factors, positions, grid.lines)
        ]
        diagonal = np.repeat(np.arange(len(rows[0]))[:, None], grid.ndim, axis=1)
        values[part] = entries(tensor.core, rows, diagonal)
    return values.reshape(given.shape[:-1])[()]


@serial_blas
def integrate(tensor: Tucker, grid: Grid, axis: Any = None, weights: Any = None) -> Any:
    """Integrate a field over some axes of its box, to second order in the spacing.

    Cell centres take the midpoint rule and a periodic axis the trapezoidal rule. So does a
    Dirichlet axis, with the values on the walls extrapolated, so they need not be zero.

    Parameters
    ----------
    tensor : Tucker
        The values at the nodes of `grid`.
    grid : Grid
    axis : int or sequence of int, optional
        All axes by default.
    weights : sequence or Tucker, optional
        A weight that multiplies the field, without conjugation. Either a Tucker tensor, or one
        item per integrated axis: its values at the nodes, a vectorized function of the coordinate,
        or None. For a single axis the item may stand alone.

    Returns
    -------
    A scalar, a 1-D array or a Tucker tensor, as no, one or more axes are left.

    Examples
    --------
    >>> grid = Grid((9, 9), bounds=(0, 2))
    >>> one = Tucker([[1.0]], [np.ones((9, 1))] * 2)
    >>> float(integrate(one, grid, weights=[lambda x: 3 * x, None]).round(9))
    12.0
    """
    require_tucker("tensor", tensor, require_grid("grid", grid).shape)
    axes = modes.axes("axis", axis, grid.ndim)
    rules = {k: grid.lines[k].weights for k in axes}
    if isinstance(weights, Tucker):
        require_tucker("weights", weights, grid.shape)
        if len(axes) == grid.ndim:
            return _integral_of_product(tensor, weights, rules)
        tensor = tensor.multiply(weights)
    elif weights is not None:
        for k, item in zip(axes, _per_axis(weights, len(axes))):
            if item is not None:
                rules[k] = rules[k] * _weight(item, grid, k)
    return contract(tensor, rules)


def _positions(grid: Grid, axis: int, points: Array) -> Array:
    """Return the points' coordinates on `axis`, within its bounds."""
    lo, hi = grid.bounds[axis]
    offsets = points[:, axis] - lo
    if grid.lines[axis].periodic:
        offsets %= hi - lo
    slack = _SLACK * max(abs(lo), abs(hi))
    outside = (offsets < -slack) | (offsets > hi - lo + slack)
    if outside.any():
        raise ValueError(
            f"points has {tuple(points[outside.argmax()].tolist())}, outside the bounds "
            f"{(lo, hi)} of axis {axis}"
        )
    return lo + offsets if grid.lines[axis].periodic else points[:, axis]


def _per_axis(weights: Any, count: int) -> list[Any]:
    expected = f"weights must be a Tucker tensor or hold {count} items, one per integrated axis"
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


def _integral_of_product(left: Tucker, right: Tucker, rules: dict[int, Array]) -> Any:
    left, right = left.orthonormalize(), right.orthonormalize()
    overlaps = [
        bases.inner_products(u.T.conj() * rules[k], v.T)
        for k, (u, v) in enumerate(zip(left.factors, right.factors))
    ]
    return np.sum(left.core * dense.multiply(right.core, overlaps))
