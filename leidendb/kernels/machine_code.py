"""Makes Python functions of compiled kernels. That takes LLVM's loader alone, which starts far sooner than Numba."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm

from .kernel_arguments import Form, expectation

_METH_VARARGS = 1

_in_use: list[object] = []  # a function may be called until the process ends


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def as_function(code: bytes, form: Form) -> Callable[..., Any]:
    """`code` is a line with the name of an `entry_point`, and an object file. One thread at a time may call this."""
    name, _, content = code.partition(b"\n")
    loader = _loader()
    loader.add_object_file(llvm.ObjectFileRef.from_data(content))
    loader.finalize_object()
    method = _MethodDef(b"kernel", loader.get_function_address(name.decode()), _METH_VARARGS)
    _in_use.append(method)
    return _new_function(ctypes.addressof(method), (NotImplemented, RuntimeError, expectation(form)), None)


@functools.cache
def _loader() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def target_machine() -> Any:
    target = _target()
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*processor(), opt=2, reloc=relocation, jit=True)


@functools.cache
def _target() -> Any:
    with contextlib.suppress(RuntimeError):  # needed up to llvmlite 0.44, and refused since
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and features, by Numba's variables. NUMBA_CPU_NAME=generic makes code portable."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and (name or "").lower() != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM does not know every processor's
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name() if name is None else name, features or ""
