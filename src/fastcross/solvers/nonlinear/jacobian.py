"""The Jacobian of a user's kernel with respect to its planes, by finite differences.

For one equation and one unknown, a change δ of the unknown changes the kernel by

    W₀·δ + Σ W_p·(δ at offset p − δ) + Σ W_q·(derivative q of δ).

W₀ is thus the answer to a constant, and is found by itself: as the sum of the weights of a
stencil's nodes it would drown in their rounding. A complex kernel that is not analytic has a second
set of weights, for the conjugate of δ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError, NonFiniteError
from ...sampling.formulas import FormulaSource
from ...sampling.source import Points, Request
from ...sampling.window import Derivative
from ...tucker import dense
from ..equation import Equation, State
from .samples import sample_points

Planes = tuple[Array, ...]

#: Relative; the differences then have ten digits above rounding and six of accuracy.
STEP = 1e-6
_LONG_STEP = 1e-4  # for W₀ of a stencil in plain precision, whose terms nearly cancel
_SMALL = 1e-3  # of a field's largest value: a smaller one takes the step of this one
_FELT = 1e-10  # of the kernel's size: the least change that a step must make
_NUMB = 0.5  # of the points: the most that may feel no step
_KINK = (
    0.2  # the relative difference between two one-sided derivatives that calls for a shorter step
)
_REFINEMENTS = 2
_DECAY = 0.05  # of a rate of growth that is left out; it keeps an insulated problem regular
_ANALYTIC = 1e-3  # conjugate weights below this share of the others are errors of differencing


class PlaneWeights(NamedTuple):
    """The weights of one unknown's planes in one equation, each array of shape (planes, points)."""

    direct: Array
    conjugate: Array | None


class Partials(NamedTuple):
    """One equation's kernel at some points, with its weights for each unknown."""

    planes: Planes
    values: Array
    weights: list[PlaneWeights]


class Dropping(NamedTuple):
    """What a Jacobian leaves out. Growth always turns into slow decay."""

    phases: Sequence[complex]
    """The sign of each equation's diffusion, which says what growth is."""
    couplings: bool
    """Whether each equation is also blind to the other unknowns."""


def evaluate(source: FormulaSource, request: Points) -> tuple[Planes, Array]:
    """Return the planes and the values of a source at points, learning what it reads."""
    while True:
        planes = source.planes(request.points)
        try:
            values = source.combine(request, planes)
        except KernelError:
            if not source.learn():
                raise
        else:
            if not source.learn():
                return planes, values


class Jacobian:
    """The derivatives of an equation's kernel at one state.

    Attributes
    ----------
    request : Points
        A quick sample of the grid.
    sample : list of Partials
        Each equation there.
    """

    def __init__(self, equation: Equation, state: State, dropping: Dropping | None = None) -> None:
        self.dropping = dropping
        self.equation, self.state, self.request = equation, state, sample_points(equation)
        self.sizes = [0.0] * len(state)  # below which each unknown counts as zero
        self.strengths = [0.0] * len(state)  # how much plain offsets magnify rounding
        self.sample = self.at(self.request)

    def at(self, request: Points) -> list[Partials]:
        """Return each equation's derivatives at points; raise `KernelError` if it has none."""
        rows = range(len(self.state))
        while True:
            counts, sources = self._counts(), [self.equation.source(self.state, i) for i in rows]
            found = [evaluate(source, request) for source in sources]
            if len(rows) > 1 and counts != self._counts():
                continue
            counts = self._counts()
            for unknown in rows if not all(self.sizes) else ():
                with np.errstate(all="ignore"):
                    self._calibrate(sources[unknown], request, *found[unknown], unknown)
            partials = [self.of(source, request, *pair) for source, pair in zip(sources, found)]
            sources[0].learn()
            if counts == self._counts():
                return partials

    def of(
        self, source: FormulaSource, request: Request, planes: Planes, values: Array
    ) -> Partials:
        """Return the derivatives of a source whose planes and values on `request` are known."""
        weights = [
            self._weights(source, request, planes, values, j) for j in range(len(self.state))
        ]
        return Partials(planes, values, weights)

    def along(
        self,
        source: FormulaSource,
        request: Request,
        planes: Planes,
        values: Array,
        unknown: int,
        plane: int,
        direction: complex = 1.0,
        partner: tuple[int, float] | None = None,
    ) -> Array:
        """Return the derivative by one plane of an unknown, as that moves in `direction`.

        A `partner` is another plane, which moves so many times as far.
        """
        given = source, request, planes, values, unknown, plane
        steps = direction * self.steps(planes[unknown], unknown, plane)
        with np.errstate(all="ignore"):
            partials = self.change(*given, steps, partner) / steps
            # The point may lie at the edge of the kernel's domain, or within a step of a kink.
            for _ in range(_REFINEMENTS if not plane or not np.isfinite(partials).all() else 0):
                back = self.change(*given, -steps, partner) / -steps
                partials = np.where(np.isfinite(partials), partials, back)
                level = np.abs(values) + self.strengths[unknown] * np.abs(planes[unknown][0])
                allowed = _KINK * np.maximum(np.abs(partials), np.abs(back))
                kinked = np.abs(partials - back) > allowed + _FELT * level / np.abs(steps)
                if not kinked.any():
                    break
                steps = np.where(kinked, 1e-3 * steps, steps)
                partials = np.where(kinked, self.change(*given, steps, partner) / steps, partials)
        if not np.isfinite(partials).all():
            raise NonFiniteError("the kernel's derivatives are NaN or infinite")
        if self.dropping and unknown != source.output:
            return partials * (not self.dropping.couplings)
        if self.dropping and not plane:
            phase = self.dropping.phases[unknown]
            return partials - (1 + _DECAY) * phase * np.maximum((partials / phase).real, 0.0)
        return partials

    def rounding(self, partials: Partials) -> Array:
        """Return about the error that rounding leaves in each of the values."""
        total = np.abs(partials.values)
        for unknown, (weights, _) in enumerate(partials.weights):
            planes, rows = np.abs(partials.planes[unknown]), self.plain_offsets(unknown)
            terms = np.abs(weights) * planes
            total = total + np.sum(terms, axis=0) + np.sum(terms[rows], axis=0)
        return 0.25 * dense.EPSILON * total

    def blur(self, partials: Partials, unknown: int, plane: int) -> float:
        """Return about the error that rounding leaves in one plane's weights."""
        return float(
            np.median(
                self.rounding(partials) / self.steps(partials.planes[unknown], unknown, plane)
            )
        )

    def predict(self, partials: Partials, moves: Planes) -> Array:
        """Return the change of the values, to first order, if the planes change by `moves`."""
        total = np.zeros(1)
        for unknown, (direct, conjugate) in enumerate(partials.weights):
            move = moves[unknown].copy()
            move[self.plain_offsets(unknown)] -= move[0]
            total = total + np.sum(direct * move, axis=0)
            if conjugate is not None:
                total = total + np.sum(conjugate * move.conj(), axis=0)
        return total

    def _counts(self) -> list[int]:
        return [len(self.equation.readings(j)) for j in range(len(self.state))]

    def plain_offsets(self, unknown: int) -> list[int]:
        """Return the planes that hold a neighbour's value rather than a difference."""
        readings = [] if self.equation.extended else self.equation.readings(unknown)
        return [
            p for p, reading in enumerate(readings) if p and not isinstance(reading, Derivative)
        ]

    def steps(self, planes: Array, unknown: int, plane: int) -> Array:
        """Return the step by which one of an unknown's `planes` is differenced at each point."""
        lines, reading = self.equation.grid.lines, self.equation.readings(unknown)[plane]
        size, plain = np.abs(planes[0]) + self.sizes[unknown], self.plain_offsets(unknown)
        if not plane:
            return (_LONG_STEP if plain else STEP) * size
        if isinstance(reading, Derivative):
            lengths = [lines[k].length for k in reading.axes]
            unit = 1 / math.prod(lengths or [min(line.length for line in lines)] * 2)
        else:
            unit = max(abs(step) / line.n for step, line in zip(reading, lines))
        return STEP * (np.abs(planes[plane] - planes[0] * (plane in plain)) + unit * size)

    def change(
        self,
        source: FormulaSource,
        request: Request,
        planes: Planes,
        values: Array,
        unknown: int,
        plane: int,
        steps: Array | float,
        partner: tuple[int, float] | None = None,
    ) -> Array:
        """Return the change of the values as one plane moves, or NaN if the kernel refuses."""
        moved = planes[unknown].copy()
        for row in [plane] if plane else [0, *self.plain_offsets(unknown)]:
            moved[row] += steps
        if partner is not None:
            moved[partner[0]] += partner[1] * steps
        try:
            return (
                source.combine(request, (*planes[:unknown], moved, *planes[unknown + 1 :])) - values
            )
        except KernelError:
            return np.full(len(values), np.nan)

    def _weights(
        self, source: FormulaSource, request: Request, planes: Planes, values: Array, unknown: int
    ) -> PlaneWeights:
        stack = planes[unknown]

        def towards(direction: complex) -> Array:
            given = source, request, planes, values, unknown
            partials = np.array(
                [self.along(*given, plane, direction) for plane in range(len(stack))]
            )
            steps = self.steps(stack, unknown, 0)
            terms = np.sum(np.abs(partials[plain] * stack[plain]), axis=0) if plain else 0.0
            felt = np.abs(partials[0]) * steps > 4 * dense.EPSILON * (2 * terms + np.abs(values))
            partials[0] *= felt
            return partials

        plain = self.plain_offsets(unknown)
        real = towards(1.0)
        if stack.dtype.kind != "c":
            return PlaneWeights(real, None)
        imaginary = towards(1j)
        direct, conjugate = (real + imaginary) / 2, (real - imaginary) / 2
        analytic = np.all(np.abs(conjugate).max(axis=1) <= _ANALYTIC * np.abs(direct).max(axis=1))
        return PlaneWeights(direct, None if analytic else conjugate)

    def _calibrate(
        self, source: FormulaSource, request: Points, planes: Planes, values: Array, unknown: int
    ) -> None:
        """Find the size below which an unknown's values count as zero, in choosing steps."""
        stack, level = planes[unknown], float(np.abs(values).max())
        tensor, stiffness = self.state[unknown], self.equation.operators[unknown].slowest
        # Next to a wall, the planes show how large the data are that the unknown has yet to meet.
        cell = min(np.min(line.cells) for line in self.equation.grid.lines)
        peaks = [
            np.abs(plane).max() * (cell ** (len(r.axes) or 2) if isinstance(r, Derivative) else 1)
            for plane, r in zip(stack, self.equation.readings(unknown))
        ]
        peak = float(max(*peaks, tensor.norm() / math.sqrt(tensor.size)))
        size = _SMALL * peak or min(level / (stiffness or 1.0), _SMALL) or _SMALL

        def too_small(size: float) -> bool:
            """Say whether most points feel no step above the rounding of their other terms."""
            self.sizes[unknown] = size
            numb = stiffness * self.steps(stack, unknown, 0) < _FELT * np.abs(values)
            for plane in range(len(stack) if numb.mean() > _NUMB else 0):
                steps = self.steps(stack, unknown, plane)
                change = self.change(source, request, planes, values, unknown, plane, steps)
                numb &= np.abs(change) < _FELT * np.abs(values)
            return bool(numb.mean() > _NUMB)

        if too_small(size) and not too_small(largest := 1e250):
            while size < largest and too_small(size):
                size *= 1e2
        self.sizes[unknown] = size
        for plane in self.plain_offsets(unknown)[:1]:
            weights = self.along(source, request, planes, values, unknown, plane)
            self.strengths[unknown] = 1e-3 * float(np.abs(weights).max())
