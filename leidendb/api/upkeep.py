"""The methods that look after a Store."""

from __future__ import annotations

from collections.abc import Collection
from datetime import timedelta

from leidendb.api.handle import Handle
from leidendb.results import Commit, Compaction
from leidendb.steps import LATEST, Duration
from leidendb.store.layout import FORMAT_VERSION
from leidendb.store.transaction import relinked_settings


class UpkeepMethods(Handle):
    def compact(self, *, grace: str | None = None) -> Compaction:
        """Merges small files, and deletes those that were replaced more than `grace` ago (a day by default)."""
        kept = None
        if grace is not None:
            kept = timedelta(microseconds=min(Duration.parse(grace, "grace", least=0).length, LATEST))
        return self._writing().compact(self._resources, kept)

    def forget(self, *nodes: str | int | Collection[str | int], rows: bool = False) -> Commit:
        """Replaces the ids by random tokens in every file of the store, and in later rows.

        With `rows`, the nodes' rows go too, now and later, and the history replays. The old files are deleted at
        once, so relations that were handed out before may fail.
        """
        from leidendb.log.forgetting import checked_nodes

        self._readers.clear()
        commit = self._writing().forget(checked_nodes(nodes), bool(rows), self._resources)
        if self._settings.where:  # it may have named one of them
            self._settings = relinked_settings(self.path, self._resources.threads)
        return commit

    def migrate(self) -> int:
        """Upgrades the store to this release's format, as any write would, and returns that format's number."""
        self._writing().migrate(self._resources)
        return FORMAT_VERSION
