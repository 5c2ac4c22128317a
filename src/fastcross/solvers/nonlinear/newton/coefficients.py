"""The coefficients of a Jacobian as Tucker tensors, from rough crosses of the derivatives.

Opposite offsets are taken together, as their sum and their difference. Those are the diffusion and
the advection, and each needs only a few digits; the two weights would need log10(n) more.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ....approximation.adaptive import approximate
from ....checks import Array
from ....grids.operands import Part, parts_of
from ....sampling.source import Points, Request
from ....sampling.window import Derivative, Reading
from ....tucker import dense
from ....tucker.entries import entries
from ....tucker.tensor import Tucker, constant
from ...problem import obstacle
from ..jacobian import Jacobian, Partials, Planes
from ..kernel_cross import DerivedSource
from ..root_problem import RootProblem
from .jumps import leak

#: The relative change of the Jacobian's action that its coefficients' errors may cause.
ACCURACY = 0.01

_FINEST = 1e-8  # of a coefficient's largest value: differences are not sure to hold more digits
_BLUR_MARGIN = 20  # between the rounding errors of a coefficient and its allowance
_BARRIERS = 0.25  # of the points: the most that can lie beside barriers
_FIRM = 0.03  # of the other rows: the least weight with which a projection holds a pinned one
_LOCAL = 20  # allowances: the error that a single point may have
_ATTEMPTS = 4  # of finer and finer crosses
_HINTS = 6  # of the worst sampled points, that each attempt is pointed to
_PROBES = 1024  # the sample checks the cross, so it needs few of its own
_ROUNDS = 30


class Key(NamedTuple):
    """Which coefficient of the Jacobian is meant."""

    row: int
    unknown: int
    reading: Reading
    parity: int
    """For an offset, the sign with which the opposite one is added; else 0."""
    conjugate: bool

    def parts(self, ndim: int) -> list[Part]:
        """Return the operator that the coefficient multiplies."""
        parts = parts_of(self.reading, ndim, difference=True)
        if not self.parity:
            return parts
        opposite = parts_of(_opposite(self.reading), ndim, difference=True)
        return parts + [(self.parity * sign, operations) for sign, operations in opposite]


class TermSizes(NamedTuple):
    """The sizes of one equation's own terms."""

    diffusion: Array
    """A typical value along each axis."""
    decay: float
    """A typical rate."""
    weakest: float
    """About the least that the equation can answer to a unit field."""


class Coefficients:
    """The coefficients at one state, as far as they are not known to the equation.

    Attributes
    ----------
    tensors : dict
        Those that are not zero.
    typical : dict
        A constant for each, as a tensor.
    leaks : list of float
        For each equation, the share of the flux that is lost at the worst jump in its rows' scale.
    sizes : list of TermSizes
    changed : bool
        Whether any tensor is new.
    excess : float
        Their error at the sampled points, over what `ACCURACY` allows.
    """

    def __init__(
        self,
        problem: RootProblem,
        jacobian: Jacobian,
        request: Points,
        rows: list[Partials],
        before: dict[Key, Tucker],
    ) -> None:
        """Cross those of the tensors `before` that no longer match the sample."""
        self.equation, self.settings, self.nullspace = (
            problem.equation,
            problem.settings,
            problem.nullspace,
        )
        self.tensors: dict[Key, Tucker] = {}
        self.typical: dict[Key, Tucker] = {}
        self.sizes: list[TermSizes] = []
        self.leaks: list[float] = []
        self.excess, size = 0.0, math.prod(self.equation.grid.shape)
        self.obstacle: str | None = None
        for row, partials in enumerate(rows):
            sampled = self._sample(jacobian, request, row, partials)
            allowances = self._allowances(row, sampled)
            for key, allowed in allowances.items():
                plane = self.equation.readings(key.unknown).index(key.reading)
                blur = _BLUR_MARGIN * jacobian.blur(partials, key.unknown, plane)
                allowances[key] = np.maximum(allowed, blur)
            for key, allowed in allowances.items():
                values, tensor = sampled[key], before.get(key)
                if _excess(np.zeros(1), values, allowed) <= 0.1:
                    continue
                excess = (
                    np.inf if tensor is None else _excess(_at(tensor, request), values, allowed)
                )
                if tensor is None or excess > 2:
                    source = _Coefficient(jacobian, key)
                    tensor, excess = self._cross(source, request, values, allowed, tensor)
                self.excess = max(self.excess, excess)
                self.tensors[key], self.typical[key] = tensor, _median(tensor.shape, values)
            self.leaks.append(self._leak(row, request, sampled))
            growth = max(self.leaks[row] * math.sqrt(size), 1.0)
            self.sizes[row] = self.sizes[row]._replace(weakest=self.sizes[row].weakest / growth)
        same = before.keys() == self.tensors.keys()
        self.changed = not (same and all(before[key] is self.tensors[key] for key in before))

    def _leak(self, row: int, request: Points, sampled: dict[Key, Array]) -> float:
        leaks = [0.0]
        for key in sampled.keys() & self.tensors.keys():
            order, units = self._order(key)
            if key.unknown != row or key.conjugate or order != 2 or not _to_neighbours(key):
                continue
            odd = self.tensors.get(key._replace(parity=-1)) if key.parity else None
            if odd is not None and min(np.array(key.reading)) < 0:
                odd = -odd
            for mode in np.flatnonzero(units).tolist():
                leaks.append(leak(self.tensors[key], odd, mode, request.points, sampled[key]))
        return max(leaks)

    def _sample(
        self, jacobian: Jacobian, request: Points, row: int, partials: Partials
    ) -> dict[Key, Array]:
        sampled = {}
        for unknown, weights in enumerate(partials.weights):
            readings = self.equation.readings(unknown)[: len(weights.direct)]
            for conjugate, stack in enumerate(w for w in weights if w is not None):
                for plane, reading in enumerate(readings):
                    opposite = _opposite(reading)
                    if opposite == reading or opposite not in readings:
                        sampled[Key(row, unknown, reading, 0, bool(conjugate))] = stack[plane]
                    elif readings.index(opposite) > plane:
                        for parity in (1, -1):
                            key = Key(row, unknown, reading, parity, bool(conjugate))
                            source = _Coefficient(jacobian, key)
                            sampled[key] = source.partials(
                                request, partials.planes, partials.values
                            )
        return sampled

    def _allowances(self, row: int, sampled: dict[Key, Array]) -> dict[Key, Array]:
        """Return the error that each coefficient may have at each point, and note the scales."""
        equation, stated = self.equation, self.equation.operators[row]
        lengths = np.array([line.length for line in equation.grid.lines])
        count = len(next(iter(sampled.values())))
        diffusion = np.tile(np.array(stated.diffusion)[:, None], count)
        reaction, asymmetry = np.full(count, -stated.shift), np.zeros(diffusion.shape)
        for key, values in sampled.items():
            if key.unknown == row and not key.conjugate:
                order, units = self._order(key)
                if order == 2:
                    mixed = isinstance(key.reading, Derivative) and not _to_neighbours(key)
                    diffusion = diffusion + np.outer(units, values) * (not mixed)
                elif order == 0:
                    reaction = reaction + values
                elif key.parity and np.abs(np.array(key.reading)).sum() == 1:
                    asymmetry += np.outer((units / 2) ** 2, np.abs(values))
        phase = np.sign(diffusion.sum()) or -np.sign(reaction.sum()) or 1.0
        diffusion, decay = np.abs(diffusion), np.maximum(-(reaction / phase).real, 0.0)
        # A thin barrier shows as one weak link of a pair. Where most are so, it is upwinding.
        weak = asymmetry > 0.5 * diffusion
        weak &= weak.mean(axis=1, keepdims=True) < _BARRIERS
        diffusion = np.where(weak, np.abs(diffusion - asymmetry), diffusion)
        decay += np.abs((reaction / phase).imag)
        # A row that only pins its value acts as a wall, and not as a barrier, for the others.
        tops = np.array([2 / line.spacing for line in equation.grid.lines])
        pinned = ~diffusion.any(axis=0)
        sizes = tops**2 @ diffusion[:, ~pinned]
        pinned &= decay >= (_FIRM * np.median(sizes) if len(sizes) else np.inf)
        rates = diffusion[:, ~pinned].min(axis=1) * (math.pi / lengths) ** 2
        walled = [not line.singular for line in stated.grid.lines]
        base = float(rates[walled].sum() / 4 if any(walled) else rates.min())
        if not (any(walled) or self.nullspace[row]):
            base = min(base, float(abs(reaction.mean())))
        # Where diffusion and decay both vanish, the typical size of the equation sets a floor.
        floor = _FINEST * float(np.median((math.pi / lengths) ** 2 @ diffusion + np.abs(reaction)))
        least = float(decay[pinned].min(initial=base + decay[~pinned].min()))
        weakest = max(least, floor) or float(np.abs(reaction).mean()) or 1.0
        self.sizes.append(TermSizes(np.median(diffusion, axis=1), float(np.median(decay)), weakest))
        allowances = {}
        for key, values in sampled.items():
            order, units = self._order(key)
            if key.unknown != row:  # the sizes of the unknowns are not known yet
                allowed = np.abs(values) + np.abs(values).mean()
            elif order == 0:
                allowed = weakest + decay
            else:
                sizes = diffusion.min(axis=1)
                sizes = sizes if order == 2 else np.sqrt(sizes * weakest)
                allowed = np.full(count, np.min(sizes[units > 0] / units[units > 0]))
            allowances[key] = (
                np.maximum(ACCURACY * allowed, _FINEST * np.abs(values).max()) + 1e-300
            )
        return allowances

    def _order(self, key: Key) -> tuple[int, Array]:
        """Return the order of the derivative that an operator acts like, and its size per axis."""
        grid, reading = self.equation.grid, key.reading
        if isinstance(reading, Derivative):
            units = np.isin(np.arange(grid.ndim), reading.axes or range(grid.ndim)).astype(float)
            return len(reading.axes) or 2, units
        steps = np.abs(reading) * np.array(grid.spacing)
        if key.parity == 1:
            # The answer to the longest wave also shows derivatives of a higher order.
            waves = math.pi / np.array([line.length for line in grid.lines])
            return 2, (2 * np.sin(steps * waves / 2) / waves) ** 2
        return int(any(reading)), steps * (2 if key.parity else 1)

    def _cross(
        self,
        source: _Coefficient,
        request: Points,
        values: Array,
        allowed: Array,
        start: Tucker | None,
    ) -> tuple[Tucker, float]:
        shape, root = source.shape, math.sqrt(math.prod(source.shape))
        tensor = _median(shape, values)
        accuracy, hints = float(np.median(allowed)) * root, self.equation.hints
        for attempt in range(_ATTEMPTS + 1):
            found = _at(tensor, request)
            if (excess := _excess(found, values, allowed)) <= 1 or attempt == _ATTEMPTS:
                break
            worst = request.points[np.argsort(np.abs(found - values) / allowed)[-_HINTS:]]
            hints = worst if hints is None else np.concatenate([hints, worst])
            accuracy /= min(2 * excess, 100.0) if attempt else 1.0
            options = self.settings.cross_options(self.equation, accuracy, True, start)
            options = dataclasses.replace(
                options, hints=hints, probes=_PROBES, max_iter=_ROUNDS, rtol=0.1 * _FINEST
            )
            outcome = approximate(source, options)
            tensor = start = outcome.tensor
            if not outcome.converged:
                self.obstacle = self.obstacle or obstacle(outcome)
                excess = _excess(_at(tensor, request), values, allowed)
                break
        return tensor, excess


class _Coefficient(DerivedSource):
    """One coefficient, by differences of the kernel."""

    def __init__(self, jacobian: Jacobian, key: Key) -> None:
        super().__init__(jacobian.equation.source(jacobian.state, key.row))
        readings = jacobian.equation.readings(key.unknown)
        self.jacobian, self.key, self.plane = jacobian, key, readings.index(key.reading)
        self.partner = (readings.index(_opposite(key.reading)), key.parity) if key.parity else None

    def combine(self, request: Request, planes: Planes) -> Array:
        return self.partials(request, planes, self.kernel.combine(request, planes))

    def partials(self, request: Request, planes: Planes, values: Array) -> Array:
        """Return the coefficient, given the kernel's values."""
        key = self.key
        given = self.kernel, request, planes, values, key.unknown, self.plane
        partials = self.jacobian.along(*given, 1.0, self.partner)
        if planes[key.unknown].dtype.kind == "c":
            turned = self.jacobian.along(*given, 1j, self.partner)
            partials = (partials - turned if key.conjugate else partials + turned) / 2
        return partials / 2 if key.parity else partials


def _opposite(reading: Reading) -> Reading:
    return reading if isinstance(reading, Derivative) else tuple(-step for step in reading)


def _to_neighbours(key: Key) -> bool:
    """Say whether an operator links each node to the nearest ones along the axes."""
    if isinstance(key.reading, Derivative):
        return len(set(key.reading.axes)) <= 1
    return sum(map(abs, key.reading)) == 1


def _median(shape: tuple[int, ...], values: Array) -> Tucker:
    real = float(np.median(values.real))
    return constant(shape, complex(real, np.median(values.imag)) if values.imag.any() else real)


def _at(tensor: Tucker, request: Points) -> Array:
    return entries(tensor.core, tensor.factors, request.points)


def _excess(found: Array, values: Array, allowed: Array) -> float:
    """Return the errors over their allowances: in the mean, or at one point that is far off."""
    errors = np.abs(found - values)
    worst = float(np.max(errors / (_LOCAL * allowed + 0.1 * ACCURACY * np.abs(values))))
    return max(dense.norm(errors / allowed) / math.sqrt(len(values)), worst)
