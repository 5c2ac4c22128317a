"""How often a costly kernel is called in five and six dimensions, against teneva's cross."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import fastcross as fc
from studies.harness import kernels

from .rows import Reading, Row, Scale, Section

_N, _RTOL = 32, 1e-4


def _ridge(point: Any) -> Any:
    return 1 / (1 + sum(point))


CASES = {
    "1/(1 + Σx), 5-D": (_ridge, [np.linspace(0, 1, _N)] * 5),
    "1/(1 + Σx), 6-D": (_ridge, [np.linspace(0, 1, _N)] * 6),
    "OTL circuit, 6-D": (kernels.circuit, [np.linspace(*b, _N) for b in kernels.CIRCUIT_BOUNDS]),
}


def _exact(name: str, indices: np.ndarray) -> np.ndarray:
    kernel, axes = CASES[name]
    return kernel([axis[rows] for axis, rows in zip(axes, indices.T)])


def _error(name: str, at: Callable[[np.ndarray], np.ndarray]) -> float:
    indices = np.random.default_rng(1).integers(0, _N, (20_000, len(CASES[name][1])))
    exact = _exact(name, indices)
    return float(np.linalg.norm(at(indices) - exact) / np.linalg.norm(exact))


def run(name: str, seed: int) -> tuple[int, float]:
    """Return the entries that the kernel computed, and the true error."""
    (kernel, axes), calls = CASES[name], []

    def counted(point: Any) -> Any:
        calls.append(len(point[0]))
        return kernel(point)

    with ThreadPoolExecutor(1) as pool:
        result = fc.cross(
            counted, axes, rtol=_RTOL, probes=256, rng=seed, vectorized=True, executor=pool
        )
    return sum(calls), _error(name, result.tensor.at)


def _run_teneva(name: str, seed: int) -> tuple[int, float]:
    """Start from rank 1, add a rank each sweep, and stop when a sweep changes little."""
    import teneva

    start, known = teneva.rand([_N] * len(CASES[name][1]), 1, seed=seed), {}
    train = teneva.cross(
        lambda indices: _exact(name, indices), start, e=_RTOL, nswp=50, cache=known, info={}
    )
    return len(known), _error(name, lambda indices: teneva.get_many(train, indices))


def against_teneva(scale: Scale) -> Section:
    """The median over seeds of the distinct entries that each method asks for."""
    seeds, rows = range(1 if scale.quick else 9), []
    for name in CASES:
        medians = [sorted(f(name, s) for s in seeds)[len(seeds) // 2] for f in (run, _run_teneva)]
        readings = [Reading(who, *median, unit="") for who, median in zip(("", "teneva"), medians)]
        rows.append(Row(f"{name}: kernel calls", *readings, "cost", 1))
    return Section(rows)
