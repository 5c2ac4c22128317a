"""The spectrum of exp(−κr)/r, integrated against each node's charge, as a sum of products.

The kernel is (2/√π)·∫ exp(−r²t² − κ²/4t²) dt over t > 0. The trapezoidal rule in log t makes that
a sum of Gaussians, each a product over the axes (Rakhuba and Oseledets, arXiv:1508.07632).
The charge fills its cell; on a spectral axis it has the shape of the node's sinc function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pyfftw

from .... import limits
from ....checks import Array
from ....grids.axis import Axis
from ....grids.sine import FLAGS
from ....runtime.threads import chunks, thread_map
from ....sampling.source import Block, Fibers, Request

_REACH = 6.1  # widths, past which a Gaussian is below rounding error
_WIDE = 1e-3  # a cell below this many widths is integrated by a series, as erf would cancel
_ALIASING = 20.0  # the rule's relative error is at most this times exp(−π²/2·step)
_NARROWEST = 20.0  # in log t past the finest scale; the terms fall like 1/t²
_COLUMNS = 8  # transformed with one plan


class GaussianSum:
    """The kernel's spectrum on padded axes of the given even `sizes`, to a relative `accuracy`."""

    def __init__(
        self, sizes: Sequence[int], lines: Sequence[Axis], screening: float, accuracy: float
    ) -> None:
        self.sizes, spacings = sizes, [line.spacing for line in lines]
        spectral = [math.isinf(line.bandwidth) for line in lines]
        diameter = math.hypot(*[size * h / 2 for size, h in zip(sizes, spacings)])
        rates, weights = _rule(diameter, min(spacings), screening, accuracy)
        # The Gaussians that lie within one cell add up to a constant.
        # Beside a sinc function, those past the rate t do so to (k/t)⁴/32 at the wavenumber k.
        flat = math.pi * math.sqrt(sum(spectral)) / (32 * accuracy) ** 0.25
        wide = rates * min(spacings) < max(2 * _REACH, flat)
        self.constant = float(weights[~wide] @ (math.sqrt(math.pi) / rates[~wide]) ** len(sizes))
        kept = wide & (weights > 0)
        self.weights, axes = weights[kept], list(zip(sizes, spacings, spectral))
        entries = len(self.weights) * sum(size // 2 + 1 for size, *_ in set(axes))
        limits.require_memory("the spectra of the Coulomb kernel", 8 * entries)
        tables = {axis: _spectra(*axis, rates[kept]) for axis in set(axes)}
        self.tables = [tables[axis] for axis in axes]

    def _rows(self, mode: int, rows: Array) -> Array:
        """Return the (rows, terms) values of one axis, whose spectra are even."""
        return self.tables[mode].take(np.minimum(rows, self.sizes[mode] - rows), axis=0)

    def on(self, request: Request) -> Array:
        """Return the spectrum at the entries of `request`."""
        if isinstance(request, Block):
            first, second, third = map(self._rows, range(3), request.rows)
            pairs = (self.weights * first)[:, None, :] * second
            return pairs.reshape(math.prod(request.shape[:2]), -1) @ third.T + self.constant
        mode, anchors, rows = request.as_fibers()
        terms, *others = (self._rows(k, anchors[:, k]) for k in range(3) if k != mode)
        for other in others:
            terms *= other
        if isinstance(request, Fibers):
            return (terms * self.weights) @ self._rows(mode, rows).T + self.constant
        return terms @ self.weights + self.constant


def _rule(diameter: float, h: float, screening: float, accuracy: float) -> tuple[Array, Array]:
    """Return the rates t and the weights of Gaussians that sum to the kernel within `diameter`.

    With t = exp(s − exp(−s))/(4·diameter), few terms go to those that are wider than the box.
    """
    step = math.pi**2 / 2 / math.log(_ALIASING / accuracy)
    lowest = -math.log(math.log(1 / accuracy))
    s = np.arange(lowest, math.log(4 * diameter * max(1 / h, screening)) + _NARROWEST, step)
    rates = np.exp(s - np.exp(-s)) / (4 * diameter)
    weights = 2 / math.sqrt(math.pi) * step * rates * (1 + np.exp(-s))
    return rates, weights * np.exp(-(np.minimum(screening / (2 * rates), 1e3) ** 2))


def _spectra(size: int, h: float, spectral: bool, rates: Array) -> Array:
    """Return the first half of the spectrum of each Gaussian's integrals, as a column."""
    half, integrals = size // 2, _sinc_integrals if spectral else _cell_integrals
    table = np.empty((half + 1, len(rates)))

    def work(part: slice) -> None:
        values, spectrum = pyfftw.empty_aligned(size), pyfftw.empty_aligned(half + 1, complex)
        plan = pyfftw.FFTW(values, spectrum, flags=FLAGS)
        rows = np.empty((len(rates[part]), half + 1))
        for rate, row in zip(rates[part], rows):
            cells = integrals(rate * h, half + 1) * h
            values[:] = 0.0
            values[: len(cells)], values[size - len(cells) + 1 :] = cells, cells[:0:-1]
            plan.execute()
            row[:] = spectrum.real
        table[:, part] = rows.T

    thread_map(work, chunks(len(rates), _COLUMNS))
    return table


def _cell_integrals(width: float, most: int) -> Array:
    """Return the means of exp(−x²) over cells centred on 0, `width`, ..., as far as it reaches."""
    from scipy.special import erfc  # slow to import

    count = min(int(_REACH / width) + 2, most)
    if width < _WIDE:
        squares = (width * np.arange(count)) ** 2
        return np.exp(-squares) * (1 + width**2 / 12 * (2 * squares - 1))
    return -np.diff(erfc(width * (np.arange(count + 1) - 0.5))) * (math.sqrt(math.pi) / 2 / width)


def _sinc_integrals(width: float, count: int) -> Array:
    """Return the integrals of exp(−width²·x²)·sinc(x − j), for j = 0, 1, ..."""
    from scipy.special import erf, wofz  # slow to import

    steps, edge = np.arange(count), math.pi / (2 * width)
    values = np.exp(-((width * steps) ** 2))
    if edge < _REACH:
        # This takes away the waves that the nodes cannot hold.
        values -= math.exp(-(edge**2)) * (-1.0) ** steps * wofz(width * steps + 1j * edge).real
        values[0] = erf(edge)
    return values
