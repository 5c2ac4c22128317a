"""The line search: a kernel's nonlinearity and poles between two states, at sampled points."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...checks import Array
from ...errors import KernelError
from ...sampling.formulas import FormulaSource
from ...sampling.source import Points
from ...tucker import dense
from ...tucker.entries import entries
from ..equation import State, promoted
from .jacobian import Jacobian, Partials, Planes

_SUSPECTS = {True: 2**16, False: 2**9}  # points searched for a pole, by whether the kernel is quick
_NODES = np.linspace(0.0, 1.0, 17)
_KEPT = 6  # of the 16 intervals, in each zoom
_ZOOMS = int(np.log(dense.EPSILON) / np.log(_KEPT / 16))  # bring a window down to rounding
_SMOOTH = 1e-4  # a fourth difference below this share of the values' range hides no pole
_BLOW_UP = 8.0  # by which the range must grow, as the window shrinks, to show a pole
_SHORT_OF_POLE = 0.9
_HEADROOM = 30  # between the usual rounding error and the worst
_STRAIGHT = 0.1  # of a step's linear effect: the most that a faithful Jacobian leaves unexplained


class Segment:
    """The kernel from the state of `jacobian`, at t = 0, to another state, at t = 1."""

    def __init__(
        self, jacobian: Jacobian, request: Points, rows: list[Partials], end: State
    ) -> None:
        self.jacobian, self.request, self.rows = jacobian, request, rows
        end = tuple(map(promoted, end, [tensor.dtype for tensor in jacobian.state]))
        self.sources = [jacobian.equation.source(end, row) for row in range(len(end))]
        ends = self.sources[0].planes(request.points)
        # Planes that were learned since are taken as they are at the end.
        pairs = zip(rows[0].planes, ends)
        self.starts = tuple(np.concatenate([old, new[len(old) :]]) for old, new in pairs)
        self.moves = tuple(new - old for new, old in zip(ends, self.starts))
        self.known = known = tuple(
            move[: len(old)] for move, old in zip(self.moves, rows[0].planes)
        )
        self.linear = [jacobian.predict(row, known) for row in rows]
        #: What rounding may leave in each equation's values anywhere on the segment.
        self.noise = [
            _HEADROOM * (jacobian.rounding(row) + jacobian.rounding(row._replace(planes=known)))
            for row in rows
        ]
        self.defects = [self._defect(row, 1.0) for row in range(len(rows))]

    def nonlinearity(self) -> float:
        """Return the part of the step's effect that the Jacobian does not explain."""
        return max(map(self._relative, range(len(self.rows)), self.defects))

    def straight(self) -> bool:
        """Say whether the Jacobian explains the step at every single point."""
        equation = self.jacobian.equation
        for row, (defect, linear) in enumerate(zip(self.defects, self.linear)):
            effect = np.abs(linear) + equation.operators[row].slowest * np.abs(self.moves[row][0])
            allowed = _STRAIGHT * (effect + 0.1 * effect.mean())
            if not np.all(np.abs(defect) <= allowed + self.noise[row]):
                return False
        return True

    def accelerates(self) -> bool:
        """Say whether the part that the Jacobian does not explain pushes the step further."""
        dropping = self.jacobian.dropping
        phases = dropping.phases if dropping else [1.0] * len(self.rows)
        with np.errstate(all="ignore"):
            pushes = [
                np.nansum(np.nan_to_num(defect / phase) * np.sign(move[0]).conj()).real
                for defect, move, phase in zip(self.defects, self.moves, phases)
            ]
        return any(push > 0 for push in pushes)

    def reach(self, most: float) -> float:
        """Return how far the segment stays short of poles, and its nonlinearity within `most`."""
        t = min(1.0, _SHORT_OF_POLE * self.first_pole())
        for row, defect in enumerate(self.defects):
            defect = defect if t == 1 else self._defect(row, t)
            while t > 1e-300 and not self._relative(row, defect) <= most:
                t /= 4
                defect = self._defect(row, t)
        return t

    def first_pole(self) -> float:
        """Return about the least t at which the kernel is unbounded, or infinity."""
        first, most = np.inf, _SUSPECTS[self.jacobian.equation.quick]
        for source, defect, noise in zip(self.sources, self.defects, self.noise):
            excess = np.nan_to_num(np.abs(defect), nan=np.inf)
            places = np.flatnonzero(excess > _HEADROOM * noise)
            if len(places) > 2 * most:
                worst = np.argpartition(excess[places], -most)[-most:]
                places = np.r_[places[worst], places[:: len(places) // most]]
            if len(places):
                first = min(first, self._zoom(source, places, _HEADROOM * noise))
        return first

    def _values(self, source: FormulaSource, places: Array | slice, t: Array | float) -> Array:
        request = Points(np.ascontiguousarray(self.request.points[places]))
        with np.errstate(all="ignore"):
            planes: Planes = tuple(
                np.ascontiguousarray(start[:, places] + t * move[:, places])
                for start, move in zip(self.starts, self.moves)
            )
            try:
                return source.combine(request, planes)
            except KernelError:
                return np.full(request.shape, np.nan)

    def _defect(self, row: int, t: float) -> Array:
        with np.errstate(all="ignore"):
            values = self._values(self.sources[row], slice(None), t)
            return values - self.rows[row].values - t * self.linear[row]

    def _relative(self, row: int, defect: Array) -> float:
        """Return the size of a defect against the residual, or against the step's linear effect."""
        if not np.isfinite(defect).all():
            return np.inf
        return dense.norm(defect) / self._scales[row]

    @cached_property
    def _scales(self) -> list[float]:
        jacobian, scales = self.jacobian, []
        for row, partials in enumerate(self.rows):
            terms = jacobian.equation.linear_terms(jacobian.state, row)
            known = sum(entries(term.core, term.factors, self.request.points) for term in terms)
            # In a system the unknowns' effects may cancel, so each counts by itself.
            effects = [
                jacobian.predict(partials, tuple(m * (j == k) for k, m in enumerate(self.known)))
                for j in range(len(self.rows))
            ]
            size = max(map(dense.norm, [partials.values + known, *effects]))
            noise = _HEADROOM * dense.norm(self.noise[row])
            # An equation that holds, and that the step leaves alone, may be stirred by the others.
            scales.append(np.inf if size <= noise else size + noise)
        return scales

    def _zoom(self, source: FormulaSource, places: Array, noise: Array) -> float:
        """Narrow each point's window to where the kernel is roughest, and see if it blows up.

        Around a kink or a jump the range of the values stays bounded, and around a pole it grows.
        """
        low, width, first = np.zeros(len(places)), 1.0, np.inf
        least, most = np.full(len(places), np.inf), np.zeros(len(places))
        for _ in range(_ZOOMS):
            t = low[:, None] + width * _NODES
            values = self._values(source, np.repeat(places, len(_NODES)), t.ravel()).reshape(
                t.shape
            )
            with np.errstate(all="ignore"):
                fourth = np.abs(np.diff(values, 4, axis=1))
                span = np.abs(values - values[:, :1]).max(axis=1)
                found = (
                    ~(span <= _BLOW_UP * least + noise[places])
                    & (width < 0.1 * low)
                    & np.isfinite(least)
                )
                roughness = fourth.max(axis=1) - noise[places]
                rough = ~found & (roughness > _SMOOTH * span) & (span > 0.1 * _SMOOTH * most)
            first = min(first, float(np.min(low, where=found, initial=np.inf)))
            if not rough.any():
                break
            intervals = len(_NODES) - 1
            left = np.clip(fourth[rough].argmax(axis=1) - 1, 0, intervals - _KEPT)
            least, most = np.minimum(least, span)[rough], np.maximum(most, span)[rough]
            places, low = places[rough], low[rough] + width * left / intervals
            width *= _KEPT / intervals
        return first
