"""What the methods of a Store share: its path and settings, a warm writer, and connections to its newest commit."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import duckdb

from leidendb.errors import SettingsError
from leidendb.settings import MAIN, Settings, is_undecided, whole_number
from leidendb.store import catalog
from leidendb.store.reading import Address, connect_as_main, connect_in_schema, locate
from leidendb.store.transaction import Resources, relinked_settings

if TYPE_CHECKING:
    from leidendb.writer import Writer

StrPath = str | os.PathLike[str]


class ReadHandle:
    def __init__(self, address: Address) -> None:
        self.path, self._address = address.root, address
        self._readers: dict[object, tuple[object, duckdb.DuckDBPyConnection]] = {}

    def _reading(self, connect: Callable[[Address], catalog.Database] = connect_as_main) -> catalog.Database:
        """A connection is kept until there is a newer commit."""
        catalog.require_store(self.path)
        identity = catalog.file_identity(self.path)
        # For main, those two give the same.
        way = connect_as_main if connect is connect_in_schema and self._address.timeline == MAIN else connect
        if way not in self._readers or self._readers[way][0] != identity:
            self._readers[way] = identity, connect(self._address)
            self._readers[way][1].execute("SET python_scan_all_frames = true")
        return self._readers[way][1]


class Handle(ReadHandle):
    def __init__(
        self,
        path: StrPath,
        *,
        threads: int | None = None,
        memory_limit: str | None = None,
        wait: float | None = None,
    ) -> None:
        super().__init__(Address(locate(path)))
        self._resources = checked_resources(threads, memory_limit, wait)
        self._writer: Writer | None = None
        self._settings = relinked_settings(self.path, self._resources.threads)

    @property
    def settings(self) -> Settings:
        """Those of main. Once they hold no `auto`, they never change."""
        if is_undecided(self._settings):
            self._settings = catalog.read_settings(self._reading())
        return self._settings

    def _writing(self) -> Writer:
        from leidendb.writer import Writer

        self._writer = self._writer or Writer(self.path, self.settings)
        return self._writer


def checked_resources(threads: int | None, memory_limit: str | None, wait: float | None) -> Resources:
    if wait is not None and not (isinstance(wait, int | float) and wait >= 0):
        raise SettingsError(f"wait {wait!r} is invalid. Give a number of seconds, or 0 to fail at once.")
    return Resources(checked_threads(threads), memory_limit, wait)


def checked_threads(threads: int | None) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1, 1_024)
