"""Tensor trains: time, effort and true error against the dimension d, and against n."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from . import QUICK

Records = dict[int, dict[str, float]]


def _tracked(name: str, unit: str) -> Callable[..., float]:
    def track(self: Any, records: Records, size: int) -> float:
        return records[size][name]

    vars(track).update(unit=unit)
    track.__name__ = f"track_{name}"
    return track


def _record(call: Callable[[], Any], error: Callable[[Any], float]) -> dict[str, float]:
    from studies.harness import measuring

    seconds, result = measuring.best_time(call, 0.0 if QUICK else 0.5, 2)
    figures = {"time": seconds, "rank": max(result.tensor.ranks), "true_error": error(result)}
    return figures | {"evaluations": result.evaluations}


def _cross(n: int, d: int) -> dict[str, float]:
    import numpy as np
    from numba import njit

    import fastcross as fc
    from studies.harness import trains

    kernel, axes = njit(trains.reciprocal_sum), [np.linspace(0, 1, n)] * d
    return _record(
        lambda: fc.cross(kernel, axes, format="train"),
        lambda result: trains.true_error(result.tensor.cores, kernel.py_func, axes, count=4000),
    )


def _poisson(d: int) -> dict[str, float]:
    import fastcross as fc
    from studies.harness import trains

    grid = fc.Grid((255,) * d)
    return _record(
        lambda: fc.Poisson(grid, format="train").solve(-1.0, rtol=1e-7),
        lambda result: abs(result.field.integral() / trains.unit_load(255, d, grid.weights[0]) - 1),
    )


class _Train:
    timeout = 600
    param_names = ("d",)

    track_time = _tracked("time", "seconds")
    track_rank = _tracked("rank", "largest rank")
    track_true_error = _tracked("true_error", "relative error")


class TrainCrossByDimension(_Train):
    params = (10, 40) if QUICK else (10, 30, 100, 300, 1000)

    track_evaluations = _tracked("evaluations", "entries")

    def setup_cache(self) -> Records:
        return {d: _cross(32, d) for d in self.params}


class TrainCrossBySize(_Train):
    params = (6,) if QUICK else (6, 10, 14)
    param_names = ("log2_n",)

    track_evaluations = _tracked("evaluations", "entries")

    def setup_cache(self) -> Records:
        return {power: _cross(2**power, 10) for power in self.params}


class TrainPoissonByDimension(_Train):
    params = (10,) if QUICK else (10, 30, 100, 300)

    def setup_cache(self) -> Records:
        return {d: _poisson(d) for d in self.params}
