"""Everything that was decided about reading a source's columns. Given a layout, each row reads by itself."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.sources.chunks import Chunk, Origin
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.compact_dates import compact_formats
from leidendb.sources.columns.dates import order_votes
from leidendb.sources.columns.float_ids import Ends
from leidendb.sources.columns.id_lists import all_bracketed
from leidendb.sources.columns.roles import (
    CLOCKS,
    DATE_PARTS,
    DAY_ZERO,
    MIDNIGHT,
    flagged_columns,
    listed,
    sample,
)
from leidendb.sources.columns.times import (
    DATES,
    UNIT_NAMES,
    guess_unit,
    look_like_julian_days,
    look_like_times,
    loose_numbers,
    stated_unit,
    typical_seconds,
)
from leidendb.sources.columns.values import (
    NUMBER,
    Values,
    as_text,
    decimal_votes,
    decoded,
    is_date,
    is_list,
    is_number,
    matches,
    shown,
    whole,
)
from leidendb.sources.options import ReadOptions, flag
from leidendb.steps import Calendar

Decision = tuple["Layout", InputError | None]

_ORDER_NAMES = {"dmy": ", day first", "mdy": ", month first", "ymd": ", year first", None: ""}


@dataclass(frozen=True)
class Layout:
    """Saved in receipts, so a field may be added but never changed. None: no row has called for a decision."""

    columns: dict[str, str]  # role to name
    at: int | None = None  # the instant of every row, in place of a time column
    time_unit: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    float_ids: str | None = None  # the ends, of "src dst", whose 7.0 names node 7
    whole_ids: str | None = None  # the ends that hold whole numbers, among which a 7.0 is refused
    signed: bool = False  # a weight of -1 removes the edge
    sparse: bool = False  # a row may lack a column, and then has that column's default
    directed: bool = False  # the source holds a -> b and b -> a to be two edges
    src_prefix: str | None = None
    dst_prefix: str | None = None
    more_prefixes: dict[str, str] | None = None  # of the roles dst2, dst3 and so on
    separators: list[str] | None = None  # between the ids in a dst cell; empty if there are said to be none
    bracketed: str | None = None  # the dst roles whose every list is in brackets, so that [a] is one too
    null_ids: list[str] | None = None
    numbered: str | None = None  # the ends that hold hardly anything but numbers, among which NA is refused
    zero_is_no_edge: bool = False  # as in a matrix; elsewhere a weight of 0 is a fault
    places: dict[str, int] | None = None  # of the ends' columns, by name and counted from 1
    kept: list[list[Any]] | None = None  # each a keeping.Choice

    def to_json(self) -> dict[str, Any]:
        return {
            name: value for name, value in asdict(self).items() if value is not None and value is not False
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Layout:
        return cls(**saved)

    def overridden(self, names: list[str], options: ReadOptions, origin: Origin) -> Layout:
        """With whatever the caller said, which always beats what was worked out."""
        roles, ignored = flagged_columns(names, options, origin)
        timed = options.time_unit is not None or options.time_format is not None
        moved = {role for role, name in roles.items() if name != self.columns.get(role)}
        kept = {
            role: name
            for role, name in self.columns.items()
            if (role in ("src", "dst", "time") or not {role, name} & {*ignored, "key"})
            and not (role in self.dsts[1:] and "dst" in roles)
            and not any(role in self._date_parts(one) for one in CLOCKS if timed or one in moved)
        }
        layout = replace(
            self,
            columns=kept | roles,
            time_unit=options.time_unit if timed else self.time_unit,
            time_format=options.time_format if timed else self.time_format,
            date_order=options.date_order or self.date_order,
            decimal=options.decimal or self.decimal,
            float_ids="" if options.exact_ids else self.float_ids,
            whole_ids=None if options.exact_ids else self.whole_ids,
            separators=self.separators if options.separators is None else options.separators,
            null_ids=self.null_ids if options.null_ids is None else options.null_ids,
        )
        ends = ("src", *layout.dsts)
        given = {role: prefix for role in ends if (prefix := options.prefix_of(role)) is not None}
        columns = (layout.columns[role] for role in ends)
        layout = replace(layout, places={name: names.index(name) + 1 for name in columns if name in names})
        return layout.with_prefixes(self.prefixes | layout.prefixes_as_in(self) | given)

    @property
    def dsts(self) -> list[str]:
        """The roles dst, dst2 and so on."""
        return sorted(
            (role for role in self.columns if role.startswith("dst")), key=lambda role: (len(role), role)
        )

    @property
    def prefixes(self) -> dict[str, str]:
        """By role. An empty one says that the caller wants none."""
        every = {"src": self.src_prefix, "dst": self.dst_prefix} | (self.more_prefixes or {})
        return {role: prefix for role, prefix in every.items() if prefix is not None}

    def prefixes_as_in(self, other: Layout) -> dict[str, str]:
        """The prefixes that the columns of these ends have in another layout, whatever their roles there."""
        by_name = {other.columns[role]: prefix for role, prefix in other.prefixes.items()}
        return {
            role: by_name[self.columns[role]] for role in ("src", *self.dsts) if self.columns[role] in by_name
        }

    def with_prefixes(self, prefixes: dict[str, str]) -> Layout:
        more = {role: prefixes[role] for role in self.dsts[1:] if role in prefixes}
        return replace(
            self, src_prefix=prefixes.get("src"), dst_prefix=prefixes.get("dst"), more_prefixes=more or None
        )

    @property
    def timed(self) -> list[str]:
        """The roles whose columns hold times. They share one unit, format and order of day and month."""
        return [role for role in CLOCKS if role in self.columns and (role == "until" or self.at is None)]

    def _date_parts(self, role: str) -> list[str]:
        return [*takewhile(self.columns.__contains__, (f"{role}_{part}" for part in DATE_PARTS))]

    def column(self, table: pa.Table, role: str, origin: Origin) -> Values:
        """Timestamps, numbers and lists of dst ids as they are, and anything else as trimmed text."""
        name = self.columns[role]
        if name not in table.column_names:
            if self.sparse:
                return pa.repeat("", len(table))
            raise origin.error(
                f"column {shown(name)} is missing. The columns are: {listed(table.column_names)}."
            )
        values = decoded(table[name])
        try:
            if parts := self._date_parts(role):
                values = _joined_date([values, *(self.column(table, part, origin) for part in parts)])
            if CLOCKS.get(role) in self.columns:
                return _with_clock(as_text(values), as_text(self.column(table, CLOCKS[role], origin)))
            if is_date(values) or is_number(values):
                return values
            if is_list(values) and role in self.dsts:
                as_text(decoded(pc.list_flatten(values[:1])))  # fails if the items can be no ids
                return values
            if pa.types.is_duration(values.type):
                raise pa.ArrowInvalid("a duration is no time")
            if role == "time" and usual.plain(name) == "timeset":  # Gephi's <[2007.0]>
                return pc.replace_substring_regex(as_text(values), r"^<\[([^,;]*)\]>$", r"\1")
            return as_text(values)
        except pa.ArrowException:
            raise origin.error(
                f"column {shown(name)} holds {shown(values.type)} values, which cannot be the {flag(role)[2:]}. "
                "Convert it to text, or choose another column. Only --dst takes lists of ids."
            ) from None

    def describe(self, names: list[str], calendar: Calendar) -> str:
        def label(role: str) -> str:
            others = [*self._date_parts(role), *[CLOCKS.get(role, "")] * (CLOCKS.get(role) in self.columns)]
            prefix = self.prefixes.get(role)
            return (f"{prefix!r} + " if prefix else "") + " and ".join(
                shown(self.columns[one], 30) for one in (role, *others)
            )

        parts = [f"src = {label('src')}", f"dst = {' and '.join(map(label, self.dsts))}"]
        parts += [f"dst split at {separator!r}" for separator in self.separators or ()]
        parts += [f"{shown(null_id, 30)!r} is unknown" for null_id in self.null_ids or () if null_id]
        if self.at is not None:
            parts.append(f"all at {calendar.format(self.at)}")
        else:
            form = UNIT_NAMES.get(self.time_unit or "", "dates" + _ORDER_NAMES[self.date_order])
            parts.append(f"time = {label('time')} ({shown(self.time_format or form)})")
        parts += [
            f"{role} = {label(role)}" for role in ("until", "weight", "op", "key") if role in self.columns
        ]
        parts += ["decimal comma"] * (self.decimal == ",") + ["7.0 is node 7"] * bool(self.float_ids)
        parts += ["-1 removes"] * self.signed
        kept = {column: name for column, name, _ in self.kept or () if column in names}
        labels = [column if name == column else f"{column} as {name}" for column, name in kept.items()]
        unused = [name for name in names if name not in self.columns.values() and name not in kept]
        return ", ".join(parts) + "".join(
            f"; {title}: {listed(some[:12], 30)}{', ...' * (len(some) > 12)}"
            for title, some in (("kept", labels), ("not used", unused))
            if some
        )


def _joined_date(parts: list[Values]) -> Values:
    """From a year, a month and as many of DATE_PARTS as follow. Blank if all of them are."""
    texts = [pc.replace_substring_regex(as_text(part), r"\.0$", "") for part in parts]
    blank = pc.equal(pc.binary_join_element_wise(*texts, ""), "")
    texts = [pc.replace_substring_regex(text, r"^\d($|\.)", r"0\0") for text in texts]
    texts += {2: ["01"], 4: ["00"]}.get(len(texts), [])  # the first of the month, or the full hour
    pieces = [one for text, mark in zip(texts, "-- :: ", strict=False) for one in (text, mark)]
    return pc.if_else(blank, "", pc.binary_join_element_wise(*pieces[:-1], ""))


def _with_clock(dates: Values, clocks: Values) -> Values:
    joined = pc.binary_join_element_wise(dates, pc.replace_substring_regex(clocks, f"^{DAY_ZERO}", ""), " ")
    return as_text(pc.replace_substring_regex(joined, rf"{MIDNIGHT} (\d.*)$", r" \2\1"))


def decide_layout(layout: Layout, chunk: Chunk, origin: Origin, european: bool = False) -> Decision:
    """Decide what these rows allow. The error is what to ask if no later rows tell how to read these.

    `european` is for sources from where decimal commas are common: there, 1.200 does not pass for 1.2.
    """
    layout, unit = _decide_unit(layout, chunk, origin)
    layout, order = _decide_order(layout, chunk, origin)
    layout, decimal = _decide_decimal(layout, chunk, origin, european)
    return _decide_ids(_decide_brackets(layout, chunk, origin), chunk, origin), unit or order or decimal


def _decide_unit(layout: Layout, chunk: Chunk, origin: Origin) -> Decision:
    if not layout.timed or layout.time_unit or layout.time_format:
        return layout, None
    name, values = layout.columns[layout.timed[0]], layout.column(chunk.table, layout.timed[0], origin)
    if is_date(values):
        return replace(layout, time_unit=DATES), None
    text = sample(values)
    numeric = matches(text, NUMBER) & ~matches(text, r"[eE]\+?\d{3}")
    if not numeric.any() or (look_like_times(text) & ~numeric).sum() >= numeric.sum():
        return replace(layout, time_unit=DATES if look_like_times(text).any() else None), None
    text = text.filter(numeric)
    unit = guess_unit(text, values)
    said = stated_unit(name, str(values[0].as_py()))
    if said and (unit in (None, "year") or (unit == "s" and not look_like_times(text).any())):
        return replace(layout, time_unit=said), None
    example = shown(text[len(text) // 2].as_py())
    if unit == "s" and look_like_julian_days(numbers := loose_numbers(text)) and (numbers % 1).any():
        raise origin.error(
            f"times such as {example} in {shown(name)} could be Julian days, as SQLite's julianday() gives, "
            "or seconds. Say which with --time-unit julian or --time-unit s."
        )
    if unit in ("s", "ms", "us", "ns") and (formats := compact_formats(text, typical_seconds(text, unit))):
        choices = " or ".join(f"--time-format {time_format}" for time_format in formats)
        raise origin.error(
            f"times such as {example} in {shown(name)} could be dates or {UNIT_NAMES[unit]}. "
            f"Say which with {choices}, or with --time-unit {unit}."
        )
    if unit in (None, "year"):
        unit = usual.UNITS_BY_NAME.get(usual.plain(name), unit)
    question = origin.error(
        f"times such as {example} in {shown(name)} could be seconds, steps or "
        "something else. Say which with --time-unit s, ms, minute, hour, day, year, step or excel, "
        "or with --time-format."
    )
    return replace(layout, time_unit=unit), None if unit else question


def _decide_order(layout: Layout, chunk: Chunk, origin: Origin) -> Decision:
    if layout.time_unit != DATES or layout.date_order:
        return layout, None
    columns = [layout.column(chunk.table, role, origin) for role in layout.timed]
    texts = [column for column in columns if column.type == pa.string()]
    if not texts:
        return layout, None
    text = texts[0] if len(texts) == 1 else pa.concat_arrays([*map(whole, texts)])
    if (votes := order_votes(text)) is None:
        return layout, None
    lines = np.tile(chunk.lines, len(texts))

    def question(row: int, doubt: str, choices: str = "dmy or mdy") -> InputError:
        message = f"the date {shown(text[row].as_py())} {doubt}. Say which with --date-order {choices}."
        return origin.error(message, lines[row])

    day, month, either = (int(rows.argmax()) for rows in votes[:3])
    if votes.year_may_lead:
        raise question(max(day, either), "could have its year first or last", "ymd, dmy or mdy")
    if votes.day_first.any() and votes.month_first.any():
        other = f"{shown(text[day].as_py())} in {origin.unit} {lines[day]:,}"
        raise question(month, f"has its month first, but {other} has its day first")
    if votes.day_first.any() or votes.month_first.any():
        return replace(layout, date_order="dmy" if votes.day_first.any() else "mdy"), None
    if votes.either.any():
        return layout, question(either, "could have its day or its month first, and no other row tells")
    return layout, None


def _decide_decimal(layout: Layout, chunk: Chunk, origin: Origin, european: bool) -> Decision:
    if layout.decimal:
        return layout, None
    points = commas = 0
    question = None
    for role in ("time", "weight"):
        if role not in layout.columns or (role == "time" and layout.time_unit in (None, DATES)):
            continue
        text = layout.column(chunk.table, role, origin)
        if text.type != pa.string() or (role == "time" and pc.min(pc.binary_length(text)).as_py() > 8):
            continue  # a long time is beyond doubt, and its mark need not be that of the weights
        point, comma, either = decimal_votes(text)
        points, commas = points + point, commas + comma
        doubtful = either if european or not either.any() else either & matches(text, ",")
        if doubtful.any():
            row = int(np.argmax(doubtful))
            question = origin.error(
                f"the mark in {shown(text[row].as_py())} could set off decimals or thousands, and no other "
                "row tells. Give the decimal mark with --decimal . or --decimal ,",
                chunk.lines[row],
            )
        elif either.any() and not comma:
            points += 1
    if points or commas:
        return replace(layout, decimal="," if commas > points else "."), None
    return layout, question


def _decide_brackets(layout: Layout, chunk: Chunk, origin: Origin) -> Layout:
    if layout.bracketed is not None or not layout.separators:
        return layout
    columns = {role: layout.column(chunk.table, role, origin) for role in layout.dsts}
    found = {role: all_bracketed(text) for role, text in columns.items() if text.type == pa.string()}
    if all(answer is None for answer in found.values()):
        return layout
    # A column that is blank so far was likely written as the others were.
    like_others = False not in found.values()
    roles = [role for role, answer in found.items() if answer or (answer is None and like_others)]
    return replace(layout, bracketed=" ".join(roles))


def _decide_ids(layout: Layout, chunk: Chunk, origin: Origin) -> Layout:
    if layout.float_ids == "" and not layout.whole_ids:
        return layout
    texts = {
        role: layout.column(chunk.table, role, origin)
        for role in ("src", *layout.dsts)
        if layout.columns[role] in chunk.table.column_names
    }
    texts = {role: text for role, text in texts.items() if text.type == pa.string()}
    ends = Ends(
        texts,
        lambda: layout.column(chunk.table, "time", origin) if layout.at is None else None,
        layout.null_ids or [],
        layout.separators or [],
    )
    if layout.float_ids is None:
        floats, integers = ends.decide()
        layout = replace(layout, numbered=" ".join(ends.numbered()) or None)
        layout = replace(layout, float_ids=" ".join(floats), whole_ids=" ".join(integers) or None)
    if misfit := ends.misfit((layout.float_ids or "").split(), (layout.whole_ids or "").split()):
        role, row = misfit
        raise origin.error(
            f"the {role[:3]} id {shown(texts[role][row].as_py())} is not written like the others, so it is unclear "
            "whether ids such as 7.0 and 7 are one node. Write them all one way, or keep each as it is written "
            "with --exact-ids.",
            chunk.lines[row],
        )
    return layout
