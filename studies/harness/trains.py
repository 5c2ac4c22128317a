"""Problems in many dimensions, and the true error of a train in plain NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import logsumexp

import fastcross as fc

#: The well's radius, the radius of influence, the transmissivity and the head of the upper and of
#: the lower aquifer, the well's length and its conductivity (Harper and Gupta).
BOREHOLE_BOUNDS = [
    (0.05, 0.15),
    (100, 50_000),
    (63_070, 115_600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12_045),
]
#: The integrals of `ising` over m − 1 variables (Bailey, Borwein and Crandall).
ISING = {16: 0.6305039461732373, 64: 0.6304735033743868}

_ALL = 2**21  # entries that are all compared
_BATCH = 2**13


def reciprocal_sum(x: Any) -> Any:
    total = 1.0
    for v in x:
        total = total + v
    return 1 / total


def reciprocal_distance(x: Any) -> Any:
    total = 1.0
    for v in x:
        total = total + v * v
    return 1 / np.sqrt(total)


def ising(x: Any) -> Any:
    forward = backward = first = last = 1.0
    for k in range(len(x)):
        first, last = first * x[k], last * x[len(x) - 1 - k]
        forward, backward = forward + first, backward + last
    return 2 / (forward * backward)


def two_peaks(x: Any) -> Any:
    first = second = 0.0
    for v in x:
        first, second = first + (v - 0.25) ** 2, second + (v - 0.75) ** 2
    return np.exp(-8 * first) + np.exp(-8 * second)


def borehole(x: Any) -> Any:
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    spread = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (spread * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (spread * resistance)


def manufactured_source(u: Any, x: Any) -> Any:
    """Bratu's source, and what makes Π 4x(1 − x) + Π sin(πx) the solution."""
    parabolas, sines, curvature = 1.0, 1.0, 0.0
    for v in x:
        parabolas, sines = parabolas * 4 * v * (1 - v), sines * np.sin(np.pi * v)
        curvature = curvature + 2 / (v * (1 - v))
    laplacian = -curvature * parabolas - len(x) * np.pi**2 * sines
    return np.exp(u) - np.exp(parabolas + sines) - laplacian


def manufactured_solution(axes: Sequence[np.ndarray]) -> fc.Train:
    products = [[4 * x * (1 - x) for x in axes], [np.sin(np.pi * x) for x in axes]]
    first, second = (fc.Train([v[None, :, None] for v in vectors]) for vectors in products)
    return first + second


def unit_load(n: int, d: int, reading: np.ndarray) -> float:
    """Return Σ u·Π reading for −Δu = 1 on n^d uniform nodes, as ∫ of the 1-D heat's d-th power."""
    waves = np.arange(1, n + 1)
    rates = (2 * (n + 1) * np.sin(waves * np.pi / (2 * n + 2))) ** 2
    vectors = np.sqrt(2 / (n + 1)) * np.sin(np.outer(waves, waves) * np.pi / (n + 1))
    amplitudes = vectors.sum(axis=1) * (vectors @ reading)

    def integrand(s: float) -> float:
        return math.exp(s) * (amplitudes @ np.exp(-rates * math.exp(s))) ** d

    return quad(integrand, -45, 3, epsabs=0, epsrel=1e-12, limit=500)[0]


def _nodes_and_weights(domain: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
    if hasattr(domain, "weights"):
        return list(domain.axes), [w / w.sum() for w in domain.weights]
    axes = [np.arange(item) if isinstance(item, int) else item for item in domain]
    return axes, [np.full(len(x), 1 / len(x)) for x in axes]


def _entries(cores: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
    vectors = np.ones((len(rows), 1, 1))
    for core, own in zip(cores, rows.T):
        if core.shape[1] > 64 or core[:, 0].size < 400:
            vectors = vectors @ core.transpose(1, 0, 2)[own]
            continue
        new = np.empty((len(rows), 1, core.shape[2]), np.result_type(core, vectors))
        for i in range(core.shape[1]):
            new[own == i, 0] = vectors[own == i, 0] @ core[:, i]
        vectors = new
    return vectors[:, 0, 0]


def _mixture(
    axes: list[np.ndarray], weights: list[np.ndarray], peaks: Any, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return indices from a mixture of product densities, and the logarithms of their weights.

    Beside the weights themselves, the densities lean towards two corners, towards the walls and the
    middle, and around the `peaks`. So the sample reaches far into the tails.
    """
    rng, d = np.random.default_rng(12345), len(axes)
    units = [(x - x.min()) / (np.ptp(x) or 1) for x in axes]
    slopes = [s / math.sqrt(d) for s in (-30, -18, -8, 8, 18, 30)]
    tilts = [[0 * u for u in units]] * 3 + [[s * u for u in units] for s in slopes]
    tilts += [[3 * s * (u - 0.5) ** 2 for u in units] for s in (slopes[1], slopes[-2])]
    for centre, a in peaks:
        centres = np.broadcast_to(centre, d)
        tilts += [[-s * a * (x - c) ** 2 for x, c in zip(axes, centres)] for s in (1.3, 2, 2)]
    tilts = [[t - logsumexp(t, b=w) for t, w in zip(own, weights)] for own in tilts]
    each = count // len(tilts)
    rows = np.concatenate(
        [
            np.stack([rng.choice(len(w), each, p=w * np.exp(t)) for t, w in zip(own, weights)], 1)
            for own in tilts
        ]
    )
    densities = [sum(t[i] for t, i in zip(own, rows.T)) for own in tilts]
    return rows, -logsumexp(densities, axis=0)


def true_error(
    cores: Sequence[np.ndarray], kernel: Any, domain: Any, peaks: Any = (), count: int = 40_000
) -> float:
    """Return the relative error in the domain's norm: exactly, or by importance sampling."""
    axes, weights = _nodes_and_weights(domain)
    if math.prod(map(len, axes)) <= _ALL:
        exact, own = kernel(np.ix_(*axes)), np.ones((1, 1))
        for core in cores:
            own = np.tensordot(own, core, 1).reshape(-1, core.shape[2])
        own, roots = own.reshape([len(x) for x in axes]), np.sqrt(math.prod(np.ix_(*weights)))
    else:
        rows, logarithms = _mixture(axes, weights, peaks, count)
        batches = np.array_split(rows, 1 + len(rows) // _BATCH)
        exact = np.concatenate([kernel(tuple(x[i] for x, i in zip(axes, b.T))) for b in batches])
        own = np.concatenate([_entries(cores, batch) for batch in batches])
        roots = np.exp((logarithms - logarithms.max()) / 2)
    exact = np.broadcast_to(exact, own.shape)
    scale = np.abs(exact * roots).max()
    return float(
        np.linalg.norm((own - exact) / scale * roots) / np.linalg.norm(exact / scale * roots)
    )
