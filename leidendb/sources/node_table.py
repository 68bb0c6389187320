"""A table of nodes and their attributes. It is parsed as edges are, and its columns are kept as theirs are."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sources.chunks import Chunk, Origin, distinct_names, to_chunks
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.ids import read_ids
from leidendb.sources.columns.keeping import Keeper, Originals
from leidendb.sources.columns.kept_values import Notation, from_python, written
from leidendb.sources.columns.roles import flagged_columns, listed
from leidendb.sources.columns.values import Values, as_text, decoded, is_number, mask, matches, shown, whole
from leidendb.sources.database_options import is_database
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.formats import headers
from leidendb.sources.frames import FrameSource, is_frame
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.limits import MAX_COLUMNS, TOO_MANY_COLUMNS
from leidendb.sources.options import Column, ReadOptions
from leidendb.sources.protocol import KeptTypes
from leidendb.sources.table_reader import TableReader
from leidendb.steps import Calendar
from leidendb.store import kept_columns

_ID_NAMES = (("node", "nodeid"), ("id",))


class NodeTable:
    """It is held in memory. `known` are the ids of the store's nodes, which help to tell the header and the ids."""

    def __init__(self, given: object, options: ReadOptions, calendar: Calendar, known: Values) -> None:
        self._options, self._known = options, known
        self._reader = TableReader(Origin("nodes"), replace(options, header=False), calendar)
        self._reader.ragged = True
        self._chunks = [*_merged(self._checked(_read(given, self._reader)))]
        self.origin = self._reader.origin
        if self._reader.roles and self._reader.sparse:
            raise self.origin.error("it is read as a graph's edges. Give a table with a row for each node.")
        if self._reader.untyped and self._chunks:
            self._take_header()
        self.names = list(dict.fromkeys(name for chunk in self._chunks for name in chunk.table.column_names))

    @property
    def choices(self) -> str:
        named = f", or a name in its header, which is {listed(self.names)}"
        return f"a position from 1 to {len(self.names)}" + named * (
            not all(map(usual.is_unnamed, self.names))
        )

    def column(self, flag: str, column: Column) -> str:
        if (name := usual.look_up(column, self.names)) is None:
            raise self.origin.error(f"{flag} {shown(column)!r} is no column of it. Give {self.choices}.")
        return name

    def nodes_in(self, name: str) -> int:
        """How many of the store's nodes a column names."""
        try:
            ids = pa.chunked_array([self._ids(chunk, name)[0] for chunk in self._chunks], pa.string())
        except pa.ArrowException:
            return 0
        return int(mask(pc.is_in(self._known, ids.combine_chunks())).sum())

    def id_column(self) -> str:
        """The one that names the most nodes of the store; failing that, the one called so, or the first."""
        named = usual.best_named(self.names, _ID_NAMES)[:1]
        counts = {name: self.nodes_in(name) for name in [*named, *self.names]}
        best = max(counts, key=counts.__getitem__)
        if named not in ([], [best]):
            raise self.origin.error(f"the ids could be in {listed([*named, best])}. Say which with --id.")
        return best

    def ids(self, name: str) -> Values:
        """Of each row; NULL where it is blank."""
        columns = []
        for chunk in self._chunks:
            try:
                ids, faults = self._ids(chunk, name)
            except pa.ArrowException:
                raise self.origin.error(
                    f"column {shown(name)} cannot hold ids. Name another with --id."
                ) from None
            for bad, reason, values in faults:
                self._refuse(chunk, bad, reason.replace("src id", "id"), values)
            columns.append(ids)
        return pa.chunked_array(columns, pa.string())

    def rows(self, id_column: str, keep: Iterable[Column], types: KeptTypes) -> pa.Table:
        """`node` and the kept columns. A node may have several rows."""
        reader, options = self._reader, replace(self._options, keep=[*keep])
        keeper = Keeper(self.origin, options, types, reader.untyped, reader.originals)
        flagged_columns(self.names, ReadOptions(ignore=options.ignore), self.origin)  # refuses a slip
        layout, tables = Layout({"src": id_column}, sparse=len(self._chunks) > 1), []
        notation = Notation(reader.calendar.zone, options.decimal, reader.european)
        for chunk in self._chunks:
            layout, columns = (
                keeper.chosen(layout, chunk.table),
                {"node": pa.nulls(len(chunk.table), pa.string())},
            )
            for name, values, misfits in keeper.columns(
                chunk, layout.kept or (), notation, np.ones(len(chunk.table), bool)
            ):
                columns[name] = values
                for misfit in misfits:
                    self._refuse(chunk, *misfit)
            tables.append(pa.table(columns))
        keeper.finish(layout, lambda _: None)
        rows = kept_columns.joined("nodes", tables).set_column(0, "node", self.ids(id_column))
        return rows.filter(rows["node"].is_valid())

    def one_row_each(self, rows: pa.Table) -> pa.Table:
        """In the order of the ids. The rows of a node may repeat or complete one another, but not disagree."""
        if len(pc.unique(rows["node"])) == len(rows):
            return rows.sort_by("node")
        columns: dict[str, Values] = {}
        for name in rows.column_names[1:]:
            places = pc.if_else(rows[name].is_valid(), np.arange(len(rows)), None)
            cells = pa.table({"node": rows["node"], "text": written(rows[name]), "place": places})
            found = cells.group_by("node").aggregate([("text", "min"), ("text", "max"), ("place", "min")])
            found = found.sort_by("node")
            for row in found.filter(pc.not_equal(found["text_min"], found["text_max"]))[:1].to_pylist():
                raise self.origin.error(
                    f"node {shown(row['node'])!r} has both {shown(row['text_min'])!r} and {shown(row['text_max'])!r} "
                    f"in {shown(kept_columns.public_name(name))}. Keep one row for it."
                )
            columns |= {"node": found["node"], name: rows[name].take(found["place_min"])}
        return pa.table(columns)

    def warn_of_blanks(self, id_column: str) -> None:
        if blanks := self.ids(id_column).null_count:
            logger.warning("%s: left out %s without an id.", self.origin.name, counted(blanks, "row"))

    def _ids(self, chunk: Chunk, name: str) -> tuple[Values, list[Any]]:
        options = self._options
        values = (
            decoded(chunk.table[name]) if name in chunk.table.column_names else pa.nulls(len(chunk.table))
        )
        values = values if is_number(values) else as_text(values)
        # pandas writes 7.0 for 7 once a column has a blank.
        written_so = not (options.exact_ids or is_number(values)) and matches(values, r"^(-?\d+\.0)?$").all()
        floats = written_so and not mask(pc.is_in(values, self._known)).any()
        layout = Layout(
            {}, float_ids="src" * bool(floats), src_prefix=options.src_prefix, null_ids=options.null_ids
        )
        ids, faults = read_ids(values, "src", layout, options.exact_ids, optional=True)
        return whole(ids), faults

    def _refuse(self, chunk: Chunk, bad: np.ndarray, reason: str, values: Values | None) -> None:
        if bad.any():
            row = int(bad.argmax())
            value = "" if values is None else shown(values[row].as_py())
            raise self.origin.error(f"{reason.replace('{}', value)}.", chunk.lines[row])

    def _checked(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            if chunk.table.num_columns > MAX_COLUMNS:
                raise self._reader.origin.error(TOO_MANY_COLUMNS)
            for row in [] if chunk.broken is None else chunk.broken[:1].to_pylist():
                raise self._reader.origin.error(f"{shown(row['reason'], 400)}.", row["line"])
            if len(chunk.table):
                yield chunk

    def _take_header(self) -> None:
        """Of text or a sheet, which are read as if they had none. A title above it is dropped."""
        (chunk,) = self._chunks
        rows = [[cell or "" for cell in row.values()] for row in chunk.table[:100].to_pylist()]
        skip = 0
        if self._options.header is not False:
            place = next((place for place, row in enumerate(rows) if any(row[1:])), 0)
            if self._options.header or self._is_header(
                [cell.strip() for cell in rows[place]], rows[place + 1 :]
            ):
                skip, chunk = (
                    place + 1,
                    chunk._replace(table=chunk.table.rename_columns(distinct_names(rows[place]))),
                )
        self._chunks = [Chunk(chunk.table[skip:], chunk.lines[skip:])] * (skip < len(chunk.lines))

    def _is_header(self, row: list[str], below: list[list[str]]) -> bool:
        flags = (self._options.src, *self._options.kept)
        if any(isinstance(one, str) and not one.isdecimal() and usual.look_up(one, row) for one in flags):
            return True
        if usual.best_named(row, _ID_NAMES) or not row[0]:
            return True
        ids = pa.array([(self._options.src_prefix or "") + cell for cell in row])
        recurs = any(
            cell and cell == other[place].strip()
            for other in below
            if other != row
            for place, cell in enumerate(row)
        )
        return not (recurs or any(map(headers.is_number, row)) or mask(pc.is_in(ids, self._known)).any())


def _read(given: object, reader: TableReader) -> Iterator[Chunk]:
    """Also tells the reader what the source is called."""
    if is_database(given):
        from leidendb.sources.database.whole_table import read_whole_table  # SQLAlchemy is slow to import

        reader.origin, table = read_whole_table(given, reader.options)
        return to_chunks([table])
    if isinstance(given, str | os.PathLike):
        files = resolve_sources([given], reader.options)
        if len(files) != 1 or not isinstance(files[0], FileSource):
            raise InputError(f"The source of nodes is {len(files):,} files. Give one at a time.")
        return files[0].chunks(reader)
    if isinstance(given, Mapping):
        reader.originals = _by_attribute(given)
        return to_chunks(
            [pa.table({"node": pa.array(map(str, given), pa.string()), **_texts(reader.originals)})]
        )
    if type(given).__module__.partition(".")[0] == "pandas":
        given = _with_index(given)
    if is_frame(given):
        return FrameSource(given, reader.options).chunks(reader)
    raise InputError(
        f"A {type(given).__name__} cannot be read as nodes. Give a file, a database, a data frame, or a dict by node."
    )


def _with_index(frame: Any) -> Any:
    """An index without a name holds the ids, unless it may only number the rows."""
    frame = frame.to_frame(frame.name or "value") if frame.ndim == 1 else frame
    unnamed = not any(frame.index.names) and frame.index.nlevels == 1
    holds_ids = unnamed and (frame.index.dtype.kind not in "iu" or len(frame.columns) == 1)
    return frame.rename_axis("node") if holds_ids else frame


def _by_attribute(nodes: Mapping[Any, Any]) -> Originals:
    """A node has a dict of attributes, or just one, which is then called `value`."""
    rows = [row if isinstance(row, Mapping) else {"value": row} for row in nodes.values()]
    names = dict.fromkeys(name for row in rows for name in row)
    return {str(name): [row.get(name) for row in rows].copy for name in names}


def _texts(originals: Originals) -> dict[str, Values]:
    return {name: written(from_python(values())) for name, values in originals.items()}


def _merged(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """So that all of a column has a say in its type."""
    for _, alike in groupby(chunks, lambda chunk: chunk.table.schema.serialize().to_pybytes()):
        tables, lines, _ = zip(*alike, strict=True)
        yield Chunk(pa.concat_tables(tables), np.concatenate(lines))
