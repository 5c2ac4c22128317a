"""Looking inside a step for a pulse of the source or the walls that its two ends would not show.

A source can change suddenly with the time, or because the state passes a threshold. So it is
sampled along the step's dense output, the polynomial through the latest states, and compared with
the polynomial through its own values at those states.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError
from ...grids.grid import domain_of
from ...grids.walls import Face
from ...runtime.threads import chunks
from ...sampling import signatures
from ...sampling.formulas import FormulaSource
from ...sampling.source import Points
from ..equation import Equation, norms
from ..nonlinear.jacobian import Planes, evaluate
from ..nonlinear.samples import TYPICAL, all_points, prominent, sample_points
from .polynomials import cardinals, extrapolations
from .scheme import History, TimeLevel
from .time_dependence import TimeDependentEquation

#: More points of a compiled or vectorized kernel that reads the time: its pulse can be anywhere.
_POINTS = 2048
#: Samples at least, of a step that changes the state by its own size. The true path may linger at
#: a threshold that the dense output passes at once.
_PER_CHANGE = 64
_BATCH = 2**15  # values of the source at a time, so that their planes stay in cache
_REDRAWN_EVERY = 16  # steps, so that the points follow the solution
_NOTICED = 2.0  # a smooth signal strays far less within a step than it does beyond the levels
_ROUNDING = 1e-12

#: Gives a row of values for each of some times, from those and the states' Lagrange weights there.
_Signal = Callable[[Array, Array], Array]


class PulseReport(NamedTuple):
    """What a look inside a step showed."""

    pulse: float | None = None
    """The time of the first pulse."""
    longest: float = math.inf
    """The longest step whose dense output can be trusted."""


class PulseSearch:
    """Looks inside the steps of one pass. It keeps the latest states' planes at its points."""

    def __init__(self, problem: TimeDependentEquation) -> None:
        self.problem, self.searches = problem, 0
        self.request = Points(np.empty((0, 0), np.int64))
        self.known: dict[int, tuple[TimeLevel, Planes]] = {}
        self.layout: list[int] = []

    def find(
        self, levels: History, gap: float, local_tolerances: Array, precision: float
    ) -> PulseReport:
        """Look once every `gap` into the step from `levels[1]` to `levels[0]`.

        The dense output is to have the relative `precision`, if the source depends on the state.
        """
        problem, dt = self.problem, levels[0].time - levels[1].time
        timed = problem.reads_time or any(problem.moving_walls)
        count = max(dt / gap, _PER_CHANGE * _change(*levels[:2]) * problem.reads_state)
        if count <= 1 or not (timed or problem.reads_state):
            return PulseReport()
        inside = np.linspace(levels[1].time, levels[0].time, math.ceil(count) + 1)
        inside = np.unique(problem.representable(inside) if timed else inside)
        inside = inside[(levels[1].time < inside) & (inside < levels[0].time)]
        per_entry = local_tolerances / math.sqrt(levels[0].state[0].size)
        rates = per_entry / dt * [operator.capacity for operator in problem.operators]
        try:
            with np.errstate(all="ignore"):
                output = self._dense_output(levels, per_entry, precision)
                pulses = [*output.pulses(inside, rates)]
                for i, faces in enumerate(problem.moving_walls):
                    walls = [self._wall(i, face) for face in faces]
                    pulses += [output.pulse(wall, inside, per_entry[i]) for wall in walls]
                if pulses := [time for time in pulses if time is not None]:
                    return PulseReport(min(pulses))
                return PulseReport(None, max(output.longest(inside, rates), gap))
        except KernelError:  # the steps themselves will meet whatever fails
            return PulseReport()

    def _dense_output(self, levels: History, floors: Array, precision: float) -> _DenseOutput:
        problem = self.problem
        equation = problem.at(levels[0].time)
        if self.searches % _REDRAWN_EVERY == 0 or problem.hints is not None:
            self.request, self.known = _draw(equation, levels[0], problem.reads_time), {}
        self.searches += 1
        source = equation.source(levels[0].state, 0)
        planes = evaluate(source, self.request)[0]
        if self.layout != (layout := [equation.extended, *map(len, planes)]):
            self.layout, self.known = layout, {}
        known = {id(levels[0]): (levels[0], planes)}
        for level in levels[1:]:
            known[id(level)] = self.known.get(id(level)) or (
                level,
                self._planes(level) if problem.reads_state else planes,
            )
        self.known = known
        history = [planes for _, planes in known.values()]
        times = [level.time for level in levels]
        return _DenseOutput(problem, source, self.request, times, history, floors, precision)

    def _planes(self, level: TimeLevel) -> Planes:
        return self.problem.at(level.time).source(level.state, 0).planes(self.request.points)

    def _wall(self, unknown: int, face: Face) -> _Signal:
        problem, equation = self.problem, self.problem.equation
        grid, count = equation.grid, _POINTS if signatures.is_compiled(face.data) else TYPICAL
        points = _uniform(
            equation, (*grid.shape[: face.axis], 1, *grid.shape[face.axis + 1 :]), count
        )
        hints = equation.unknowns[unknown].boundary.hints_on(grid, face, False)
        request = Points(np.concatenate([points, hints]))
        return lambda times, _: np.array(
            [problem.boundary(unknown, t).source(grid, face, False).read(request) for t in times]
        )


class _DenseOutput:
    """The planes during a step, by the polynomial whose extrapolation foresaw its end best."""

    def __init__(
        self,
        problem: TimeDependentEquation,
        source: FormulaSource,
        request: Points,
        times: Sequence[float],
        history: Sequence[Planes],
        floors: Array,
        precision: float,
    ) -> None:
        """`history` holds the planes at the `times`, newest first; less than `floors` is zero."""
        self.problem, self.source, self.request = problem, source, request
        self.end, unknowns = history[0], range(len(floors))
        # As changes from the end, so that a constant stays exactly that.
        changes = [np.array([planes[i] - self.end[i] for planes in history]) for i in unknowns]
        ahead = extrapolations(times[1:], times[0])
        misses = np.array([_rms(ahead @ change[1:, 0], 1) for change in changes])
        sizes = [max(_rms(planes[i][0]) for planes in history[:2]) for i in unknowns]
        allowed = np.maximum(precision * np.array(sizes), floors)
        errors = np.nan_to_num(np.max(misses / allowed[:, None], axis=0), nan=math.inf)
        self.degree = len(errors) - int(errors[::-1].argmin())
        self.error, count = float(errors[self.degree - 1]), self.degree + 1
        self.times, self.changes = list(times[:count]), [change[:count] for change in changes]
        self.ahead = np.r_[0.0, ahead[self.degree - 1, : self.degree]]

    def pulses(self, inside: Array, floors: Array) -> Iterator[float | None]:
        """Yield for each unknown when its source first has a pulse."""
        if not (self.problem.reads_time or self.problem.reads_state):
            return
        for i, floor in enumerate(floors):
            signal = functools.partial(self._source, i)
            # A stiff source magnifies the polynomial's own error, which is no pulse.
            weights = np.array([self.ahead, 0 * self.ahead])
            predicted, actual = signal(np.full(2, self.times[0]), weights)
            yield self.pulse(signal, inside, float(max(floor, _NOTICED * _rms(predicted - actual))))

    def pulse(self, signal: _Signal, inside: Array, floor: float) -> float | None:
        """Return when a signal first leaves its polynomial by more than the step's end shows."""
        values = signal(np.array(self.times), np.eye(len(self.times)))
        limit = max(_NOTICED * _rms(values[0] - self.ahead @ values), _ROUNDING * _rms(values))
        for times in self._batches(inside):
            weights = cardinals(self.times, times)
            strays = _rms(signal(times, weights) - weights @ values, 1) > max(limit, floor)
            if strays.any():
                return float(times[strays.argmax()])
        return None

    def longest(self, inside: Array, floors: Array) -> float:
        """Return the longest step that the polynomial can follow, unless its error is of no effect.

        Diffusion alone can carry the state through a threshold and back, in one exact step.
        """
        dt = self.times[0] - self.times[1]
        longest = dt * (0.5 / self.error) ** (1 / self.degree) if self.error else math.inf
        if longest < _NOTICED * dt and not self._feels_error(inside, floors):
            return math.inf
        return longest

    def _feels_error(self, inside: Array, floors: Array) -> bool:
        """Say whether the source changes if any point is as far off as the worst one is."""
        spreads = [
            np.abs(np.tensordot(self.ahead, change, 1)).max(axis=1) for change in self.changes
        ]
        normal = self.problem.equation.rng.standard_normal(len(self.request.points))
        shifts = [np.outer(spread, normal) for spread in spreads]
        for times in self._batches(inside if self.problem.reads_time else inside[:1]):
            weights = cardinals(self.times, times)
            for i, floor in enumerate(floors):
                change = self._source(i, times, weights, shifts) - self._source(i, times, weights)
                if not _rms(change) <= floor:
                    return True
        return False

    def _batches(self, times: Array) -> list[Array]:
        return [times[part] for part in chunks(len(times), _BATCH // len(self.request.points) + 1)]

    def _source(
        self, unknown: int, times: Array, weights: Array, shifts: Sequence[Array] = ()
    ) -> Array:
        """Return an unknown's source at the `times`, a row for each, given the states' weights."""
        problem, source = self.problem, self.source
        if problem.reads_time and len(times) > 1:
            rows = zip(times[:, None], weights[:, None])
            return np.concatenate([self._source(unknown, *row, shifts) for row in rows])
        planes = [np.tile(end, len(times)) for end in self.end]
        for stack, changes in zip(planes, self.changes):
            stack += (weights @ changes.transpose(1, 0, 2)).reshape(stack.shape)
        for stack, shift in zip(planes, shifts):
            stack += np.tile(shift, len(times))
        formula = source.formula._replace(args=problem.arguments(float(times[0])))
        then = FormulaSource(formula, source.operands, domain_of(problem.equation.grid), unknown)
        request = Points(np.tile(self.request.points, (len(times), 1)))
        return then.combine(request, tuple(planes)).reshape(len(times), -1)


def _change(new: TimeLevel, old: TimeLevel) -> float:
    """Return the largest change in the norm of an unknown, relative to the larger of the two."""
    after, before = norms(new.state), norms(old.state)
    return float(np.max(np.abs(after - before) / (np.maximum(after, before) + 1e-300)))


def _draw(equation: Equation, level: TimeLevel, reads_time: bool) -> Points:
    """Return points all over the grid, at the hints, and where the state stands out."""
    parts = [sample_points(equation).points, *[prominent(u, equation.rng) for u in level.state]]
    parts.append(_uniform(equation, equation.grid.shape, _POINTS * (equation.quick and reads_time)))
    return Points(np.unique(np.concatenate(parts), axis=0))


def _uniform(equation: Equation, shape: tuple[int, ...], count: int) -> Array:
    if math.prod(shape) <= count:
        return all_points(shape).points
    return equation.rng.integers(0, shape, (count, len(shape)))


def _rms(values: Array, axis: int | None = None) -> Array:
    """Return the root mean square, at any scale; NaN counts as zero."""
    sizes = np.abs(values)
    sizes[np.isnan(sizes)] = 0.0
    peak = sizes.max() or 1.0
    return (
        peak * np.sqrt(np.mean((sizes / peak) ** 2, axis)) if peak < math.inf else sizes.max(axis)
    )
