"""Measure fastcross against its targets, and rewrite the tables of docs/performance.md."""

import functools
import json

from studies.harness import measuring, pages

from . import (
    atoms,
    calls,
    contrast,
    crosses,
    floors,
    pdes,
    report,
    resources,
    startup,
    stepping,
    stored,
)
from .rows import Scale

SECTIONS = {
    "small": crosses.small,
    "large": crosses.large,
    "floors": floors.cross_floors,
    "poisson": floors.poisson_floors,
    "memory": resources.memory,
    "fields": crosses.fields,
    "growth": crosses.growth,
    "parallel": resources.parallel,
    "calls": calls.against_teneva,
    "stored": stored.against_reading,
    "startup": startup.first_call,
    "pdes": pdes.against_dense,
    "atoms": atoms.against_dense,
    "stepping": stepping.against_dense,
    "contrast": contrast.against_dense,
}


def main() -> None:
    names, quick, folder = pages.parse_command("comparison", __doc__, SECTIONS)
    store, page = folder / "comparison.json", folder / "performance.md"
    results = json.loads(store.read_text("utf-8")) if store.exists() else {}
    machine = measuring.describe_machine("torch", "tntorch", "teneva")
    for name in names:
        # No section inherits another's threads, transform plans or memory.
        run = functools.partial(measuring.in_new_process, SECTIONS[name], Scale(quick))
        seconds, section = measuring.timed(run)
        results[name] = {"machine": machine, **report.record(section)}
        store.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8")
        table = report.table(results[name]["rows"])
        pages.write_between_markers(page, name, table)
        if section.curves:
            report.plot(results[name]["curves"], folder)
        print(f"{name}, {seconds:.0f} s\n{table}\n", flush=True)
    machines = dict.fromkeys(section["machine"] for section in results.values())
    pages.write_between_markers(page, "machine", "\n\n".join(machines))


if __name__ == "__main__":
    main()
