"""The function through which Python calls a kernel, as LLVM code. It needs nothing of Numba once compiled.

Its `self` is a tuple of NotImplemented, an exception and the form's `expectations`. It returns the first, having done
nothing, if the arguments have another form. It reads NumPy's arrays by their C layout, which NumPy keeps stable.
"""

from __future__ import annotations

import ctypes
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .kernel_arguments import Form
from .spans import Span

_BYTE, _INT, _LONG, _REAL = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_OBJECT = _BYTE.as_pointer()
_WORD = ctypes.sizeof(ctypes.c_void_p)
_DATA, _NDIM, _SHAPE, _, _, _DTYPE, _FLAGS = (object.__basicsize__ + field * _WORD for field in range(7))
_CONTIGUOUS_AND_ALIGNED, _WRITABLE = 0x101, 0x400
_EQUAL = 2  # Py_EQ
_CONVERSIONS = {
    bool: ("PyObject_IsTrue", _INT),
    int: ("PyLong_AsLongLong", _LONG),
    float: ("PyFloat_AsDouble", _REAL),
}
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def numba_type(form: Form) -> Any:
    if form.dtype is not None:
        return Span(numba.from_dtype(form.dtype), form.ndim, form.writable)
    return _SCALARS.get(form.kind) or types.BaseTuple.from_types([*map(numba_type, form.items)], form.kind)


def entry_point(compiled: Any, form: Form, name: str) -> ir.Module:
    """`compiled` is what Numba made of the kernel."""
    context = compiled.target_context
    module = context.create_module(name)
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), name)
    # So long a run of calls gains nothing from being optimised, and would take longer than most kernels.
    function.attributes.add("noinline")
    function.attributes.add("optnone")
    reader = _Reader(context, function)
    builder, signature = reader.builder, compiled.signature
    arguments = reader.items(function.args[1], form, signature.args)
    with builder.if_then(cgutils.is_not_null(builder, _call(builder, "PyErr_Occurred", _OBJECT))):
        builder.ret(_OBJECT(None))  # an integer was too large

    thread = _call(builder, "PyEval_SaveThread", _OBJECT)
    status, result = context.call_conv.call_function(
        builder,
        context.declare_function(module, compiled.fndesc),
        signature.return_type,
        signature.args,
        arguments,
    )
    _call(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    with builder.if_then(status.is_error):
        message = context.insert_const_string(module, f"The kernel {compiled.fndesc.qualname} failed.")
        _call(builder, "PyErr_SetString", ir.VoidType(), reader.failure, message)
        builder.ret(_OBJECT(None))
    builder.ret(_boxed(context, builder, signature.return_type, result))
    return module


class _Reader:
    def __init__(self, context: Any, function: Any) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._context, self._function, self._expected = context, function, 0
        self._mismatch = function.append_basic_block()
        answer, self.failure = self._expectation(), self._expectation()
        with self.builder.goto_block(self._mismatch):
            _call(self.builder, "Py_IncRef", ir.VoidType(), answer)
            self.builder.ret(answer)

    def items(self, given: Any, form: Form, kinds: Any) -> list[Any]:
        self._require(_call(self.builder, "PyTuple_Size", _LONG, given), len(form.items))
        return [
            self._value(_call(self.builder, "PyTuple_GetItem", _OBJECT, given, _LONG(place)), item, kind)
            for place, (item, kind) in enumerate(zip(form.items, kinds, strict=True))
        ]

    def _value(self, given: Any, form: Form, kind: Any) -> Any:
        builder = self.builder
        self._require(_call(builder, "PyObject_IsInstance", _INT, given, self._expectation()), 1)
        if form.kind in _CONVERSIONS:
            value = _call(builder, *_CONVERSIONS[form.kind], given)
            return builder.trunc(value, ir.IntType(1)) if form.kind is bool else value
        if form.kind is np.ndarray:
            return self._span(given, form, self._context.get_value_type(kind))
        return self._context.make_tuple(builder, kind, self.items(given, form, kind))

    def _span(self, array: Any, form: Form, struct: Any) -> Any:
        builder = self.builder

        def field(offset: int, kind: Any) -> Any:
            return builder.load(builder.bitcast(builder.gep(array, [_LONG(offset)]), kind.as_pointer()))

        dtypes = field(_DTYPE, _OBJECT), self._expectation()
        self._require(_call(builder, "PyObject_RichCompareBool", _INT, *dtypes, _INT(_EQUAL)), 1)
        self._require(field(_NDIM, _INT), form.ndim)
        flags = _CONTIGUOUS_AND_ALIGNED | _WRITABLE * form.writable
        self._require(builder.and_(field(_FLAGS, _INT), _INT(flags)), flags)
        shape = field(_SHAPE, _LONG.as_pointer())
        lengths = [builder.load(builder.gep(shape, [_LONG(axis)])) for axis in range(form.ndim)]
        return cgutils.make_anonymous_struct(builder, [field(_DATA, struct.elements[0]), *lengths])

    def _expectation(self) -> Any:
        self._expected += 1
        return _call(
            self.builder, "PyTuple_GetItem", _OBJECT, self._function.args[0], _LONG(self._expected - 1)
        )

    def _require(self, value: Any, wanted: int) -> None:
        onward = self._function.append_basic_block()
        self.builder.cbranch(
            self.builder.icmp_signed("==", value, value.type(wanted)), onward, self._mismatch
        )
        self.builder.position_at_end(onward)


def _boxed(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    """None, a number or a tuple of numbers. A truth value comes as 0 or 1."""
    parts: list[Any] = [] if kind == types.none else [(kind, result)]
    if isinstance(kind, types.BaseTuple):
        parts = [*zip(cast(Any, kind), cgutils.unpack_tuple(builder, result), strict=True)]
    wide = [types.float64 if isinstance(one, types.Float) else types.int64 for one, _ in parts]
    values = [context.cast(builder, value, one, to) for (one, value), to in zip(parts, wide, strict=True)]
    letters = "".join("d" if one == types.float64 else "L" for one in wide)
    build = ir.Function(builder.module, ir.FunctionType(_OBJECT, [_OBJECT], var_arg=True), "Py_BuildValue")
    return builder.call(build, [context.insert_const_string(builder.module, letters), *values])


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
