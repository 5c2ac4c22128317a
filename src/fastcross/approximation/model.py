"""The approximation so far, before it is truncated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tucker import bases, dense
from ..tucker.entries import entries, fiber_coefficients
from .probes import ProbeRows

_LARGE_CORE = 2**18  # entries, from which a slice of the core no longer stays in cache
_MERGED_PLACES = 2**14  # at a time, since each takes a row of r² numbers


class Basis(NamedTuple):
    """A mode's basis on its sketch, or on all its rows."""

    values: Array
    """One vector a row; close to orthonormal."""
    axis: ProbeRows
    rows: Array | None = None
    """The rows that `values` covers; None for all."""
    cholesky: Array | None = None
    """L with `values = L @ (an orthonormal basis)`; None for the identity."""
    spikes: Array | None = None
    """The rows that carry a direction nearly alone."""


class Model:
    """`core ×_k bases[k].values.T`, the least-squares fit to the block."""

    def __init__(self, core: Array, modes: Sequence[Basis]) -> None:
        self.core, self.modes = core, modes
        self.factors = [mode.values.T for mode in modes]
        self.orthonormal_core = core
        for k, mode in enumerate(modes):
            if mode.cholesky is not None:
                self.orthonormal_core = dense.multiply_mode(
                    self.orthonormal_core, mode.cholesky.T, k
                )
        self.norm = dense.norm(self.orthonormal_core)

    @classmethod
    def zero(cls, shape: Sequence[int]) -> Model:
        """Return the model with no fibers, on all rows."""
        return cls(
            np.empty([0] * len(shape)), [Basis(np.empty((0, n)), ProbeRows(n)) for n in shape]
        )

    @property
    def complete(self) -> bool:
        """Whether the model covers every row of every mode."""
        return all(mode.rows is None for mode in self.modes)

    def indices(self, places: Array) -> Array:
        """Return the tensor's indices for places on the model's rows."""
        if self.complete:
            return places
        columns = [p if m.rows is None else m.rows[p] for p, m in zip(places.T, self.modes)]
        return np.stack(columns, axis=1)

    def at(self, places: Array) -> Array:
        """Return the model's entries."""
        core, factors = self.core, self.factors
        if core.ndim < 5 or core.size < _LARGE_CORE:
            return entries(core, factors, places) if core.size else np.zeros(len(places))
        # With two modes as one, most of the work is matrix products of a shape that BLAS likes.
        merged, parts = core.reshape(len(core), -1, *core.shape[3:]), []
        for some in np.array_split(places, 1 + len(places) // _MERGED_PLACES):
            pairs = factors[1][some[:, 1], :, None] * factors[2][some[:, 2], None, :]
            rows = np.column_stack([some[:, 0], np.arange(len(some)), some[:, 3:]])
            tables = [factors[0], pairs.reshape(len(some), -1), *factors[3:]]
            parts.append(entries(merged, tables, rows))
        return np.concatenate(parts)

    def block(self, places: Sequence[Array]) -> Array:
        """Return the model's subtensor on one array of places per mode."""
        return dense.multiply(self.core, [f[p] for f, p in zip(self.factors, places)])

    def fibers(self, mode: int, places: Array) -> Array:
        """Return the model's fibers of `mode` through `places`."""
        if not self.core.size:
            return np.zeros((len(places), len(self.factors[mode])))
        return fiber_coefficients(self.core, self.factors, mode, places) @ self.factors[mode].T

    def truncate(self, tolerance: float, caps: Sequence[int]) -> tuple[Array, list[Array], float]:
        """Return the HOSVD's core, factors and error. The model's long bases are used up."""
        core, rotations, error = dense.truncate(self.orthonormal_core, tolerance, caps)
        factors = []
        for mode, rotation in zip(self.modes, rotations):
            if mode.cholesky is not None:
                rotation = np.linalg.solve(mode.cholesky.T, rotation)
            # Reusing the basis's memory is faster, but keeps all of it alive.
            snug = rotation.shape[1] > 0.7 * len(rotation)
            factors.append(bases.combine(rotation.T, mode.values, overwrite=snug).T)
        return core, factors, error


class WholeModel(Model):
    """A tensor of which every entry is known: a core with no bases."""

    def __init__(self, values: Array) -> None:
        super().__init__(values, [])

    def truncate(self, tolerance: float, caps: Sequence[int]) -> tuple[Array, list[Array], float]:
        return dense.truncate(self.core, tolerance, caps)
