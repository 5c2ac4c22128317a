"""The calculus of a field that holds a train: what the other files here do for a Tucker tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import limits
from ..checks import Array
from ..grids.grid import Grid
from ..runtime.threads import chunks, serial_blas
from ..train import indexing, parts, ufuncs
from ..train import tensor as trains
from ..train.entries import advance
from ..train.measure import Measure
from ..train.parts import Parts
from ..train.tensor import Train
from ..train.variance import Variances, variances
from ..tucker import ufuncs as tucker_ufuncs
from ..tucker.tensor import Tucker, contract
from . import derivatives, interpolation, pictures, quadrature, sections

_BATCH = 2**12  # points interpolated at a time
_CONSTANT = 1e-14  # a standard deviation below this share of the values is their rounding

contract.register(Train, trains.contract)


def measure_of(grid: Grid) -> Measure:
    """Return the measure of the L² norm."""
    return Measure(grid.shape, grid.weights)


def evaluate(ufunc: np.ufunc, given: Sequence[Any], grid: Grid, on_grid: ufuncs.OnGrid) -> Any:
    """Return `ufunc` of the tensors of fields; if any is a train, so is the result."""
    if any(isinstance(item, Train) for item in given):
        return ufuncs.evaluate(ufunc, given, measure_of(grid), on_grid)
    return tucker_ufuncs.evaluate(ufunc, given)


@derivatives.derivative.register(Train)
def _derivative(tensor: Train, grid: Grid, axes: Sequence[int]) -> Train:
    factors = tensor._parts.factors
    images = {k: grid.lines[k].differentiate(factors[k], axes.count(k)) for k in set(axes)}
    return Train._assemble(tensor._parts.with_factors(images))


@derivatives.laplacian.register(Train)
def _laplacian(tensor: Train, grid: Grid) -> Train:
    images = [line.differentiate(f, 2) for line, f in zip(grid.lines, tensor._parts.factors)]
    return Train._assemble(parts.sum_over_modes(tensor._parts, images))


@interpolation.values_at.register(Train)
@serial_blas
def _values_at(
    tensor: Train, grid: Grid, coordinates: Sequence[Array], homogeneous: bool = False
) -> Any:
    shape = np.broadcast_shapes(*{places.shape for places in coordinates})
    limits.require_entries("the values", shape, tensor.dtype.itemsize, limits.MAX_DENSE_ENTRIES)
    values = np.empty(math.prod(shape), tensor.dtype)
    for part in chunks(len(values), _BATCH):
        vectors = np.ones((part.stop - part.start, 1))
        for line, factor, core, places in zip(grid.lines, *tensor._parts, coordinates):
            own, back = np.unique(np.broadcast_to(places, shape).flat[part], return_inverse=True)
            vectors = advance(vectors, line.interpolate(factor, own, homogeneous)[back], core)
        values[part] = vectors[:, 0]
    return values.reshape(shape)[()]


@interpolation.moved.register(Train)
def _moved(tensor: Train, grid: Grid, new_grid: Grid, homogeneous: bool = False) -> Train:
    lines = zip(tensor._parts.factors, grid.lines, new_grid.lines)
    factors = [interpolation.moved_factor(*items, homogeneous) for items in lines]
    return Train._assemble(Parts(factors, tensor._parts.cores))


@quadrature.inner.register(Train)
@serial_blas
def _inner(left: Train, right: Train, grid: Grid) -> Any:
    return parts.inner(left._parts, right._parts, grid.weights)


@quadrature.norm.register(Train)
def _norm(tensor: Train, grid: Grid) -> float:
    measure = measure_of(grid)
    return measure.norm_of(tensor._rms(measure))


@sections.fix_axes.register(Train)
def _fix_axes(tensor: Train, grid: Grid, places: dict[int, Array]) -> Train:
    factors = tensor._parts.factors
    rows = {k: grid.lines[k].interpolate(factors[k], x) for k, x in places.items()}
    cut = tensor._parts.with_factors(rows)
    return Train._assemble(parts.contract(cut, dict.fromkeys(rows, np.ones(1)), keep_one=True))


@sections.highest.register(Train)
def _highest(tensor: Train, grid: Grid, lattice: Sequence[Array]) -> tuple[float, tuple[int, ...]]:
    factors, cores = tensor._parts
    rows = [line.interpolate(factor, x) for line, factor, x in zip(grid.lines, factors, lattice)]
    values = Train._assemble(Parts(rows, cores))
    index = values.argmax()
    return float(values[index]), index


pictures.factors_of.register(Train, lambda tensor: tensor._parts.factors)


@pictures.read_with.register(Train)
def _read_with(tensor: Train, factors: Sequence[Array], key: Any) -> Array:
    return indexing.read(Parts(factors, tensor._parts.cores), key)


def _variances(tensor: Train | Tucker, grid: Grid) -> Variances:
    return variances(trains.require_train("tensor", tensor)._parts, measure_of(grid))


def variance(tensor: Train | Tucker, grid: Grid) -> float:
    """Return the variance by the grid's quadrature."""
    found = _variances(tensor, grid)
    return found.rms * found.whole * found.rms


def sobol(tensor: Train | Tucker, grid: Grid) -> tuple[Array, Array]:
    """Return the first-order and the total Sobol indices."""
    found = _variances(tensor, grid)
    if found.whole <= _CONSTANT**2 * grid.ndim:
        raise ValueError("the field is constant to rounding error, so it has no Sobol indices")
    return found.first / found.whole, found.total / found.whole
