"""A table or a query as a source, read on from a cursor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa

from leidendb.errors import InputError, SettingsError
from leidendb.sources.chunks import Origin, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.values import shown
from leidendb.sources.database import backends
from leidendb.sources.database import cursor_values as values
from leidendb.sources.database.access import Access
from leidendb.sources.database.background_read import in_background
from leidendb.sources.database.in_flight import InFlight, in_flight
from leidendb.sources.database.new_rows import NewRows
from leidendb.sources.database.position import Landmark, Position, Stretch, as_written, is_cursor, thinned
from leidendb.sources.database.position_check import (
    Checked,
    Finding,
    check,
    landmark_columns,
    passed_over,
    with_stretch,
)
from leidendb.sources.database.selection import CURSOR, Condition, Fetched, Selection, plain, selected
from leidendb.sources.database_options import DatabaseOptions
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, ReadContext, Receipt, Source, identity_of
from leidendb.sources.table_reader import TableReader, pin_time

FETCHED_ROWS = 50_000
_MANY_TIES = 100_000
_FEW_STRAGGLERS = 20  # slow transactions may leave this many rows behind, even where the cursor rises
_RISING = "Give --cursor a column that rises as rows are added, such as a serial id or the time of insertion"
_READ_AGAIN = (
    "run this command once with --on-overlap skip: that reads it again from its start, and takes the rows that the "
    "store lacks"
)


class DatabaseSource(Source):
    def __init__(self, given: object, options: DatabaseOptions, reading: ReadOptions) -> None:
        options.require_complete()
        if reading.snapshot and reading.at is not None:
            raise SettingsError(
                "A database gives only its new rows, so --snapshot with --at would take them for the whole graph. "
                "Select a time column, or export the table to a file."
            )
        self._access, self._reading = Access(given), reading
        self._overlap = values.parse_overlap(options.overlap)
        self._cursor_name = str(options.cursor)
        self._selection, self._rows = selected(options)
        self._call(self._access.address)
        if self._access.is_nameless:  # sources are told apart by name; if this fails, the read will say why
            with suppress(InputError), self._access.connection(self.name) as connection:
                self._call(self._access.true_address(connection))

    def read(self, context: ReadContext) -> Iterator[Batch]:
        self.receipt = None
        # All sources with a cursor of this name are filed together, so that one can be known under a new URL.
        identity = identity_of(f"database\n{self._cursor_name.lower()}".encode(), None)
        saved = [(Position.from_json(receipt.position), receipt) for receipt in context.receipts(identity)]
        read = partial(self._batches, identity, saved)
        if self._access.bound_to_thread:
            return read(context)
        return in_background(read, context, self._access.cancel)

    def _call(self, address: str) -> None:
        self._address, self.name = address, f"{address}, {self._selection}"
        self._origin = Origin(self.name)

    def _batches(
        self, identity: str, saved: list[tuple[Position, Receipt]], context: ReadContext
    ) -> Generator[Batch, None, None]:
        with self._access.connection(self.name) as connection:
            self._call(self._access.true_address(connection))
            table = Selection(connection, self._rows, self._cursor_name)
            known, checked = self._earlier(connection, table, [position for position, _ in saved])
            receipt = next((receipt for position, receipt in saved if position is known), None)
            if receipt and receipt.lacking and not context.resume(receipt):
                known = None
            top = self._top(table, known, context)
            earlier = known and self._verified(table, known, checked, context)
            if receipt and earlier:
                context.resume(receipt)
            if top is None and (top := earlier.top if earlier else table.highest()) is None:
                return
            pending = in_flight(connection, table, earlier, top)
            floor = self._floor(top, earlier, pending)
            layout = self._layout(known, context) if known else None
            reader = TableReader.within(context, self._origin, self._reading, layout)
            before = earlier.rows if earlier else 0
            with table.fetch(earlier, floor, top) as fetched:
                self._require(earlier.columns if earlier else [], fetched)
                rows = NewRows(fetched, earlier)
                yield from reader.read(to_chunks(rows.tables(FETCHED_ROWS), before + 1))
            if reader.layout and rows.last > before and self._selection.startswith("query"):
                self._warn_of_clocks(
                    connection, table.between(earlier and earlier.floor, top), reader.layout, context
                )
        if not rows.coming_again and (earlier is None or top != earlier.top):
            raise self._origin.error(
                f"no row has the {self._at(top)} that the database gave as its highest. "
                "Use a --cursor of an exact type, such as an integer or a timestamp."
            )
        if rows.last == before or reader.layout is None:
            return
        if len(rows.coming_again) > _MANY_TIES:
            is_held = pending and pending.floor != top
            remedy = (
                "End the transaction that has long been open there" if is_held else "Use a finer --cursor"
            )
            self._tell(context, f"over {_MANY_TIES:,} rows are read again each time. {remedy}.")
        # Only the columns that make the edge count, so that others can be added or updated.
        columns, understood = sorted(set(reader.layout.columns.values())), reader.layout.to_json()
        mark = fetched.marker(landmark_columns(understood))
        comparable = earlier and landmark_columns(earlier.layout) == landmark_columns(understood)
        landmarks = checked.held if comparable else []
        landmarks += [Landmark(number, plain(row[CURSOR]), mark(row)) for number, row in rows.notable]
        passed = (earlier.seen.total() if earlier else 0) + rows.last - before - len(rows.coming_again)
        stretch = Stretch(earlier and earlier.floor, floor, passed)
        position = Position(
            sorted({self._address, *(earlier.addresses if earlier else ())}),
            self._selection,
            floor,
            top,
            columns,
            Counter(map(fetched.marker(columns), rows.coming_again)),
            rows.last,
            understood,
            thinned([one for one in landmarks if is_cursor(one.cursor)], rows.last),
            incomplete=bool(earlier and earlier.incomplete),
            stretches=with_stretch(
                earlier.stretches if earlier else (), stretch, is_sure=pending is not None
            ),
            transactions=pending.transactions if pending else None,
        )
        self.receipt = Receipt(
            "database", identity, f"up to {self._at(top)}; {reader.reading}", position.to_json()
        )

    def _earlier(
        self, connection: sa.Connection, table: Selection, saved: list[Position]
    ) -> tuple[Position | None, Checked]:
        """Where this source stopped, under this address or another."""
        alike = [position for position in saved if position.selection == self._selection]
        own = next((position for position in alike if self._address in position.addresses), None)
        checked = check(table, own) if own else Checked(Finding.EMPTIED, [])
        if checked.finding is Finding.SAME:
            return own, checked
        # An older position of the same table is out of date, wherever it was taken.
        taken = set(own.addresses if own else ())
        for position in alike:
            if taken.isdisjoint(position.addresses) and (found := _recognised(connection, table, position)):
                return position, found
        for position in () if own else saved:
            if (
                position not in alike
                and not self._keyed(position)
                and _recognised(connection, table, position)
            ):
                raise self._origin.error(
                    f"it has rows that were ingested from {position.selection}, up to {self._at(position.top)}, "
                    "and they would count twice. Use a --query that selects only the rows after those."
                )
        return own, checked

    def _verified(
        self, table: Selection, earlier: Position, checked: Checked, context: ReadContext
    ) -> Position | None:
        """The position from which to go on; None to read the table again from its start."""
        missed, stretches = passed_over(table, earlier, checked.held)
        reached = f"up to {self._at(earlier.top)}"
        skipping, grave = self._reading.on_overlap == "skip", False
        advice = f"If its cursor was reset, or this is another database, {_READ_AGAIN}"
        if missed:
            fault = f"it was read {reached}, and rows have since appeared below that ({missed:,} or more)"
            grave = missed > _FEW_STRAGGLERS and missed > table.count(table.above(earlier.top))
            advice = (
                f"If transactions commit out of order there, set --overlap above what one spans. "
                f"{_RISING + ', if this one does not. ' if grave else ''}To get those rows, {_READ_AGAIN}"
            )
        elif grave := checked.finding is Finding.REPLACED:
            fault = f"its rows {reached} are not the ones that were read"
            advice = (
                "Its cursor was reset or renumbered, as VACUUM does to SQLite's rowid, or this is another "
                f"database. To go on, {_READ_AGAIN}"
            )
        elif checked.finding is Finding.UNKNOWN:
            fault = f"it was read {reached}, and those last rows are gone while older ones remain"
        elif skipping and earlier.incomplete:
            fault = "an earlier read may have missed rows"
        else:
            return earlier
        if skipping or (grave and self._keyed(earlier)):
            self._tell(context, f"{fault}. It is read again from its start.")
            return None
        if grave:
            raise self._origin.error(f"{fault}, so new rows would be missed. {advice}.")
        self._tell(context, f"{fault}. {advice}.")
        # They are counted as read, so as to tell only once.
        return replace(earlier, rows=earlier.rows + missed, stretches=stretches, incomplete=True)

    def _keyed(self, position: Position) -> bool:
        return self._reading.key is not None and "key" in position.layout["columns"]

    def _layout(self, earlier: Position, context: ReadContext) -> Layout:
        """New rows are read as the old ones were, but `--at` dates only the rows of its own ingest."""
        layout = replace(Layout.from_json(earlier.layout), at=pin_time(self._reading, context.calendar))
        if layout.at is None and "time" not in layout.columns and self._reading.time is None:
            raise self._origin.error("it was read with --at before. Give --at again, or --time.")
        return layout

    def _require(self, columns: list[str], fetched: Fetched) -> None:
        if missing := [name for name in columns if name not in fetched.names]:
            raise self._origin.error(f"column {shown(missing[0])} is gone. Bring it back, as in a view.")

    def _top(self, table: Selection, earlier: Position | None, context: ReadContext) -> Any:
        """The highest cursor, unless it is below the earlier one. Tells of rows that no read will reach."""
        if table.has_null():
            self._tell(context, f"rows whose {shown(self._cursor_name)} is NULL are not read.")
        if (top := table.highest(*([table.at_least(earlier.top)] if earlier else []))) is None:
            return None
        if not is_cursor(top):
            raise self._origin.error(
                f"a {type(top).__name__} cannot be the cursor. Give --cursor a column of numbers, times or text."
            )
        if values.is_endless(top):
            raise self._origin.error(f"nothing can rise above {self._at(top)}. {_RISING}.")
        highest = values.hex_digits(top)
        if highest and values.look_random(values.hex_digits(table.lowest()) or "0" * 8, highest):
            raise self._origin.error(
                f"values such as {self._at(top)} are in no order of time, so most new rows would land below "
                f"the position and be missed. {_RISING}."
            )
        time = values.as_time(top)
        if time and time.replace(tzinfo=time.tzinfo or UTC) > datetime.now(UTC) + timedelta(days=1):
            self._tell(context, f"{self._at(top)} is in the future. Rows added below it will not be read.")
        return top

    def _floor(self, top: Any, earlier: Position | None, pending: InFlight | None) -> Any:
        if (floor := values.lowered(top, self._overlap)) is None:
            raise self._origin.error(
                f"--overlap does not suit a cursor such as {self._at(top)}. "
                "Give a whole number for a cursor of numbers, and a duration such as 5m for one of times."
            )
        floor = values.lowered(floor, max(values.setback(top), values.setback(floor)))
        if floor == top:  # any kind of cursor comes here, also one that only the database can compare
            return pending.floor if pending else top
        # What lies below the earlier floor has no fingerprints, so a wider overlap takes effect gradually.
        floor = floor if earlier is None or earlier.floor is None else max(floor, earlier.floor)
        return floor if pending is None else None if pending.floor is None else min(floor, pending.floor)

    def _warn_of_clocks(
        self, connection: sa.Connection, new: Condition, layout: Layout, context: ReadContext
    ) -> None:
        offset = datetime.now(context.calendar.zone).utcoffset() or timedelta()
        for column in filter(None, map(layout.columns.get, ("time", "until"))):
            if backends.follows_session_zone(connection, self._rows, column, new, offset):
                self._tell(
                    context,
                    f"the query turns a TIMESTAMP into the DATETIME {shown(column)}, as a UNION of both types does. It "
                    f"then shows the server's clock, but is read as a time in {context.calendar.zone}. Select "
                    "UNIX_TIMESTAMP() of each column instead, and retract what was read.",
                )

    def _at(self, cursor: object) -> str:
        text = f"\\x{cursor.hex()}" if isinstance(cursor, bytes) else as_written(cursor)
        return f"{shown(self._cursor_name)} {shown(text)}"

    def _tell(self, context: ReadContext, message: str) -> None:
        context.notify(f"{self.name}: {message}")


def _recognised(connection: sa.Connection, table: Selection, position: Position) -> Checked | None:
    """Whether the position of another source is one in this table."""
    try:
        with backends.savepoint(connection):
            checked = check(table, position)
    except sa.exc.DBAPIError as error:
        if isinstance(error, sa.exc.OperationalError) or error.connection_invalidated:
            raise
        return None  # its cursor is of another type
    return checked if checked.finding is Finding.SAME else None
