"""A tensor with its grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..approximation.options import MAX_ITER, MAX_RANK, PROBES, cross_options
from ..checks import Array
from ..grids.grid import Grid, require_grid, same_nodes
from ..grids.unwrapped import unwrapped
from ..progress import Monitor
from ..records import CrossRecord, collect_shortfalls, note_accuracy, warn_if_short
from ..train.tensor import Train, holds_train, wants_train
from ..tucker import files, modes
from ..tucker.operators import Arithmetic, refuse
from ..tucker.tensor import Tucker, contract
from . import derivatives, interpolation, pictures, quadrature, sections, shapes, storage, trains
from .arguments import all_wrap, as_guess, as_tensor, compressed, has_verdict, require_on
from .conversion import Values, compress

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Field(Arithmetic):
    """A `Tucker` or a `Train` with its `Grid`: an immutable function on the box.

    It holds no boundary data. Between the last nodes and a wall it is extrapolated, so values,
    derivatives and integrals keep the order of each axis whatever holds on the walls. Arithmetic
    and NumPy's entry-wise ufuncs work as for a `Tucker`, and give fields.

    Parameters
    ----------
    f : kernel of the coordinates, number, array, Tucker or Train
        A tensor is taken as it is, at no cost, and so is a result's or a field's on this grid.
        An array of up to 2^24 entries is read whole. The rest is compressed by `cross`.
    grid : Grid
    args, rtol, atol, start, hints, max_rank, max_iter, max_evaluations, rank_step, probes, rng, \
vectorized, executor, callback, progress, format
        As in `cross`.

    Attributes
    ----------
    tensor : Tucker or Train
        The values at the nodes.
    grid : Grid
    converged : bool
        False if this field, or one that it was computed from, stopped short of its tolerance.
    status : str
        How that run ended.
    wraps : bool
        False for a potential from `coulomb`, and for what is computed from it node by node. Such a
        field is extrapolated at the ends of a periodic axis, as at a wall.

    Examples
    --------
    >>> u = Field(lambda x, y: x * np.exp(y), Grid((12, 12), nodes="spectral"), rtol=1e-12)
    >>> float(u(1.0, 0.0).round(9)), float(u.diff(0, 1)(0.5, 1.0).round(6))
    (1.0, 2.718282)
    >>> float((2 * u + 1).integral().round(6))
    2.718282
    """

    tensor: Any
    grid: Grid
    converged: bool
    status: str
    wraps: bool = True

    def __init__(
        self,
        f: Any,
        grid: Grid,
        *,
        args: Sequence[Any] = (),
        rtol: float = 1e-8,
        atol: float = 0.0,
        start: Any = None,
        hints: Any = None,
        max_rank: int | Sequence[int] | None = MAX_RANK,
        max_iter: int = MAX_ITER,
        max_evaluations: int | None = None,
        rank_step: int = 4,
        probes: int = PROBES,
        rng: Any = 0,
        vectorized: bool = False,
        executor: Executor | None = None,
        callback: Callable[[CrossRecord], Any] | None = None,
        progress: bool | None = None,
        format: str | None = None,
    ) -> None:
        grid, args = require_grid("grid", grid), checks.arguments(args)
        train = wants_train(format, f, start)
        values = compressed("f", f, grid, train)
        if args and (values is not None or not callable(f)):
            raise ValueError(f"args need a kernel, but f is of type {type(f).__name__}")
        if values is None:
            options = cross_options(
                grid.shape,
                rtol=rtol,
                atol=atol,
                start=None if start is None else as_guess(start, grid, args, vectorized, train),
                hints=hints,
                max_rank=max_rank,
                max_iter=max_iter,
                max_evaluations=max_evaluations,
                rank_step=rank_step,
                probes=probes,
                rng=rng,
                train=train,
            )
            with Monitor("Field", callback, progress) as monitor:
                values = compress("f", f, grid, options, args, vectorized, executor, monitor)
            warn_if_short(values)
        vars(self).update(values._asdict(), grid=grid)

    @staticmethod
    def box(grid: Grid, low: Sequence[float], high: Sequence[float]) -> Field:
        """Return 1 inside the box between two corners and 0 outside, of rank 1.

        A cell that the box cuts gets the share that lies inside, so the integral is exact. A
        corner may lie outside the grid, or at infinity. Past 32 axes the field holds a `Train`.

        Examples
        --------
        >>> float(Field.box(Grid((9, 9)), (0.2, 0.1), (0.55, 0.3)).integral().round(12))
        0.07
        """
        return Field(shapes.box(require_grid("grid", grid), low, high), grid)

    @staticmethod
    def delta(grid: Grid, point: Sequence[float]) -> Field:
        """Return a point source of integral 1, of rank 1; past 32 axes it holds a `Train`."""
        return Field(shapes.delta(require_grid("grid", grid), point), grid)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}: a Field is immutable, so make a new one")

    def __repr__(self) -> str:
        return f"Field({self.tensor}, {self.grid}{'' if self.converged else ', not converged'})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        # As a plain array it would lose its weights: `np.std(u)` would not be the field's.
        raise TypeError("a Field is not an array; its values at the nodes are its .tensor")

    def _entrywise(self, ufunc: np.ufunc, *operands: Any) -> Any:
        fields = [item for item in operands if isinstance(item, Field)]
        for other in fields:
            require_on("each operand", other.grid, self.grid)
        given = [item.tensor if isinstance(item, Field) else item for item in operands]
        with collect_shortfalls() as shortfalls:
            result = trains.evaluate(ufunc, given, self.grid, lambda t: Field(t, self.grid))
        if result is NotImplemented:
            return result
        note_accuracy(shortfalls.accuracy)
        for shortfall in shortfalls[:1]:
            warn_if_short(shortfall)
        if isinstance(result, tuple):
            return tuple(field_of(item, self.grid, *shortfalls, *fields) for item in result)
        return field_of(result, self.grid, *shortfalls, *fields)

    def conj(self) -> Field:
        """Return the complex conjugate."""
        return field_of(self.tensor.conj(), self.grid, self)

    @property
    def real(self) -> Field:
        """The real part."""
        return field_of(self.tensor.real, self.grid, self)

    @property
    def imag(self) -> Field:
        """The imaginary part."""
        return field_of(self.tensor.imag, self.grid, self)

    def __call__(self, *coordinates: Any) -> Any:
        """Return the values at one number or array per axis, which broadcast.

        A point may lie anywhere in the closed box, and a periodic axis wraps around if the field
        `wraps`. A scattered point costs O(r^d), and one of a mesh O(r).
        """
        if len(coordinates) != self.grid.ndim:
            raise TypeError(
                f"this field takes {self.grid.ndim} coordinates, one argument per axis, "
                f"got {len(coordinates)}"
            )
        arrays = [interpolation.real_array(f"coordinate {k}", x) for k, x in enumerate(coordinates)]
        sizes = [array.shape for array in arrays]
        try:
            np.broadcast_shapes(*sizes)
        except ValueError:
            raise ValueError(f"the coordinates must broadcast, got the shapes {sizes}") from None
        grid = seen_by(self, self.grid)
        inside = interpolation.within_box("the coordinates give the point", grid, arrays)
        return interpolation.values_at(self.tensor, grid, inside)

    def on(self, grid: Grid) -> Field:
        """Return the field on another grid, on the same box or a part of it, at O(d·n·r²)."""
        if not interpolation.covers(self.grid, require_grid("grid", grid)):
            raise ValueError(
                f"grid must have bounds within the field's, {list(self.grid.bounds)}, "
                f"got {list(grid.bounds)}"
            )
        moved = interpolation.moved(self.tensor, seen_by(self, self.grid), grid)
        return field_of(moved, grid, self)

    def section(self, coordinates: Mapping[int, float]) -> Field:
        """Return the field on the other axes, where some are fixed: `u.section({2: 0.5})`."""
        tensor, fixed = sections.section(self.tensor, seen_by(self, self.grid), coordinates)
        return field_of(tensor, quadrature.without(self.grid, fixed), self)

    def peak(self) -> tuple[float, tuple[float, ...]]:
        """Return the maximum over the closed box and its point, between nodes and on walls too."""
        return sections.peak(self.tensor, seen_by(self, self.grid))

    def diff(self, *axes: int) -> Field:
        """Differentiate once along each of `axes`: `u.diff(0, 0)` is ∂²u/∂x², at O(n·r²)."""
        if not axes:
            raise TypeError("axes must name at least one axis, as in diff(0) or diff(0, 1)")
        chosen = [modes.axis("axes", k, self.grid.ndim) for k in axes]
        tensor = derivatives.derivative(self.tensor, seen_by(self, self.grid), chosen)
        return field_of(tensor, self.grid, self)

    def gradient(self) -> tuple[Field, ...]:
        """Return the first derivative along each axis."""
        return tuple(self.diff(k) for k in range(self.grid.ndim))

    def laplacian(self) -> Field:
        """Return the sum of the second derivatives, of at most twice the ranks."""
        tensor = derivatives.laplacian(self.tensor, seen_by(self, self.grid))
        return field_of(tensor, self.grid, self)

    def integral(self, axis: Any = None) -> Any:
        """Integrate over an axis, several, or all; this leaves a number, a 1-D array or a field."""
        axes = modes.axes("axis", axis, self.grid.ndim)
        return self._contracted({k: self.grid.lines[k].weights for k in axes})

    def _contracted(self, axes: dict[int, Array]) -> Any:
        rest = contract(self.tensor, axes)
        if isinstance(rest, (Tucker, Train)):
            return field_of(rest, quadrature.without(self.grid, axes), self)
        return rest

    def mean(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Return `integral(axis)` over the volume that it covers."""
        refuse(dtype=dtype, out=out)
        axes = modes.axes("axis", axis, self.grid.ndim)
        lines = self.grid.lines
        return self._contracted({k: lines[k].weights / lines[k].length for k in axes})

    def var(self) -> float:
        """Return the variance, the mean of |u − mean|² by the grid's quadrature."""
        return trains.variance(self.tensor, self.grid)

    def sobol(self) -> tuple[Array, Array]:
        """Return the first-order and the total Sobol index of each axis, as two arrays.

        The coordinates count as independent and uniform on the box. Nothing is sampled.

        Examples
        --------
        >>> Field(lambda x, y: x + 2 * y, Grid((5, 5), nodes="spectral")).sobol()[0].round(9)
        array([0.2, 0.8])
        """
        return trains.sobol(self.tensor, self.grid)

    def norm(self) -> float:
        """Return the L² norm, the root of ∫|u|²."""
        return quadrature.norm(self.tensor, self.grid)

    def inner(self, other: Any) -> Any:
        """Return ∫ conj(u)·other, for a field or all else that `Field` accepts."""
        train = holds_train(self) or holds_train(other)
        own, given = (as_tensor("other", item, self.grid, train=train) for item in (self, other))
        return quadrature.inner(own, given, self.grid)

    def max(self, axis: None = None, out: None = None) -> float:
        """Return the largest value at a node, found as in `Tucker.argmax`."""
        return self.tensor.max(axis, out)

    def min(self, axis: None = None, out: None = None) -> float:
        """Return the smallest value at a node, found as in `Tucker.argmax`."""
        return self.tensor.min(axis, out)

    def plot(
        self,
        *,
        axes: Sequence[int] = (0, 1),
        index: int | Sequence[int] | None = None,
        resolution: int = 512,
        colorbar: bool = True,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a two-dimensional slice, as `plot.field` does."""
        return pictures.draw_slice(
            self.tensor, seen_by(self, self.grid), axes, index, resolution, colorbar, ax, style
        )

    def to_xarray(self, resolution: int | Sequence[int | None] | None = None) -> Any:
        """Return a dense `DataArray` with the coordinates x, y, z, or x0, x1, ... past three.

        Parameters
        ----------
        resolution : int, or one per axis
            The number of evenly spaced points from wall to wall; None keeps an axis's nodes. By
            default all do, but past 2^24 entries the long axes get 2^(24/d) points.
        """
        return pictures.data_array(self.tensor, seen_by(self, self.grid), resolution)

    def save(self, path: files.Target) -> None:
        """Write the field with its grid for `load`, as `Tucker.save` does."""
        storage.save(Values(self.tensor, self.converged, self.status, self.wraps), self.grid, path)


def field_of(tensor: Tucker | Train, grid: Grid, *origins: Any) -> Field:
    """Return a field that has converged if all `origins` have: the fields and runs it came from."""
    field = Field(tensor, grid)
    origin = next((item for item in origins if not item.converged), origins[0])
    vars(field).update(converged=origin.converged, status=origin.status, wraps=all_wrap(*origins))
    return field


def seen_by(value: Any, grid: Grid) -> Grid:
    """Return the grid on which to differentiate and interpolate `value`."""
    return grid if all_wrap(value) else unwrapped(grid)


def inherited_failure(inputs: Iterable[tuple[str, Any]]) -> str | None:
    """Return the status of the first named input that is a field or result that stopped short."""
    short = (
        f"{value.status} (in {name})"
        for name, value in inputs
        if has_verdict(value) and not value.converged
    )
    return next(short, None)


def numbered(name: str, values: Iterable[Any]) -> list[tuple[str, Any]]:
    """Return the items of the argument `name`, each after its own name."""
    return [(f"{name}[{j}]", value) for j, value in enumerate(values)]


def on_nodes_of(value: Any, grid: Grid) -> Any:
    """Return a field or a result as a field on `grid`, if that differs in its walls alone."""
    given = getattr(value, "grid", None)
    if not isinstance(given, Grid) or given == grid or not same_nodes(given, grid):
        return value
    return field_of(Field(value, given).tensor, grid, value)
