"""Allen–Cahn by backward Euler: with the paper's settings, and by `evolve`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import fastcross as fc
from studies.harness import kernels, pages, problems

_DT, _DIFFUSION = problems.ALLEN_CAHN["dt"], problems.ALLEN_CAHN["diffusion"]


def paper_steps(grid: fc.Grid, u: fc.Tucker, steps: int) -> Iterator[fc.SolveResult]:
    preconditioner = fc.Poisson(grid, diffusion=_DT * _DIFFUSION, shift=1.0)
    for _ in range(steps):
        result = fc.solve(
            kernels.allen_cahn_residual,
            grid,
            start=u,
            fields=(u,),
            args=(_DT, _DIFFUSION),
            preconditioner=preconditioner,
            alpha=0.2,
            window=3,
            theta=0.9,
            rtol=0,
            reduction=5e-2,
        )
        u = result.tensor
        yield result


def effort(results: Sequence[fc.SolveResult]) -> dict[str, list[float]]:
    return {
        "mean rank": [np.mean(r.tensor.ranks) for r in results],
        "Tucker-AA iterations": [r.iterations for r in results],
        "cross iterations": [np.mean([h.cross_iterations for h in r.history]) for r in results],
    }


def draw_slices(fields: Sequence[fc.Tucker], folder: Path) -> None:
    figure, axes = pages.panels(1, 3)
    for panel, step in zip(axes.flat, (0, len(fields) // 2, len(fields) - 1)):
        cut = fields[step][:, :, fields[step].shape[2] // 4]
        image = panel.imshow(
            cut.T, "RdBu_r", vmin=-1, vmax=1, origin="lower", extent=(0, 2 * np.pi) * 2
        )
        panel.set(title=f"t = {step * _DT:g}", xlabel="x₁", ylabel="x₂")
        panel.grid(False)
    figure.colorbar(image, ax=axes)
    pages.save(figure, folder, "paper-allen-cahn-slices")


def run(folder: Path, quick: bool) -> str:
    n, steps = (31, 4) if quick else (255, 50)
    grid, start = problems.allen_cahn_start(n)
    loose, tight = list(paper_steps(grid, start, steps)), list(problems.allen_cahn_steps(n, steps))
    draw_slices([start, *[result.tensor for result in loose]], folder)
    runs = {"the paper's settings": loose, f"evolve, rtol {problems.ALLEN_CAHN_RTOL:.0e}": tight}
    figure, axes = pages.panels(1, 2, sharey=True)
    rows, reference = [], tight[-1].tensor
    for panel, (name, results) in zip(axes.flat, runs.items()):
        curves, last = effort(results), results[-1].tensor
        for label, values in curves.items():
            panel.plot(range(1, steps + 1), values, ".-", label=label)
        panel.set(title=name, xlabel="time step")
        rows.append(
            [
                name,
                *[f"{np.mean(values):.1f}, {max(values):.1f}" for values in curves.values()],
                f"{last.norm() / n**1.5:.6f}",
                "" if last is reference else f"{(last - reference).norm() / reference.norm():.1e}",
            ]
        )
    axes[0, 0].set_ylim(bottom=0)
    axes[0, 0].legend()
    pages.save(figure, folder, "paper-allen-cahn")
    averages = [f"{label}: mean, most" for label in curves]
    return pages.table(["run", *averages, "final root mean square", "distance from evolve"], rows)
