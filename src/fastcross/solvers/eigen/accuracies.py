"""The accuracies and sizes that the parts of an eigensolver share."""

from __future__ import annotations

#: The relative accuracy of trial states and of the potential's quadrature.
COARSE = 1e-2
#: That of a guard, which only shows where the next eigenvalue lies. A round gains as many digits.
ROUGH = 2e-3
#: The finest that is ever asked for.
FINEST = 2e-15
#: The share of the tolerance to which the last rounds truncate their states and cross.
FLOOR = 0.1
#: Eigenvalues closer than this share of the states' energy scale count as one.
CLUSTER = 1e-3


def small_rank(ndim: int) -> int:
    """Return the rank of a core that is solved for in next to no time."""
    return int((2**14) ** (1 / max(ndim, 2)))
