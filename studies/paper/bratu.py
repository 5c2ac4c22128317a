"""Bratu's problem under Tucker-AA, with the Poisson preconditioner and without it."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import fastcross as fc
from studies.harness import dense, kernels, pages

_LAMBDA = 1.0


class Setting(NamedTuple):
    theta: float
    cross_max_iter: int
    window: int

    def __str__(self) -> str:
        return f"θ = {self.theta}, cap {self.cross_max_iter}, window {self.window}"


_STUDIES = {
    "schedule": [[Setting(theta, cap, 4) for cap in (2, 4, 10)] for theta in (0.5, 0.9)],
    "window": [[Setting(0.9, 4, window) for window in (2, 4, 8)]],
}


def first_guess(grid: fc.Grid) -> fc.Tucker:
    """Return the solution of the 1-D problem along the first axis, constant along the others."""
    root = scipy.optimize.brentq(lambda t: math.cosh(t) - 4 * t / math.sqrt(2 * _LAMBDA), 0, 1)
    profile = 2 * np.log(np.cosh(root) / np.cosh(root * (1 - 2 * grid.axes[0])))
    return fc.Tucker([[[1.0]]], [profile[:, None], *[np.ones((n, 1)) for n in grid.shape[1:]]])


def solve(n: int, **options: Any) -> fc.SolveResult:
    grid = fc.Grid((n,) * 3)
    start = first_guess(grid)
    return fc.solve(
        kernels.bratu_residual,
        grid,
        start=start,
        args=(_LAMBDA,),
        rtol=0,
        reduction=1e-7,
        **options,
    )


def solve_preconditioned(n: int) -> fc.SolveResult:
    return solve(n, alpha=0.1, window=4, theta=0.0)


def solve_plain(n: int, setting: Setting, max_iter: int) -> fc.SolveResult:
    options = {"alpha": 0.1 / (n + 1) ** 2, "max_iter": max_iter, **setting._asdict()}
    # A run that stops short is a finding too.
    with warnings.catch_warnings(action="ignore", category=fc.ConvergenceWarning):
        return solve(n, preconditioner=None, **options)


def draw_ranks(panel: Any, result: fc.SolveResult) -> None:
    ranks = [record.ranks for record in result.history]
    for mode, (values, style) in enumerate(zip(zip(*ranks), ("-", "--", ":")), 1):
        panel.plot(range(1, len(ranks) + 1), values, style, label=f"mode {mode}")
    panel.set(xlabel="iteration", ylabel="rank")


def draw_residuals(panel: Any, result: fc.SolveResult) -> None:
    steps, residuals, _, rounds = zip(*result.history)
    panel.semilogy(steps, np.divide(residuals, residuals[0]), "k", linewidth=1)
    panel.set(xlabel="iteration", ylabel="ρ / ρ₀")
    twin = panel.twinx()
    twin.plot(steps, rounds, "r.", markersize=6 if len(steps) < 100 else 1.5)
    twin.set_ylabel("cross iterations", color="r")
    twin.set_ylim(0, max(10.5, max(rounds) + 0.5))


def draw_spectra(panel: Any, result: fc.SolveResult, reference: fc.Tucker) -> None:
    for values in result.tensor.singular_values():
        panel.semilogy(range(1, len(values) + 1), values, "x-", linewidth=1, markersize=4)
    values = reference.singular_values()[0]
    panel.semilogy(range(1, len(values) + 1), values, "k.")
    panel.set(xlabel="index", ylabel="singular value")
    panel.locator_params("x", integer=True)


def summary(result: fc.SolveResult) -> list[Any]:
    history = result.history
    return [
        result.iterations,
        f"{result.residual / history[0].residual:.1e}",
        f"{max(max(record.ranks) for record in history)}, {max(result.tensor.ranks)}",
        f"{np.mean([record.cross_iterations for record in history]):.1f}",
    ]


_SUMMARY = ["iterations", "least ρ / ρ₀", "rank: largest, final", "mean cross iterations"]


def run_preconditioned(folder: Path, quick: bool) -> str:
    n = 32 if quick else 256
    result, exact = solve_preconditioned(n), dense.bratu(n, 1e-11)
    figure, ((left, right),) = pages.panels(1, 2)
    draw_ranks(left, result)
    draw_residuals(right, result)
    left.legend()
    pages.save(figure, folder, "paper-bratu")
    error = np.linalg.norm(result.tensor.full() - exact) / np.linalg.norm(exact)
    header = ["n", *_SUMMARY, "error against a dense solve"]
    return pages.table(header, [[n, *summary(result), f"{error:.1e}"]])


def run_plain(folder: Path, quick: bool) -> str:
    n, max_iter = (32, 10) if quick else (96, 40_000)
    reference = solve_preconditioned(n).tensor
    settings = dict.fromkeys(s for study in _STUDIES.values() for row in study for s in row)
    results = {setting: solve_plain(n, setting, max_iter) for setting in settings}
    views = {
        "ranks": draw_ranks,
        "residuals": draw_residuals,
        "spectra": lambda panel, result: draw_spectra(panel, result, reference),
    }
    for name, study in _STUDIES.items():
        for view, draw in views.items():
            figure, axes = pages.panels(len(study), 3, sharey=True)
            for panel, setting in zip(axes.flat, [s for row in study for s in row]):
                draw(panel, results[setting])
                panel.set_title(str(setting))
            if view == "ranks":
                axes[0, 0].legend()
            pages.save(figure, folder, f"paper-bratu-{name}-{view}")
    rows = [_row(n, setting, result, reference) for setting, result in results.items()]
    if not quick:
        best, n = Setting(0.9, 4, 4), 256
        rows.append(_row(n, best, solve_plain(n, best, 1000), solve_preconditioned(n).tensor))
    return pages.table(["n", "θ", "cap", "window", *_SUMMARY, "error"], rows)


def _row(n: int, setting: Setting, result: fc.SolveResult, reference: fc.Tucker) -> list[Any]:
    error = (result.tensor - reference).norm() / reference.norm()
    return [n, *setting, *summary(result), f"{error:.1e}"]
