"""Generated tables and figures in the documentation."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from .sources import ROOT


def parse_command(
    name: str, summary: str | None, parts: Collection[str]
) -> tuple[list[str], bool, Path]:
    """Read the command line; return the chosen `parts`, whether to be quick, and where to write."""
    parser = argparse.ArgumentParser(f"python -m studies.{name}", description=summary)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--quick", action="store_true", help="a smoke test, written to build/")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in parts]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(parts)}")
    folder = ROOT / ("build/quick" if options.quick else "docs")
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    return options.parts or list(parts), options.quick, folder


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def write_between_markers(page: Path, name: str, text: str) -> None:
    """Put `text` between `<!-- name -->` and `<!-- /name -->`, at the end if they are missing."""
    first, last = f"<!-- {name} -->", f"<!-- /{name} -->"
    old, block = page.read_text("utf-8") if page.exists() else "", f"{first}\n\n{text}\n\n{last}"
    new, found = re.subn(f"{first}.*?{last}", lambda _: block, old, flags=re.DOTALL)
    page.write_text(new if found else f"{old}\n{block}\n", "utf-8")


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and its axes, in a 2-D array."""
    figure = Figure((min(4.6 * columns, 12.0), 0.4 + 2.9 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
    return figure, axes


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write `figures/name.png` with a palette, which takes a third of the space."""
    path = folder / "figures" / f"{name}.png"
    figure.savefig(path, dpi=90)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
