"""One of a store's histories with the methods that read it, and the methods of a Store that add and drop them."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

from leidendb.api.export import ExportMethods
from leidendb.api.handle import Handle
from leidendb.api.keywords import SettingKeywords
from leidendb.api.query import QueryMethods
from leidendb.results import Commit
from leidendb.settings import MAIN, Settings
from leidendb.store import catalog
from leidendb.store.reading import Address


class Timeline(QueryMethods, ExportMethods):
    """A history of the store's log under its own settings. Get one from `Store.timeline` or `Store.add_timeline`."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(Address(path, name))
        self.name = name

    @property
    def settings(self) -> Settings:
        return catalog.read_settings(self._reading())

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r}).timeline({self.name!r})"


class TimelineMethods(Handle):
    def timeline(self, name: str) -> Timeline:
        """One of the histories, to read."""
        if name != MAIN:
            catalog.require_timeline(self.path, name, catalog.timeline_names(self._reading()))
        return Timeline(self.path, name)

    def add_timeline(self, name: str, **settings: Unpack[SettingKeywords]) -> Timeline:
        """Computes another history from the log, which every commit then keeps current.

        Settings that are not given are those of main. A timeline that exists stays, unless it contradicts them.
        """
        self._writing().add_timeline(name, settings, self._resources)
        return Timeline(self.path, name)

    def drop_timeline(self, name: str) -> Commit:
        """Deletes a timeline's history. The log and the other timelines stay."""
        return self._writing().drop_timeline(name, self._resources)
