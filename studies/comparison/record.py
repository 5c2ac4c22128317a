"""The whole runs that have been measured, and their medians."""

from __future__ import annotations

import collections
import dataclasses
import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .rows import Curves, Reading, Row, Section

RUNS = 3  # whole runs behind a published figure


@dataclass(frozen=True)
class Run:
    source: str
    """The fingerprint of the code."""
    machine: str
    sections: dict[str, Section]


@dataclass(frozen=True)
class Summary:
    """One row over several runs."""

    rows: tuple[Row, ...]

    @property
    def work(self) -> str:
        return self.rows[0].work

    @property
    def ours(self) -> Reading:
        return _median([row.ours for row in self.rows])

    @property
    def other(self) -> Reading | None:
        return self.rows[0].other and _median([row.other for row in self.rows])

    @property
    def ratios(self) -> list[float]:
        """Each run's own ratio, since a slow spell of the machine slows both sides."""
        return [row.ratio for row in self.rows if row.ratio is not None]


def _median(readings: Sequence[Reading]) -> Reading:
    """Return the median value with the largest error."""
    finished = sorted((r for r in readings if r.value is not None), key=lambda r: r.value)
    if not finished:
        return readings[0]
    return dataclasses.replace(
        finished[len(finished) // 2],
        value=statistics.median(r.value for r in finished),
        error=max((r.error for r in finished if r.error is not None), default=None),
    )


def summaries(sections: Sequence[Section]) -> list[Summary]:
    """Match the rows of one section across runs, by their work and their order within it."""
    matched = collections.defaultdict(list)
    for section in sections:
        seen = collections.Counter()
        for row in section.rows:
            seen[row.work] += 1
            matched[row.work, seen[row.work]].append(row)
    return [Summary(tuple(rows)) for rows in matched.values()]


def median_curves(sections: Sequence[Section]) -> Curves:
    points = collections.defaultdict(list)
    for section in sections:
        for problem, methods in section.curves.items():
            for method, curve in methods.items():
                for n, seconds, error in curve:
                    points[problem, method, n].append(Reading("", seconds, error))
    curves: Curves = {}
    for (problem, method, n), readings in points.items():
        middle = _median(readings)
        curves.setdefault(problem, {}).setdefault(method, []).append(
            (n, middle.value, middle.error)
        )
    return curves


def alike(runs: Sequence[Run], run: Run) -> list[Run]:
    """Return the latest `RUNS` of `runs` that have the code and the machine of `run`."""
    return [r for r in runs if (r.source, r.machine) == (run.source, run.machine)][-RUNS:]


def published(runs: Sequence[Run]) -> list[Run]:
    """Return the latest full set of like runs, or the latest runs until there is one."""
    groups = [alike(runs, run) for run in reversed(runs)]
    return next((group for group in groups if len(group) == RUNS), groups[0])


def extended(runs: Sequence[Run], run: Run) -> list[Run]:
    """Add a whole run, and drop those that can no longer be published."""
    runs = [*runs, run]
    needed = [*published(runs), *alike(runs, run)]
    return [own for own in runs if any(own is other for other in needed)]


def _reading(fields: dict[str, Any] | None) -> Reading | None:
    return fields and Reading(**{**fields, "ranks": fields["ranks"] and tuple(fields["ranks"])})


def _section(fields: dict[str, Any]) -> Section:
    rows = [
        Row(**{**row, "ours": _reading(row["ours"]), "other": _reading(row["other"])})
        for row in fields["rows"]
    ]
    return Section(rows, fields["curves"])


def load(path: Path) -> list[Run]:
    """Read a file with one run on each line."""
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return [
        Run(run["source"], run["machine"], {k: _section(s) for k, s in run["sections"].items()})
        for run in map(json.loads, lines)
    ]


def save(path: Path, runs: Sequence[Run]) -> None:
    # NumPy's scalars become Python's.
    options = {"ensure_ascii": False, "default": lambda number: number.item()}
    path.write_text(
        "".join(json.dumps(dataclasses.asdict(r), **options) + "\n" for r in runs), "utf-8"
    )
