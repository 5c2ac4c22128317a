"""The work that no implementation can avoid, done as fast as the machine allows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pyfftw
import threadpoolctl

from studies.harness import measuring, problems
from studies.harness.problems import Formula

from .rows import Reading, Row, Scale, Section, power

_CORES = measuring.core_count()
_CHUNKS = (512, 2048, 8192)
_PLANNING = 5.0  # seconds


def _fiber_sampler(formula: Formula) -> Callable[[int], np.ndarray]:
    """Return a function that samples so many fibers of a symmetric tensor into a new array."""
    kernel = numba.njit(formula.kernel.py_func, error_model="numpy")
    axis = formula.axes[0]

    @numba.njit(parallel=True)
    def fill(out: np.ndarray, axis: np.ndarray) -> None:
        for part in numba.prange((len(axis) + 4095) // 4096):
            first = np.int64(part) * 4096
            points = axis[first : first + 4096]
            for fiber in range(len(out)):
                values, y, z = out[fiber, first : first + 4096], axis[fiber], axis[2 * fiber]
                for i in range(len(points)):
                    values[i] = kernel(points[i], y, z)

    def sample(count: int) -> np.ndarray:
        out = np.empty((count, len(axis)))
        fill(out, axis)
        return out

    return sample


def _whole(fibers: np.ndarray) -> np.ndarray:
    return (fibers @ fibers.T) @ fibers


def _in_chunks(pool: ThreadPoolExecutor, chunk: int, fibers: np.ndarray) -> np.ndarray:
    """Do as `_whole` does, but in place and in pieces that fit the cache."""
    pieces = [fibers[:, first : first + chunk] for first in range(0, fibers.shape[1], chunk)]
    shares = [pieces[k::_CORES] for k in range(_CORES)]
    gram = sum(pool.map(lambda share: sum(piece @ piece.T for piece in share), shares))

    def multiply(share: Sequence[np.ndarray]) -> None:
        for piece in share:
            piece[:] = gram @ piece

    list(pool.map(multiply, shares))
    return fibers


def cross_floor(formula: Formula, ranks: Sequence[int], scale: Scale) -> float:
    """Time Σr fibers, with a Gram matrix and an n × r × r product per mode, in the best way."""
    sample, times = _fiber_sampler(formula), []
    sample(1)

    def run(finish: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        return [finish(sample(rank)) for rank in ranks]

    with ThreadPoolExecutor(_CORES) as pool:
        ways = [(1, functools.partial(_in_chunks, pool, chunk)) for chunk in _CHUNKS]
        for threads, finish in [*ways, (_CORES, _whole)]:
            with threadpoolctl.threadpool_limits(threads, "blas"):
                times.append(scale.best_time(functools.partial(run, finish), least=2)[0])
    return min(times)


def transform_floor(n: int, columns: int, scale: Scale) -> float:
    """Time sine transforms of `columns` vectors on all cores, with plans made beforehand."""
    data = pyfftw.empty_aligned((_CORES, 2, n + 1))

    def run(plan: pyfftw.FFTW, count: int) -> None:
        for _ in range(count):
            plan.execute()

    counts, times = [len(range(k, columns, _CORES)) for k in range(_CORES)], []
    for effort in ("FFTW_ESTIMATE", "FFTW_MEASURE"):
        options = {"direction": ["FFTW_RODFT00"], "planning_timelimit": _PLANNING}
        plans = [pyfftw.FFTW(a[:n], b[:n], flags=[effort], **options) for a, b in data]
        data[:] = np.random.default_rng(0).standard_normal(data.shape)
        with ThreadPoolExecutor(_CORES) as pool:
            spread = functools.partial(pool.map, run, plans, counts)
            times.append(scale.best_time(lambda spread=spread: list(spread()), least=3)[0])
    return min(times)


def cross_floors(scale: Scale) -> Section:
    n, rows = scale.n(20), []
    for name, formula in (("Hilbert", problems.hilbert(n)), ("Runge", problems.runge(n))):
        ours = scale.measure(formula.case())
        floor = Reading("floor", cross_floor(formula, ours.ranks, scale))
        rows.append(Row(f"{name}, n = {power(n)}", ours, floor, "cost", 2))
    return Section(rows)


def poisson_floors(scale: Scale) -> Section:
    n, rows = scale.n(20) - 1, []
    # The library goes first, or it would gain from what FFTW learns in planning the floor.
    ours = {d: scale.measure(problems.poisson(d, n)) for d in problems.POISSON_RTOL}
    for d, rtol in problems.POISSON_RTOL.items():
        columns = d + sum(ours[d].ranks)  # the right side has rank one
        floor = Reading(f"its {columns} transforms alone", transform_floor(n, columns, scale))
        work = f"d = {d}, n = {power(n)}, rtol {rtol:.0e}"
        rows.append(Row(work, ours[d], floor, "cost", 3, "poisson" if d == 3 else ""))
    return Section(rows)
