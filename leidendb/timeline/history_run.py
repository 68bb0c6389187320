"""Brings the history up to date with the log: loader, engine, tracking, segments."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing

import numpy as np

from leidendb.errors import StoreError
from leidendb.kernels.threads import team_size
from leidendb.progress import logger, progress
from leidendb.read_ahead import read_ahead
from leidendb.store import checkpoints, compaction
from leidendb.store.layout import HISTORY
from leidendb.store.log import LogReader
from leidendb.store.transaction import Transaction
from leidendb.store.version_bounds import Steps
from leidendb.timeline.compilation import compiled_kernels
from leidendb.timeline.follower import Follower
from leidendb.timeline.history_writer import HistoryWriter, digest
from leidendb.timeline.stored_follower import StoredFollower
from leidendb.timeline.stored_history import stored_names
from leidendb.tracking import Step


class Pipeline:
    """Stays warm from one commit to the next. After a failed commit it must be thrown away."""

    def __init__(self) -> None:
        self._follower: Follower | None = None

    def run(self, transaction: Transaction, steps: Steps, first: int, threads: int | None) -> int:
        """Rewrites the versions from `first` on, and returns `first`. Those before it stay, whatever wrote them."""
        run = _Run(transaction, steps, threads)
        with compiled_kernels(threads):
            checkpoints.drop_from(transaction, first)
            if not (
                self._follower
                and self._follower.return_to(first - 1)
                and run.repeat(self._follower, first - 1)
            ):
                self._follower = None  # frees its memory before the next is built
                self._follower = run.replayed(first - 1) or run.restored(run.stored_state(first - 1))
            self._follower.engine.threads = threads
            compaction.cut_history(transaction, first)
            run.write(self._follower, first)
        checkpoints.thin_out(transaction, steps.count)
        return first


def complete_history(transaction: Transaction, steps: Steps) -> None:
    """Writes a history of format 1 again as it is, with the strengths and confirmed events that it lacks."""
    with compiled_kernels(None):
        _Run(transaction, steps, None).complete()


class _Run:
    def __init__(self, transaction: Transaction, steps: Steps, threads: int | None) -> None:
        self._transaction, self._steps, self._threads = transaction, steps, threads
        self._log = LogReader(transaction.root, transaction.files_of("log"))

    def replayed(self, version: int) -> Follower | None:
        """A follower that got to a stored version as the stored history did; None if this engine does not."""
        transaction = self._transaction
        checkpoint = checkpoints.nearest(transaction, version + 1)
        start = checkpoint.version if checkpoint else 0
        if start < version:
            query = "SELECT basis FROM _leidendb.versions WHERE version = ?"
            if start < (basis := transaction.database.execute(query, [version]).fetchall()[0][0]):
                checkpoint = self.stored_state(basis)
        follower = self.restored(checkpoint) if checkpoint else Follower.at_start(transaction.settings)
        del checkpoint
        return follower if self.repeat(follower, version) else None

    def restored(self, checkpoint: checkpoints.Checkpoint) -> Follower:
        return Follower.restore(self._transaction.settings, checkpoint, self._log, self._steps, self._threads)

    def stored_state(self, version: int) -> checkpoints.Checkpoint:
        logger.info("Going on from the stored communities of version %d.", version)
        follower = StoredFollower(self._transaction, version, version)
        for _ in self._follow(follower, "Reading the history", version):
            pass
        checkpoints.save(self._transaction, checkpoint := follower.checkpoint())
        return checkpoint

    def repeat(self, follower: Follower, last: int) -> bool:
        """Takes the follower through stored versions. False if one comes out otherwise, as after an upgrade."""
        start, known, database = (
            follower.version,
            follower.loader.names.num_vertices,
            self._transaction.database,
        )
        if start >= last:
            return True
        follower.engine.threads = self._threads
        query = (
            "SELECT version, digest FROM _leidendb.versions WHERE version > ? AND version <= ? AND digest > 0"
        )
        stored = dict(database.execute(query, [start, last]).fetchall())
        steps = self._follow(follower, "Replaying", last, with_waypoints=True)
        same = all(stored.pop(version, 0) == digest(step, follower.summary()) for version, step in steps)
        steps.close()
        if same and database.execute("FROM _leidendb.commits WHERE action = 'forget' LIMIT 1").fetchall():
            names = follower.loader.names
            same = names.of(np.arange(known, names.num_vertices)).equals(stored_names(database, known, last))
        if not same or stored:
            checkpoints.drop_from(self._transaction, start + 1)
        return same and not stored

    def write(self, follower: Follower, first: int) -> None:
        history, newest = self._history(follower, first), self._steps.count
        self._record(follower, history, "Following communities", newest - 1, with_waypoints=True)
        # The open version gets a segment of its own, which the next commit can simply drop.
        history.end_segment(newest - 1)
        if follower.is_worth_saving():
            checkpoints.save(self._transaction, follower.checkpoint(with_graph=True))
        follower.savepoint()
        self._record(follower, history, "Following communities", newest)
        history.finish(basis=follower.basis, commit_id=self._transaction.head.commit_id + 1)

    def complete(self) -> None:
        transaction, newest = self._transaction, self._steps.count
        query = "SELECT version, commit_id, digest FROM _leidendb.versions ORDER BY version"
        stored = transaction.database.execute(query).fetchnumpy()
        follower = StoredFollower(transaction, newest - 1, newest)
        transaction.drop(transaction.files_of(*HISTORY, *checkpoints.KINDS))
        history = self._history(follower, 1)
        self._record(follower, history, "Confirming stored events", newest - 1)
        history.end_segment(newest - 1)
        checkpoints.save(transaction, follower.checkpoint())
        self._record(follower, history, "Confirming stored events", newest)
        # No engine of this release need repeat these versions, so each is its own basis.
        written = history.finish(basis=stored["version"], commit_id=stored["commit_id"])
        if len(differing := stored["version"][written != stored["digest"]]):
            raise StoreError(
                f"Version {differing[0]} of {transaction.root} is not what was committed, so its history cannot be "
                "upgraded. Run `leidendb check`; `leidendb rebuild` computes a new history from the log alone."
            )

    def _history(self, follower: Follower, first: int) -> HistoryWriter:
        follower.chronicle.confirmer.take_confirmed()  # those of the versions before are stored
        return HistoryWriter(self._transaction, self._steps, follower.loader.names, first, follower.summary())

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
        wanted = checkpoints.waypoints(self._steps.count) if with_waypoints else ()
        waypoints = sorted(at for at in wanted if at > follower.version)
        loads = map(follower.load, follower.loader.rows(self._log, self._steps, follower.version + 1, last))
        with (
            progress(task, "versions", last - follower.version) as count,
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
            checkpoints.save(self._transaction, follower.checkpoint(with_graph=False))
        del waypoints[: len(due)]
