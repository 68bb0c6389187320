"""JSON Lines and JSON arrays to columns of text. DuckDB parses each row, and numbers keep their digits."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.sources.chunks import Chunk, Lines, Origin, distinct_names, gather, text_field
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.values import AN_OBJECT, Mask, mask, matches, scratch_database
from leidendb.sources.files.packing import cut_short
from leidendb.sources.files.text_lines import Records, Text, split_lines, to_utf8
from leidendb.sources.formats import REMARKS
from leidendb.sources.formats.foreign import refuse_foreign
from leidendb.sources.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from leidendb.sources.table_reader import TableReader

FLAT_ROWS = "Give one flat object for each edge, as pandas does with to_json(orient='records', lines=True)"
_MOST_KEYS = 200
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


class JsonLines:
    form, way_out = "JSON Lines", FLAT_ROWS

    def __init__(self, text: Text, reader: TableReader) -> None:
        self.learned: dict[str, Any] = {}
        self._text, reader.sparse = text, True
        _refuse_graph(text, reader)

    def first_row(self) -> None:
        return None

    def parse(self, block: bytes, lines: Lines, last: bool) -> tuple[Chunk, int]:
        block, flawed = to_utf8(block, self._text.encoding)
        text = split_lines(block)
        records = Records(text, lines)
        records.drop(matches(text, r"^\s*($|#|//)"))
        if flawed:
            records.refuse_undecoded(self._text.encoding)
        return json_chunk(records), 0


class JsonArray:
    form = "JSON"

    def __init__(self, text: Text, reader: TableReader) -> None:
        self.chunks, reader.sparse = partial(_array_chunks, text, reader.origin), True
        _refuse_graph(text, reader)


def _refuse_graph(text: Text, reader: TableReader) -> None:
    if reader.options.format is None:
        refuse_foreign(text.head, reader.origin, text=True)


def _array_chunks(text: Text, origin: Origin) -> Iterator[Chunk]:
    """The elements of one array, or a run of objects, without holding the whole file."""
    head = re.sub(REMARKS, b"", text.head, count=1)
    enclosed, begun = head.startswith(b"["), False
    rest, row, closed = b"", 1, False
    for piece in text.as_utf8(text.pieces(), text.encoding or "UTF-8", "strict"):
        data = rest + piece
        if not begun:
            rest = re.sub(REMARKS, b"", data, count=1)
            if rest[:1] in b"#/":  # the remarks go on in the next piece
                continue
            data, begun = rest[enclosed:], True
        depths = _depths(data)
        end = int(np.argmax(depths < 0)) if enclosed and (depths < 0).any() else len(data)
        if (closed and data.strip()) or data[end + 1 :].strip():
            raise origin.error(
                "there is more after the end of the JSON array. Give one array, or JSON Lines."
            )
        closed |= end < len(data)
        inside = np.r_[False, depths[:end] > 0]
        starts = np.flatnonzero(inside[1:] & ~inside[:-1])
        stops = np.flatnonzero(inside[:-1] & ~inside[1:]) + 1
        stray = ~inside[1:] & ~inside[:-1] & ~np.isin(np.frombuffer(data, np.uint8)[:end], list(b", \t\n"))
        if stray.any():
            place = row + int(np.searchsorted(stops, stray.argmax(), "right"))
            raise origin.error("it is not a JSON object or array. Give one for each edge.", place)
        rest = data[starts[-1] :] if len(starts) > len(stops) else b""
        if len(stops):
            offsets = pa.py_buffer(np.stack([starts[: len(stops)], stops], axis=1).astype(np.int32).ravel())
            spans = pa.StringArray.from_buffers(2 * len(stops) - 1, offsets, pa.py_buffer(data))
            lines = np.arange(row, row + len(stops), dtype=np.int64)
            yield json_chunk(Records(spans.take(np.arange(0, len(spans), 2)), lines))
            row += len(stops)
        if rest and depths[len(data) - len(rest) :].max() > MAX_JSON_DEPTH:
            raise origin.error(
                f"it is nested over {MAX_JSON_DEPTH} deep. Give one flat object for each edge.", row
            )
        if len(rest) > MAX_LINE_BYTES:
            raise origin.error(f"it is over {MAX_LINE_BYTES >> 20} MiB long. {FLAT_ROWS}.", row)
    if rest or enclosed != closed:
        raise cut_short(origin, "JSON")


def _depths(data: bytes) -> NDArray[np.int32]:
    """How many brackets are open after each byte, not counting those in strings."""
    codes = np.frombuffer(data.replace(b"\\\\", b"..").replace(b'\\"', b".."), np.uint8)
    quoted = np.logical_xor.accumulate(codes == ord('"'))
    return np.cumsum(_STEPS[codes] * ~quoted, dtype=np.int32)


def _too_deep(text: pa.Array) -> Mask:
    lists, objects = (np.asarray(pc.count_substring(text, bracket)) for bracket in "[{")
    deep = lists + objects > MAX_JSON_DEPTH
    deep[deep] = [_depths(row.encode()).max() > MAX_JSON_DEPTH for row in text.filter(deep).to_pylist()]
    return deep


def json_chunk(records: Records) -> Chunk:
    """A key that a row lacks is null; a null is blank; an object or an array is marked."""
    records.refuse(_too_deep(records.text), f"it is nested over {MAX_JSON_DEPTH} deep. Flatten it")
    with scratch_database(lines=pa.table({"line": records.text})) as database:
        valid = database.sql("SELECT json_valid(line) FROM lines").to_arrow_table().column(0)
        reason = "it is not a valid JSON object or array. Correct it"
        records.refuse(~(np.asarray(valid, bool) & matches(records.text, r"^\s*[\[{]")), reason)
        database.register("rows", pa.table({"line": records.text}))
        shapes = """SELECT json_keys(line), max(json_array_length(line)), count(*)
            FROM rows GROUP BY 1 ORDER BY 3 DESC, 1"""
        found = database.sql(shapes).fetchall()
        keys = list(dict.fromkeys(key for shape, _, _ in found for key in shape))
        keys = keys[:_MOST_KEYS] + usual.best_named(
            keys[_MOST_KEYS:], [sum(usual.WEIGHT_NAMES + usual.OP_NAMES, ())]
        )
        names = distinct_names(keys)
        if found and not keys:
            keys = [str(place) for place in range(min(found[0][1], _MOST_KEYS))]
            names = distinct_names([""] * len(keys))
        if not keys:
            records.refuse(np.ones(len(records.text), bool), "it is empty. Remove it")
            return Chunk(pa.table({}), records.lines, gather(records.broken))
        paths = ["/" + key.replace("~", "~0").replace("/", "~1") for key in keys]
        query = "SELECT json_extract_string(line, $1), json_type(line, $1) FROM rows"
        values, kinds = (
            pc.list_flatten(column) for column in database.sql(query, params=[paths]).to_arrow_table().columns
        )
    marks = pc.index_in(kinds, pa.array(["NULL", "OBJECT", "ARRAY", "VARCHAR"]))
    values, sorts = values.cast(pa.string()), np.asarray(marks.fill_null(-1)).reshape(-1, len(keys))
    nested, given = (sorts == 1) | (sorts == 2), mask(kinds.is_valid()).reshape(sorts.shape)
    if nested.any():
        values = pc.binary_join_element_wise(
            pa.array(["", AN_OBJECT, "\0", ""]).take(marks.fill_null(0)), values, ""
        )
    values = pc.if_else((sorts == 0).ravel(), "", values)
    tabular = nested.any(axis=1) & (nested == given).all(axis=1)
    records.refuse(tabular, f"each of its values is an object or a list. {FLAT_ROWS}")
    starts = np.flatnonzero(~tabular) * len(keys)
    values = values.combine_chunks()
    fields = (
        text_field(name, "text" * bool(quoted))
        for name, quoted in zip(names, sorts.max(axis=0) > 0, strict=True)
    )
    table = pa.table([values.take(starts + place) for place in range(len(keys))], pa.schema(fields))
    return Chunk(table, records.lines, gather(records.broken))
