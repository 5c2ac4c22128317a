"""The polynomial through values at some times, as weights of those values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array


def cardinals(times: Sequence[float], time: float | Array) -> Array:
    """Return the weights in the polynomial's value at `time`, or a row for each of many."""
    nodes, diagonal = np.array(times), np.eye(len(times), dtype=bool)
    ratios = np.subtract.outer(time, nodes)[..., None, :] / (nodes[:, None] - nodes + diagonal)
    return np.where(diagonal, 1.0, ratios).prod(axis=-1)


def extrapolations(times: Sequence[float], time: float) -> Array:
    """Return the matrix whose row j holds the `cardinals` of the first j + 1 times."""
    nodes = np.array(times)
    gaps = nodes - nodes[:, None] + np.eye(len(nodes))
    ratios = (time - nodes[:, None]) / gaps
    np.fill_diagonal(ratios, 1.0)
    return np.tril(np.cumprod(ratios, axis=0))


def monomials(times: Sequence[float]) -> Array:
    """Return the matrix whose row m holds the weights in the coefficient of the power m."""
    nodes = np.array(times)
    weights = np.eye(len(nodes), 1) * np.ones(len(nodes))
    for j, node in enumerate(nodes):
        raised, column = np.roll(weights, 1, axis=0), weights[:, j].copy()
        weights = (raised - node * weights) / np.where(nodes == node, 1.0, nodes - node)
        weights[:, j] = column
    return weights


def vanishing(times: Sequence[float]) -> list[Array]:
    """Return the coefficients of the polynomials that are 1 at 1 and 0 at the first few times."""
    polynomials = [np.ones(1)]
    for time in times:
        polynomials.append(np.convolve(polynomials[-1], [-time / (1 - time), 1 / (1 - time)]))
    return polynomials[1:]


def derivative_weights(times: Sequence[float]) -> Array:
    """Return the weights in the derivative at the first of the times."""
    first, *rest = times
    weights = cardinals(rest, first) / (np.array(rest) - first)
    return np.r_[-weights.sum(), weights]
