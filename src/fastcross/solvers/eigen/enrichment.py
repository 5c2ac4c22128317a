"""Davidson's expansion of the bases, by the factors of the preconditioned residuals.

A correction is the residual over a sum of one operator per axis. Along one mode that is a solve on
the axis, shifted by the other modes' eigenvalues; fibers with similar shifts are solved together.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...operators.sketching import banded_sketch
from ...operators.subspace import RESOLVED, outside, remainder, unit_rows
from ...sampling.source import Fibers, Source
from ...tucker import bases, dense
from .accuracies import COARSE, ROUGH
from .hamiltonian import confinement, random_nodes
from .kinetic import Kinetic
from .residuals import Residuals
from .states import States

_SLIGHT = 0.3  # of the accuracy needed: smaller directions are left out
_LEAST_GROWTH = 8  # a basis may always gain this many directions in a round, or double
_SHIFT_RATIO = 16.0  # within a group of fibers
_DEEP = 4.0  # times a state's shift: how far below it an axis's eigenvalues may reach
_WALLS = 2  # fibers of a stiff potential, each with a solve of its own


def _diagonalised(
    states: States, mode: int, profile: Array, shifts: Array
) -> tuple[Array, Array, Array]:
    """Return a profile that puts the axis's least Ritz value at 0, and the Ritz pairs.

    A well far below some state would make the corrections of that state seem negligible, so it is
    filled up to the mean that the highest state sees.
    """
    stack, kinetic = states.stacks[mode], (states.matrices[mode] + states.matrices[mode].T) / 2

    def means(matrix: Array) -> Array:
        images = dense.multiply_mode(states.cores, matrix, mode + 1).reshape(len(states), -1)
        return (images * states.vectors).sum(axis=1)

    matrix = bases.inner_products(stack * profile, stack)
    values, rotation = np.linalg.eigh(kinetic + matrix)
    if (means(kinetic + matrix) - values[0] > _DEEP * shifts).any():
        profile = np.maximum(profile, means(matrix).max())
        values, rotation = np.linalg.eigh(kinetic + bases.inner_products(stack * profile, stack))
    return profile - values[0], values - values[0], rotation.T


def _solved(
    solve: Callable[[Array, Array], Array],
    stack: Array,
    span: Array,
    fibers: Array,
    shifts: Array,
    profile: Array,
    most: int,
) -> Array:
    """Return the main parts outside `stack` of the solutions for `fibers`, given in `span`."""
    groups = (np.log(shifts / shifts.min()) / np.log(_SHIFT_RATIO)).astype(int)
    found, floor = stack[:0], _SLIGHT / 2
    for group in np.unique(groups):
        shift = shifts.min() * _SHIFT_RATIO ** (group + 0.4)
        left, sizes = dense.left_singular(fibers[:, groups == group])
        if (kept := sizes > floor * shift).any():
            rows = bases.combine((left[:, kept] * sizes[kept]).T, span)
            rows = solve(rows, profile + shift)
            found = outside(stack, np.vstack([found, rows]), floor, most)
            floor = max(floor, ROUGH * dense.norm(found[:1]))
    return found[np.linalg.norm(found, axis=1) >= floor]


class Enrichment:
    """Widens the bases of states on one grid."""

    def __init__(self, kinetic: Kinetic, rng: np.random.Generator) -> None:
        self.kinetic, self.rng = kinetic, rng

    def widened(
        self, residuals: Residuals, potential: Source, shifts: Array, goals: Array, stiff: bool
    ) -> States:
        """Return the states in bases that hold their corrections, each down to its goal.

        Inside the walls of a `stiff` potential the correction is the residual over V, which no
        solve along an axis gives. The bases then also take the factors of V·u as they are.
        That part of the residual hides the rest, so some more solves are made between the walls.
        """
        states, modes = residuals.states, range(self.kinetic.grid.ndim)
        fitted, joint = self._profiles(states, potential), residuals.joint_bases()
        images = residuals.images(joint, residuals.values[0])
        images -= (images @ joint.vectors.T) @ joint.vectors
        profiles, spectra, rotations = zip(
            *[_diagonalised(joint, k, fitted[k], shifts) for k in modes]
        )
        scaling = np.diag(1 / goals)
        inside = dense.multiply(images.reshape(joint.cores.shape), [scaling, *rotations])
        del images
        most, directions, walled = max(*states.ranks, _LEAST_GROWTH), [], []
        if self.kinetic.varying:
            projection = self.kinetic.projection(list(map(bases.combine, rotations, joint.stacks)))
            cores = dense.multiply(joint.cores, [scaling, *rotations])
        for k, stack in enumerate(states.stacks):
            fibers = rotations[k].T @ dense.unfold(inside, k + 1)
            others = functools.reduce(np.add.outer, spectra[:k] + spectra[k + 1 :], shifts).ravel()
            # The kinetic energy of a mode also leads out of that mode's joint basis.
            if self.kinetic.varying:
                sketch, others, _ = banded_sketch(others, self.rng)
                parts = zip(cores, np.split(sketch, len(cores)))
                beyond = np.sum(
                    [projection.unprojected(c[None], k, part, 0) for c, part in parts], 0
                )
                beyond = remainder(joint.stacks[k], self.kinetic.symmetrized[k].weighted(beyond))
                fibers, outer = fibers @ sketch, np.diag(np.linalg.norm(beyond, axis=1))
            else:
                beyond = self.kinetic.symmetrized[k].apply(stack)
                beyond -= bases.combine(joint.matrices[k][:, : len(stack)].T, joint.stacks[k])
                maps = [rotations[j][:, : states.ranks[j]] for j in modes]
                maps[k] = np.diag(np.linalg.norm(beyond, axis=1))
                outer = dense.unfold(dense.multiply(states.cores, [scaling, *maps]), k + 1)
            span, fibers = (
                np.vstack([joint.stacks[k], unit_rows(beyond)]),
                np.vstack([fibers, outer]),
            )
            along = [profiles[k], *(self._walls(joint, potential, k) if stiff else [])]
            solvers = self.kinetic.line_solvers(k)
            solved = [
                np.vstack([_solved(s, stack, span, fibers, others, fit, most) for s in solvers])
                for fit in along
            ]
            directions.append(solved[0])
            walled.append(np.vstack([stack[:0], *solved[1:]]))
        wider = states.extended(directions, _SLIGHT)
        if stiff:
            wider = wider.extended(walled, _SLIGHT).extended(joint.stacks, RESOLVED)
        if self.kinetic.symmetric:
            return wider
        # Without the left eigenvectors, a residual outside the bases would leave an error inside.
        duals = [self.kinetic.symmetrized[k].duals(states.principal(k)) for k in modes]
        return wider.extended(duals, COARSE**2)

    def _walls(self, states: States, potential: Source, mode: int) -> Array:
        """Return a few distinct fibers of the potential from where the bases reach, above 0."""
        leverages = [bases.leverage(stack) for stack in states.stacks]
        anchors = random_nodes(leverages, self.rng)
        fibers = potential.read(Fibers(mode, anchors, np.arange(len(leverages[mode]))))
        fibers = np.unique(fibers - fibers.min(axis=1, keepdims=True), axis=0)
        return self.rng.permutation(fibers[fibers.any(axis=1)])[:_WALLS]

    def _profiles(self, states: States, potential: Source) -> list[Array]:
        """Return the potential that confines the states along each axis."""
        densities = [bases.leverage(states.principal(k)) for k in range(len(states.ranks))]
        anchors, profiles = random_nodes(densities, self.rng), []
        for k, density in enumerate(densities):
            fibers = potential.read(Fibers(k, anchors, np.arange(len(density))))
            profiles.append(confinement(fibers.mean(axis=0), fibers.min(axis=0)))
        return profiles
