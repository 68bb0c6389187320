"""Writes query results, so that users' text stays text on a terminal and, on request, in a spreadsheet."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from leidendb.errors import SettingsError
from leidendb.progress import logger

if TYPE_CHECKING:
    import duckdb

TABLE_ROWS = 1_000
# Control codes, and the marks that reorder text or break a line.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def escape_what_stdout_lacks() -> None:
    """Under a legacy locale or code page, `Ł` then shows as `\\u0141`, as it does on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class _Shown:
    """Makes text printable on a stream, and tells if its encoding lacked a letter."""

    def __init__(self, stream: TextIO | None) -> None:
        self._encoding, self._told = getattr(stream, "encoding", None) or "utf-8", False

    def __call__(self, text: str) -> str:
        text = printable(text)
        escaped = (
            text if text.isascii() else text.encode(self._encoding, "backslashreplace").decode(self._encoding)
        )
        if escaped != text and not self._told:
            self._told = True
            logger.warning(
                "Letters that the output's encoding, %s, lacks are shown by their codes. "
                "To get them as they are, write a file with -o, or set PYTHONIOENCODING=utf-8.",
                self._encoding,
            )
        return escaped


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` only once it is whole."""
    target = Path(path).expanduser()
    special = target.exists() and not target.is_file()  # such as a pipe, which a rename would destroy
    target = target if special else target.resolve()
    draft = target if special else target.with_name(f".{os.urandom(4).hex()}.tmp")
    try:
        draft.touch()
        yield draft
        if not special:
            draft.replace(target)
    except OSError as error:
        raise SettingsError(
            f"{path} cannot be written: {error.strerror or error}. Name another file."
        ) from error
    finally:
        if not special and draft.exists():
            draft.unlink()


def format_table(names: Sequence[str], rows: Sequence[Sequence[Any]], stream: TextIO | None = None) -> str:
    """For the stream, by default standard output."""
    from tabulate import tabulate

    shown = _Shown(stream or sys.stdout)
    numeric = [any(_is_number(row[column]) for row in rows) for column in range(len(names))]
    cells = [
        [shown(f"{v:.6g}" if isinstance(v, float) and abs(v) < 1e5 else _text(v)) for v in row]
        for row in rows
    ]
    alignment = ["right" if is_numeric else "left" for is_numeric in numeric] if rows else None
    return tabulate(cells, [*map(shown, names)], disable_numparse=True, colalign=alignment)


def write_table(result: duckdb.DuckDBPyRelation, stream: TextIO, limit: int | None = TABLE_ROWS) -> None:
    rows = (result if limit is None else result.limit(limit + 1)).fetchall()
    print(format_table(result.columns, rows[:limit], stream), file=stream)
    if limit is not None and len(rows) > limit:
        logger.warning("Only the first %s rows are shown. Use --format csv for all of them.", f"{limit:,}")


def write_csv(result: duckdb.DuckDBPyRelation, stream: TextIO, spreadsheet: bool = False) -> None:
    """In UTF-8, except on a terminal. With `spreadsheet`, what would be taken for a formula gets an apostrophe."""
    on_terminal, shown, formulas = stream.isatty(), _Shown(stream), 0
    if not on_terminal and isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8", errors=stream.errors, newline="")  # data must arrive as it is

    def cell(value: Any) -> str:
        nonlocal formulas
        if not isinstance(value, str):
            value = _text(value)
        elif FORMULA.match(value):
            formulas += 1
            value = f"'{value}" if spreadsheet else value
        return shown(value) if on_terminal else value

    if spreadsheet and not on_terminal:
        stream.write("\ufeff")  # without it, Excel reads UTF-8 as a Windows code page
    writer = csv.writer(stream, lineterminator="\r\n" if spreadsheet else "\n")
    # The csv module quotes a carriage return only if it is part of the line ending.
    quoting_writer = csv.writer(stream, lineterminator=writer.dialect.lineterminator, quoting=csv.QUOTE_ALL)
    writer.writerow(map(cell, result.columns))
    for row in _rows(result):
        cells = [*map(cell, row)]
        (quoting_writer if "\r" in "".join(cells) else writer).writerow(cells)
    if formulas and not spreadsheet:
        logger.warning(
            "A spreadsheet would take %d of these values for formulas; --spreadsheet prevents it.", formulas
        )


def write_json(result: duckdb.DuckDBPyRelation, stream: TextIO) -> None:
    """An array with one object on each line."""
    names, separator = result.columns, "[\n"
    if len(set(names)) < len(names):
        raise SettingsError("Two columns have the same name, which JSON cannot hold. Rename one with AS.")
    for row in _rows(result):
        stream.write(separator + to_json(dict(zip(names, row, strict=True))))
        separator = ",\n"
    stream.write("[]\n" if separator == "[\n" else "\n]\n")


def to_json(value: Any) -> str:
    return json.dumps(_plain(value))


def _rows(result: duckdb.DuckDBPyRelation) -> Iterator[tuple[Any, ...]]:
    """DuckDB 2 has the one method, and 1.5 the other."""
    older: Any = result
    return result.iter_rows() if hasattr(type(result), "iter_rows") else iter(older.fetchone, None)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | dict):
        return json.dumps(_plain(value), ensure_ascii=False)
    return "" if value is None else str(_local(value))


def _local(value: Any) -> Any:
    if not isinstance(value, datetime):
        return value
    from leidendb.steps import by_our_zones

    return by_our_zones(value)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime | date | time):
        return _local(value).isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)
