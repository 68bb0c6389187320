"""The catalog that a new store starts from. Making it takes longer than many an ingest, so it is cached."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import duckdb

from leidendb.kernels.disk_cache import Entry, digest
from leidendb.store import views
from leidendb.store.catalog import Database
from leidendb.store.transaction.draft import Draft

_PACKAGE = Path(__file__).absolute().parents[2]
_MADE_FROM = ("migrations/**/*.py", "sql/*.sql", "sql/*.py", "store/*.py", "store/transaction/*.py")


def blank_catalog(root: Path, database: Database) -> bytes:
    """It has no settings, and names no folder. If it must be made, that is done in this store's scratch folder."""
    entry = _entry()
    if content := entry and entry.read():
        return content
    with Draft(root, database).empty() as draft:
        views.make_current(database, Path(), format_version=0)
        content = draft.take()
    if entry:
        entry.write(content)
    return content


@cache
def _entry() -> Entry | None:
    try:
        sources = [path.read_bytes() for pattern in _MADE_FROM for path in sorted(_PACKAGE.glob(pattern))]
    except OSError:
        return None
    return (
        Entry(Path(__file__).absolute(), "empty.catalog", digest(*sources), duckdb.__version__)
        if sources
        else None
    )
