"""What the methods of a Store share: its path and settings, a warm writer, and connections to its newest commit."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from leidendb.errors import SettingsError, StoreError
from leidendb.settings import MAIN, Settings, whole_number
from leidendb.store import catalog
from leidendb.store.layout import CATALOG, FORMAT_VERSION, SCRATCH, SPILL
from leidendb.store.reading import Address, connect_as_main, locate
from leidendb.store.transaction import Resources, instances, transaction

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
        file = (self.path / CATALOG).stat()
        identity = file.st_ino, file.st_ctime_ns, file.st_size
        way = None if self._address.timeline == MAIN else connect  # for main, all give the same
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
        self.settings = _relinked_settings(self.path, self._resources.threads)

    def _writing(self) -> Writer:
        from leidendb.writer import Writer

        self._writer = self._writer or Writer(self.path, self.settings)
        return self._writer


def _relinked_settings(root: Path, threads: int | None) -> Settings:
    """Reads the settings, and points a moved or copied catalog at its own files for plain DuckDB clients."""
    with (
        instances.borrowed(threads, None, root / SCRATCH / SPILL) as database,
        catalog.published(database, root) as stamp,
    ):
        settings = catalog.read_settings(database)
    if stamp.root != str(root) and stamp.format_version == FORMAT_VERSION and os.access(root, os.W_OK):
        # A store that is busy or cannot be written is relinked in memory by each reader instead.
        with suppress(StoreError), transaction(root, Resources(wait=0)):
            pass
    return settings


def checked_resources(threads: int | None, memory_limit: str | None, wait: float | None) -> Resources:
    if wait is not None and not (isinstance(wait, int | float) and wait >= 0):
        raise SettingsError(f"wait {wait!r} is invalid. Give a number of seconds, or 0 to fail at once.")
    return Resources(checked_threads(threads), memory_limit, wait)


def checked_threads(threads: int | None) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1, 1_024)
