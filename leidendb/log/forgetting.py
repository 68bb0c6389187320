"""Takes a node's id out of every file of a store, in one commit."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import SettingsError
from leidendb.progress import logger, progress
from leidendb.store import source_records
from leidendb.store.commit_records import Change
from leidendb.store.erasure import Erasure
from leidendb.store.forgotten import ID_COLUMNS, ROW_TAIL, Forgotten, naming, spellings
from leidendb.store.layout import File
from leidendb.store.transaction import Transaction

# A shorter id, such as 17 or csv, is more likely a chance word in a file's name or another row's key.
_DISTINCTIVE = 5


def checked_nodes(nodes: Sequence[object]) -> list[str]:
    if len(nodes) == 1 and isinstance(nodes[0], list | tuple | set):
        nodes = list(nodes[0])
    for node in nodes or [""]:
        if not isinstance(node, str | Integral) or not re.fullmatch("[^\ud800-\udfff]+", str(node)):
            raise SettingsError(f"{node!a} is not the id of a node. Give ids as they stand in `edges`.")
    return list(dict.fromkeys(map(str, nodes)))


class Forgetting:
    """Call `prepare`, publish the commit, and then call `finish`."""

    def __init__(self, current: Transaction, nodes: Sequence[str], with_rows: bool) -> None:
        self._erasure, self._changed = Erasure(current), False
        self._since: int | None = None  # the time of the earliest row that goes
        self._counts: dict[str, Counter[int]] = {
            "log": Counter(),
            "rejected": Counter(),
        }  # changes, by source
        self._current, self._nodes, self._with_rows = current, list(nodes), with_rows
        self._forgotten = Forgotten.read(current.database)
        known = {entry.token for entry in self._forgotten.entries}
        self._tokens = [self._forgotten.add_node(node, with_rows) for node in nodes]
        self._unseen = {node for node, token in zip(nodes, self._tokens, strict=True) if token not in known}
        self._distinctive = [node for node in nodes if len(node) >= _DISTINCTIVE and node not in known]

    def prepare(self) -> Change | None:
        current, before = self._current, set(self._current.files)
        files = current.files_of("log", "rejected")
        with progress("Forgetting", "files", len(files)) as count:
            for file in files:
                self._rewrite(file)
                count(1)
        if not self._with_rows:  # otherwise the versions that name the nodes are all replayed
            self._erasure.rename_in_history(self._nodes, self._applied)
        self._scrub_receipts()
        source_records.recount(current, rows=self._counts["log"], rejected_rows=self._counts["rejected"])
        if not (self._forgotten.save(current) or self._changed or before != set(current.files)):
            return None
        return Change("forget", self._since, retracted_rows=-self._counts["log"].total())

    def finish(self) -> None:
        self._erasure.finish(self._applied, self._scrubbed)
        for node in sorted(self._unseen):
            logger.warning(
                "No row names the node %r; check its spelling. Later rows that do are treated as forgotten.",
                node,
            )

    def _rewrite(self, file: File) -> None:
        rows = self._erasure.read(file)
        if file.kind == "rejected":
            rows = _with_ends(rows)
        if (new := self._applied(rows)).equals(rows):
            return
        self._erasure.replace(file, new)
        if len(new) < len(rows):
            gone = rows.filter(naming(rows, ["src", "dst"], self._nodes + self._tokens))
            self._counts[file.kind].subtract(gone["source_id"].to_pylist())
            if file.kind == "log":
                self._since = min(gone["ts"][0].value, file.last if self._since is None else self._since)

    def _applied(self, rows: pa.Table) -> pa.Table:
        names = [name for name in ID_COLUMNS if name in rows.column_names]
        for name in names:
            found = rows[name].filter(naming(rows, [name], self._nodes))
            self._unseen -= set(pc.unique(found).to_pylist())
        if "key" in rows.column_names:
            for node in self._distinctive:
                holding = rows.filter(pc.match_substring(rows["key"], node))
                for key in holding.filter(pc.invert(naming(holding, names, [node])))["key"].to_pylist():
                    if self._forgotten.scrubbed(key) != key:
                        self._forgotten.add_key(key)
        return self._forgotten.applied(rows, self._nodes)

    def _scrub_receipts(self) -> None:
        for old in source_records.receipts(self._current.database):
            position = dict(old.position)
            position.pop("ending", None)  # only format 1 has these: the last rows of a file
            if isinstance(path := position.get("path"), str):
                position["path"] = self._scrubbed(path)
            name, reading = self._scrubbed(old.name), self._scrubbed(old.reading)
            new = replace(old, name=name, reading=reading, position=position)
            if new != old or name != old.name:
                self._changed = True
                source_records.reword(self._current, new)
            if self._scrubbed(text := json.dumps(position)) != text:
                logger.warning(
                    "The receipt of source %d keeps the same text as a column's name or a cursor's value, "
                    "since the source could not be read further without it.",
                    old.source_id,
                )

    def _scrubbed(self, text: str) -> str:
        mentioned = any(one in text for node in self._distinctive for one in spellings(node))
        return self._forgotten.scrubbed(text) if mentioned else text


def _with_ends(rejected: pa.Table) -> pa.Table:
    """Format 1 kept only the text of a row that was refused for its time."""
    ends = pc.extract_regex(rejected["content"], f"^(?P<src>[^,]+),(?P<dst>[^,]+){ROW_TAIL}")
    for name in ("src", "dst"):
        column = pc.coalesce(rejected[name], pc.struct_field(ends, name))
        rejected = rejected.set_column(rejected.column_names.index(name), name, column)
    return rejected
