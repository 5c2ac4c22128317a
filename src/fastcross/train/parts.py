"""What a train is made of, and the algebra that needs no truncation.

Each mode has a factor as in a Tucker tensor, and the Tucker core is a train of small cores: the
extended tensor train of Strössner, Sun and Kressner. Whatever acts on one axis acts on its factor.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..checks import Array
from ..tucker import dense

_IN_ONE_CORE = 500  # the largest power of two that one core takes; more is spread over all
_OVERFLOW = "the entries of the train overflow float64"


class Parts(NamedTuple):
    """Factors of shape (n, ρ) and cores of shape (r, ρ, r′). Neither need be orthonormal."""

    factors: Sequence[Array]
    cores: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return tuple(map(len, self.factors))

    @property
    def ranks(self) -> tuple[int, ...]:
        """The bond ranks."""
        return tuple(map(len, self.cores[1:]))

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        kinds = {array.dtype.kind for arrays in self for array in arrays}
        return np.dtype(complex if "c" in kinds else float)

    def reversed(self) -> Parts:
        """Return the train with its modes in reverse order."""
        return Parts(self.factors[::-1], [core.T for core in self.cores[::-1]])

    def conj(self) -> Parts:
        """Return the complex conjugate."""
        return Parts([f.conj() for f in self.factors], [core.conj() for core in self.cores])

    def times(self, number: complex, exponent: int = 0) -> Parts:
        """Return the train times `number·2^exponent`."""
        cores = list(self.cores)
        if abs(exponent) > _IN_ONE_CORE:
            each, exponent = divmod(exponent, len(cores))
            if each >= sys.float_info.max_exp - 1:
                raise OverflowError(_OVERFLOW)
            cores = [core * 2.0 ** (each + (k < exponent)) for k, core in enumerate(cores)]
            exponent = 0
        cores[-1] = cores[-1] * number * 2.0**exponent
        return Parts(self.factors, cores)

    def with_factors(self, factors: Mapping[int, Array]) -> Parts:
        """Return the train with other factors in some modes."""
        return Parts([factors.get(k, own) for k, own in enumerate(self.factors)], self.cores)


def from_cores(cores: Sequence[Array]) -> Parts:
    """Split (r, n, r′) cores exactly. One of each pair is an identity, whichever is smaller."""
    factors, small = [], []
    for core in cores:
        before, n, after = core.shape
        if n <= before * after:
            factors.append(np.eye(n))
            small.append(core)
        else:
            factors.append(dense.unfold(core, 1))
            small.append(np.eye(before * after).reshape(before, after, -1).transpose(0, 2, 1))
    return Parts(factors, small)


def constant(shape: Sequence[int], value: complex = 0.0) -> Parts:
    """Return the train of rank 1 whose entries all equal `value`."""
    return Parts([np.ones((n, 1)) for n in shape], [np.ones((1, 1, 1))] * len(shape)).times(value)


def normalized(array: Array) -> tuple[Array, int]:
    """Return a mantissa of about unit norm and the power of two that makes it `array`."""
    size = dense.norm(array)
    if not math.isfinite(size):
        raise OverflowError(_OVERFLOW)
    exponent = min(max(math.frexp(size)[1], -1000), 1000)
    return array * 2.0**-exponent, exponent


def unscaled(mantissa: Any, exponent: float) -> Any:
    """Return `mantissa·2^exponent`, which is infinite past the range of float64."""
    exponent = min(max(exponent, -2040), 2040)
    with np.errstate(over="ignore"):
        return mantissa * 2.0 ** (exponent // 2) * 2.0 ** (exponent - exponent // 2)


def stacked(terms: Sequence[Parts]) -> Parts:
    """Return the trains side by side: the last core has one column for each."""
    factors, cores = [], []
    dtype = np.result_type(*[term.dtype for term in terms])
    for k in range(len(terms[0].cores)):
        own = [term.cores[k] for term in terms]
        factor = np.hstack([term.factors[k] for term in terms])
        if short := len(factor) < factor.shape[1]:
            own = [term.factors[k] @ core for term, core in zip(terms, own)]
        apart = np.array([k > 0, not short, True])
        ends = np.cumsum([core.shape * apart for core in own], axis=0)
        shape = np.where(apart, ends[-1], own[0].shape).tolist()
        limits.require_entries("a core of the sum", shape, dtype.itemsize, limits.MAX_CORE_ENTRIES)
        joined = np.zeros(shape, dtype)
        for core, last in zip(own, np.where(apart, ends, shape).tolist()):
            joined[tuple(slice(end - size, end) for end, size in zip(last, core.shape))] = core
        factors.append(np.eye(len(factor)) if short else factor)
        cores.append(joined)
    return Parts(factors, cores)


def combination(terms: Sequence[Parts], weights: Sequence[complex]) -> Parts:
    """Return a linear combination, whose ranks are the sums of the terms'."""
    factors, cores = stacked(terms)
    return Parts(factors, [*cores[:-1], cores[-1] @ np.array(weights)[:, None]])


def product(left: Parts, right: Parts) -> Parts:
    """Return the entry-wise product, whose ranks are the products of the two trains'."""
    factors, cores = [], []
    for u, g, v, h in zip(*left, *right):
        if len(u) < u.shape[1] * v.shape[1]:
            factors.append(np.eye(len(u)))
            core = np.einsum("aib,cid->acibd", u @ g, v @ h)
        else:
            factors.append((u[:, :, None] * v[:, None, :]).reshape(len(u), -1))
            core = np.einsum("aib,cjd->acijbd", g, h)
        cores.append(core.reshape(len(g) * len(h), factors[-1].shape[1], -1))
    return Parts(factors, cores)


def sum_over_modes(train: Parts, images: Sequence[Array]) -> Parts:
    """Return the sum over k of the train with factor k replaced by `images[k]`, at twice the ranks.

    That is the product with a Kronecker sum, such as the Laplacian.
    """
    cores = []
    for core in train.cores:
        r, width, s = core.shape
        joined = np.zeros((2 * r, 2 * width, 2 * s), core.dtype)
        joined[:r, :width, :s] = joined[r:, :width, s:] = joined[:r, width:, s:] = core
        cores.append(joined)
    cores[0], cores[-1] = cores[0][:1], cores[-1][..., 1:]
    return Parts([np.hstack(pair) for pair in zip(train.factors, images)], cores)


def real_part(train: Parts) -> Parts:
    """Return the real part, at twice the ranks."""
    factors, cores = real_form(train)
    return Parts(factors, [cores[0][:1], *cores[1:-1], cores[-1][..., :1]])


def real_form(train: Parts) -> Parts:
    """Return real arrays that act on vectors of interleaved real and imaginary parts."""
    factors, cores = [], []
    for factor, core in zip(*train):
        if factor.dtype.kind == "c":
            factor, core = np.hstack([factor.real, factor.imag]), np.hstack([core, 1j * core])
        rows = np.ascontiguousarray(np.stack([core, 1j * core], axis=1))
        factors.append(factor)
        cores.append(rows.view(float).reshape(2 * len(core), core.shape[1], -1))
    return Parts(factors, cores)


def contract(train: Parts, vectors: Mapping[int, Array], keep_one: bool = False) -> Any:
    """Sum each mode in `vectors` with those weights, leaving a scalar, a vector or `Parts`.

    With `keep_one`, a single mode is left as a train too.
    """
    factors, cores, carry, exponent = [], [], np.ones((1, 1)), 0
    for k, (factor, core) in enumerate(zip(*train)):
        if k in vectors:
            carry, power = normalized(carry @ (vectors[k] @ factor @ core))
            exponent += power
        else:
            factors.append(factor)
            cores.append(dense.multiply_mode(core, carry, 0))
            carry = np.eye(core.shape[2])
    if not cores:
        return unscaled(carry[0, 0], exponent)
    cores[-1] = cores[-1] @ carry
    if len(cores) == 1 and not keep_one:
        return unscaled(factors[0] @ cores[0].reshape(-1), exponent)
    return Parts(factors, cores).times(1.0, exponent)


def inner(left: Parts, right: Parts, weights: Sequence[Array] | None = None) -> Any:
    """Return the sum of `conj(left)·right` over all entries, with `weights` on each mode's rows."""
    overlap, exponent = np.ones((1, 1)), 0
    for k, (u, g, v, h) in enumerate(zip(*left, *right)):
        gram = u.conj().T @ (v if weights is None else weights[k][:, None] * v)
        image = gram @ dense.multiply_mode(h, overlap, 0)
        rows = g.reshape(-1, g.shape[2]).conj().T
        overlap, power = normalized(rows @ image.reshape(-1, h.shape[2]))
        exponent += power
    return unscaled(overlap[0, 0], exponent)
