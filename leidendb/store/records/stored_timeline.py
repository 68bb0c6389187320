"""A timeline as a transaction has it: its files, and what its stored versions say, as arrays."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.settings import MAIN
from leidendb.sql.interface import for_timeline
from leidendb.sql.quoting import literal
from leidendb.store import log
from leidendb.store.catalog import TimelineHead, insertion
from leidendb.store.layout import HISTORY, File
from leidendb.store.transaction import Transaction

Arrays = dict[str, np.ndarray]

_ROWS_AT_A_TIME = 2_000_000
_SPAN = "BETWEEN $low AND $high"
_VALID = "valid_from <= $version AND coalesce(valid_to, 2147483647) > $version"
_CHANGES = (
    f"""SELECT version, vertex, max(community) AS community FROM (
            SELECT valid_from AS version, vertex, community FROM _leidendb.membership WHERE valid_from {_SPAN}
            UNION ALL SELECT valid_to, vertex, 0 FROM _leidendb.membership WHERE valid_to {_SPAN}
        ) GROUP BY ALL ORDER BY version, vertex""",
    f"""SELECT valid_from AS version, community, size, internal_weight, volume
        FROM _leidendb.stats WHERE valid_from {_SPAN} ORDER BY version, community""",
    f"""SELECT version, event, community, coalesce(other, 0) AS other, size_before, size_after
        FROM _leidendb.events_files WHERE version {_SPAN} ORDER BY ALL""",
    f"""SELECT version, nodes, edges, communities, coalesce(modularity, 0) AS modularity
        FROM _leidendb.versions WHERE version {_SPAN} ORDER BY version""",
)


class StoredChange(NamedTuple):
    """The rows of a version in which the graph changed."""

    version: int
    moves: Arrays  # each vertex with its new community, or 0
    stats: Arrays
    events: Arrays
    totals: Arrays


class StoredLevels(NamedTuple):
    tree: Arrays  # by id; `was_top` says whether that has been at level 0
    leaves: Arrays
    highest_id: int  # until then


class StoredTimeline:
    """Its queries see the last commit, and none of this transaction's changes."""

    def __init__(self, transaction: Transaction, name: str) -> None:
        self.transaction, self.name = transaction, name
        self.settings, self.versions = transaction.timelines[name]

    def files_of(self, *kinds: str) -> list[File]:
        return [file for file in self.transaction.files_of(*kinds) if file.timeline == self.name]

    def verify(self) -> None:
        for file in self.files_of(*HISTORY):
            log.verified(self.transaction.root, file)

    def replace_versions(self, first: int, rows: pa.Table | None = None) -> None:
        if first <= self.versions:
            own = f"timeline = {literal(self.name)} AND version >= {first:d}"
            self.transaction.run(f"DELETE FROM _leidendb.timeline_versions WHERE {own}")
        if rows is not None:
            self.transaction.insert(
                "timeline_versions", rows.append_column("timeline", pa.repeat(self.name, len(rows)))
            )

    def record_commit(self, versions: int, replayed_from: int | None) -> None:
        """Main's figures are part of the commit's own row."""
        self.transaction.timelines[self.name] = TimelineHead(self.settings, versions)
        if self.name != MAIN:
            row = self.name, self.transaction.head.commit_id + 1, versions, replayed_from
            columns = "timeline", "commit_id", "versions", "replayed_from"
            self.transaction.run(insertion("timeline_commits", columns, [row]))

    def version_records(self, first: int, last: int) -> Arrays:
        """Each one's `version`, `commit_id`, `digest` and `basis`."""
        query = f"SELECT version, commit_id, digest, basis FROM _leidendb.versions WHERE version {_SPAN} ORDER BY 1"
        return self._arrays(query, low=first, high=last)

    def has_forgotten(self) -> bool:
        return self._arrays("SELECT 'forget' IN (SELECT action FROM _leidendb.commits) AS any")["any"][0]

    def names(self, first_vertex: int, version: int) -> pa.Array:
        """The nodes up to that version, by vertex. The log cannot tell: a token sorts otherwise than its name did."""
        query = """SELECT DISTINCT vertex, node FROM _leidendb.membership
            WHERE vertex >= ? AND valid_from <= ? ORDER BY 1"""
        rows = self.transaction.database.sql(for_timeline(self.name, query), params=[first_vertex, version])
        return rows.to_arrow_table()["node"].cast(pa.large_string()).combine_chunks()

    def levels(self, version: int) -> StoredLevels:
        queries = (
            f"""SELECT community, level, coalesce(parent, 0) AS parent, valid_from,
                    community IN (SELECT community FROM _leidendb.stats_files WHERE valid_from <= $version) AS was_top
                FROM _leidendb.tree WHERE {_VALID} ORDER BY community""",
            f"SELECT vertex, community, valid_from FROM _leidendb.leaves WHERE {_VALID}",
            "SELECT coalesce(max(community), 0) AS id FROM _leidendb.tree_files WHERE valid_from <= $version",
        )
        tree, leaves, highest = (self._arrays(query, version=version) for query in queries)
        return StoredLevels(tree, leaves, int(highest["id"][0]))

    def changes(self, last: int) -> Iterator[StoredChange]:
        query = """SELECT version, coalesce(any_value(stays), 0) AS stays FROM _leidendb.versions LEFT JOIN (
                SELECT valid_from AS version, count(*) AS stays FROM _leidendb.membership GROUP BY 1) USING (version)
            WHERE digest > 0 AND version <= $last GROUP BY version ORDER BY version"""
        versions, stays = self._arrays(query, last=last).values()
        cuts = 1 + np.flatnonzero(np.diff(np.cumsum(stays) // _ROWS_AT_A_TIME))
        for start, end in pairwise([0, *cuts.tolist(), len(versions)] if len(versions) else []):
            span = {"low": int(versions[start]), "high": int(versions[end - 1])}
            tables = [self._arrays(query, **span) for query in _CHANGES]
            for version in versions[start:end].tolist():
                yield StoredChange(version, *(_rows_of(table, version) for table in tables))

    def _arrays(self, query: str, **parameters: int) -> Arrays:
        return self.transaction.database.execute(for_timeline(self.name, query), parameters).fetchnumpy()


def _rows_of(table: Arrays, version: int) -> Arrays:
    rows = slice(*table["version"].searchsorted([version, version + 1]))
    return {name: np.asarray(column[rows]) for name, column in table.items() if name != "version"}
