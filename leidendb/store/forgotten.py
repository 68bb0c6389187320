"""Puts tokens in the place of forgotten ids. The catalog knows such an id only by its length and a salted hash."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.store.catalog import Database
from leidendb.store.transaction import Transaction

ID_COLUMNS = ("src", "dst", "node")
_TEXT_COLUMNS = ("reason", "content")
_PREFIX = "forgotten-"
# How the text of a row that was refused for its time ends. None of it is an id, though a weight may look like one.
ROW_TAIL = r",\d{4}-\d\d-\d\d [\d:.]+Z,[^,]*,(?:add|remove|clear)$"
_WORD_EDGE = re.compile(rb"(?<![0-9A-Za-z])|(?![0-9A-Za-z])")


class Entry(NamedTuple):
    """A row of the table `forgotten`. Its scope says what the hash is of.

    `id` is a node, and `rows` a node whose rows go too; `text` is such an id as it is quoted in a line;
    `key` is a key that holds such an id, in a row of other nodes.
    """

    salt: str
    digest: str
    length: int  # in bytes; only values of this length need hashing
    token: str
    scope: str


class Forgotten:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries: list[Entry] = []
        self._salt = os.urandom(16).hex()
        self._tokens: dict[str, dict[str, str]] = {"id": {}, "rows": {}, "text": {}, "key": {}}  # by digest
        self._lengths: set[int] = set()
        for entry in entries:
            self._enter(entry)
        self._stored = len(self.entries)

    @classmethod
    def read(cls, database: Database) -> Forgotten:
        query = f"SELECT {', '.join(Entry._fields)} FROM _leidendb.forgotten"
        return cls(map(Entry._make, database.execute(query).fetchall()))

    def save(self, transaction: Transaction) -> bool:
        """False if nothing was added."""
        commit_id = transaction.head.commit_id + 1
        if rows := [{"commit_id": commit_id, **entry._asdict()} for entry in self.entries[self._stored :]]:
            transaction.insert("forgotten", pa.Table.from_pylist(rows))
        return bool(rows)

    def add_node(self, node: str, with_rows: bool) -> str:
        """Returns its token. A token stands for the node that has it."""
        known = next((one for one in self.entries if one.scope == "id" and one.token == node), None)
        token = node if known else self._token("id", node.encode()) or _PREFIX + os.urandom(8).hex()
        if not known:
            known = self._add("id", node, token)
            for spelling in spellings(node):
                self._add("text", spelling, token)
        if with_rows:
            self._enter(known._replace(scope="rows"))
        return token

    def add_key(self, key: str) -> None:
        self._add("key", key, self._hidden_key(key))

    def applied(self, rows: pa.Table, candidates: list[str] | None = None) -> pa.Table:
        """The rows of any kind of file, with tokens. Ids outside `candidates`, if given, are left alone."""
        names = [name for name in ID_COLUMNS if name in rows.column_names]
        tokens = self._lookup("id", candidates or self._distinct(rows, names))
        if "key" in rows.column_names:
            rows = self._hide_keys(rows, names, list(tokens))
        if "content" in rows.column_names:
            rows = self._scrub_lines(rows, names, list(tokens))
        for name in names:
            rows = _replaced(rows, name, tokens)
        if names and (banned := list(self._tokens["rows"].values())):
            rows = rows.filter(pc.invert(naming(rows, names, banned)))
        return rows

    def scrubbed(self, text: str) -> str:
        """Replaces the ids that are not just a part of a longer word or number."""
        data, done, parts = text.encode(), 0, []
        tail = re.search(ROW_TAIL.encode(), data)
        edges = [match.start() for match in _WORD_EDGE.finditer(data, 0, tail.start() if tail else len(data))]
        ends, lengths = set(edges), sorted(self._lengths, reverse=True)
        for start in edges:
            for end in (start + length for length in lengths):
                if start >= done and end in ends and (token := self._token("text", data[start:end])):
                    parts += [data[done:start], token.encode()]
                    done = end
        return b"".join([*parts, data[done:]]).decode()

    def _hide_keys(self, rows: pa.Table, names: list[str], nodes: list[str]) -> pa.Table:
        """The same key always gets the same stand-in, so a row that is sent again is still known."""
        hidden = self._lookup("key", self._distinct(rows, ["key"])) if self._tokens["key"] else {}
        if nodes and rows["key"].null_count < len(rows):
            own = rows.select(["key", *names]).filter(naming(rows, names, nodes)).to_pydict().values()
            for key, *ends in zip(*own, strict=True):
                if key and not key.startswith(_PREFIX) and any(end in key for end in ends if end in nodes):
                    hidden[key] = self._hidden_key(key)
        return _replaced(rows, "key", hidden)

    def _scrub_lines(self, rows: pa.Table, names: list[str], nodes: list[str]) -> pa.Table:
        """Where a rejected row could be read, its columns say whether it names one of the nodes."""
        suspects = rows
        if names:
            suspects = rows.filter(pc.or_(rows[names[0]].is_null(), naming(rows, names, nodes)))
        for name in {*_TEXT_COLUMNS} & {*rows.column_names}:
            texts = pc.unique(suspects[name]).drop_null().to_pylist()
            rows = _replaced(
                rows, name, {text: new for text in texts if (new := self.scrubbed(text)) != text}
            )
        return rows

    def _distinct(self, rows: pa.Table, names: list[str]) -> list[str]:
        values = pa.chunked_array([chunk for name in names for chunk in rows[name].chunks], pa.string())
        fitting = pc.is_in(pc.binary_length(values), pa.array(self._lengths, pa.int32()))
        return pc.unique(values.filter(fitting)).to_pylist()

    def _lookup(self, scope: str, values: Iterable[str]) -> dict[str, str]:
        return {value: token for value in values if (token := self._token(scope, value.encode()))}

    def _token(self, scope: str, value: bytes) -> str | None:
        return self._tokens[scope].get(self._digest(value))

    def _digest(self, value: bytes) -> str:
        return hashlib.sha256(self._salt.encode() + value).hexdigest()

    def _hidden_key(self, key: str) -> str:
        return _PREFIX + self._digest(key.encode())[:32]

    def _add(self, scope: str, value: str, token: str) -> Entry:
        entry = Entry(self._salt, self._digest(value.encode()), len(value.encode()), token, scope)
        self._enter(entry)
        return entry

    def _enter(self, entry: Entry) -> None:
        if entry.digest not in self._tokens[entry.scope]:
            self._salt, self._tokens[entry.scope][entry.digest] = entry.salt, entry.token
            self._lengths.add(entry.length)
            self.entries.append(entry)


def spellings(node: str) -> list[str]:
    """The id as it stands in plain text, in CSV, in JSON and in a message."""
    escaped = (json.dumps(node), json.dumps(node, ensure_ascii=False), repr(node))
    return sorted({node, node.replace('"', '""'), *(text[1:-1] for text in escaped)})


def naming(rows: pa.Table, columns: list[str], nodes: list[str]) -> pa.ChunkedArray:
    """Which rows have one of the nodes in one of the columns."""
    first, *others = (pc.is_in(rows[name], pa.array(nodes, rows[name].type)) for name in columns)
    return pc.or_(first, others[0]) if others else first


def _replaced(rows: pa.Table, name: str, replacements: dict[str, str]) -> pa.Table:
    if not replacements:
        return rows
    column = rows[name]
    new = pa.array([*replacements.values()], column.type).take(
        pc.index_in(column, pa.array([*replacements], column.type))
    )
    return rows.set_column(rows.column_names.index(name), rows.field(name), pc.coalesce(new, column))
