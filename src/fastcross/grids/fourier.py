"""A periodic axis with spectral derivatives."""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from pyfftw.interfaces import numpy_fft

from ..checks import Array
from ..runtime.threads import chunks
from .axis import Axis, Data
from .eigenbases import Eigenbasis, transform
from .staggering import Matrix, Staggering
from .transforms import FourierBasis, half_angles

_BATCH = 2**20  # entries of the interpolation matrix held at a time
_FFT = {"axis": 0, "norm": "forward", "planner_effort": "FFTW_ESTIMATE"}


class FourierAxis(Axis):
    """Evenly spaced nodes, through which runs one trigonometric polynomial."""

    kind = "spectral"
    even = True

    def _decompose(self) -> Eigenbasis:
        return FourierBasis(self.ends, (2 / self.spacing * half_angles(self.ends, self.n)) ** 2, [])

    def _stagger(self) -> Staggering:
        """Put the flux midway between the nodes, where the shortest wave has a derivative too."""
        phases = 2 * np.pi * np.fft.fftfreq(self.n)
        back = np.exp(-0.5j * phases)
        differences, halfway = _circulant(1j * phases * back), _circulant(back)
        return Staggering(
            differences,
            differences.T * (-1 / self.spacing),
            scipy.sparse.diags_array(self.widths, format="csr"),
            np.full((2, self.n), self.spacing / 2),
            (halfway, halfway),
            None,
            halfway.T,
            np.empty(0, int),
        )

    def pad(self, factor: Array, radius: int, data: Data) -> Array:
        return np.asfortranarray(np.pad(factor, [(radius, radius), (0, 0)], "wrap"))

    def derivative(self, factor: Array, order: int, data: Data) -> Array:
        basis = self.eigenbasis
        (spectra,) = transform([factor.T], [basis])
        if order == 2:
            spectra *= -basis.values
        else:
            # The derivative of cos kx + sin kx is k times the wave of −k; the shortest has none.
            k = np.arange(self.n)
            spectra = spectra[:, -k] * (np.sqrt(basis.values) * np.sign(2 * k - self.n))
        return transform([spectra], [basis], inverse=True)[0].T

    def interpolate(self, factor: Array, points: Array, homogeneous: bool = False) -> Array:
        out = np.empty((len(points), factor.shape[1]), factor.dtype, order="F")
        for part in chunks(len(points), max(1, _BATCH // self.n)):
            out[part] = self._interpolation(points[part]) @ factor
        return out

    def cardinals(self, point: float) -> Array:
        return self._interpolation(np.array([point]))[0]

    def _interpolation(self, points: Array) -> Array:
        signs, wave = (-1.0) ** np.arange(self.n), np.sin if self.n % 2 else np.tan
        return barycentric(signs, wave((points[:, None] - self.nodes) * (np.pi / self.length)))

    def resample(self, factor: Array, other: Axis, homogeneous: bool = False) -> Array:
        if not (other.periodic and other.even):
            return super().resample(factor, other, homogeneous)
        spectra, waves = numpy_fft.fft(factor, **_FFT), np.arange(-(self.n // 2), self.n // 2 + 1)
        halves = np.where(2 * np.abs(waves) == self.n, 0.5, 1.0)[:, None]
        folded = np.zeros((other.n, factor.shape[1]), complex)
        np.add.at(folded, waves % other.n, halves * spectra[waves])
        values = numpy_fft.ifft(folded, **_FFT)
        return np.array(values if np.iscomplexobj(factor) else values.real, order="F")


def _circulant(symbol: Array) -> Matrix:
    """Return the real operator that multiplies each wave by its number in `symbol`."""
    symbol = (symbol + symbol[-np.arange(len(symbol))].conj()) / 2

    def product(factors: Array, columns: Array) -> Array:
        spectra = numpy_fft.fft(columns.reshape(len(symbol), -1), **_FFT)
        values = numpy_fft.ifft(factors[:, None] * spectra, **_FFT)
        return values if np.iscomplexobj(columns) else values.real

    forward, adjoint = (functools.partial(product, each) for each in (symbol, symbol.conj()))
    shape = (len(symbol),) * 2
    return scipy.sparse.linalg.LinearOperator(shape, forward, adjoint, forward, float, adjoint)


def barycentric(weights: Array, distances: Array) -> Array:
    """Return the interpolation matrix, given the (m, n) distances from points to nodes."""
    hits = np.abs(distances) < 1e-200
    terms = np.where(
        hits.any(axis=1, keepdims=True), hits, weights / np.where(hits, 1.0, distances)
    )
    return terms / terms.sum(axis=1)[:, None]
