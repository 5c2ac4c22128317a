"""The Galerkin problem for the cores: a factorization if it is small, and else iterations."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ....checks import Array
from ....grids.axis import ZERO
from ....operators import krylov
from ....operators.kronecker import KroneckerSum
from ....operators.krylov import Product
from ....operators.projection import LARGE, Projection
from ....tucker import dense

_FACTORED = 1200  # entries of the cores, up to which their matrix is factored
_PRODUCTS = 120  # in the first turn of a preconditioner; the later ones are longer
_TURNS = 4
_FINEST = 1e-11  # the most that one solve is asked to reduce its residual by
_PASSING = 2.0  # an aim this far above the floor is not that of the last round
_MOST_REST = 10.0  # units; at a higher contrast, steps that barely move may be on a plateau
_SLIP = 0.5  # of that aim: the most that single precision may add
_SPARE = 1.2  # by which a solve in single precision aims lower
_RESONANT = 0.1  # of an equation's weakest answer: the least that a preconditioner divides by


class CoreSolver:
    """Solves with the projections of one Jacobian, and remembers which preconditioner served.

    The first inverts the Jacobian with typical constants for its coefficients. Piecewise constant
    ones then leave a few clusters of eigenvalues, whatever their contrast. The second also divides
    by the local size of the Jacobian, which suits coefficients that vary smoothly over decades.

    Parameters
    ----------
    typical : KroneckerSum
    weakest, contrast : ndarray
        Each equation's least answer to a unit field, and the typical operator's over that.
    nullspace : list of bool
    before : CoreSolver, optional
        That of a similar Jacobian.
    """

    def __init__(
        self,
        typical: KroneckerSum,
        weakest: Array,
        contrast: Array,
        nullspace: list[bool],
        before: CoreSolver | None,
    ) -> None:
        self.typical, self.weakest, self.contrast = typical, weakest, contrast
        self.nullspace = nullspace
        self.localized: bool = before is not None and before.localized
        #: By `localized`, the rate of convergence in the last turn that fell short.
        self.gains = {False: math.inf, True: math.inf}

    def solve(
        self, projection: Projection, right: Array, reduction: float, ceilings: Array, floors: Array
    ) -> tuple[Array, Array]:
        """Return the cores and their errors. The constants in the null space are left out.

        Each error may be `reduction` times the lesser of the core and its ceiling, or its floor.
        """
        pins: Any = (np.flatnonzero(self.nullspace), *[0] * len(projection.shape))
        right[pins] = 0.0

        def apply(vector: Array, single: bool = False) -> Array:
            image = projection.apply(vector, single)
            image[pins] = 0.0
            return image

        if right.size <= _FACTORED and (cores := _factored(projection, right, pins)) is not None:
            return cores, np.zeros(len(right))
        cores, aims = np.zeros_like(right), floors
        for turn in range(_TURNS):
            precondition = self._preconditioner(projection, pins)
            start = precondition(right)
            first = np.array([dense.norm(core) for core in start])
            if not turn:
                aims = np.maximum(reduction * np.minimum(first, ceilings), floors)
                aims = np.where(aims > 0, aims, aims.max() or 1.0)
            units = np.maximum(aims / self.contrast, _FINEST * first)
            shaped = units.reshape(-1, *[1] * len(projection.shape))
            limit = _PRODUCTS * max(turn, 1)
            rough = functools.partial(apply, single=True)
            single = right.size > LARGE and not turn
            single = single and self._negligible(precondition, rough, apply, start, reduction)
            product, spare = (rough, _SPARE) if single else (apply, 1.0)
            # The residual can overstate the error many times, and a later round makes up for it.
            passing = not turn and np.all(aims > _PASSING * floors)
            rest = min(*aims / units, _MOST_REST) if passing else 0.0
            move, claimed = krylov.solve(product, precondition, right, shaped / spare, limit, rest)
            cores, left = cores + move, claimed
            if 1 < claimed <= krylov.RESTING * rest:
                break
            if single or claimed > 1:
                right = right - apply(move)
                left = dense.norm(precondition(right) / shaped)
            if left <= 1:
                break
            if claimed > 1:
                self.gains[self.localized] = math.log(dense.norm(first / units) / left) / limit
                self.localized = self.gains[True] > self.gains[False]
        return cores, left * aims

    def _negligible(
        self, precondition: Product, rough: Product, apply: Product, start: Array, reduction: float
    ) -> bool:
        """Say whether the rounding of a `rough` product is small beside the error aimed at."""
        probe = start / (dense.norm(start) or 1.0)
        slips = precondition(rough(probe) - apply(probe))
        pairs = zip(slips, probe, self.contrast)
        return all(
            dense.norm(a) * factor <= _SLIP * reduction * dense.norm(b) for a, b, factor in pairs
        )

    def _preconditioner(self, projection: Projection, pins: Any) -> Product:
        alike = len(set(projection.lines)) == 1
        constant = self._constant(projection) if alike else self._one_by_one(projection, pins)
        if not self.localized:
            return constant
        # The eigenvectors of the coordinate are the most local functions that a basis holds.
        turns = [
            np.linalg.eigh((test.T * line.nodes) @ trial)[1]
            for line, test, trial in zip(projection.axes, projection.tests, projection.trials)
        ]
        true, typical = (
            np.abs(np.einsum("...ii->i...", projection.diagonal(terms, turns)))
            for terms in (projection.terms, self.typical.terms)
        )
        floors = self.weakest.reshape(-1, *[1] * len(turns))
        ratios, backs = (typical + floors) / (true + floors), [turn.T for turn in turns]

        def precondition(vector: Array) -> Array:
            local = [ratio * dense.multiply(core, backs) for ratio, core in zip(ratios, vector)]
            scaled = np.array([dense.multiply(core, turns) for core in local])
            scaled[pins] = 0.0
            return constant(scaled)

        return precondition

    def _one_by_one(self, projection: Projection, pins: Any) -> Product:
        """Invert each equation's own part in its own Ritz vectors, as other walls require."""
        parts = []
        for row, lines in enumerate(projection.lines):
            pairs = zip(lines, projection.tests, projection.trials)
            stiffness = [test.T @ line.derivative(trial, 2, ZERO) for line, test, trial in pairs]
            turns = [np.linalg.eigh(-matrix - matrix.T)[1] for matrix in stiffness]
            diagonal = projection.diagonal(self.typical.terms, turns)[..., row, row]
            floor = _RESONANT * self.weakest[row]
            diagonal[np.abs(diagonal) < floor] = floor * (np.sign(diagonal.sum()) or 1.0)
            parts.append((turns, [turn.T for turn in turns], diagonal))

        def precondition(vector: Array) -> Array:
            cores = [
                dense.multiply(dense.multiply(core, backs) / diagonal, turns)
                for core, (turns, backs, diagonal) in zip(vector, parts)
            ]
            (out := np.array(cores))[pins] = 0.0
            return out

        return precondition

    def _constant(self, projection: Projection) -> Product:
        first = (0,) * len(projection.shape)
        blocks, true = (
            projection.diagonal(self.typical.terms),
            projection.diagonal(projection.terms)[first],
        )
        blocks = blocks.astype(np.result_type(blocks, true))
        # The smoothest entry may answer to nothing but a coefficient that is typically zero.
        if np.all(np.abs(blocks[first].diagonal()) < self.weakest):
            blocks[first] = true
        for row, floor in enumerate(_RESONANT * self.weakest):
            if self.nullspace[row]:
                blocks[first][row], blocks[first][:, row] = 0.0, 0.0
            diagonal = blocks[..., row, row]
            diagonal[np.abs(diagonal) < floor] = floor * (np.sign(diagonal.sum()) or 1.0)
        if projection.count == 1:
            return functools.partial(np.multiply, 1 / blocks[..., 0, 0])
        inverses = np.moveaxis(np.linalg.inv(blocks), (-2, -1), (0, 1)).copy()
        return lambda vector: np.einsum("ij...,j...->i...", inverses, vector)


def _factored(projection: Projection, right: Array, pins: Any) -> Array | None:
    if any(term.conjugate for term in projection.terms):
        return None
    free = np.ones(right.shape, bool)
    free[pins] = False
    matrix = projection.matrix()
    if not free.all():
        matrix = matrix[np.ix_(free.ravel(), free.ravel())]
    scales = 1 / (np.abs(matrix).max(axis=1, initial=0.0) + 1e-300)
    cores = np.zeros(right.shape, np.result_type(matrix, right))
    try:
        cores[free] = np.linalg.solve(scales[:, None] * matrix, scales * right[free])
    except np.linalg.LinAlgError:
        return None
    return cores
