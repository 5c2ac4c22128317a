"""The moments ψ_m(z) = ∫ exp(−z·(1 − σ))·σ^m dσ over [0, 1], which are m!·φ_{m+1}(−z)."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...runtime.compiling import compiled

#: Below this |z| the recurrence runs down from a series, and above it up from ψ_0. For moments up
#: to the eighth, neither way then magnifies rounding by more than 30.
_SMALL = 2.5
_TERMS = 20  # of the series, which leaves 1e-16 at that |z|
_CHUNK = 256  # entries, whose moments stay in the first cache


@compiled
def _moments(z: Array, decay: Array, out: Array) -> None:
    """Write ψ_m to row m of `out`. The loops over the entries are innermost, to be vectorised."""
    top, count = len(out) - 1, len(z)
    down, up, inverse = np.ones_like(z), np.empty_like(z), np.empty_like(z)
    small, near = np.empty(count, np.bool_), np.empty_like(z)
    for i in range(count):
        small[i] = z[i].real ** 2 + z[i].imag ** 2 < _SMALL**2
        near[i] = z[i] if small[i] else 0.0
        inverse[i] = 1 / (1.0 if small[i] else z[i])
        up[i] = (1 - decay[i]) * inverse[i]
    for term in range(_TERMS, 0, -1):
        ratio = 1 / (top + 1 + term)
        for i in range(count):
            down[i] = 1 - near[i] * down[i] * ratio
    for m in range(top, -1, -1):
        ratio, row = 1 / (m + 1), out[m]
        for i in range(count):
            row[i] = down[i] * ratio
            down[i] = 1 - near[i] * row[i]
    for m in range(top + 1):
        row = out[m]
        for i in range(count):
            row[i] = row[i] if small[i] else up[i]
            up[i] = (1 - (m + 1) * up[i]) * inverse[i]


@compiled
def integrate(
    z: Array, decay: Array, values: Array, weights: Array, extra: Array, total: Array, gain: Array
) -> None:
    """Integrate two polynomials against exp(−z·(1 − σ)), for each entry of z; `decay` is exp(−z).

    The first has the coefficients `weights @ values` and is added to `total`. The second has the
    coefficients `extra`, at least as many, and goes to `gain`.
    """
    moments = np.empty((len(extra), _CHUNK), z.dtype)
    share = np.empty(_CHUNK, z.dtype)
    for first in range(0, len(z), _CHUNK):
        last = min(first + _CHUNK, len(z))
        count, gained, summed = last - first, gain[first:last], total[first:last]
        _moments(z[first:last], decay[first:last], moments)
        gained[:] = 0
        for m in range(len(extra)):
            row = moments[m]
            for i in range(count):
                gained[i] += extra[m] * row[i]
        for j in range(weights.shape[1]):
            share[:] = 0
            for m in range(len(weights)):
                row, weight = moments[m], weights[m, j]
                for i in range(count):
                    share[i] += weight * row[i]
            value = values[j, first:last]
            for i in range(count):
                summed[i] += share[i] * value[i]
