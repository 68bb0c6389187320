"""The tracker, the confirmer and recall, kept in step: partitions in, a version's rows of history out."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, tally
from leidendb.tracking.confirmation import SOLID, WEAK, Confirmer
from leidendb.tracking.events import DEATH, MERGE
from leidendb.tracking.matching import majority
from leidendb.tracking.recall import Groups, Recall
from leidendb.tracking.tracker import NO_CLAIMS, Step, Tracker
from leidendb.tracking.transition import Claims, Partition


class Chronicle:
    def __init__(
        self, min_size: int, revive: int, settle: int, recall: int, state: Mapping[str, Columns] | None = None
    ) -> None:
        """`recall` is in steps, and 0 for none. `state` goes on from where another was."""
        self._min_size, self._recalls = min_size, bool(recall)
        self.tracker = (
            Tracker.restore(state["tracker"], min_size, revive) if state else Tracker(min_size, revive)
        )
        self.confirmer, self._recall = Confirmer(settle, min_size, max(revive, recall)), Recall(recall)
        if state:
            self.confirmer.restore(state["confirmer"])
            self._recall.restore(state["recall"])
        self._journaled = (*self.confirmer.journaled, *self._recall.journaled)
        self._saved = self.confirmer.progress, self._recall.remembered

    def wait(self, until: int, partition: Partition) -> None:
        """Let versions pass in which nothing changed. `partition` must be as it was at the last step."""
        self.confirmer.wait(until, partial(self._members, partition))
        self._record(np.zeros(0, np.int64), partition)

    def step(
        self,
        version: int,
        vertices: NDArray,
        labels: NDArray,
        touched: NDArray,
        partition: Partition,
        claims: Claims | None = None,
    ) -> Step:
        """As `Tracker.step`, after a `wait` up to the version before. Given `claims` take the place of recall's."""
        if claims is None:
            claims = self._recognise(version, vertices, labels, partition) if self._recalls else NO_CLAIMS
        step = self.tracker.step(version, vertices, labels, touched, partition, claims)
        opened, events = step.stats_opened, step.events
        opened["inner_pairs"], opened["pair_ends"] = partition.pair_totals(
            self.tracker.labels_of(opened["community"])
        )
        self.confirmer.step(
            version, step, partition.num_live_vertices, partition.num_pairs, partial(self._members, partition)
        )
        if self._recalls:
            self._recall.retire(version, events["community"][np.isin(events["event"], (MERGE, DEATH))])
            self._record(step.flows["to_community"], partition)
        return step

    def savepoint(self) -> None:
        self.tracker.savepoint()
        self._saved = self.confirmer.progress, self._recall.remembered
        for array in self._journaled:
            array.journal = []

    def rollback(self) -> None:
        self.tracker.rollback()
        self.confirmer.progress, self._recall.remembered = self._saved
        for array in self._journaled:
            array.undo()
        self.release()

    def release(self) -> None:
        self.tracker.release()
        for array in self._journaled:
            array.journal = None

    def state(self) -> dict[str, Columns]:
        return {
            "tracker": self.tracker.state(),
            "confirmer": self.confirmer.state(),
            "recall": self._recall.state(self.confirmer.progress.version),
        }

    def _members(self, partition: Partition, ids: NDArray) -> NDArray:
        return partition.members(self.tracker.labels_of(ids)) if len(ids) else np.zeros(0, np.int32)

    def _recognise(self, version: int, vertices: NDArray, labels: NDArray, partition: Partition) -> Claims:
        """The claims of the communities whose members change, and of those that hold the ids which they want."""
        asked = np.r_[labels, self.tracker.labels_of(self.tracker.ids_of(vertices))]
        claims = self._claims(version, asked, partition)
        if len(holders := np.setdiff1d(self.tracker.labels_of(claims.community), np.r_[asked, -1])):
            claims = self._claims(version, np.r_[asked, holders], partition)
        return claims

    def _claims(self, version: int, labels: NDArray, partition: Partition) -> Claims:
        labels = tally(labels[labels >= 0])[0]
        size = partition.totals(labels)[0]
        labels, size = labels[size >= self._min_size], size[size >= self._min_size]
        vertices, group = partition.members(labels), np.arange(len(labels)).repeat(size)
        own = majority(group, self.tracker.ids_of(vertices), size)
        claimants, ids = self._recall.recognise(version, Groups(vertices, group, own, size))
        return Claims(labels[claimants], ids)

    def _record(self, regrouped: NDArray, partition: Partition) -> None:
        """Of those whose members changed, and those that have just been established."""
        established = self.confirmer.take_established()
        if not self._recalls:
            return
        for version, ids in (established or {self.confirmer.progress.version: regrouped[:0]}).items():
            ids = tally(np.r_[ids, regrouped])[0]
            state = self.confirmer.state_of(ids)
            alive = (state == SOLID) | (state == WEAK)
            if len(ids := ids[alive]):
                vertices = self._members(partition, ids)
                group = ids.searchsorted(self.confirmer.stays.community(vertices))
                self._recall.record(
                    version, Groups(vertices, group, ids, np.bincount(group)), state[alive] == SOLID
                )
