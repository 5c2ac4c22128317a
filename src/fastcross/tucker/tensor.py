"""The Tucker tensor."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import limits
from ..checks import Array
from ..runtime.threads import serial_blas
from . import bases, dense, exchange, extrema, files, modes, product, reductions, ufuncs
from .factored import Factored
from .indexing import restrict
from .operators import Arithmetic, refuse


class Tucker(Factored, Arithmetic):
    """An immutable tensor `core ×_0 factors[0] ×_1 factors[1] ...`.

    Indexing follows NumPy's rules and gives a scalar or a dense array. Arithmetic and
    NumPy's entry-wise ufuncs give Tucker tensors. Sums and multiples are exact, products are as in
    `multiply`, and the rest goes through `apply` at its default tolerance.

    Parameters
    ----------
    core : array of shape (r_0, ..., r_{d-1})
    factors : sequence of arrays of shape (n_k, r_k)
        Any factors are accepted, and copied. Those that the library returns are orthonormal.

    Attributes
    ----------
    core : ndarray
        Read-only, float64 or complex128.
    factors : tuple of ndarray
        Read-only, of the core's type.

    Examples
    --------
    >>> t = Tucker([[2.0]], [np.ones((10**6, 1)), np.arange(4)[:, None]])
    >>> float((t + t)[999_999, 3].round(9))
    12.0
    """

    def __repr__(self) -> str:
        memory = limits.format_bytes(self.nbytes)
        return f"Tucker(shape={self.shape}, ranks={self.ranks}, {self.dtype}, {memory})"

    def __reduce__(self) -> tuple[Any, ...]:
        return assemble, (self.core, self.factors, self._orthonormal)

    def _entrywise(self, ufunc: np.ufunc, *operands: Any) -> Any:
        return ufuncs.evaluate(ufunc, operands)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return reductions.dispatch(self, function, types, args, kwargs)

    @property
    def subtensor(self) -> _Subtensors:
        """Indexing that gives a Tucker tensor: `t.subtensor[::2, 5, 10:20]` has two modes."""
        return _Subtensors(self)

    @serial_blas
    def inner(self, other: Tucker) -> Any:
        """Return the sum of `conj(self) * other` over all entries, like `numpy.vdot`."""
        left = self.orthonormalize()
        right = require_tucker("other", other, self.shape).orthonormalize()
        overlaps = [bases.inner_products(u.T, v.T) for u, v in zip(left.factors, right.factors)]
        return np.vdot(left.core, dense.multiply(right.core, overlaps))

    def multiply(
        self,
        other: Tucker,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_rank: int | Sequence[int] | None = None,
    ) -> Tucker:
        """Return the entry-wise product, rounded as by `round`; `rtol` is 1e-12 by default.

        A small product is formed exactly and then rounded. A large one is sampled by `apply`, in
        O(d·n·r) memory, and issues a `ConvergenceWarning` if it stops short of the tolerance.
        """
        other = require_tucker("other", other, self.shape)
        return product.multiply(self, other, rtol, atol, max_rank)

    def sum(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Sum over an axis, several, or all; this leaves a scalar, a 1-D array or a Tucker."""
        refuse(dtype=dtype, out=out)
        axes = modes.axes("axis", axis, self.ndim)
        return contract(self, {k: np.ones(self.shape[k]) for k in axes})

    def mean(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Average over an axis, several, or all, like `sum`."""
        refuse(dtype=dtype, out=out)
        axes = modes.axes("axis", axis, self.ndim)
        return contract(self, {k: np.full(self.shape[k], 1 / self.shape[k]) for k in axes})

    @serial_blas
    def mode_product(self, matrix: Any, mode: int) -> Tucker:
        """Multiply each fiber of `mode` by an m x n array, sparse matrix or `LinearOperator`."""
        mode, tensor = modes.axis("mode", mode, self.ndim), self.orthonormalize()
        factors = list(tensor.factors)
        factor = modes.times_factor(matrix, factors[mode], mode)
        core, factors[mode] = modes.absorb(tensor.core, factor, mode)
        return assemble(core, factors)

    def transpose(self, *axes: Any) -> Tucker:
        """Permute the modes as `numpy.ndarray.transpose` does; by default, reverse them."""
        order, tensor = modes.permutation(axes, self.ndim), self.orthonormalize()
        return assemble(tensor.core.transpose(order), [tensor.factors[k] for k in order])

    @property
    def T(self) -> Tucker:
        """The tensor with its modes reversed."""
        return self.transpose()

    @property
    def real(self) -> Tucker:
        """The real part, as a float64 tensor of up to twice the ranks."""
        tensor = self.orthonormalize()
        if self.dtype.kind != "c":
            return tensor
        core, factors = modes.with_real_factors(tensor.core, tensor.factors)
        return assemble(core.real, factors, False).round(atol=1e-14 * tensor.norm())

    @property
    def imag(self) -> Tucker:
        """The imaginary part, like `real`."""
        return (self * -1j).real if self.dtype.kind == "c" else constant(self.shape)

    def singular_values(self) -> tuple[Array, ...]:
        """Return the singular values of each mode's unfolding, largest first."""
        core = self.orthonormalize().core
        return tuple(dense.left_singular(dense.unfold(core, k))[1] for k in range(self.ndim))

    @serial_blas
    def argmax(self) -> tuple[int, ...]:
        """Return the index of the largest entry of a real tensor.

        Up to 2^24 entries, all are compared. Past that it is a deterministic search along fibers
        from many starts, among them the rows that any narrow peak must occupy. That finds a local
        maximum, as a rule the global one; no affordable method can promise it.
        """
        if self.dtype.kind == "c":
            raise TypeError("a complex tensor has no minimum or maximum; use its .real or .imag")
        tensor = self.orthonormalize()
        return extrema.argmax(tensor.core, tensor.factors)

    def argmin(self) -> tuple[int, ...]:
        """Return the index of the smallest entry, found as in `argmax`."""
        return (-self).argmax()

    def max(self, axis: None = None, out: None = None) -> float:
        """Return the entry at `argmax()`, which is never above the true maximum."""
        refuse(axis=axis, out=out)
        return self[self.argmax()]

    def min(self, axis: None = None, out: None = None) -> float:
        """Return the entry at `argmin()`, which is never below the true minimum."""
        refuse(axis=axis, out=out)
        return self[self.argmin()]

    def save(self, path: files.Target) -> None:
        """Write one `.npz` file for `load`, atomically under this name, or to a binary file."""
        files.save(self, path)

    def to_tensorly(self) -> Any:
        """Return a copy as a TensorLy `TuckerTensor`."""
        return exchange.to_tensorly(self.core, self.factors)

    def to_pyttb(self) -> Any:
        """Return a copy of a real tensor as a `pyttb.ttensor`."""
        return exchange.to_pyttb(self.core, self.factors)

    @staticmethod
    def from_tensorly(tensor: Any) -> Tucker:
        """Convert a TensorLy `TuckerTensor` of any backend."""
        return Tucker(*exchange.from_tensorly(tensor)).orthonormalize()

    @staticmethod
    def from_pyttb(tensor: Any) -> Tucker:
        """Convert a `pyttb.ttensor`."""
        return Tucker(*exchange.from_pyttb(tensor)).orthonormalize()


class _Subtensors:
    def __init__(self, tensor: Tucker) -> None:
        self.tensor = tensor

    __iter__ = None

    def __getitem__(self, key: Any) -> Tucker:
        core, factors = restrict(self.tensor.core, self.tensor.factors, key)
        return assemble(core, factors, False).orthonormalize()


def assemble(core: Array, factors: Sequence[Array], orthonormal: bool = True) -> Tucker:
    """Make a tensor that takes over the library's own arrays, with no check and no copy."""
    return Tucker._assemble(core, factors, orthonormal)


def scaled(tensor: Tucker, factor: complex) -> Tucker:
    """Return `tensor` times a number, with its factors as they are."""
    return assemble(tensor.core * factor, tensor.factors, tensor._orthonormal)


def constant(shape: Sequence[int], value: complex = 0.0) -> Tucker:
    """Return the rank-1 tensor whose entries all equal `value`."""
    return Tucker._constant(shape, value)


@functools.singledispatch
@serial_blas
def contract(tensor: Any, vectors: dict[int, Array]) -> Any:
    """Sum each mode in `vectors` with those weights, leaving a scalar, a vector or a tensor."""
    tensor = tensor.orthonormalize()
    rows = {
        k: bases.inner_products(v.conj()[None], tensor.factors[k].T)[0] for k, v in vectors.items()
    }
    core, factors = modes.drop(tensor.core, tensor.factors, rows)
    if len(factors) < 2:
        return factors[0] @ core if factors else core[()]
    return assemble(core, factors)


def is_train(value: Any) -> bool:
    """Say whether `value` is a `Train`, whose package is built on this one."""
    return hasattr(type(value), "to_tucker")


def refuse_train(name: str, value: Any) -> None:
    """Raise if `value` is a tensor train, or a field or a result that holds one."""
    if is_train(getattr(value, "tensor", value)):
        raise TypeError(
            f"{name} is a tensor train, but this method works on the dense core of a Tucker "
            "tensor. Trains go with cross, apply, Field, Poisson and solve_semilinear; in a few "
            "dimensions, convert it with .to_tucker()"
        )


def require_tucker(name: str, value: Any, shape: Sequence[int] | None = None) -> Tucker:
    """Return `value` if it is a `Tucker`, of `shape` if that is given."""
    if not isinstance(value, Tucker):
        refuse_train(name, value)
        advice = "; pass its .tensor" if hasattr(value, "tensor") else ""
        raise TypeError(f"{name} must be a fastcross.Tucker, got {type(value).__name__}{advice}")
    if shape is not None and value.shape != tuple(shape):
        raise ValueError(f"{name} must have shape {tuple(shape)}, got shape {value.shape}")
    return value
