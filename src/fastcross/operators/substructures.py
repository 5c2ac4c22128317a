"""Iterative substructuring: the solve with coefficients that are constant on blocks.

In the Ritz vectors of its segments each block is diagonal. What is left are the fluxes through the
faces of the blocks, which must make the values on both sides agree, and balance each block. They
are found by projected conjugate gradients (Gould, Hribar and Nocedal, SIAM J. Sci. Comput. 23,
2001), preconditioned by line solves along each axis and a network with one node for each block.
Every face sees the diffusion on both its sides, so the rate does not depend on the contrast.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..checks import Array
from ..tucker import dense
from .segments import BrokenBasis

_PASSES = 5  # each starts from the true residual
_ITERATIONS = 3000
_FINEST = 4e-16  # of the solution: the rounding of the values on a face


class Tables(NamedTuple):
    """The coefficients in each block, and the faces between blocks through which a flux passes."""

    diffusion: Sequence[Array]
    shift: Array
    faces: Sequence[Array]
    """For each axis, which rows of `BrokenBasis.jumps` those are."""
    resistances: Sequence[Array]


class BlockSolution(NamedTuple):
    """A core, with its error in the plain norm of the values."""

    core: Array
    flows: list[Array]
    """For each axis, `diffusion·∂u/∂x` at its faces, in Ritz coordinates along the others."""
    error: float


def spread(table: Array, basis: Sequence[BrokenBasis], skipped: int | None = None) -> Array:
    """Return the value of its block for each entry of a core, in all modes but one."""
    for k, axis in enumerate(basis):
        if k != skipped and table.shape[k] > 1:
            table = np.repeat(table, axis.ranks, axis=k)
    return table


def outer(vectors: Sequence[Array]) -> Array:
    """Return the outer product."""
    return functools.reduce(np.multiply.outer, vectors)


class Substructures:
    """The inverse of the Galerkin matrix in a product of broken bases.

    If it is `singular`, right sides lose their mean and solutions have none.
    """

    def __init__(self, basis: Sequence[BrokenBasis], tables: Tables, singular: bool) -> None:
        self.basis, self.tables, modes = basis, tables, range(len(basis))
        values = np.ix_(*[axis.values for axis in basis])
        diagonal = sum(spread(a, basis) * v for a, v in zip(tables.diffusion, values))
        self.diagonal = diagonal + spread(tables.shift, basis)
        self.coarse = np.ix_(*[axis.firsts for axis in basis])
        self.grounds = self.diagonal[self.coarse].ravel()
        with np.errstate(divide="ignore"):
            self.inverse = 1 / self.diagonal
        self.inverse[self.coarse] = 0.0
        self.lengths = outer([axis.lengths for axis in basis])
        self.axes = [k for k in modes if len(tables.faces[k])]
        self.lines = [_Lines(self, k) for k in self.axes]
        network = sum((line.network for line in self.lines), scipy.sparse.diags_array(self.grounds))
        self.constant = None
        if singular:
            self.constant = outer([np.sqrt([s.length for s in axis.segments]) for axis in basis])
            self.constant /= dense.norm(self.constant)
            # A balanced right side sends nothing through this link to the ground.
            pin = np.eye(1, len(self.grounds), network.diagonal().argmax())[0]
            self.grounds = pin * (network.diagonal().max() or 1.0)
            network = network + scipy.sparse.diags_array(self.grounds)
        self.network = scipy.sparse.linalg.splu(
            network.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )

    def centre(self, core: Array) -> None:
        """Take the mean out of a core, in place, if the operator is singular."""
        if self.constant is not None:
            core[self.coarse] -= np.vdot(self.constant, core[self.coarse]) * self.constant

    def _outflows(self, flows: Sequence[Array]) -> Array:
        total = np.zeros(self.inverse.shape) if not flows else self.lines[0].outflow(flows[0])
        for line, flow in zip(self.lines[1:], flows[1:]):
            total += line.outflow(flow)
        return total

    def _balance(self, gaps: list[Array], drops: Array, excess: Array | float) -> Array:
        """Return the blocks' levels at which the preconditioned flows carry off their `excess`.

        `gaps` at the faces and `drops` to the ground are changed to what those levels leave.
        """
        driven = sum(line.coarse_outflow(gap) for line, gap in zip(self.lines, gaps))
        levels = self.network.solve(excess - driven - self.grounds * drops)
        for line, gap in zip(self.lines, gaps):
            line.add_jumps(gap, levels)
        drops += levels
        return levels

    def _size(self, gaps: Sequence[Array]) -> float:
        """Bound the error that gaps in the values at the faces cause, by the maximum principle."""
        return sum(line.size(gap) for line, gap in zip(self.lines, gaps))

    def solve(
        self,
        right: Array,
        tolerance: Callable[[float], float],
        rises: Sequence[Array] = (),
        start: Sequence[Array] = (),
    ) -> BlockSolution:
        """Solve to the `tolerance` for the solution's norm.

        `rises` are what the values on the walls add to the jumps; `start` is a guess at the flows.
        """
        if not any(map(np.iscomplexobj, [right, *rises, *start])):
            return self._solve(right, tolerance, rises, start)
        real, imaginary = (
            self._solve(part(right), tolerance, list(map(part, rises)), list(map(part, start)))
            for part in (np.real, np.imag)
        )
        flows = [a + 1j * b for a, b in zip(real.flows, imaginary.flows)]
        return BlockSolution(real.core + 1j * imaginary.core, flows, real.error + imaginary.error)

    def _solve(
        self,
        right: Array,
        tolerance: Callable[[float], float],
        rises: Sequence[Array],
        start: Sequence[Array],
    ) -> BlockSolution:
        right = np.array(right)
        self.centre(right)
        flows = [
            np.array(start[line.axis]) if start else np.zeros(line.shape) for line in self.lines
        ]
        levels = np.zeros(len(self.grounds))
        for passes_left in reversed(range(_PASSES)):
            core, gaps, excess = self._residual(right, rises, flows, levels)
            # A step that restores the balance of each block, which rounding erodes.
            drops = np.zeros(len(levels))
            change = self._balance(gaps, drops, excess)
            steps = [line.solve(gap) for line, gap in zip(self.lines, gaps)]
            size = self._size(gaps)
            norm = dense.norm(core * self.lengths)
            error = size + dense.norm(change * self.lengths[self.coarse].ravel())
            aim = max(tolerance(norm), _FINEST * norm * sum(line.count for line in self.lines))
            if error <= aim or not passes_left:
                break
            levels += change
            for flow, step in zip(flows, steps):
                flow += step
            core, gaps, _ = self._residual(right, rises, flows, levels)
            aim = max(tolerance(dense.norm(core * self.lengths)) / 2, _FINEST * self._size(gaps))
            levels += self._iterate(flows, gaps, aim)
        self.centre(core)
        full: list[Array] = [np.zeros(line_shape(core.shape, k, 0)) for k in range(core.ndim)]
        for line, flow in zip(self.lines, flows):
            full[line.axis] = flow
        return BlockSolution(core, full, error)

    def _residual(
        self, right: Array, rises: Sequence[Array], flows: list[Array], levels: Array
    ) -> tuple[Array, list[Array], Array]:
        """Return the core that the flows give, the gaps at the faces, and each block's excess."""
        core = right - self._outflows(flows)
        excess = core[self.coarse].ravel() - self.grounds * levels
        core *= self.inverse
        core[self.coarse] = levels.reshape(self.tables.shift.shape)
        gaps = [
            line.jump(core) - line.resistance * flow + (rises[line.axis] if rises else 0.0)
            for line, flow in zip(self.lines, flows)
        ]
        return core, gaps, excess

    def _iterate(self, flows: list[Array], gaps: list[Array], aim: float) -> Array:
        """Improve balanced flows in place; return the change of the levels."""
        drops, levels, sinking = np.zeros((3, len(self.grounds)))
        directions, energy = [np.zeros_like(flow) for flow in flows], math.inf
        scale = self._size(gaps) or 1.0
        gaps = [gap / scale for gap in gaps]
        for _ in range(_ITERATIONS):
            levels += self._balance(gaps, drops, 0.0)
            if self._size(gaps) * scale <= aim:
                break
            steps = [line.solve(gap) for line, gap in zip(self.lines, gaps)]
            energy, before = sum(map(np.vdot, gaps, steps)) + self.grounds @ drops**2, energy
            directions = [step + energy / before * old for step, old in zip(steps, directions)]
            sinking = drops + energy / before * sinking
            core = self._outflows(directions)
            core *= self.inverse
            images = [
                line.jump(core) + line.resistance * direction
                for line, direction in zip(self.lines, directions)
            ]
            length = energy / (sum(map(np.vdot, directions, images)) + self.grounds @ sinking**2)
            for flow, direction, gap, image in zip(flows, directions, gaps, images):
                flow += scale * length * direction
                gap -= length * image
            drops -= length * sinking
        return scale * levels


def line_shape(shape: Sequence[int], axis: int, size: int) -> tuple[int, ...]:
    """Return `shape` with another size on one axis."""
    return *shape[:axis], size, *shape[axis + 1 :]


class _Lines:
    """The faces across one axis. Alone, they make a tridiagonal system on each line of a core."""

    def __init__(self, model: Substructures, axis: int) -> None:
        basis, self.axis = model.basis, axis
        self.jumps = basis[axis].jumps[model.tables.faces[axis]]
        self.count = len(self.jumps)
        self.shape = line_shape(model.inverse.shape, axis, self.count)
        self.resistance = spread(model.tables.resistances[axis], basis, axis)
        self.coarse = np.ix_(
            *[np.arange(self.count) if k == axis else b.firsts for k, b in enumerate(basis)]
        )
        self.weights = outer([np.ones(1) if k == axis else b.lengths for k, b in enumerate(basis)])
        self.weights = self.weights * math.sqrt(basis[axis].segments[0].line.n * self.count)
        diagonal = self.resistance + dense.multiply_mode(model.inverse, self.jumps**2, axis)
        products = self.jumps * np.roll(self.jumps, 1, axis=0)
        links = dense.multiply_mode(model.inverse, products, axis)
        links[self.coarse] = 0.0  # which leaves the network as sparse as finite volumes
        self.conductances = 1 / diagonal[self.coarse].ravel()
        self.pivots, self.ratios = (np.moveaxis(array, axis, 0) for array in (diagonal, links))
        for j in range(1, self.count):
            self.pivots[j] -= self.ratios[j] ** 2 / self.pivots[j - 1]
            self.ratios[j] /= self.pivots[j - 1]
        parts = [scipy.sparse.eye_array(len(b.parts)) for b in basis]
        parts[axis] = scipy.sparse.csr_array(self.jumps[:, basis[axis].firsts])
        self.incidence = functools.reduce(scipy.sparse.kron, parts).tocsr()
        self.transposed = self.incidence.T.tocsr()
        self.network = (
            self.transposed @ scipy.sparse.diags_array(self.conductances) @ self.incidence
        )

    def jump(self, core: Array) -> Array:
        return dense.multiply_mode(core, self.jumps, self.axis)

    def outflow(self, flow: Array) -> Array:
        return dense.multiply_mode(flow, self.jumps.T, self.axis)

    def coarse_outflow(self, gap: Array) -> Array:
        return self.transposed @ (self.conductances * gap[self.coarse].ravel())

    def add_jumps(self, gap: Array, levels: Array) -> None:
        gap[self.coarse] += (self.incidence @ levels).reshape([rows.size for rows in self.coarse])

    def size(self, gap: Array) -> float:
        return dense.norm(gap * self.weights)

    def solve(self, gap: Array) -> Array:
        """Thomas's algorithm, on all lines at once."""
        flow = gap.copy()
        rows = np.moveaxis(flow, self.axis, 0)
        for j in range(1, self.count):
            rows[j] -= self.ratios[j] * rows[j - 1]
        rows /= self.pivots
        for j in range(self.count - 1, 0, -1):
            rows[j - 1] -= self.ratios[j] * rows[j]
        return flow
