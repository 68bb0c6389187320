"""The store format: the names in its folder, and the columns of its Parquet files."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

FORMAT_VERSION = 3

CATALOG = "catalog.duckdb"
LOCK = "writer.lock"
HOLDER = "writer.txt"
DATA = "data"
CHECKPOINTS = "checkpoints"
SCRATCH = "scratch"  # exists only while a writer works, so a leftover one marks a crash
SPILL = "spill"  # inside it

# Characters of a rejected row: of its `content`, and of a value that its `reason` quotes.
KEPT_LINE, KEPT_VALUE = 1_000, 60

TIME = pa.timestamp("us", "UTC")
KEPT = "kept:"  # begins the name of each column that is a user's own


def is_inside(root: Path, path: Path) -> bool:
    """Whether the store itself uses that path."""
    return any(
        path.is_relative_to(root / part) for part in (CATALOG, LOCK, HOLDER, DATA, CHECKPOINTS, SCRATCH)
    )


class File(NamedTuple):
    """A row of the catalog's file list."""

    path: str  # relative to the store
    kind: str
    first: int  # inclusive bounds: versions for the history, instants for the log and `retired`, else commits
    last: int
    rows: int
    bytes: int
    sha256: str
    format: int = FORMAT_VERSION  # that it was written in; it lacks the columns of later ones
    sealed: bool = False  # a file of intervals that have all ended
    timeline: str | None = None  # whose history or checkpoint it is
    kept: str | None = None  # the users' own columns in it, and their types; see kept_columns.py


class Kind(NamedTuple):
    schema: pa.Schema
    order: tuple[str, ...]  # rows are sorted, so that lookups skip most row groups


def _kind(order: str, **columns: pa.DataType) -> Kind:
    return Kind(pa.schema(columns), tuple(order.split()))


_TEXT, _SMALL, _BIG, _REAL = pa.string(), pa.int32(), pa.int64(), pa.float64()
_WHOLE_ROW = {
    "ts": TIME,
    "src": _TEXT,
    "dst": _TEXT,
    "weight": _REAL,
    "op": _TEXT,
    "key": _TEXT,
    "until": TIME,
}
_SPAN = {"valid_from": _SMALL, "valid_to": _SMALL}
_STAYS = _kind("node valid_from", node=_TEXT, vertex=_SMALL, community=_BIG, **_SPAN)
_STAY_ENDS = _kind("vertex valid_from", vertex=_SMALL, **_SPAN)
_COMMUNITY_ENDS = _kind("community valid_from", community=_BIG, **_SPAN)

KINDS = {
    "log": _kind(
        "ts",
        ts=TIME,
        src=_TEXT,
        dst=_TEXT,
        weight=_REAL,
        op=_TEXT,
        key=_TEXT,
        source_id=_BIG,
        line=_BIG,
        # Only in a row that stands for several adds: what rounding took from their sum, and the first one's time.
        residue=_REAL,
        earliest=TIME,
        until=TIME,  # NULL in an ordinary row; infinity in one that lasts
    ),
    "rejected": _kind(
        "source_id line",
        source_id=_BIG,
        line=_BIG,
        reason=_TEXT,
        content=_TEXT,
        # A row that was refused for its time is kept whole, to be judged again.
        **_WHOLE_ROW,
    ),
    "nodes": _kind("node", node=_TEXT),
    "journal": _kind("", subject=_TEXT, content=_TEXT),
    "retired": _kind("retired_at", path=_TEXT, retired_at=TIME),
    "membership": _STAYS,
    "membership_ends": _STAY_ENDS,
    "stats": _kind(
        "community valid_from",
        community=_BIG,
        **_SPAN,
        size=_SMALL,
        internal_weight=_REAL,
        volume=_REAL,
        # For strength: the pairs inside it, and the sum of its members' numbers of neighbours, without self-loops.
        inner_pairs=_BIG,
        pair_ends=_BIG,
        measured_strength=_REAL,  # what its edges showed when they were last read; 0 if the counts were enough
    ),
    "stats_ends": _COMMUNITY_ENDS,
    "flows": _kind(
        "version from_community to_community",
        version=_SMALL,
        from_community=_BIG,
        to_community=_BIG,
        nodes=_SMALL,
    ),
    "events": _kind(
        "version community event",
        version=_SMALL,
        as_of=TIME,
        event=_TEXT,
        community=_BIG,
        other=_BIG,
        size_before=_SMALL,
        size_after=_SMALL,
    ),
    "confirmed": _kind(
        "confirmed_version community event",
        version=_SMALL,
        as_of=TIME,
        confirmed_version=_SMALL,
        event=_TEXT,
        community=_BIG,
        other=_BIG,
        size=_SMALL,
        strength=_REAL,
    ),
    # Only under `max_size`: each node's deepest community, and the communities of all levels.
    "leaves": _STAYS,
    "leaves_ends": _STAY_ENDS,
    "tree": _kind(
        "community valid_from",
        community=_BIG,
        **_SPAN,
        level=_SMALL,
        parent=_BIG,
        size=_SMALL,
        fingerprint=_BIG,  # its 64 bits; NULL once a member has been forgotten
    ),
    "tree_ends": _COMMUNITY_ENDS,
}

# Files never change, so an interval that ends after its segment is closed by a row in a later `_ends` file.
# The value is the column that, with valid_from, names an interval.
INTERVALS = {"membership": "vertex", "stats": "community", "leaves": "vertex", "tree": "community"}
HISTORY = (*(name for kind in INTERVALS for name in (kind, f"{kind}_ends")), "flows", "events", "confirmed")
GIVEN = ("log", "rejected", "nodes")  # the kinds that cannot be computed from others
BOOKKEEPING = ("journal", "retired")  # no view reads these

# The format that brought a column, by kind and name, if that is not format 1.
_ADDED_IN = {("log", "until"): 2, ("stats", "inner_pairs"): 2, ("stats", "pair_ends"): 2}
_ADDED_IN |= {("rejected", name): 2 for name in _WHOLE_ROW}
_ADDED_IN |= {("stats", "measured_strength"): 3}


def missing_fields(kind: str, format: int) -> list[pa.Field]:
    """The columns that a file of this format does not have, and that read as NULL. They come last."""
    return [field for field in KINDS[kind].schema if _ADDED_IN.get((kind, field.name), 1) > format]
