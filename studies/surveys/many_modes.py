"""Kinds of tensor with five modes or more, where the block has few rows to spare."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from studies.harness import kernels

from .kinds import Case, Rng, cube, looked_up, random_tucker

_N = 18


def _formula(formula: Any, n: int = _N, ndim: int = 5, **options: Any) -> Callable[[Rng], Case]:
    """`formula` gets the coordinates and a random point of the box."""

    def make(rng: Rng) -> Case:
        values = formula(np.ix_(*cube(n, ndim=ndim)), rng.uniform(0.1, 0.9, ndim))
        return looked_up(np.broadcast_to(values, (n,) * ndim), **options)

    return make


def _distance2(x: Any, centre: Any) -> Any:
    return sum((x_k - c_k) ** 2 for x_k, c_k in zip(x, centre))


def _slope() -> np.ndarray:
    return 1 / (3 + sum(np.ix_(*cube(_N, ndim=5))))


def _box(rng: Rng) -> Case:
    array, sides = _slope(), rng.permutation([4, 4, 5, 5, 5])
    lows = rng.integers(0, _N - sides + 1)
    array[tuple(map(slice, lows, lows + sides))] += 10 ** rng.uniform(-4, 0)
    return looked_up(array)


def _specks(rng: Rng) -> Case:
    array, hints = _slope(), rng.integers(0, _N, (3, 5))
    array[tuple(hints.T)] += rng.uniform(1, 2, 3)
    return looked_up(array, hints=hints)


def _circuit(rng: Rng) -> Case:
    axes = [np.linspace(low, high, 11) for low, high in kernels.CIRCUIT_BOUNDS]
    return looked_up(kernels.circuit(np.ix_(*axes)), probes=256)


KINDS: dict[str, Callable[[Rng], Case]] = {
    "5-D corner peak": _formula(lambda x, c: (1 + sum(map(np.multiply, x, 3 * c))) ** -6),
    "5-D Runge": _formula(lambda x, c: 1 / (1 + 4 * _distance2(x, c))),
    "5-D separate features": _formula(
        lambda x, c: np.exp(-20 * _distance2(x, c)) + np.exp(-20 * _distance2(x, 1 - c))
    ),
    "5-D max": _formula(lambda x, c: functools.reduce(np.maximum, map(np.multiply, x, c)), 12),
    "5-D ball": _formula(lambda x, c: 1.0 + (_distance2(x, 0.4 + 0.2 * c) < 0.12), 14),
    "5-D complex waves": _formula(lambda x, c: np.exp(5j * np.sqrt(_distance2(x, c - 1.5)))),
    "5-D box on 0.1%, on a slope": _box,
    "5-D specks with hints": _specks,
    "5-D random": lambda rng: looked_up(random_tucker(rng, (_N,) * 5, (7, 1, 5, 3, 6))),
    "5-D ridge, 256 probes": _formula(lambda x, c: 1 / (c[0] + sum(x)), probes=256),
    "6-D circuit, 256 probes": _circuit,
    "8-D pairs": _formula(lambda x, c: sum(map(np.multiply, x, x[1:])) + c[0], 6, 8),
}
