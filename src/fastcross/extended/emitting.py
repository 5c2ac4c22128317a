"""The backend that writes a formula as an LLVM function, to be inlined into a kernel.

Numba stamps a kernel's `fastmath` flags on every instruction of its module, and reassociation
would simplify each error term to zero. So each operation gets a module of its own, which is linked
in afterwards. This also takes a small part of the time that compiling Python for it would.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from . import pairs
from .complexes import Complex
from .operations import formula_for
from .pairs import Pair, rebuild

_DOUBLE, _INTEGER, _BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_SYMBOLS = {"arctan2": "atan2", "power": "llvm.pow.f64"}


def leaves(tree: Any) -> Iterator[Any]:
    """Yield the items of nested tuples."""
    if isinstance(tree, tuple):
        for item in tree:
            yield from leaves(item)
    else:
        yield tree


def refill(like: Any, items: Iterator[Any]) -> Any:
    """Return nested tuples of the shape of `like`, with `items` as their leaves."""
    if isinstance(like, tuple):
        return rebuild(like, [refill(part, items) for part in like])
    return next(items)


def _raw(value: Any) -> Any:
    if isinstance(value, _Traced):
        return value.value
    return _BOOL(value) if isinstance(value, bool) else _DOUBLE(float(value))


def _is_absent(value: Any) -> bool:
    """Say whether this is the `lo` of a plain float, whose terms need no instructions."""
    return isinstance(value, float) and value == 0


def _instruction(name: str, *options: str, swap: bool = False) -> Callable[..., Any]:
    def emit(self: _Traced, other: Any) -> _Traced:
        operands = (_raw(other), self.value) if swap else (self.value, _raw(other))
        return _Traced(self.builder, getattr(self.builder, name)(*options, *operands))

    return emit


class _Traced:
    """A float or a condition, whose operators emit instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: Any) -> Any:
        return self if _is_absent(other) else _instruction("fadd")(self, other)

    def __sub__(self, other: Any) -> Any:
        return self if _is_absent(other) else _instruction("fsub")(self, other)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _is_absent(other) else _instruction("fmul")(self, other)

    def __neg__(self) -> _Traced:
        return _Traced(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> _Traced:
        return _call(self.builder, "fabs", self)

    __radd__, __rmul__ = __add__, __mul__
    __rsub__ = _instruction("fsub", swap=True)
    __truediv__, __rtruediv__ = _instruction("fdiv"), _instruction("fdiv", swap=True)
    __lt__, __le__ = _instruction("fcmp_ordered", "<"), _instruction("fcmp_ordered", "<=")
    __gt__, __ge__ = _instruction("fcmp_ordered", ">"), _instruction("fcmp_ordered", ">=")
    __eq__, __ne__ = _instruction("fcmp_ordered", "=="), _instruction("fcmp_unordered", "!=")
    __and__, __or__, __xor__ = _instruction("and_"), _instruction("or_"), _instruction("xor")


def _call(builder: Any, name: str, *arguments: Any) -> _Traced:
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    symbol = _SYMBOLS.get(name, f"llvm.{name}.f64")
    function = cgutils.get_or_insert_function(builder.module, kind, symbol)
    return _Traced(builder, builder.call(function, [_raw(x) for x in arguments]))


class _Emitter:
    """The `Backend` that appends to an LLVM function."""

    def __init__(self, builder: Any, fused: bool) -> None:
        self.builder, self.fused = builder, fused

    def _traced(self, like: Any, values: Sequence[Any]) -> Any:
        return refill(like, (_Traced(self.builder, value) for value in values))

    def _arrive(self, phis: Sequence[Any], tree: Any, block: Any) -> None:
        for phi, leaf in zip(phis, leaves(tree)):
            phi.add_incoming(_raw(leaf), block)

    def number(self, value: float) -> Any:
        return _Traced(self.builder, _raw(value))

    def call(self, name: str, *arguments: Any) -> Any:
        return _call(self.builder, name, *arguments)

    def product_error(self, a: Any, b: Any, product: Any) -> Any:
        if self.fused:
            return self.call("fma", a, b, -product)
        return pairs.split_product_error(self, a, b, product)

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        both = zip(map(_raw, leaves(a)), map(_raw, leaves(b)))
        return self._traced(a, [self.builder.select(_raw(condition), p, q) for p, q in both])

    def branch(self, condition: Any, a: Callable[[], Any], b: Callable[[], Any]) -> Any:
        outcomes = []
        with self.builder.if_else(_raw(condition)) as arms:
            for arm, compute in zip(arms, (a, b)):
                with arm:
                    outcomes.append((compute(), self.builder.block))
        like = outcomes[0][0]
        phis = [self.builder.phi(_DOUBLE) for _ in leaves(like)]
        for outcome, block in outcomes:
            self._arrive(phis, outcome, block)
        return self._traced(like, phis)

    def repeat(self, condition: Callable[..., Any], step: Callable[..., Any], state: Any) -> Any:
        builder, before = self.builder, self.builder.block
        head, body, after = [builder.append_basic_block() for _ in range(3)]
        builder.branch(head)
        builder.position_at_end(head)
        phis = [builder.phi(_DOUBLE) for _ in leaves(state)]
        self._arrive(phis, state, before)
        state = self._traced(state, phis)
        builder.cbranch(_raw(condition(*state)), body, after)
        builder.position_at_end(body)
        following = step(*state)
        self._arrive(phis, following, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return state

    def lookup(self, table: tuple[float, ...], index: Any) -> Any:
        builder = self.builder
        items = ir.Constant(ir.ArrayType(_DOUBLE, len(table)), table)
        array = cgutils.global_constant(builder.module, "table", items)
        place = builder.gep(array, [_INTEGER(0), builder.fptosi(_raw(index), _INTEGER)])
        return _Traced(builder, builder.load(place))

    def power_of_two(self, exponent: Any) -> Any:
        builder = self.builder
        biased = builder.add(builder.fptosi(_raw(exponent), _INTEGER), _INTEGER(1023))
        return _Traced(builder, builder.bitcast(builder.shl(biased, _INTEGER(52)), _DOUBLE))


def _has_fma(codegen: Any) -> bool:
    """Elsewhere `llvm.fma` is a call to the C library: slow, and not exact in all of them."""
    triple, _, features = codegen.magic_tuple()
    return "+fma" in features.split(",") or triple.startswith(("aarch64", "arm64", "powerpc64"))


@functools.cache
def _library(codegen: Any, name: str, layout: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """Return the library and function of an operation, and the shape of its result.

    `layout` has the shape of the operands, with a false leaf where a `lo` is absent.
    """
    formula = formula_for(name, any(isinstance(operand, Complex) for operand in layout))
    assert formula is not None
    code = "_".join("".join(str(int(leaf)) for leaf in leaves(operand)) for operand in layout)
    symbol = f"fastcross_extended_{name}_{code}"
    library = codegen.create_library(symbol)
    module = library.create_ir_module(symbol)
    # Four doubles hold any result; a condition travels as 0 or 1. Inlining removes the waste.
    kind = ir.FunctionType(ir.ArrayType(_DOUBLE, 4), [_DOUBLE] * sum(leaves(layout)))
    function = ir.Function(module, kind, symbol)
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    given = (_Traced(builder, argument) for argument in function.args)
    operands = refill(layout, (next(given) if present else 0.0 for present in leaves(layout)))
    emitter = _Emitter(builder, _has_fma(codegen))
    result = formula(emitter, *operands)
    floats = result if isinstance(result, tuple) else emitter.select(result, 1.0, 0.0)
    packed = kind.return_type(None)
    for place, leaf in enumerate(leaves(floats)):
        packed = builder.insert_value(packed, _raw(leaf), place)
    builder.ret(packed)
    library.add_ir_module(module)
    library.finalize()
    return library, function, result


def emit(context: Any, builder: Any, name: str, *operands: Pair | Complex) -> Any:
    """Emit an operation on numbers made of LLVM values; return such a number, or a condition."""
    layout = refill(operands, (not _is_absent(leaf) for leaf in leaves(operands)))
    library, function, like = _library(context.codegen(), name, layout)
    context.add_linking_libs([library])
    declared = cgutils.get_or_insert_function(builder.module, function.ftype, function.name)
    packed = builder.call(declared, [leaf for leaf in leaves(operands) if not _is_absent(leaf)])
    result = refill(like, iter(cgutils.unpack_tuple(builder, packed)))
    return result if isinstance(like, tuple) else builder.fptoui(result, _BOOL)
