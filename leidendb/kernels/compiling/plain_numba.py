"""Kernels as ordinary `njit` functions on Numba's own arrays: the fallback for wherever our loader fails."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.core import cpu

from ..kernel_arguments import Form
from . import intrinsic_code  # noqa: F401  # it registers them

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def dispatcher_for(function: Callable[..., Any], inline: bool) -> Any:
    """For calls from other compiled code only."""
    return numba.njit(function, **_options(no_cpython_wrapper=True, forceinline=inline))


def compiled(function: Callable[..., Any], form: Form, label: tuple[str, str] | None) -> Any:
    """A dispatcher for this one form. `label` has digests of its sources and of its variant, if it can be cached.

    Numba's cache overlooks a change to a callee in another file, and processes that add two signatures to one function
    race over its index. It names its files after the function, so a copy that is named by `label` avoids both.
    """
    signatures, options = [argument_types(form, _array)], _options(nogil=True)
    with jit_enabled():
        if label:
            copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
            copy.__qualname__ = ".".join((function.__name__, *label))
            with suppress(Exception):  # a cache that cannot be used only costs compiling again
                dispatcher: Any = numba.njit(signatures, cache=True, **options)(copy)
                if dispatcher.stats.cache_misses:
                    _delete_stale(Path(dispatcher.stats.cache_path), function, label[0])
                return dispatcher
        return numba.njit(signatures, **options)(function)


def _delete_stale(folder: Path, function: Callable[..., Any], sources: str) -> None:
    for path in folder.glob(f"{Path(function.__code__.co_filename).stem}.{function.__name__}.*.nb[ci]"):
        if f".{sources}." not in path.name:
            path.unlink(missing_ok=True)


def argument_types(form: Form, array: Callable[[Any, int, bool], Any]) -> tuple[Any, ...]:
    """Both runtimes take every number as 64 bits, so that they compute alike."""

    def type_of(item: Form) -> Any:
        if item.dtype is not None:
            return array(numba.from_dtype(item.dtype), item.ndim, item.writable)
        return _SCALARS.get(item.kind) or types.BaseTuple.from_types([*map(type_of, item.items)], item.kind)

    return tuple(map(type_of, form.items))


def _array(dtype: Any, ndim: int, writable: bool) -> Any:
    return types.Array(dtype, ndim, "C", readonly=not writable)


@contextmanager
def jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own functions. Kernels need atomics and overflow, which Python lacks."""
    config: Any = numba.config
    config.reload_config()  # or Numba would, in the middle, if the environment has changed
    before, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = before


def _options(**hints: bool) -> dict[str, Any]:
    """No fastmath: results must be equal across machines. A caller must count references only if its callees do."""
    hints |= {"_nrt": False, "no_cfunc_wrapper": True}
    known = getattr(cpu, "CPUTargetOptions", None)
    return {"error_model": "numpy", **{name: hints[name] for name in hints if hasattr(known, name)}}
