"""Looking inside a step for a pulse of the source or the walls that its two ends would not show."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...checks import Array
from ...errors import KernelError
from ...grids.grid import domain_of
from ...sampling import signatures
from ...sampling.formulas import FormulaSource
from ...sampling.source import Points
from ...tucker import dense
from ..equation import State
from ..nonlinear.jacobian import evaluate
from ..nonlinear.samples import sample_points
from .polynomials import cardinals
from .timeline import Timeline

#: Samples of a kernel at each time.
Signal = Callable[[float], Array]

_POINTS = 2048  # more of a source, if it is compiled or vectorized
_WALL_POINTS = 64
_NOTICED = 2.0  # a smooth signal strays far less within a step than it does beyond the nodes
_ROUNDING = 1e-12


def find_pulse(
    timeline: Timeline, state: State, times: Sequence[float], gap: float, allowances: Array
) -> float | None:
    """Return the time of a pulse between `times[1]` and `times[0]`, looking once every `gap`.

    The `times` are the nodes of a step, newest first. The unknowns are held at `state`.
    """
    dt = times[0] - times[1]
    if dt <= gap or not (timeline.driven or any(timeline.moving)):
        return None
    inside = np.linspace(times[1], times[0], math.ceil(dt / gap) + 1)[1:-1].tolist()
    per_entry = allowances / math.sqrt(state[0].size)
    found = []
    try:
        with np.errstate(all="ignore"):
            for i, allowed in enumerate(per_entry):
                signals = [(signal, allowed) for signal in _walls(timeline, i)]
                if timeline.driven:
                    signals.append((_source(timeline, state, i, times[0]), allowed / dt))
                found += [_first_pulse(signal, times, inside, least) for signal, least in signals]
    except KernelError:  # the step itself will meet whatever fails
        return None
    return min((time for time in found if time is not None), default=None)


def _first_pulse(
    signal: Signal, times: Sequence[float], inside: list[float], least: float
) -> float | None:
    """Return when the signal first leaves its polynomial by more than the step's end shows."""
    nodes = np.array([signal(time) for time in times])
    seen = dense.norm(nodes[0] - cardinals(times[1:], times[0]) @ nodes[1:])
    limit = max(_NOTICED * seen, least * math.sqrt(nodes.shape[1]), _ROUNDING * dense.norm(nodes))
    strays = (t for t in inside if dense.norm(signal(t) - cardinals(times, t) @ nodes) > limit)
    return next(strays, None)


def _source(timeline: Timeline, state: State, unknown: int, time: float) -> Signal:
    equation = timeline.at(time)
    formula, shape, domain = equation.formula, equation.grid.shape, domain_of(equation.grid)
    request = sample_points(equation)
    if formula.vectorized or signatures.is_compiled(formula.kernel):
        more = equation.rng.integers(0, shape, (_POINTS, len(shape)))
        request = Points(np.concatenate([request.points, more]))
    source = equation.source(state, unknown)
    planes, _ = evaluate(source, request)

    def signal(time: float) -> Array:
        then = formula._replace(args=(time, *timeline.args))
        return FormulaSource(then, source.operands, domain, unknown).combine(request, planes)

    return signal


def _walls(timeline: Timeline, unknown: int) -> list[Signal]:
    grid, rng = timeline.equation.grid, timeline.equation.rng

    def on(place: int) -> Signal:
        face = timeline.moving[unknown][place]
        points = rng.integers(0, grid.shape, (_WALL_POINTS, grid.ndim))
        points[:, face.axis] = 0
        request = Points(points)
        return lambda t: timeline.boundary(unknown, t).source(grid, face, False).read(request)

    return [on(place) for place in range(len(timeline.moving[unknown]))]
