"""Fourth-order Runge–Kutta steps on full arrays, on all cores."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from .evolutions import NOISE, Evolution, dense_start

_STABLE = 2.785  # the length of the negative real axis on which the steps are stable

#: Gives the unknowns after each step; reading them may cost a transform.
Steps = Iterator[Callable[[], np.ndarray]]


def integrating_factor(problem: Evolution, steps: int) -> Steps:
    """Step a pointwise problem on an insulated cube, with the diffusion exact in the cosines."""
    grid, dt, start = problem.grid, problem.end / steps, np.array(dense_start(problem))
    n, axes = grid.shape[0], (1, 2, 3)
    rates = (2 / grid.spacing[0] * np.sin(np.arange(n) * np.pi / 2 / n)) ** 2
    rates = functools.reduce(np.add.outer, [rates] * 3)
    half = np.exp(-dt / 2 * np.multiply.outer(np.atleast_1d(problem.options["diffusion"]), rates))

    def values(spectra: np.ndarray, overwrite: bool = False) -> np.ndarray:
        return scipy.fft.idctn(spectra, axes=axes, overwrite_x=overwrite, workers=-1)

    def rate(spectra: np.ndarray, overwrite: bool = True) -> np.ndarray:
        unknowns = values(spectra, overwrite)
        # Compiled, the kernel is one pass over the arrays.
        sources = problem.source(*unknowns, (), 0.0)
        sources = np.array(sources) if len(unknowns) > 1 else sources[None]
        return scipy.fft.dctn(sources, axes=axes, overwrite_x=True, workers=-1)

    def moved(u: np.ndarray, weight: float, slope: np.ndarray) -> np.ndarray:
        total = slope * weight
        total += u
        return total

    u = scipy.fft.dctn(start, axes=axes, workers=-1)
    for _ in range(steps):
        first = rate(u, False)
        first *= half
        u *= half
        second = rate(moved(u, dt / 2, first))
        third = rate(moved(u, dt / 2, second))
        stage = moved(u, dt, third)
        stage *= half
        fourth = rate(stage)
        second += third
        second *= dt / 3
        first *= dt / 6
        fourth *= dt / 6
        u += first
        u += second
        u *= half
        u += fourth
        yield functools.partial(values, u)


def stable_steps(problem: Evolution) -> int:
    """Return the fewest explicit steps that the diffusion of `fokker_planck` allows."""
    stiffest = NOISE * problem.grid.ndim * (np.pi / problem.grid.spacing[0]) ** 2
    return math.ceil(problem.end * stiffest / _STABLE)


def explicit(problem: Evolution, steps: int) -> Steps:
    """Step `fokker_planck`. At 48 nodes, matrices differentiate faster than an FFT does."""
    grid, dt, (p,) = problem.grid, problem.end / steps, dense_start(problem)
    n, (matrix,) = grid.shape[0], problem.options["args"]
    waves = 2j * np.pi * scipy.fft.fftfreq(n, grid.spacing[0])[:, None]
    first, second = (
        scipy.fft.ifft(waves**m * scipy.fft.fft(np.eye(n)), axis=0).real for m in (1, 2)
    )
    x = np.ix_(*grid.axes)
    speeds = [sum(b * own for b, own in zip(row, x) if b) for row in matrix]
    second = NOISE * second + np.trace(matrix) / grid.ndim * np.eye(n)

    def along(operator: np.ndarray, array: np.ndarray, k: int) -> np.ndarray:
        if k == array.ndim - 1:
            return (array.reshape(-1, n) @ operator.T).reshape(array.shape)
        return (operator @ array.reshape(n**k, n, -1)).reshape(array.shape)

    def rate(array: np.ndarray) -> np.ndarray:
        total = np.zeros(array.shape)
        for k, speed in enumerate(speeds):
            slope = along(first, array, k)
            slope *= speed
            total += slope
            total += along(second, array, k)
        return total

    for _ in range(steps):
        # For a linear equation, this nesting is the classical step.
        stage = p
        for share in (4, 3, 2, 1):
            stage = rate(stage)
            stage *= dt / share
            stage += p
        p = stage
        yield functools.partial(np.asarray, p[None])


def last(steps: Steps) -> np.ndarray:
    """Return the unknowns after all the steps."""
    *_, read = steps
    return read()
