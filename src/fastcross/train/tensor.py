"""The tensor train."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import serial_blas
from ..tucker import dense, modes
from ..tucker import files as archives
from ..tucker.operators import Arithmetic, refuse
from ..tucker.tensor import Tucker, assemble, require_tucker
from . import conversion, extrema, files, indexing, parts, ufuncs
from .measure import Measure
from .parts import Parts
from .rounding import orthogonalize, truncate
from .stored import Stored, tolerances


class Train(Stored, Arithmetic):
    """An immutable tensor whose entries are products `cores[0][:, i] @ cores[1][:, j] @ ...`.

    Its memory is O(d·n·r²) at most, so it can have up to 1,000 modes. Indexing, arithmetic and
    NumPy's entry-wise ufuncs work as for a `Tucker`. A sum is exact, and its ranks are the sums of
    the terms' until `round` lowers them. A `Tucker` as the other operand is converted.

    Parameters
    ----------
    cores : sequence of arrays of shape (r_k, n_k, r_{k+1})
        The first and the last r are 1. They are copied.

    Examples
    --------
    >>> t = Train([np.full((1, 2, 1), 0.5)] * 100)
    >>> float(t.sum()), (t + t).round().ranks[:3]
    (1.0, (1, 1, 1))
    """

    def __repr__(self) -> str:
        sizes = f"shape={_brief(self.shape)}, ranks={_brief(self.ranks)}"
        return f"Train({sizes}, {self.dtype}, {limits.format_bytes(self.nbytes)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_train, tuple(map(tuple, self._parts))

    def _entrywise(self, ufunc: np.ufunc, *operands: Any) -> Any:
        return ufuncs.evaluate(ufunc, operands, self._measure)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if not kwargs and all(isinstance(item, Train) for item in args):
            if function is np.linalg.norm:
                return np.float64(self.norm())
            if function is np.vdot:
                return args[0].inner(args[1])
        if not hasattr(function, "_implementation"):
            return NotImplemented
        return function._implementation(*args, **kwargs)

    def _sum_of(self, tensors: Sequence[Any], weights: Any) -> Train:
        terms = [require_train(f"tensors[{j}]", t, self.shape) for j, t in enumerate(tensors)]
        return self._combination(terms, weights)

    @cached_property
    def _measure(self) -> Measure:
        return Measure(self.shape)

    @property
    def subtensor(self) -> _Subtrains:
        """Indexing that gives a train: `t.subtensor[0, ::2, ...]` has one mode less."""
        return _Subtrains(self)

    @serial_blas
    def norm(self) -> float:
        """Return the Frobenius norm, which is infinite if it lies past the range of float64."""
        form = orthogonalize(self._parts, self._measure)
        size = dense.norm(form.train.cores[-1])
        return float(parts.unscaled(size, form.exponent + self._measure.exponent))

    @serial_blas
    def inner(self, other: Train | Tucker) -> Any:
        """Return the sum of `conj(self) * other` over all entries, like `numpy.vdot`."""
        return parts.inner(self._parts, require_train("other", other, self.shape)._parts)

    @serial_blas
    def orthonormalize(self) -> Train:
        """Return the same tensor with all cores but the last orthonormal from the left."""
        (factors, cores), exponent = orthogonalize(self._parts, self._measure)
        unit = Parts([factor / math.sqrt(len(factor)) for factor in factors], cores)
        whole, fraction = divmod(self._measure.exponent, 1)
        return self._assemble(unit.times(2**fraction, exponent + int(whole)))

    def round(
        self,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_rank: int | Sequence[int] | None = None,
        hints: Any = None,
    ) -> Train:
        """Truncate by the SVD of each bond, at O(d·n·r³).

        Parameters
        ----------
        rtol, atol : float
            The error is at most `max(atol, rtol·‖self‖)`. By default only rounding noise goes,
            which is `rtol=1e-14`.
        max_rank : int, or one per bond
            A cap on the ranks, which takes precedence over the tolerance.
        hints : (m, d) array of int, optional
            Entries that keep their own accuracy, as in `cross`. The norm says little about any one.
        """
        points = None if hints is None else checks.indices("hints", hints, self.shape)
        return self._rounded(self._measure, *tolerances(rtol, atol, max_rank, self.ndim), points)

    def multiply(
        self,
        other: Train | Tucker,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_rank: int | Sequence[int] | None = None,
    ) -> Train:
        """Return the entry-wise product, rounded as by `round`; `rtol` is 1e-12 by default.

        A product of low ranks is formed exactly and then rounded. Any other is sampled by `apply`,
        and issues a `ConvergenceWarning` if it stops short of the tolerance.
        """
        other = require_train("other", other, self.shape)
        return ufuncs.multiply(self, other, self._measure, None, rtol, atol, max_rank)

    def conj(self) -> Train:
        """Return the complex conjugate."""
        return self._assemble(self._parts.conj())

    @property
    def real(self) -> Train:
        """The real part, as a float64 train of twice the ranks if this one is complex."""
        return self._assemble(parts.real_part(self._parts)) if self.dtype.kind == "c" else self

    @property
    def imag(self) -> Train:
        """The imaginary part, like `real`."""
        zero = parts.constant(self.shape)
        return (self * -1j).real if self.dtype.kind == "c" else self._assemble(zero)

    def sum(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Sum over an axis, several, or all; this leaves a scalar, a 1-D array or a train."""
        refuse(dtype=dtype, out=out)
        sizes = self.shape
        return contract(self, {k: np.ones(sizes[k]) for k in modes.axes("axis", axis, self.ndim)})

    def mean(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Average over an axis, several, or all, like `sum`."""
        refuse(dtype=dtype, out=out)
        shares = self._measure.shares
        return contract(self, {k: shares[k] for k in modes.axes("axis", axis, self.ndim)})

    @serial_blas
    def mode_product(self, matrix: Any, mode: int) -> Train:
        """Multiply each fiber of `mode` by an m x n array, sparse matrix or `LinearOperator`."""
        mode = modes.axis("mode", mode, self.ndim)
        factor = modes.times_factor(matrix, self._parts.factors[mode], mode)
        return self._assemble(self._parts.with_factors({mode: factor}))

    def transpose(self, *axes: Any) -> Train:
        """Reverse the modes. Any other order has other ranks, and needs a new `cross`."""
        order = modes.permutation(axes, self.ndim)
        if order == sorted(order):
            return self
        if order != sorted(order, reverse=True):
            raise ValueError(
                f"a train's modes can only be reversed, since its ranks depend on their order; "
                f"got the axes {checks.show(order)}"
            )
        return self._assemble(self._parts.reversed())

    @property
    def T(self) -> Train:
        """The tensor with its modes reversed."""
        return self.transpose()

    @serial_blas
    def singular_values(self, *, relative: bool = False) -> tuple[Array, ...]:
        """Return those of each bond's unfolding, largest first; if `relative`, over the norm."""
        form, spectra = orthogonalize(self._parts, self._measure), list[Array]()
        truncate(form, 0.0, self.ranks, factors_too=False, spectra=spectra)
        if relative:
            return tuple(values / (dense.norm(values) or 1.0) for values in spectra)
        return tuple(parts.unscaled(s, form.exponent + self._measure.exponent) for s in spectra)

    @serial_blas
    def argmax(self) -> tuple[int, ...]:
        """Return the index of the largest entry of a real train.

        Up to 2^24 entries, all are compared. Past that it is a deterministic beam search, and an
        ascent along fibers from what that finds. The result is a local maximum, as a rule the
        global one; the problem is NP-hard.
        """
        if self.dtype.kind == "c":
            raise TypeError("a complex tensor has no minimum or maximum; use its .real or .imag")
        return extrema.argmax(self._parts)

    def argmin(self) -> tuple[int, ...]:
        """Return the index of the smallest entry, found as in `argmax`."""
        return (-self).argmax()

    def max(self, axis: None = None, out: None = None) -> float:
        """Return the entry at `argmax()`, which is never above the true maximum."""
        refuse(axis=axis, out=out)
        return self[self.argmax()]

    def min(self, axis: None = None, out: None = None) -> float:
        """Return the entry at `argmin()`, which is never below the true minimum."""
        return -(-self).max(axis, out)

    def save(self, path: archives.Target) -> None:
        """Write one `.npz` file for `load`, atomically under this name, or to a binary file."""
        archives.write(path, files.VERSION, files.train_entries(self._parts))

    @serial_blas
    def to_tucker(self) -> Tucker:
        """Return the same tensor with a dense core, or raise `TooLargeError`."""
        limits.require_tucker_modes("the train", self.ndim)
        return assemble(*conversion.to_tucker(self.round()._parts), False).orthonormalize()

    @staticmethod
    @serial_blas
    def from_tucker(tensor: Tucker) -> Train:
        """Return the same tensor as a train, by the TT-SVD of its core."""
        return Train._assemble(conversion.from_tucker(require_tucker("tensor", tensor)))


class _Subtrains:
    def __init__(self, tensor: Train) -> None:
        self.tensor = tensor

    __iter__ = None

    def __getitem__(self, key: Any) -> Train:
        return Train._assemble(indexing.restrict(self.tensor._parts, key))


def _brief(sizes: tuple[int, ...]) -> str:
    if len(sizes) <= 12:
        return str(sizes)
    return f"({sizes[0]}, ... {len(sizes) - 2} more up to {max(sizes[1:-1])} ..., {sizes[-1]})"


def restore_train(factors: Sequence[Array], cores: Sequence[Array]) -> Train:
    """Return the train of these parts. Pickles name this function."""
    return Train._assemble(Parts(factors, cores))


@serial_blas
def contract(tensor: Train, vectors: dict[int, Array]) -> Any:
    """Sum each mode in `vectors` with those weights, leaving a scalar, a vector or a train."""
    rest = parts.contract(tensor._parts, vectors)
    return Train._assemble(rest) if isinstance(rest, Parts) else rest


def holds_train(value: Any) -> bool:
    """Say whether `value` is a train, or a field or a result with one."""
    return isinstance(value, Train) or isinstance(getattr(value, "tensor", None), Train)


def wants_train(format: Any, *values: Any) -> bool:
    """Say whether the argument `format` asks for a train; if None, whether any value holds one."""
    if format is None:
        return any(map(holds_train, values))
    if not isinstance(format, str) or format not in ("tucker", "train"):
        raise ValueError(f'format must be "tucker" or "train", got {checks.show(format)}')
    return format == "train"


def require_train(name: str, value: Any, shape: Sequence[int] | None = None) -> Train:
    """Return a `Train`, or a `Tucker` as one, of `shape` if that is given."""
    if not isinstance(value, (Train, Tucker)):
        advice = "; pass its .tensor" if hasattr(value, "tensor") else ""
        raise TypeError(f"{name} must be a fastcross.Train, got {type(value).__name__}{advice}")
    if shape is not None and value.shape != tuple(shape):
        raise ValueError(f"{name} must have shape {tuple(shape)}, got shape {value.shape}")
    return value if isinstance(value, Train) else Train.from_tucker(value)
