"""The decorators that make Python functions into kernels, and into their parts.

Our loader imports Numba only when something must be compiled; if it fails, plain Numba takes over. In a kernel, an
array is contiguous and has one or two dimensions, and an index is never negative: see `compiling.spans`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from . import runtime
from .kernel_arguments import Form, form_of
from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

compilation_listeners: list[Callable[[], object]] = []


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL while running, and keep the machine code on disk.

    It allocates nothing, and returns numbers or None. So it needs neither reference counting nor Numba's runtime.
    It may raise a built-in exception with a constant message.
    """
    return cast(Function, Kernel(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel, never called from Python."""
    return cast(Function, Routine(function))


def inlined(function: Function) -> Function:
    """A `subroutine` that is copied into its callers, for inner loops."""
    return cast(Function, Routine(function, inline=True))


class Routine:
    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        functools.update_wrapper(self, function)  # type: ignore[arg-type]
        self._function, self._inline = function, inline

    @functools.cached_property
    def dispatcher(self) -> Any:
        from .compiling.plain_numba import dispatcher_for

        return dispatcher_for(self._function, self._inline)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles a caller."""
        return self.dispatcher._numba_type_


class Kernel(Routine):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.variants: dict[Form, Callable[..., Any]] = {}
        self._cache = KernelCache(function)
        self._latest: Callable[..., Any] = lambda *_: NotImplemented

    def __call__(self, *arguments: Any) -> Any:
        # Machine code checks its own arguments, far quicker than Python could choose a variant by them.
        if (result := self._latest(*arguments)) is NotImplemented:
            self._latest = variant = self._variant(form_of(arguments))
            result = variant(*arguments)
        return result

    def _variant(self, form: Form) -> Callable[..., Any]:
        with runtime.lock:
            if form not in self.variants:
                self.variants[form] = self._prepared(form)
            return self.variants[form]

    def _prepared(self, form: Form) -> Callable[..., Any]:
        if not runtime.uses_loader():
            return self._by_numba(form)
        try:
            return self._by_loader(form)
        except Exception as error:
            if runtime.chosen() == "loader":
                raise
            variant = self._by_numba(form)  # if this fails too, the fault is the kernel's
            runtime.give_up_loader(error)
            return variant

    def _by_loader(self, form: Form) -> Callable[..., Any]:
        from .machine_code import as_function

        if not (code := self._cache.read(form)):
            _announce_compilation()
            from .compiling import compiler

            self._cache.write(form, code := compiler.machine_code(self, form))
        return as_function(code, form)

    def _by_numba(self, form: Form) -> Callable[..., Any]:
        from .compiling import plain_numba

        dispatcher = plain_numba.compiled(self._function, form, self._cache.label(form))
        if not dispatcher.stats.cache_hits:
            _announce_compilation()
        # Numba's dispatch would refuse a narrower number inside a tuple.
        call = dispatcher.get_overload(dispatcher.signatures[0])
        return lambda *arguments: call(*arguments) if form_of(arguments) == form else NotImplemented


def _announce_compilation() -> None:
    for listener in compilation_listeners:
        listener()
