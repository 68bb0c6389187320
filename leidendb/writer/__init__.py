"""The changes that can be made to a store. Each is one transaction."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from leidendb.errors import StoreError
from leidendb.log import changes, node_attributes, retraction
from leidendb.log.admission.intake import Policy
from leidendb.log.admission.summed_rows import require_steps_fit
from leidendb.log.forgetting import Forgetting
from leidendb.progress import logger
from leidendb.results import Commit, Compaction
from leidendb.settings import MAIN, Settings, beside_main, is_undecided, on_log_of, require_same
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Sources
from leidendb.steps import now
from leidendb.store import memory
from leidendb.store.catalog import Database, Head, read_manifest
from leidendb.store.layout import KINDS
from leidendb.store.records import commit_records, timelines
from leidendb.store.records.commit_records import Change
from leidendb.store.transaction import Resources, Transaction, transaction
from leidendb.store.transaction.cleanup import sweep
from leidendb.store.upkeep import compaction
from leidendb.timeline.update import Updater
from leidendb.timeline.upgrade import upgrade_history
from leidendb.writer import auto_settings
from leidendb.writer.after_forget import adapt_timelines


class Writer:
    def __init__(self, root: Path, settings: Settings) -> None:
        self._root, self._settings = root, settings
        self._warm: tuple[Head, Updater] | None = None  # valid while that commit is the newest
        self._started = 0.0

    def ingest(
        self,
        sources: Sources,
        resources: Resources,
        policy: Policy,
        for_single_time: Mapping[str, Any] | None = None,
    ) -> Commit:
        with self.transaction(resources) as current:
            change = changes.ingest(current, sources, policy)
            choice = _choose(current, current.database, change, resources, for_single_time) if change else ""
            return replace(self.commit(current, change, resources), choice=choice)

    def advance(self, to: int, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            return self.commit(current, changes.advance(current, to), resources)

    def retract(self, target: retraction.Target, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            return self.commit(current, changes.retract(current, target), resources)

    def adopt(self, root: Path, other: Database, resources: Resources, action: str = "rebuild") -> Commit:
        with self.transaction(resources) as current:
            change = changes.adopt(current, root, other, action)
            for name, timeline in read_manifest(other).timelines.items():
                if name != MAIN:
                    settings = on_log_of(current.settings, timeline.settings)
                    require_steps_fit(root, other, settings)
                    timelines.add(current, name, settings)
            _choose(current, other, change, resources)
            return self.commit(current, change, resources)

    def forget(self, nodes: Sequence[str], with_rows: bool, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            forgetting = Forgetting(current, nodes, with_rows)
            if change := forgetting.prepare():
                self._warm = None  # it knows the old names
                change = change._replace(since_in=adapt_timelines(current, forgetting.tokens))
            else:
                current.publish()  # a forget that was killed after its commit may have left old files
            commit = self.commit(current, change, resources)
            forgetting.finish()
            return commit

    def set_attributes(self, source: object, options: ReadOptions, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            return self.commit(current, node_attributes.set_attributes(current, source, options), resources)

    def add_timeline(self, name: str, wanted: Mapping[str, Any], resources: Resources) -> None:
        with self.transaction(resources) as current:
            if isinstance(name, str) and name in current.timelines:
                require_same(current.timelines[name].settings, wanted, f"The timeline {name}")
                return
            settings = beside_main(current.settings, wanted)
            require_steps_fit(self._root, current.database, settings)
            timelines.add(current, name, settings)
            _choose(current, current.database, change := Change("add timeline"), resources)
            self.commit(current, change, resources)

    def drop_timeline(self, name: str, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            timelines.drop(current, name)
            return self.commit(current, Change("drop timeline"), resources)

    def compact(self, resources: Resources, grace: timedelta | None) -> Compaction:
        with self.transaction(resources) as current:
            before = len(current.files_of(*KINDS))
            sweep(self._root, current.database)
            compaction.compact(current, thorough=True)
            current.grace = current.grace if grace is None else grace
            current.publish()
            return Compaction(before, len(current.files_of(*KINDS)))

    def migrate(self, resources: Resources) -> None:
        with self.transaction(resources):
            pass

    @contextmanager
    def transaction(self, resources: Resources) -> Iterator[Transaction]:
        while True:
            with transaction(self._root, resources) as current:
                if is_undecided(self._settings):
                    self._settings = current.settings
                if (
                    replace(current.settings, where=self._settings.where) != self._settings
                ):  # forget may reword it
                    raise StoreError(
                        f"{self._root} was replaced by a store with other settings. Open it again."
                    )
                if not upgrade_history(current):
                    self._started = time.perf_counter()
                    yield current
                    return

    def commit(self, current: Transaction, change: Change | None, resources: Resources) -> Commit:
        """Brings every timeline up to date with the log as `current` has it, and publishes them together."""
        if change is None:
            return Commit(None, current.head.versions)
        old, span = current.head, changes.time_span(current, change.advanced_to, change.retracted_advances)
        warm, self._warm = self._warm, None  # a failure must not leave an engine that is ahead of the store
        updater = warm[1] if warm and warm[0] == old else Updater()
        del warm
        memory.give_back(change.rows)
        versions, replayed_from = updater.update(current, span, change, resources.threads)[MAIN]
        with memory.handed_over(change.rows):
            compaction.compact(current)
        head = Head(old.commit_id + 1, now(), versions, *(span or (None, None)))
        commit_records.add(current, head, change, replayed_from)
        current.publish()
        self._warm = head, updater
        counts = change.rows, change.rejected_rows, change.repeated_rows
        seconds = time.perf_counter() - self._started
        return Commit(head.commit_id, versions, *counts, replayed_from, seconds, change.retracted_rows)


def _choose(
    current: Transaction,
    sources: Database,
    change: Change,
    resources: Resources,
    for_single_time: Mapping[str, Any] | None = None,
) -> str:
    """Fixes the settings that were left to the rows, and tells those of main."""
    made = auto_settings.choices(current, sources, change, resources.threads, for_single_time)
    for name, choice in made.items():
        timelines.set_settings(current, name, choice.settings)
        logger.info("%s", choice)
    return str(made.get(MAIN, ""))
