"""A model with its limit, and parts to build it from."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastcross as fc

ODD = np.arange(1, 2001, 2.0)


class Case(NamedTuple):
    """What `refine` is given, and what it should find."""

    model: Callable[[fc.Grid], Any]
    grid: fc.Grid
    limit: Any
    """For a field, a function of the coordinates; infinite if there is none."""
    max_iter: int = 10


KINDS: dict[str, Callable[[np.random.Generator, float], Case]] = {}


def kind(name: str, **settings: Any) -> Callable[[Any], Any]:
    """Register a function that makes a case from a generator, a tolerance and these settings."""

    def register(make: Any) -> Any:
        KINDS[name] = functools.partial(make, **settings)
        return make

    return register


def coarse(rng: np.random.Generator, ndim: int = 2) -> tuple[int, ...]:
    """Return the shape of a first grid, with axes that differ."""
    return tuple(rng.integers(10, 25, ndim).tolist())


def sampled(f: Any, grid: fc.Grid, rtol: float) -> fc.Field:
    """Return the field of a NumPy function."""
    return fc.Field(f, grid, rtol=rtol, vectorized=True)


def torsion(x: float, y: float) -> float:
    """Return the solution of −Δu = 1 in the unit square, by its sine series."""
    k = np.pi * ODD
    ends = (np.exp(-k * y) + np.exp(-k * (1 - y))) / (1 + np.exp(-k))
    return x * (1 - x) / 2 - float(np.sum(4 / k**3 * np.sin(k * x) * ends))
