"""Delimited text to columns of text.

Arrow's CSV parser takes the blocks in which each line is one regular row. The rest go through string
kernels, which are slower but know the line of every row and what is wrong with it.
"""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from leidendb.sources.chunks import Chunk, Lines, gather
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.roles import as_argument
from leidendb.sources.columns.values import SHEET_ERROR, Mask, byte_range, has_byte, mask, matches
from leidendb.sources.files.text_lines import Records, Text, split_lines, to_utf8
from leidendb.sources.formats import separators
from leidendb.sources.formats.foreign import refuse_foreign
from leidendb.sources.formats.separators import COMMENT, GLUE, MAYBE_ID, SPACES, Dialect, Opening, sniff
from leidendb.sources.limits import MAX_LINE_BYTES
from leidendb.sources.table_reader import TableReader


class DelimitedText:
    form, way_out = "text", "Give a file with one edge a line"

    def __init__(self, text: Text, reader: TableReader) -> None:
        self.learned: dict[str, Any] = {"dialect": None, "comments": None}
        self._text, self._reader, reader.untyped = text, reader, True
        if reader.options.format is None:
            refuse_foreign(text.head, reader.origin, text=True)
        self._opening = cache(self._sniff)
        self._above = 0  # lines above the rows

    def first_row(self) -> int | None:
        opening = self._opening(self._text.head.removesuffix(b"\n") + b"\n")
        return opening.first_row if opening else None

    def parse(self, block: bytes, lines: Lines, last: bool) -> tuple[Chunk, int]:
        if self._reader.options.comments is not None:
            self.learned["comments"] = self._reader.options.comments
        if not self.learned["dialect"] and not self._learn(block, lines):
            return Chunk(pa.table({}), lines[:0]), 0
        dialect = self.dialect = Dialect(**self.learned["dialect"])
        self.form, self._reader.european = dialect.describe(), dialect.delimiter == ";"
        self._field = separators.field_pattern(dialect.delimiter)
        self._separator = separators.separator_pattern(dialect.delimiter)
        skip = int(np.searchsorted(lines, self._above, "right"))
        return self._rows(block.split(b"\n", skip)[-1], lines[skip:], last)

    def _sniff(self, head: bytes) -> Opening | None:
        return sniff(
            to_utf8(head, self._text.encoding)[0].decode(), self._reader.options, self._reader.origin
        )

    def _learn(self, block: bytes, lines: Lines) -> bool:
        """False if there are only comments so far."""
        head, before = self._text.head, int(lines[0]) - 1 if len(lines) else 0
        # An unended last line has a say only if it is being taken.
        head = block if block[:-1] == head else head[: head.rfind(b"\n") + 1]
        opening = (None if before else self._opening(head)) or self._sniff(block)
        if opening is None:
            return False
        self.learned["dialect"], self._above = opening.dialect.to_json(), before + opening.skip
        if opening.konect and not opening.dialect.header:
            self._reader.konect = opening.konect[1]
        self._reader.directed, self._reader.bipartite = opening.konect[:1] == ("asym",), opening.bipartite
        if opening.matrix and self.learned["comments"] is None:
            self.learned["comments"] = True
        if opening.matrix and not opening.dialect.header and self._reader.options.at is not None:
            self._reader.roles = dict(zip(("src", "dst", "weight"), opening.dialect.names[:3], strict=False))
            self._reader.zero_is_no_edge = True
        return True

    def _rows(self, block: bytes, lines: Lines, last: bool) -> tuple[Chunk, int]:
        block, flawed = to_utf8(block, self._text.encoding)
        table = None if flawed else self._regular(block, len(lines))
        if table is not None:
            return self._without_filler(Chunk(table, lines)), 0
        records = Records(split_lines(block), lines)
        left = self._join_quoted(records, last) if b'"' in block else 0
        if b"#" in block or b"%" in block:
            self._drop_comments(records)
        if flawed:
            records.refuse_undecoded(self._text.encoding)
        table = self._irregular(records, b'"' in block)
        return self._without_filler(Chunk(table, records.lines, gather(records.broken))), left

    def _regular(self, block: bytes, count: int) -> pa.Table | None:
        delimiter, names = self.dialect.delimiter, self.dialect.names
        if delimiter == SPACES:  # regular only if one kind of space stands singly between the fields
            delimiter = "\t" if b"\t" in block else " "
            if self.dialect.glued or any(mark in block for mark in b' "\v\f' if mark != ord(delimiter)):
                return None
        if not count:
            return None
        offsets = pa.py_buffer(np.array([0, len(block)], np.int32))
        everything = pa.StringArray.from_buffers(1, offsets, pa.py_buffer(block))
        if (b"#" in block or b"%" in block) and matches(everything, "(?m)" + COMMENT)[0]:
            return None
        if b'"' in block:  # Arrow would pass over a misplaced quote in silence
            strict = rf'(?:"(?:[^"\n]|"")*"|[^"\n{self._separator}]*)'
            if not matches(everything.view(pa.binary()), rf"^(?:{strict}[\n{self._separator}])*$")[0]:
                return None
        try:
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(column_names=names),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if self.dialect.delimiter == SPACES and not all(
            pc.min(pc.binary_length(cells)).as_py() for cells in table.columns
        ):
            return None
        return table if len(table) == count else None

    def _join_quoted(self, records: Records, last: bool) -> int:
        """Make one record of the lines that a quoted field spans. A quote that never closes spoils one line."""
        text = records.text
        odd = np.flatnonzero(np.asarray(pc.count_substring(text, '"')) % 2)
        candidates = text.take(odd)
        opens = matches(candidates, rf'^[ \t]*(?:{self._field}{self._separator})* *"(?:[^"]|"")*$')
        if self.learned["comments"] is not False:
            opens &= ~matches(candidates, COMMENT)
        if not opens.any():
            return 0
        starts, ends = odd[opens], np.r_[odd[1:], len(text) - 1][opens] + 1
        bounds = np.stack([starts, ends], axis=1)
        joined = _join(text, bounds)
        short = np.asarray(pc.binary_length(joined)) <= MAX_LINE_BYTES
        fits = short & self._well_quoted(joined)
        begins = np.ones(len(text), bool)
        reached = left = 0
        for (start, end), fit in zip(bounds.tolist(), fits.tolist(), strict=True):
            if start >= reached and fit:
                begins[start + 1 : end], reached = False, end
            elif start >= reached and start == odd[-1] and not last and short[-1]:
                left = len(text) - start
        offsets = np.r_[np.flatnonzero(begins[: len(text) - left]), len(text) - left]
        continued = np.r_[~begins[1:], False]
        breaks = self._text.line_ends(records.lines[continued])  # within quotes they are content
        text = pc.binary_join_element_wise(
            text, pc.replace_with_mask(pa.repeat("", len(text)), continued, breaks), ""
        )
        records.text = pc.binary_join(pa.ListArray.from_arrays(offsets.astype(np.int32), text), "")
        records.lines = records.lines[offsets[:-1]]
        return left

    def _well_quoted(self, text: pa.Array) -> Mask:
        return matches(text, rf"^[ \t]*{self._field}(?:{self._separator}{self._field})*[ \t]*$")

    def _drop_comments(self, records: Records) -> None:
        if self.learned["comments"] is False:
            return
        doubtful = np.zeros(len(records.text), bool)
        if (
            self.learned["comments"] is None
        ):  # `#python,#java,1700000000` is as likely an edge between hashtags
            more = rf"(?:{self._separator}{self._field}){{{self.dialect.width - 1}}}"
            doubtful = matches(records.text, MAYBE_ID)
            if doubtful.any():
                if self.dialect.width <= 51:
                    doubtful &= matches(records.text, rf"^ *{self._field}{more}[ \t]*$")
                doubtful &= ~matches(records.text, r"^ *[#%][\w ]+: ")
                doubtful &= matches(records.text, rf'{self._separator} *"?\d') | (self.dialect.width == 2)
                if self.dialect.header:
                    doubtful &= ~mask(pc.ends_with(records.text, self.dialect.header[-1]))
        lost_id = f"^{SHEET_ERROR}{self._separator}"  # a bad row, and no comment
        records.refuse(
            doubtful & ~matches(records.text, lost_id),
            "it could be a comment, or an edge whose id begins with # or %. Say which with --comments or --no-comments",
        )
        records.drop(matches(records.text, COMMENT) & ~matches(records.text, lost_id))

    def _irregular(self, records: Records, quotes: bool) -> pa.Table:
        width = self.dialect.width
        trimmed = pc.utf8_trim(records.text, " \t\x0c\x1a\xa0" + self.dialect.delimiter)
        records.drop(mask(pc.equal(trimmed, "")))
        if quotes:
            reason = 'a quote is not closed where its field ends. Close it, write a quote inside as ""'
            records.refuse(~self._well_quoted(records.text), reason)
        fields = self._split(records.text, quotes)
        offsets, values = np.asarray(fields.offsets), fields.values
        if quotes:
            values = _unquoted(values)
        starts, counts = offsets[:-1], np.diff(offsets)
        bad = (counts < width) & (not self._reader.ragged)
        if not self.dialect.open_ended and (counts > width).any():
            filled = np.r_[0, np.cumsum(mask(pc.not_equal(pc.ascii_trim_whitespace(values), "")))]
            bad |= filled[offsets[1:]] > filled[np.minimum(starts + width, offsets[1:])]
        if bad.any():
            found = pa.array(counts[bad]).cast(pa.string())
            words = pa.array([" fields", " field"]).take((counts[bad] == 1).astype(np.int8))
            advice = pa.array(self._advice_on_width()).take((counts[bad] > width).astype(np.int8))
            rule = f" where {width} are expected"
            records.refuse(bad, pc.binary_join_element_wise("it has ", found, words, rule, advice, ""))
            starts, counts = starts[~bad], counts[~bad]
        places = (pa.array(starts + place, mask=counts <= place) for place in range(width))
        return pa.table([*map(values.take, places)], self.dialect.names)

    def _advice_on_width(self) -> list[str]:
        """For a row with too few fields, and for one with too many."""
        header, way_out = self.dialect.header, "Correct the line, name the separator with --delimiter"
        weighted = usual.best_named(header, usual.WEIGHT_NAMES) or (not header and self.dialect.width == 4)
        listed = (
            f", give --ignore {as_argument(header[-1])} if that is a list"
            if header[2:] and header[-1]
            else ""
        )
        return [
            f", so {'the weight or another' if weighted else 'a'} cell is empty. {way_out}",
            f". {way_out}{listed}",
        ]

    def _split(self, text: pa.Array, quotes: bool) -> pa.ListArray:
        delimiter, most = self.dialect.delimiter, self.dialect.width if self.dialect.open_ended else None
        if delimiter == SPACES:
            text = pc.ascii_trim_whitespace(text)
            for pattern, replacement in GLUE if self.dialect.glued else ():
                text = pc.replace_substring_regex(text, pattern, replacement)
            if not quotes:
                return pc.ascii_split_whitespace(text, max_splits=most)
        if not quotes:
            return pc.split_pattern(text, delimiter, max_splits=most)
        text = pc.binary_join_element_wise(text, delimiter, "")
        mark = "\x1f" + (os.urandom(8).hex() if has_byte(text, "\x1f") else "")  # one that no field holds
        text = pc.replace_substring_regex(text, f"({self._field}){self._separator}", rf"\1{mark}")
        return pc.split_pattern(
            pc.binary_slice(text.view(pa.binary()), 0, -len(mark)).view(pa.string()), mark
        )

    def _without_filler(self, chunk: Chunk) -> Chunk:
        """Less the rows of bare separators, and the headers of files that were joined end to end."""
        table = chunk.table
        filler = _rows_equal(table, [""] * table.num_columns)
        if self.dialect.header:
            filler |= _rows_equal(table, self.dialect.header)
        return Chunk(table.filter(~filler), chunk.lines[~filler], chunk.broken) if filler.any() else chunk


def _join(text: pa.Array, bounds: np.ndarray) -> pa.Array:
    """The lines from each start to its end, as one text."""
    sizes = bounds[:, 1] - bounds[:, 0]
    offsets = np.r_[0, np.cumsum(sizes)]
    rows = np.arange(offsets[-1]) + np.repeat(bounds[:, 0] - offsets[:-1], sizes)
    return pc.binary_join(pa.ListArray.from_arrays(offsets.astype(np.int32), text.take(rows)), "\n")


def _unquoted(values: pa.Array) -> pa.Array:
    values = pc.ascii_trim(values, " ")
    inner = pc.replace_substring(pc.utf8_slice_codeunits(values, 1, -1), '""', '"')
    return pc.if_else(pc.starts_with(values, '"'), inner, values)


def _rows_equal(table: pa.Table, cells: list[str]) -> Mask:
    equal = np.ones(len(table), bool)
    for column, cell in zip(table.columns, cells, strict=True):
        least, most = byte_range(column)
        if not all(least <= byte <= most for byte in cell.encode()):
            return np.zeros(len(table), bool)
        equal &= mask(pc.equal(pc.ascii_trim_whitespace(column) if least <= ord(" ") else column, cell))
        if not equal.any():
            break
    return equal
