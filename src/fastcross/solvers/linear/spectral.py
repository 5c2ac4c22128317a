"""The operator `shift − diffusion·Δ` in the basis that makes it diagonal."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...approximation.options import MAX_RANK, CrossOptions
from ...approximation.outcome import Outcome
from ...approximation.stopping import EXACT_DATA
from ...checks import Array
from ...grids.axis import Axis
from ...grids.eigenbases import transform
from ...grids.grid import Grid
from ...grids.walls import BoundaryData, compress_faces
from ...progress import Monitor
from ...sampling.source import Block
from ...sampling.weighted import Weights
from ...status import Status
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, assemble
from .quotients import Quotient, eigenvalues

_MOST_RESONANT = 2**24  # low modes searched when a negative shift makes the operator indefinite
_BOUNDARY_SHARE = 1e-2  # of rtol, for compressing boundary data
_SPECTRAL_SHARE = 0.1  # of a tolerance, for the cross in a basis that is not orthonormal
_WALL_ZONE = 1 / 16  # of the screening length: how far a Dirichlet wall damps a source
_WORTH_WEIGHTS = 0.1  # rows are weighted only if some would count for less than this
_NOISE_MARGIN = 3  # a solution's error was up to twice that of a random vector's round trip
ZERO_MEAN = 2e-8  # a right side compressed at the default rtol may have this relative mean


def check_diffusion(value: Any, ndim: int, may_vanish: bool = False) -> tuple[complex, ...]:
    """Return one coefficient per axis: positive numbers, or one complex number for all.

    With `may_vanish`, zero is allowed too.
    """
    if not checks.is_sequence(value) and isinstance(checks.number("diffusion", value), complex):
        value = complex(value)
        if value.real < 0:
            raise ValueError(f"diffusion must not have a negative real part, got {value}")
        return (value,) * ndim
    items = checks.per_mode("diffusion", value, ndim)
    return tuple(checks.real("diffusion", item, positive=not may_vanish) for item in items)


class Inverse(NamedTuple):
    """What `Spectrum.invert` found."""

    outcome: Outcome
    quotient: Tucker | None
    """The transformed tensor, if it is of use as the next guess."""
    distance: float | None = None
    """If the candidate stands in for the tensor, a bound on how far it is from it."""


class Spectrum:
    """The eigenvalues of `shift − Σ diffusion[k]·∂²/∂x_k²` on a grid.

    Attributes
    ----------
    singular : bool
        Whether constants are in the null space. The inverse then ignores and returns no mean.
    smallest : float
        The least magnitude of the other eigenvalues.
    growth : float
        The factor by which an error in a right side, under `weights`, can grow in the inverse.
    noise : float
        The relative error that rough eigenvectors may leave in the inverse.
    lowest : float or complex
        The eigenvalue of the smoothest mode.
    gap : float
        The distance from that to the next one.
    """

    def __init__(self, grid: Grid, diffusion: Sequence[complex], shift: complex) -> None:
        self.grid, self.diffusion, self.shift = grid, diffusion, shift
        self.bases = [line.eigenbasis for line in grid.lines]
        self.values = [basis.values * weight for basis, weight in zip(self.bases, diffusion)]
        self.orthonormal = all(basis.orthonormal for basis in self.bases)
        self.lowest = lowest = shift + sum(values[0].item() for values in self.values)
        gaps = [float(abs(values[1] - values[0])) for values in self.values if len(values) > 1]
        self.gap = min(gaps, default=abs(diffusion[0]) / grid.spacing[0] ** 2)
        if not (lowest or self.gap):
            raise ValueError("diffusion and shift make the problem singular: both are zero")
        self.singular = bool(shift == 0 and lowest == 0)
        self.peaks = np.zeros((1, grid.ndim), np.int64)
        turn = max(diffusion, key=abs) or shift
        if self.singular:
            self.smallest = self.gap
        elif (lowest / turn).real >= 0 and abs(lowest) > 1e-12 * abs(shift):
            self.smallest = float(abs(lowest))
        else:
            self._find_resonances()
        self.noise = _NOISE_MARGIN * sum(basis.noise for basis in self.bases)
        self.growth = math.prod(basis.skew for basis in self.bases) / self.smallest

    def _find_resonances(self) -> None:
        """Find the eigenvalues nearest to zero, which are needles in the solution's spectrum."""
        rows = [np.flatnonzero(np.abs(values) <= 4 * abs(self.shift)) for values in self.values]
        if math.prod(map(len, rows)) > _MOST_RESONANT:
            raise ValueError(
                f"shift={self.shift} is so negative that the solution cannot be of low rank"
            )
        sizes = np.abs(eigenvalues(self.values, self.shift, Block(rows)))
        nearest = np.unravel_index(np.argsort(sizes, axis=None)[:4096], sizes.shape)
        self.peaks = np.stack([r[places] for r, places in zip(rows, nearest)], axis=1)
        self.smallest = float(sizes.min())
        if self.smallest <= 1e-12 * abs(self.shift):
            raise ValueError(
                f"shift={self.shift} makes the problem singular: it is an eigenvalue of "
                "diffusion·Δ on this grid"
            )

    def weights(self, walls: bool = False) -> Weights:
        """Return how much each row of a right side counts in the solution, at most 1.

        A small cell holds little of a source. With `walls`, the rows near a Dirichlet wall count
        less too, since the wall absorbs their source; a stencil's residual is huge there.
        """
        # Weights multiply in a corner, where a source's effect falls like the distance squared.
        power = min(0.5, 2 / self.grid.ndim)
        return [
            _influence(line, math.sqrt(abs(diffusion) / self.smallest), walls, power)
            for line, diffusion in zip(self.grid.lines, self.diffusion)
        ]

    def forward(self, tensor: Tucker) -> Tucker:
        """Transform the factors of `tensor`."""
        return self._transform(tensor, False)

    def backward(self, tensor: Tucker) -> Tucker:
        """Undo `forward`."""
        return self._transform(tensor, True)

    def _transform(self, tensor: Tucker, inverse: bool) -> Tucker:
        stacks = transform([f.T for f in tensor.factors], self.bases, inverse=inverse)
        orthonormal = self.orthonormal and tensor._orthonormal
        return assemble(tensor.core, [stack.T for stack in stacks], orthonormal)

    def boundary_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[Tucker], str | None]:
        """Return what boundary data add to `diffusion·Δv`, transformed, and any failure."""
        terms, failure = self.wall_terms(data, rtol, rng)
        return [term for _, term in terms], failure

    def wall_terms(
        self, data: BoundaryData, rtol: float, rng: np.random.Generator
    ) -> tuple[list[tuple[int, Tucker]], str | None]:
        """Return the terms of `boundary_terms`, each after the axis that its wall ends."""
        terms, faces = [], compress_faces(self.grid, data, _BOUNDARY_SHARE * rtol, rng)
        for face, tensor in faces.tensors:
            wall = self.bases[face.axis].wall(face.side)[:, None]
            size = dense.norm(wall)
            factors = [
                wall / size * factor if axis == face.axis else transform([factor.T], [basis])[0].T
                for axis, (factor, basis) in enumerate(zip(tensor.factors, self.bases))
            ]
            core = tensor.core * (size * self.diffusion[face.axis])
            terms.append((face.axis, assemble(core, factors, self.orthonormal)))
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
        self,
        terms: Sequence[Tucker],
        options: CrossOptions,
        monitor: Monitor | None = None,
        candidate: tuple[Tucker, float] | None = None,
    ) -> Inverse:
        """Divide the sum of transformed `terms` by the eigenvalues, and transform back.

        `options.start` is a transformed guess. A `candidate` is a field and a distance: if it lies
        that near, the quotient's error included, the way back may be saved.
        """
        options = dataclasses.replace(options, hints=self.peaks if options.follow_source else None)
        source = Quotient(terms, self.values, self.shift, self.singular)
        if not self.orthonormal:
            return self._invert_skew(source, options, monitor)
        outcome, band = source.cross(options, monitor)
        if candidate is not None and not band.whole:
            field, allowed = candidate
            distance = band.distance(outcome.tensor, field, self.bases)
            if distance + outcome.absolute_error <= allowed:
                return Inverse(outcome._replace(tensor=field), None, distance)
        tensor = assemble(outcome.tensor.core, band.backward(outcome.tensor, self.bases))
        return Inverse(outcome._replace(tensor=tensor), outcome.tensor if band.whole else None)

    def _invert_skew(
        self, source: Quotient, options: CrossOptions, monitor: Monitor | None
    ) -> Inverse:
        """Cross finely enough for what the way back may add to the error, then truncate."""
        gain = math.prod(basis.gain for basis in self.bases)
        finer = dataclasses.replace(
            options,
            rtol=max(_SPECTRAL_SHARE * options.rtol / gain, 0.1 * EXACT_DATA),
            atol=_SPECTRAL_SHARE * options.atol / gain,
            caps=tuple(max(cap + 16, MAX_RANK) for cap in options.caps),
            rank_step=options.step,
        )
        for _ in range(2):
            outcome, band = source.cross(finer, monitor)
            factors = band.backward(outcome.tensor, self.bases)
            tensor = assemble(outcome.tensor.core, factors, orthonormal=False).orthonormalize()
            error = outcome.absolute_error * (1.0 if outcome.error <= EXACT_DATA else gain)
            norm, tolerance = tensor.norm(), options.tolerance(tensor.norm())
            if error <= 2 * _SPECTRAL_SHARE * tolerance or not outcome.converged:
                break
            # The solution is much shorter than its coefficients.
            atol = _SPECTRAL_SHARE * tolerance / gain
            finer = dataclasses.replace(finer, rtol=0.1 * EXACT_DATA, atol=atol)
        room = max(0.98 * tolerance - error, 0.3 * error)
        core, rotations, lost = dense.truncate(tensor.core, room, options.caps)
        factors = [bases.combine(r.T, f.T).T for r, f in zip(rotations, tensor.factors)]
        stop, error = outcome.stop, error + lost
        if stop in (Status.CONVERGED, Status.NOISE):
            stop = Status.RANK if lost > room else Status.NOISE
            stop = Status.CONVERGED if error <= tolerance else stop
        relative = math.hypot(outcome.absolute_error, lost) / norm if norm else outcome.error
        ending = outcome.restated(assemble(core, factors), relative, stop, options)
        return Inverse(
            ending._replace(absolute_error=error), outcome.tensor if band.whole else None
        )


def _influence(line: Axis, screening: float, walls: bool, power: float) -> Array | None:
    """Return one axis's weights, given the length over which a source is felt."""
    reach = min(screening, line.length)
    sides = [side for side, wall in enumerate(line.walls) if walls and wall is None]
    if not reach or (line.even and not sides):
        return None
    shares = np.minimum(line.widths * (line.n / reach), 1.0)
    for side in sides:
        np.minimum(
            shares, np.abs(line.nodes - line.bounds[side]) / (_WALL_ZONE * reach), out=shares
        )
    return shares**power if shares.min() ** power < _WORTH_WEIGHTS else None
