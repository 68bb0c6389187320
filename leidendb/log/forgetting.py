"""Takes a node's id out of every file of a store, in one commit."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import SettingsError
from leidendb.progress import logger, progress
from leidendb.sources.columns.column_layout import Layout
from leidendb.store.layout import GIVEN, File
from leidendb.store.records import source_records
from leidendb.store.records.commit_records import Change
from leidendb.store.records.forgotten import (
    ID_COLUMNS,
    ROW_TAIL,
    Forgotten,
    naming,
    replaced,
    spellings,
    unescaped,
)
from leidendb.store.records.source_records import Receipt
from leidendb.store.transaction import Transaction
from leidendb.store.upkeep.erasure import Erasure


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
        self._recounts = {"log": Counter[int](), "rejected": Counter[int]()}  # by source
        self._current, self._nodes, self._with_rows = current, list(nodes), with_rows
        self._forgotten = Forgotten.read(current.database)
        known = {entry.token for entry in self._forgotten.entries}
        self._receipts = source_records.receipts(current.database)
        layouts = [Layout.from_json(saved) for one in self._receipts if (saved := one.position.get("layout"))]
        prefixes = {prefix for layout in layouts for prefix in layout.prefixes.values()}
        self._tokens = [self._forgotten.add_node(node, with_rows, prefixes) for node in nodes]
        self._spellings = {one for node in nodes if node not in known for one in spellings(node, prefixes)}
        self._unseen = {node for node, token in zip(nodes, self._tokens, strict=True) if token not in known}

    @property
    def tokens(self) -> dict[str, str]:
        return dict(zip(self._nodes, self._tokens, strict=True))

    def prepare(self) -> Change | None:
        current, before = self._current, set(self._current.files)
        files = current.files_of(*GIVEN)
        with progress("Forgetting", "files", len(files)) as count:
            for file in files:
                self._rewrite(file)
                count(1)
        if not self._with_rows:  # otherwise the versions that name the nodes are all replayed
            self._erasure.rename_in_history(self._nodes, self._applied)
        self._erasure.rename_in_checkpoints(self._applied)
        self._scrub_receipts()
        source_records.recount(current, rows=self._recounts["log"], rejected_rows=self._recounts["rejected"])
        if not (self._forgotten.save(current) or self._changed or before != set(current.files)):
            return None
        return Change("forget", self._since, retracted_rows=-self._recounts["log"].total())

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
        if len(new) < len(rows) and file.kind in self._recounts:
            gone = rows.filter(naming(rows, ["src", "dst"], self._nodes + self._tokens))
            self._recounts[file.kind].subtract(gone["source_id"].to_pylist())
            if file.kind == "log":
                self._since = min(gone["ts"][0].value, file.last if self._since is None else self._since)

    def _applied(self, rows: pa.Table) -> pa.Table:
        names = [name for name in ID_COLUMNS if name in rows.column_names]
        for name in names:
            found = rows[name].filter(naming(rows, [name], self._nodes))
            self._unseen -= set(pc.unique(found).to_pylist())
        if "key" in rows.column_names:
            for spelling in self._spellings:
                keys = rows["key"].filter(pc.match_substring(rows["key"], spelling)).to_pylist()
                holding = (key for key in keys if self._forgotten.scrubbed(key) != key)
                rows = replaced(rows, "key", {key: self._forgotten.hidden_key(key) for key in holding})
        return self._forgotten.applied(rows, self._nodes)

    def _scrub_receipts(self) -> None:
        for old in self._receipts:
            new = source_records.scrubbed(old, self._scrubbed)
            if new != old or new.name != old.name:
                self._changed = True
                source_records.reword(self._current, new)
            needed = [*new.position.get("layout", {}).get("columns", {}).values(), *_database_texts(new)]
            if any(self._scrubbed(text) != text for text in needed):
                logger.warning(
                    "The receipt of source %d keeps the same text as a column's name or a cursor's value, "
                    "since the source could not be read further without it.",
                    old.source_id,
                )

    def _scrubbed(self, text: str) -> str:
        """Hashing is slow, so it is spared the texts that cannot hold one of the ids."""
        mentioned = any(one in form for form in {text, unescaped(text)} for one in self._spellings)
        return self._forgotten.scrubbed(text) if mentioned else text


def _database_texts(receipt: Receipt) -> list[str]:
    position = receipt.position
    texts = [*position.get("addresses", ()), position.get("selection"), *position.get("top", ())[1:]]
    return [text for text in texts if isinstance(text, str)]


def _with_ends(rejected: pa.Table) -> pa.Table:
    """Format 1 kept only the text of a row that was refused for its time."""
    ends = pc.extract_regex(rejected["content"], f"^(?P<src>[^,]+),(?P<dst>[^,]+){ROW_TAIL}")
    for name in ("src", "dst"):
        column = pc.coalesce(rejected[name], pc.struct_field(ends, name))
        rejected = rejected.set_column(rejected.column_names.index(name), name, column)
    return rejected
