"""The orthonormal transforms that diagonalise an evenly spaced axis, by pyFFTW."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pyfftw

from ..checks import Array
from .boundaries import NAMED, NEUMANN, Ends, Robin
from .eigenbases import Eigenbasis
from .sine import FLAGS, SinePlan

Plan = Callable[[Array, float, Array], None]

# For the walls of cell centres: FFTW's names of the transform and of its inverse, and the place
# of the eigenvector of constant magnitude, which has another norm than the waves.
_KINDS: dict[tuple[Robin | None, ...], tuple[str, str, int | None]] = {
    (NEUMANN, NEUMANN): ("FFTW_REDFT10", "FFTW_REDFT01", 0),
    (None, None): ("FFTW_RODFT10", "FFTW_RODFT01", -1),
    (None, NEUMANN): ("FFTW_RODFT11", "FFTW_RODFT11", None),
    (NEUMANN, None): ("FFTW_REDFT11", "FFTW_REDFT11", None),
}


def has_fast_transform(ends: Ends) -> bool:
    """Say whether an FFT diagonalises evenly spaced nodes between these ends."""
    return not ends.walls or ends.walls in _KINDS


def half_angles(ends: Ends, n: int) -> Array:
    """Return θ/2 for each eigenvector, where θ is its phase advance from node to node."""
    k = np.arange(n)
    if not ends.walls:
        return np.minimum(k, n - k) * (np.pi / n)
    return (k + ends.walls.count(None) / 2) * (np.pi / 2 / (n + ends.extra_cells))


class FourierBasis(Eigenbasis):
    """Sines, cosines or their sums. `loads` is what unit data add at the node beside each wall."""

    def __init__(self, ends: Ends, values: Array, loads: Sequence[float]) -> None:
        self.ends, self.values, self.loads = ends, values, loads

    def transform(self, vectors: Array, out: Array, inverse: bool) -> None:
        ends, n = self.ends, len(self.values)
        # All but two of the transforms are their own inverses.
        key = ends, n, inverse and ends.first_node == 0.5 and ends.walls[0] == ends.walls[1]
        idle = _idle_plans(*key)
        try:
            plan = idle.pop()
        except IndexError:
            plan = _plan(*key)
        scale = (2 * (n + ends.extra_cells)) ** -0.5
        for vector, result in zip(vectors, out):
            plan(vector, scale, result)
        idle.append(plan)

    def wall(self, side: int) -> Array:
        # The closed form keeps the relative accuracy of the lowest modes, which an FFT would not.
        ends, n = self.ends, len(self.values)
        wave = np.sin if ends.walls[side] is None else np.cos
        values = wave(2 * ends.first_node * half_angles(ends, n))
        values *= self.loads[side] * math.sqrt(2 / (n + ends.extra_cells))
        if not ends.extra_cells and (flat := _KINDS[ends.walls][2]) is not None:
            values[flat] /= math.sqrt(2)
        if side:
            values[1::2] *= -1
        return values


def _cell_centred(ends: Ends, n: int, inverse: bool) -> Plan:
    source, target = pyfftw.empty_aligned(n), pyfftw.empty_aligned(n)
    *names, flat = _KINDS[ends.walls]
    plan = pyfftw.FFTW(source, target, direction=[names[inverse]], flags=FLAGS)

    def run(vector: Array, scale: float, out: Array) -> None:
        source[:] = vector
        if flat is not None and inverse:
            source[flat] *= math.sqrt(2)
        plan.execute()
        np.multiply(target, scale, out=out)
        if flat is not None and not inverse:
            out[flat] /= math.sqrt(2)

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


def _plan(ends: Ends, n: int, inverse: bool) -> Plan:
    if not ends.walls:
        return _hartley(n)
    return SinePlan(n) if ends == NAMED["dirichlet"] else _cell_centred(ends, n, inverse)


@functools.lru_cache(maxsize=16)
def _idle_plans(ends: Ends, n: int, inverse: bool) -> list[Plan]:
    """Return the plans that no thread is using. A plan owns its buffers, so none is shared."""
    return []
