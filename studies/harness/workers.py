"""A cross whose entries sleep, spread over an executor."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fastcross as fc

from . import kernels, measuring, truth
from .problems import RTOL

SLEEP = 1e-3  # seconds for each entry


def time_sleeping_kernel(workers: int, quick: bool) -> tuple[float, float]:
    """Return the time and the true error."""
    axis = np.linspace(0, 1, 8 if quick else 40)
    with ThreadPoolExecutor(workers) as pool:

        def run(seconds: float) -> fc.Tucker:
            options = {"args": (seconds,), "rtol": RTOL, "executor": pool}
            return fc.cross(kernels.sleeping, (axis,) * 3, **options).tensor

        run(0.0)
        seconds, tensor = measuring.timed(lambda: run(SLEEP))
    return seconds, truth.tucker_error(
        tensor, lambda rows: kernels.sleeping(*np.ix_(*[axis[r] for r in rows]), 0.0)
    )
