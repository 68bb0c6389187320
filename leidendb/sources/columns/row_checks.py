"""Turns a chunk into checked edge rows by a layout that is already decided. Every source's rows pass here."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.sources.chunks import Chunk, Origin, gather, rejects
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.dates import UNREADABLE, parse_dates, parse_formatted
from leidendb.sources.columns.times import DATES, UNIT_NAMES, from_numbers, from_timestamps
from leidendb.sources.columns.unit_and_total_rows import label_units_and_totals
from leidendb.sources.columns.values import (
    A_LIST,
    AN_OBJECT,
    SHEET_ERROR,
    UNKNOWN_OP,
    Mask,
    Values,
    as_text,
    byte_range,
    decoded,
    has_byte,
    is_date,
    mask,
    matches,
    shown,
    text_or_blank,
    to_numbers,
    to_ops,
)
from leidendb.sources.limits import MAX_ID_BYTES, MAX_STEP_NUMBER
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import LASTS, MAX_WEIGHT, MIN_WEIGHT, ROWS, Batch
from leidendb.steps import EARLIEST, LATEST, Calendar, Instants
from leidendb.store.row_ops import ADD, CLEAR, REMOVE

_WEIGHT_RULE = "Weights must be above 0; make every row weigh 1 with --ignore weight"
_TIME = ROWS.field("ts").type
_OPEN_END = r"(?i)^(|\+?inf(inity)?|null|none|n/?a|nan|nat|\\N|-|present|current|ongoing|open)$"
_YEAR_9999 = 253_370_678_400_000_000, 253_402_387_200_000_000  # with a day to spare for time zones
# What stands where an id was lost: a letter to look for first, a pattern, and the cause.
_LOST_IDS = (
    ("\\", r"^\\N$", "is {}, a database's NULL. Fill it in"),
    ("#", rf"^({SHEET_ERROR}|#{{4,}})$", "is {}, a spreadsheet's error. Mend its formula"),
    (
        "+",
        r"^-?\d([.,]\d+[eE]\+\d\d|[eE]\+(1[5-9]|[2-9]\d))$",
        "is {}, a number that a spreadsheet has rounded. Export the ids again as text",
    ),
)
_DATE_FORMS = {"dmy": " with its day first", "mdy": " with its month first", "ymd": " with its year first"}


def check_rows(
    chunk: Chunk, layout: Layout, options: ReadOptions, calendar: Calendar, origin: Origin
) -> Batch:
    """Raises InputError for the first bad row, unless `options.skip_bad_rows`. Adds no clears for snapshots.

    A row of units at the top or of totals at the bottom is set aside in any case.
    """
    checker = _Checker(chunk, layout, calendar, origin, options.exact_ids)
    rows = checker.rows() if len(chunk.table) else ROWS.empty_table()
    rejected = gather([chunk.broken, *checker.rejected])
    if rejected is None:
        return Batch(rows)
    rejected, faults = label_units_and_totals(rejected, chunk, layout.columns)
    if len(faults) and not options.skip_bad_rows:
        line, reason = faults["line"][0].as_py(), shown(faults["reason"][0].as_py(), 400)
        raise origin.error(f"{reason}, or use --skip-bad-rows to set such rows aside.", line)
    return Batch(rows, rejected)


def clears(instants: Instants, lines: Instants) -> pa.Table:
    nothing = pa.nulls(len(instants))
    ops = np.full(len(instants), CLEAR, np.int8)
    return pa.table([instants, nothing, nothing, nothing, ops, nothing, lines, nothing], ROWS.names).cast(
        ROWS
    )


def _where(keep: Mask, values: Values) -> Values:
    return values if keep.all() else pc.if_else(keep, values, None)


def _decimal_ids(values: Values, text: Values) -> Values:
    """Arrow writes zero and tiny decimals with an exponent, as in 0E-10."""
    if has_byte(text, "E"):
        text = pa.array(["" if value is None else f"{value:f}" for value in values.to_pylist()], pa.string())
    return pc.replace_substring_regex(text, r"\.0+$", "")


class _Checker:
    def __init__(
        self, chunk: Chunk, layout: Layout, calendar: Calendar, origin: Origin, exact_ids: bool
    ) -> None:
        self.exact_ids = exact_ids
        self.chunk, self.layout, self.calendar, self.origin = chunk, layout, calendar, origin
        self.count = len(chunk.table)
        self.good = np.ones(self.count, bool)
        self.rejected: list[pa.Table] = []

    def rows(self) -> pa.Table:
        ops, weights = self._ops_and_weights()
        src, dst = (self._ids(role, ops != CLEAR) for role in ("src", "dst"))
        keyed = "key" in self.layout.columns
        keys = self._ids("key", np.ones(self.count, bool)) if keyed else pa.nulls(self.count, pa.string())
        starts = self._starts()
        times = pa.array(starts, _TIME)
        ends = (
            self._ends(starts, ops == ADD) if "until" in self.layout.columns else pa.nulls(self.count, _TIME)
        )
        rows = pa.table([times, src, dst, weights, ops, keys, self.chunk.lines, ends], schema=ROWS)
        return rows if self.good.all() else rows.filter(self.good)

    def _column(self, role: str) -> Values:
        values = self.layout.column(self.chunk.table, role, self.origin)
        if values.type == pa.string() and byte_range(values)[0] == 0:
            for mark, kind, way_out in (
                (AN_OBJECT, "an object", "Flatten it, so that each field holds one number or text"),
                (A_LIST, "a list", "Give each of its items a row of its own"),
            ):
                self._reject(mask(pc.equal(values, mark)), f"the {role} is {kind}. {way_out}")
        return values

    def _reject(self, bad: Mask, reason: str, values: Values | None = None) -> None:
        """`reason` has {} for the value. A row keeps the first reason that it is given."""
        bad = bad & self.good
        if not bad.any():
            return
        self.good &= ~bad
        reasons: str | Values = reason
        if values is not None:
            before, after = reason.split("{}")
            value = pc.utf8_slice_codeunits(as_text(values).filter(bad), 0, 60)
            reasons = pc.binary_join_element_wise(before, value, after, "")
        fields = [text_or_blank(decoded(column)).filter(bad) for column in self.chunk.table.columns[:50]]
        content = pc.binary_join_element_wise(*fields, ",")
        for mark in (AN_OBJECT, A_LIST):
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
        bad = (ops == ADD) & ~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT))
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

    def _ids(self, role: str, needed: Mask) -> Values:
        values = self._column(role)
        what = "key" if role == "key" else f"{role} id"
        if pa.types.is_floating(values.type):
            text = self._float_ids(values, what, needed)
        else:
            text = values if values.type == pa.string() else as_text(values)
        if pa.types.is_decimal(values.type):
            text = _decimal_ids(values, text)
        elif role in (self.layout.float_ids or "").split():
            text = pc.replace_substring_regex(text, r"^(-?(?:0|[1-9]\d*))\.0$", r"\1")
        sizes = np.asarray(pc.binary_length(text))
        self._reject(needed & (sizes == 0), f"the {what} is empty. Fill it in")
        self._reject(
            needed & (sizes > MAX_ID_BYTES), f"the {what} is over {MAX_ID_BYTES:,} bytes long. Shorten it"
        )
        least, most = byte_range(text)
        for letter, pattern, cause in () if self.exact_ids else _LOST_IDS:
            if least <= ord(letter) <= most and has_byte(text, letter):
                self._reject(
                    needed & matches(text, pattern), f"the {what} {cause}, keep it with --exact-ids", text
                )
        if least == 0:
            self._reject(needed & mask(pc.match_substring(text, "\0")), f"the {what} holds a NUL. Remove it")
        if prefix := getattr(self.layout, f"{role}_prefix", None):
            text = pc.binary_join_element_wise(prefix, text, "")
        return _where(needed, text)

    def _float_ids(self, values: Values, what: str, needed: Mask) -> Values:
        numbers = np.asarray(values)
        exact = np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
        reason = f"the {what} {{}} is a float too large to have kept its digits. Load ids as integers or text"
        self._reject(needed & ~exact & ~np.isnan(numbers), reason, values)
        integral = exact & (numbers == np.floor(numbers))
        text = as_text(pa.array(np.where(integral, numbers, 0).astype(np.int64)))
        return text if integral.all() else pc.if_else(integral, text, pc.if_else(exact, as_text(values), ""))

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
            return from_numbers(values, unit, layout.decimal, self.calendar), f"in {UNIT_NAMES[unit]}"
        text = values if values.type == pa.string() else as_text(values)
        instants = parse_dates(text, layout.date_order, self.calendar.zone)
        return instants, "a date" + _DATE_FORMS.get(layout.date_order or "", "")

    def _reject_times(self, what: str, bad: Mask, instants: Instants, values: Values, form: str) -> None:
        if not bad.any():
            return
        unreadable, unit = bad & (instants == UNREADABLE), self.layout.time_unit or DATES
        way_out = "Correct it, describe the times with --time-format or --time-unit"
        if is_date(values):
            values = values.cast(pa.int32() if values.type == pa.date32() else pa.int64())
        self._reject(unreadable & mask(pc.equal(as_text(values), "")), f"the {what} is empty. Fill it in")
        self._reject(unreadable, f"{what} '{{}}' is not {form}. {way_out}", values)
        steps = f", or beyond step {MAX_STEP_NUMBER:,}" if unit == "step" else ""
        reason = f"{what} {{}}, read as {UNIT_NAMES.get(unit, 'a date')}, is outside the years 200 to 9799"
        self._reject(bad, f"{reason}{steps}. {way_out}", values)
