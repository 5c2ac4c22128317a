"""What the nonlinear solvers share: a checked problem, and the crosses inside one iteration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..acceleration.fixed_point import AndersonOptions, anderson_options
from ..approximation.options import MAX_ITER, MAX_RANK, PROBES, CrossOptions
from ..approximation.outcome import Outcome
from ..approximation.stopping import Stop
from ..grids.grid import Grid, require_grid
from ..grids.walls import BoundaryData
from ..tucker.tensor import Tucker, require_tucker

_EARLY_PROBES = 512  # only the evaluation that ends a run needs the full check
_ROUGH = 1e-4  # the relative accuracy of a first evaluation
_FINEST = 1e-14


@dataclass(frozen=True)
class Problem:
    """Checked arguments of `solve`, `solve_semilinear` and `evolve`."""

    kernel: Any
    grid: Grid
    fields: tuple[Tucker, ...]
    args: tuple[Any, ...]
    boundary: BoundaryData
    anderson: AndersonOptions
    cross_max_iter: int
    remove_mean: bool
    vectorized: bool
    rng: np.random.Generator

    def cross_options(
        self, accuracy: float | None, final: bool, start: Tucker | None
    ) -> CrossOptions:
        """Return the settings for a cross inside an iteration."""
        return CrossOptions(
            rtol=_ROUGH if accuracy is None else _FINEST,
            atol=accuracy or 0.0,
            caps=tuple(max(cap, MAX_RANK) for cap in self.anderson.caps),
            rng=self.rng,
            start=start if start is not None and start.core.any() else None,
            max_iter=MAX_ITER if final else self.cross_max_iter,
            probes=PROBES if final else _EARLY_PROBES,
            follow_source=final,
        )


def check_problem(name: str, given: dict[str, Any]) -> Problem:
    """Check a solver's arguments; `given` maps names to values, and `name` is the kernel's."""
    grid = require_grid("grid", given["grid"])
    if not checks.is_sequence(given["fields"]) or isinstance(given["fields"], Tucker):
        raise TypeError(f"fields must be a tuple of tensors, got {checks.show(given['fields'])}")
    args, limit = checks.arguments(given["args"]), given["cross_max_iter"]
    boundary = BoundaryData(given["boundary_values"], given["boundary_flux"], (args, ()))
    boundary.faces(grid)
    return Problem(
        kernel=checks.function(name, given[name]),
        grid=grid,
        fields=tuple(
            require_tucker(f"fields[{j}]", field, grid.shape).orthonormalize()
            for j, field in enumerate(given["fields"])
        ),
        args=args,
        boundary=boundary,
        anderson=anderson_options(
            grid.ndim,
            **{
                key: given[key]
                for key in [
                    "window",
                    "theta",
                    "rtol",
                    "atol",
                    "reduction",
                    "max_iter",
                    "max_rank",
                    "eps_f",
                ]
            },
        ),
        cross_max_iter=MAX_ITER if limit is None else checks.integer("cross_max_iter", limit),
        remove_mean=bool(given.get("remove_mean")),
        vectorized=bool(given["vectorized"]),
        rng=checks.generator(given["rng"]),
    )


def obstacle(*outcomes: Outcome) -> str | None:
    """Return the status of an inner cross that more iterations would not have helped."""
    for outcome in outcomes:
        if outcome.stop in (Stop.RANK, Stop.MEMORY, Stop.NOISE):
            return f"{outcome.status} (in a cross inside the iteration)"
    return None
