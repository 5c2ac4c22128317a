"""What uniform and stretched axes share: ghost nodes, three-point differences, local cubics.

The scheme is one of finite volumes, with faces midway between the nodes. It is of second order
where the spacing varies smoothly, and it conserves what a Neumann wall holds in.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse
from numba import uintp

from ..checks import Array
from ..runtime.compiling import compiled
from ..runtime.threads import chunks, thread_map
from .axis import Axis, Data
from .chains import chain_modes
from .eigenbases import Eigenbasis, MatrixBasis
from .staggering import Staggering

#: The most nodes whose eigenvectors are held as a matrix: 128 MiB, and a few seconds to find.
MATRIX_LIMIT = 4096

_WIDTH = 4  # conditions that fix a cubic
_BATCH = 2**14  # points interpolated at a time


class ThreePointAxis(Axis):
    """An axis whose first ghost node lies on a wall, or mirrors the nearest node in it."""

    bandwidth = 1
    # On nested grids a jump can keep to one wrong place, and the values to a wrong limit.
    refinement = 1.87

    @cached_property
    def gaps(self) -> Array:
        """The n + 1 distances between neighbours, from the ghost below to the ghost above."""
        if self.even:
            return np.broadcast_to(self.spacing, self.n + 1)
        gaps = np.diff(self.nodes, prepend=self.bounds[0], append=self.bounds[1])
        if self.periodic:
            gaps[0] = gaps[-1]
        elif not self.ends.extra_cells:
            gaps[[0, -1]] *= 2
        return gaps

    def _widths(self) -> Array:
        return (self.gaps[:-1] + self.gaps[1:]) / 2

    def _weights(self) -> Array:
        rule = self.widths.copy()
        if self.ends.extra_cells:
            # The trapezoidal rule, with the value on each wall extrapolated from two nodes as
            # far as the weights stay positive.
            second = min(1, self.n - 1)
            spare = 0.75 * self.widths / (2 if self.n == 3 else 1)  # both ends draw on the middle
            for way in (slice(None), slice(None, None, -1)):
                side, gaps = rule[way], self.gaps[way]
                moved = min(gaps[0] ** 2 / gaps[1] / 2, spare[way][second])
                side[0] += gaps[0] / 2 + moved
                side[second] -= moved
        return rule

    def _closure(self, side: int, depth: int = 0) -> tuple[float, float]:
        """Return a and b in `ghost = (1 − a)·u + b·datum`, where u is the ghost's mirror image."""
        wall = self.walls[side]
        if wall is None:
            return (1.0, 1.0) if self.ends.extra_cells and not depth else (2.0, 2.0)
        distance = (2 * depth + 1) * float(self.gaps[-side])
        share = distance / (1 + wall.c * distance / 2)
        return wall.c * share, share

    def _inwards(self, side: int, count: int) -> Array:
        """Return the distances of up to `count` nodes from the first ghost, in its gaps."""
        gaps = (self.gaps[::-1] if side else self.gaps)[: min(count, self.n)]
        return np.cumsum(gaps) / gaps[0]

    def _extrapolated(self, factor: Array, side: int, radius: int, count: int = _WIDTH) -> Array:
        """Return the ghost rows of a polynomial through `count` nodes, going outwards."""
        places = self._inwards(side, count)
        rows = (factor[::-1] if side else factor)[: len(places)]
        return lagrange(places[:, None], -np.arange(radius)).T @ (rows - rows[0]) + rows[0]

    def trace(self, factor: Array, side: int) -> Array:
        loss, share = self._closure(side)
        # A parabola, since mirroring it with these data continues it exactly at every depth.
        return (self._extrapolated(factor, side, 1, 3)[0] - (1 - loss) * factor[-side]) / share

    def pad(self, factor: Array, radius: int, data: Data) -> Array:
        n = self.n
        dtype = np.result_type(factor, *[datum for datum in data if datum is not None])
        padded = np.empty((n + 2 * radius, factor.shape[1]), dtype, order="F")
        padded[radius : radius + n] = factor
        if self.periodic:
            ghosts = np.r_[-radius:0, n : n + radius]
            padded[ghosts + radius] = factor[ghosts % n]
            return padded
        # Depth by depth, since on a short axis a ghost mirrors the ghosts of the other end.
        for depth in range(radius):
            for side, view in enumerate((padded, padded[::-1])):
                if data[side] is None:
                    view[radius - 1 - depth] = self._extrapolated(factor, side, radius)[depth]
                else:
                    loss, share = self._closure(side, depth)
                    image = view[radius + max(depth - self.ends.extra_cells, 0)]
                    view[radius - 1 - depth] = (1 - loss) * image + share * data[side]
        return padded

    def steps(self, factor: Array, radius: int, data: Data) -> Array:
        steps = super().steps(factor, radius, data)
        for side, wall in enumerate(self.walls):
            if wall is not None and data[side] is not None:
                # The ghost's own rounding error would be a false flux of ε/h.
                loss, share = self._closure(side)
                outwards = share * data[side] - loss * factor[-side]
                steps[-radius if side else radius - 1] = outwards if side else -outwards
        return steps

    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        slopes = self.steps(factor, 1, data)
        if self.even:
            out = slopes[1:] - slopes[:-1] if order == 2 else slopes[1:] + slopes[:-1]
            out /= self.spacing**2 if order == 2 else 2 * self.spacing
            return out
        gaps, widths = self.gaps[:, None], self.widths[:, None]
        slopes /= gaps
        if order == 2:
            return (slopes[1:] - slopes[:-1]) / widths
        return (gaps[:-1] * slopes[1:] + gaps[1:] * slopes[:-1]) / (2 * widths)

    def differentiate(self, factor: Array, order: int) -> Array:
        rows = super().differentiate(factor, order)
        if order > 2 and self.bandwidth == 1 and not self.periodic and self.n >= order + 2:
            # Differences of one-sided differences lose order, so these rows are taken in one step.
            reach = (order + 1) // 2
            for way in (slice(None), slice(None, None, -1)):
                places = self.nodes[way][: order + 2]
                rows[way][:reach] = _one_sided(places, order)[:reach] @ factor[way][: order + 2]
        return rows

    def phase_steps(self, wavenumbers: Array) -> Array:
        return 2 * np.arcsin(np.clip(wavenumbers * self.spacing / 2, -1, 1))

    def reads_wall(self, points: Array, side: int) -> bool:
        return bool((points > self.nodes[-2:][0] if side else points < self.nodes[:2][-1]).any())

    def cardinals(self, point: float) -> Array:
        """These are linear, so that none is negative between the nodes."""
        weights, count = np.zeros(self.n), min(self.n, 2)
        first = int(self.nodes.searchsorted(point, "right")) - 1
        rows = np.arange(count) + (first if self.periodic else np.clip(first, 0, self.n - count))
        places = self.nodes[rows % self.n] + rows // self.n * self.length
        weights[rows % self.n] = lagrange(places[:, None], np.array([point]))[:, 0]
        return weights

    def _stagger(self) -> Staggering:
        n, points = self.n, np.arange(self.n + (not self.periodic))
        lengths, walls = np.tile(self.gaps[points] / 2, (2, 1)), None
        pairs = np.array([points - 1, points])
        inside = np.ones(pairs.shape) if self.periodic else 1.0 * ((pairs >= 0) & (pairs < n))

        def selection(side: int, weights: Array) -> scipy.sparse.csr_array:
            nodes = pairs[side] % n if self.periodic else pairs[side].clip(0, n - 1)
            return scipy.sparse.csr_array((weights, (points, nodes)), (len(points), n))

        below, above = map(selection, (0, 1), inside)
        if not self.periodic:
            lengths[:, [0, -1]] *= inside[:, [0, -1]] * (1 + self.ends.extra_cells)
            walls = np.zeros((2, 3, n))
            for rows, way, end in zip(walls, (slice(None), slice(None, None, -1)), self.bounds):
                rows, places = rows[:, way], self.nodes[way]
                rows[:, 0] = 1.0
                for j in range(1, min(n, 3)):  # with the slope of the first gap, and of the second
                    reach = (end - places[0]) / (places[j] - places[j - 1])
                    rows[j, j - 1 : j + 1] += [-reach, reach]
        # A node lies between its two faces, each half a gap away.
        to_lower, to_upper = (
            scipy.sparse.diags_array(gaps / self.widths / 2)
            for gaps in (self.gaps[1:], self.gaps[:-1])
        )
        return Staggering(
            above - below,
            (scipy.sparse.diags_array(-1 / self.widths) @ (above - below).T).tocsr(),
            scipy.sparse.diags_array(self.widths, format="csr"),
            lengths,
            (selection(0, np.ones(len(points))), selection(1, np.ones(len(points)))),
            walls,
            (to_lower @ above.T + to_upper @ below.T).tocsr(),
            np.arange(1, n),
        )

    def _decompose(self) -> Eigenbasis:
        conductances, loads = 1 / self.gaps, []
        for side in range(len(self.walls)):
            loss, share = self._closure(side)
            loads.append(share / self.gaps[-side] / self.widths[-side])
            conductances[-side] *= loss
        values, vectors = chain_modes(conductances, self.widths, self.periodic)
        if self.even:
            vectors *= self.spacing**0.5
        duals = vectors if self.even else vectors * self.widths
        walls = [load * duals[:, -side] for side, load in enumerate(loads)]
        return MatrixBasis(values, vectors, None if self.even else duals, walls)

    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        out = np.empty((factor.shape[1], len(points)), factor.dtype)

        def work(part: slice) -> None:
            rows, weights = self._cubics(points[part], homogeneous)
            _gather(factor.T, rows, weights, out, part.start)

        thread_map(work, chunks(len(points), _BATCH))
        return out.T

    def _central_cubics(self, points: Array) -> tuple[Array, Array]:
        """Return the four rows around each point, which may lie past the ends, and weights."""
        rows = self.nodes.searchsorted(points, "right") + np.arange(-2, 2)[:, None]
        turns, places = np.divmod(rows, self.n)
        return rows, lagrange(self.nodes[places] + turns * self.length, points)

    def _cubics(self, points: Array, homogeneous: bool) -> tuple[Array, Array]:
        """Return the four rows that each point depends on and their weights, each (4, m)."""
        rows, weights = self._central_cubics(points)
        if self.periodic:
            return rows % self.n, weights
        # Reflection would cost two orders at a Dirichlet end and one at a Neumann end.
        for side, near in enumerate((rows[0] < 0, rows[-1] >= self.n)):
            if near.any():
                nodes, weights[:, near] = self._end_cubic(
                    points[near], homogeneous and bool(self.walls), side
                )
                rows[:, near] = nodes[:, None]
        return rows, weights

    def _end_cubic(self, points: Array, homogeneous: bool, side: int) -> tuple[Array, Array]:
        """Fit the four conditions nearest to an end, or as many as a short axis has."""
        rows = range(self.n)[-_WIDTH:] if side else range(self.n)[:_WIDTH]
        unit = float(self.gaps[min(1, self.n - 1) * (-1) ** side - side])
        # A condition is a row or None, its place, and the weights of the value and the slope.
        conditions = [(row, float(self.nodes[row]), 1.0, 0.0) for row in rows]
        if homogeneous:
            low, high = (
                (None, place, 1.0, 0.0) if wall is None else (None, place, wall.c * unit, sign)
                for wall, place, sign in zip(self.walls, self.bounds, (-1.0, 1.0))
            )
            conditions = [low, *conditions, high]  # type: ignore[list-item]
        conditions = conditions[-_WIDTH:] if side else conditions[:_WIDTH]
        origin, powers = self.bounds[side], np.arange(len(conditions))
        system = []
        for _, place, value, slope in conditions:
            t = (place - origin) / unit
            system.append(value * t**powers + slope * powers * t ** np.maximum(powers - 1, 0))
        targets = ((points - origin) / unit) ** powers[:, None]
        cardinal = np.linalg.solve(np.transpose(system), targets)
        nodes, weights = np.zeros(_WIDTH, np.int64), np.zeros((_WIDTH, len(points)))
        for j, (row, *_) in enumerate(conditions):
            if row is not None:
                nodes[j], weights[j] = row, cardinal[j]
        return nodes, weights


def lagrange(places: Array, points: Array) -> Array:
    """Return the weight of each of the (k, m) `places` in the polynomial's value at m points."""
    weights = np.ones((len(places), len(points)))
    for i, place in enumerate(places):
        for j, other in enumerate(places):
            if i != j:
                weights[i] *= (points - other) / (place - other)
    return weights


def _one_sided(places: Array, order: int) -> Array:
    """Return the matrix that gives a derivative of the polynomial through `places`, at them."""
    width = places[-1] - places[0]
    powers = np.arange(len(places))
    taylor = ((places - places[:, None])[:, None] / width) ** powers[:, None]
    return np.linalg.inv(taylor)[:, :, order] * (math.factorial(order) / width**order)


@compiled
def _gather(columns: Array, rows: Array, weights: Array, out: Array, first: int) -> None:
    for a in range(len(columns)):
        column, target = columns[a], out[a, first:]
        for i in range(rows.shape[1]):
            total = weights[0, i] * column[uintp(rows[0, i])]
            for j in range(1, _WIDTH):
                total += weights[j, i] * column[uintp(rows[j, i])]
            target[i] = total
