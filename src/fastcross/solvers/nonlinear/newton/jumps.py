"""Jumps in the scale of a stencil's rows, as opposed to jumps in a conductivity.

Across the first kind, what one row loses the next does not gain. Residuals that cancel there still
move the whole field, so a smoothed residual can understate the error by the root of the nodes.
"""

from __future__ import annotations

import numpy as np

from ....checks import Array
from ....tucker.entries import fiber_coefficients
from ....tucker.tensor import Tucker

_FIBERS = 3  # through the least of a coefficient's sampled values, and through the greatest
_JUMP = 0.05  # of the coefficient: a smaller change may be an error of its cross


def leak(even: Tucker, odd: Tucker | None, mode: int, points: Array, values: Array) -> float:
    """Return the largest share of a link's flux that is lost at a jump along `mode`, or 0.

    The links to a node's two neighbours have the weights `even ± odd`, and `even` has `values` at
    `points`. A loss that varies smoothly is advection, and does not count.
    """
    order = np.argsort(np.abs(values))
    anchors = points[np.r_[order[:_FIBERS], order[-_FIBERS:]]]

    def along(tensor: Tucker) -> Array:
        weights = fiber_coefficients(tensor.core, tensor.factors, mode, anchors)
        return weights @ tensor.factors[mode].T

    means = along(even)
    tilts = np.zeros(means.shape) if odd is None else along(odd)
    losses = (means + tilts)[:, :-1] - (means - tilts)[:, 1:]
    sizes = np.abs(means) + np.abs(tilts)
    sizes = np.maximum(np.maximum(sizes[:, :-2], sizes[:, 2:]), sizes[:, 1:-1])
    floor = _JUMP * float(np.median(np.abs(values))) + 1e-300
    worst = float(np.max(np.abs(np.diff(losses)) / np.maximum(sizes, floor), initial=0.0))
    return min(worst, 1.0) if worst > _JUMP else 0.0
