"""What the parts of a Store share: its path, its settings, and a warm writer and reader."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from leidendb.errors import SettingsError, StoreError
from leidendb.settings import Settings, whole_number
from leidendb.store import catalog
from leidendb.store.layout import CATALOG, FORMAT_VERSION, SCRATCH, SPILL
from leidendb.store.reading import connect, locate
from leidendb.store.transaction import Resources, instances, transaction

if TYPE_CHECKING:
    from leidendb.writer import Writer

StrPath = str | os.PathLike[str]


class Handle:
    def __init__(
        self,
        path: StrPath,
        *,
        threads: int | None = None,
        memory_limit: str | None = None,
        wait: float | None = None,
    ) -> None:
        self.path = locate(path)
        self._resources = checked_resources(threads, memory_limit, wait)
        self._writer: Writer | None = None
        self._reader: tuple[object, duckdb.DuckDBPyConnection] | None = None
        self.settings = _relinked_settings(self.path, self._resources.threads)

    def _writing(self) -> Writer:
        from leidendb.writer import Writer

        self._writer = self._writer or Writer(self.path, self.settings)
        return self._writer

    def _reading(self) -> duckdb.DuckDBPyConnection:
        catalog.require_store(self.path)
        file = (self.path / CATALOG).stat()
        identity = file.st_ino, file.st_ctime_ns, file.st_size
        if self._reader is None or self._reader[0] != identity:
            self._reader = identity, connect(self.path)
            self._reader[1].execute("SET python_scan_all_frames = true")
        return self._reader[1]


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
