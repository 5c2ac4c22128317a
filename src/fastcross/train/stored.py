"""A train's storage and entries, on which `Train` builds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..runtime.threads import serial_blas
from . import indexing
from .measure import Measure
from .parts import Parts, combination, from_cores
from .rounding import orthogonalize, rounded


def tolerances(
    rtol: float | None, atol: float, max_rank: Any, ndim: int
) -> tuple[float, float, tuple[int, ...]]:
    """Return the checked arguments of a rounding, with one cap for each bond."""
    rtol = 1e-14 if rtol is None else checks.real("rtol", rtol)
    return rtol, checks.real("atol", atol), checks.bond_caps(max_rank, ndim)


class Stored:
    """The part of `Train` that its ufuncs need, so that it can call them."""

    _parts: Parts

    # Python would otherwise walk through `__getitem__`, one dense slice after another.
    __iter__ = __contains__ = None

    def __init__(self, cores: Sequence[Any]) -> None:
        if not checks.is_sequence(cores):
            raise TypeError(f"cores must be a sequence of 3-D arrays, got {checks.show(cores)}")
        arrays = [checks.numeric_array(f"cores[{k}]", core).copy() for k, core in enumerate(cores)]
        if not arrays:
            raise ValueError("cores must hold one array for each mode, got none")
        rank = 1
        for k, core in enumerate(arrays):
            last = k == len(arrays) - 1
            if core.ndim != 3 or not core.size or len(core) != rank or (last and core.shape[2] > 1):
                raise ValueError(
                    f"cores[{k}] must have shape ({rank}, n, {1 if last else 'r'}), with no size "
                    f"0, got shape {core.shape}"
                )
            rank = core.shape[2]
        limits.require_shape("cores", [core.shape[1] for core in arrays])
        self._adopt(from_cores(arrays))

    def _adopt(self, train: Parts) -> None:
        own = [tuple(np.ascontiguousarray(array).view() for array in arrays) for arrays in train]
        for array in (*own[0], *own[1]):
            array.flags.writeable = False
        vars(self).update(_parts=Parts(*own), _shape=train.shape, _dtype=train.dtype)

    @classmethod
    def _assemble(cls, train: Parts) -> Self:
        tensor = cls.__new__(cls)
        tensor._adopt(train)
        return tensor

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}: a Train is immutable, so make a new one")

    @property
    def cores(self) -> list[Array]:
        """New arrays of shape (r_k, n_k, r_{k+1}). A long mode is stored in less memory."""
        size = sum(len(factor) * core[:, 0].size for factor, core in zip(*self._parts))
        limits.require_memory("the cores", size * self.dtype.itemsize)
        return [(f @ core).astype(self.dtype, copy=False) for f, core in zip(*self._parts)]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return vars(self)["_shape"]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The d − 1 ranks of the bonds between the modes."""
        return self._parts.ranks

    @property
    def ndim(self) -> int:
        """The number of modes."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return vars(self)["_dtype"]

    @property
    def size(self) -> int:
        """The number of entries, as a Python integer."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The memory that the train takes."""
        return sum(array.nbytes for arrays in self._parts for array in arrays)

    @serial_blas
    def __getitem__(self, key: Any) -> Any:
        return indexing.read(self._parts, key)

    @serial_blas
    def at(self, indices: Any) -> Array:
        """Return the entries at an (m, d) array of integer indices, at O(d·r²) each."""
        points = checks.indices("indices", indices, self.shape, IndexError)
        return indexing.entries(self._parts, points)

    def full(self) -> Array:
        """Return the dense array, or raise `TooLargeError` past 2^30 entries."""
        return self[...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a Train cannot be viewed as an array without a copy")
        return np.asarray(self.full(), dtype)

    @serial_blas
    def _rms(self, measure: Measure) -> float:
        return orthogonalize(self._parts, measure).rms

    @serial_blas
    def _rounded(
        self,
        measure: Measure,
        rtol: float,
        atol: float,
        caps: Sequence[int],
        points: Array | None = None,
    ) -> Self:
        return self._assemble(
            rounded(self._parts, measure, rtol, measure.rms_of(atol), caps, points).train
        )

    @classmethod
    def _combination(cls, terms: Sequence[Stored], weights: Sequence[complex]) -> Self:
        return cls._assemble(combination([term._parts for term in terms], weights))
