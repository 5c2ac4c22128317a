"""A core with its factors: storage, entries and normal forms, on which `Tucker` builds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import serial_blas
from . import bases, dense
from .entries import entries
from .indexing import read
from .joint import JointBasis
from .truncation import Truncation


class Factored:
    """The part of `Tucker` that its products, ufuncs and files need, so that it can call them."""

    core: Array
    factors: tuple[Array, ...]
    _orthonormal: bool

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
        limits.require_tucker_modes("factors", len(matrices))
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

    @classmethod
    def _assemble(cls, core: Array, factors: Sequence[Array], orthonormal: bool = True) -> Self:
        tensor = cls.__new__(cls)
        tensor._adopt(core, factors, orthonormal)
        return tensor

    @classmethod
    def _constant(cls, shape: Sequence[int], value: complex) -> Self:
        limits.require_tucker_modes("the tensor", len(shape))
        core = np.full([1] * len(shape), value * math.prod(math.sqrt(n) for n in shape))
        return cls._assemble(core, [np.full((n, 1), n**-0.5) for n in shape])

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

    def __getitem__(self, key: Any) -> Any:
        return read(self.core, self.factors, key)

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

    def orthonormalize(self) -> Self:
        """Return the same tensor with orthonormal factors, at O(d·n·r²)."""
        if self._orthonormal:
            return self
        with serial_blas:
            joint = JointBasis([self], [0.0])
            return self._assemble(joint.core(0), joint.factors())

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return dense.norm(self.orthonormalize().core)

    @serial_blas
    def round(
        self,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        max_rank: int | Sequence[int] | None = None,
    ) -> Self:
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
        return self._assemble(core, factors)

    def conj(self) -> Self:
        """Return the complex conjugate."""
        tensor = self.orthonormalize()
        return self._assemble(tensor.core.conj(), [factor.conj() for factor in tensor.factors])


Tensor = TypeVar("Tensor", bound=Factored)
