"""Keeps a command from paying, as it starts and ends, for what it does not use."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not loaded by the command line", name=name)


class _Deferred:
    """Imports a module only when a name in it is used. With `importlib`'s LazyLoader a second import would."""

    def __init__(self, name: str) -> None:
        self._name, self._is_wanted, self._lock = name, False, threading.Lock()

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name == self._name and not self._is_wanted else None

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, stand_in: ModuleType) -> None:
        def look_up(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            with self._lock:
                if not self._is_wanted:
                    self._is_wanted = True
                    del sys.modules[self._name]
            vars(stand_in)[name] = value = getattr(import_module(self._name), name)
            return value

        vars(stand_in)["__getattr__"] = look_up


def prepare_process(arguments: Sequence[str]) -> None:
    """For a process that runs one command."""
    gc.set_threshold(50_000)  # the imports make a few hundred thousand objects, and none is garbage
    atexit.register(gc.freeze)  # or the interpreter would look through them all, several times, as it exits
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # they spin as they start, and nothing uses them
    # Arrow and DuckDB import pandas if they can, but only Spark needs it.
    if "pandas" not in sys.modules and not any(word.startswith("--spark") for word in arguments):
        # These two would take a quarter of an ingest that finds nothing new.
        sys.meta_path[:0] = _NoPandas(), _Deferred("pyarrow.compute"), _Deferred("pyarrow.parquet")
