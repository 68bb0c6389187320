"""Rows that people put around a table: units under its header, and totals at its foot.

Only a row that is no edge anyway is ever taken for one, so a company called Total keeps its edges.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.chunks import Chunk
from leidendb.sources.columns.values import decoded, matches, text_or_blank

UNITS, TOTALS = "it is a row of units, not an edge", "it is a row of totals, not an edge"

_LABEL = r"((grand |sub-?)?totals?|sum|summe|gesamt(summe|ergebnis)?|totale|totaal)\b|итого|合[計计]|\(?\d+ rows?\b"
_TOTAL = rf'(?i)^[\s",;|]*({_LABEL})'  # before any other text
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[mµμun]?s|(milli|micro|nano)?sec(ond)?s?( since .*)?|min(ute)?s?|h|hours?|d|days?|years?"
    r"|utc|gmt|iso[ -]?8601|(unix|epoch)\b.*|(date|time|stamp| )+|(?=.*yy)[ymdhs/.: tz-]+"
    r"|kg|km|eur|usd|gbp|[%$€£]|count|number|int(eger)?|float|double"
)


def label_units_and_totals(
    rejected: pa.Table, chunk: Chunk, columns: Mapping[str, str]
) -> tuple[pa.Table, pa.Table]:
    """The bad rows with truer reasons, and those of them that are faults."""
    lines = np.asarray(rejected["line"])
    totals, units = matches(rejected["content"], _TOTAL), np.zeros(len(lines), bool)
    top = np.zeros(len(lines), bool)
    foot = lines == lines[-1]
    if len(chunk.lines):
        first, last = _cells(chunk, columns, 0), _cells(chunk, columns, -1)
        content = rejected["content"]
        wordy = _is_bare(first) and not re.search(
            r"(^|,)[-+]?\d", content[int(np.argmax(lines == chunk.lines[0]))].as_py()
        )
        units = (lines == chunk.lines[0]) & (wordy or _has_units(first))
        top = units & _has_no_ids(first)
        totals |= (lines == chunk.lines[-1]) & _is_bare(last) & matches(content, r"^[^\pL]*\d[^\pL]*$")
        if lines[-1] <= chunk.lines[-1]:
            foot = (lines == chunk.lines[-1]) & _is_incomplete(last)
    foot &= totals
    reasons = rejected["reason"]
    for rows, kind in ((totals, "totals"), (units, "units")):
        doubt = pc.binary_join_element_wise(
            f"it looks like a row of {kind}. Remove it; if it is none, ", reasons, ""
        )
        reasons = pc.if_else(rows, doubt, reasons)
    rejected = rejected.set_column(1, "reason", pc.if_else(top, UNITS, pc.if_else(foot, TOTALS, reasons)))
    return rejected, rejected.filter(~(top | foot))


def _cells(chunk: Chunk, columns: Mapping[str, str], row: int) -> dict[str, str]:
    table = chunk.table.slice(row % len(chunk.table), 1)
    present = {role: name for role, name in columns.items() if name in table.column_names}
    return {role: text_or_blank(decoded(table[name]))[0].as_py() for role, name in present.items()}


def _has_units(cells: Mapping[str, str]) -> bool:
    measures = [cells[role] for role in ("time", "weight") if role in cells]
    return any(map(_UNIT.fullmatch, measures)) and not any(cell[:1].isdigit() for cell in measures)


def _has_no_ids(cells: Mapping[str, str]) -> bool:
    src, dst = cells.get("src", ""), cells.get("dst", "")
    return src == dst or all(
        re.fullmatch(r"(?i)|-|[(\[].*|units?:?|.*\b(id|name|text|string)", end) for end in (src, dst)
    )


def _is_bare(cells: Mapping[str, str]) -> bool:
    """Whether the row has nothing of an edge, except perhaps a weight."""
    return not any(cell for role, cell in cells.items() if role != "weight")


def _is_incomplete(cells: Mapping[str, str]) -> bool:
    """Whether the row has no time or, where rows have none, lacks an end."""
    if "time" in cells:
        return not re.search(r"\d", cells["time"])
    return not all(cells.get(role, "").strip("-") for role in ("src", "dst"))
