"""Von Neumann analysis of an equation at one state: which small waves grow, and how fast.

The coefficients are frozen at each sampled point. So the rate is too high where the unstable region
is narrower than the wave, and it leaves out instabilities that need the coefficients to vary.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import KernelError
from ...grids.eigenbases import transform
from ...grids.grid import Grid
from ...sampling.source import Points
from ...tucker import dense
from ...tucker.tensor import Tucker, assemble
from ..equation import Equation, State
from ..nonlinear.jacobian import Jacobian
from ..nonlinear.preconditioner import symbols
from .tolerance import ROUNDING

_RATIO = 1.2  # between the wavenumbers that are tried
_CANDIDATES = 4  # points at which a system's eigenvalues are found for all waves


class FastestWave(NamedTuple):
    """The fastest growth of a small wave."""

    rate: float
    wave: Array
    """For each axis, the place of its eigenvector, in the order of the eigenvalues."""


class StabilityAnalysis:
    """Tries waves of all lengths, along each axis and across them all."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.orders = [np.argsort(line.eigenbasis.values, kind="stable") for line in grid.lines]
        self.numbers = [
            np.sqrt(np.abs(line.eigenbasis.values[order]))
            for line, order in zip(grid.lines, self.orders)
        ]
        low = min(1 / line.length for line in grid.lines)
        count = math.log(max(1.0, *[ks[-1] / low for ks in self.numbers]), _RATIO)
        numbers = np.r_[0.0, low * _RATIO ** np.arange(count + 1)]
        across = np.array([ks[:-1].searchsorted(numbers) for ks in self.numbers]).T
        self.waves = np.concatenate([across * axis for axis in np.eye(grid.ndim, dtype=int)])
        self.waves = np.unique(np.concatenate([self.waves, across]), axis=0)

    def fastest(self, equation: Equation, state: State) -> FastestWave:
        """Return the fastest growth along the axes where the problem is not symmetric."""
        try:
            with np.errstate(all="ignore"):
                jacobian = Jacobian(equation, state)
                waves = self.waves[~self.waves[:, _symmetric_axes(jacobian)].any(axis=1)]
                vectors = np.array([ks[j] for ks, j in zip(self.numbers, waves.T)]).T
                ends = vectors[[0] if not equation.is_stencil else [0, -1]]
                rates = _rates(jacobian, slice(None), ends)
                points = np.argsort(rates, axis=0)[-_CANDIDATES:].ravel()
                rates = _rates(jacobian, points, vectors).max(axis=0)
        except (KernelError, np.linalg.LinAlgError):  # the steps will meet whatever fails
            return FastestWave(0.0, self.waves[0])
        return FastestWave(float(rates.max()), waves[rates.argmax()])

    def random_field(self, wave: Array, rng: np.random.Generator) -> Tucker:
        """Return a field of rank and norm 1, with equal parts in the waves up to this one."""
        factors = []
        for line, order, last in zip(self.grid.lines, self.orders, wave):
            vector = np.zeros((1, line.n))
            # On a periodic axis, the sine goes with the cosine.
            chosen = order[: last + 1 + (line.periodic and last % 2)]
            vector[0, chosen] = rng.choice([-1.0, 1.0], len(chosen))
            (vector,) = transform([vector], [line.eigenbasis], inverse=True)
            factors.append(vector.T / dense.norm(vector))
        return assemble(np.ones([1] * len(factors)), factors)


def _rates(jacobian: Jacobian, points: Array | slice, vectors: Array) -> Array:
    """Return the greatest real part of the symbol's eigenvalues, for each point and wave vector."""
    equation, unknowns = jacobian.equation, range(len(jacobian.state))
    readings = [symbols(equation.grid, equation.readings(j), vectors) for j in unknowns]
    linear = np.array([operator.symbol(vectors) for operator in equation.operators])
    damping = np.eye(len(linear))[:, :, None, None] * linear[:, None, None, :]
    weights = [row.weights for row in jacobian.sample]
    direct = [[w.direct[:, points].T for w in row] for row in weights]

    def matrix(blocks: list[list[Array]], f: Callable[[Array], Array] = np.asarray) -> Array:
        return np.array([[f(w) @ symbol for w, symbol in zip(row, readings)] for row in blocks])

    total = matrix(direct) - damping
    if any(w.conjugate is not None for row in weights for w in row):
        # A kernel that is not analytic couples each wave to the conjugate of the opposite one.
        mixed = [
            [(0 * w.direct if w.conjugate is None else w.conjugate)[:, points].T for w in row]
            for row in weights
        ]
        lower = matrix(mixed, np.conj), matrix(direct, np.conj) - damping.conj()
        total = np.vstack([np.hstack([total, matrix(mixed)]), np.hstack(lower)])
    capacities = [operator.capacity for operator in equation.operators]
    total = total / np.resize(capacities, len(total))[:, None, None, None]
    if len(total) == 1:
        return total[0, 0].real
    return np.linalg.eigvals(total.transpose(2, 3, 0, 1)).real.max(axis=2)


def _symmetric_axes(jacobian: Jacobian) -> list[int]:
    """Return the axes along which nothing varies. Truncation keeps the solution so, too."""
    equation = jacobian.equation
    if equation.inputs() or not all(operator.separable for operator in equation.operators):
        return []
    tensors = [*jacobian.state, *[field.tensor for field in equation.fields]]
    return [
        k
        for k in range(equation.grid.ndim)
        if all(unknown.grid.lines[k].singular for unknown in equation.unknowns)
        and not any(_varies(u, k) for u in tensors)
        and not _reads(jacobian, k)
    ]


def _varies(tensor: Tucker, axis: int) -> bool:
    factor = tensor.factors[axis]
    deviation = np.asarray(np.linalg.qr(factor - factor.mean(axis=0), mode="r"))
    return dense.norm(dense.multiply_mode(tensor.core, deviation, axis)) > ROUNDING * tensor.norm()


def _reads(jacobian: Jacobian, axis: int) -> bool:
    """Say whether the source changes with one coordinate alone."""
    equation, moved = jacobian.equation, jacobian.request.points.copy()
    moved[:, axis] = equation.rng.permutation(moved[:, axis])
    return not all(
        np.array_equal(
            row.values, equation.source(jacobian.state, i).combine(Points(moved), row.planes)
        )
        for i, row in enumerate(jacobian.sample)
    )
