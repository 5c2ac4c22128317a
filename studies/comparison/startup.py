"""What compilation costs in a new process, and that nothing is compiled twice."""

from __future__ import annotations

import os
import tempfile
from unittest import mock

import numba
import numpy as np
from numba.core import event

import fastcross as fc
from studies.harness import measuring

from .rows import Reading, Row, Scale, Section


@numba.njit
def _kernel(i: int, j: int, k: int, offset: float) -> float:
    return 1.0 / (i + j + k + offset)


def _minimal_loop() -> float:
    @numba.njit(parallel=True)
    def loop(out: np.ndarray, offset: float) -> None:
        for i in numba.prange(len(out)):
            out[i] = _kernel(np.int64(i), 1, 2, offset)

    return measuring.timed(lambda: loop(np.empty(100), 3.0))[0]


def _first_cross() -> float:
    return measuring.timed(lambda: fc.cross(_kernel, (100,) * 3, args=(3.0,)))[0]


def _first_real_and_complex() -> tuple[float, float]:
    real = _first_cross()
    return real, measuring.timed(lambda: fc.cross(_kernel, (100,) * 3, args=(3.0 + 1j,)))[0]


def _with_empty_cache() -> tuple[float, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        return measuring.in_new_process(_first_real_and_complex)


def _later_compilations() -> int:
    _first_cross()
    with event.install_recorder("numba:compile") as recorder:
        fc.cross(_kernel, (100,) * 3, args=(7.5,))
        fc.cross(_kernel, (50, 3000, 2**16), args=(3.0,))
        fc.cross(_kernel, (100,) * 3, args=(3.0,), rtol=1e-3)
        fc.cross(_kernel, (100,) * 3, args=(3.0,), rtol=1e-12)
    return sum(record.is_start for _, record in recorder.buffer)


def first_call(scale: Scale) -> Section:
    measuring.in_new_process(_later_compilations)  # warms the disk cache
    repeats = range(1 if scale.quick else 3)
    ours = min(measuring.in_new_process(_first_cross) for _ in repeats)
    loop = min(measuring.in_new_process(_minimal_loop) for _ in repeats)
    real, complex_ = map(min, zip(*[_with_empty_cache() for _ in repeats[:2]]))
    later = Reading("", measuring.in_new_process(_later_compilations), unit="compilations")
    minimal = Reading("a minimal `prange` loop", loop)
    return Section(
        [
            Row(
                "the first `cross` with an empty disk cache", Reading("", real), minimal, "cost", 10
            ),
            Row("the first complex one after it", Reading("", complex_), minimal, "cost", 10),
            Row("the first call with a new kernel", Reading("", ours), minimal, "cost", 3),
            Row("new `args`, shapes and ranks", later, target=0),
        ]
    )
