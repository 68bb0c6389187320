"""Compiled code on disk, under names that follow every source file that a kernel's module imports.

Numba's own cache looks at the decorated function's file alone, so it serves stale code after a callee
in another file changes. Here each compiled signature is one file, named by a hash of all those files
and written atomically: there is no index for two processes to race over.
"""

from __future__ import annotations

import functools
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from . import runtime
from .disk_cache import Entry, digest
from .kernel_arguments import Form

# Kernels must import what they call as `from module import name`, at the top of their file.
_IMPORT = re.compile(r"^from ([\w.]+) import", re.MULTILINE)

_kernel_sources: dict[str, str | None] = {}  # by module


def note_about_kernels(subject: object) -> Entry | None:
    """A note that is forgotten when any imported kernel changes; None if kernels cannot be cached at all."""
    if not _kernel_sources or None in _kernel_sources.values():
        return None
    return Entry(
        Path(__file__).absolute(),
        "note.kernel",
        digest(sorted(_kernel_sources.items())),
        (subject, runtime.chosen() == "numba", _platform()),
    )


class KernelCache:
    """The machine code of one kernel, for each form of its arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Hashed at import, so that an edit made while this process runs cannot mislabel its code.
        self._sources = _kernel_sources[function.__module__] = _source_digest(function.__module__)

    def read(self, form: Form) -> bytes | None:
        return entry.read() if (entry := self._entry(form)) else None

    def write(self, form: Form, code: bytes) -> None:
        if entry := self._entry(form):
            entry.write(code)

    def label(self, form: Form) -> tuple[str, str] | None:
        """Digests of the sources and of all else that decides the code; None if the sources cannot be read."""
        variant = digest(self._function.__module__, _spelt(form), _platform())
        return (self._sources, variant) if self._sources else None

    def _entry(self, form: Form) -> Entry | None:
        source, label = Path(self._function.__code__.co_filename).absolute(), self.label(form)
        return Entry(source, f"{self._function.__name__}.kernel", *label) if label else None


@functools.cache
def _spelt(form: Form) -> str:
    """Many kernels take the same, and NumPy is slow to spell a record."""
    return digest(form._replace(items=()), *map(_spelt, form.items))


@functools.cache
def _platform() -> tuple[object, ...]:
    """All that decides the machine code, beside the source."""
    machine = None
    with runtime.lock, suppress(Exception):  # then the loader fails too, and Numba minds the machine itself
        from .machine_code import platform

        machine = platform()
    return machine, os.environ.get("NUMBA_BOUNDSCHECK"), sys.version


@functools.cache
def _source_digest(module: str) -> str | None:
    """A hash of the module's source and of all that it imports from its own project; None if one is unreadable."""
    sources, waiting = {}, [module]
    root = _import_root(module)
    while waiting:
        if (name := waiting.pop()) in sources or _import_root(name) != root:
            continue
        try:
            sources[name], imported = _read_source(name)
            sources[""] = _compiler_digest()
        except (OSError, UnicodeError):
            return None
        waiting += imported
    return digest(*sorted(sources.items()))


@functools.cache
def _compiler_digest() -> str:
    """Its modules are imported only to compile."""
    return digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


@functools.cache
def _read_source(module: str) -> tuple[str, list[str]]:
    """Its hash, and the modules that it imports from."""
    text = Path(getattr(sys.modules[module], "__file__", None) or "").read_text("utf-8")
    return digest(text), [
        resolve_name(found, sys.modules[module].__package__) for found in _IMPORT.findall(text)
    ]


@functools.cache
def _import_root(module: str) -> object:
    """What the modules of one project share: their package, or else their folder."""
    loaded = sys.modules.get(module)
    package = getattr(loaded, "__package__", None)
    return package.partition(".")[0] if package else Path(getattr(loaded, "__file__", None) or "").parent
