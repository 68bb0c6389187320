"""From a stream of tables with any columns to checked batches: the part that all sources share.

    reader = TableReader(Origin("calls"), options, calendar)
    yield from reader.read(to_chunks(arrow_batches))
    saved = reader.layout.to_json()

A reader that is given `Layout.from_json(saved)` reads further rows, here or in another process, the same way.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.results import counted
from leidendb.sources.chunks import CHUNK_BYTES, CHUNK_ROWS, Chunk, Origin, gather
from leidendb.sources.columns import column_warnings
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.column_layout import Layout, decide_layout
from leidendb.sources.columns.id_lists import row_for_each
from leidendb.sources.columns.keeping import Keeper, Originals
from leidendb.sources.columns.kept_values import Notation
from leidendb.sources.columns.node_kinds import colliding_ids
from leidendb.sources.columns.remembered import dropped_roles, with_remembered
from leidendb.sources.columns.roles import find_columns
from leidendb.sources.columns.row_checks import check_rows, clears
from leidendb.sources.columns.times import DATES
from leidendb.sources.columns.unit_and_total_rows import TOTALS, UNITS
from leidendb.sources.columns.unsplit_lists import ListCheck
from leidendb.sources.limits import MAX_COLUMNS, TOO_MANY_COLUMNS
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, KeptTypes, LastLayout, ReadContext
from leidendb.steps import Calendar


def pin_time(options: ReadOptions, calendar: Calendar) -> int | None:
    return None if options.at is None else calendar.instant(options.at)


class TableReader:
    """Decides the layout from the first rows, and holds rows back while a later one may end a doubt."""

    def __init__(
        self,
        origin: Origin,
        options: ReadOptions,
        calendar: Calendar,
        layout: Layout | None = None,
        notify: Callable[[str], None] | None = None,
        last_layout: LastLayout = lambda src, dst: None,
        kept: KeptTypes | None = None,
    ) -> None:
        self._notify, self._last_layout, self._kept_types = notify, last_layout, kept
        self._warned: set[str] = set()  # the subjects that need no further check
        self.origin, self.options, self.calendar = origin, options, calendar
        self.layout = layout
        self.at = pin_time(options, calendar) if layout is None else layout.at
        self.names: list[str] = []
        # What a format knows about itself; see Layout and decide_layout.
        self.sparse = self.european = self.directed = self.bipartite = self.zero_is_no_edge = False
        self.untyped = False  # its text may stand for numbers or times
        self.ragged = False  # a line may end early, and has NULL in the remaining columns
        self.originals: Originals = {}
        self.roles: dict[str, str] = {}
        self.konect: str | None = None  # the kind of weights that a KONECT file declares
        self._check_lists = ListCheck(origin, self.warn)
        self._cleared = np.empty(0, np.int64)
        self._rows_read = self._edgeless = self._first_edgeless = 0

    @classmethod
    def within(
        cls, context: ReadContext, origin: Origin, options: ReadOptions, layout: Layout | None = None
    ) -> TableReader:
        return cls(
            origin, options, context.calendar, layout, context.notify, context.last_layout, context.kept
        )

    @cached_property
    def _keeper(self) -> Keeper:
        return Keeper(self.origin, self.options, self._kept_types, self.untyped, self.originals)

    @property
    def reading(self) -> str:
        """One line on how the rows were understood."""
        return (
            self.layout.describe([*dict.fromkeys([*self.names, *self._keeper.met])], self.calendar)
            if self.layout
            else "no rows"
        )

    def read(self, chunks: Iterable[Chunk]) -> Iterator[Batch]:
        held: list[Batch] = []
        for batch in chain.from_iterable(map(self._checked, self._decided(chunks))):
            rows, size = sum(map(_size, [*held, batch])), sum(one.rows.nbytes for one in held)
            if held and (rows > CHUNK_ROWS or size > CHUNK_BYTES or batch.rows.schema != held[0].rows.schema):
                yield _joined(held)
                held = []
            if _size(batch):
                held.append(batch)
        if held:
            yield _joined(held)
        if self.layout and self.names:
            self._keeper.finish(self.layout, self.warn)
        if self._edgeless:
            weightless = ", or a weight of 0" * bool(self.layout and self.layout.zero_is_no_edge)
            self.warn(
                f"no edge comes of {self._edgeless:,} of the {counted(self._rows_read, 'row')} read, such as "
                f"{self.origin.unit} {self._first_edgeless:,}: they have no known id at one end{weightless}."
            )

    def _decided(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Each chunk, once the layout says how to read it."""
        with ExitStack() as stack:
            waiting: _SpooledChunks | None = None
            for chunk in chunks:
                if self._doubt(chunk) is None:
                    yield chunk
                else:
                    waiting = waiting or _SpooledChunks(stack.enter_context(tempfile.TemporaryFile()))
                    waiting.add(chunk)
            for chunk in waiting or ():
                if doubt := self._doubt(chunk):
                    raise doubt
                yield chunk

    def _doubt(self, chunk: Chunk) -> InputError | None:
        if chunk.table.num_columns > MAX_COLUMNS:
            raise self.origin.error(TOO_MANY_COLUMNS)
        if not len(chunk.table):
            return None
        self.layout, doubt = decide_layout(self._layout_for(chunk.table), chunk, self.origin, self.european)
        if not (self.layout.separators == [] or self.options.exact_ids or "dst" in self.roles):
            self._check_lists(chunk, self.layout)
        return doubt

    def _layout_for(self, table: pa.Table) -> Layout:
        names, layout = table.column_names, self.layout
        if layout is None:
            columns = find_columns(table, self.options, self.origin, self.konect is not None, self.roles)
            signed = self.konect in ("dynamic", "unweighted") and "weight" in columns
            layout = Layout(
                columns,
                self.at,
                signed=signed,
                sparse=self.sparse,
                directed=signed and self.directed,
                zero_is_no_edge=self.zero_is_no_edge or not usual.GRAPHRAG_NAMES.isdisjoint(names),
            )
        if not self.names:
            self.names = list(dict.fromkeys([*names, *layout.columns.values()]))
            if layout.float_ids and self.options.exact_ids:
                self.warn("its earlier rows were read with 7.0 as node 7; from here on, 7.0 is another node.")
            layout = layout.overridden(self.names, self.options, self.origin)
            if former := self.layout or self._former(layout):
                warn = (lambda _: None) if self.layout else self.warn  # a source goes on as it began
                layout = replace(with_remembered(layout, former, names, self.options, warn), kept=former.kept)
                for role, warning in dropped_roles(layout, former, self._unused(names, layout)):
                    if role not in self.options.ignored:
                        warn(warning)
                        self._warned.add(role)
        if layout.sparse:  # the first weight or op may come at any row
            free = self._unused(names, layout)
            for role, groups in (("weight", usual.WEIGHT_NAMES), ("op", usual.OP_NAMES)):
                if role not in self.options.ignored and (found := usual.best_named(free, groups)):
                    layout = replace(layout, columns={role: found[0]} | layout.columns)
        return self._keeper.chosen(layout, table)

    def _former(self, layout: Layout) -> Layout | None:
        """Of the last source that had its ends in the same columns."""
        saved = (self._last_layout(layout.columns["src"], layout.columns[role]) for role in layout.dsts)
        return next(map(Layout.from_json, filter(None, saved)), None)

    def _unused(self, names: list[str], layout: Layout) -> list[str]:
        ignored = {usual.look_up(column, names) for column in self.options.ignored}
        return [name for name in names if name not in ignored and name not in layout.columns.values()]

    def warn(self, message: str | None) -> None:
        if self._notify and message:
            self._notify(f"{self.origin.name}: {message}")

    def _warn_about_columns(self, table: pa.Table, batch: Batch, layout: Layout) -> None:
        """Each once for a read."""
        rows, rejected = batch
        if rejected is not None:
            for row in rejected.filter(pc.is_in(rejected["reason"], pa.array([UNITS, TOTALS]))).to_pylist():
                self.warn(f"{self.origin.unit} {row['line']:,} is set aside: {row['reason']}.")
        unused, known = self._unused(table.column_names, layout), {*layout.columns, *self.options.ignored}
        checks: dict[str, Callable[[], str | None]] = {}
        if not layout.signed and "op" not in known:
            checks["op"] = lambda: column_warnings.unread_removals(table, unused)
        if "until" not in known:
            checks["until"] = lambda: column_warnings.unread_end(table, unused, layout)
        if layout.time_unit in (None, DATES):
            checks["zone"] = lambda: column_warnings.unread_zone(
                table, unused, layout, self.calendar.timezone
            )
        if layout.time_unit == "s" and self.options.time_unit is None:
            checks["unit"] = lambda: column_warnings.julian_days(rows)
        if layout.directed:
            checks["direction"] = lambda: column_warnings.one_way_removal(rows)
        if not self.options.exact_ids:
            checks["nulls"] = lambda: column_warnings.null_words(rows, layout)
        if not layout.prefixes:
            checks["ids"] = lambda: colliding_ids(
                rows, (layout.columns["src"], layout.columns["dst"]), self.bipartite
            )
        for subject, check in checks.items():
            if self._notify and len(rows) and subject not in self._warned:
                self.warn(warning := check())
                if warning or subject in ("ids", "unit"):  # the first rows tell that as well as any
                    self._warned.add(subject)

    def _checked(self, chunk: Chunk) -> Iterator[Batch]:
        layout = self.layout or Layout({})
        notation = Notation(self.calendar.zone, layout.decimal, self.european)
        kept = partial(self._keeper.columns, chunk, layout.kept, notation) if layout.kept else None
        lines, rejected, edgeless = check_rows(chunk, layout, self.options, self.calendar, self.origin, kept)
        self._rows_read += len(chunk.table)
        if len(edgeless):
            self._first_edgeless = self._first_edgeless or edgeless["line"][0].as_py()
            self._edgeless += len(edgeless)
        if self.options.snapshot:
            blank = rejected is None and not len(chunk.table) and chunk.table.num_columns > 1
            yield Batch(self._clears(pa.concat_tables([lines.select(["ts", "line"]), edgeless]), blank))
            lines = _keyed_by_instant(lines)
        for rows in row_for_each(lines):
            self._warn_about_columns(chunk.table, Batch(rows, rejected), layout)
            yield Batch(rows, rejected)
            rejected = None

    def _clears(self, rows: pa.Table, blank: bool) -> pa.Table:
        """One for each new time of a snapshot. `blank` is for columns without rows, which are an empty graph."""
        instants, first = np.unique(np.asarray(rows["ts"].cast(pa.int64())), return_index=True)
        lines = np.asarray(rows["line"])[first]
        if self.at is not None and blank:
            instants, lines = np.array([self.at]), np.array([1])
        fresh = ~np.isin(instants, self._cleared)
        self._cleared = np.r_[self._cleared, instants[fresh]]
        return clears(instants[fresh], lines[fresh])


def _keyed_by_instant(rows: pa.Table) -> pa.Table:
    """Keys as `KEY@2024-03-01T11:00:00.000000Z`, since a snapshot rightly repeats the rows of the one before."""
    if rows["key"].null_count == len(rows):
        return rows
    times = pc.replace_substring(rows["ts"].cast(pa.timestamp("us")).cast(pa.string()), " ", "T")
    keys = pc.binary_join_element_wise(rows["key"], "@", times, "Z", "")
    return rows.set_column(rows.column_names.index("key"), "key", keys)


def _size(batch: Batch) -> int:
    return len(batch.rows) + (0 if batch.rejected is None else len(batch.rejected))


def _joined(batches: list[Batch]) -> Batch:
    return Batch(
        pa.concat_tables(batch.rows for batch in batches), gather(batch.rejected for batch in batches)
    )


class _SpooledChunks:
    """Chunks kept in a temporary file, since the row that decides them may be the last of a huge source."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._broken: list[pa.Table | None] = []

    def add(self, chunk: Chunk) -> None:
        table = chunk.table.add_column(0, "", pa.array(chunk.lines))
        with pa.ipc.new_stream(self._file, table.schema) as writer:
            writer.write_table(table)
        self._broken.append(chunk.broken)

    def __iter__(self) -> Iterator[Chunk]:
        self._file.seek(0)
        for broken in self._broken:
            table = pa.ipc.open_stream(self._file).read_all()
            yield Chunk(table.remove_column(0), np.asarray(table.column(0)), broken)
