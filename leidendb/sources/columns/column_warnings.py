"""Warnings about a reading that is possible, but likely not what was meant."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.float_ids import NULL_WORDS
from leidendb.sources.columns.roles import as_argument, sample
from leidendb.sources.columns.times import (
    UNIT_NAMES,
    look_like_julian_days,
    look_like_times,
    look_like_years,
    loose_numbers,
)
from leidendb.sources.columns.values import NUMBER, decoded, has_byte, mask, matches, shown, text_or_blank
from leidendb.steps import SECOND
from leidendb.store.row_ops import REMOVE

_NAME = r".*(action|change|event|type|kind|status|activity|verb)|sign|delta"
_REMOVAL = (
    r"(?i)^(un-?(follow|friend|like|link|subscribe|block|star|watch)|disconnect|remov|delet|revok|drop|leave)"
    r"|^(-|del|left)$"
)
_SIGNS = r"^([+-]?1(\.0)?|)$"
_ZONE = r"^([A-Z]{2,4}T|[+-]\d\d:\d\d|(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)/\S+)$"
_FIRST_ROWS = 200
_MOST_WORDS = 20


def unread_removals(table: pa.Table, unused: Iterable[str]) -> str | None:
    """A warning about the first such column."""
    for name in unused:
        if not (re.fullmatch(_NAME, usual.plain(name)) or usual.is_unnamed(name)):
            continue
        if len(pc.unique(text_or_blank(decoded(table[name][:_FIRST_ROWS])))) > _MOST_WORDS:
            continue
        words = pc.unique(text_or_blank(decoded(table[name])))
        signed = matches(words, _SIGNS).all()
        if (removals := matches(words, "^-" if signed else _REMOVAL)).any():
            column = as_argument(name)
            return (
                f"column {column} holds '{shown(words.filter(removals)[0].as_py(), 30)}' but is not used, so "
                f"every row adds an edge. If such rows remove one, retract the source and ingest it with --op {column}"
                f"{'' if signed else ', its values written as add and remove'}; if not, give --ignore {column}."
            )
    return None


def unread_end(table: pa.Table, unused: Iterable[str], layout: Layout) -> str | None:
    """A column named like an end that holds whatever times may be, or one without a name that holds dates."""
    for name in unused:
        named = usual.hints_at_end(name)
        if not (named or usual.is_unnamed(name)) or not len(text := sample(table[name])):
            continue
        counted = layout.time_unit in UNIT_NAMES.keys() - {"year"} and matches(text, NUMBER).all()
        dated = (look_like_times(text) & (named | ~matches(text, NUMBER))).mean() >= 0.5
        if dated or (named and (counted or look_like_years(loose_numbers(text)))):
            column = as_argument(name)
            return (
                f"column {column} looks like the time at which each edge ends, but is not used. If it is, retract "
                f"the source and ingest it with --until {column}; if not, give --ignore {column}."
            )
    return None


def unread_zone(table: pa.Table, unused: Collection[str], layout: Layout, timezone: str) -> str | None:
    """The column after the times. It is not joined to them, as EST may as well be Estonia."""
    names, time = table.column_names, layout.columns.get("clock") or layout.columns.get("time")
    for name in names[names.index(time) + 1 :][:1] if time in names else ():
        if name in unused and len(text := sample(table[name])) and matches(text, _ZONE).all():
            if set(text.to_pylist()) <= {timezone, *(("GMT", "+00:00") if timezone == "UTC" else ())}:
                return None
            return (
                f"column {as_argument(name)} looks like the zone of each time, but is not used, so times without an "
                f"offset are read as in {timezone}. If that is wrong, use a store with their --timezone, or write "
                f"the zone into the time's own cell; if not, give --ignore {as_argument(name)}."
            )
    return None


def null_words(rows: pa.Table, layout: Layout) -> str | None:
    """NULL among ids that nearly all hold a digit or an @. Among other words it may be one, as NA is Namibia."""
    for end, roles in (("src", ["src"]), ("dst", layout.dsts)):
        ids, prefixes = rows[end], {layout.prefixes.get(role, "") for role in roles}
        words = {prefix + word: word for prefix in prefixes for word in NULL_WORDS}
        shortest = pc.min(pc.binary_length(ids)).as_py() or 0
        if shortest > max(map(len, words)) or not (has_byte(ids, "N") or has_byte(ids, "n")):
            continue
        if (found := mask(pc.is_in(ids, pa.array([*words])))).any() and len(others := ids.filter(~found)):
            word = words[ids[int(found.argmax())].as_py()]
            if matches(others[:_FIRST_ROWS], r"[\d@]").mean() >= 0.9:
                return (
                    f"the {end} id {word} is unlike the others, and becomes one node. If it means unknown, retract "
                    f"the source and ingest it with --null-id {word!r}; if not, give --exact-ids."
                )
    return None


def julian_days(rows: pa.Table) -> str | None:
    """Whole ones. They are not refused as others are, since a count of seconds passes through such numbers."""
    if not look_like_julian_days(np.asarray(rows["ts"].cast(pa.int64())) / SECOND):
        return None
    return (
        "its times are read as seconds, and could be Julian days. If they are, retract the source and ingest it "
        "with --time-unit julian; if not, give --time-unit s."
    )


def one_way_removal(rows: pa.Table) -> str | None:
    if REMOVE not in np.asarray(rows["op"]):
        return None
    return (
        "it is a directed network with removals, and a store's edges have no direction: removing a -> b also "
        "removes a live b -> a. To keep that one, give only the rows that remove a pair's last direction."
    )
