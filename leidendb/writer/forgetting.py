"""Takes a node's id out of every file of a store, in one commit."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from leidendb.errors import SettingsError, StoreError
from leidendb.progress import logger, progress
from leidendb.results import Commit, counted
from leidendb.store import checkpoints, damage, disk, intervals, log
from leidendb.store.forgotten import ID_COLUMNS, ROW_TAIL, Forgotten, naming, spellings
from leidendb.store.layout import CATALOG, CHECKPOINTS, DATA, HISTORY, HOLDER, KINDS, LOCK, SCRATCH, File
from leidendb.store.transaction import Resources, Transaction, cleanup
from leidendb.writer import Change, Writer

# A shorter id, such as 17 or csv, is more likely a chance word in a file's name or another row's key.
_DISTINCTIVE = 5


def forget(writer: Writer, nodes: Sequence[str], with_rows: bool, resources: Resources) -> Commit:
    with writer.transaction(resources) as current:
        if current.missing:
            raise damage.error(current.root, current.missing)
        erasure = _Erasure(current, nodes, with_rows)
        erasure.prepare()
        cleanup.sweep(current.root, current.database)
        current.erasing = True
        if erasure.changed:
            writer.cool()
            current.drop(current.files_of(*checkpoints.KINDS))
            change = Change("forget", since=erasure.since, retracted_rows=erasure.dropped["log"].total())
            commit = writer.commit(current, change, resources)
        else:
            current.publish()  # a forget that was killed after its commit may have left old files
            commit = Commit(None, current.head.versions)
        erasure.finish()
    return commit


def checked_nodes(nodes: Sequence[object]) -> list[str]:
    if len(nodes) == 1 and isinstance(nodes[0], list | tuple | set):
        nodes = list(nodes[0])
    for node in nodes or [""]:
        if not isinstance(node, str | Integral) or not re.fullmatch("[^\ud800-\udfff]+", str(node)):
            raise SettingsError(f"{node!a} is not the id of a node. Give ids as they stand in `edges`.")
    return list(dict.fromkeys(map(str, nodes)))


class _Erasure:
    def __init__(self, current: Transaction, nodes: Sequence[str], with_rows: bool) -> None:
        self.changed = False
        self.since: int | None = None  # the time of the earliest row that goes
        self.dropped: dict[str, Counter[int]] = {"log": Counter(), "rejected": Counter()}  # by source
        self._current, self._nodes, self._with_rows = current, list(nodes), with_rows
        self._forgotten = Forgotten.read(current.database)
        self._stored = len(self._forgotten.entries)
        known = {entry.token for entry in self._forgotten.entries}
        self._tokens = [self._forgotten.add_node(node, with_rows) for node in nodes]
        self._unseen = {node for node, token in zip(nodes, self._tokens, strict=True) if token not in known}
        self._distinctive = [node for node in nodes if len(node) >= _DISTINCTIVE and node not in known]
        self._fingerprinted: np.ndarray | None = None
        self._strays = cleanup.strays(current.root, current.database)

    def prepare(self) -> None:
        current = self._current
        # The versions that name a node whose rows go are all replayed.
        kinds = ("log", "rejected", *(() if self._with_rows else HISTORY))
        files = [
            file
            for file in current.files_of(*kinds)
            if {*KINDS[file.kind].schema.names} & {*ID_COLUMNS, "fingerprint"}
        ]
        with progress("Forgetting", "files", len(files)) as count:
            for file in files:
                self._rewrite(file)
                count(1)
        self._scrub_receipts()
        for kind, column in (("log", "rows"), ("rejected", "rejected_rows")):
            if dropped := self.dropped[kind]:
                current.edit(
                    f"UPDATE _leidendb.sources SET {column} = {column} - gone.number "
                    "FROM (SELECT unnest(?) AS id, unnest(?) AS number) gone WHERE source_id = gone.id",
                    [list(dropped), list(dropped.values())],
                )
        if entries := self._forgotten.entries[self._stored :]:
            rows = [{"commit_id": current.head.commit_id + 1, **entry._asdict()} for entry in entries]
            current.insert("forgotten", pa.Table.from_pylist(rows))
            self.changed = True

    def finish(self) -> None:
        """Comes after the commit, and makes sure that no old file is left."""
        root = self._current.root
        for path in self._strays:
            self._scrub_stray(path)
        for folder in (root / DATA, root / CHECKPOINTS):
            if folder.exists():
                disk.sync(folder)
        ours = {*(root / file.path for file in self._current.files), *self._strays}
        ours |= {root / name for name in (CATALOG, LOCK, HOLDER)}
        others = [path for path in root.rglob("*") if path.is_file() and path not in ours]
        others = [path for path in others if not path.is_relative_to(root / SCRATCH)]
        if left := [path for path in others if path.match("*-*-*-*.parquet") or path.suffix == ".arrow"]:
            raise StoreError(
                f"The commit is made, but {left[0]} could not be deleted, and may still hold the id. "
                "Close the programs that read the store, and run the command again."
            )
        if others:
            logger.warning(
                "Not searched, since the store did not write them: %s in its folder, such as %s.",
                counted(len(others), "file"),
                others[0],
            )
        for node in sorted(self._unseen):
            logger.warning(
                "No row names the node %r; check its spelling. Later rows that do are treated as forgotten.",
                node,
            )

    def _rewrite(self, file: File) -> None:
        current = self._current
        rows = log.read_whole(current.root, file)
        if file.kind == "rejected":
            rows = _with_ends(rows)
        new = self._without_fingerprints(rows) if file.kind == "tree" else self._applied(rows)
        if new.equals(rows):
            return
        self.changed = True
        current.drop([file])
        if len(new) < len(rows):
            gone = rows.filter(naming(rows, ["src", "dst"], self._nodes + self._tokens))
            self.dropped[file.kind].update(gone["source_id"].to_pylist())
            if file.kind == "log":
                self.since = min(gone["ts"][0].value, self.since if self.since is not None else file.last)
        if file.kind == "log":
            log.append(current, new)
        else:
            intervals.add(current, file.kind, file.first, file.last, intervals.in_order(file.kind, new))

    def _without_fingerprints(self, tree: pa.Table) -> pa.Table:
        """A fingerprint is a hash of the members' ids. One that is NULL is computed when it is read."""
        if self._fingerprinted is None:
            query = "SELECT DISTINCT community << 21 | valid_from FROM _leidendb.tree_rows_holding(?)"
            (self._fingerprinted,) = (
                self._current.database.execute(query, [self._nodes]).fetchnumpy().values()
            )
        stale = np.isin(intervals.ids_of("tree", tree), self._fingerprinted)
        place = tree.column_names.index("fingerprint")
        return tree.set_column(place, "fingerprint", pc.if_else(stale, None, tree["fingerprint"]))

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
        query = "SELECT source_id, source, reading, position FROM _leidendb.sources"
        for source_id, *old in self._current.database.execute(query).fetchall():
            source, reading, position = self._scrubbed(old[0]), self._scrubbed(old[1]), json.loads(old[2])
            # Only format 1 has these: the last rows of a file.
            changed = position.pop("ending", None) is not None
            if isinstance(path := position.get("path"), str):
                position["path"] = self._scrubbed(path)
                changed |= position["path"] != path
            text = json.dumps(position, separators=(",", ":")) if changed else old[2]
            if [source, reading, text] != old:
                self.changed = True
                self._current.edit(
                    "UPDATE _leidendb.sources SET source = ?, reading = ?, position = ? WHERE source_id = ?",
                    [source, reading, text, source_id],
                )
            if self._scrubbed(text) != text:
                logger.warning(
                    "The receipt of source %d keeps the same text as a column's name or a cursor's value, "
                    "since the source could not be read further without it.",
                    source_id,
                )

    def _scrubbed(self, text: str) -> str:
        mentioned = any(one in text for node in self._distinctive for one in spellings(node))
        return self._forgotten.scrubbed(text) if mentioned else text

    def _scrub_stray(self, path: Path) -> None:
        """A file that the catalog does not list may be the only copy of other rows, so it is changed in place."""
        try:
            with pq.ParquetFile(path) as parquet:
                rows = parquet.read()
        except (OSError, pa.ArrowException):
            logger.warning("Deleted %s, which the catalog does not list and which cannot be read.", path)
            path.unlink()
            return
        if path.name.startswith("journal"):
            new = rows.set_column(1, "content", pa.array(map(self._scrubbed, rows["content"].to_pylist())))
        else:
            new = self._applied(rows)
        if not new.equals(rows):
            draft = self._current.root / SCRATCH / path.name
            disk.write_parquet(draft, rows.schema, [new])
            disk.sync(draft)
            disk.rename(draft, path)


def _with_ends(rejected: pa.Table) -> pa.Table:
    """Format 1 kept only the text of a row that was refused for its time."""
    ends = pc.extract_regex(rejected["content"], f"^(?P<src>[^,]+),(?P<dst>[^,]+){ROW_TAIL}")
    for name in ("src", "dst"):
        column = pc.coalesce(rejected[name], pc.struct_field(ends, name))
        rejected = rejected.set_column(rejected.column_names.index(name), name, column)
    return rejected
