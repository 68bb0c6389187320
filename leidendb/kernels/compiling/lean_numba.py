"""Numba without the work that our kernels do not need. This takes its private parts, so only tried releases get it.

Numba optimises each function three times and makes machine code of it, and does all that again in each caller. Here a
function is only tidied. Nothing counts references, so no variable's life need be traced either.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.core import postproc, transforms
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .plain_builtins import with_plain_builtins

# They serve closures, array expressions, `with`, literal types and the counting of references.
_UNUSED_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "FindLiterallyCalls",
    "RewriteDynamicRaises",
    "InlineOverloads",
    "InlineInlinables",
    "IRLegalization",
}


def njit(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher: Any = numba.njit(with_plain_builtins(function), pipeline_class=_Compiler, **options)
    # Numba would compile it once more for each width of integer, and each constant, that it is passed.
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template_for(tuple(map(_plain, given)), named)
    return dispatcher


def _plain(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int32, types.uint32) else kind


@contextmanager
def hastened() -> Iterator[None]:
    """Only under Numba's compiler lock, so that nobody else's code is compiled meanwhile."""
    with ExitStack() as restore:
        for owner, name, quicker in _SHORTCUTS:
            restore.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, quicker)
        if gc.isenabled():  # a compilation makes millions of objects that live to its end
            gc.disable()
            restore.callback(gc.enable)
        yield


_call_type = types.BaseFunction.get_call_type
_call_types: dict[object, Any] = {}


def _remembered_call_type(function: Any, context: Any, given: Any, named: Any) -> Any:
    """Numba would try each way to add, say, at each addition."""
    if named:
        return _call_type(function, context, given, named)
    if (key := (function, *given)) not in _call_types:
        _call_types[key] = _call_type(function, context, given, named)
    return _call_types[key]


_size = BaseContext.get_abi_sizeof
_sizes: dict[str, int] = {}


def _remembered_size(context: Any, kind: Any) -> int:
    if (key := str(kind)) not in _sizes:
        _sizes[key] = _size(context, kind)
    return _sizes[key]


_post_process = postproc.PostProcessor.run


def _post_process_lightly(processor: Any, *arguments: Any, **named: Any) -> None:
    code = processor.func_ir
    if code.func_id.modname.startswith("numba."):
        return _post_process(processor, *arguments, **named)
    code.blocks = transforms.canonicalize_cfg(code.blocks)
    code.variable_lifetime = postproc.VariableLifetime(code.blocks)


_SHORTCUTS = [
    (types.BaseFunction, "get_call_type", _remembered_call_type),
    (BaseContext, "get_abi_sizeof", _remembered_size),
    (postproc.PostProcessor, "run", _post_process_lightly),
]


class _Library(JITCodeLibrary):
    """One function, without those that it calls."""

    @property
    def callees(self) -> dict[Any, None]:
        return dict.fromkeys(self._linking_libraries)

    def add_ir_module(self, ir_module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(str(ir_module)))

    def finalize(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(
            self._final_module,
            llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options()),
        )
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to hold it


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
