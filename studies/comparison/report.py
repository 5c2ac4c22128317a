"""Measurements as text: the cells of the manual's tables, and the verdicts that are printed."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from studies.harness import pages

from .record import Summary
from .rows import Reading


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        return f"{rounded(1e3 * value)} ms"
    return f"{value:.1e}" if 0 < value < 1e-3 else f"{rounded(value)} {unit}".strip()


def reading(own: Reading | None) -> str:
    if own is None:
        return ""
    text = "did not finish" if own.value is None else amount(own.value, own.unit)
    notes = [f"error {own.error:.1e}"] if own.error is not None else []
    notes += [f"rank {max(own.ranks)}"] if own.ranks else []
    text += f" ({', '.join(notes)})" if notes else ""
    return f"{own.name}: {text}" if own.name else text


def spread(values: Sequence[float], unit: str = "") -> str:
    """Write the least and the most in brackets, unless they read the same."""
    least, most = amount(min(values), unit), amount(max(values), unit)
    return "" if least == most else f" ({least} to {most})"


def _ratio(summary: Summary) -> str:
    if not summary.ratios:
        return ""
    sense = "as fast" if summary.rows[0].kind == "speed-up" else "as much"
    return f"{rounded(statistics.median(summary.ratios))}× {sense}{spread(summary.ratios)}"


def _cells(summary: Summary) -> list[str]:
    return [summary.work, reading(summary.ours), reading(summary.other), _ratio(summary)]


def table(summaries: Sequence[Summary]) -> str:
    return pages.table(["work", "fastcross", "beside", "ratio"], map(_cells, summaries))


def _verdict(summary: Summary) -> list[str]:
    judged = [row for row in summary.rows if row.target is not None]
    if not judged:
        return ["", ""]
    met = sum(row.met for row in judged)
    verdict = "met" if met == len(judged) else "MISSED"
    if len(summary.rows) > 1:
        verdict = f"met in {met} of {len(judged)}" + ("" if met == len(judged) else ", MISSED")
    return [f"{'≥' if judged[0].kind == 'speed-up' else '≤'} {judged[0].target:.3g}", verdict]


def verdicts(summaries: Sequence[Summary]) -> str:
    """Return the table with each row's target, and how many runs met it."""
    header = ["work", "fastcross", "beside", "ratio", "target", "result"]
    return pages.table(header, [[*_cells(own), *_verdict(own)] for own in summaries])
