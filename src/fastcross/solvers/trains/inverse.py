"""The inverse of a separable operator on a train, as a sum of exponentials.

A⁻¹ = ∫ exp(−t·A) dt, and each exponential is a product of one for each axis, which acts on that
factor alone (Grasedyck, 2004). Nothing is sampled, so nothing can be missed.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import limits
from ...checks import Array
from ...grids.eigenbases import transform
from ...grids.walls import BoundaryData
from ...operators.operator import ZERO_MEAN
from ...operators.separable import SeparableOperator
from ...status import Status
from ...train import parts
from ...train.factorizations import svd
from ...train.indexing import entries
from ...train.measure import Measure
from ...train.parts import Parts
from ...train.rounding import hold, rounded
from ...train.sums import SharedCores, project
from ...tucker import dense

_AIM = 0.06  # of the tolerance, each: for the quadrature, the factors' bases and the projection
_FIRST_AIM = 0.01  # of rtol, which allows for a solution well below its bound
_ROUGHEST = 1e-4
_ROUNDING = 2e-15  # the relative error of a mode, below which nothing is gained
_WIDEST = 0.49 * math.pi  # half the angle of the spectrum; the terms are countless at π/2
#: For each axis, the logarithm of how far the value in the middle can exceed the slowest wave's
#: share of the norm. That is 4/π for a constant between Dirichlet walls.
_PEAKING = 0.25
_SPARE = 3  # of the projection's rank, which must turn out to be needless


def exponential_sum(ends: Sequence[complex], error: float, ndim: int) -> tuple[Array, Array]:
    """Return t and w for which Σ w·exp(−t·z) is 1/z to a relative `error`, between two `ends`.

    This is the trapezoidal rule in log t, with the short times drawn together double-exponentially.
    """
    low, high = ends
    half = cmath.phase(high / low) / 2
    turn = cmath.rect(1.0, -cmath.phase(low) - half) if half or low.imag else 1.0
    digits = math.log(30 / error)
    step = 2 * math.pi * (math.pi / 2 - abs(half)) / (digits + min(_PEAKING * ndim, 30))
    longest = (digits + _PEAKING * ndim) / min((turn * z).real for z in ends)
    unit = 0.1 * math.cos(half) / max(map(abs, ends))
    s = np.arange(-math.log(digits), math.log(longest / unit) + step, step)
    times = turn * unit * np.exp(s - np.exp(-s))
    return times, step * times * (1 + np.exp(-s))


class Solution(NamedTuple):
    """A train, its root mean square, a bound on that of its error, and why that is not less."""

    train: Parts
    rms: float
    error: float
    stop: Status


class TrainInverse:
    """Applies the inverse of `operator` to a right side, with numbers as the data on the walls."""

    def __init__(
        self, operator: SeparableOperator, data: BoundaryData, measure: Measure, points: Array
    ) -> None:
        """The entries at the (h, d) `points` are held in each truncation."""
        self.operator, self.measure, self.points = operator, measure, points
        highest = operator.shift + sum(v[np.abs(v).argmax()] for v in operator.eigenvalues)
        low = operator.gap * operator.phase if operator.singular else operator.lowest
        self.ends = low, highest or low
        if not low or abs(cmath.phase(self.ends[1] / low)) > 2 * _WIDEST or _is_negative(self.ends):
            raise ValueError(
                f"shift={operator.shift} makes the operator indefinite or nearly so, and a train "
                "is inverted by a sum of decaying exponentials; the real part of the shift must be "
                f"above {(operator.shift - operator.lowest).real:.6g}"
            )
        #: The least magnitude of an eigenvalue, or a little less.
        self.smallest = min(map(abs, self.ends)) * math.cos(cmath.phase(self.ends[1] / low) / 2)
        self.walls = self._wall_source(data)
        self.largest_datum = max([abs(face.data) for face in data.faces(operator.grid)], default=0)
        self.rank = 16  # of the projection; the next right side will need about the same

    def _wall_source(self, data: BoundaryData) -> Parts | None:
        """Return what the data add to the right side: a sum of one function of each coordinate."""
        operator, shape = self.operator, self.measure.shape
        sources: list[Array] = [np.zeros(n) for n in shape]
        for face in data.faces(operator.grid):
            if not isinstance(face.data, (float, complex)):
                raise TypeError(
                    f'with format="train", {face.name} must be a number or a dict of numbers, got '
                    f"a {type(face.data).__name__}; subtract a field that has these data, and "
                    "solve for the rest"
                )
            basis = operator.bases[face.axis]
            wall = transform([basis.wall(face.side)[None]], [basis], inverse=True)[0][0]
            divisor = (data.diffusion or {}).get((face.axis, face.side), 1.0)
            strength = operator.diffusion[face.axis] / divisor * face.data
            sources[face.axis] = sources[face.axis] + strength * wall
        if not any(source.any() for source in sources):
            return None
        # The factors' columns are to have length 1, so their sizes go to the cores.
        sizes = [dense.norm(s * w[:, 0]) or 1.0 for s, w in zip(sources, self.measure.roots)]
        images = [(source / size)[:, None] for source, size in zip(sources, sizes)]
        factors, cores = parts.sum_over_modes(parts.constant(shape, 1.0), images)
        return Parts(factors, [core * [[1.0], [size]] for core, size in zip(cores, sizes)])

    def _mean(self, train: Parts) -> complex:
        """Return the multiple of the constant 1 in the train's expansion in eigenvectors."""
        stacks = [np.vstack([np.ones(len(factor)), factor.T]) for factor in train.factors]
        firsts = [stack[:, :1].T for stack in transform(stacks, self.operator.bases)]
        means = Parts([first[:, 1:] / first[0, 0] for first in firsts], train.cores)
        return parts.contract(means, dict.fromkeys(range(len(stacks)), np.ones(1)))

    def solve(
        self,
        right: Parts,
        rtol: float,
        atol: float,
        caps: Sequence[int],
        rng: np.random.Generator,
        balanced: float | None = None,
    ) -> Solution:
        """Solve to `max(atol, rtol·rms)`, where `atol` is a root mean square.

        A singular operator drops the mean. That may be `balanced` times the right side at most.
        """
        measure, floor = self.measure, _ROUNDING * math.sqrt(len(self.measure.shape))
        right, size, _ = rounded(right, measure, _ROUNDING, points=self.points)
        roots = hold(self.points, entries(right, self.points), size, 0.0).roots
        terms = [right] if self.walls is None else [right, self.walls]
        if self.operator.singular:
            means = list(map(self._mean, terms))
            mean, scale = abs(sum(means)), size + sum(map(abs, means[1:]))
            if balanced is not None and mean > max(balanced, ZERO_MEAN) * scale:
                raise ValueError(
                    "the problem is singular (no Dirichlet face and no shift), so the right side "
                    f"less the boundary flux must have mean zero on the grid, but its mean is "
                    f"{mean:.3g} in magnitude; subtract the mean, or pass remove_mean=True"
                )
            terms.append(parts.constant(measure.shape, -sum(means)))
        right = parts.combination(terms, [1.0] * len(terms))
        # The sum's errors are relative to this bound on the solution, or to the solution itself if
        # the walls make it larger. Neither ratio is known beforehand, so the sum may be repeated.
        bound = size / self.smallest
        aim = max(_FIRST_AIM * rtol, _AIM * atol / (bound + self.largest_datum or 1.0))
        while True:
            aim = min(max(aim, floor), _ROUGHEST)
            train, rms, capped = self._sum(
                self._terms(right, aim), aim, roots, max(caps, default=1), rng
            )
            tolerance, scale = max(atol, rtol * rms), max(bound, rms)
            if aim * scale <= 1.5 * _AIM * tolerance or aim == floor or capped:
                break
            aim = _AIM * tolerance / scale
        error = 3 * aim * scale
        # The rounding of the right side itself reaches the slow waves too, and is not counted.
        error = min(error, 10 * aim * rms) if aim == floor else error
        error += self.operator.noise * rms
        allowed = max(0.95 * tolerance - error, 0.3 * error)
        train, _, lost = rounded(train, measure, 0.0, allowed, caps, self.points)
        stop = Status.RANK if (capped and lost > 0.1 * allowed) or lost > allowed else Status.NOISE
        met = error + lost <= tolerance and stop is not Status.RANK
        return Solution(train, rms, error + lost, Status.CONVERGED if met else stop)

    def _terms(self, right: Parts, error: float) -> SharedCores:
        """Return the terms of the sum, in one basis for each mode."""
        operator, ndim = self.operator, len(right.cores)
        times, weights = exponential_sum(self.ends, error, ndim)
        # Without a slowest wave that decays, the long times add up.
        cutoff = max(error / math.sqrt(ndim) / (30 if operator.singular else 1), _ROUNDING)
        bases, coordinates = [], []
        for factor, axis, roots in zip(right.factors, operator.axes, self.measure.roots):
            limits.require_memory("the exponentials of a factor", 4 * len(times) * factor.nbytes)
            rates = axis.eigenvalues - axis.eigenvalues[0] + operator.lowest / ndim
            (waves,) = transform([np.ascontiguousarray(factor.T)], [axis.eigenbasis])
            decayed = (np.exp(-np.outer(times, rates))[:, None] * waves).reshape(-1, len(factor))
            rows = (
                transform([decayed], [axis.eigenbasis], inverse=True, overwrite=True)[0] * roots.T
            )
            # Each column counts as it does in the right side, however far it has decayed.
            importance = np.tile(np.linalg.norm(factor * roots, axis=0), len(times))
            scales = importance / np.maximum(np.linalg.norm(rows, axis=1), 1e-150)
            _, values, basis = svd(rows * scales[:, None])
            basis = basis[: max(np.count_nonzero(values > cutoff * importance.max()), 1)]
            bases.append(basis.T / roots)
            own = (rows @ basis.conj().T).reshape(len(times), factor.shape[1], -1)
            coordinates.append(own.transpose(0, 2, 1))
        coordinates[0] = coordinates[0] * weights[:, None, None]
        return SharedCores(bases, coordinates, right.cores)

    def _sum(
        self, terms: SharedCores, error: float, roots: Array, cap: int, rng: np.random.Generator
    ) -> tuple[Parts, float, bool]:
        """Return the sum, its root mean square, and whether the `cap` kept it from that `error`."""
        while True:
            rank = min(self.rank, 2 * cap + _SPARE)
            train = project(terms, rank, self.points, roots, rng)
            train, rms, _ = rounded(train, self.measure, error, points=self.points)
            needed = max(train.ranks, default=1) + _SPARE
            self.rank = needed + 1 + needed // 8 if needed <= rank else 3 * rank // 2
            if needed <= rank or rank > 2 * cap:
                return train, rms, needed > rank


def _is_negative(ends: Sequence[complex]) -> bool:
    return all(z.real < 0 and not z.imag for z in ends)


def held_points(shape: Sequence[int], hints: Array | None) -> Array:
    """Return the entries that the solvers hold: the middle of the grid, and the hints."""
    middle = np.array([shape]) // 2
    return middle if hints is None else np.unique(np.concatenate([middle, hints]), axis=0)
