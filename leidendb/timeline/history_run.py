"""Brings the history up to date with the log: loader, engine, tracking, segments."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing

import numpy as np

from leidendb.errors import StoreError
from leidendb.kernels.threads import team_size
from leidendb.progress import logger, progress
from leidendb.read_ahead import read_ahead
from leidendb.settings import MAIN
from leidendb.store import checkpoints, log
from leidendb.store.layout import HISTORY
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.upkeep import compaction
from leidendb.store.version_bounds import Steps
from leidendb.timeline.compilation import compiled_kernels
from leidendb.timeline.follower import Follower
from leidendb.timeline.history_writer import HistoryWriter, digest
from leidendb.timeline.stored_follower import StoredFollower
from leidendb.tracking import Step


class HistoryRun:
    def __init__(self, stored: StoredTimeline, steps: Steps, threads: int | None) -> None:
        self._stored, self._transaction, self._steps, self._threads = (
            stored,
            stored.transaction,
            steps,
            threads,
        )
        self._log = log.as_seen_by(stored.settings, self._transaction.root, self._transaction.files)

    def rewrite(self, first: int, follower: Follower | None) -> Follower:
        """Writes the versions from `first` on, with the last commit's follower if that can get there."""
        with compiled_kernels(self._threads):
            checkpoints.drop_from(self._stored, first)
            if not (follower and follower.return_to(first - 1) and self._repeat(follower, first - 1)):
                follower = None  # frees its memory before the next is built
                follower = self._replayed(first - 1) or self._restored(self._stored_state(first - 1))
            follower.engine.threads = self._threads
            compaction.cut_history(self._stored, first)
            self._write(follower, first)
        checkpoints.thin_out(self._stored, self._steps.count)
        return follower

    def complete(self) -> None:
        """Writes a history of format 1 again as it is, with the strengths and confirmed events that it lacks."""
        stored, newest = self._stored, self._steps.count
        versions = stored.version_records(1, newest)
        with compiled_kernels(self._threads):
            follower = StoredFollower(stored, newest - 1, newest)
            self._transaction.drop(stored.files_of(*HISTORY, *checkpoints.KINDS))
            history = self._history(follower, 1)
            self._record(follower, history, "Confirming stored events", newest - 1)
            history.end_segment(newest - 1)
            checkpoints.save(stored, follower.checkpoint())
            self._record(follower, history, "Confirming stored events", newest)
            # No engine of this release need repeat these versions, so each is its own basis.
            written = history.finish(
                follower.loader.window, basis=versions["version"], commit_id=versions["commit_id"]
            )
        if len(differing := versions["version"][written != versions["digest"]]):
            raise StoreError(
                f"Version {differing[0]} of {self._transaction.root} is not what was committed, so its history cannot "
                "be upgraded. Run `leidendb check`; `leidendb rebuild` computes a new history from the log alone."
            )

    def _replayed(self, version: int) -> Follower | None:
        """A follower that got to a stored version as the stored history did; None if this engine does not."""
        checkpoint = checkpoints.nearest(self._stored, version + 1)
        start = checkpoint.version if checkpoint else 0
        if start < version and start < (basis := self._stored.version_records(version, version)["basis"][0]):
            checkpoint = self._stored_state(int(basis))
        follower = self._restored(checkpoint) if checkpoint else Follower.at_start(self._stored.settings)
        del checkpoint
        return follower if self._repeat(follower, version) else None

    def _restored(self, checkpoint: checkpoints.Checkpoint) -> Follower:
        return Follower.restore(self._stored.settings, checkpoint, self._log, self._steps, self._threads)

    def _stored_state(self, version: int) -> checkpoints.Checkpoint:
        logger.info("Going on from the stored communities of version %d.", version)
        follower = StoredFollower(self._stored, version, version)
        for _ in self._follow(follower, "Reading the history", version):
            pass
        checkpoints.save(self._stored, checkpoint := follower.checkpoint())
        return checkpoint

    def _repeat(self, follower: Follower, last: int) -> bool:
        """Takes the follower through stored versions. False if one comes out otherwise, as after an upgrade."""
        start, names, known = follower.version, follower.loader.names, follower.loader.names.num_vertices
        if start >= last:
            return True
        follower.engine.threads = self._threads
        records = self._stored.version_records(start + 1, last)
        digests = {at: one for at, one in zip(records["version"], records["digest"], strict=True) if one}
        steps = self._follow(follower, "Replaying", last, with_waypoints=True)
        same = all(digests.pop(version, 0) == digest(step, follower.summary()) for version, step in steps)
        steps.close()
        if same and self._stored.has_forgotten():
            same = names.of(np.arange(known, names.num_vertices)).equals(self._stored.names(known, last))
        if not same or digests:
            checkpoints.drop_from(self._stored, start + 1)
        return same and not digests

    def _write(self, follower: Follower, first: int) -> None:
        history, newest = self._history(follower, first), self._steps.count
        self._record(follower, history, "Following communities", newest - 1, with_waypoints=True)
        # The open version gets a segment of its own, which the next commit can simply drop.
        history.end_segment(newest - 1)
        if follower.is_worth_saving():
            checkpoints.save(self._stored, follower.checkpoint(with_graph=True))
        follower.savepoint()
        self._record(follower, history, "Following communities", newest)
        history.finish(
            follower.loader.window, basis=follower.basis, commit_id=self._transaction.head.commit_id + 1
        )

    def _history(self, follower: Follower, first: int) -> HistoryWriter:
        follower.chronicle.confirmer.take_confirmed()  # those of the versions before are stored
        return HistoryWriter(self._stored, self._steps, follower.loader.names, first, follower.summary())

    def _record(
        self, follower: Follower, history: HistoryWriter, task: str, last: int, with_waypoints: bool = False
    ) -> None:
        confirmed = follower.chronicle.confirmer.take_confirmed
        for version, step in self._follow(follower, task, last, with_waypoints):
            history.add_confirmed(confirmed())
            history.add(version, step, follower.summary())
        history.add_confirmed(confirmed())

    def _follow(
        self, follower: Follower, task: str, last: int, with_waypoints: bool = False
    ) -> Generator[tuple[int, Step], None, None]:
        """Takes the follower to version `last`, and yields the versions in which the graph changed."""
        if follower.version >= last:
            return
        name = self._stored.name
        wanted = checkpoints.waypoints(self._steps.count) if with_waypoints else ()
        waypoints = sorted(at for at in wanted if at > follower.version)
        loads = map(follower.load, follower.loader.rows(self._log, self._steps, follower.version + 1, last))
        with (
            progress(
                task if name == MAIN else f"{task} ({name})", "versions", last - follower.version
            ) as count,
            closing(read_ahead(loads, lambda one: team_size(self._threads, 2 * one.rows) > 1)) as loaded,
        ):
            for one in loaded:
                count(one.version - follower.version)
                self._pass_waypoints(follower, waypoints, one.version - 1)
                if step := follower.step(one):
                    yield one.version, step
        self._pass_waypoints(follower, waypoints, last)
        follower.wait(last)

    def _pass_waypoints(self, follower: Follower, waypoints: list[int], reached: int) -> None:
        """Saves a checkpoint on the way, so that a late row finds one near its step."""
        due = [at for at in waypoints if at <= reached]
        if due and follower.is_worth_saving():
            follower.wait(due[-1])
            checkpoints.save(self._stored, follower.checkpoint(with_graph=False))
        del waypoints[: len(due)]
