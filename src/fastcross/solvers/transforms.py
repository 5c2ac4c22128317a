"""The orthonormal transforms that diagonalise the second difference, by pyFFTW."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pyfftw

from ..checks import Array
from ..grid import LAYOUTS
from ..runtime.threads import chunks, thread_map
from .sine import FLAGS, SinePlan

Plan = Callable[[Array, float, Array], None]

# FFTW's name for the transform of each cell-centred boundary, and for its inverse.
_KINDS = {
    "neumann": ("FFTW_REDFT10", "FFTW_REDFT01"),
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


def _cell_centred(boundary: str, n: int, inverse: bool) -> Plan:
    source, target = pyfftw.empty_aligned(n), pyfftw.empty_aligned(n)
    plan = pyfftw.FFTW(source, target, direction=[_KINDS[boundary][inverse]], flags=FLAGS)
    # The constant eigenvector of a Neumann axis has another norm than the waves.
    flat = math.sqrt(2) if boundary == "neumann" else 1.0

    def run(vector: Array, scale: float, out: Array) -> None:
        source[:] = vector
        if inverse:
            source[0] *= flat
        plan.execute()
        np.multiply(target, scale, out=out)
        if not inverse:
            out[0] /= flat

    return run


def _hartley(n: int) -> Plan:
    """Plan the real FFT in the basis cos + sin, which is real and its own inverse."""
    source, half = pyfftw.empty_aligned(n), pyfftw.empty_aligned(n // 2 + 1, complex)
    plan = pyfftw.FFTW(source, half, flags=FLAGS)

    def run(vector: Array, scale: float, out: Array) -> None:
        np.multiply(vector, math.sqrt(2) * scale, out=source)
        plan.execute()
        out[: len(half)] = half.real - half.imag
        out[len(half) :] = (half.real + half.imag)[(n - 1) // 2 : 0 : -1]

    return run


def _plan(boundary: str, n: int, inverse: bool) -> Plan:
    if boundary in _KINDS:
        return _cell_centred(boundary, n, inverse)
    return SinePlan(n) if boundary == "dirichlet" else _hartley(n)


@functools.lru_cache(maxsize=16)
def _idle_plans(boundary: str, n: int, inverse: bool) -> list[Plan]:
    """Return the plans that no thread is using. A plan owns its buffers, so none is shared."""
    return []


def transform(
    stacks: Sequence[Array], boundaries: Sequence[str], *, inverse: bool = False
) -> list[Array]:
    """Return the orthonormal transform of each row of each stack, under that stack's boundary."""
    results = [np.empty(stack.shape, stack.dtype) for stack in stacks]
    tasks = []
    for stack, result, boundary in zip(stacks, results, boundaries):
        parts = (np.real, np.imag) if np.iscomplexobj(stack) else (np.real,)
        for rows in chunks(len(stack), max(1, _WORTH_THREADS // stack.shape[1])):
            tasks += [(part(stack[rows]), part(result[rows]), boundary, inverse) for part in parts]
    if sum(stack.size for stack in stacks) > _WORTH_THREADS:
        thread_map(lambda task: _transform_rows(*task), tasks)
    else:
        for task in tasks:
            _transform_rows(*task)
    return results


def _transform_rows(vectors: Array, out: Array, boundary: str, inverse: bool) -> None:
    n = vectors.shape[1]
    key = boundary, n, inverse and boundary == "neumann"  # the others are their own inverses
    idle = _idle_plans(*key)
    try:
        plan = idle.pop()
    except IndexError:
        plan = _plan(*key)
    scale = (2 * (n + LAYOUTS[boundary].extra_cells)) ** -0.5
    for vector, result in zip(vectors, out):
        plan(vector, scale, result)
    idle.append(plan)
