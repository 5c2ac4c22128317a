"""From the record to the plot and the tables of the README and the manual."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from pathlib import Path

from studies.harness import pages
from studies.harness.problems import RTOL

from . import record, report
from .record import Run, Summary
from .rows import Curves

_COLOURS = {"fastcross": "C3", "NumPy baseline": "C0", "tntorch": "C2", "teneva": "C4"}
_COUNTS = {
    1: "one whole run",
    2: "the median of two whole runs",
    3: "the median of three whole runs",
}

#: What the short tables call the row with each key.
_TITLES = {
    "stencil": "Bratu from a stencil of offsets, (2^20 − 1)³ nodes",
    "semilinear": "Bratu by `solve_semilinear`, (2^20 − 1)³ nodes",
    "six": "Bratu in 6-D, 255⁶ nodes",
    "poisson": "Poisson, (2^20 − 1)³ nodes",
    "hilbert": "Compress 1/(i+j+k+3), (2^14)³ entries",
    "atom": "The hydrogen atom's energy, 8192³ nodes",
    "laser": "A moving laser spot, 8192³ nodes",
    "fokker-planck": "Fokker–Planck in 5-D, 48⁵ nodes",
    "brusselator": "The Brusselator to t = 2, 256³ nodes",
    "chebyshev": "Bratu's centre to twelve decimals, 23³ Chebyshev nodes",
    "contrast": "An inclusion of contrast 1000, 127³ nodes",
}
#: The page, the marker and the keys of each short table.
_SHORT_TABLES = [
    ("README.md", "headlines", ["atom", "laser", "fokker-planck", "stencil", "chebyshev"]),
    ("docs/performance.md", "headlines", list(_TITLES)),
]


def _beside(summary: Summary) -> list[str]:
    other = summary.other
    if other is None or not summary.ratios:
        return ["", ""]
    gains = [r if summary.rows[0].kind == "speed-up" else 1 / r for r in summary.ratios]
    sense = "faster" if statistics.median(gains) >= 1 else "slower"
    gains = gains if sense == "faster" else [1 / gain for gain in gains]
    ratio = f"{report.rounded(statistics.median(gains))}× {sense}{report.spread(gains)}"
    return [report.reading(other), ratio]


def _short_table(keyed: dict[str, Summary], keys: Sequence[str]) -> str:
    lines = []
    for key in (key for key in keys if key in keyed):
        summary = keyed[key]
        time = report.amount(summary.ours.value, "s")
        if summary.other is None:
            time += report.spread([row.ours.value for row in summary.rows], "s")
        lines.append([_TITLES[key], time, f"{summary.ours.error:.1e}", *_beside(summary)])
    return pages.table(["Work", "Time", "True error", "Beside", "fastcross is"], lines)


def _plot(curves: Curves, folder: Path) -> None:
    figure, axes = pages.panels(1, len(curves), sharey=True)
    figure.set_figheight(4)
    hollow = ""
    for panel, (problem, methods) in zip(axes.flat, curves.items()):
        for name, points in methods.items():
            sizes, times, _ = zip(*points)
            panel.loglog(sizes, times, "o-", color=_COLOURS[name], label=name)
            if short := [(n, seconds) for n, seconds, error in points if error > RTOL]:
                panel.loglog(*zip(*short), "o", color=_COLOURS[name], markerfacecolor="white")
                hollow = " Hollow points missed it."
        panel.set_xscale("log", base=2)
        panel.set(title=problem, xlabel="n")
    axes[0, 0].set_ylabel("seconds")
    axes[0, -1].legend(loc="upper left", ncols=2)
    figure.supxlabel(f"n × n × n entries, to a true error of {RTOL:.0e}.{hollow}", size=9)
    pages.save(figure, folder, "comparison")


def write(runs: Sequence[Run], root: Path) -> None:
    """Rewrite the pages under `root` with the medians of `runs`."""
    docs, keyed = root / "docs", {}
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    for name in runs[-1].sections:
        sections = [run.sections[name] for run in runs]
        summaries = record.summaries(sections)
        keyed |= {summary.rows[0].key: summary for summary in summaries}
        pages.write_between_markers(docs / "measurements.md", name, report.table(summaries))
        if curves := record.median_curves(sections):
            _plot(curves, docs)
    note = f"Each figure is from {_COUNTS[len(runs)]} of `make compare`, without compilation"
    note += "; a range gives the least and the most." if len(runs) > 1 else "."
    for page, marker, keys in _SHORT_TABLES:
        pages.write_between_markers(root / page, marker, f"{_short_table(keyed, keys)}\n\n{note}")
    pages.write_between_markers(docs / "performance.md", "machine", runs[-1].machine)


def write_sections(runs: Sequence[Run], root: Path) -> None:
    """Rewrite only the tables of the sections in `runs`, which are not whole."""
    for name in runs[-1].sections:
        table = report.table(record.summaries([run.sections[name] for run in runs]))
        note = f"The median of {len(runs)} run(s) of this section alone, on {runs[-1].machine}"
        pages.write_between_markers(root / "docs/measurements.md", name, f"{table}\n\n{note}")
