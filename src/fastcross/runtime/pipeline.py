"""Numba's compiler, without the work that small loops do not need.

By itself Numba optimizes a function three times over, so as to prune reference counts, and treats
the wrapper that Python calls like the loop. For loops that count no references, one pass gives
code that is as fast.
"""

from __future__ import annotations

import contextlib
import gc
import operator
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba import config

from .internals import private

_Compiler: Any = private("numba.core.compiler", "Compiler") or object
_Library: Any = private("numba.core.codegen", "JITCodeLibrary") or object
#: What the classes below read or override in a library of code.
_USED = operator.attrgetter("codegen._data_layout", "codegen._tm", "_final_module")
_METHODS = (
    "add_ir_module",
    "enable_object_caching",
    "_ensure_finalized",
    "_get_module_for_linking",
    "_optimize_final_module",
    "_optimize_functions",
)
_WRAPPER = "wrapper"  # Numba's name for the module that unpacks the arguments from Python


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class FullCompiler(_Compiler):
    """Numba's compiler with the cycle collector paused, which would take a tenth of the time."""

    def compile_extra(self, function: Any) -> Any:
        with _collector_paused():
            return super().compile_extra(function)


class _LoopCode(_Library):
    """Code that is optimized once, and vectorized but not unrolled."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if module.name == _WRAPPER and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling = False
        builder = llvm.create_pass_builder(self.codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _SubroutineCode(_LoopCode):
    """Code that is optimized, and turned into machine code, only as a part of its callers."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self.linkable = self._final_module.clone()
        super()._optimize_final_module()  # drops the functions, which nothing here calls

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self.linkable


class LoopCompiler(FullCompiler):
    """For a function whose loops count no references."""

    code: type[_LoopCode] = _LoopCode

    def compile_extra(self, function: Any) -> Any:
        with contextlib.suppress(AttributeError):  # then Numba makes its usual library
            library = self.code(self.state.targetctx.codegen(), function.__qualname__)
            _USED(library)
            library.enable_object_caching()
            self.state.library = library
        return super().compile_extra(function)


class SubroutineCompiler(LoopCompiler):
    """For such a function that only compiled code calls."""

    code = _SubroutineCode


def usable(compiler: type) -> bool:
    """Say whether this Numba has the classes and methods that `compiler` builds on."""
    needed = [(_Compiler, "compile_extra")]
    if issubclass(compiler, LoopCompiler):
        needed += [(_Library, name) for name in _METHODS]
        needed += [(llvm, "create_pipeline_tuning_options"), (llvm, "create_pass_builder")]
    return all(hasattr(owner, name) for owner, name in needed)
