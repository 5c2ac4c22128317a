"""Today's solvers against those of the last release, each version in a process of its own."""

from __future__ import annotations

import io
import math
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import fastcross as fc
from studies.harness import bratu, problems, truth
from studies.harness.sources import ROOT

from .rows import Reading, Row, Scale, Section

COMMIT = "7401c1b"
_TRUTH_SIZE = 14  # nodes to an axis, which leave an error near 1e-8 in 6-D


def _source() -> Path | None:
    """Return the release's `src`, unpacked under build/, or None if git cannot give it."""
    folder = ROOT / "build" / COMMIT
    if not folder.exists():
        try:
            command = ["git", "archive", COMMIT, "src"]
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            print(f"No times of {COMMIT}: they need git, and a clone that has that commit.")
            return None
        partial = folder.with_suffix(".partial")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            files.extractall(partial)
        partial.rename(folder)
    return folder / "src"


def _timings(source: Path, n: int, ndim: int) -> dict[str, tuple[float, fc.Tucker]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "timings.pickle"
        command = [sys.executable, "-m", "studies.harness.either_version", source, path]
        environment = {**os.environ, "PYTHONPATH": str(source)}
        subprocess.run([*command, str(n), str(ndim)], cwd=ROOT, env=environment, check=True)
        found = pickle.loads(path.read_bytes())
    return {job: (seconds, fc.Tucker(*parts)) for job, (seconds, parts) in found.items()}


def against_release(scale: Scale) -> Section:
    n, ndim = (63, 4) if scale.quick else (255, 6)
    versions = {"": _timings(ROOT / "src", n, ndim)}
    if source := _source():
        versions[f"commit {COMMIT}"] = _timings(source, n, ndim)
    core, factor = bratu.reduced(n, ndim, _TRUTH_SIZE)
    exact = fc.Tucker(core, [factor] * ndim)

    def distance(tensor: fc.Tucker) -> float:
        """The difference itself has too large a core. This resolves about 3e-8."""
        squares = tensor.norm() ** 2 - 2 * tensor.inner(exact) + exact.norm() ** 2
        return math.sqrt(abs(squares)) / exact.norm()

    jobs = {
        "many": (f"Bratu in {ndim}-D, n = {n}, rtol 1e-6", distance, 4),
        "semilinear": (f"Bratu, n = {n}, `solve_semilinear`", truth.bratu_error, 1),
        "stencil": (f"Bratu, n = {n}, `solve`", truth.bratu_error, 1),
        "steps": (f"Allen–Cahn, n = {n}, 50 fixed steps", problems.allen_cahn(n).error, 1),
    }
    rows = []
    for job, (work, error, target) in jobs.items():
        readings = [
            Reading(name, found[job][0], error(found[job][1]), ranks=found[job][1].ranks)
            for name, found in versions.items()
        ]
        key = "six" if job == "many" else ""
        if source:
            rows.append(Row(work, *readings, "speed-up", target, key))
        elif key:
            rows.append(Row(work, *readings, key=key))
    return Section(rows)
