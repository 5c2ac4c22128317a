"""From measurements to the stored record, the Markdown tables and the plot."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from studies.harness import pages
from studies.harness.problems import RTOL

from .rows import Row, Section

Record = dict[str, Any]

_COLOURS = {"fastcross": "C3", "NumPy baseline": "C0", "tntorch": "C2", "teneva": "C4"}


def _judged(row: Row) -> Record:
    ours, other, ratio, met = row.ours.value, row.other.value, None, None
    if ours is not None and other is not None:
        if row.kind == "speed-up":
            ratio = other / ours
            met = None if row.target is None else ratio >= row.target
        else:
            ratio = ours / other if other else None
            met = None if row.target is None else ours <= row.target * other
    return {**dataclasses.asdict(row), "ratio": ratio, "met": met}


def record(section: Section) -> Record:
    return {"rows": [_judged(row) for row in section.rows], "curves": section.curves}


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _reading(reading: Record) -> str:
    value, unit = reading["value"], reading["unit"]
    if value is None:
        text = "did not finish"
    elif unit == "s" and value < 1:
        text = f"{_rounded(1e3 * value)} ms"
    else:
        text = f"{value:.1e}" if 0 < value < 1e-3 else f"{_rounded(value)} {unit}".strip()
    notes = [f"error {reading['error']:.1e}"] if reading["error"] is not None else []
    notes += [f"rank {max(reading['ranks'])}"] if reading["ranks"] else []
    text += f" ({', '.join(notes)})" if notes else ""
    return f"{reading['name']}: {text}" if reading["name"] else text


def table(rows: list[Record]) -> str:
    lines = []
    for row in rows:
        faster = row["kind"] == "speed-up"
        ratio = target = ""
        if row["ratio"] is not None:
            ratio = f"{_rounded(row['ratio'])}× {'as fast' if faster else 'as much'}"
        if row["target"] is not None:
            target = f"{'≥' if faster else '≤'} {row['target']:g}"
        verdict = {True: "met", False: "**missed**", None: ""}[row["met"]]
        readings = _reading(row["ours"]), _reading(row["other"])
        lines.append([row["work"], *readings, ratio, target, verdict])
    return pages.table(["work", "fastcross", "against", "ratio", "target", "result"], lines)


def plot(curves: Record, folder: Path) -> None:
    figure, axes = pages.panels(1, len(curves), sharey=True)
    figure.set_figheight(4)
    for panel, (problem, methods) in zip(axes.flat, curves.items()):
        for name, points in methods.items():
            sizes, times, _ = zip(*points)
            panel.loglog(sizes, times, "o-", color=_COLOURS[name], label=name)
            short = [(n, seconds) for n, seconds, error in points if error > RTOL]
            if short:
                panel.loglog(*zip(*short), "o", color=_COLOURS[name], markerfacecolor="white")
        panel.set_xscale("log", base=2)
        panel.set(title=problem, xlabel="n")
    axes[0, 0].set_ylabel("seconds")
    axes[0, 0].legend()
    figure.supxlabel(f"n × n × n entries. Hollow: the true error is above {RTOL:.0e}.", size=9)
    pages.save(figure, folder, "comparison")
