"""Evaluations, peak memory, and the gain from more threads or workers."""

from __future__ import annotations

import numba
import numpy as np

from studies.harness import kernels, measuring, problems, workers

from .rows import Reading, Row, Scale, Section, power

_PROCESS = 500  # MB for Python, Numba and the libraries


def _one_cross(problem: str, n: int) -> list[Row]:
    case = problems.PROBLEMS[problem](n)
    result = case.run()
    peak, tensor = measuring.peak_memory(), result.tensor
    work = f"{problem.capitalize()}, n = {power(n)}"
    error, size = case.error(tensor), tensor.nbytes / 1e6
    evaluations = Reading("", result.evaluations, error, "", tensor.ranks)
    fibers = Reading("n·Σr", n * sum(tensor.ranks), unit="")
    used, held = Reading("", peak / 1e6, unit="MB"), Reading("the result", size, unit="MB")
    return [
        Row(f"{work}: evaluations", evaluations, fibers, "cost", 2),
        Row(f"{work}: peak memory", used, held, "cost", 3 + _PROCESS / size),
    ]


def memory(scale: Scale) -> Section:
    """Each cross runs alone in a new process, whose whole peak counts."""
    runs = [(problem, scale.n(p)) for problem in ("hilbert", "runge") for p in (16, 18, 20)]
    return Section([row for run in runs for row in measuring.in_new_process(_one_cross, *run)])


def parallel(scale: Scale) -> Section:
    axis = np.linspace(0, 1, scale.n(14))
    case, rows = problems.Formula(kernels.costly, (axis,) * 3).case(), []
    if numba.config.NUMBA_NUM_THREADS >= 2:
        readings, error = [], case.error(case.run().tensor)
        for count, name in ((2, "2 threads"), (1, "1 thread")):
            numba.set_num_threads(count)
            readings.append(Reading(name, scale.best_time(case.run, least=3)[0], error))
        rows.append(Row(f"a costly kernel, n = {power(len(axis))}", *readings, "speed-up", 1.8))
    many = Reading("8 workers", *workers.time_sleeping_kernel(8, scale.quick))
    one = Reading("1 worker", *workers.time_sleeping_kernel(1, scale.quick))
    work = f"a kernel that sleeps {1e3 * workers.SLEEP:g} ms, through `executor`"
    return Section([*rows, Row(work, many, one, "speed-up", 6)])
