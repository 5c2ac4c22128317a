"""Tensor trains: the cross beside teneva's, and the solvers beside exact values."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

import fastcross as fc
from studies.harness import measuring, trains

from .rows import Reading, Row, Scale, Section

#: What teneva may add to our ranks, until one sweep reaches the error.
_SURPLUSES = (0, 1, 2, 3, 4, 6, 8, 12)


class Problem(NamedTuple):
    formula: Callable[[Any], Any]
    domain: Any
    rtol: float
    ttcross: int
    """The calls that Savostyanov's Fortran code made."""
    integral: float | None = None

    def error(self, cores: list[np.ndarray]) -> float:
        if self.integral is None:
            return trains.true_error(cores, self.formula, self.domain, count=20_000)
        slices = [w @ core for w, core in zip(self.domain.weights, cores)]
        return abs(functools.reduce(np.matmul, slices).item() / self.integral - 1)


def _cube(n: int, d: int) -> list[np.ndarray]:
    return [np.linspace(0, 1, n)] * d


def _problems() -> dict[str, Problem]:
    problems = {
        f"1/(1 + Σx), 32^{d}": Problem(trains.reciprocal_sum, _cube(32, d), 1e-8, calls)
        for d, calls in [(10, 45_000), (30, 234_000), (100, 1_030_000)]
    }
    long = Problem(trains.reciprocal_distance, _cube(1024, 10), 1e-8, 1_207_000)
    problems["1/√(1 + ‖x‖²), 1024^10"] = long
    for m, calls in [(16, 254_000), (64, 317_000)]:
        grid = fc.Grid((33,) * (m - 1), nodes="spectral")
        problem = Problem(trains.ising, grid, 1e-10, calls, trains.ISING[m])
        problems[f"Ising integral C_{m}, 33^{m - 1}"] = problem
    return problems


def _batched(kernel: Any) -> Any:
    """Return the same compiled kernel in the form that teneva calls."""

    @njit
    def batch(indices: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        values, point = np.empty(len(indices)), np.empty(indices.shape[1])
        for p in range(len(indices)):
            for k in range(len(point)):
                point[k] = nodes[indices[p, k]]
            values[p] = kernel(point)
        return values

    return batch


def _teneva(problem: Problem, kernel: Any, ranks: tuple[int, ...], scale: Scale) -> list[Reading]:
    """Return one sweep at our ranks, and one at the least surplus that reaches the error."""
    import teneva

    nodes, batch = np.array(getattr(problem.domain, "axes", problem.domain)[0]), _batched(kernel)
    batch(np.zeros((1, 2), int), nodes)

    def sweep(surplus: int) -> list[np.ndarray]:
        inner = [
            min(rank + surplus, len(nodes) ** min(k, len(ranks) + 1 - k))
            for k, rank in enumerate(ranks, 1)
        ]
        start = teneva.rand([len(nodes)] * (len(ranks) + 1), [1, *inner, 1], seed=0)
        return teneva.cross(lambda i: batch(i, nodes), start, nswp=1, dr_min=0, dr_max=0)

    def reading(surplus: int) -> Reading:
        seconds, cores = scale.best_time(functools.partial(sweep, surplus), 2)
        return Reading(f"teneva at our ranks + {surplus}", seconds, problem.error(cores))

    enough = (s for s in _SURPLUSES if problem.error(sweep(s)) <= problem.rtol)
    # If no surplus is enough, it is not charged for one.
    return [reading(0), reading(0 if scale.quick else next(enough, 0))]


def _seeds(call: Callable[[int], Any], scale: Scale, count: int) -> list[tuple[float, Any]]:
    call(0)  # compiles
    seeds = range(1 if scale.quick else count)
    timed = [measuring.best_time(functools.partial(call, seed), 0.0, 3) for seed in seeds]
    if failed := [result.status for _, result in timed if not result.converged]:
        raise RuntimeError(failed[0])
    return timed


def _crosses(scale: Scale) -> list[Row]:
    rows, counts, times = [], [], []
    for name, problem in _problems().items():
        kernel = njit(problem.formula)
        cross = functools.partial(
            fc.cross, kernel, problem.domain, format="train", rtol=problem.rtol
        )
        runs = _seeds(lambda seed, cross=cross: cross(rng=seed), scale, 5)
        seconds, result = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        ranks = result.tensor.ranks
        ours = Reading("", seconds, problem.error(result.tensor.cores), ranks=ranks)
        bare, enough = _teneva(problem, kernel, ranks, scale)
        rows.append(Row(name, ours, enough, "speed-up", 1))
        calls = Reading("", statistics.median(r.evaluations for _, r in runs), unit="")
        fortran = Reading("ttcross", problem.ttcross, unit="")
        counts.append(
            Row(f"{name}: calls", calls, fortran, "cost", 0.25 if "1024" in name else None)
        )
        times.append((seconds, enough.value, bare.value))
    ours, enough, bare = map(statistics.geometric_mean, zip(*times))
    peers = [("teneva", enough, 4), ("teneva at our ranks, whatever its error", bare, None)]
    for name, value, target in peers:
        rows.append(
            Row("geometric mean", Reading("", ours), Reading(name, value), "speed-up", target)
        )
    return rows + counts


def _borehole(scale: Scale) -> list[Row]:
    rows, usual = [], np.arange(8)
    orders = [
        np.random.default_rng(seed).permutation(8) for seed in range(2 if scale.quick else 20)
    ]

    def run(rtol: float, order: np.ndarray, seed: int) -> tuple[int, float]:
        def kernel(x: Any) -> Any:
            return trains.borehole([x[k] for k in np.argsort(order)])

        axes = [np.linspace(*trains.BOREHOLE_BOUNDS[k], 16) for k in order]
        options = {"format": "train", "vectorized": True, "probes": 256}
        result = fc.cross(kernel, axes, rtol=rtol, rng=seed, **options)
        return result.evaluations, trains.true_error(result.tensor.cores, kernel, axes, count=8000)

    for rtol, most in [(1e-3, 3000), (1e-6, 11_000)]:
        for title, own in [("the usual order", [usual] * len(orders)), ("random orders", orders)]:
            calls, errors = zip(*[run(rtol, order, seed) for seed, order in enumerate(own)])
            work = f"Borehole to {rtol:.0e}, {title}: most calls in {len(own)} runs"
            reading = Reading("", max(calls), max(errors), unit="")
            rows.append(Row(work, reading, target=most if own is not orders else None))
    return rows


def _peaks(scale: Scale) -> list[Row]:
    rows, seeds = [], range(2 if scale.quick else 20)
    for d in (20, 40):
        axes, peaks = _cube(16, d), [(0.25, 8.0), (0.75, 8.0)]
        options = {"format": "train", "vectorized": True, "rtol": 1e-6}
        runs = [fc.cross(trains.two_peaks, axes, rng=seed, **options).tensor for seed in seeds]
        errors = [trains.true_error(t.cores, trains.two_peaks, axes, peaks, 2000) for t in runs]
        lost = Reading("", sum(error > 1e-6 for error in errors), max(errors), unit="")
        rows.append(Row(f"Two peaks, 16^{d}: seeds of {len(seeds)} that lose one", lost, target=1))
    return rows


def _solvers(scale: Scale) -> list[Row]:
    grid = fc.Grid((255,) * 30)
    seconds, result = scale.solved(lambda: fc.Poisson(grid, format="train").solve(-1.0, rtol=1e-7))
    errors = [
        result.field.integral() / trains.unit_load(255, 30, grid.weights[0]) - 1,
        result.tensor[(127,) * 30] / trains.unit_load(255, 30, np.eye(255)[127]) - 1,
    ]
    reading = Reading("", seconds, max(map(abs, errors)), ranks=result.tensor.ranks)
    rows = [Row("Poisson, 255^30: the integral and the centre", reading, target=1)]
    bratu, manufactured = njit(lambda u, x: np.exp(u)), njit(trains.manufactured_source)
    for d in (10, 20):
        grid = fc.Grid((15,) * d, nodes="spectral")
        solve = functools.partial(fc.solve_semilinear, grid=grid, format="train")
        exact = fc.Field(trains.manufactured_solution(grid.axes), grid)
        for name, source, truth in [
            ("Bratu", bratu, solve(bratu, rtol=1e-9).field),
            ("Bratu with a manufactured solution", manufactured, exact),
        ]:
            seconds, result = scale.solved(functools.partial(solve, source, rtol=1e-6), 2)
            error = (result.field - truth).norm() / truth.norm()
            reading = Reading("", seconds, error, ranks=result.tensor.ranks)
            rows.append(Row(f"{name}, 15^{d} Chebyshev nodes", reading, target=3))
    return rows


def against_teneva(scale: Scale) -> Section:
    return Section([*_crosses(scale), *_borehole(scale), *_peaks(scale), *_solvers(scale)])
