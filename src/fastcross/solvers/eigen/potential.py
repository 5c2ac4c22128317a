"""A potential as a source that is known to be real and finite, and the search for its wells."""

from __future__ import annotations

import math

import numpy as np

from ... import limits
from ...approximation.adaptive import approximate
from ...approximation.options import CrossOptions
from ...checks import Array
from ...errors import KernelError
from ...sampling.source import Block, Points, Request, Source
from .accuracies import small_rank
from .kinetic import Kinetic

_COMPARED = 2**19  # nodes of a lattice among which local minima are looked for
_SURVEY_RTOL = 1e-5  # fine enough for the cross to notice the far tail of a narrow well
_SURVEY_PROBES = 2**15
_DESCENTS = 256
_STEPS = 400  # of a descent
_WELLS = 32  # that are returned at most
_SINGULAR = 1e7  # a node that outweighs its neighbours and its kinetic energy by this is on a pole

_ADVICE = "it must be finite, so put nuclei between the nodes, as by changing n by one"


class Potential(Source):
    """The values of `source`, with errors that speak of a potential."""

    def __init__(self, source: Source, kinetic: Kinetic) -> None:
        self.source, self.kinetic, self.shape = source, kinetic, source.shape
        self.zero_search = _SURVEY_PROBES

    def read(self, request: Request) -> Array:
        try:
            return self.vetted(request, self.source.read(request))
        except KernelError as error:
            if isinstance(error.__cause__, ZeroDivisionError) and error.index is not None:
                raise self._singular(error.index, "divides by zero") from error.__cause__
            raise

    def guides(self, mode: int) -> list[tuple[Array, int]]:
        return self.source.guides(mode)

    def vetted(self, request: Request, values: Array) -> Array:
        """Return the values for `request`, if they are real and finite."""
        if not np.isfinite(values).all():
            place = int(np.isfinite(values).argmin())
            raise self._singular(request.as_fibers().index(place), f"is {values.flat[place]}")
        if values.dtype.kind != "c":
            return values
        if values.imag.any():
            raise ValueError(
                f"potential must be real, got the complex value {values[values.imag != 0][0]}; "
                "the eigenvalues of a complex potential have no order"
            )
        return values.real.copy()

    def _singular(self, index: tuple[int, ...], fault: str) -> KernelError:
        point = tuple(float(nodes[i]) for nodes, i in zip(self.kinetic.grid.axes, index))
        return KernelError(
            f"the potential {fault} at the node {index}, x = {point}; {_ADVICE}",
            index,
        )

    def wells(self, hints: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the nodes and values of local minima: those by `hints`, then the deepest."""
        from scipy import ndimage  # slow to import

        rows = self._lattice(hints, rng)
        size, ndim = math.prod(map(len, rows)), len(rows)
        # Each node of a flat potential is a minimum, and `label` lists a node's 3^d neighbours.
        needed = 8 * (3 * ndim + 4) * max(size, 3**ndim)
        limits.require_memory(f"the search for wells in {ndim} dimensions", needed)
        values = self.read(Block(rows))
        lowest = np.ones(values.shape, bool)
        for k in range(values.ndim):
            lowest &= values <= ndimage.minimum_filter1d(values, 3, k, mode="nearest")
        # A flat bottom is one well, taken at a node near its middle.
        labels, count = ndimage.label(lowest)
        places, owners = np.argwhere(lowest), labels[lowest] - 1
        middles = np.transpose([np.bincount(owners, at) / np.bincount(owners) for at in places.T])
        order = np.lexsort((((places - middles[owners]) ** 2).sum(axis=1), owners))
        places = places[order[owners[order].searchsorted(np.arange(count))]]
        places = places[np.argsort(values[tuple(places.T)], kind="stable")[:_DESCENTS]]
        starts = np.transpose([nodes[i] for nodes, i in zip(rows, places.T)])
        points, depths = self._descend(np.vstack([hints, starts]))
        order = np.lexsort((depths, np.arange(len(points)) >= len(hints)))
        order = order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])]
        order = order[: len(hints) + _WELLS]
        for point in points[order]:
            self._require_regular(point)
        return points[order], depths[order]

    def _lattice(self, hints: Array, rng: np.random.Generator) -> list[Array]:
        """Return rows that are evenly spread, and those where a rough cross has its features."""
        ndim = len(self.shape)
        if math.prod(self.shape) <= _COMPARED:
            return [np.arange(n) for n in self.shape]
        side, rank = max(int(_COMPARED ** (1 / ndim)), 2), max(small_rank(ndim), 2)
        caps = (min(rank, 40),) * ndim
        options = CrossOptions(_SURVEY_RTOL, 0.0, caps, rng, hints=hints, probes=_SURVEY_PROBES)
        rough = approximate(self, options).tensor
        rows = []
        for factor, n, lowest in zip(rough.factors, self.shape, rough.argmin()):
            features = np.union1d(factor.argmax(axis=0), factor.argmin(axis=0))
            count = max(side - len(features), side // 2)
            spread = ((np.arange(count) + 0.5) * n / count).astype(np.int64)
            rows.append(np.unique(np.r_[features, spread, lowest]))
        return rows

    def _neighbours(self, points: Array, steps: Array) -> tuple[Array, Array]:
        """Return the 2d nodes that lie `steps` from each point, and the values there."""
        moves = np.vstack([np.eye(len(self.shape), dtype=np.int64)] * 2)
        moves[len(self.shape) :] *= -1
        trials = points[:, None] + steps[:, None, None] * moves
        trials = np.clip(trials, 0, np.array(self.shape) - 1)
        values = self.read(Points(trials.reshape(-1, len(self.shape))))
        return trials, values.reshape(trials.shape[:2])

    def _descend(self, points: Array) -> tuple[Array, Array]:
        """Compass search: walk downhill, with steps that double on a gain and else halve."""
        points = np.ascontiguousarray(points, np.int64)
        depths, steps = self.read(Points(points)), np.ones(len(points), np.int64)
        for _ in range(_STEPS):
            active = np.flatnonzero(steps)
            if not len(active):
                break
            trials, values = self._neighbours(points[active], steps[active])
            best = np.arange(len(active)), values.argmin(axis=1)
            gains = values[best] < depths[active]
            points[active[gains]], depths[active[gains]] = trials[best][gains], values[best][gains]
            steps[active] = np.where(gains, 2 * steps[active], steps[active] // 2)
        return points, depths

    def _require_regular(self, point: Array) -> None:
        """Refuse a node that misses a pole only by the rounding of its coordinates."""
        depth = self.read(Points(point[None]))[0]
        trials, values = self._neighbours(point[None], np.ones(1, np.int64))
        around = np.abs(values[0][(trials[0] != point).any(axis=1)]).max(initial=0.0)
        if around and -depth > _SINGULAR * max(around, self.kinetic.stiffness_at(point.tolist())):
            raise self._singular(tuple(point.tolist()), f"has a pole ({depth:.1e})")
