"""Python's operators and NumPy's protocol for ufuncs, led to one method."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .. import checks


class Arithmetic:
    """The operators of `Tucker` and `Field`."""

    def _entrywise(self, ufunc: np.ufunc, *operands: Any) -> Any:
        """Return `ufunc(*operands)`, or `NotImplemented` for an operand of a foreign type."""
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature is not None:
            return NotImplemented
        if options:
            raise TypeError(
                f"{ufunc.__name__} of a {type(self).__name__} gives a new one and takes no keyword "
                f"arguments, got {', '.join(options)}"
            )
        if ufunc in (np.equal, np.not_equal):
            # `array == t` arrives here, and must agree with `t == array`, which compares identity.
            if isinstance(operands[0], (np.ndarray, np.generic)):
                return ufunc is np.not_equal
            raise TypeError("entries are equal only to a tolerance; take the norm of a difference")
        return self._entrywise(ufunc, *operands)

    def __add__(self, other: Any) -> Self:
        return self._entrywise(np.add, self, other)

    def __radd__(self, other: Any) -> Self:
        return self._entrywise(np.add, other, self)

    def __sub__(self, other: Any) -> Self:
        return self._entrywise(np.subtract, self, other)

    def __rsub__(self, other: Any) -> Self:
        return self._entrywise(np.subtract, other, self)

    def __mul__(self, other: Any) -> Self:
        return self._entrywise(np.multiply, self, other)

    def __rmul__(self, other: Any) -> Self:
        return self._entrywise(np.multiply, other, self)

    def __truediv__(self, other: Any) -> Self:
        return self._entrywise(np.divide, self, other)

    def __rtruediv__(self, other: Any) -> Self:
        return self._entrywise(np.divide, other, self)

    def __pow__(self, other: Any) -> Self:
        return self._entrywise(np.power, self, other)

    def __rpow__(self, other: Any) -> Self:
        return self._entrywise(np.power, other, self)

    def __neg__(self) -> Self:
        return self._entrywise(np.negative, self)

    def __pos__(self) -> Self:
        return self._entrywise(np.positive, self)

    def __abs__(self) -> Self:
        return self._entrywise(np.absolute, self)


def refuse(**given: Any) -> None:
    """Refuse the arguments that are there only because NumPy's functions pass them."""
    for name, value in given.items():
        if value is not None:
            raise TypeError(
                f"{name} must be None for a Tucker tensor or a Field, got {checks.show(value)}"
            )
