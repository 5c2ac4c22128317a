"""The Numba type of an extended number: its layout, and what converts to it.

Nothing converts from it. Numba would take that as leave to pick float arithmetic, silently.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_cast, models, register_model

from ..runtime.internals import private
from .complexes import Complex, Number
from .emitting import leaves
from .pairs import Pair


class ExtendedType(types.Type):
    """A float64 or complex128 (`plain`) with a second one for its next digits."""

    def __init__(self, plain: Any) -> None:
        self.plain = plain
        super().__init__(name=f"Extended({plain})")

    def unify(self, context: Any, other: Any) -> ExtendedType | None:
        return common_type([self, other]) if is_number(other) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        safe = getattr(private("numba.core.typeconv", "Conversion"), "safe", None)
        return safe if self.unify(context, other) == self else None


REAL, COMPLEX = ExtendedType(types.float64), ExtendedType(types.complex128)


def extended_type(dtype: Any) -> ExtendedType:
    """Return the extended type for Numba's float64 or complex128."""
    for kind in (REAL, COMPLEX):
        if kind.plain == dtype:
            return kind
    raise TypeError(f"dtype must be Numba's float64 or complex128, got {dtype!r}")


def is_number(kind: Any) -> bool:
    return isinstance(kind, (ExtendedType, types.Number, types.Boolean))


def common_type(kinds: Sequence[Any]) -> ExtendedType:
    """Return the extended type that holds numbers of all these types."""
    return COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in kinds) else REAL


@register_model(ExtendedType)
class _ExtendedModel(models.StructModel):
    def __init__(self, manager: Any, kind: ExtendedType) -> None:
        names = ["hi", "lo"] if kind == REAL else ["hi", "lo", "imag_hi", "imag_lo"]
        super().__init__(manager, kind, [(name, types.float64) for name in names])


def unpack(context: Any, builder: Any, kind: Any, value: Any) -> Number:
    """Return a number of any type as the formulas take it."""
    if isinstance(kind, ExtendedType):
        parts = cgutils.unpack_tuple(builder, value, 2 if kind == REAL else 4)
        return Pair(*parts) if kind == REAL else Complex(Pair(*parts[:2]), Pair(*parts[2:]))
    if isinstance(kind, types.Complex):
        wide = context.cast(builder, value, kind, types.complex128)
        return Complex(*map(Pair, cgutils.unpack_tuple(builder, wide, 2)))
    return Pair(context.cast(builder, value, kind, types.float64))


def pack(context: Any, builder: Any, kind: Any, number: Number) -> Any:
    """Return `number` as a value of an extended type, or its `hi` as one of a plain type."""
    if kind == types.float64:
        return number[0]
    parts = list(leaves(number))
    value = context.get_constant_null(kind)
    for place, part in enumerate(parts if isinstance(kind, ExtendedType) else parts[::2]):
        if not isinstance(part, float):
            value = builder.insert_value(value, part, place)
    return value


@lower_cast(types.Number, ExtendedType)
@lower_cast(types.Boolean, ExtendedType)
@lower_cast(types.IntegerLiteral, ExtendedType)
@lower_cast(types.BooleanLiteral, ExtendedType)
@lower_cast(ExtendedType, ExtendedType)
def _widen(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return pack(context, builder, target, unpack(context, builder, source, value))
