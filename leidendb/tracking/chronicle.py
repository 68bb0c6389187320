"""The tracker, the confirmer and recall, kept in step: partitions in, a version's rows of history out."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, tally
from leidendb.tracking.confirmation import SOLID, Confirmer, is_alive
from leidendb.tracking.events import DEATH, MERGE
from leidendb.tracking.long_standing import long_standing_claims
from leidendb.tracking.matching import majority
from leidendb.tracking.measuring import Measurements
from leidendb.tracking.recall import Groups, Recall
from leidendb.tracking.tracker import NO_CLAIMS, Step, Tracker
from leidendb.tracking.transition import Claims, Partition


class Rules(NamedTuple):
    """The store's settings of these names. Lengths are in steps, and 0 for none."""

    min_size: int = 3
    revive: int = 3
    settle: int = 3
    recall: int = 0
    window: int = 0
    evidence: str = "weights"


class Chronicle:
    def __init__(self, rules: Rules, state: Mapping[str, Columns] | None = None) -> None:
        """`state` goes on from where another was."""
        min_size, revive, settle, recall, window, evidence = rules
        self._min_size, self._recalls, self._weighs = min_size, bool(recall), evidence == "weights"
        # A row counts for a whole window, so even a short visit lasts that long.
        self._probation = settle + max(window - 1, 0)
        self.tracker = (
            Tracker.restore(state["tracker"], min_size, revive) if state else Tracker(min_size, revive)
        )
        self._measurements, self._recall = Measurements(self.tracker), Recall(recall)
        self.confirmer = Confirmer(settle, min_size, max(revive, recall), self._measurements.records)
        if state:
            self.confirmer.restore(state["confirmer"])
            self._recall.restore(state["recall"])
        if state and self._weighs:
            self._measurements.restore(state["measurements"])
        self._journaled = (*self.confirmer.journaled, *self._recall.journaled, *self._measurements.journaled)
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
        changed: tuple[NDArray, NDArray],
        claims: Claims | None = None,
    ) -> Step:
        """As `Tracker.step`, after a `wait` up to the version before. `changed` are the pairs whose weights did.

        Given `claims` take the place of those that the rules would make.
        """
        if claims is None:
            claims = self._recognise(version, vertices, labels, partition)
        step = self.tracker.step(version, vertices, labels, touched, partition, claims)
        opened, events = step.stats_opened, step.events
        holders = self.tracker.labels_of(opened["community"])
        opened["inner_pairs"], opened["pair_ends"] = partition.pair_totals(holders)
        opened["measured_strength"] = (
            self._measurements.update(step, holders, *changed, partition)
            if self._weighs
            else np.zeros(len(holders))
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
            **({"measurements": self._measurements.state()} if self._weighs else {}),
        }

    def _members(self, partition: Partition, ids: NDArray) -> NDArray:
        return partition.members(self.tracker.labels_of(ids)) if len(ids) else np.zeros(0, np.int32)

    def _recognise(self, version: int, vertices: NDArray, labels: NDArray, partition: Partition) -> Claims:
        """The claims of the communities whose members change, and of those that hold the ids which they want."""
        if not self._recalls:
            if not self._weighs:
                return NO_CLAIMS
            joined_by = version - self._probation
            return long_standing_claims(joined_by, vertices, labels, self.tracker, self.confirmer, partition)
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
            alive = is_alive(state)
            if len(ids := ids[alive]):
                vertices = self._members(partition, ids)
                group = ids.searchsorted(self.confirmer.stays.community(vertices))
                self._recall.record(
                    version, Groups(vertices, group, ids, np.bincount(group)), state[alive] == SOLID
                )
