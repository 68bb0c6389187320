"""An array inside a kernel: a pointer and a shape.

Numba's own arrays have seven fields, strides and negative indices. The code for those took most of the time to
compile, and a test in each inner loop. A span has `len`, `shape`, loops, indices from 0, and slices without a step.
NUMBA_BOUNDSCHECK=1 checks each index.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global

from .intrinsic_code import require_inside

_LONG = ir.IntType(64)


class Span(types.IterableType):
    def __init__(self, dtype: Any, ndim: int, writable: bool) -> None:
        self.dtype, self.ndim, self.writable = dtype, ndim, writable
        super().__init__(f"span({dtype}, {ndim}, {writable})")

    @property
    def iterator_type(self) -> Any:
        return _SpanIterator(self)

    @property
    def mangling_args(self) -> tuple[str, tuple[object, ...]]:
        return "span", (self.dtype, self.ndim, int(self.writable))


class _SpanIterator(types.SimpleIteratorType):
    def __init__(self, span: Span) -> None:
        self.span = span
        super().__init__(f"iter({span})", span.dtype)


@extending.register_model(Span)
class _SpanModel(extending.models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        shape = [(name, types.intp) for name in ("length", "width")[: span.ndim]]
        super().__init__(manager, span, [("data", types.CPointer(span.dtype)), *shape])


@extending.register_model(_SpanIterator)
class _IteratorModel(extending.models.StructModel):
    def __init__(self, manager: Any, iterator: _SpanIterator) -> None:
        super().__init__(
            manager, iterator, [("span", iterator.span), ("next", types.EphemeralPointer(types.intp))]
        )


def _item_type(span: Any, index: Any) -> Any:
    if not isinstance(span, Span):
        return None
    if isinstance(index, types.Integer):
        return span.dtype if span.ndim == 1 else Span(span.dtype, 1, span.writable)
    if isinstance(index, types.BaseTuple) and len(index) == span.ndim:
        return span.dtype if all(isinstance(one, types.Integer) for one in index) else None  # type: ignore[attr-defined]
    return span if index == types.slice2_type and span.ndim == 1 else None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Sequence[Any], _: object) -> Any:
        item = _item_type(*arguments)
        return None if item is None else item(*arguments)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Sequence[Any], _: object) -> Any:
        span, index, _value = arguments
        fits = isinstance(span, Span) and span.writable and _item_type(span, index) == span.dtype
        return types.none(span, index, span.dtype) if fits else None


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Sequence[Any], _: object) -> Any:
        return types.intp(*arguments) if isinstance(arguments[0], Span) else None


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = Span

    def resolve_shape(self, span: Span) -> Any:
        return types.UniTuple(types.intp, span.ndim)


@extending.lower_getattr(Span, "shape")
def _shape(_context: Any, builder: Any, span: Span, value: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(value, 1 + axis) for axis in range(span.ndim)])


@extending.lower_builtin(len, Span)
def _length(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the item, or of the row, that the second argument names in the first."""
    (span, kind), (value, index) = signature.args[:2], arguments[:2]
    given = (
        [(index, kind)]
        if isinstance(kind, types.Integer)
        else [(builder.extract_value(index, axis), one) for axis, one in enumerate(kind)]
    )
    indices = [context.cast(builder, one, its_kind, types.intp) for one, its_kind in given]
    for axis, one in enumerate(indices if context.enable_boundscheck else ()):
        require_inside(context, builder, one, _LONG(1), builder.extract_value(value, 1 + axis))
    offset = indices[0] if span.ndim == 1 else builder.mul(indices[0], builder.extract_value(value, 2))
    if len(indices) == 2:
        offset = builder.add(offset, indices[1])
    return builder.gep(builder.extract_value(value, 0), [offset], inbounds=True)


@extending.lower_builtin(operator.getitem, Span, types.Integer)
@extending.lower_builtin(operator.getitem, Span, types.BaseTuple)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    if isinstance(signature.return_type, Span):
        return cgutils.make_anonymous_struct(builder, [address, builder.extract_value(arguments[0], 2)])
    return context.unpack_value(builder, signature.return_type, address)


@extending.lower_builtin(operator.setitem, Span, types.Integer, types.Any)
@extending.lower_builtin(operator.setitem, Span, types.BaseTuple, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    context.pack_value(builder, signature.args[2], arguments[2], address)
    return context.get_dummy_value()


@extending.lower_builtin(operator.getitem, Span, types.SliceType)
def _get_slice(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    def at_most(value: Any, limit: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", value, limit), value, limit)

    span, bounds = arguments
    stop = at_most(builder.extract_value(bounds, 1), builder.extract_value(span, 1))
    start = at_most(builder.extract_value(bounds, 0), stop)
    data = builder.gep(builder.extract_value(span, 0), [start])
    return cgutils.make_anonymous_struct(builder, [data, builder.sub(stop, start)])


@extending.lower_builtin("getiter", Span)
def _iterate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    position = cgutils.alloca_once_value(builder, _LONG(0))
    return cgutils.make_anonymous_struct(builder, [arguments[0], position])


@extending.lower_builtin("iternext", _SpanIterator)
@iternext_impl(RefType.UNTRACKED)
def _next_item(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    span, position = builder.extract_value(arguments[0], 0), builder.extract_value(arguments[0], 1)
    index, kind = builder.load(position), signature.args[0].span
    result.set_valid(is_valid := builder.icmp_signed("<", index, builder.extract_value(span, 1)))
    with builder.if_then(is_valid):
        result.yield_(_get_item(context, builder, kind.dtype(kind, types.intp), (span, index)))
        builder.store(builder.add(index, _LONG(1)), position)
