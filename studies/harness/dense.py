"""The library's fixed-point iterations on full arrays, with `scipy.fft` on all cores."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

_WINDOW = 4
_MAX_ITER = 100
_PREDICTOR = 4  # earlier steps in the extrapolation that starts a time step, as in `fc.evolve`


def anderson(
    H: Callable[[np.ndarray], np.ndarray], x: np.ndarray, rtol: float
) -> tuple[np.ndarray, int]:
    """Return the fixed point of H and the number of calls to H.

    The window is a ring, and its Gram matrix gains one row in each iteration.
    """
    images, residuals = np.empty((2, _WINDOW + 1, x.size))
    gram = np.empty((_WINDOW + 1, _WINDOW + 1))
    for iteration in range(_MAX_ITER):
        slot, count = iteration % (_WINDOW + 1), min(iteration, _WINDOW) + 1
        image = H(x)
        np.subtract(image.ravel(), x.ravel(), out=residuals[slot])
        gram[slot, :count] = gram[:count, slot] = residuals[:count] @ residuals[slot]
        if math.sqrt(gram[slot, slot]) <= rtol * np.linalg.norm(image):
            return image, iteration + 1
        images[slot] = image.ravel()
        scales = gram.diagonal()[:count] ** -0.5
        scaled = gram[:count, :count] * np.outer(scales, scales)
        weights = scales * np.linalg.lstsq(scaled, scales, rcond=1e-14)[0]
        if count > 1:
            np.dot(weights / weights.sum(), images[:count], out=image.reshape(-1))
        x = image
    raise RuntimeError("the dense iteration did not converge")


def _outer_sum(values: np.ndarray) -> np.ndarray:
    return values[:, None, None] + values[:, None] + values


def bratu(n: int, rtol: float) -> np.ndarray:
    """Solve Δu + exp(u) = 0 on the unit cube."""
    eigenvalues = (2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / 2 / (n + 1))) ** 2
    inverse = 1 / _outer_sum(eigenvalues)

    def H(u: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.dstn(np.exp(u), 1, overwrite_x=True, workers=-1)
        spectrum *= inverse
        return scipy.fft.idstn(spectrum, 1, overwrite_x=True, workers=-1)

    return anderson(H, np.zeros((n, n, n)), rtol)[0]


def allen_cahn(
    n: int, dt: float, diffusion: float, rtol: float, modes: int | None = None
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield backward Euler steps from sin x·sin y·sin z, each with its number of iterations.

    With `modes`, only so many cosine modes of the n-point scheme are kept, and the fields are
    their values on `modes` points a side.
    """
    h, modes = 2 * np.pi / n, modes or n
    operator = _outer_sum(diffusion * (2 / h * np.sin(np.arange(modes) * np.pi / 2 / n)) ** 2)
    coefficients = scipy.fft.dct(np.sin((np.arange(n) + 0.5) * h), norm="forward")
    wave = scipy.fft.idct(coefficients[:modes], norm="forward")
    past = np.zeros((_PREDICTOR, modes, modes, modes))
    past[0] = wave[:, None, None] * wave[:, None] * wave

    def advance(u: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, int]:
        stabiliser = max(1.5 * u.max() ** 2 - 1, 0.0)
        forcing, divisor = u / dt, operator + (1 / dt + stabiliser)

        def H(v: np.ndarray) -> np.ndarray:
            right = v * v
            np.subtract(1 + stabiliser, right, out=right)
            right *= v
            right += forcing
            spectrum = scipy.fft.dctn(right, overwrite_x=True, workers=-1)
            spectrum /= divisor
            return scipy.fft.idctn(spectrum, overwrite_x=True, workers=-1)

        return anderson(H, guess, rtol)

    step = 0
    while True:
        known, weights = min(step + 1, _PREDICTOR), np.zeros(_PREDICTOR)
        for age in range(known):
            weights[(step - age) % _PREDICTOR] = (-1) ** age * math.comb(known, age + 1)
        u, iterations = advance(past[step % _PREDICTOR], np.tensordot(weights, past, 1))
        step += 1
        past[step % _PREDICTOR] = u
        yield u, iterations
