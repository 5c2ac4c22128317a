"""The Tucker tensor."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import serial_blas
from . import bases, dense, exchange, extrema, modes
from .entries import entries
from .indexing import read, restrict
from .joint import JointBasis
from .truncation import Truncation


class Tucker:
    """An immutable tensor `core ×_0 factors[0] ×_1 factors[1] ...`.

    Indexing follows NumPy's basic rules and gives a scalar or a dense array. Sums, differences,
    entry-wise products, and products and quotients with a scalar give Tucker tensors.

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

    core: Array
    factors: tuple[Array, ...]
    _orthonormal: bool

    # NumPy then leaves `np.float64(2) * t` to `__rmul__` instead of making `t` dense.
    __array_ufunc__ = None
    # Python would otherwise walk through `__getitem__`, one dense slice after another.
    __iter__ = __contains__ = None

    def __init__(self, core: Any, factors: Sequence[Any]) -> None:
        core = checks.numeric_array("core", core)
        if not checks.is_sequence(factors):
            raise TypeError(f"factors must be a sequence of matrices, got {checks.show(factors)}")
        matrices = [checks.numeric_array(f"factors[{k}]", f) for k, f in enumerate(factors)]
        if core.ndim < 2 or core.size == 0:
            raise ValueError(f"core must have at least 2 modes, none empty, got shape {core.shape}")
        if len(matrices) != core.ndim:
            raise ValueError(
                f"factors must hold {core.ndim} matrices for a core of shape {core.shape}, "
                f"got {len(matrices)}"
            )
        for k, (matrix, rank) in enumerate(zip(matrices, core.shape)):
            if matrix.ndim != 2 or matrix.shape[1] != rank or len(matrix) == 0:
                raise ValueError(
                    f"factors[{k}] must have shape (n, {rank}) with n >= 1 for a core of shape "
                    f"{core.shape}, got shape {matrix.shape}"
                )
        limits.require_shape("factors", [len(matrix) for matrix in matrices])
        self._adopt(core.copy(), [matrix.copy(order="F") for matrix in matrices], False)

    def _adopt(self, core: Array, factors: Sequence[Array], orthonormal: bool) -> None:
        dtype = np.result_type(core, *factors)
        vars(self).update(
            core=np.ascontiguousarray(core, dtype),
            factors=tuple(np.asfortranarray(factor, dtype) for factor in factors),
            _orthonormal=orthonormal,
        )
        for array in (self.core, *self.factors):
            array.flags.writeable = False

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}: a Tucker tensor is immutable, so make a new one")

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the core."""
        return self.core.shape

    @property
    def ndim(self) -> int:
        """The number of modes."""
        return self.core.ndim

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return self.core.dtype

    @property
    def size(self) -> int:
        """The number of entries, as a Python integer."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The memory that the core and the factors take."""
        return self.core.nbytes + sum(factor.nbytes for factor in self.factors)

    def __repr__(self) -> str:
        memory = limits.format_bytes(self.nbytes)
        return f"Tucker(shape={self.shape}, ranks={self.ranks}, {self.dtype}, {memory})"

    def __reduce__(self) -> tuple[Any, ...]:
        return assemble, (self.core, self.factors, self._orthonormal)

    def __getitem__(self, key: Any) -> Any:
        return read(self.core, self.factors, key)

    @property
    def subtensor(self) -> _Subtensors:
        """Indexing that gives a Tucker tensor: `t.subtensor[::2, 5, 10:20]` has two modes."""
        return _Subtensors(self)

    @serial_blas
    def at(self, indices: Any) -> Array:
        """Return the entries at an (m, d) array of integer indices."""
        points = checks.indices("indices", indices, self.shape, IndexError)
        return entries(self.core, self.factors, points)

    def full(self) -> Array:
        """Return the dense array, or raise `TooLargeError` past 2^30 entries."""
        return self[...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a Tucker tensor cannot be viewed as an array without a copy")
        return np.asarray(self.full(), dtype)

    def __add__(self, other: Tucker) -> Tucker:
        return _exact_sum(self, other, 1.0) if isinstance(other, Tucker) else NotImplemented

    def __sub__(self, other: Tucker) -> Tucker:
        return _exact_sum(self, other, -1.0) if isinstance(other, Tucker) else NotImplemented

    def __neg__(self) -> Tucker:
        return self * -1.0

    def __mul__(self, other: Any) -> Tucker:
        if not _is_scalar(other):
            return self.multiply(other) if isinstance(other, Tucker) else NotImplemented
        tensor = self.orthonormalize()
        return assemble(tensor.core * _scalar(other), tensor.factors)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> Tucker:
        if not _is_scalar(other):
            return NotImplemented
        if other == 0:
            raise ZeroDivisionError("division of a Tucker tensor by zero")
        tensor = self.orthonormalize()
        return assemble(tensor.core / _scalar(other), tensor.factors)

    def orthonormalize(self) -> Tucker:
        """Return the same tensor with orthonormal factors, at O(d·n·r²)."""
        if self._orthonormal:
            return self
        with serial_blas:
            joint = JointBasis([self], [0.0])
            return assemble(joint.core(0), joint.factors())

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return dense.norm(self.orthonormalize().core)

    @serial_blas
    def inner(self, other: Tucker) -> Any:
        """Return the sum of `conj(self) * other` over all entries, like `numpy.vdot`."""
        left = self.orthonormalize()
        right = require_tucker("other", other, self.shape).orthonormalize()
        overlaps = [bases.inner_products(u.T, v.T) for u, v in zip(left.factors, right.factors)]
        return np.vdot(left.core, dense.multiply(right.core, overlaps))

    @serial_blas
    def round(
        self,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_rank: int | Sequence[int] | None = None,
    ) -> Tucker:
        """Truncate by the sequential HOSVD of the core, at O(d·n·r² + d·r^(d+1)).

        Parameters
        ----------
        rtol, atol : float
            The error is at most `max(atol, rtol·‖self‖)`. By default only rounding noise goes,
            which is `rtol=1e-14`.
        max_rank : int, or one per mode
            A cap on the ranks, which takes precedence over the tolerance.
        """
        truncation = Truncation(rtol, atol, max_rank, self.ndim)
        tensor = self.orthonormalize()
        core, rotations = truncation.apply(tensor.core)
        factors = [bases.combine(r.T, f.T).T for r, f in zip(rotations, tensor.factors)]
        return assemble(core, factors)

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
        from .product import multiply

        return multiply(self, other, rtol, atol, max_rank)

    def sum(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Sum over an axis, several, or all; this leaves a scalar, a 1-D array or a Tucker."""
        _refuse(dtype=dtype, out=out)
        axes = modes.axes("axis", axis, self.ndim)
        return contract(self, {k: np.ones(self.shape[k]) for k in axes})

    def mean(self, axis: Any = None, dtype: None = None, out: None = None) -> Any:
        """Average over an axis, several, or all, like `sum`."""
        _refuse(dtype=dtype, out=out)
        axes = modes.axes("axis", axis, self.ndim)
        return contract(self, {k: np.full(self.shape[k], 1 / self.shape[k]) for k in axes})

    @serial_blas
    def mode_product(self, matrix: Any, mode: int) -> Tucker:
        """Multiply each fiber of `mode` by an m x n array, sparse matrix or `LinearOperator`."""
        mode, tensor = modes.axis("mode", mode, self.ndim), self.orthonormalize()
        factors = list(tensor.factors)
        product = modes.times_factor(matrix, factors[mode], mode)
        core, factors[mode] = modes.absorb(tensor.core, product, mode)
        return assemble(core, factors)

    def transpose(self, *axes: Any) -> Tucker:
        """Permute the modes as `numpy.ndarray.transpose` does; by default, reverse them."""
        order, tensor = modes.permutation(axes, self.ndim), self.orthonormalize()
        return assemble(tensor.core.transpose(order), [tensor.factors[k] for k in order])

    @property
    def T(self) -> Tucker:
        """The tensor with its modes reversed."""
        return self.transpose()

    def conj(self) -> Tucker:
        """Return the complex conjugate."""
        tensor = self.orthonormalize()
        return assemble(tensor.core.conj(), [factor.conj() for factor in tensor.factors])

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
        _refuse(axis=axis, out=out)
        return self[self.argmax()]

    def min(self, axis: None = None, out: None = None) -> float:
        """Return the entry at `argmin()`, which is never below the true minimum."""
        _refuse(axis=axis, out=out)
        return self[self.argmin()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file for `load`, under exactly this name and atomically."""
        from .files import save

        save(self, path)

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
    tensor = Tucker.__new__(Tucker)
    tensor._adopt(core, factors, orthonormal)
    return tensor


def scaled(tensor: Tucker, factor: complex) -> Tucker:
    """Return `tensor` times a number, with its factors as they are."""
    return assemble(tensor.core * factor, tensor.factors, tensor._orthonormal)


def constant(shape: Sequence[int], value: complex = 0.0) -> Tucker:
    """Return the rank-1 tensor whose entries all equal `value`."""
    core = np.full([1] * len(shape), value * math.prod(math.sqrt(n) for n in shape))
    return assemble(core, [np.full((n, 1), n**-0.5) for n in shape])


@serial_blas
def contract(tensor: Tucker, vectors: dict[int, Array]) -> Any:
    """Sum each mode in `vectors` with those weights, leaving a scalar, a vector or a tensor."""
    tensor = tensor.orthonormalize()
    rows = {
        k: bases.inner_products(v.conj()[None], tensor.factors[k].T)[0] for k, v in vectors.items()
    }
    core, factors = modes.drop(tensor.core, tensor.factors, rows)
    if len(factors) < 2:
        return factors[0] @ core if factors else core[()]
    return assemble(core, factors)


def require_tucker(name: str, value: Any, shape: Sequence[int] | None = None) -> Tucker:
    """Return `value` if it is a `Tucker`, of `shape` if that is given."""
    if not isinstance(value, Tucker):
        advice = "; pass its .tensor" if hasattr(value, "tensor") else ""
        raise TypeError(f"{name} must be a fastcross.Tucker, got {type(value).__name__}{advice}")
    if shape is not None and value.shape != tuple(shape):
        raise ValueError(f"{name} must have shape {tuple(shape)}, got shape {value.shape}")
    return value


def _refuse(**given: Any) -> None:
    """Refuse the arguments that are there only because NumPy's functions pass them."""
    for name, value in given.items():
        if value is not None:
            raise TypeError(f"{name} must be None for a Tucker tensor, got {checks.show(value)}")


def _is_scalar(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, (numbers.Complex, np.bool_))


def _scalar(value: Any) -> complex:
    scalar = complex(value) if np.iscomplexobj(value) else float(value)
    checks.number("the scalar", scalar)
    return scalar


@serial_blas
def _exact_sum(left: Tucker, right: Tucker, sign: float) -> Tucker:
    joint = JointBasis([left, require_tucker("the second operand", right, left.shape)], [0.0, 0.0])
    return assemble(joint.combination([1.0, sign]), joint.factors())
