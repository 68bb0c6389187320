"""Changes a draft's tables on a thread and a connection of its own, while the writer computes and writes files."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from leidendb.store.catalog import Database


class Editor:
    """Its changes are one DuckDB transaction, so the writer's own connection sees none of them before `commit`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection: Database | None = None
        self._thread = ThreadPoolExecutor(1)
        self._edits: list[Future[object]] = []

    def start(self, work: Callable[[], object]) -> Future[object]:
        """Any work, after all that was started before."""
        return self._thread.submit(work)

    def change(self, edit: Callable[[Database], object]) -> None:
        """A failure shows in `caught_up`."""
        self._edits.append(self.start(lambda: edit(self._connected())))

    def run(self, *statements: str) -> None:
        self.change(lambda database: database.execute(_unoptimized(*statements)))

    def caught_up(self) -> Database:
        """The connection that sees the changes. It is the caller's until the next `change`."""
        if not self._edits:
            self.change(lambda _: None)
        for edit in self._edits:
            edit.result()
        return self._connected()

    def commit(self, *statements: str) -> None:
        self.caught_up().execute(_unoptimized(*statements, "COMMIT"))
        self._disconnect()

    def close(self) -> None:
        """Waits for the work that is under way, and drops what was not committed."""
        self._thread.shutdown(cancel_futures=True)
        self._disconnect()

    def _connected(self) -> Database:
        if self._connection is None:
            self._connection = self._database.cursor()
            self._connection.execute("USE draft; BEGIN")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self._edits = None, []


def _unoptimized(*statements: str) -> str:
    """Optimizing them would take longer than running them."""
    return ";".join(["PRAGMA disable_optimizer", *statements, "PRAGMA enable_optimizer"])
