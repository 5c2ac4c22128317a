"""What a stencil kernel receives for a field: `u[1, 0, -1]` reads a neighbour.

The values of a field at one offset, for a whole batch of entries, form a *plane*. A table maps
each offset within the radius to its plane. A kernel that reads an offset with no plane yet gets a
stand-in and leaves a mark in the table; the batch is then computed again with that plane added.
So only the offsets that a kernel really reads are ever computed.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_model

from .. import checks, limits
from ..checks import Array

_ABSENT, _WANTED = -1, -2


class Offsets:
    """The offsets of one field that have planes.

    The table has a slot per offset, then `ndim` slots for an offset that was past the radius.
    """

    def __init__(self, ndim: int, radius: int) -> None:
        self.ndim, self.radius = ndim, radius
        self.box = (2 * radius + 1,) * ndim
        limits.require_entries(f"the stencil of radius {radius}", self.box, 8, 2**24)
        self.slots = (2 * radius + 1) ** ndim
        self.table = np.full(self.slots + ndim, _ABSENT, np.int64)
        self.table[self.slots :] = 0
        self.table[self.slots // 2] = 0
        self.known: list[tuple[int, ...]] = [(0,) * ndim]

    def plane(self, offset: Any) -> int:
        """Return the plane for `offset`, as the compiled window does."""
        if not (
            isinstance(offset, tuple)
            and len(offset) == self.ndim
            and all(map(checks.is_integer, offset))
        ):
            raise IndexError(f"a field takes {self.ndim} integer offsets, got {offset!r}")
        slot = 0
        for step in offset:
            if abs(step) > self.radius:
                self.table[self.slots :] = offset
                return 0
            slot = slot * self.box[0] + step + self.radius
        if self.table[slot] < 0:
            self.table[slot] = _WANTED
        return max(int(self.table[slot]), 0)

    def stray(self) -> tuple[int, ...] | None:
        """Return an offset past the radius that the kernel read, if there was one."""
        offset = tuple(self.table[self.slots :].tolist())
        return offset if any(offset) else None

    def learn(self) -> bool:
        """Give planes to the offsets that the kernel wanted; say whether there were any."""
        wanted = np.flatnonzero(self.table[: self.slots] == _WANTED)
        for slot in wanted:
            self.table[slot] = len(self.known)
            self.known.append(tuple(int(i) - self.radius for i in np.unravel_index(slot, self.box)))
        return len(wanted) > 0


class PythonWindow:
    """The window for a kernel that is not compiled; `values` has one item per plane."""

    def __init__(self, offsets: Offsets, values: Array | list[Any]) -> None:
        self.offsets, self.values = offsets, values

    def __getitem__(self, offset: Any) -> Any:
        return self.values[self.offsets.plane(offset)]


class WindowType(types.Type):
    """The compiled window: raw pointers, with the radius known to the compiler."""

    def __init__(self, dtype: Any, dimension: int, radius: int) -> None:
        self.dtype, self.dimension, self.radius = dtype, dimension, radius
        super().__init__(name=f"Field({dtype}, ndim={dimension}, radius={radius})")


@register_model(WindowType)
class _WindowModel(models.StructModel):
    def __init__(self, manager: Any, kind: WindowType) -> None:
        members = [
            ("values", types.CPointer(kind.dtype)),
            ("stride", types.intp),
            ("table", types.CPointer(types.int64)),
        ]
        super().__init__(manager, kind, members)


for _member in ("values", "stride", "table"):
    make_attribute_wrapper(WindowType, _member, f"_{_member}")


@intrinsic
def open_window(typing: Any, reference: Any, planes: Any, place: Any, table: Any) -> Any:
    """Return the window on entry `place` of the (planes, entries) array `planes`."""
    kind = reference.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(planes)(context, builder, values[1])
        window = cgutils.create_struct_proxy(kind)(context, builder)
        window.values = builder.gep(array.data, [values[2]])
        window.stride = builder.extract_value(array.shape, 1)
        window.table = context.make_array(table)(context, builder, values[3]).data
        return window._getvalue()

    return kind(reference, planes, place, table), generate


@overload(operator.getitem, jit_options={"forceinline": True})
def _read(window: Any, offset: Any) -> Any:
    if not isinstance(window, WindowType):
        return None
    ndim, radius = window.dimension, window.radius
    if not (
        isinstance(offset, types.BaseTuple)
        and len(offset) == ndim
        and all(isinstance(step, types.Integer) for step in offset)
    ):
        raise TypingError(f"a field takes {ndim} integer offsets, got {offset}")
    width = 2 * radius + 1
    slots = width**ndim

    def read(window: Any, offset: Any) -> Any:
        steps = _as_int64(offset)
        slot, inside = 0, True
        for k in range(ndim):
            inside &= abs(steps[k]) <= radius
            slot = slot * width + steps[k] + radius
        if not inside:
            for k in range(ndim):
                window._table[slots + k] = steps[k]
            return window._values[0]
        plane = window._table[slot]
        if plane < 0:
            window._table[slot] = _WANTED
            plane = 0
        return window._values[plane * window._stride]

    return read


@intrinsic
def _as_int64(typing: Any, offset: Any) -> Any:
    kind = types.UniTuple(types.int64, len(offset))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], offset, kind)

    return kind(offset), generate
