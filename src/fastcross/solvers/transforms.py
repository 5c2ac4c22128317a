"""The orthonormal transforms that diagonalise the second difference, by pyFFTW."""

from __future__ import annotations

import functools
import math

import numpy as np
import pyfftw

from ..checks import Array
from ..grid import LAYOUTS
from ..runtime.threads import chunks, thread_map

# FFTW's name for each boundary's transform, and for its inverse.
_KINDS = {
    "dirichlet": ("FFTW_RODFT00", "FFTW_RODFT00"),
    "neumann": ("FFTW_REDFT10", "FFTW_REDFT01"),
    "periodic": ("FFTW_FORWARD", "FFTW_FORWARD"),
    "dirichlet-neumann": ("FFTW_RODFT11", "FFTW_RODFT11"),
    "neumann-dirichlet": ("FFTW_REDFT11", "FFTW_REDFT11"),
}
_WORTH_THREADS = 2**16  # entries


def _half_angles(boundary: str, n: int) -> Array:
    """Return θ/2 for each eigenvector, where θ is its phase advance from node to node."""
    k = np.arange(n)
    if boundary == "dirichlet":
        return (k + 1) * (np.pi / 2 / (n + 1))
    if boundary == "periodic":
        return np.minimum(k, n - k) * (np.pi / n)
    return (k if boundary == "neumann" else k + 0.5) * (np.pi / 2 / n)


@functools.lru_cache(maxsize=8)
def eigenvalues(boundary: str, n: int) -> Array:
    """Return the eigenvalues of `−(u[i−1] − 2u[i] + u[i+1])`, in the transform's order.

    They are 4·sin²(θ/2); the equal 2·(1 − cos θ) would lose ten digits at n = 2^20.
    """
    values = (2 * np.sin(_half_angles(boundary, n))) ** 2
    values.flags.writeable = False
    return values


def edge_spectrum(boundary: str, n: int, side: int) -> Array:
    """Return the transform of the unit vector at one end.

    The closed form keeps the relative accuracy of the lowest modes, which an FFT would not.
    """
    angles = _half_angles(boundary, n)
    if boundary == "dirichlet":
        values = math.sqrt(2 / (n + 1)) * np.sin(2 * angles)
    else:
        wave = np.sin if LAYOUTS[boundary].ends[side] == "dirichlet" else np.cos
        values = math.sqrt(2 / n) * wave(angles)
        if boundary == "neumann":
            values[0] /= math.sqrt(2)
    if side:
        values[1::2] *= -1
    return values


@functools.lru_cache(maxsize=16)
def _idle_plans(kind: str, n: int) -> list[pyfftw.FFTW]:
    """Return the plans that no thread is using. A plan owns its buffers, so none is shared."""
    return []


def _plan(kind: str, n: int) -> pyfftw.FFTW:
    # FFTW_ESTIMATE plans at once, and always alike, so that results repeat bit for bit.
    flags, source = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"), pyfftw.empty_aligned(n)
    if kind == "FFTW_FORWARD":
        return pyfftw.FFTW(source, pyfftw.empty_aligned(n // 2 + 1, complex), flags=flags)
    return pyfftw.FFTW(source, pyfftw.empty_aligned(n), direction=[kind], flags=flags)


def _hartley(half: Array, out: Array) -> None:
    """Turn a real FFT into the basis cos + sin, which is real and its own inverse."""
    n = len(out)
    out[: len(half)] = half.real - half.imag
    out[len(half) :] = (half.real + half.imag)[(n - 1) // 2 : 0 : -1]
    out /= math.sqrt(n)


def transform(vectors: Array, boundary: str, *, inverse: bool = False) -> Array:
    """Return the orthonormal transform of each row of `vectors`."""
    if np.iscomplexobj(vectors):
        parts = transform(np.concatenate([vectors.real, vectors.imag]), boundary, inverse=inverse)
        return parts[: len(vectors)] + 1j * parts[len(vectors) :]
    count, n = vectors.shape
    kind = _KINDS[boundary][inverse]
    scale = (2 * (n + LAYOUTS[boundary].extra_cells)) ** -0.5
    # Eigenvectors of constant magnitude have another norm than the waves.
    flat = [0] if boundary == "neumann" else []
    out = np.empty((count, n))
    idle = _idle_plans(kind, n)

    def work(part: slice) -> None:
        try:
            plan = idle.pop()
        except IndexError:
            plan = _plan(kind, n)
        source, target = plan.input_array, plan.output_array
        for vector, result in zip(vectors[part], out[part]):
            source[:] = vector
            for k in flat if inverse else ():
                source[k] *= math.sqrt(2)
            plan.execute()
            if boundary == "periodic":
                _hartley(target, result)
            else:
                np.multiply(target, scale, out=result)
        idle.append(plan)

    thread_map(work, chunks(count, max(1, _WORTH_THREADS // n)))
    if flat and not inverse:
        out[:, flat] /= math.sqrt(2)
    return out
