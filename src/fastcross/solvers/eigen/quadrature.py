"""A few nodes and positive weights that stand for a long axis in the potential's matrix.

The sums to be matched are those of two basis functions times any smooth function of the
potential's profiles. Their inner products form a kernel between nodes; its pivoted Cholesky
factorisation chooses the nodes, and non-negative least squares the weights. The rule is good to a
few digits, which sets only the rate of convergence: the residuals come from the whole grid.
"""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...tucker import bases

_STRATA = 1024  # into which a longer axis is first divided, each with one node
_PER_FUNCTION = 2  # products of r functions take this many times r nodes at least
_CORRELATION = 3.0  # profiles that differ by this much, in e-foldings, count as unrelated


def quadrature(stack: Array, profiles: Array, accuracy: float, most: int) -> tuple[Array, Array]:
    """Return up to `most` sorted rows, and their weights.

    `profiles` holds some fibers of the potential, on a logarithmic scale.
    """
    rank, n = stack.shape
    if n <= min(_PER_FUNCTION * rank + 2, most):
        return np.arange(n), np.ones(n)
    leverage = bases.leverage(stack)
    rows, sizes = _strata(leverage, profiles)
    lengths = np.sqrt(leverage[rows] + 1e-300)
    units, places = stack[:, rows] / lengths, profiles[:, rows] / _CORRELATION
    places /= np.sqrt(len(places))
    masses, squares = sizes * lengths**2, (places**2).sum(axis=0)
    # Where the basis has next to nothing, it does not matter how well the rule does.
    importance = np.minimum(masses * (len(rows) / rank), 1.0)
    left, chosen = np.ones(len(rows)), []
    factor = np.empty((min(most, len(rows)), len(rows)))
    for j in range(len(factor)):
        pivot = int((left * importance).argmax())
        if masses @ left <= accuracy**2 * rank or left[pivot] < 1e-12:
            break
        distances = squares + squares[pivot] - 2 * places[:, pivot] @ places
        column = (units[:, pivot] @ units) ** 2 * np.exp(-distances)
        factor[j] = (column - factor[:j, pivot] @ factor[:j]) / np.sqrt(left[pivot])
        left -= factor[j] ** 2
        chosen.append(pivot)
    if n <= min(1.25 * len(chosen), most):
        return np.arange(n), np.ones(n)
    from scipy.optimize import nnls  # slow to import

    factor, chosen = factor[: len(chosen)], sorted(chosen)
    weights = nnls(factor[:, chosen], factor @ masses, maxiter=30 * len(chosen))[0]
    return rows[chosen][weights > 0], (weights / lengths[chosen] ** 2)[weights > 0]


def _strata(leverage: Array, profiles: Array) -> tuple[Array, Array]:
    """Return the middles and sizes of stretches over which the basis and profiles change little."""
    n = len(leverage)
    if n <= _STRATA:
        return np.arange(n), np.ones(n)
    variation = np.abs(np.diff(profiles, axis=1, prepend=profiles[:, :1])).sum(axis=0)
    shares = 2 * leverage / leverage.sum() + variation / (variation.sum() or 1.0) + 1 / n
    cumulative = np.cumsum(shares)
    edges = cumulative.searchsorted(np.linspace(0, cumulative[-1], _STRATA + 1)[1:-1])
    # A stretch of odd size has a node at its middle.
    edges = np.unique(np.r_[0, edges, n])
    edges = np.unique(np.r_[np.minimum(edges + (edges - np.arange(len(edges))) % 2, n), n])
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges)
