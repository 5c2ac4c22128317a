"""Testing a train on entries that took no part in it.

Three estimates of the error are made, each without bias. An estimate that misses where the error
lies is too low, and one that is far too high is rare, so the largest counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..sampling.source import Fibers, Junction, Points
from ..tucker import dense
from .draws import draw_from_square
from .entries import Slices, fibers_through
from .measure import Measure
from .parts import Parts
from .pivots import Pivots
from .reader import Reader
from .rounding import Orthogonal
from .sources import TrainSource

_BATCH = 2**17  # indices drawn at a time, so that they stay in cache
_BLOCK = 2**22  # entries of a two-site block, at most
_PATCHY = 1e-8
_QUICK = 16  # the first probes are fewer than all by this factor
_CULPRITS = 4  # of each estimate, which seed the next sweep
_PROBES_A_SEARCH = 4096
_DRAWS = 16  # for each start of a search
_CLIMBS = 6  # steps of a search, at most
_RISE = 100.0  # of the error in one step, which shows that the search is on the flank of a peak
_WRONG = 0.1  # the error of an entry over its size, past which the train has missed what rules it


class Estimate(NamedTuple):
    """A root mean square error, and the (m, d) indices that add the most to it."""

    error: float
    culprits: Array


def _estimate(points: Array, terms: Array) -> Estimate:
    order = np.argsort(-terms)[:_CULPRITS]
    return Estimate(dense.norm(terms) / math.sqrt(len(terms) or 1), points[order[terms[order] > 0]])


def largest(*estimates: Estimate) -> Estimate:
    """Return the largest error, with the culprits of all that come near it."""
    ranked = sorted(estimates, key=lambda estimate: -estimate.error)
    error = ranked[0].error
    near = [own.culprits for own in ranked if not own.error < 0.1 * error]
    return Estimate(error, np.concatenate(near))


class TrainInspection:
    """The probes of one train; `form` is the same one, orthogonal with an exponent of 0."""

    def __init__(
        self,
        reader: Reader,
        measure: Measure,
        form: Orthogonal,
        rng: np.random.Generator,
        train: Parts,
    ) -> None:
        self.reader, self.measure, self.rng = reader, measure, rng
        self.train, self.rms, self.slices = form.train, form.rms, Slices(train)
        self.given = train
        self.errors: list[Array] = []  # of all uniform probes
        self.values: list[Array] = []
        #: Of each batch: the worst probes, and those that are worst for their size.
        self.suspects: list[tuple[Array, Array, Array]] = []
        self.by_square = Estimate(0.0, np.empty((0, len(measure.shape)), np.int64))

    def _compare(self, points: Array) -> tuple[Array, Array]:
        """Return the magnitudes of the errors and of the train's entries."""
        values = self.slices.at(points)
        return np.abs(self.reader.read(Points(points)) - values), np.abs(values)

    def quick(self, probes: int) -> Estimate:
        """Begin a check of `probes` entries, with enough to reject most poor trains."""
        count = int(min(max(probes // _QUICK, 64), probes, self.reader.remaining / 1.5))
        self.by_square = self._from_square(count // 2)
        return largest(self._uniform(count), self.by_square)

    def thorough(self, probes: int, accepted: float) -> Estimate:
        """Finish the check that `quick` began."""
        if math.prod(self.measure.shape) <= 2 * probes:
            return self._every_entry()
        found = [self._uniform(probes - sum(map(len, self.errors))), self.by_square]
        # If the probes see little of the train's own norm, they see as little of its error.
        squares = np.minimum(np.concatenate(self.values) / (self.rms or 1.0), 1e50) ** 2
        if self.rms and np.minimum(squares, _QUICK).mean() < 0.5:
            found.append(self._from_square(probes // 4))
        return largest(*found, self.search(1 + probes // _PROBES_A_SEARCH, accepted))

    def _uniform(self, count: int) -> Estimate:
        """Add `count` probes that are drawn by the weights alone."""
        most = max(_BATCH // len(self.measure.shape), 1024)
        for first in range(0, count, most):
            points = self.measure.draw(min(most, count - first), self.rng)
            errors, values = self._compare(points)
            shares = errors / (errors + values + 1e-300)
            few = min(_CULPRITS, len(points))
            own = np.union1d(*[np.argpartition(-e, few - 1)[:few] for e in (errors, shares)])
            self.suspects.append((points[own], errors[own], shares[own]))
            self.errors.append(errors)
            self.values.append(values)
        points, errors, _ = map(np.concatenate, zip(*self.suspects))
        everywhere = np.concatenate(self.errors)
        error = dense.norm(everywhere) / math.sqrt(len(everywhere))
        return Estimate(error, _estimate(points, errors).culprits)

    def _from_square(self, count: int) -> Estimate:
        if not (self.rms and count):
            return self.by_square
        points = draw_from_square(self.train, self.measure, count, self.rng)
        errors, values = self._compare(points)
        # Where the density is below 1 the uniform probes are the better judges.
        return _estimate(points, errors / np.hypot(1.0, values / self.rms))

    @property
    def patchy(self) -> bool:
        """Whether many probes are exact beside the rest, as beside a kink, a jump or a peak."""
        errors = np.concatenate(self.errors)
        return bool(np.quantile(errors, 0.25) < _PATCHY * errors.max())

    def corners(self, count: int) -> Estimate:
        """Compare corners of the box, where the rarest states lie. Each counts for itself alone."""
        sides = self.rng.integers(2, size=(count + 2, len(self.measure.shape)))
        sides[:2] = [[0], [1]]
        points = np.unique(sides, axis=0) * (np.array(self.measure.shape) - 1)
        roots = np.prod([w[rows, 0] for w, rows in zip(self.measure.roots, points.T)], axis=0)
        return _estimate(points, self._compare(points)[0] * roots * math.sqrt(len(points)))

    def two_site(self, count: float, left: Sequence[Pivots], right: Sequence[Pivots]) -> Estimate:
        """Compare about `count` entries of the blocks that a two-site cross would sample.

        Pivots stand for the rare states that the train knows, such as a sum near its largest
        value. One that it lacks, beyond a kink or a jump, is as a rule two indices away from them.
        An entry counts by the norms of its pivots' cardinal functions, and the worst bond counts.
        """
        shape, roots, own = self.measure.shape, self.measure.roots, TrainSource(self.given)
        bonds = list(enumerate(zip(left, right[1:])))
        whole = sum(len(a.norms) * shape[k] * shape[k + 1] * len(b.norms) for k, (a, b) in bonds)
        found = [Estimate(0.0, self.by_square.culprits[:0])]
        for k, (before, after) in bonds:
            columns, height = shape[k + 1] * len(after.norms), len(before.norms) * shape[k]
            taken = int(min(columns * count / whole + 1, columns, max(_BLOCK // height, 1)))
            pivots, rows = np.divmod(self.rng.choice(columns, taken, replace=False), shape[k + 1])
            points = after.points[pivots]
            points[:, k + 1] = rows
            request = Junction(k, before.points, points, np.arange(shape[k]))
            terms = np.abs(self.reader.read(request) - own.read(request))
            terms *= before.norms[:, None] * roots[k].T * math.sqrt(columns / taken)
            terms *= (after.norms[pivots] * roots[k + 1][rows, 0])[:, None, None]
            fibers, worst = request.as_fibers(), terms.reshape(taken, -1).argmax(axis=1)
            order = np.argsort(-terms.max(axis=(1, 2)))[:_CULPRITS]
            culprits = [fibers.index(j * height + worst[j]) for j in order]
            found.append(Estimate(dense.norm(terms), np.array(culprits)))
        return largest(*found)

    def _every_entry(self) -> Estimate:
        points, roots = self.measure.every_index()
        return _estimate(points, self._compare(points)[0] * roots * math.sqrt(len(points)))

    def search(self, starts: int, accepted: float) -> Estimate:
        """Look for error that lies where probes rarely fall, from the worst of them.

        The error's fibers through a point define a tensor of rank 1, which is the error itself if
        that is a separable peak, however far away. Its square is a density for importance sampling.
        """
        points, errors, shares = map(np.concatenate, zip(*self.suspects))
        wrong = np.argsort(-shares)[:starts]
        chosen = np.union1d(np.argsort(-errors)[:starts], wrong[shares[wrong] > _WRONG])
        chosen = chosen[errors[chosen] > 0]
        return self._climb(points[chosen], errors[chosen], accepted)

    def around(self, estimate: Estimate, accepted: float) -> Estimate:
        """Search from an estimate's culprits too, which may be the rim of a larger error."""
        points = estimate.culprits[:_CULPRITS]
        return largest(estimate, self._climb(points, self._compare(points)[0], accepted))

    def _climb(self, points: Array, errors: Array, accepted: float) -> Estimate:
        found = [Estimate(0.0, points[:0])]
        for _ in range(_CLIMBS):
            if not len(points) or found[-1].error > accepted:
                break
            draws, weights = self._from_fibers(points)
            reached = self._compare(draws.reshape(-1, draws.shape[2]))[0].reshape(weights.shape)
            found.append(largest(*map(_estimate, draws, reached * weights)))
            rising = reached.max(axis=1) / _RISE > errors
            points = draws[np.arange(len(draws)), reached.argmax(axis=1)][rising]
            errors = reached.max(axis=1)[rising]
        return largest(*found)

    def _from_fibers(self, points: Array) -> tuple[Array, Array]:
        """Return (m, draws, d) indices by the error's fibers, and the roots of their weights."""
        shape, count = self.measure.shape, len(points)
        given = self.reader.read_all([Fibers(k, points, np.arange(n)) for k, n in enumerate(shape)])
        draws, logarithms = np.empty((count, _DRAWS, len(shape)), np.int64), 0.0
        # All the starts share one search of cumulative sums, each in its own unit interval.
        offsets = np.arange(count)[:, None]
        targets = self.rng.random((len(shape), count, _DRAWS)) * (1 - 1e-12) + offsets
        for k, (true, own) in enumerate(zip(given, fibers_through(self.train, points))):
            sizes = np.abs(true - own)
            density = (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)) ** 2 + 1e-30
            density /= (density @ self.measure.shares[k])[:, None]
            places = (density * self.measure.shares[k]).cumsum().searchsorted(targets[k], "right")
            draws[:, :, k] = places % shape[k]
            logarithms = logarithms + np.log(density[offsets, draws[:, :, k]])
        return draws, np.exp(-0.5 * logarithms)
