"""The limit of a sequence as the spacing vanishes: Richardson extrapolation, and its error.

The terms are the rows of an array. As in Roache's grid convergence index, the error of the last one
is its distance from earlier ones, scaled by an order of convergence and by a factor of safety.
That order is never taken above 1. A jump that lies off the nodes adds an erratic error of first
order, which can hide under a smooth error of higher order.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array

#: The latest terms, which are all that an estimate reads.
WINDOW = 6

_SAFETY = 2.0
_ALIGNED = 0.5  # the least cosine between changes that go one way
_WHOLE = 0.2  # how far an observed order may lie from the integer that it stands for
#: The orders that can be observed. Below them a sequence diverges for all that can be told, and
#: above them it converges geometrically.
_ORDERS = 0.05, 8.0
_ERRATIC_ORDER = 0.5  # the least that is supposed of such a sequence: that of a jump's L² error


class Extrapolation(NamedTuple):
    """The limit is the last term, plus `gain` times the last change."""

    error: float
    gain: float = 0.0
    order: float | None = None
    """That of the extrapolation, if there is one."""


def find_limit(terms: Array, spacings: Array, high_order: bool) -> Extrapolation:
    """Return the surest of: the last term, and its extrapolations at a whole or observed order.

    Only a scheme of `high_order` is believed when three terms close in quickly.
    """
    limits, changes = [Extrapolation(_error(terms, spacings, high_order))], np.diff(terms, axis=0)
    orders: list[float] = []
    for last in range(len(terms), 2, -1):
        if (order := _observed_order(terms[:last], spacings[:last])) is None:
            break
        orders.insert(0, order)
    if len(orders) < 3:
        return limits[0]
    choices = [np.array(orders)]
    if (whole := round(orders[-1])) and abs(orders[-1] - whole) <= _WHOLE:
        choices.append(np.full(len(orders) + 1, float(whole)))
    for powers in choices:
        latest = slice(-len(powers), None)
        gains = 1 / ((spacings[:-1] / spacings[1:])[latest] ** powers - 1)
        extrapolated = terms[latest] + gains[:, None] * changes[latest]
        error = _error(extrapolated, spacings[latest], False)
        limits.append(Extrapolation(error, float(gains[-1]), float(powers[-1])))
    return min(limits, key=lambda limit: limit.error)


def is_monotone(terms: Array) -> bool:
    """Say whether all the changes go one way."""
    changes = np.diff(terms, axis=0)
    sizes = np.linalg.norm(changes, axis=1)
    products = np.sum(changes[1:].conj() * changes[:-1], axis=1).real
    return bool(np.all(products > _ALIGNED * sizes[1:] * sizes[:-1]))


def _observed_order(terms: Array, spacings: Array) -> float | None:
    """Return the p for which the last three terms are `limit + c·spacing^p`, if there is one."""
    from scipy.optimize import brentq  # slow to import

    if not is_monotone(terms[-3:]):
        return None
    before, last = np.linalg.norm(np.diff(terms[-3:], axis=0), axis=1)

    def misfit(order: float) -> float:
        expected = np.diff((spacings[-3:] / spacings[-1]) ** order)
        return float(expected[0] / expected[1] - before / last)

    return brentq(misfit, *_ORDERS) if misfit(_ORDERS[0]) < 0 < misfit(_ORDERS[1]) else None


def _error(terms: Array, spacings: Array, high_order: bool) -> float:
    """Estimate the error of the last term from the three before it, or from two."""
    terms, spacings = terms[-4:], spacings[-4:]
    if len(terms) < 3:
        return math.inf
    sizes = np.linalg.norm(np.diff(terms, axis=0), axis=1) + 1e-300
    orders = np.diff(np.log(sizes)) / np.diff(np.log(spacings[1:]))
    if high_order and orders.min() > 1:
        terms, spacings, order = terms[-3:], spacings[-3:], 1.0
    elif len(terms) < 4:
        return math.inf
    elif is_monotone(terms):
        order = np.clip(min(orders.mean(), orders[-1]), _ORDERS[0], 1.0)
    else:
        order = np.clip(orders.mean(), _ERRATIC_ORDER, 1.0)
    distances = np.linalg.norm(terms[:-1] - terms[-1], axis=1)
    return _SAFETY * float(np.max(distances / ((spacings[:-1] / spacings[-1]) ** order - 1)))
