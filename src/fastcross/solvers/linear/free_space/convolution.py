"""`coulomb` and `convolve`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .... import checks
from ....approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions, cross_options
from ....approximation.outcome import Outcome
from ....checks import Array
from ....errors import KernelError, NonFiniteError
from ....fields.field import Field
from ....grids.axis import Axis, frozen
from ....grids.grid import Grid
from ....progress import Monitor
from ....records import CrossRecord
from ....results import CrossResult, report_cross
from ....runtime.threads import serial_blas
from ....sampling.domain import Domain
from ....sampling.kernels import kernel_source
from ....sampling.operands import Operand, OperandSource
from ....sampling.source import Request, Source
from ....tucker import dense
from ....tucker.tensor import Tucker, assemble, refuse_train, scaled
from ..inputs import INPUT_SHARE, less_input_share, map_compressed
from .gaussians import GaussianSum
from .padding import forward, padded_size, restricted

_LOOSEST_RULE = 1e-3  # the formula for the error of the sum of Gaussians is asymptotic


class _Screened(OperandSource):
    def __init__(self, spectrum: Tucker, kernel: GaussianSum) -> None:
        super().__init__([Operand([spectrum])], spectrum.shape)
        self.kernel = kernel

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return planes[0][0] * self.kernel.on(request).reshape(-1)


class _SpectralProduct(OperandSource):
    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        return planes[0][0] * planes[1][0]


@serial_blas
def coulomb(
    density: Field,
    *,
    screening: float = 0.0,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    rng: Any = 0,
    callback: Callable[[CrossRecord], Any] | None = None,
    progress: bool | None = None,
) -> CrossResult:
    """Return the potential `∫ ρ(y)·exp(−screening·|x − y|)/|x − y| dy` in free space.

    Each node's charge, by the grid's quadrature, is spread over its cell. That is of second order
    in the spacing. Along a Fourier axis it is spread as a sinc function, which is of spectral
    accuracy if the density vanishes at the ends.
    The cost is one FFT of length 2n per factor column, and one cross.
    The potential is on the density's grid, but does not wrap around a periodic axis.

    Parameters
    ----------
    density : Field
        On a 3-D grid of evenly spaced nodes. It is zero outside the box, whatever the boundaries.
    screening : float
        At least 0.
    rtol, atol : float
        They bound the error against the exact sum over the nodes.
    max_rank, max_iter, rng, callback, progress
        As in `cross`.

    Examples
    --------
    >>> cube = Field(1.0, Grid((255,) * 3))
    >>> float(coulomb(cube).field(0.5, 0.5, 0.5).round(3))
    2.38
    """
    grid = _even_grid("density", density)
    if grid.ndim != 3:
        raise ValueError(
            f"density must be a 3-D field, got {grid.ndim} dimensions; convolve takes any"
        )
    screening = checks.real("screening", screening)
    options = _options(grid, rtol, atol, max_rank, max_iter, rng)
    charges = density.tensor
    if any((line.weights != line.spacing).any() for line in grid.lines):
        shares = [line.weights[:, None] / line.spacing for line in grid.lines]
        factors = [factor * share for factor, share in zip(charges.factors, shares)]
        charges = assemble(charges.core, factors, orthonormal=False)
    sizes = [padded_size(n) for n in grid.shape]
    # With a relative error ε in the kernel, the potential's is at most about ε·diameter²·‖ρ‖.
    bound = 4 * math.pi * sum(line.length**2 for line in grid.lines) * charges.norm()
    relative = max(options.rtol, options.atol / bound if bound else 1.0)
    accuracy = min(max(0.5 * INPUT_SHARE * relative, dense.EPSILON), _LOOSEST_RULE)
    kernel = GaussianSum(sizes, grid.lines, screening, accuracy)
    product = _Screened(forward(charges, sizes, even=True), kernel)
    with Monitor("coulomb", callback, progress) as monitor:
        outcome = restricted(
            product, grid.shape, less_input_share(options), monitor, even=True, real=False
        )
    return report_cross(outcome, grid, [("density", density)], wraps=False, route="convolution")


@serial_blas
def convolve(
    field: Field,
    kernel: Any,
    *,
    args: Sequence[Any] = (),
    rtol: float = 1e-8,
    atol: float = 0.0,
    hints: Any = None,
    max_rank: int | Sequence[int] | None = MAX_RANK,
    max_iter: int = MAX_ITER,
    rng: Any = 0,
    vectorized: bool = False,
    callback: Callable[[CrossRecord], Any] | None = None,
    progress: bool | None = None,
) -> CrossResult:
    """Return `∫ kernel(x − y)·u(y) dy`, as the sum over the nodes y times the volume of a cell.

    On a periodic axis the offset is the shortest way round, in [−L/2, L/2). Any other axis is
    padded with zeros. The cost is one FFT of length 2n per factor column, and two crosses.

    Parameters
    ----------
    field : Field
        On evenly spaced nodes. `"dirichlet"` nodes leave out half a cell at each wall, so a field
        that does not vanish there needs cell centres for second order.
    kernel : callable
        `kernel(dx, dy, ..., *args)`, bounded; it is also called at the offset zero.
    rtol, atol : float
        They bound the error against the exact sum.
    hints : (m, d) array of int, optional
        Offsets, in nodes and of either sign, inside small features of the kernel away from zero.
    args, max_rank, max_iter, rng, vectorized, callback, progress
        As in `cross`.

    Examples
    --------
    >>> ones = Field(1.0, Grid((64, 64), boundary="periodic"))
    >>> blurred = convolve(ones, lambda x, y: np.exp(-100 * (x * x + y * y))).field
    >>> float((100 * blurred(0.5, 0.5)).round(6))
    3.141593
    """
    grid = _even_grid("field", field)
    options = _options(grid, rtol, atol, max_rank, max_iter, rng)
    offsets = tuple(map(_offsets, grid.lines))
    domain = Domain(tuple(map(len, offsets)), offsets)
    source = kernel_source(
        checks.function("kernel", kernel), domain, checks.arguments(args), vectorized
    )
    places: Array = np.zeros((1, grid.ndim), np.int64)
    if hints is not None:
        places = np.vstack([places, checks.indices("hints", hints, domain.shape)])
    places = (places + [size // 2 for size in domain.shape]) % domain.shape
    with Monitor("convolve", callback, progress) as monitor:
        try:
            outcome = _convolve(field, source, places, options, monitor)
        except NonFiniteError as error:
            if error.index is None:
                raise
            where = tuple(float(values[i]) for values, i in zip(offsets, error.index))
            raise KernelError(
                f"kernel must be bounded, but is not finite at the offset {where}; for 1/r, use "
                "coulomb",
                error.index,
            ) from error
    return report_cross(outcome, grid, [("field", field), ("kernel", kernel)], route="convolution")


def _convolve(
    field: Field, source: Source, hints: Array, options: CrossOptions, monitor: Monitor
) -> Outcome:
    """Compress the kernel as finely as the result turns out to need, and convolve."""
    grid, tensor = field.grid, field.tensor.orthonormalize()
    sizes = [line.n if line.periodic else padded_size(line.n) for line in grid.lines]
    volume, spectrum = math.prod(grid.spacing), forward(tensor, sizes, even=False)

    def convolved(kernel: Outcome, rest: CrossOptions) -> Outcome:
        weights = forward(_wrapped(kernel.tensor, sizes), sizes, even=False)
        weights = scaled(weights, volume * math.prod(map(math.sqrt, sizes)))
        product = _SpectralProduct([Operand([spectrum]), Operand([weights])], spectrum.shape)
        real = tensor.dtype.kind == kernel.tensor.dtype.kind == "f"
        return restricted(product, grid.shape, rest, monitor, even=False, real=real)

    # Young's inequality, which is far from sharp for a narrow kernel.
    growth, options = volume * _absolute_sum(tensor), dataclasses.replace(options, hints=hints)
    return map_compressed("the kernel", source, convolved, growth, options, sharp=False)


def _absolute_sum(tensor: Tucker) -> float:
    """Return a bound on the sum of the magnitudes of the entries."""
    sums = [np.abs(factor).sum(axis=0)[None] for factor in tensor.factors]
    by_terms = dense.multiply(np.abs(tensor.core), sums).item()
    return min(by_terms, tensor.norm() * math.prod(map(math.sqrt, tensor.shape)))


def _offsets(line: Axis) -> Array:
    """Return the offsets between the nodes of an axis, ascending; zero is at half their number."""
    count = line.n if line.periodic else 2 * line.n - 1
    return frozen(line.spacing * (np.arange(count) - count // 2))


def _wrapped(kernel: Tucker, sizes: Sequence[int]) -> Tucker:
    """Return the kernel on the padded axes, with the offset zero first."""
    factors = [
        np.roll(np.pad(factor, [(0, size - len(factor)), (0, 0)]), -(len(factor) // 2), axis=0)
        for factor, size in zip(kernel.factors, sizes)
    ]
    return assemble(kernel.core, factors)


def _even_grid(name: str, field: Any) -> Grid:
    refuse_train(name, field)
    if not isinstance(field, Field):
        raise TypeError(
            f"{name} must be a Field, such as fastcross.Field(f, grid), got {checks.show(field)}"
        )
    for k, line in enumerate(field.grid.lines):
        if np.ndim(line.cells):
            raise ValueError(
                f"a convolution needs evenly spaced nodes, but those of axis {k} are unevenly "
                f"spaced; move the field to a uniform grid with {name}.on(grid)"
            )
    return field.grid


def _options(
    grid: Grid, rtol: float, atol: float, max_rank: Any, max_iter: int, rng: Any
) -> CrossOptions:
    return cross_options(
        grid.shape,
        rtol=rtol,
        atol=atol,
        start=None,
        hints=None,
        max_rank=max_rank,
        max_iter=max_iter,
        max_evaluations=None,
        rank_step=4,
        probes=PROBES,
        rng=rng,
    )
