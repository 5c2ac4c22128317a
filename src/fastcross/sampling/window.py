"""What a stencil kernel receives for a field: `u[1, 0, -1]` reads a neighbour, `u.d(0)` a slope.

The values of one such reading, for a whole batch of entries, form a *plane*. A table maps each
possible reading to its plane. A kernel that makes a reading with no plane yet gets a stand-in and
leaves a mark in the table; the batch is then computed again with that plane added. So only what a
kernel really reads is ever computed.

In *extended* precision the plane of an offset holds the difference from the centre, and the kernel
gets the two as an unevaluated sum.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    overload_method,
    register_model,
)

from .. import checks, limits
from ..checks import Array
from ..extended import ExtendedArray, extended_sum

_ABSENT, _WANTED = -1, -2
_INLINE = {"jit_options": {"forceinline": True}}


@dataclass(frozen=True)
class Derivative:
    """A reading of the derivative along one or two `axes`; with none, of the Laplacian."""

    axes: tuple[int, ...]


Reading = tuple[int, ...] | Derivative


def _layout(ndim: int, radius: int) -> tuple[int, int]:
    """Return where the table's derivatives begin, and where its reports of bad readings do.

    The offsets come first. Row k of a d x (d + 1) matrix then has the second derivatives and the
    first one, and the Laplacian follows. The reports are an offset, a flag and an axis.
    """
    offsets = (2 * radius + 1) ** ndim
    return offsets, offsets + ndim * (ndim + 1) + 1


class Readings:
    """The readings of one field that have planes, in `known`; the centre is the first."""

    def __init__(self, ndim: int, radius: int) -> None:
        self.ndim, self.radius = ndim, radius
        self.box = (2 * radius + 1,) * ndim
        limits.require_entries(f"the stencil of radius {radius}", self.box, 8, 2**24)
        self.offsets, self.reports = _layout(ndim, radius)
        self.table = np.full(self.reports + ndim + 2, _ABSENT, np.int64)
        self.table[self.reports :] = self.table[self.offsets // 2] = 0
        self.known: list[Reading] = [(0,) * ndim]

    def plane(self, slot: int) -> int:
        """Return the plane for a slot of the table, as the compiled window does."""
        if self.table[slot] < 0:
            self.table[slot] = _WANTED
        return max(int(self.table[slot]), 0)

    def of_offset(self, offset: Any) -> int:
        """Return the plane for `u[offset]`."""
        if not (
            isinstance(offset, tuple)
            and len(offset) == self.ndim
            and all(map(checks.is_integer, offset))
        ):
            raise IndexError(f"a field takes {self.ndim} integer offsets, got {offset!r}")
        slot = 0
        for step in offset:
            if abs(step) > self.radius:
                self.table[self.reports : -2] = offset
                return 0
            slot = slot * self.box[0] + step + self.radius
        return self.plane(slot)

    def of_derivative(self, axes: tuple[Any, ...]) -> int:
        """Return the plane for `u.d(*axes)`."""
        ndim = self.ndim
        if not (0 < len(axes) < 3 and all(map(checks.is_integer, axes))):
            raise TypeError(f"d takes one or two integer axes, got {axes!r}")
        for axis in axes:
            if not -ndim <= axis < ndim:
                self.table[-2:] = 1, axis
                return 0
        first, second, *_ = sorted([*[axis % ndim for axis in axes], ndim])
        return self.plane(self.offsets + first * (ndim + 1) + second)

    def fault(self) -> str | None:
        """Say what the kernel read that does not exist, if anything."""
        if any(offset := tuple(self.table[self.reports : -2].tolist())):
            return f"reads the offset {offset}, which is past radius={self.radius}; raise radius"
        if self.table[-2]:
            return f"asks for a derivative along axis {self.table[-1]} of {self.ndim} axes"
        return None

    def learn(self) -> bool:
        """Give planes to the readings that the kernel wanted; say whether there were any."""
        wanted = np.flatnonzero(self.table[: self.reports] == _WANTED).tolist()
        for slot in wanted:
            self.table[slot] = len(self.known)
            if slot < self.offsets:
                places = np.unravel_index(slot, self.box)
                self.known.append(tuple(int(place) - self.radius for place in places))
            elif slot == self.reports - 1:
                self.known.append(Derivative(()))
            else:
                axes = divmod(slot - self.offsets, self.ndim + 1)
                self.known.append(Derivative(tuple(k for k in axes if k < self.ndim)))
        return len(wanted) > 0


class PythonWindow:
    """The window for a kernel that is not compiled; `values` has one item per plane."""

    def __init__(self, readings: Readings, values: Array | list[Any], extended: bool) -> None:
        self._readings, self._values, self._extended = readings, values, extended

    def __getitem__(self, offset: Any) -> Any:
        plane = self._readings.of_offset(offset)
        if self._extended:
            return ExtendedArray(self._values[0], self._values[plane] * (plane > 0))
        return self._values[plane]

    @property
    def value(self) -> Any:
        """The field at the node."""
        return self._values[0]

    def d(self, *axes: int) -> Any:
        """Return the derivative along one axis, or the second derivative along two."""
        return self._values[self._readings.of_derivative(axes)]

    def laplacian(self) -> Any:
        """Return the sum of the second derivatives along all axes."""
        return self._values[self._readings.plane(self._readings.reports - 1)]


class WindowType(types.Type):
    """The compiled window: raw pointers, with the radius known to the compiler."""

    def __init__(self, dtype: Any, dimension: int, radius: int, extended: bool) -> None:
        self.dtype, self.dimension, self.radius, self.extended = dtype, dimension, radius, extended
        precision = ", extended" if extended else ""
        super().__init__(name=f"Field({dtype}, ndim={dimension}, radius={radius}{precision})")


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


@overload_method(WindowType, "_plane", **_INLINE)
def _plane(window: Any, slot: Any) -> Any:
    def plane(window: Any, slot: Any) -> Any:
        plane = window._table[slot]
        if plane < 0:
            window._table[slot] = _WANTED
            plane = 0
        return plane

    return plane


@overload(operator.getitem, **_INLINE)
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
    width, reports = 2 * radius + 1, _layout(ndim, radius)[1]

    def read(window: Any, offset: Any) -> Any:
        steps = _as_int64(offset)
        slot, inside, plane = 0, True, 0
        for k in range(ndim):
            inside &= abs(steps[k]) <= radius
            slot = slot * width + steps[k] + radius
        if not inside:
            for k in range(ndim):
                window._table[reports + k] = steps[k]
        elif slot != width**ndim // 2:
            plane = window._plane(slot)
        return _neighbour(window, plane)

    return read


def _neighbour(window: Any, plane: int) -> Any:
    """Return what `u[...]` gives for a plane, in compiled code."""


@overload(_neighbour, **_INLINE)
def _typed_neighbour(window: Any, plane: Any) -> Any:
    def plain(window: Any, plane: Any) -> Any:
        return window._values[plane * window._stride]

    def extended(window: Any, plane: Any) -> Any:
        return extended_sum(window._values[0], window._values[plane * window._stride] * (plane > 0))

    return extended if window.extended else plain


@overload_attribute(WindowType, "value", **_INLINE)
def _value(window: Any) -> Any:
    def read(window: Any) -> Any:
        return window._values[0]

    return read


@overload_method(WindowType, "laplacian", **_INLINE)
def _laplacian(window: Any) -> Any:
    slot = _layout(window.dimension, window.radius)[1] - 1

    def read(window: Any) -> Any:
        return window._values[window._plane(slot) * window._stride]

    return read


@overload_method(WindowType, "d", **_INLINE)
def _derivative(window: Any, first: Any, second: Any = None) -> Any:
    ndim = window.dimension
    offsets, reports = _layout(ndim, window.radius)
    single = second is None or isinstance(second, (types.NoneType, types.Omitted))
    if not isinstance(first, types.Integer) or not (single or isinstance(second, types.Integer)):
        raise TypingError(f"d takes one or two integer axes, got {first} and {second}")

    def read(window: Any, first: Any, second: Any = None) -> Any:
        k = m = np.int64(first)
        if second is not None:
            m = np.int64(second)
        if not (-ndim <= k < ndim and -ndim <= m < ndim):
            window._table[reports + ndim] = 1
            window._table[reports + ndim + 1] = m if -ndim <= k < ndim else k
            return window._values[0]
        k, m = k % ndim, ndim if single else m % ndim
        plane = window._plane(offsets + min(k, m) * (ndim + 1) + max(k, m))
        return window._values[plane * window._stride]

    return read


@intrinsic
def _as_int64(typing: Any, offset: Any) -> Any:
    kind = types.UniTuple(types.int64, len(offset))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], offset, kind)

    return kind(offset), generate
