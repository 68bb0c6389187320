"""Turns a chunk into checked edge rows by a layout that is already decided. Every source's rows pass here."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.sources.chunks import Chunk, Origin, gather, rejects
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.dates import UNREADABLE, parse_dates, parse_formatted
from leidendb.sources.columns.id_lists import Positions, gathered, holds_lists, split_ids
from leidendb.sources.columns.ids import read_ids
from leidendb.sources.columns.keeping import Misfit
from leidendb.sources.columns.times import DATES, UNIT_NAMES, from_numbers, from_timestamps
from leidendb.sources.columns.unit_and_total_rows import label_units_and_totals
from leidendb.sources.columns.values import (
    A_LIST,
    AN_OBJECT,
    UNKNOWN_OP,
    UNSAVED_FORMULA,
    Mask,
    Values,
    as_text,
    byte_range,
    decoded,
    is_date,
    is_list,
    mask,
    matches,
    shown,
    text_or_blank,
    to_numbers,
    to_ops,
)
from leidendb.sources.limits import MAX_IDS_IN_A_ROW, MAX_STEP_NUMBER
from leidendb.sources.options import ReadOptions, flag
from leidendb.sources.protocol import LASTS, MAX_WEIGHT, MIN_WEIGHT, ROWS
from leidendb.steps import EARLIEST, LATEST, Calendar, Instants
from leidendb.store.layout import KEPT_LINE, KEPT_VALUE
from leidendb.store.row_ops import ADD, CLEAR, REMOVE

_WEIGHT_RULE = "Weights must be above 0; make every row weigh 1 with --ignore weight"
_TIME = ROWS.field("ts").type
_OPEN_END = r"(?i)^(|\+?inf(inity)?|null|none|n/?a|nan|nat|\\N|-|present|current|ongoing|open)$"
_YEAR_9999 = 253_370_678_400_000_000, 253_402_387_200_000_000  # with a day to spare for time zones
_DATE_FORMS = {"dmy": " with its day first", "mdy": " with its month first", "ymd": " with its year first"}

# Gives a chunk's kept columns, when it is told which rows are sound so far.
Kept = Callable[[Mask], Iterable[tuple[str, Values, list[Misfit]]]]


class Checked(NamedTuple):
    rows: pa.Table  # ROWS, but `dst` holds lists if a line can have several; see `row_for_each`
    rejected: pa.Table | None
    edgeless: pa.Table  # `ts` and `line` of the sound rows that have no known id at one end, or no weight


def check_rows(
    chunk: Chunk,
    layout: Layout,
    options: ReadOptions,
    calendar: Calendar,
    origin: Origin,
    kept: Kept | None = None,
) -> Checked:
    """Raises InputError for the first bad row, unless `options.skip_bad_rows`. Adds no clears for snapshots.

    A row of units at the top or of totals at the bottom is set aside in any case.
    """
    checker = _Checker(chunk, layout, calendar, origin, options)
    rows, edgeless = checker.rows(kept) if len(chunk.table) else (ROWS.empty_table(),) * 2
    edgeless = edgeless.select(["ts", "line"])
    rejected = gather([chunk.broken, *checker.rejected])
    if rejected is None:
        return Checked(rows, None, edgeless)
    rejected, faults = label_units_and_totals(rejected, chunk, layout.columns)
    if len(faults) and not options.skip_bad_rows:
        line, reason = faults["line"][0].as_py(), shown(faults["reason"][0].as_py(), 400)
        raise origin.error(f"{reason}, or use --skip-bad-rows to set such rows aside.", line)
    return Checked(rows, rejected, edgeless)


def clears(instants: Instants, lines: Instants) -> pa.Table:
    nothing = pa.nulls(len(instants))
    ops = np.full(len(instants), CLEAR, np.int8)
    return pa.table([instants, nothing, nothing, nothing, ops, nothing, lines, nothing], ROWS.names).cast(
        ROWS
    )


def _where(keep: Mask, values: Values) -> Values:
    return values if keep.all() else pc.if_else(keep, values, None)


def _as_shown(column: Values) -> Values:
    """For the content of a rejected row."""
    column = decoded(column)
    if is_list(column):
        with suppress(pa.ArrowException):
            return pc.binary_join(column.cast(pa.list_(pa.string())), " ").fill_null("")
    text = text_or_blank(column)
    return pc.if_else(pc.starts_with(text, AN_OBJECT), AN_OBJECT, text)


class _Checker:
    def __init__(
        self, chunk: Chunk, layout: Layout, calendar: Calendar, origin: Origin, options: ReadOptions
    ) -> None:
        self.options = options
        self.chunk, self.layout, self.calendar, self.origin = chunk, layout, calendar, origin
        self.count = len(chunk.table)
        self.good = np.ones(self.count, bool)
        self.edgeless = np.zeros(self.count, bool)
        self.rejected: list[pa.Table] = []

    def rows(self, kept: Kept | None) -> tuple[pa.Table, pa.Table]:
        """The good rows that make an edge or a clear, and those that make nothing."""
        ops, weights = self._ops_and_weights()
        src, dst = self._end("src", self._column("src"), ops != CLEAR), self._dsts(ops != CLEAR)
        keyed = "key" in self.layout.columns
        keys = (
            self._ids("key", self._column("key"), self.good) if keyed else pa.nulls(self.count, pa.string())
        )
        starts = self._starts()
        times = pa.array(starts, _TIME)
        ends = (
            self._ends(starts, ops == ADD) if "until" in self.layout.columns else pa.nulls(self.count, _TIME)
        )
        rows = pa.table([times, src, dst, weights, ops, keys, self.chunk.lines, ends], ROWS.names)
        for name, values, misfits in kept(self.good.copy()) if kept else ():
            rows = rows.append_column(name, values)
            for misfit in misfits:
                self._reject(*misfit)
        if (taken := self.good & ~self.edgeless).all():
            return rows, rows[:0]
        return rows.filter(taken), rows.filter(self.good & self.edgeless)

    def _column(self, role: str) -> Values:
        values = self.layout.column(self.chunk.table, role, self.origin)
        if values.type == pa.string() and byte_range(values)[0] == 0:
            way_out = "Flatten it, so that each field holds one number or text"
            self._reject(
                mask(pc.starts_with(values, AN_OBJECT)), f"the {flag(role)[2:]} is an object. {way_out}"
            )
            way_out = "Open the workbook in a spreadsheet and save it again"
            unsaved = mask(pc.match_substring(values, UNSAVED_FORMULA))
            self._reject(unsaved, f"the {flag(role)[2:]} is a formula with no saved value. {way_out}")
            if role not in self.layout.dsts:
                way_out = "Give each of its items a row of its own, as --dst does"
                self._reject(mask(pc.starts_with(values, A_LIST)), f"the {role} is a list. {way_out}")
        return values

    def _reject(self, bad: Mask, reason: str, values: Values | None = None) -> None:
        """`reason` has {} for the value. A row keeps the first reason that it is given."""
        bad = bad & self.good
        if not bad.any():
            return
        self.good &= ~bad
        reasons: str | Values = reason
        if values is not None:
            value = pc.utf8_slice_codeunits(as_text(values).filter(bad), 0, KEPT_VALUE)
            first, *others = reason.split("{}")
            reasons = pc.binary_join_element_wise(
                first, *(one for rest in others for one in (value, rest)), ""
            )
        cells = (_as_shown(column) for column in self.chunk.table.columns[:50])
        fields = [pc.utf8_slice_codeunits(text.filter(bad), 0, KEPT_LINE) for text in cells]
        content = pc.binary_join_element_wise(*fields, ",")
        for mark in (AN_OBJECT, A_LIST, UNSAVED_FORMULA):
            content = pc.replace_substring(content, mark, mark[1:])
        self.rejected.append(rejects(self.chunk.lines[bad], reasons, content))

    def _ops_and_weights(self) -> tuple[NDArray[np.int8], Values]:
        ops = np.full(self.count, ADD, np.int8)
        if "op" in self.layout.columns:
            words = self._column("op")
            ops = to_ops(words)
            reason = (
                "op '{}' is not add, remove or clear. Correct it, leave the column unread with --ignore op"
            )
            self._reject(ops == UNKNOWN_OP, reason, words)
        if "weight" not in self.layout.columns:
            return ops, _where(ops == ADD, pa.array(np.ones(self.count)))
        values = self._column("weight")
        weights = to_numbers(values, self.layout.decimal)
        if self.layout.sparse:
            name, table = self.layout.columns["weight"], self.chunk.table
            absent = mask(table[name].is_null()) if name in table.column_names else True
            weights = np.where(absent, 1.0, weights)
        if self.layout.signed:
            ops[(weights == -1) & (ops == ADD)] = REMOVE
        if self.layout.zero_is_no_edge:
            self.edgeless |= (ops == ADD) & (weights == 0)
        bad = (ops == ADD) & ~self.edgeless & ~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT))
        if bad.any():
            self._reject_weights(bad, weights, values)
        return ops, _where(ops == ADD, pa.array(weights))

    def _reject_weights(self, bad: Mask, weights: NDArray[np.float64], values: Values) -> None:
        self._reject(
            bad & mask(pc.equal(as_text(values), "")),
            "the weight is empty. Fill it in, make every row weigh 1 with --ignore weight",
        )
        signs = "read 1 and -1 as add and remove with --op"
        mark = "a decimal comma" if self.layout.decimal == "," else "a decimal point"
        for cause, reason in (
            (np.isnan(weights), f"weight '{{}}' is not a number with {mark} (see --decimal). {_WEIGHT_RULE}"),
            (weights < 0, f"weight {{}} is negative. {_WEIGHT_RULE}, {signs}"),
            (weights == 0, f"weight {{}} is zero. {_WEIGHT_RULE}"),
            (np.isinf(weights), f"weight {{}} is infinite. {_WEIGHT_RULE}"),
            (bad, f"weight {{}} is out of range. Scale the weights to lie from {MIN_WEIGHT} to {MAX_WEIGHT}"),
        ):
            self._reject(bad & cause, reason, values)

    def _dsts(self, needed: Mask) -> Values:
        """A list for each row, unless each has just one id. Where there can be several, there may be none."""
        layout, separators = self.layout, self.layout.separators or []
        columns = {role: self._column(role) for role in layout.dsts}
        several = len(columns) > 1 or bool(separators) or is_list(columns["dst"])
        if not (several or holds_lists(columns["dst"], ())):
            return self._end("dst", columns["dst"], needed)
        pieces = []
        for role, values in columns.items():
            ids, rows = split_ids(values, separators, role in (layout.bracketed or "").split())
            pieces.append((self._ids(role, ids, needed, several, rows), rows))
        lists = gathered(pieces, self.count)
        counts = np.asarray(pc.list_value_length(lists))
        reason = f"it has over {MAX_IDS_IN_A_ROW:,} dst ids. Divide them among several rows"
        self._reject(needed & (counts > MAX_IDS_IN_A_ROW), reason)
        self.edgeless |= needed & (counts == 0)
        return _where(needed, lists)

    def _end(self, role: str, values: Values, needed: Mask) -> Values:
        ids = self._ids(role, values, needed)
        if ids.null_count:
            self.edgeless |= needed & mask(ids.is_null())
        return _where(needed, ids)

    def _ids(
        self, role: str, values: Values, needed: Mask, optional: bool = False, rows: Positions | None = None
    ) -> Values:
        """`rows` has the row of each value, where a row can have several. One bad id spoils its whole row."""
        ids, faults = read_ids(values, role, self.layout, self.options.exact_ids, optional)
        for bad, reason, culprits in faults:
            if rows is not None:
                culprit = np.full(self.count, -1)
                culprit[rows[bad]] = np.flatnonzero(bad)
                bad = culprit >= 0
                culprits = None if culprits is None else culprits.take(pa.array(culprit, mask=~bad))
            self._reject(needed & bad, reason, culprits)
        return ids

    def _starts(self) -> Instants:
        if self.layout.at is not None:
            return np.full(self.count, self.layout.at)
        values = self._column("time")
        instants, form = self._instants(values)
        self._reject_times("time", (instants < EARLIEST) | (instants >= LATEST), instants, values, form)
        return instants

    def _ends(self, starts: Instants, needed: Mask) -> Values:
        """Databases write an open end as NULL, as infinity, or as a day of the year 9999."""
        values = self._column("until")
        instants, form = self._instants(values)
        if is_date(values):
            lasting = mask(values.is_null()) | (instants >= _YEAR_9999[0])
        else:
            lasting = matches(as_text(values), _OPEN_END) | (
                (instants >= _YEAR_9999[0]) & (instants < _YEAR_9999[1])
            )
        ending = needed & ~lasting
        self._reject_times(
            "end", ending & ((instants < EARLIEST) | (instants >= LATEST)), instants, values, form
        )
        self._reject(
            ending & (instants < starts), "its end {} is before its time. Correct one of them", values
        )
        if (
            "until_open" in self.layout.columns
        ):  # in this format an end belongs to its span, unless it is open
            instants = instants + (mask(pc.equal(self._column("until_open"), "")) & (instants > starts))
        return pa.array(np.where(ending, instants, LASTS), _TIME, mask=~needed)

    def _instants(self, values: Values) -> tuple[Instants, str]:
        """And what they were expected to be, for messages."""
        layout, unit = self.layout, self.layout.time_unit or DATES
        if is_date(values):
            return from_timestamps(values, self.calendar), "a time"
        if layout.time_format:
            instants = parse_formatted(as_text(values), layout.time_format, self.calendar.zone)
            return instants, "in the form of --time-format"
        if unit != DATES:
            stated = self.options.time_unit is not None
            return from_numbers(values, unit, layout.decimal, self.calendar, stated), f"in {UNIT_NAMES[unit]}"
        text = values if values.type == pa.string() else as_text(values)
        instants = parse_dates(text, layout.date_order, self.calendar.zone)
        return instants, "a date" + _DATE_FORMS.get(layout.date_order or "", "")

    def _reject_times(self, what: str, bad: Mask, instants: Instants, values: Values, form: str) -> None:
        if not bad.any():
            return
        unreadable, unit = bad & (instants == UNREADABLE), self.layout.time_unit or DATES
        way_out = "Correct it, describe the times with --time-format or --time-unit"
        if "time_month" in self.layout.columns:
            way_out = "Correct it, read the years alone with --time-unit year"
        if is_date(values):
            values = values.cast(pa.int32() if values.type == pa.date32() else pa.int64())
        self._reject(unreadable & mask(pc.equal(as_text(values), "")), f"the {what} is empty. Fill it in")
        self._reject(
            unreadable
            & matches(as_text(values), r":\d\d(.*\d)?( ?[AP]M)? [A-Z]{3,5}( \d{4})?$")
            & (unit == DATES)
            & (not self.layout.time_format),
            f"{what} '{{}}' is not {form} in the store's zone, {self.calendar.zone}. Correct it, write an offset such "
            "as -05:00 for its zone's name, make the store with the --timezone that has that name",
            values,
        )
        self._reject(unreadable, f"{what} '{{}}' is not {form}. {way_out}", values)
        steps = f", or beyond step {MAX_STEP_NUMBER:,}" if unit == "step" else ""
        reason = f"{what} {{}}, read as {UNIT_NAMES.get(unit, 'a date')}, is outside the years 200 to 9799"
        self._reject(bad, f"{reason}{steps}. {way_out}", values)
