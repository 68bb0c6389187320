"""From a kernel and the form of its arguments to machine code: Numba lowers it, and LLVM optimises it once."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions

from ..kernel_arguments import Form
from ..machine_code import target_machine
from . import intrinsic_code  # noqa: F401  # it registers them

IS_TRIED = (0, 62) <= numba.version_info.short <= (0, 68)


def dispatcher_for(function: Callable[..., Any], inline: bool) -> Any:
    """For calls from other compiled code only."""
    return _numba().njit(function, **_options(no_cpython_wrapper=True, forceinline=inline))


def machine_code(dispatcher: Any, form: Form) -> bytes:
    """The kernel and all that it calls, for `as_function`."""
    from .entry_point import entry_point, numba_type

    name = f"enter_{os.urandom(8).hex()}"  # all kernels of a process share one table of names
    with global_compiler_lock, _numba().hastened():
        dispatcher.compile(signature := tuple(map(numba_type, form.items)))
        compiled = dispatcher.overloads[signature]
        module = entry_point(compiled, name)
        for library in _with_callees(compiled.library):
            module.link_in(library._get_module_for_linking(), preserve=True)
        _optimise(module, name, machine := target_machine())
        _require_standing_alone(module)
        return f"{name}\n".encode() + machine.emit_object(module)


def left_to_numba(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel on Numba's own arrays, which is not kept on disk."""
    return numba.njit(function, nogil=True, **_options())


def _options(**hints: bool) -> dict[str, Any]:
    """No fastmath: results must be equal across machines. A caller must count references only if its callees do."""
    hints |= {"_nrt": False, "no_cfunc_wrapper": True}
    return {
        "error_model": "numpy",
        **{name: hints[name] for name in hints if hasattr(CPUTargetOptions, name)},
    }


def _numba() -> Any:
    if IS_TRIED:
        from . import lean_numba

        return lean_numba
    return SimpleNamespace(njit=numba.njit, hastened=contextlib.nullcontext)


def _with_callees(library: Any) -> dict[Any, None]:
    """A library that Numba made in its own way has them inside."""
    found = {library: None}
    for callee in getattr(library, "callees", ()):
        found |= _with_callees(callee)
    return found


def _optimise(module: Any, entry: str, machine: Any) -> None:
    """Loops over rows are short and chase pointers. Unrolling, vectors and higher levels gain little."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = llvm.Linkage.internal
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)


def _require_standing_alone(module: Any) -> None:
    """The code must run in a process that has not imported Numba."""
    for value in (*module.functions, *module.global_variables):
        is_helper = value.is_declaration and ("numba" in value.name or "NRT_" in value.name)
        if is_helper or value.name.startswith("numba.dynamic.globals"):
            raise NotImplementedError(f"A kernel must not need {value.name}, which is part of Numba.")
