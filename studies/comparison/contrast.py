"""An inclusion of high contrast, from the user's stencil, against dense preconditioned CG."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numba import njit, prange

import fastcross as fc
from studies.harness import kernels, sources

from .rows import Reading, Row, Scale, Section

_RTOL = 1e-6
_CONTRAST = 1e3
_EXACT = 1e-10  # the relative change of an iterate at which it serves as the truth


@njit(parallel=True)
def _conduct(u: np.ndarray, contrast: float) -> np.ndarray:
    """Return −∇·(a∇u), for a field with a layer of zeros around it."""
    n = len(u) - 2
    h, out, a = 1 / (n + 1), np.empty((n, n, n)), kernels.inclusion
    for i in prange(1, n + 1):
        for j in range(1, n + 1):
            for k in range(1, n + 1):
                x, y, z, v = i * h, j * h, k * h, u[i, j, k]
                total = 0.0
                for s in (-1, 1):
                    total += a(x + s * h / 2, y, z, contrast) * (v - u[i + s, j, k])
                    total += a(x, y + s * h / 2, z, contrast) * (v - u[i, j + s, k])
                    total += a(x, y, z + s * h / 2, contrast) * (v - u[i, j, k + s])
                out[i - 1, j - 1, k - 1] = total / h**2
    return out


def _iterates(n: int, contrast: float) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the iterates of CG with a fast Poisson preconditioner, and the length of each step."""
    values = (2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / 2 / (n + 1))) ** 2
    inverse = 1 / (values[:, None, None] + values[:, None] + values)
    u, residual, framed = np.zeros((n,) * 3), np.ones((n,) * 3), np.zeros((n + 2,) * 3)
    direction, last = framed[1:-1, 1:-1, 1:-1], np.inf
    while True:
        spectrum = scipy.fft.dstn(residual, 1, workers=-1)
        spectrum *= inverse
        z = scipy.fft.idstn(spectrum, 1, overwrite_x=True, workers=-1)
        energy = np.vdot(residual, z)
        z += energy / last * direction
        direction[:], last = z, energy
        image = _conduct(framed, contrast)
        length = energy / np.vdot(z, image)
        z *= length
        image *= length
        u += z
        residual -= image
        yield u, float(np.linalg.norm(z))


def _truth(n: int, contrast: float) -> np.ndarray:
    short, iterates = 0, _iterates(n, contrast)
    while short < 3:
        u, step = next(iterates)
        short = short + 1 if step <= _EXACT * np.linalg.norm(u) else 0
    return u


def _dense(n: int, contrast: float) -> tuple[np.ndarray, Reading]:
    """Return the truth, and the time to the first iterate within the tolerance of it."""
    truth = sources.remembered(f"contrast-{n}-{contrast}", lambda: _truth(n, contrast))
    next(_iterates(n, contrast))  # compiles and plans
    seconds, iterates = 0.0, _iterates(n, contrast)
    while True:
        began = time.perf_counter()
        u, _ = next(iterates)
        seconds += time.perf_counter() - began
        if (error := np.linalg.norm(u - truth) / np.linalg.norm(truth)) <= _RTOL:
            return truth, Reading("dense CG", seconds, float(error))


def _row(n: int, contrast: float, target: float | None, key: str, scale: Scale) -> Row:
    truth, theirs = _dense(n, contrast)
    grid = fc.Grid((n,) * 3)
    run = functools.partial(fc.solve, kernels.conduction, grid, args=(contrast,), rtol=_RTOL)
    run()  # compiles; only a fine grid calls for the kernel in extended precision
    seconds, result = scale.solved(run, least=1)
    error = np.linalg.norm(result.tensor.full() - truth) / np.linalg.norm(truth)
    ours = Reading("", seconds, float(error), ranks=result.tensor.ranks)
    return Row(f"inclusion of contrast {contrast:g}, n = {n}", ours, theirs, "cost", target, key)


def against_dense(scale: Scale) -> Section:
    small, large = (31, 47) if scale.quick else (127, 255)
    cases = [
        (small, _CONTRAST, 3, "contrast"),
        (large, _CONTRAST, 1, ""),
        (small, 1 / _CONTRAST, None, ""),
    ]
    return Section([_row(*case, scale) for case in cases])
