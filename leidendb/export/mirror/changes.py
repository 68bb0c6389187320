"""Which rows of each mirrored relation can differ since an earlier commit, so that only those are compared."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from leidendb.export.mirror.table import MirrorTable, Row
from leidendb.store.catalog import Database

# Each with its indexes. The first is its key.
RELATIONS = {
    "settings": ["name"],
    "commits": ["commit_id"],
    "versions": ["version", "as_of"],
    "events": ["version", "community"],
    "confirmed_events": ["confirmed_version", "community"],
    "flows": ["version"],
    "membership": ["node valid_from", "community", "valid_from", "valid_to"],
    "community_stats": ["community valid_from", "valid_from", "valid_to"],
    "current_membership": ["node", "community"],
    "communities": ["community"],
    "current_communities": ["community"],
    "nodes": ["node"],
}
WITH_LEVELS = {"current_hierarchy": ["node", "community"], "current_tree": ["community", "parent"]}
_ALL = "1 = 1"


def send_all(tables: Mapping[str, MirrorTable]) -> None:
    for table in tables.values():
        _send(table, _ALL)


def send_since(store: Database, tables: Mapping[str, MirrorTable], commit_id: int) -> None:
    """The tables equal the store as it was after that commit."""
    query = "SELECT DISTINCT action FROM commits WHERE commit_id > ?"
    actions = {action for (action,) in store.execute(query, [commit_id]).fetchall()}
    if not actions:
        return
    if "forget" in actions:  # it renames a node in versions that otherwise stay
        send_all(tables)
        return
    query = "SELECT coalesce(min(version) FILTER (commit_id > ?), max(version) + 1, 1) FROM versions"
    first = store.execute(query, [commit_id]).fetchall()[0][0]
    only_grew = actions <= {"ingest", "advance"}
    _send(tables["commits"], f"commit_id > {commit_id:d}" if only_grew else _ALL)
    _send(tables["versions"], f"version >= {first - 1:d}")  # the one before may have closed, or opened again
    for name in ("events", "flows"):
        _send(tables[name], f"version >= {first:d}")
    nodes = _send_intervals(tables["membership"], first)
    _send_keys(tables["current_membership"], nodes)
    resized, proven = (
        _send_intervals(tables["community_stats"], first),
        _send_confirmed(tables["confirmed_events"], first),
    )
    for name in ("communities", "current_communities"):
        _send_keys(tables[name], None if resized is None or proven is None else resized | proven)
    for name in tables.keys() & {"settings", *WITH_LEVELS, *(() if only_grew else ["nodes"])}:
        _send(tables[name], _ALL)


def _send(table: MirrorTable, condition: str) -> None:
    if groups := table.compare(condition):
        table.replace(*groups)
    else:
        table.reload()


def _send_keys(table: MirrorTable, values: set[Any] | None) -> None:
    if values is None:
        table.reload()
    else:
        table.replace(*table.compare_keys(values))


def _send_confirmed(table: MirrorTable, first: int) -> set[int] | None:
    """Returns the communities whose events changed; None if that may be any."""
    if not (groups := table.compare(f"confirmed_version >= {first:d}")):
        table.reload()
        return None
    place, keys = table.names.index("community"), table.replace(*groups)
    return {row[place] for side in groups for key in keys for row in side.get(key, ())}


def _send_intervals(table: MirrorTable, first: int) -> set[Any] | None:
    """Returns the nodes or communities whose intervals changed; None if that may be any."""

    def while_open(row: Row) -> Row:
        return (*row[:end], None, *row[end + 1 :])

    if not (groups := table.compare(f"valid_from >= {first:d} OR valid_to >= {first:d}")):
        table.reload()
        return None
    end = table.names.index("valid_to")
    # Both agree on the versions before `first`, so an older interval that ends on one side is open on the other.
    for side, other in (groups, groups[::-1]):
        for key, rows in side.items():
            if key not in other and key[1] < first:
                other[key] = {*map(while_open, rows)}
    return {key[0] for key in table.replace(*groups)}
