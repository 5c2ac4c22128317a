"""The settings of one cross approximation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..tucker.tensor import require_tucker

MAX_RANK = 256
MAX_ITER = 100
#: A feature on 0.1% of the entries escapes this many probes at most once in 10,000 runs.
PROBES = 12288


@dataclass(frozen=True)
class CrossOptions:
    """Checked arguments of `cross`, which describes them."""

    rtol: float
    atol: float
    caps: tuple[int, ...]
    rng: np.random.Generator
    start: Any = None
    hints: Array | None = None
    max_iter: int = MAX_ITER
    max_evaluations: int | None = None
    rank_step: int = 4
    probes: int = PROBES
    follow_source: bool = True
    """Whether the source's guides add rows to those of `start`; a solver's early steps skip it."""
    averaging: bool = False
    """Whether to average out noise below the tolerance; a solver's noise is only rounding."""
    train: bool = False
    """Whether the result is a train. Then so is `start`, and `caps` are for its bonds."""

    @property
    def step(self) -> int:
        """The least step by which a mode grows, also on the way to fixed ranks."""
        return self.rank_step or 4

    def tolerance(self, norm: float, scale: float = 1.0) -> float:
        """Return the error allowed for a tensor of this norm, both in units of `scale`."""
        return max(min(self.atol / scale, 1e100), self.rtol * norm)


def tolerances(rtol: Any, atol: Any) -> tuple[float, float]:
    """Return `rtol` and `atol`, of which one must be positive."""
    rtol, atol = checks.real("rtol", rtol), checks.real("atol", atol)
    if rtol == 0 and atol == 0:
        raise ValueError("rtol or atol must be positive, got rtol=0 and atol=0")
    return rtol, atol


def cross_options(
    shape: tuple[int, ...],
    *,
    rtol: float,
    atol: float,
    start: Any,
    hints: Any,
    max_rank: Any,
    max_iter: int,
    max_evaluations: int | None,
    rank_step: int,
    probes: int,
    rng: Any,
    train: bool = False,
) -> CrossOptions:
    """Check the arguments that the public functions share."""
    if not train:
        limits.require_tucker_modes("the domain", len(shape))
        start = None if start is None else require_tucker("start", start, shape)
    caps = (checks.bond_caps if train else checks.rank_caps)(max_rank, len(shape))
    rank_step = checks.integer("rank_step", rank_step, 0)
    if rank_step == 0:
        if start is None:
            raise ValueError("rank_step=0 keeps the ranks of start, but start is None")
        caps = tuple(map(min, caps, start.ranks))
    if max_evaluations is not None:
        max_evaluations = checks.integer("max_evaluations", max_evaluations)
    return CrossOptions(
        *tolerances(rtol, atol),
        caps=caps,
        rng=checks.generator(rng),
        start=start,
        hints=None if hints is None else checks.indices("hints", hints, shape),
        max_iter=checks.integer("max_iter", max_iter),
        max_evaluations=max_evaluations,
        rank_step=rank_step,
        probes=checks.integer("probes", probes, 16),
        averaging=True,
        train=train,
    )
