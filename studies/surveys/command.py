"""What the surveys share: the command line, and a table with one row per kind."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "accuracy.md"

T = TypeVar("T")


def parser(summary: str | None, seeds: int) -> argparse.ArgumentParser:
    """Return the parser of the arguments that every survey takes."""
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("kinds", nargs="*", help="parts of names; all kinds by default")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many seeds, from 0")
    parser.add_argument("--seed", type=int, action="append", help="this seed; may be repeated")
    return parser


def reported(trial: Callable[[str, int], Any], refusal: Any) -> Callable[[str, int], Any]:
    """Return `trial` such that it prints each run that has not `kept_promise()`.

    A run that raises counts as `refusal`, with the error for its `status`, and the survey goes on.
    """

    def run(name: str, seed: int) -> Any:
        try:
            result = trial(name, seed)
        except Exception as error:
            result = refusal._replace(status=f"{type(error).__name__}: {error}")
        if not result.kept_promise():
            print(f"{name}, seed {seed}: {result}", file=sys.stderr)
        return result

    return run


class Survey(NamedTuple, Generic[T]):
    """Kinds, how to try one with a seed, and how to report and judge the trials."""

    marker: str
    """Names the table's place in the docs."""
    kinds: Iterable[str]
    trial: Callable[[str, int], T]
    columns: dict[str, Callable[[list[T]], str]]
    kept_promise: Callable[[T], bool]
    page: Path = PAGE

    def run(self, parser: argparse.ArgumentParser) -> None:
        """Print the table; with the default arguments, also write it into the docs."""
        arguments = parser.parse_args()
        parts = arguments.kinds or [""]
        names = [name for name in self.kinds if any(part in name for part in parts)]
        seeds = arguments.seed or range(arguments.seeds)
        if not names or not seeds:
            parser.error("these kinds and seeds leave nothing to run")
        lines = [_line(["kind", *self.columns]), "|---|" + "--:|" * len(self.columns)]
        print(*lines, sep="\n")
        everything: list[T] = []
        for name in names:
            trials = [self.trial(name, seed) for seed in seeds]
            everything += trials
            lines.append(self._row(name, trials))
            print(lines[-1], flush=True)
        lines.append(self._row("**all**", everything))
        print(lines[-1])
        if arguments == parser.parse_args([]):
            first, last = f"<!-- {self.marker} -->", f"<!-- /{self.marker} -->"
            table, old = "\n".join([first, *lines, last]), self.page.read_text("utf-8")
            new = re.sub(f"{first}.*{last}", lambda _: table, old, flags=re.DOTALL)
            self.page.write_text(new, "utf-8")
        if not all(map(self.kept_promise, everything)):
            raise SystemExit("some runs broke the promise")

    def _row(self, name: str, trials: list[T]) -> str:
        return _line([name, *[cell(trials) for cell in self.columns.values()]])


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
