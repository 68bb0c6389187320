"""Makes Python functions of compiled kernels. That takes LLVM's loader alone, which starts far sooner than Numba."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from .kernel_arguments import Form, expectation

# Elsewhere a kernel could crash, where nothing can fall back: Windows, for one, needs helpers that only Numba adds.
if sys.platform not in ("linux", "darwin") or sys.implementation.name != "cpython" or sys.maxsize < 2**32:
    raise ImportError("it needs a 64-bit CPython on Linux or macOS")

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
_address_of = functools.cache(llvm.address_of_symbol)


def as_function(code: bytes, form: Form) -> Callable[..., Any]:
    """`code` is a line that names an `entry_point` and all that it needs, and an object file. For one thread only."""
    head, _, content = code.partition(b"\n")
    (name, *needed), loader = head.decode().split(), _loader()
    if missing := [symbol for symbol in needed if not _address_of(symbol)]:
        raise ImportError(f"this process has no symbol {missing[0]}")  # LLVM would abort it
    loader.add_object_file(llvm.ObjectFileRef.from_data(content))
    loader.finalize_object()
    if not (address := loader.get_function_address(name)):
        raise ImportError("LLVM did not load the code")
    _in_use.append(method := _MethodDef(b"kernel", address, _METH_VARARGS))
    return _new_function(ctypes.addressof(method), (NotImplemented, _raise, expectation(form)), None)


def _raise(pickled: bytes) -> None:
    """What a kernel raised. Numba keeps it in the code."""
    kind, arguments, _place = pickle.loads(pickled)
    raise kind(*arguments)


@functools.cache
def _loader() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def platform() -> tuple[object, ...]:
    """Each Numba has an llvmlite of its own."""
    return llvm.get_process_triple(), _processor(), llvmlite.__version__


def target_machine() -> Any:
    target = _target()
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*_processor(), opt=2, reloc=relocation, jit=True)


@functools.cache
def _target() -> Any:
    with contextlib.suppress(RuntimeError):  # needed up to llvmlite 0.44, and refused since
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


@functools.cache
def _processor() -> tuple[str, str]:
    """Its name and features, by Numba's variables. NUMBA_CPU_NAME=generic makes code portable."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and (name or "").lower() != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM does not know every processor's
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name() if name is None else name, features or ""
