"""A periodic axis with spectral derivatives."""

from __future__ import annotations

import numpy as np
from pyfftw.interfaces import numpy_fft

from ..checks import Array
from ..runtime.threads import chunks
from .axis import Axis, Data
from .eigenbases import Eigenbasis, transform
from .transforms import FourierBasis, half_angles

_BATCH = 2**20  # entries of the interpolation matrix held at a time


class FourierAxis(Axis):
    """Evenly spaced nodes, through which runs one trigonometric polynomial."""

    kind = "spectral"
    even = True

    def _decompose(self) -> Eigenbasis:
        return FourierBasis(self.ends, (2 / self.spacing * half_angles(self.ends, self.n)) ** 2, [])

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
        signs, wave = (-1.0) ** np.arange(self.n), np.sin if self.n % 2 else np.tan
        for part in chunks(len(points), max(1, _BATCH // self.n)):
            angles = (points[part, None] - self.nodes) * (np.pi / self.length)
            out[part] = barycentric(signs, wave(angles)) @ factor
        return out

    def resample(self, factor: Array, other: Axis, homogeneous: bool = False) -> Array:
        if not (other.periodic and other.even):
            return super().resample(factor, other, homogeneous)
        options = {"axis": 0, "norm": "forward", "planner_effort": "FFTW_ESTIMATE"}
        spectra, waves = (
            numpy_fft.fft(factor, **options),
            np.arange(-(self.n // 2), self.n // 2 + 1),
        )
        halves = np.where(2 * np.abs(waves) == self.n, 0.5, 1.0)[:, None]
        folded = np.zeros((other.n, factor.shape[1]), complex)
        np.add.at(folded, waves % other.n, halves * spectra[waves])
        values = numpy_fft.ifft(folded, **options)
        return np.array(values if np.iscomplexobj(factor) else values.real, order="F")


def barycentric(weights: Array, distances: Array) -> Array:
    """Return the interpolation matrix, given the (m, n) distances from points to nodes."""
    hits = np.abs(distances) < 1e-200
    terms = np.where(
        hits.any(axis=1, keepdims=True), hits, weights / np.where(hits, 1.0, distances)
    )
    return terms / terms.sum(axis=1)[:, None]
