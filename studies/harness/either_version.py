"""Time some solves with the fastcross that is first on the path, which may be an older release.

    python -m studies.harness.either_version SOURCE FILE N NDIM

FILE gets each job's time with the core and the factors of its result.
"""

from __future__ import annotations

import pickle
import sys
from pathlib import Path

import fastcross as fc

from . import kernels, measuring, problems


def _steps(n: int) -> fc.StepResult:
    steps = list(problems.allen_cahn_steps(n, problems.FIXED_STEPS))
    return steps[problems.CHECKED_STEP - 1] if steps[-1].converged else steps[-1]


def main(source: str, file: str, n: int, ndim: int) -> None:
    if not Path(fc.__file__).resolve().is_relative_to(Path(source).resolve()):
        raise RuntimeError(f"fastcross came from {fc.__file__}, not from {source}")
    wide = fc.Grid((n,) * ndim)
    jobs = {
        "semilinear": problems.bratu_semilinear(n).run,
        "stencil": problems.bratu_stencil(n).run,
        "steps": lambda: _steps(n),
        "many": lambda: fc.solve_semilinear(kernels.bratu_source, wide, args=(1.0,), rtol=1e-6),
    }
    found = {}
    for name, job in jobs.items():
        job()  # compiles and plans
        seconds, result = measuring.best_time(job, 3.0 if name == "steps" else 1.0)
        if not result.converged:
            raise RuntimeError(f"{name}: {result.status}")
        found[name] = seconds, (result.tensor.core, list(result.tensor.factors))
    Path(file).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
