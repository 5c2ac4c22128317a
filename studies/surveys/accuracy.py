"""Run the survey and write its table into the docs: `python -m studies.surveys.accuracy`."""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastcross as fc

from .kinds import KINDS, Case

TOLERANCES = (1e-8, 1e-4, 1e-11, 1e-6)  # the seeds take turns
PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


class Trial(NamedTuple):
    """One run, held against the truth."""

    converged: bool
    error: float
    """The true error over the tolerance."""
    misjudged: float
    """The factor between `.error` and the truth, each at least a tenth of the tolerance."""
    excess: int
    """The most by which a rank is above the sequential HOSVD's."""
    excess_allowed: bool
    evaluations: int


def hosvd_ranks(array: np.ndarray, rtol: float) -> list[int]:
    """Return the sequential HOSVD's ranks, with an equal share of the tolerance for each mode."""
    share, ranks = (rtol * np.linalg.norm(array)) ** 2 / array.ndim, []
    for _ in range(array.ndim):
        matrix = array.reshape(len(array), -1)
        left, values, _ = np.linalg.svd(np.linalg.qr(matrix.T, "r").T, full_matrices=False)
        ranks.append(max(1, int((np.cumsum(values[::-1] ** 2) > share).sum())))
        array = (matrix.T @ left[:, : ranks[-1]].conj()).reshape(*array.shape[1:], -1)
    return ranks


def _values(tensor: fc.Tucker, case: Case) -> np.ndarray:
    if case.rows is None or case.weights is None:
        return tensor.full()
    factors = [f[r] * w[:, None] for f, r, w in zip(tensor.factors, case.rows, case.weights)]
    return fc.Tucker(tensor.core, factors).full()


def trial(name: str, seed: int) -> Trial:
    """Make the case of this kind and seed, and run it."""
    case, rtol = KINDS[name](np.random.default_rng(seed)), TOLERANCES[seed % len(TOLERANCES)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        result = case.run(rtol=rtol, rng=seed)
    peak = np.abs(case.truth).max()
    truth = case.truth / peak
    error = np.linalg.norm(_values(result.tensor, case) / peak - truth) / np.linalg.norm(truth)
    ratio = max(result.error, rtol / 10) / max(error, rtol / 10)
    best = np.array(hosvd_ranks(truth, rtol))
    excess = result.tensor.ranks - best
    allowed = bool((excess <= np.maximum(2, best // 10)).all())
    return Trial(
        result.converged,
        error / rtol,
        max(ratio, 1 / ratio),
        int(excess.max()),
        allowed,
        result.evaluations,
    )


def _row(name: str, trials: list[Trial]) -> str:
    cells = [
        name,
        f"{sum(t.converged for t in trials)}/{len(trials)}",
        f"{sum(t.converged and t.error <= 1 for t in trials)}",
        f"{max(t.error for t in trials):.2f}",
        f"{max(t.misjudged for t in trials):.2f}",
        f"{max(t.excess for t in trials):+d}",
        f"{int(np.median([t.evaluations for t in trials])):,}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print the table; with the default arguments, also write it into the docs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help="parts of names; all kinds by default")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    lines = [
        "| kind | converged | within tolerance | worst error / tolerance | `.error` off by at "
        "most | rank above HOSVD | median evaluations |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    print(*lines, sep="\n")
    everything = []
    for name in KINDS:
        if not arguments.kinds or any(part in name for part in arguments.kinds):
            trials = [trial(name, seed) for seed in range(arguments.seeds)]
            everything += trials
            lines.append(_row(name, trials))
            print(lines[-1], flush=True)
    lines.append(_row("**all**", everything))
    print(lines[-1])
    if not arguments.kinds and arguments.seeds == 20:
        table = "\n".join(["<!-- survey -->", *lines, "<!-- /survey -->"])
        pattern = re.compile("<!-- survey -->.*<!-- /survey -->", re.DOTALL)
        PAGE.write_text(pattern.sub(lambda _: table, PAGE.read_text("utf-8")), "utf-8")
    if not all(t.converged and t.error <= 3 and t.excess_allowed for t in everything):
        raise SystemExit("some runs broke the promise")


if __name__ == "__main__":
    main()
