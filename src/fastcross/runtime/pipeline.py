"""Numba's compiler, without the work that small loops do not need.

By itself Numba optimizes a function three times over, so as to prune reference counts, and treats
the wrapper that Python calls like the loop. For loops that count no references, one pass gives
code that is as fast.
"""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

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


class FullCompiler(Compiler):
    """Numba's compiler with the cycle collector paused, which would take a tenth of the time."""

    def compile_extra(self, function: Any) -> Any:
        with _collector_paused():
            return super().compile_extra(function)


class _LoopCode(JITCodeLibrary):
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

    code: type[JITCodeLibrary] = _LoopCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class SubroutineCompiler(LoopCompiler):
    """For such a function that only compiled code calls."""

    code = _SubroutineCode
