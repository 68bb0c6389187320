"""The function through which Python calls a kernel, as LLVM code. It needs nothing of Numba once compiled.

Its `self` is a tuple of NotImplemented, a function that raises a pickled error, and the `expectation` of a form. It
returns the first, having done nothing, if the arguments have another form. It reads NumPy's arrays by their C layout,
which NumPy keeps stable.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any, cast

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..kernel_arguments import INTEGER, REAL, TRUTH, TUPLE
from .intrinsic_code import call

_BYTE, _INT, _LONG, _REAL = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_OBJECT = _BYTE.as_pointer()
_WORD = ctypes.sizeof(ctypes.c_void_p)
_DATA, _NDIM, _SHAPE, _, _, _DTYPE, _FLAGS = (object.__basicsize__ + field * _WORD for field in range(7))
_SLOTS = _LONG.as_pointer()
_UNPACK = "unpack_argument"
_EQUAL = 2  # Py_EQ


def entry_point(compiled: Any, name: str) -> Any:
    """A module with the function `name`. `compiled` is what Numba made of the kernel."""
    context, returns = compiled.target_context, compiled.signature.return_type
    module = context.create_module(name)
    kernel = context.declare_function(module, compiled.fndesc)
    function = _unoptimised(ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), name))
    (own, given), builder = function.args, ir.IRBuilder(function.append_basic_block())

    # Numba passes where to put the result, where to put an error, and then every number and pointer by itself.
    result, error = (builder.alloca(argument.type.pointee) for argument in kernel.args[:2])
    kinds = [argument.type for argument in kernel.args[2:]]
    slots = builder.alloca(_LONG, len(kinds) + 1)
    end = call(builder, _UNPACK, _SLOTS, given, _item(builder, own, _LONG(2)), slots)
    with builder.if_then(cgutils.is_not_null(builder, call(builder, "PyErr_Occurred", _OBJECT))):
        builder.ret(_OBJECT(None))  # an integer was too large
    with builder.if_then(cgutils.is_null(builder, end)):
        call(builder, "Py_IncRef", ir.VoidType(), mismatch := _item(builder, own, _LONG(0)))
        builder.ret(mismatch)
    values = [builder.load(builder.gep(slots, [_LONG(place)])) for place in range(len(kinds))]
    arguments = [_converted(builder, value, kind) for value, kind in zip(values, kinds, strict=True)]

    thread = call(builder, "PyEval_SaveThread", _OBJECT)
    status = builder.call(kernel, [result, error, *arguments])
    call(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    with builder.if_then(context.call_conv._get_return_status(builder, status, builder.load(error)).is_error):
        raised = builder.load(builder.load(error))
        start, length = builder.extract_value(raised, 0), builder.extract_value(raised, 1)
        pickled = call(builder, "PyBytes_FromStringAndSize", _OBJECT, start, builder.sext(length, _LONG))
        call(builder, "PyObject_CallOneArg", _OBJECT, _item(builder, own, _LONG(1)), pickled)
        call(builder, "Py_DecRef", ir.VoidType(), pickled)
        builder.ret(_OBJECT(None))
    builder.ret(
        _boxed(context, builder, returns, context.get_returned_value(builder, returns, builder.load(result)))
    )
    parsed = llvm.parse_assembly(str(module))
    parsed.link_in(_unpacker(), preserve=True)
    return parsed


@functools.cache
def _unpacker() -> Any:
    """`(value, expectation, slots)` writes its numbers. Returns the next free slot, or NULL if it does not fit."""
    module = ir.Module()
    function = _unoptimised(ir.Function(module, ir.FunctionType(_SLOTS, [_OBJECT, _OBJECT, _SLOTS]), _UNPACK))
    (value, expected, slots), builder = function.args, ir.IRBuilder(function.append_basic_block())

    def require(found: Any, wanted: Any) -> None:
        with builder.if_then(builder.icmp_signed("!=", found, wanted)):
            builder.ret(_SLOTS(None))

    def field(offset: int, kind: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(value, [_LONG(offset)]), kind.as_pointer()))

    classes, code, detail = (_item(builder, expected, _LONG(place)) for place in range(3))
    require(call(builder, "PyObject_IsInstance", _INT, value, classes), _INT(1))
    code = call(builder, "PyLong_AsLongLong", _LONG, code)
    for scalar, read in {
        TRUTH: lambda: builder.zext(call(builder, "PyObject_IsTrue", _INT, value), _LONG),
        INTEGER: lambda: call(builder, "PyLong_AsLongLong", _LONG, value),
        REAL: lambda: builder.bitcast(call(builder, "PyFloat_AsDouble", _REAL, value), _LONG),
    }.items():
        with builder.if_then(builder.icmp_signed("==", code, _LONG(scalar))):
            builder.store(read(), slots)
            builder.ret(builder.gep(slots, [_LONG(1)]))

    with builder.if_then(builder.icmp_signed("==", code, _LONG(TUPLE))):
        require(
            count := call(builder, "PyTuple_Size", _LONG, value),
            call(builder, "PyTuple_Size", _LONG, detail),
        )
        free = cgutils.alloca_once_value(builder, slots)
        with cgutils.for_range(builder, count) as loop:
            item, its_expectation = (_item(builder, items, loop.index) for items in (value, detail))
            builder.store(after := builder.call(function, [item, its_expectation, builder.load(free)]), free)
            require(cgutils.is_null(builder, after), cgutils.false_bit)
        builder.ret(builder.load(free))

    ndim, flags = builder.and_(code, _LONG(3)), builder.lshr(code, _LONG(2))
    require(
        call(builder, "PyObject_RichCompareBool", _INT, field(_DTYPE, _OBJECT), detail, _INT(_EQUAL)),
        _INT(1),
    )
    require(builder.zext(field(_NDIM, _INT), _LONG), ndim)
    require(builder.and_(builder.zext(field(_FLAGS, _INT), _LONG), flags), flags)
    builder.store(field(_DATA, _LONG), slots)
    lengths = builder.gep(slots, [_LONG(1)])
    cgutils.memcpy(builder, lengths, field(_SHAPE, _SLOTS), ndim)
    builder.ret(builder.gep(lengths, [ndim]))
    return llvm.parse_assembly(str(module))


def _unoptimised(function: Any) -> Any:
    """A run of calls gains nothing from being optimised, and that would take longer than many a kernel."""
    function.attributes.add("noinline")
    function.attributes.add("optnone")
    return function


def _converted(builder: Any, slot: Any, kind: Any) -> Any:
    if isinstance(kind, ir.PointerType):
        return builder.inttoptr(slot, kind)
    return builder.bitcast(slot, kind) if kind == _REAL else builder.trunc(slot, kind)


def _item(builder: Any, items: Any, place: Any) -> Any:
    return call(builder, "PyTuple_GetItem", _OBJECT, items, place)


def _boxed(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    """None, a number or a tuple of numbers, as Numba would return them."""
    parts: list[Any] = [] if kind == types.none else [(kind, result)]
    if isinstance(kind, types.BaseTuple):
        parts = [*zip(cast(Any, kind), cgutils.unpack_tuple(builder, result), strict=True)]
    letters, values = "", []
    for one, value in parts:
        letter = "N" if isinstance(one, types.Boolean) else "d" if isinstance(one, types.Float) else "L"
        wide = context.cast(builder, value, one, types.float64 if letter == "d" else types.int64)
        values.append(call(builder, "PyBool_FromLong", _OBJECT, wide) if letter == "N" else wide)
        letters += letter
    build = ir.Function(builder.module, ir.FunctionType(_OBJECT, [_OBJECT], var_arg=True), "Py_BuildValue")
    return builder.call(build, [context.insert_const_string(builder.module, letters), *values])
