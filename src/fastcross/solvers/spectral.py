"""The operator `shift − diffusion·Δ` in the basis that makes it diagonal."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..approximation.adaptive import approximate
from ..approximation.faces import compress_faces
from ..approximation.options import CrossOptions
from ..approximation.outcome import Outcome
from ..checks import Array
from ..grid import Grid
from ..progress import Monitor
from ..sampling.boundary import BoundaryData, ghost_weights
from ..sampling.fields import Field, FieldSource
from ..sampling.source import Block, Fibers, Request
from ..tucker.tensor import Tucker, assemble
from .transforms import edge_spectrum, eigenvalues, transform

_MOST_RESONANT = 2**24  # low modes searched when a negative shift makes the operator indefinite
_BOUNDARY_SHARE = 1e-2  # of rtol, for compressing boundary data
ZERO_MEAN = 2e-8  # a right side compressed at the default rtol may have this relative mean


def check_diffusion(value: Any, ndim: int) -> tuple[complex, ...]:
    """Return one coefficient per axis: positive numbers, or one complex number for all."""
    if not checks.is_sequence(value) and isinstance(checks.number("diffusion", value), complex):
        value = complex(value)
        if value.real < 0:
            raise ValueError(f"diffusion must not have a negative real part, got {value}")
        return (value,) * ndim
    items = checks.per_mode("diffusion", value, ndim)
    return tuple(checks.real("diffusion", item, positive=True) for item in items)


class Spectrum:
    """The eigenvalues of `shift − Σ diffusion[k]·∂²/∂x_k²` on a grid.

    Attributes
    ----------
    singular : bool
        Whether constants are in the null space. The inverse then ignores and returns no mean.
    smallest : float
        The least magnitude of the other eigenvalues, which bounds how errors grow in the inverse.
    lowest : float or complex
        The eigenvalue of the smoothest mode.
    gap : float
        The distance from that to the next one.
    """

    def __init__(self, grid: Grid, diffusion: Sequence[complex], shift: complex) -> None:
        self.grid, self.diffusion, self.shift = grid, diffusion, shift
        self.values = [
            eigenvalues(name, n) * (coefficient / h**2)
            for name, n, h, coefficient in zip(grid.boundary, grid.shape, grid.spacing, diffusion)
        ]
        self.lowest = lowest = shift + sum(values[0].item() for values in self.values)
        gaps = [float(abs(values[1] - values[0])) for values in self.values if len(values) > 1]
        self.gap = min(gaps, default=abs(diffusion[0]) / grid.spacing[0] ** 2)
        self.singular = bool(shift == 0 and lowest == 0)
        self.peaks = np.zeros((1, grid.ndim), np.int64)
        if self.singular:
            self.smallest = self.gap
        elif (lowest / diffusion[0]).real >= 0 and abs(lowest) > 1e-12 * abs(shift):
            self.smallest = float(abs(lowest))
        else:
            self._find_resonances()

    def _find_resonances(self) -> None:
        """Find the eigenvalues nearest to zero, which are needles in the solution's spectrum."""
        rows = [np.flatnonzero(np.abs(values) <= 4 * abs(self.shift)) for values in self.values]
        if math.prod(map(len, rows)) > _MOST_RESONANT:
            raise ValueError(
                f"shift={self.shift} is so negative that the solution cannot be of low rank"
            )
        sizes = np.abs(self.on(Block(rows)))
        nearest = np.unravel_index(np.argsort(sizes, axis=None)[:4096], sizes.shape)
        self.peaks = np.stack([r[places] for r, places in zip(rows, nearest)], axis=1)
        self.smallest = float(sizes.min())
        if self.smallest <= 1e-12 * abs(self.shift):
            raise ValueError(
                f"shift={self.shift} makes the problem singular: it is an eigenvalue of "
                "diffusion·Δ on this grid"
            )

    def on(self, request: Request) -> Array:
        """Return the eigenvalues at the entries of `request`."""
        if isinstance(request, Block):
            parts = [values[rows] for values, rows in zip(self.values, request.rows)]
            return functools.reduce(np.add.outer, parts[1:], parts[0] + self.shift)
        mode, anchors, rows = request.as_fibers()
        total: Any = self.shift
        for k, values in enumerate(self.values):
            total = total if k == mode else total + values[anchors[:, k]]
        return total[:, None] + self.values[mode][rows] if isinstance(request, Fibers) else total

    def forward(self, tensor: Tucker, *, inverse: bool = False) -> Tucker:
        """Transform the factors of `tensor`."""
        tensor = tensor.orthonormalize()
        stacks = transform([f.T for f in tensor.factors], self.grid.boundary, inverse=inverse)
        return assemble(tensor.core, [stack.T for stack in stacks])

    def backward(self, tensor: Tucker) -> Tucker:
        """Undo `forward`."""
        return self.forward(tensor, inverse=True)

    def boundary_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[Tucker], str | None]:
        """Return what boundary data add to `diffusion·Δv`, transformed, and any failure."""
        grid, terms = self.grid, []
        faces = compress_faces(grid, data, _BOUNDARY_SHARE * rtol, rng)
        for face, tensor in faces.tensors:
            factors = [
                edge_spectrum(name, n, face.side)[:, None] * factor
                if axis == face.axis
                else transform([factor.T], [name])[0].T
                for axis, (factor, name, n) in enumerate(
                    zip(tensor.factors, grid.boundary, grid.shape)
                )
            ]
            weight = ghost_weights(grid, face, 1).sum() / grid.spacing[face.axis] ** 2
            terms.append(assemble(tensor.core * (weight * self.diffusion[face.axis]), factors))
        return terms, faces.failure

    def require_zero_mean(self, name: str, terms: Sequence[Tucker], rtol: float) -> None:
        """Raise unless the transformed terms sum to a tensor of mean zero; term 0 is `name`."""
        parts = [term[(0,) * term.ndim] for term in terms]
        scale = terms[0].norm() + sum(map(abs, parts[1:]))
        if abs(sum(parts)) > max(rtol, ZERO_MEAN) * scale:
            mean = abs(sum(parts)) / math.sqrt(terms[0].size)
            flux = " less the boundary flux" if len(terms) > 1 else ""
            raise ValueError(
                f"the problem is singular (no Dirichlet face and no shift), so {name}{flux} must "
                f"have mean zero on the grid, but its mean is {mean:.3g} in magnitude; subtract "
                "the mean, or pass remove_mean=True"
            )

    def invert(
        self, terms: Sequence[Tucker], options: CrossOptions, monitor: Monitor | None = None
    ) -> Outcome:
        """Divide the sum of transformed `terms` by the eigenvalues, with one cross."""
        options = dataclasses.replace(options, hints=self.peaks if options.follow_source else None)
        return approximate(_Quotient(self, terms), options, monitor)


class _Quotient(FieldSource):
    def __init__(self, spectrum: Spectrum, terms: Sequence[Tucker]) -> None:
        super().__init__([Field(terms)], spectrum.grid.shape)
        self.spectrum = spectrum

    def combine(self, request: Request, planes: tuple[Array, ...]) -> Array:
        divisors = self.spectrum.on(request).reshape(-1)
        if self.spectrum.singular:
            divisors = np.where(divisors == 0, np.inf, divisors)
        values = planes[0][0]
        return np.divide(values, divisors, out=values if values.dtype == divisors.dtype else None)
