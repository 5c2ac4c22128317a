"""Every tracked number of one problem over a range of sizes, from as few runs as possible."""

from __future__ import annotations

from collections.abc import Sequence

import fastcross as fc

from . import measuring
from .problems import PROBLEMS

_LONG = 5.0  # seconds; beside this, what a first call adds does not matter


def _effort(result: fc.CrossResult | fc.SolveResult) -> dict[str, float]:
    if isinstance(result, fc.CrossResult):
        return {"evaluations": result.evaluations}
    rounds = sum(record.cross_iterations for record in result.history)
    return {"iterations": result.iterations, "cross_iterations": rounds}


def sweep(problem: str, sizes: Sequence[int], budget: float) -> dict[int, dict[str, float]]:
    """Return a record for each of the rising `sizes`; call it in a new process.

    The process's peak memory only rises, so a first pass reads it after each size. Finding the
    true error takes memory of its own, and waits for a second pass, which is the timed one.
    A long run at the largest size is not repeated.
    """
    records = {}
    for n in sizes:
        first = None  # frees the result before
        first = measuring.timed(PROBLEMS[problem](n).run)
        records[n] = {"peak_memory": float(measuring.peak_memory())}
    for n, record in records.items():
        case = PROBLEMS[problem](n)
        reuse = len(sizes) > 1 and n == sizes[-1] and first[0] > _LONG
        record["time"], result = first if reuse else measuring.best_time(case.run, budget)
        if not result.converged:
            raise RuntimeError(f"{problem} at n = {n}: {result.status}")
        record["rank"], record["true_error"] = max(result.tensor.ranks), case.error(result.tensor)
        record.update(_effort(result))
    return records
