"""The part of an upgrade that needs the data files, and so cannot be a migration that readers run too."""

from __future__ import annotations

from leidendb.progress import logger
from leidendb.settings import MAIN
from leidendb.sql.feed import upgrade_advice
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.transaction import Transaction
from leidendb.store.version_bounds import Steps


def upgrade_history(transaction: Transaction) -> bool:
    """Gives a history of format 1 its strengths and confirmed events. If it did, the transaction is used up."""
    head = transaction.head
    if head.first_time is None or head.last_time is None or any(transaction.files_of("confirmed")):
        return False
    if not transaction.recall("upgrade", lambda: upgrade_advice(transaction.database)):
        transaction.remember("upgrade", None)
        return False
    from leidendb.timeline.history_run import HistoryRun

    steps = Steps(transaction.settings, head.first_time, head.last_time)
    HistoryRun(StoredTimeline(transaction, MAIN), steps, None).complete()
    transaction.publish()
    logger.info("The stored versions of %s now have strengths and confirmed events.", transaction.root)
    return True
