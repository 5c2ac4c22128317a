"""Eigenstates and free-space potentials on fine grids, against dense solvers on coarse ones."""

from __future__ import annotations

import numpy as np

import fastcross as fc
from studies.harness import atoms

from .rows import Reading, Row, Scale, Section, power


def _hydrogen(scale: Scale, side: int) -> list[Row]:
    n = scale.n(13)
    seconds, level = scale.best_time(lambda: atoms.dense_hydrogen(side), least=2)
    dense = Reading(f"dense LOBPCG, n = {side}", seconds, abs(level + 0.5))
    rows = []
    for rtol, work, key in ((1e-4, "level", "atom"), (1e-6, "level and state", "")):
        seconds, result = scale.solved(lambda rtol=rtol: atoms.hydrogen(n, rtol))
        ours = Reading("", seconds, abs(result.value + 0.5), ranks=result.tensor.ranks)
        work = f"Hydrogen's lowest {work} to 1e-6, n = {power(n)}, rtol {rtol:.0e}"
        rows.append(Row(work, ours, dense, "speed-up", 1, key))
    return rows


def _coulomb(scale: Scale, side: int) -> Row:
    n = scale.n(14)
    density = atoms.density(n)
    seconds, result = scale.solved(lambda: fc.coulomb(density, rtol=1e-6))
    error = atoms.hartree_error(atoms.diagonal(result.tensor))
    ours = Reading("", seconds, error, ranks=result.tensor.ranks)
    seconds, potential = scale.best_time(atoms.dense_coulomb(side), least=3)
    error = atoms.hartree_error(np.einsum("iii->i", potential))
    work = f"`coulomb` of a density of rank {max(density.tensor.ranks)}, n = {power(n)}, rtol 1e-6"
    return Row(work, ours, Reading(f"padded FFT, n = {side}", seconds, error), "speed-up", 1)


def against_dense(scale: Scale) -> Section:
    side = 32 if scale.quick else 128
    return Section([*_hydrogen(scale, side), _coulomb(scale, side)])
