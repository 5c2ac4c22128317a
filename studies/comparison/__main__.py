"""Measure fastcross beside its peers, print each target, and publish the median of three runs.

Only whole runs are recorded. A run of some sections prints their rows and changes no file, unless
--publish writes their tables, each with its own line on the machine.
"""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from studies.harness import measuring, sources

from . import (
    atoms,
    calls,
    contrast,
    crosses,
    floors,
    materials,
    pdes,
    publishing,
    record,
    released,
    report,
    resources,
    startup,
    stepping,
    stored,
    trains,
)
from .rows import Scale

# The solvers go first: one that does not converge ends the run, and should do so early.
SECTIONS = {
    "pdes": pdes.against_dense,
    "released": released.against_release,
    "contrast": contrast.against_dense,
    "materials": materials.against_peers,
    "atoms": atoms.against_dense,
    "stepping": stepping.against_dense,
    "poisson": floors.poisson_floors,
    "small": crosses.small,
    "floors": floors.cross_floors,
    "memory": resources.memory,
    "fields": crosses.fields,
    "growth": crosses.growth,
    "parallel": resources.parallel,
    "calls": calls.against_teneva,
    "trains": trains.against_teneva,
    "stored": stored.against_reading,
    "startup": startup.first_call,
    "large": crosses.large,
}
RECORD = Path("studies/comparison/runs.jsonl")


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m studies.comparison", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--runs", type=int, default=1, help="0 rewrites the pages from the record")
    parser.add_argument("--quick", action="store_true", help="a smoke test, written to build/")
    parser.add_argument("--publish", action="store_true", help="write the tables of these parts")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in SECTIONS]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    if options.runs < bool(options.parts):
        parser.error(f"--runs must be at least {int(bool(options.parts))}, not {options.runs}")
    return options


def _measure(names: Sequence[str], scale: Scale) -> record.Run:
    source, sections = sources.fingerprint(), {}
    for name in names:
        # No section inherits another's threads, transform plans or memory.
        run = functools.partial(measuring.in_new_process, SECTIONS[name], scale)
        seconds, sections[name] = measuring.timed(run)
        table = report.verdicts(record.summaries([sections[name]]))
        print(f"{name}, {seconds:.0f} s\n{table}\n", flush=True)
    return record.Run(
        source,
        measuring.describe_machine("torch", "tntorch", "teneva", "pyamg", "ngsolve"),
        sections,
    )


def _print_targets(runs: Sequence[record.Run]) -> None:
    targeted = [
        summary
        for name in runs[-1].sections
        for summary in record.summaries([run.sections[name] for run in runs])
        if any(row.target is not None for row in summary.rows)
    ]
    print(f"The targets over {len(runs)} run(s) of code {runs[-1].source}")
    print(report.verdicts(targeted), end="\n\n")


def main(arguments: Sequence[str] | None = None, root: Path = sources.ROOT) -> None:
    options = _options(arguments)
    scale = Scale(options.quick)
    if options.parts:
        runs = [_measure(options.parts, scale) for _ in range(options.runs)]
        if len(runs) > 1:
            _print_targets(runs)
        if options.publish and not options.quick:
            publishing.write_sections(runs, root)
        else:
            print("Only whole runs are recorded, so no file has changed.")
        return
    root = root / "build/quick" if options.quick else root
    (root / RECORD).parent.mkdir(parents=True, exist_ok=True)
    runs = record.load(root / RECORD)
    for _ in range(options.runs):
        run = _measure(list(SECTIONS), scale)
        if run.source != sources.fingerprint():
            raise SystemExit("The code changed during this run, so it is not recorded.")
        runs = record.extended(runs, run)
        record.save(root / RECORD, runs)
    if not runs:
        raise SystemExit(f"{root / RECORD} holds no run.")
    shown, latest = record.published(runs), record.alike(runs, runs[-1])
    _print_targets(latest)
    publishing.write(shown, root)
    print(f"The pages show {len(shown)} run(s) of code {shown[-1].source}.")
    if missing := record.RUNS - len(latest):
        print(f"Code {latest[-1].source} needs {missing} more for a median of {record.RUNS}.")


if __name__ == "__main__":
    main()
