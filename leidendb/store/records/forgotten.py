"""Puts tokens in the place of forgotten ids. The catalog knows such an id only by its length and a salted hash.

Whatever served to recognise something still does: a key is compared by its hash, and a path or a name is looked up
both as it is and as it would be stored.
"""

from __future__ import annotations

import hashlib
import html
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sql.quoting import literal
from leidendb.store import kept_columns
from leidendb.store.catalog import Database
from leidendb.store.layout import KEPT_LINE, KEPT_VALUE
from leidendb.store.transaction import Transaction

ID_COLUMNS = ("src", "dst", "node")
_PREFIX = "forgotten-"
# How the text of a row that was refused for its time ends. None of it is an id, though a weight may look like one.
ROW_TAIL = r",\d{4}-\d\d-\d\d [\d:.]+Z,[^,]*,(?:add|remove|clear)$"
_TOKEN = re.compile(rf"({_PREFIX}[0-9a-f]{{16}})")
_ESCAPES = re.compile(
    r'(?:\\u[0-9a-fA-F]{4})+|\\(?:x[0-9a-f]{2}|U[0-9a-f]{8}|.)|(?:%[0-9a-fA-F]{2})+|&#?\w+;|""'
)
_LONGEST_ESCAPE = 6  # characters for one byte
_CUT_VALUE = re.compile(rf"^([^']*)'.{{{KEPT_VALUE}}}'", re.DOTALL)
_QUOTED = re.compile(r"'.*?'(?= is )", re.DOTALL)  # the value in the reason why a row is bad
_DISTINCTIVE = (
    5  # bytes: in another node's values, a shorter id such as 17 or US most likely means something else
)
_WORD_EDGE = re.compile(rb"(?<![0-9A-Za-z])|(?![0-9A-Za-z])")


class Entry(NamedTuple):
    """A row of the table `forgotten`. Its scope says what the hash is of.

    `id` is a node, and `rows` a node whose rows go too; `text` is such an id as it may stand in a line, with or
    without its prefix. Format 2 also has `key`, which is no longer needed.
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
        self._tokens: dict[str, dict[str, str]] = defaultdict(dict)  # by scope and digest
        self._lengths: set[int] = set()
        self._ages: dict[str, int] = {}  # by digest; the oldest is 0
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

    def add_node(self, node: str, with_rows: bool, prefixes: Iterable[str]) -> str:
        """Returns its token. A token stands for the node that has it."""
        known = next((one for one in self.entries if one.scope == "id" and one.token == node), None)
        token = node if known else self._token("id", node.encode()) or _new_token()
        if not known:
            known = self._add("id", node, token)
            self._add("text", node, token)
            for bare in sorted(spellings(node, prefixes) - {node}):
                self._add("text", bare, _new_token())  # its own, so that two paths never become one
        if with_rows:
            self._enter(known._replace(scope="rows"))
        return token

    def applied(self, rows: pa.Table, candidates: list[str] | None = None) -> pa.Table:
        """The rows of any kind of file, with tokens. Without `candidates`, they are new, and may name any id."""
        names = [name for name in ID_COLUMNS if name in rows.column_names]
        values = candidates or self._distinct(rows, names)
        tokens = {value: token for value in values if (token := self._token("id", value.encode()))}
        if "key" in rows.column_names and tokens and rows["key"].null_count < len(rows):
            rows = self._hide_own_keys(rows, names, list(tokens))
        if "content" in rows.column_names:
            unchecked = self.entries[self._stored if candidates else 0 :]
            rows = self._scrub_lines(rows, list(tokens), max((one.length for one in unchecked), default=0))
        for name in names:
            rows = replaced(rows, name, tokens)
        if kept_columns.fields_in(rows.schema):
            rows = self._without_kept_values(rows, names, candidates)
        if names and (banned := list(self._tokens["rows"].values())):
            rows = rows.filter(pc.invert(naming(rows, names, banned)))
        return rows

    def scrubbed(self, text: str, shortest: int = 0) -> str:
        """Replaces the ids that are not just a part of a longer word or number, however they are escaped.

        Scrubbing after each of several forgets gives the same as scrubbing once after the last.
        """
        if not self.entries:
            return text
        text = self._scrubbed(text, shortest)
        plain = unescaped(text)
        return clean if plain != text and (clean := self._scrubbed(plain, shortest)) != plain else text

    def as_stored(self, text: str) -> set[str]:
        """How a path or a name may stand in a receipt. Format 2 left some as they were."""
        return {text, self.scrubbed(text)}

    def hidden_key(self, key: str) -> str:
        return key if key.startswith(_PREFIX) else _PREFIX + self._digest(key.encode())[:32]

    def hidden_key_sql(self) -> str:
        """The same, for the column `key`."""
        hashed = f"'{_PREFIX}' || left(sha256({literal(self._salt)} || key), 32)"
        return f"CASE WHEN starts_with(key, '{_PREFIX}') THEN key ELSE {hashed} END"

    def _without_kept_values(
        self, rows: pa.Table, names: list[str], candidates: list[str] | None
    ) -> pa.Table:
        """Of rows that have their tokens. Those of forgotten nodes lose all; the others, what names such a node."""
        own = naming(rows, names, list(self._tokens["id"].values())) if names else None
        if names == ["node"]:
            rows, own = rows.filter(pc.invert(own)), None
        if "content" in rows.column_names:
            lines = pc.unique(
                rows["content"].filter(pc.match_substring(rows["content"], _PREFIX))
            ).to_pylist()
            bare = {line: ",".join(_TOKEN.findall(line)) for line in lines if not re.search(ROW_TAIL, line)}
            reasons = pc.unique(rows.filter(naming(rows, ["content"], [*bare]))["reason"]).to_pylist()
            rows = replaced(rows, "reason", {text: _QUOTED.sub("'...'", text, 1) for text in reasons})
            rows = replaced(rows, "content", bare)
        for field in kept_columns.fields_in(rows.schema):
            if (values := rows[field.name]).null_count < len(rows):
                values = self._without_mentions(values, candidates)
                values = values if own is None else pc.if_else(own, None, values)
                rows = rows.set_column(rows.column_names.index(field.name), field, values)
        return rows

    def _without_mentions(self, values: pa.ChunkedArray, candidates: list[str] | None) -> pa.ChunkedArray:
        """Text gets tokens, and a list or the like that names a node is erased."""
        text = values
        if pa.types.is_nested(values.type) or values.type == pa.binary():
            text = pa.chunked_array([map(repr, values.to_pylist())], pa.string())
        if text.type != pa.string():
            return values
        # Hashing is slow, so it is spared the cells that cannot hold an id.
        if candidates and text is values:
            endings = {node[-_DISTINCTIVE:] for node in candidates}
            likely = reduce(pc.or_, (pc.match_substring(text, one) for one in {*endings, "%", "\\", "&"}))
        else:
            whole = pc.is_in(pc.binary_length(text), pa.array(self._lengths, pa.int32()))
            likely = pc.or_(whole, pc.invert(pc.ascii_is_alnum(text)))
        cells = pc.unique(text.filter(likely)).to_pylist()
        changed = {cell: new for cell in cells if (new := self.scrubbed(cell, _DISTINCTIVE)) != cell}
        cells = pa.table({"cell": text})
        if text is values or not changed:
            return replaced(cells, "cell", changed)["cell"] if changed else values
        return pc.if_else(naming(cells, ["cell"], [*changed]), None, values)

    def _scrubbed(self, text: str, shortest: int) -> str:
        tail = re.search(ROW_TAIL, text)
        end = tail.start() if tail else len(text)
        pieces = _TOKEN.split(text[:end])
        pieces[::2] = (
            self._with_tokens(piece.encode(errors="surrogatepass"), shortest) for piece in pieces[::2]
        )
        return "".join(pieces) + text[end:]

    def _with_tokens(self, data: bytes, shortest: int) -> str:
        """Where ids overlap, the one that was forgotten first is replaced."""
        edges, tokens = {match.start() for match in _WORD_EDGE.finditer(data)}, self._tokens["text"]
        places = (
            (start, start + length) for start in edges for length in self._lengths if length >= shortest
        )
        digests = ((self._digest(data[start:end]), start, end) for start, end in places if end in edges)
        found = sorted(
            (self._ages[one], start, end, tokens[one]) for one, start, end in digests if one in tokens
        )
        chosen: list[tuple[int, int, str]] = []
        for _, start, end, token in found:
            if all(end <= first or last <= start for first, last, _ in chosen):
                chosen.append((start, end, token))
        for start, end, token in sorted(chosen, reverse=True):
            data = data[:start] + token.encode() + data[end:]
        return data.decode(errors="surrogatepass")

    def _hide_own_keys(self, rows: pa.Table, names: list[str], nodes: list[str]) -> pa.Table:
        """Those that hold the id of one of their row's ends anywhere, even without its prefix."""
        own = rows.select(["key", *names]).filter(naming(rows, names, nodes)).to_pydict().values()
        tails = {node: [node[start:] for start in range(len(node))] for node in nodes}
        spelled = {node: [one for one in tails[node] if self._token("text", one.encode())] for node in nodes}
        hidden = {
            key: self.hidden_key(key)
            for key, *ends in zip(*own, strict=True)
            if key and any(one in key for end in ends for one in spelled.get(end, ()))
        }
        return replaced(rows, "key", hidden)

    def _scrub_lines(self, rows: pa.Table, nodes: list[str], longest: int) -> pa.Table:
        """The text of rejected rows. Where it was cut short, it may end in a part of an id of `longest` bytes."""
        unread = rows
        if "ts" in rows.column_names:  # then the columns of a sound row say whether it names one of the nodes
            unread = rows.filter(pc.and_(rows["src"].is_null(), rows["ts"].is_null()))
            own = pc.unique(rows.filter(naming(rows, ["src", "dst"], nodes))["content"]).to_pylist()
            rows = replaced(rows, "content", {text: self.scrubbed(text) for text in own})
        reasons, lines = (pc.unique(unread[name]).drop_null().to_pylist() for name in ("reason", "content"))
        rows = replaced(
            rows, "reason", {text: self.scrubbed(_CUT_VALUE.sub(r"\1'...'", text)) for text in reasons}
        )
        return replaced(rows, "content", {text: self._scrubbed_line(text, longest) for text in lines})

    def _scrubbed_line(self, line: str, longest: int) -> str:
        clean = self.scrubbed(line)
        if not longest or not (len(line) >= KEPT_LINE or line.endswith("...")):
            return clean
        return clean.removesuffix("...")[: -longest * _LONGEST_ESCAPE] + "..."

    def _distinct(self, rows: pa.Table, names: list[str]) -> list[str]:
        values = pa.chunked_array([chunk for name in names for chunk in rows[name].chunks], pa.string())
        fitting = pc.is_in(pc.binary_length(values), pa.array(self._lengths, pa.int32()))
        return pc.unique(values.filter(fitting)).to_pylist()

    def _token(self, scope: str, value: bytes) -> str | None:
        return self._tokens[scope].get(self._digest(value))

    def _digest(self, value: bytes) -> str:
        return hashlib.sha256(self._salt.encode() + value).hexdigest()

    def _add(self, scope: str, value: str, token: str) -> Entry:
        entry = Entry(self._salt, self._digest(value.encode()), len(value.encode()), token, scope)
        self._enter(entry)
        return entry

    def _enter(self, entry: Entry) -> None:
        if entry.digest not in self._tokens[entry.scope]:
            self._salt, self._tokens[entry.scope][entry.digest] = entry.salt, entry.token
            self._lengths.add(entry.length)
            self._ages.setdefault(entry.digest, len(self._ages))
            self.entries.append(entry)


def spellings(node: str, prefixes: Iterable[str]) -> set[str]:
    """The id, and what a source had in its place: the id without one of these prefixes, or one such as `user:`."""
    bare = {node.removeprefix(prefix) for prefix in prefixes} | {re.sub(r"^[A-Za-z_]\w*:", "", node)}
    return {node, *bare} - {""}


def unescaped(text: str) -> str:
    """Undoes the escapes of JSON, Python, CSV, XML and URLs."""

    def plain(match: re.Match[str]) -> str:
        if (escape := match[0]).startswith("\\"):
            with suppress(ValueError):
                meant = json.loads(f'"{escape}"') if escape[1] not in "xU" else chr(int(escape[2:], 16))
                return meant.encode(errors="replace").decode()
            return escape[1:]
        return '"' if escape == '""' else html.unescape(unquote(escape))

    return _ESCAPES.sub(plain, text)


def any_hidden(keys: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.starts_with(keys, _PREFIX)).as_py())


def _new_token() -> str:
    return _PREFIX + os.urandom(8).hex()


def naming(rows: pa.Table, columns: list[str], nodes: list[str]) -> pa.ChunkedArray:
    """Which rows have one of the nodes in one of the columns."""
    first, *others = (pc.is_in(rows[name], pa.array(nodes, rows[name].type)) for name in columns)
    return pc.or_(first, others[0]) if others else first


def replaced(rows: pa.Table, name: str, replacements: dict[str, str]) -> pa.Table:
    if not replacements:
        return rows
    column = rows[name]
    new = pa.array([*replacements.values()], column.type).take(
        pc.index_in(column, pa.array([*replacements], column.type))
    )
    return rows.set_column(rows.column_names.index(name), rows.field(name), pc.coalesce(new, column))
