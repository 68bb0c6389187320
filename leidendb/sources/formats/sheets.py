"""One sheet of an xlsx workbook to columns of text."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from datetime import date, time
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from leidendb.errors import InputError
from leidendb.sources.chunks import Chunk, distinct_names
from leidendb.sources.columns.roles import listed
from leidendb.sources.columns.values import SHEET_ERROR, UNSAVED_FORMULA, cell_text
from leidendb.sources.files.packing import Content, damaged
from leidendb.sources.formats.headers import Row, find_header, is_moment, names_columns
from leidendb.sources.limits import MAX_COLUMNS, TOO_MANY_COLUMNS
from leidendb.sources.table_reader import TableReader

_ROWS_IN_A_SHEET = 1 << 20
_CHUNK_CELLS = 1 << 20
_SAMPLE_ROWS = 100


class Sheet:
    """The sheet that the caller named, or the only one that looks like edges."""

    def __init__(self, content: Content, reader: TableReader) -> None:
        self._content, self._origin, self._options = content, content.origin, (options := reader.options)
        reader.untyped = True
        sheets = self._load(values=True).worksheets
        if options.sheet is None:
            scores = [self._edge_likeness(sheet) for sheet in sheets]
            found = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
            found = found if any(scores) else found[:1]
        else:
            found = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
        if len(found) != 1:
            titles = listed([sheet.title for sheet in sheets])
            raise self._origin.error(f"the workbook's sheets are: {titles}. Name one with --sheet.")
        self._sheet, self.form = found[0], f"xlsx, sheet {found[0].title}"

    def _load(self, values: bool) -> Any:
        """A cell gives either its saved value or its formula."""
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
                return openpyxl.load_workbook(self._content.view(), read_only=True, data_only=values)
        except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
            raise damaged(self._origin, "workbook", error) from None

    def chunks(self) -> Iterator[Chunk]:
        rows = self._rows(self._sheet)
        first = list(islice(rows, _SAMPLE_ROWS))
        width = max((len(row) for _, row in first), default=0)
        if width > MAX_COLUMNS:
            raise self._origin.error(TOO_MANY_COLUMNS)
        index = find_header([row for _, row in first], self._options, self._origin)
        header = [] if index is None else first[index][1]
        names = distinct_names(header + [""] * (width - len(header)))
        rows = chain(first[0 if index is None else index + 1 :], rows)
        while some := list(islice(rows, _CHUNK_CELLS // max(width, 1))):
            some = [(number, row) for number, row in some if row != header]
            columns = [[row[place] if place < len(row) else "" for _, row in some] for place in range(width)]
            table = pa.table([pa.array(column, pa.string()) for column in columns], names)
            yield Chunk(table, np.array([number for number, _ in some], np.int64))

    def _edge_likeness(self, sheet: Any) -> int:
        """2 for what looks like edges, 1 for anything else, 0 for an empty sheet."""
        rows = [row for _, row in islice(self._rows(sheet), _SAMPLE_ROWS)]
        edges = any(
            names_columns(row, self._options) or (len(row) > 2 and any(map(is_moment, row))) for row in rows
        )
        return bool(rows) + edges

    def _values(self, sheet: Any) -> Iterator[list[object]]:
        """The formulas are read, in step, only once a cell is there and has no value, as one never computed."""
        from openpyxl.cell.read_only import EMPTY_CELL

        sheet.reset_dimensions()  # some writers state too few rows
        formulas = self._formulas(sheet.title)
        for number, cells in enumerate(sheet.iter_rows()):
            values = [cell.value for cell in cells]
            # A formula whose saved value is empty text has the type "str".
            if any(
                cell is not EMPTY_CELL and cell.value is None and cell.data_type != "str" for cell in cells
            ):
                for place, written in enumerate(next(row for at, row in formulas if at == number)):
                    if written.data_type == "f" and values[place] is None and cells[place].data_type != "str":
                        values[place] = UNSAVED_FORMULA
            yield values

    def _formulas(self, title: str) -> Iterator[tuple[int, Any]]:
        sheet = self._load(values=False)[title]
        sheet.reset_dimensions()
        yield from enumerate(sheet.iter_rows())

    def _rows(self, sheet: Any) -> Iterator[tuple[int, Row]]:
        """The filled rows with their numbers, each up to its last filled cell."""
        try:
            for number, values in enumerate(self._values(sheet), 1):
                if number > _ROWS_IN_A_SHEET:
                    raise self._origin.error(f"it has over {_ROWS_IN_A_SHEET:,} rows. Save it as CSV.")
                row = [_text(value, self._options.exact_ids) for value in values]
                while row and not row[-1]:
                    row.pop()
                comment = (
                    len(row) == 1 and row[0].startswith(("#", "%")) and not re.match(SHEET_ERROR, row[0])
                )
                if row and not (comment and self._options.comments is not False):
                    yield number, row
        except InputError:
            raise
        except Exception as error:
            raise damaged(self._origin, "workbook", error) from None


def _text(value: object, exact: bool) -> str:
    if isinstance(value, int | float) and not exact and 1e15 <= abs(value) < 1e99 and _may_be_rounded(value):
        # This passes for a time, but not for an id.
        return np.format_float_scientific(float(value), trim="-")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else cell_text(value).replace("_x000D_", "\r").strip()


def _may_be_rounded(number: float) -> bool:
    """Spreadsheets keep 15 digits, and fill up with zeros."""
    return isinstance(number, float) or len(str(abs(number)).rstrip("0")) <= 15
