"""The LLVM code of the `intrinsics`, for spans and for Numba's own arrays."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .. import intrinsics

_WORD, _LONG = ir.IntType(32), ir.IntType(64)
_INDEX, _ONE = types.int64, _LONG(1)


def _defines(function: Callable[..., Any], signature: Callable[..., Any]) -> Callable[[Any], Any]:
    """`signature` is given the types of the arguments."""
    extending.type_callable(function)(lambda _context: signature)
    return extending.lower_builtin(function, types.VarArg(types.Any))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: Any = _ONE) -> Any:
    """Of `array[index]`, the first two arguments. NUMBA_BOUNDSCHECK=1 checks that `count` items lie there."""
    kind, (array, index) = signature.args[0], arguments[:2]
    if context.enable_boundscheck and count is not None:
        length = context.get_function(len, _INDEX(kind))(builder, [array])
        require_inside(context, builder, index, count, length)
    field = context.data_model_manager[kind].get_field_position("data")
    return builder.gep(builder.extract_value(array, field), [index])


def require_inside(context: Any, builder: Any, first: Any, count: Any, length: Any) -> None:
    starts_outside = builder.icmp_unsigned(">", first, length)
    ends_outside = builder.icmp_unsigned(">", count, builder.sub(length, first))
    with cgutils.if_unlikely(builder, builder.or_(starts_outside, ends_outside)):
        context.call_conv.return_user_exc(builder, IndexError, ("A kernel's index is out of bounds.",))


def call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Calls a function that is defined elsewhere."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@_defines(intrinsics.prefetch, lambda array, index: types.none(array, _INDEX))
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = builder.bitcast(_address(context, builder, signature, arguments, None), cgutils.voidptr_t)
    read, keep_close, data = _WORD(0), _WORD(3), _WORD(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep_close, data)
    return context.get_dummy_value()


@_defines(intrinsics.any_of_eight, lambda flags, index: types.boolean(flags, _INDEX))
def _any_of_eight(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = builder.bitcast(_address(context, builder, signature, arguments, _LONG(8)), _LONG.as_pointer())
    return builder.icmp_unsigned("!=", builder.load(address, align=1), _LONG(0))


@_defines(intrinsics.atomic_add, lambda array, index, amount: array.dtype(array, _INDEX, array.dtype))
def _atomic_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.atomic_rmw(
        "add", _address(context, builder, signature, arguments), arguments[2], "seq_cst"
    )


@_defines(intrinsics.atomic_load, lambda array, index: array.dtype(array, _INDEX))
def _atomic_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, item = _address(context, builder, signature, arguments), signature.return_type
    return builder.load_atomic(address, "seq_cst", item.bitwidth // 8, typ=context.get_data_type(item))


@_defines(
    intrinsics.compare_and_swap,
    lambda array, index, old, new: types.boolean(array, _INDEX, array.dtype, array.dtype),
)
def _compare_and_swap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return builder.extract_value(builder.cmpxchg(address, arguments[2], arguments[3], "seq_cst"), 1)


@_defines(intrinsics.yield_processor, lambda: types.none())
def _yield_processor(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
    call(builder, "SwitchToThread" if sys.platform == "win32" else "sched_yield", _WORD)
    return context.get_dummy_value()


@_defines(intrinsics.clock_ticks, lambda: types.int64())
def _clock_ticks(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
    if sys.platform == "win32":
        call(builder, "QueryPerformanceCounter", _WORD, count := cgutils.alloca_once(builder, _LONG))
        return builder.load(count)
    moment = cgutils.alloca_once(builder, ir.ArrayType(_LONG, 2))
    call(builder, "clock_gettime", _WORD, _WORD(time.CLOCK_MONOTONIC), moment)
    seconds, nanoseconds = cgutils.unpack_tuple(builder, builder.load(moment))
    return builder.add(builder.mul(seconds, _LONG(10**9)), nanoseconds)


@_defines(intrinsics.copy_within, lambda array, to, first, count: types.none(array, _INDEX, _INDEX, _INDEX))
def _copy_within(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target = _address(context, builder, signature, arguments, arguments[3])
    source = _address(context, builder, signature, arguments[::2], arguments[3])
    cgutils.raw_memmove(builder, target, source, arguments[3], signature.args[0].dtype.bitwidth // 8)
    return context.get_dummy_value()


@_defines(intrinsics.bits_of, lambda _: types.int64(types.float64))
@_defines(intrinsics.real_from_bits, lambda _: types.float64(types.int64))
def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))
