"""Rerun the paper's experiments, draw their figures and fill in the tables of docs/paper.md."""

import functools

from studies.harness import measuring, pages

from . import allen_cahn, bratu, cold_start, helmholtz, poisson

EXPERIMENTS = {
    "cold-start": cold_start.run,
    "helmholtz": helmholtz.run,
    "poisson": poisson.run,
    "bratu": bratu.run_preconditioned,
    "bratu-plain": bratu.run_plain,
    "allen-cahn": allen_cahn.run,
}


def main() -> None:
    names, quick, folder = pages.parse_command("paper", __doc__, EXPERIMENTS)
    for name in names:
        seconds, table = measuring.timed(functools.partial(EXPERIMENTS[name], folder, quick))
        pages.write_between_markers(folder / "paper.md", name, table)
        print(f"{name}, {seconds:.0f} s\n{table}\n", flush=True)
    pages.write_between_markers(folder / "paper.md", "machine", measuring.describe_machine())


if __name__ == "__main__":
    main()
