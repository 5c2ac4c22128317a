"""From the states of a finished iteration to a result."""

from __future__ import annotations

import math

import numpy as np

from ... import limits
from ...checks import Array
from ...fields import quadrature
from ...records import warn_if_short
from ...status import Status
from ...tucker import bases, dense
from ...tucker.tensor import Tucker, scaled
from . import stopping
from .accuracies import FLOOR
from .iteration import EigenIteration
from .results import EigenResult
from .states import States

_TRUNCATION = 0.3  # of the tolerance, for rounding each state by itself
_LOOSEST_TRUNCATION = 1e-5  # which keeps the states orthogonal at a loose tolerance


def conclude(run: EigenIteration, status: Status, inherited: str | None) -> EigenResult:
    """Return the result of a run, with a warning if it stopped short or `inherited` a failure."""
    states, values, tolerance = run.states, run.values[: run.k].copy(), run.tolerance
    vectors, close = states.vectors[: run.k], np.abs(values - values[:, None]) <= run.width
    if run.coupling is not None:
        vectors = _eigenvectors(run.coupling, values, close) @ vectors
    vectors = _orthonormal(states, vectors, close, FLOOR * tolerance)
    share, error = min(_TRUNCATION * tolerance, _LOOSEST_TRUNCATION), run.error
    tensors, held = [], 2 * states.nbytes
    for vector in vectors:
        tensor, lost = _rounded(states, vector, share, run.options.caps)
        tensors.append(tensor)
        held += tensor.nbytes
        limits.require_memory(f"the factors of the first {len(tensors)} of {run.k} states", held)
        error = max(error, math.hypot(run.error, lost))
        if lost > 2 * _TRUNCATION * tolerance and status.converged:
            status = Status.RANK
    failure = (inherited or states.kinetic.failure) if status.converged else None
    result = EigenResult(
        values,
        tuple(tensors),
        states.kinetic.grid,
        status.converged and not failure,
        failure or stopping.describe(status, error, run.shortage),
        error,
        len(run.history),
        run.history,
    )
    warn_if_short(result, result.error**2)  # the accuracy of the eigenvalues
    return result


def _eigenvectors(coupling: Array, values: Array, close: Array) -> Array:
    """Return as rows the eigenvectors of a triangular matrix, with `close` values left unmixed."""
    rows = np.eye(len(values))
    for j, row in enumerate(rows):
        for i in reversed(range(j)):
            if not close[i, j]:
                row[i] = coupling[i, i + 1 : j + 1] @ row[i + 1 : j + 1] / (values[j] - values[i])
    return rows


def _orthonormal(states: States, vectors: Array, close: Array, slight: float) -> Array:
    """Make the states orthonormal by the grid's quadrature, as far as they stay eigenvectors."""
    grams = []
    for k, weights in enumerate(states.kinetic.grid.weights):
        nodal = states.kinetic.symmetrized[k].nodal(states.stacks[k])
        grams.append(bases.inner_products(nodal * (weights / weights.mean()), nodal))
    gram = (
        vectors
        @ np.array([dense.multiply(v.reshape(states.ranks), grams).ravel() for v in vectors]).T
    )
    lengths = np.sqrt(gram.diagonal())
    gram /= np.outer(lengths, lengths)
    gram[~close & (np.abs(gram) > slight)] = 0.0
    return np.linalg.solve(np.linalg.cholesky(gram), vectors / lengths[:, None])


def _rounded(
    states: States, vector: Array, share: float, caps: tuple[int, ...]
) -> tuple[Tucker, float]:
    """Return one state with its own bases and L² norm 1, and its relative change."""
    single, lost = states.with_vectors(vector[None] / dense.norm(vector)).truncated(
        np.array([share]), caps
    )
    tensor = single.nodal(single.vectors[0]).orthonormalize()
    # The sign makes the leading product positive at its peak, and so a ground state everywhere.
    peaks = [factor[np.abs(factor[:, 0]).argmax(), None] for factor in tensor.factors]
    sign = math.copysign(1.0, dense.multiply(tensor.core, peaks).item())
    return scaled(tensor, sign / quadrature.norm(tensor, states.kinetic.grid)), lost * share
