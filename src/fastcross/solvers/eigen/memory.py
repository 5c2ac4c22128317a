"""The peak memory of a run, from the sizes of its states. The counts of copies are measured."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ... import limits

#: Copies of the cores that widening the bases holds at once, and that a solve for the cores does.
WIDENING, SOLVING = 7, 22

_LATTICES = 8  # copies of the potential on the nodes of the quadrature
_MATRICES = 5  # of LOBPCG's projected matrix, which has three rows per state
_BASES = 2  # copies of every basis, and twice as many more of the largest
_FIBERS = 40  # likewise: waves, fibers of the potential and tridiagonal matrices


def require(
    count: int, ranks: Sequence[int], shape: Sequence[int], copies: int, lattice: int = 0
) -> None:
    """Refuse `count` states if all that a step on them holds is past the budget."""
    core = max(math.prod(ranks), count)
    factors = [n * (_BASES * rank + _FIBERS) for n, rank in zip(shape, ranks)]
    parts = {
        f"the states' cores ({count} of {core} entries, in {len(shape)} dimensions)": (
            copies * count * core + _MATRICES * min(3 * count, core) ** 2 + _LATTICES * lattice
        ),
        f"bases of ranks {tuple(ranks)} on {tuple(shape)} nodes": sum(factors) + 2 * max(factors),
    }
    limits.require_memory(max(parts, key=parts.__getitem__), 8 * sum(parts.values()))
