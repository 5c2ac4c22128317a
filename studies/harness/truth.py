"""True errors in the Frobenius norm, which owe nothing to the library's own estimate.

A small tensor is compared in full. In a large one each mode is cut into strata, which are single
rows near the ends and wider inside. One random row stands for each stratum, with its width as
weight, so the weighted sum of squares over the block on those rows has no bias.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.fft

import fastcross as fc

Rows = Sequence[np.ndarray]
Blocks = Callable[[Rows], np.ndarray]
"""Gives a tensor's entries on the product of one array of rows per mode."""

_IN_FULL = 2**26  # entries
_BLOCK = 2**22
_DRAWS = 4

# Bratu's u at the centre for λ = 1, by the spacing h; from dense and Chebyshev solvers.
_BRATU_CENTRE = {
    1 / 32: 0.05847014013,
    1 / 64: 0.05853454233,
    1 / 256: 0.05855470938,
    0.0: 0.0585560545562,
}


def tucker_blocks(core: np.ndarray, factors: Sequence[np.ndarray]) -> Blocks:
    def block(rows: Rows) -> np.ndarray:
        values = core
        for factor, chosen in zip(factors, rows):
            values = np.tensordot(values, factor[chosen], (0, 1))
        return values

    return block


def edges_from_both_ends(n: int, count: int) -> np.ndarray:
    """Return the edges of about `count` strata: geometric from either end, and uniform."""
    geometric = np.geomspace(1, n, count // 3)
    return np.unique(np.r_[geometric, n - geometric, np.linspace(0, n, count // 3)].round())


def edges_of_spectrum(n: int, count: int) -> np.ndarray:
    """Return the edges of about `count` strata: the lowest modes singly, then geometric."""
    single = min(2 * count // 3, n)
    return np.unique(np.r_[np.arange(single), np.geomspace(single, n, count // 3).round()])


def _samples(
    shape: Sequence[int], edges: Callable[[int, int], np.ndarray]
) -> Iterator[tuple[Rows, Rows]]:
    """Yield rows per mode with their weights: all of them in slabs, or stratified draws."""
    if math.prod(shape) <= _IN_FULL:
        for slab in np.array_split(np.arange(shape[0]), math.ceil(math.prod(shape) / _BLOCK)):
            rows = [slab, *map(np.arange, shape[1:])]
            yield rows, [np.ones(len(chosen)) for chosen in rows]
        return
    rng = np.random.default_rng(2024)
    cuts = [edges(n, round(_BLOCK ** (1 / len(shape)))).astype(int) for n in shape]
    for _ in range(_DRAWS):
        yield (
            [rng.integers(c[:-1], c[1:]) for c in cuts],
            [np.diff(c) / _DRAWS ** (1 / len(cuts)) for c in cuts],
        )


def _weighted_squares(values: np.ndarray, weights: Rows) -> float:
    total = np.abs(values) ** 2
    for weight in reversed(weights):
        total = total @ weight
    return float(total)


def norm(exact: Blocks, shape: Sequence[int]) -> float:
    samples = _samples(shape, edges_from_both_ends)
    return math.sqrt(sum(_weighted_squares(exact(rows), weights) for rows, weights in samples))


def relative_error(
    found: Blocks,
    exact: Blocks,
    shape: Sequence[int],
    edges: Callable[[int, int], np.ndarray] = edges_from_both_ends,
) -> float:
    missed = total = 0.0
    for rows, weights in _samples(shape, edges):
        values = exact(rows)
        missed += _weighted_squares(found(rows) - values, weights)
        total += _weighted_squares(values, weights)
    return math.sqrt(missed / total)


def tucker_error(tensor: fc.Tucker, exact: Blocks) -> float:
    return relative_error(tucker_blocks(tensor.core, tensor.factors), exact, tensor.shape)


def poisson_error(solution: fc.Tucker, grid: fc.Grid, sides: Sequence[np.ndarray]) -> float:
    """Return the error against the exact discrete solution, for f the outer product of `sides`.

    The orthonormal sine transform keeps the norm, and there that solution has a closed form.
    """

    def transform(columns: np.ndarray) -> np.ndarray:
        return scipy.fft.dst(columns, 1, axis=0, norm="ortho", workers=-1)

    spectra = [transform(side) for side in sides]

    def exact(rows: Rows) -> np.ndarray:
        modes = np.ix_(*rows)
        eigenvalues = sum(
            (2 / h * np.sin((k + 1) * np.pi / 2 / (n + 1))) ** 2
            for k, n, h in zip(modes, grid.shape, grid.spacing)
        )
        return -math.prod(spectrum[k] for spectrum, k in zip(spectra, modes)) / eigenvalues

    found = tucker_blocks(solution.core, [transform(factor) for factor in solution.factors])
    return relative_error(found, exact, grid.shape, edges_of_spectrum)


def cosine_error(field: fc.Tucker | np.ndarray, leading: np.ndarray) -> float:
    """Return the error against a field given by its `leading` orthonormal cosine coefficients."""
    count = len(leading)
    if isinstance(field, np.ndarray):
        difference = scipy.fft.dctn(field, norm="ortho", workers=-1)
        difference[:count, :count, :count] -= leading
        return float(np.linalg.norm(difference) / np.linalg.norm(leading))
    factors = [scipy.fft.dct(f, axis=0, norm="ortho", workers=-1) for f in field.factors]
    heads = [factor[:count] for factor in factors]
    parts = [float(np.linalg.norm(fc.Tucker(field.core, heads).full() - leading))]
    for k, factor in enumerate(factors):
        if len(factor) > count:
            tail = fc.Tucker(field.core, [*heads[:k], factor[count:], *factors[k + 1 :]])
            parts.append(tail.norm())
    return math.hypot(*parts) / float(np.linalg.norm(leading))


def bratu_error(u: fc.Tucker | np.ndarray) -> float:
    """Return the relative error at the centre, for odd n. It resolves about 1e-9.

    Between the reference values, the centre is interpolated as a polynomial in h².
    """
    n = u.shape[0]
    curve = np.polynomial.Polynomial.fit(
        np.square(list(_BRATU_CENTRE)), list(_BRATU_CENTRE.values()), len(_BRATU_CENTRE) - 1
    )
    return float(abs(u[n // 2, n // 2, n // 2] / curve((n + 1) ** -2) - 1))


def bratu_distance_to_continuum(u: fc.Tucker) -> float:
    """Return the absolute difference from the continuum's value at the centre."""
    return float(abs(u[tuple(n // 2 for n in u.shape)] - _BRATU_CENTRE[0.0]))
