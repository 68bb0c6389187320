"""The Store, and the ways to get one. Heavy modules are imported where they are used, so queries start fast."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, Unpack

from leidendb.api.attributes import AttributeMethods
from leidendb.api.export import ExportMethods
from leidendb.api.handle import StrPath, checked_resources
from leidendb.api.ingest import IngestMethods
from leidendb.api.keywords import SettingKeywords
from leidendb.api.query import QueryMethods
from leidendb.api.timeline import TimelineMethods
from leidendb.api.upkeep import UpkeepMethods
from leidendb.errors import SettingsError, StoreError
from leidendb.results import Commit, Recovery
from leidendb.settings import Settings, changed, require_same
from leidendb.store import catalog
from leidendb.store.reading import connect, locate
from leidendb.store.transaction import Resources, discard_if_empty, explained, initialize, instances


class Store(IngestMethods, TimelineMethods, AttributeMethods, QueryMethods, ExportMethods, UpkeepMethods):
    """An edge log and its timelines. Get one from `create` or `open`. Its reading methods read the timeline main.

    It holds no lock between calls, and keeps the engine warm from one ingest to the next until it is closed.
    """

    def rebuild(self, path: StrPath, **settings: Unpack[SettingKeywords]) -> Store:
        """Makes a new store with the same log and timelines. The settings that are given change those of main."""
        with connect(self.path) as database:
            wanted = changed(catalog.read_settings(database), settings)
            return _adopted(self.path, database, path, wanted, self._resources, "rebuild")[0]

    def recover(self, path: StrPath, **settings: Unpack[SettingKeywords]) -> Recovery:
        """Makes a new store from what is left of this one. `leidendb.recover` does that for one that cannot open."""
        return recover(self.path, path, **vars(self._resources), **settings)

    def close(self) -> None:
        """Frees the engine's memory. Relations that were handed out go on working."""
        self._writer = None
        self._readers.clear()
        instances.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r})"


def create(
    path: StrPath,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> Store:
    """Makes a store with these settings, or opens the one that is there if it does not contradict them."""
    with provisional(path, settings, threads=threads, memory_limit=memory_limit, wait=wait) as store:
        return store


def open(
    path: StrPath,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> Store:
    """Opens a store. A write waits up to `wait` seconds for another writer; None waits for ever."""
    store = Store(path, threads=threads, memory_limit=memory_limit, wait=wait)
    require_same(store.settings, settings, store.path)
    return store


def recover(
    path: StrPath,
    new_path: StrPath,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> Recovery:
    """Makes a new store from what is left of a damaged one, even without its catalog, and leaves that as it is.

    Settings that are not given stay as they were.
    """
    from leidendb.store.recovery import Salvage

    root, new_root, resources = locate(path), locate(new_path), checked_resources(threads, memory_limit, wait)
    if new_root.is_relative_to(root):
        raise SettingsError(
            f"{new_path} lies in the store that is to stay as it is. Name a folder outside it."
        )
    with explained(new_root), tempfile.TemporaryDirectory() as folder:
        salvage = Salvage(root)
        with catalog.new_database(resources.threads, memory_limit) as database:
            wanted = changed(salvage.settings, settings)
            salvage.gather(database, wanted, Path(folder))
            if done := catalog.exists(new_root) and salvage.saved_in(database, new_root):
                require_same(Store(new_root).settings, settings, new_root)
            else:
                _, done = _adopted(root, database, new_path, wanted, resources, "recover")
    return Recovery(
        str(new_root), done.rows, done.rejected_rows, done.versions, salvage.lost_rows, salvage.losses
    )


def _adopted(
    root: Path,
    database: catalog.Database,
    path: StrPath,
    settings: Settings,
    resources: Resources,
    action: str,
) -> tuple[Store, Commit]:
    _require_unused(path, action)
    with provisional(path, vars(settings), **vars(resources)) as store:
        return store, store._writing().adopt(root, database, resources, action)


def _require_unused(path: StrPath, action: str) -> None:
    # An empty store is what a killed attempt leaves, and may be filled.
    if catalog.exists(locate(path)) and Store(path).status().commit_id:
        raise StoreError(f"{path} is a store already. Name a new folder to {action} into.")


@contextmanager
def provisional(
    path: StrPath, settings: Mapping[str, Any], keep_empty: bool = True, **resources: Any
) -> Iterator[Store]:
    """Opens or makes the store. If it was made and the block fails, nothing is left behind.

    Nor is anything without `keep_empty`, if the block makes no commit.
    """
    root = locate(path)
    if root.is_file():
        raise StoreError(
            f"{root} is a file, and is not a leidendb store. A store is a folder, and is named before its sources."
        )
    had_folder = root.exists()
    made = not catalog.exists(root) and initialize(
        root, changed(Settings(), settings), checked_resources(**resources)
    )
    try:
        yield open(root, **resources, **settings)
        made &= not keep_empty
    finally:
        if made:
            discard_if_empty(root, keep_folder=had_folder)
