"""Kinds of tensor with noise below the tolerance. The truth includes the noise.

Each draws its own tolerance, and noise whose norm is between 3% and 50% of that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from . import kinds
from .kinds import Case, Rng


def _levels(rng: Rng, loosest: float = 3e-2, tightest: float = 1e-8) -> tuple[float, float]:
    """Return a tolerance, and the relative norm of the noise."""
    rtol = float(np.exp(rng.uniform(np.log(tightest), np.log(loosest))))
    return rtol, rtol * rng.uniform(0.03, 0.5)


def _white(rng: Rng, clean: np.ndarray) -> np.ndarray:
    noise = rng.standard_normal(clean.shape)
    return noise + 1j * rng.standard_normal(clean.shape) if np.iscomplexobj(clean) else noise


def _with_noise(
    clean: np.ndarray, noise: np.ndarray, rtol: float, level: float, **options: Any
) -> Case:
    array = clean + noise * (level * np.linalg.norm(clean) / np.linalg.norm(noise))
    return kinds.looked_up(array, **options)._replace(rtol=rtol)


def _noisy(name: str, noise: Any = _white, **span: float) -> Callable[[Rng], Case]:
    def make(rng: Rng) -> Case:
        clean = kinds.KINDS[name](rng).truth
        return _with_noise(clean, noise(rng, clean), *_levels(rng, **span))

    return make


def _stored(rng: Rng) -> Case:
    x, y, z = np.ix_(*kinds.cube(150))
    clean = np.sin(rng.uniform(1, 5) * x + 2 * y + z)
    array = clean + 0.01 * np.sqrt(np.mean(clean**2)) * _white(rng, clean)
    return kinds.stored(array)._replace(rtol=3e-2)


def _faint_box(rng: Rng) -> Case:
    """The box has one to five times the norm of the tolerance."""
    (rtol, level), clean = _levels(rng), 1 / (1 + sum(np.ix_(*kinds.cube())))
    height = rng.uniform(1, 5) * rtol * np.linalg.norm(clean) / np.sqrt(1000)
    clean[tuple(slice(low, low + 10) for low in rng.integers(0, 91, 3))] += height
    return _with_noise(clean, _white(rng, clean), rtol, level)


def _needle(rng: Rng) -> Case:
    centre = rng.uniform(0.1, 0.9, 3)
    clean = kinds.skew_needle.py_func(*np.ix_(*kinds.cube(120)), centre, 10 ** rng.uniform(3, 5))
    hints = [np.rint(centre * 119).astype(int)]
    return _with_noise(clean, _white(rng, clean), *_levels(rng, 1e-3), hints=hints)


def _noisy_ridge(rng: Rng) -> Case:
    clean = 1 / (rng.uniform(1, 2) + sum(np.ix_(*kinds.cube(18, ndim=5))))
    return _with_noise(clean, _white(rng, clean), *_levels(rng, tightest=1e-4))


@register_jitable
def hashed(i, j, k):
    """Uniform noise of variance 1, which is the same whenever it is asked for."""
    mixed = np.uint64(i + (j << 20) + (k << 40)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return ((mixed ^ (mixed >> np.uint64(32))) / 2.0**64 - 0.5) * np.sqrt(12.0)


@njit
def noisy_ridge(i, j, k, n, level):
    return (1 + level * hashed(i, j, k)) / (0.2 + (i + j + k) / n)


def _long(rng: Rng) -> Case:
    (rtol, level), n = _levels(rng), 2**14
    rows = [np.arange(128) * 128 + rng.integers(0, 128, 128) for _ in range(3)]
    case = kinds.on_subgrid(noisy_ridge, n, (n, level), rows, [np.ones(128)] * 3)
    return case._replace(rtol=rtol)


KINDS: dict[str, Callable[[Rng], Case]] = {
    "noisy array, ranks (2, 2, 2)": _stored,
    "noisy Runge": _noisy("Runge"),
    "noisy X1, noise in proportion": _noisy("X1", lambda rng, clean: clean * _white(rng, clean)),
    "noisy front, heavy tails": _noisy(
        "oblique front", lambda rng, clean: rng.standard_t(5, clean.shape)
    ),
    "noisy small support": _noisy("small support", tightest=1e-5),
    "noisy separate features": _noisy("separate features"),
    "noisy faint box on 0.1%": _faint_box,
    "noisy needle, with a hint": _needle,
    "noisy complex Helmholtz": _noisy("complex Helmholtz"),
    "noisy, one mode of full rank": _noisy("random, one mode of full rank"),
    "noisy matrix": _noisy("matrix, 2000 x 1500"),
    "noisy, 4 dimensions": _noisy("4 dimensions"),
    "noisy, 5 dimensions": _noisy_ridge,
    "noisy, n = 2^14": _long,
}
