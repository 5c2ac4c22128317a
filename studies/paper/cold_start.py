"""X1 to X4: error against rank for the HOSVD, C2Di and C2D; iterations and rank inflation."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastcross as fc
from studies.harness import pages
from studies.harness.problems import PAPER_TENSORS, Formula

_FINEST = 1e-12  # relative; the reference is good to about 1e-14


class Sweep(NamedTuple):
    """Arrays with one item for each rank of the HOSVD. Errors are absolute."""

    rank: np.ndarray
    hosvd: np.ndarray
    single_pass: np.ndarray
    adaptive: np.ndarray
    adaptive_rank: np.ndarray
    iterations: np.ndarray
    inflation: np.ndarray
    evaluations: np.ndarray
    """As a share of all entries."""


def sweep(formula: Formula, stride: int) -> Sweep:
    exact = fc.hosvd(formula.block([np.arange(n) for n in formula.shape]), rtol=3e-15)
    records = []
    for rank in range(1, min(exact.ranks), stride):
        best = exact.round(max_rank=rank)
        tolerance = (best - exact).norm()
        if tolerance < _FINEST * exact.norm():
            break
        single = fc.cross_step(formula.kernel, formula.domain, best)
        result = fc.cross(formula.kernel, formula.domain, rtol=0, atol=tolerance)
        errors = [(tensor - exact).norm() for tensor in (single, result.tensor)]
        final = np.mean(result.tensor.ranks)
        inflation = max(np.mean(record.ranks) for record in result.history) / final
        share = result.evaluations / exact.size
        records.append((rank, tolerance, *errors, final, result.iterations, inflation, share))
    return Sweep(*np.array(records).T)


def draw(sweeps: dict[str, Sweep], folder: Path) -> None:
    errors, above = pages.panels(1, len(sweeps))
    effort, below = pages.panels(1, len(sweeps))
    for (name, s), top, bottom in zip(sweeps.items(), above.flat, below.flat):
        top.semilogy(s.rank, s.hosvd, "r-", zorder=3, linewidth=1, label="HOSVD")
        top.semilogy(s.rank, s.single_pass, "b.-", linewidth=0.6, label="C2Di (cross_step)")
        top.semilogy(s.adaptive_rank, s.adaptive, "k.", label="C2D (cross)")
        bottom.plot(s.adaptive_rank, s.iterations, "k.-", label="iterations")
        bottom.plot(s.adaptive_rank, s.inflation, "r.-", label="largest rank / final rank")
        bottom.set_ylim(bottom=0)
        for panel in (top, bottom):
            panel.set(title=name, xlabel="mean rank")
    above[0, 0].set_ylabel("absolute error")
    above[0, -1].legend(fontsize=8)
    below[0, 0].legend(fontsize=8)
    pages.save(errors, folder, "paper-errors")
    pages.save(effort, folder, "paper-iterations")


def run(folder: Path, quick: bool) -> str:
    names = list(PAPER_TENSORS)[: 2 if quick else None]
    sweeps = {name: sweep(PAPER_TENSORS[name], 3 if quick else 1) for name in names}
    draw(sweeps, folder)
    header = [
        "tensor",
        "ranks",
        "C2Di error / HOSVD's: median, worst",
        "C2D error / tolerance: worst",
        "C2D mean rank − HOSVD's: worst",
        "iterations: most",
        "inflation: median, worst",
        "evaluations / entries: most",
    ]
    rows = [
        [
            name,
            f"1 to {s.rank[-1]:.0f}",
            f"{np.median(s.single_pass / s.hosvd):,.1f}, {max(s.single_pass / s.hosvd):,.1f}",
            f"{max(s.adaptive / s.hosvd):.2f}",
            f"{max(s.adaptive_rank - s.rank):+.1f}",
            f"{max(s.iterations):.0f}",
            f"{np.median(s.inflation):.2f}, {max(s.inflation):.2f}",
            f"{max(s.evaluations):.1%}",
        ]
        for name, s in sweeps.items()
    ]
    return pages.table(header, rows)
