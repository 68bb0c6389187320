"""From a kernel and the form of its arguments to machine code that runs without Numba."""

from __future__ import annotations

import os
from typing import Any

from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from ..kernel_arguments import Form
from ..machine_code import target_machine
from .entry_point import entry_point
from .plain_numba import argument_types, jit_enabled
from .spans import Span


def machine_code(kernel: Any, form: Form) -> bytes:
    """The kernel and all that it calls, for `as_function`."""
    name = f"enter_{os.urandom(8).hex()}"  # all kernels of a process share one table of names
    with global_compiler_lock, jit_enabled():
        kernel.dispatcher.compile(signature := argument_types(form, Span))
        compiled = kernel.dispatcher.overloads[signature]
        module = entry_point(compiled, name)
        # Not by way of its text, in which LLVM 15 cuts long labels short and then confuses them.
        module.link_in(compiled.library._get_module_for_linking(), preserve=True)
        module.verify()  # the optimiser would crash on what is malformed, and nothing could fall back
        _optimise(module, name, machine := target_machine())
        return f"{name} {' '.join(_outside_symbols(module))}\n".encode() + machine.emit_object(module)


def _optimise(module: Any, entry: str, machine: Any) -> None:
    """Loops over rows are short and chase pointers. Unrolling, vectors and higher levels gain little."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = llvm.Linkage.internal
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)


def _outside_symbols(module: Any) -> list[str]:
    """They must be there in a process that has not imported Numba."""
    values = [*module.functions, *module.global_variables]
    outside = [value.name for value in values if value.is_declaration and not value.name.startswith("llvm.")]
    addresses = [value.name for value in values if value.name.startswith("numba.dynamic.globals")]
    if needed := addresses + [name for name in outside if "numba" in name or "NRT_" in name]:
        raise NotImplementedError(f"A kernel must not need {needed[0]}, which is part of Numba.")
    return outside
