"""The Poisson solver's time against n, each grid starting from the solution on the one before."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import fastcross as fc
from studies.harness import kernels, measuring, pages, problems

_RTOL = {3: 4e-5, 4: 4e-5, 5: 1e-2}  # for ranks near the paper's 5, 5 and 3


def refine(d: int, sizes: Sequence[int]) -> Iterator[tuple[float, float, fc.CrossResult]]:
    """Yield the warm time, the cold time and the warm result at each size."""
    previous = None
    for n in sizes:
        grid = problems.poisson_grid(d, n)
        start = None if previous is None else fc.resample(*previous, grid)
        solve = functools.partial(fc.Poisson(grid).solve, kernels.poisson_source, rtol=_RTOL[d])
        # The first call on a grid makes the transform's plans, and the very first compiles.
        cold, _ = measuring.best_time(solve, 0.1, least=2)
        warm, result = measuring.best_time(functools.partial(solve, start=start), 0.1)
        previous = result.tensor, grid
        yield warm, cold, result


def run(folder: Path, quick: bool) -> str:
    sizes = [2**p - 1 for p in range(6, 9 if quick else 21)]
    figure, ((panel,),) = pages.panels(1, 1)
    figure.set_size_inches(7, 4.2)
    rows = []
    for d, colour in zip(_RTOL, ("C0", "C1", "C2")):
        warm, cold, results = zip(*refine(d, sizes))
        panel.loglog(sizes, warm, "o-", color=colour, markersize=4, label=f"d = {d}")
        panel.loglog(sizes, cold, ":", color=colour)
        panel.loglog(sizes, 1e-9 * np.array(sizes, float) ** d, "--", color=colour, linewidth=0.8)
        iterations = [result.iterations for result in results[1:]]
        last = results[-1].tensor
        rows.append(
            [
                d,
                f"{_RTOL[d]:.0e}",
                last.ranks,
                max(iterations),
                f"{warm[0]:.3f} s",
                f"{warm[-1]:.2f} s, {cold[-1]:.2f} s",
                f"{problems.poisson(d, sizes[-1]).error(last):.1e}",
            ]
        )
    panel.set(xlabel="n", ylabel="seconds", ylim=(1e-3, 1e2))
    panel.set_title("solid: warm start; dotted: cold; dashed: 1 ns for each grid point", size=10)
    panel.legend()
    pages.save(figure, folder, "paper-poisson")
    times = [f"time at n = {sizes[0]}", f"at n = {sizes[-1]:,}: warm, cold"]
    return pages.table(["d", "rtol", "ranks", "warm iterations: most", *times, "true error"], rows)
