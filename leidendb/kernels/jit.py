"""The decorators that make Python functions into kernels, and into their parts.

Numba is imported only when something must be compiled. In a kernel, an array is contiguous and has one or two
dimensions, and an index is never negative: see `compiling.spans`.
"""

from __future__ import annotations

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .kernel_arguments import Form, form_of
from .kernel_cache import KernelCache
from .machine_code import as_function

Function = TypeVar("Function", bound=Callable[..., Any])

compilation_listeners: list[Callable[[], object]] = []
_specialising = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL while running, and keep the machine code on disk.

    It allocates nothing, and returns numbers or None. So it needs neither reference counting nor Numba's runtime.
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
    def _dispatcher(self) -> Any:
        from .compiling.compiler import dispatcher_for

        return dispatcher_for(self._function, self._inline)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles a caller."""
        return self._dispatcher._numba_type_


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
        with _specialising:
            if form not in self.variants:
                code = self._cache.read(form)
                self.variants[form] = as_function(code, form) if code else self._compiled(form)
            return self.variants[form]

    def _compiled(self, form: Form) -> Callable[..., Any]:
        for listener in compilation_listeners:
            listener()
        from .compiling import compiler

        try:
            code = compiler.machine_code(self._dispatcher, form)
        except Exception as error:
            if compiler.IS_TRIED:
                raise
            _warn_once(type(error).__name__)
            return compiler.left_to_numba(self._function)
        self._cache.write(form, code)
        return as_function(code, form)


@functools.cache
def _warn_once(error: str) -> None:
    import numba

    logging.getLogger("leidendb").warning(
        "Compiled code cannot be kept with Numba %s (%s), so each run compiles again. "
        "A newer leidendb or an older Numba avoids that.",
        numba.__version__,
        error,
    )
