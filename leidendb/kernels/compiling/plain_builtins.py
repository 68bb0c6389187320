"""`range`, `min` and `max` for kernels. Numba's own are far more general, and a tenth of the time to compile."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global

_LONG = ir.IntType(64)


def with_plain_builtins(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy. It knows them under other names, since Numba refuses any other `range`."""
    plain, code = {"plain range": _range, "plain min": _min, "plain max": _max}, function.__code__
    names = tuple(f"plain {name}" if f"plain {name}" in plain else name for name in code.co_names)
    return FunctionType(
        code.replace(co_names=names), function.__globals__ | plain, closure=function.__closure__
    )


def _range(*_: int) -> None:
    """Counts in 64 signed bits, whatever it is given. It can be looped over once."""


def _min(*_: float) -> None:
    """Of two numbers."""


def _max(*_: float) -> None:
    """Of two numbers."""


class _Count(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("count", types.int64)


@extending.register_model(_Count)
class _CountModel(extending.models.StructModel):
    def __init__(self, manager: Any, count: _Count) -> None:
        fields = [("next", types.EphemeralPointer(types.int64)), ("stop", types.int64), ("step", types.int64)]
        super().__init__(manager, count, fields)


@infer_global(_range)
class _Range(AbstractTemplate):
    key = _range

    def generic(self, arguments: Sequence[Any], _: object) -> Any:
        is_whole = all(isinstance(one, types.Integer) for one in arguments)
        return _Count()(*[types.int64] * len(arguments)) if is_whole else None


@extending.lower_builtin(_range, types.VarArg(types.int64))
def _begin(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    start, stop, step = [*[_LONG(0)] * (len(arguments) == 1), *arguments, _LONG(1)][:3]
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), stop, step])


@extending.lower_builtin("iternext", _Count)
@iternext_impl(RefType.UNTRACKED)
def _next(_context: Any, builder: Any, _signature: Any, arguments: Any, result: Any) -> None:
    position, stop, step = (builder.extract_value(arguments[0], field) for field in range(3))
    value, rises = builder.load(position), builder.icmp_signed(">", step, _LONG(0))
    result.set_valid(builder.select(rises, *(builder.icmp_signed(test, value, stop) for test in "<>")))
    result.yield_(value)
    builder.store(builder.add(value, step, flags=["nsw"]), position)


def _define_choice(function: Callable[..., Any], beats: Callable[..., Any]) -> None:
    @infer_global(function)
    class Choice(AbstractTemplate):
        key = function

        def generic(self, arguments: Sequence[Any], _: object) -> Any:
            kind = self.context.unify_types(*map(types.unliteral, arguments))
            return kind(kind, kind) if isinstance(kind, types.Number) and len(arguments) == 2 else None

    @extending.lower_builtin(function, types.Number, types.Number)
    def choose(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        wins = context.get_function(beats, types.boolean(*signature.args))(builder, (second, first))
        return builder.select(wins, second, first)


_define_choice(_min, operator.lt)
_define_choice(_max, operator.gt)
