"""The innermost steps of products with long vectors, on blocks that are held in registers.

BLAS cannot skip the zeros of a triangular matrix this small, nor fetch the next columns from memory
while it computes. The steps take addresses of float64 values, and strides in bytes.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: The rows of a block.
HEIGHT = 4
#: The numbers in a *strip*, which is a row of a block. Lengths must be multiples of this.
WIDTH = 16
LINE = 64  # bytes of a cache line
_DOUBLE, _INT32 = ir.DoubleType(), ir.IntType(32)
_STRIP = ir.VectorType(_DOUBLE, WIDTH)


class _VectorEmitter:
    """Writes LLVM code on vectors, which LLVM splits to fit the machine's registers."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.builder = builder
        #: Whether the registers hold 256 numbers; otherwise the blocks are made for 64.
        self.wide = False
        with contextlib.suppress(AttributeError):
            self.wide = "+avx512f" in context.codegen().magic_tuple()[2]

    def offset(self, address: Any, count: Any, stride: Any) -> Any:
        count, stride = (cgutils.intp_t(x) if isinstance(x, int) else x for x in (count, stride))
        return self.builder.add(address, self.builder.mul(count, stride))

    def load(self, address: Any, kind: Any = _DOUBLE) -> Any:
        return self.builder.load(self.builder.inttoptr(address, kind.as_pointer()), align=8)

    def store(self, address: Any, value: Any) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=8)

    def call(self, name: str, returned: Any, *values: Any, **options: Any) -> Any:
        kind = ir.FunctionType(returned, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, values, **options)

    def sums(self, count: int, kind: Any) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, kind(None)) for _ in range(count)]

    def add_product(self, total: Any, left: Any, right: Any) -> None:
        name = f"llvm.fmuladd.v{left.type.count}f64"
        self.builder.store(self.call(name, left.type, left, right, self.builder.load(total)), total)

    def copy(self, source: Any, target: Any, count: Any, *, pad: bool) -> None:
        """Copy a strip, or `count` numbers if that is less, and with `pad` zeros after them."""
        whole = self.builder.icmp_signed(">=", count, count.type(WIDTH))
        with self.builder.if_else(whole, likely=True) as (full, partial):
            with full:
                self.store(target, self.load(source, _STRIP))
            with partial:
                if pad:
                    self.store(target, _STRIP(None))
                with cgutils.for_range(self.builder, count) as loop:
                    value = self.load(self.offset(source, loop.index, 8))
                    self.store(self.offset(target, loop.index, 8), value)

    def prefetch(self, address: Any) -> None:
        """Start to bring the strip at any address, valid or not, into the second cache."""
        for line in range(8 * WIDTH // LINE):
            pointer = self.builder.inttoptr(self.offset(address, line, LINE), cgutils.voidptr_t)
            self.call("llvm.prefetch.p0", ir.VoidType(), pointer, *map(_INT32, (0, 2, 1)))

    def repeated(self, value: Any, kind: Any) -> Any:
        first = self.builder.insert_element(kind(None), value, _INT32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT32, kind.count)(None))


def _step(emit: Callable[..., None]) -> Any:
    """Make an intrinsic that takes a tuple of integers, and emits `emit(code, *integers)`."""

    @intrinsic
    def step(typing: Any, integers: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            emit(_VectorEmitter(context, builder), *cgutils.unpack_tuple(builder, values[0]))
            return context.get_dummy_value()

        return types.none(types.UniTuple(types.intp, len(integers))), generate

    return step


@_step
def load(code: _VectorEmitter, source: Any, strip: Any, count: Any, ahead: Any) -> None:
    """Fill a strip with at most `count` numbers and then zeros; prefetch `ahead` numbers on."""
    code.prefetch(code.offset(source, ahead, 8))
    code.copy(source, strip, count, pad=True)


@_step
def store(code: _VectorEmitter, strip: Any, target: Any, count: Any, ahead: Any) -> None:
    """Write at most `count` numbers of a strip; prefetch `ahead` numbers on in the target."""
    code.prefetch(code.offset(target, ahead, 8))
    code.copy(strip, target, count, pad=False)


@_step
def turn(code: _VectorEmitter, rows: Any, count: Any, stride: Any) -> None:
    """Take `count` pairs of strips as complex, and set each second one to i times the first."""
    builder = code.builder
    swaps = ir.VectorType(_INT32, WIDTH)([_INT32(place ^ 1) for place in range(WIDTH)])
    signs = _STRIP([_DOUBLE(-1.0), _DOUBLE(1.0)] * (WIDTH // 2))
    with cgutils.for_range(builder, count) as loop:
        first = code.offset(rows, builder.add(loop.index, loop.index), stride)
        strip = code.load(first, _STRIP)
        turned = builder.fmul(builder.shuffle_vector(strip, strip, swaps), signs)
        code.store(builder.add(first, stride), turned)


@_step
def sum_squares(code: _VectorEmitter, rows: Any, count: Any, stride: Any, out: Any) -> None:
    """Set a strip to the sum of the squares of `count` strips."""
    (total,) = code.sums(1, _STRIP)
    with cgutils.for_range(code.builder, count) as loop:
        strip = code.load(code.offset(rows, loop.index, stride), _STRIP)
        code.add_product(total, strip, strip)
    code.store(out, code.builder.load(total))


@_step
def multiply_block(
    code: _VectorEmitter,
    weights: Any,
    depth: Any,
    rows: Any,
    stride: Any,
    out: Any,
    out_stride: Any,
) -> None:
    """Set a block to the transpose of `weights`, (depth, HEIGHT), times `rows`, (depth, WIDTH)."""
    kind = ir.VectorType(_DOUBLE, WIDTH if code.wide else WIDTH // 2)
    for left in range(0, WIDTH, kind.count):
        sums = code.sums(HEIGHT, kind)
        with cgutils.for_range(code.builder, depth) as loop:
            row = code.load(code.offset(code.offset(rows, left, 8), loop.index, stride), kind)
            own = code.offset(weights, loop.index, 8 * HEIGHT)
            for a, total in enumerate(sums):
                code.add_product(total, code.repeated(code.load(code.offset(own, a, 8)), kind), row)
        for a, total in enumerate(sums):
            place = code.offset(code.offset(out, left, 8), a, out_stride)
            code.store(place, code.builder.load(total))


@_step
def multiply_row(code: _VectorEmitter, weights: Any, depth: Any, rows: Any, out: Any) -> None:
    """Set half a strip to `weights`, (depth,), times `rows`, (depth, WIDTH / 2)."""
    kind = ir.VectorType(_DOUBLE, WIDTH // 2)
    (total,) = code.sums(1, kind)
    with cgutils.for_range(code.builder, depth) as loop:
        weight = code.repeated(code.load(code.offset(weights, loop.index, 8)), kind)
        code.add_product(total, weight, code.load(code.offset(rows, loop.index, 4 * WIDTH), kind))
    code.store(out, code.builder.load(total))


@_step
def add_inner_products(
    code: _VectorEmitter,
    left: Any,
    left_stride: Any,
    right: Any,
    right_stride: Any,
    length: Any,
    out: Any,
    out_stride: Any,
) -> None:
    """Add to a square block the inner products of `HEIGHT` rows with `HEIGHT` others."""
    builder = code.builder
    lanes, together = (8, HEIGHT) if code.wide else (4, HEIGHT // 2)
    kind = ir.VectorType(_DOUBLE, lanes)
    for first in range(0, HEIGHT, together):
        pairs = [(a, b) for a in range(HEIGHT) for b in range(first, first + together)]
        sums = code.sums(len(pairs), kind)
        with cgutils.for_range(builder, builder.sdiv(length, length.type(lanes))) as loop:
            ours, theirs = (code.offset(rows, loop.index, 8 * lanes) for rows in (left, right))
            lefts = [code.load(code.offset(ours, a, left_stride), kind) for a in range(HEIGHT)]
            rights = [code.load(code.offset(theirs, b, right_stride), kind) for b in range(HEIGHT)]
            for (a, b), total in zip(pairs, sums):
                code.add_product(total, lefts[a], rights[b])
        for (a, b), total in zip(pairs, sums):
            place = code.offset(code.offset(out, b, 8), a, out_stride)
            name, terms = f"llvm.vector.reduce.fadd.v{lanes}f64", builder.load(total)
            code.store(
                place, code.call(name, _DOUBLE, code.load(place), terms, fastmath=["reassoc"])
            )
