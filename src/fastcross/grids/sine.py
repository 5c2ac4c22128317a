"""The DST-I of a long vector from real FFTs, at about twice the speed of FFTW's own.

With N = n + 1 even, the odd-numbered outputs are a DST-III of size N/2, which is one real FFT
after a twiddle (Makhoul's method). The even-numbered ones are a DST-I of half the size, which is
split again. No running sum is involved, so the accuracy is that of an FFT.
"""

from __future__ import annotations

import numpy as np
import pyfftw
from numba import uintp

from ..checks import Array
from ..runtime.compiling import compiled

SHORTEST = 2**12  # below this, FFTW's DST-I runs in cache and is as fast

# FFTW_ESTIMATE plans at once, and always alike, so that results repeat bit for bit.
FLAGS = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")


@compiled
def _split(vector: Array, twiddles: Array, spectrum: Array, rest: Array) -> None:
    """Write the half-size DST-I's input to `rest`, and the DST-III's FFT input to `spectrum`."""
    half = len(rest) + 1
    last = 2 * half - 1
    spectrum[0] = 2 * vector[half - 1]
    for j in range(1, half // 2 + 1):
        a, b = vector[j - 1], vector[last - j]
        c, d = vector[half - j - 1], vector[half + j - 1]
        spectrum[j] = twiddles[j] * complex(c + d, -(a + b))
        rest[j - 1], rest[half - j - 1] = a - b, c - d


@compiled
def _merge(waves: Array, evens: Array, scale: float, out: Array) -> None:
    """Interleave the DST-III, which the FFT left permuted, with the half-size DST-I."""
    count, one = uintp(len(waves) // 2), uintp(1)
    last = count + count - one
    for m in range(count - one):
        place, pair = uintp(4) * m, m + m
        out[place] = scale * waves[m]
        out[place + one] = scale * evens[pair]
        out[place + uintp(2)] = -scale * waves[last - m]
        out[place + uintp(3)] = scale * evens[pair + one]
    out[-3], out[-2], out[-1] = scale * waves[count - one], scale * evens[-1], -scale * waves[count]


class SinePlan:
    """FFTW's unnormalised DST-I of size n. It owns buffers, so it serves one thread at a time."""

    def __init__(self, n: int) -> None:
        self.inner: SinePlan | None = None
        if n < SHORTEST or (n + 1) % 4:
            buffers = pyfftw.empty_aligned(n), pyfftw.empty_aligned(n)
            self.plan = pyfftw.FFTW(*buffers, direction=["FFTW_RODFT00"], flags=FLAGS)
            return
        half = (n + 1) // 2
        self.inner, self.rest = SinePlan(half - 1), np.empty(half - 1)
        self.twiddles = np.exp(0.5j * np.pi / half * np.arange(half // 2 + 1))
        buffers = pyfftw.empty_aligned(half // 2 + 1, complex), pyfftw.empty_aligned(half)
        self.plan = pyfftw.FFTW(*buffers, direction="FFTW_BACKWARD", flags=FLAGS)

    def __call__(self, vector: Array, scale: float, out: Array) -> None:
        """Write `scale` times the transform to `out`, which may be `vector` itself."""
        if self.inner is None:
            self.plan.input_array[:] = vector
            self.plan.execute()
            np.multiply(self.plan.output_array, scale, out=out)
        else:
            _split(vector, self.twiddles, self.plan.input_array, self.rest)
            self.plan.execute()
            self.inner(self.rest, 1.0, self.rest)
            _merge(self.plan.output_array, self.rest, scale, out)
