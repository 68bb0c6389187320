"""Which columns of a source are kept, under which names, and how they meet the types that the store has for them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError, SettingsError
from leidendb.sources.chunks import Chunk, Origin, written_as
from leidendb.sources.columns import kept_values
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.kept_values import (
    CLOCK_TIME,
    EXACT_IN_A_DOUBLE,
    REAL,
    TEXT,
    TYPES,
    WHOLE,
    Notation,
)
from leidendb.sources.columns.roles import as_argument, listed
from leidendb.sources.columns.usual_names import look_up
from leidendb.sources.columns.values import UNSAVED_FORMULA, Mask, Values, byte_range, is_number, mask, shown
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import KeptTypes
from leidendb.store.kept_columns import sql_type, stored_name, widest

ALL = "all"
_SYNONYMS = {
    "varchar": "text",
    "string": "text",
    "int": "bigint",
    "integer": "bigint",
    "float": "double",
    "bool": "boolean",
}
_FLAG = re.compile(r"(?is)(?P<column>.+?)(?:\s*::\s*(?P<type>\w+))?(?:\s+as\s+(?P<name>.+?))?\s*")
_TRIED_FIRST = 64  # cells, which rule out most types

# Columns that only --keep sees, or sees in another form than the other roles do. Each has a value for each line.
Originals = Mapping[str, Callable[[], Sequence[Any]]]


class Choice(NamedTuple):
    """Saved in receipts."""

    column: str  # of the source
    name: str  # in the store
    type: str | None = None  # one of TYPES, if the caller stated it

    def meets(self, other: Choice) -> bool:
        return self.column == other.column or self.name.lower() == other.name.lower()


class Misfit(NamedTuple):
    bad: Mask
    reason: str  # with {} for the value
    values: Values


def choice_of(flag: str | int, names: Sequence[str]) -> Choice:
    """From `COL`, `COL::TYPE`, `COL as NAME` or `COL::TYPE as NAME`. Its column need not be among the names."""
    parts = None if flag in names else _FLAG.fullmatch(str(flag))
    column, kind, name = parts.groups() if parts else (str(flag), None, None)
    if kind and (kind := _SYNONYMS.get(kind.lower(), kind.lower())) not in TYPES:
        raise SettingsError(f"--keep {shown(flag)!r} names an unknown type. Use one of {', '.join(TYPES)}.")
    column = look_up(column, names) or column
    return Choice(column, name or column, kind)


class Keeper:
    """Takes the kept columns out of one source's chunks. Without `types` it may keep none."""

    def __init__(
        self,
        origin: Origin,
        options: ReadOptions,
        types: KeptTypes | None,
        untyped: bool,
        originals: Originals,
    ) -> None:
        self.met: dict[str, None] = {}  # the source's columns so far
        self._origin, self._options, self._untyped, self._originals = origin, options, untyped, originals
        self._types, self._sums = types or KeptTypes(), types is None
        self._converted: dict[str, Values] = {}

    def chosen(self, layout: Layout, table: pa.Table) -> Layout:
        """The flags add to what the layout keeps already, since a feed goes on keeping a column until it is ignored."""
        self.met |= dict.fromkeys([*table.column_names, *self._originals])
        if not (layout.kept or self._options.kept):
            return layout
        names, ignored, flagged = [*self.met], self._ignored(), self._flagged()
        spelt = {name.lower(): name for name in names} | {name: name for name in names}
        earlier = (
            Choice(spelt.get(column) or spelt.get(column.lower(), column), *rest)
            for column, *rest in layout.kept or ()
        )
        chosen = [
            one for one in earlier if one.column not in ignored and not any(map(one.meets, flagged))
        ] + flagged
        if ALL in self._options.kept:
            filled = (
                name
                for name in names
                if name not in table.column_names or table[name].null_count < len(table)
            )
            taken = {one.column for one in chosen}
            spare = self._spare(layout, filled if layout.sparse else names)
            chosen += [Choice(name, name) for name in spare if name not in taken]
        if self._sums and (held := [one.column for one in chosen if one.column in names]):
            raise self._origin.error(
                f"the source before it kept {shown(held[0])}, which Spark cannot, since it sums rows. "
                f"Ingest it without Spark, or give up that column with --ignore {as_argument(held[0])}."
            )
        if not layout.sparse:
            self._refuse_slips()
        return replace(layout, kept=[[*one] for one in dict.fromkeys(chosen)] or None)

    def finish(self, layout: Layout, warn: Callable[[str], None]) -> None:
        """Once all rows are read."""
        self._refuse_slips()
        if lacking := [one.column for one in self._flagged() if one.column not in self.met]:
            warn(f"it has no {listed(lacking)} to keep, so its rows have NULL there.")
        chosen = {column for column, *_ in layout.kept or ()}
        for name in self._spare(layout, self.met) if self._types.stored else ():
            if name not in chosen and self._types.spelling(name) in self._types.stored:
                warn(
                    f"the store keeps a column {shown(name)}, but not this source's, so its rows have NULL there. "
                    f"Give --keep {as_argument(name)}, after retracting the source if it is stored, or --ignore it."
                )

    def _flagged(self) -> list[Choice]:
        return [choice_of(flag, [*self.met]) for flag in self._options.kept if flag != ALL]

    def _ignored(self) -> set[str | None]:
        return {look_up(column, [*self.met]) for column in self._options.ignored}

    def _spare(self, layout: Layout, names: Iterable[str]) -> list[str]:
        used = {*layout.columns.values(), *self._ignored()}
        used |= {
            name for name in self._originals if name.lower() in used
        }  # a graph's Weight is read as weight
        return [name for name in names if name not in used]

    def _refuse_slips(self) -> None:
        """A source may lack a column that the store has, or that a later source of the same ingest may bring."""
        types = self._types
        for choice in self._flagged() if types.is_last_source else ():
            if choice.column not in self.met and types.spelling(choice.name) not in types.current:
                raise self._origin.error(
                    f"--keep {shown(choice.column)} matches no column. The columns are: {listed([*self.met])}. "
                    "Give one of these names, or a position counted from 1."
                )

    def columns(
        self, chunk: Chunk, kept: Iterable[Sequence[Any]], notation: Notation, sound: Mask
    ) -> Iterator[tuple[str, Values, list[Misfit]]]:
        """Each under its stored name. Rows that are not `sound` have no say in its type."""
        taken: dict[str, str] = {}
        for choice in map(Choice._make, kept):
            if choice.column in chunk.table.column_names or choice.column in self._originals:
                self._check_name(choice, taken)
                choice = choice._replace(name=self._types.spelling(choice.name))
                values, misfits = self._values(chunk, choice, sound, notation)
                yield stored_name(choice.name), self._admitted(values, choice), misfits

    def _check_name(self, choice: Choice, taken: dict[str, str]) -> None:
        name, fault = choice.name.lower(), None
        if name in self._types.reserved:
            fault = f"`{self._types.relation}` has a column {name} of its own"
        elif name in taken:
            fault = (
                f"{shown(taken[name])} is kept under that name, and SQL does not tell upper from lower case"
            )
        elif re.search("[\0-\x08\ud800-\udfff]", name):
            fault = "its name has a control character"
        if fault:
            raise self._origin.error(
                f"column {shown(choice.column)} cannot be kept as {shown(choice.name)}: {fault}. Give it another name "
                f"with {_flag(choice, ' as NAME')}, or leave it out with --ignore {as_argument(choice.column)}."
            )
        taken[name] = choice.column

    def _values(
        self, chunk: Chunk, choice: Choice, sound: Mask, notation: Notation
    ) -> tuple[Values, list[Misfit]]:
        values, declared = self._given(chunk, choice.column)
        if choice.type is None and declared is not None and declared == values.type:
            return values, []
        text, misfits = kept_values.written(values), []
        if not sound.all():
            text = pc.if_else(sound, text, None)
        if byte_range(text)[0] == 0:
            reason = (
                "{} is a formula with no saved value. Open the workbook in a spreadsheet and save it again"
            )
            unsaved = mask(pc.equal(text, UNSAVED_FORMULA))
            misfits, text = (
                [Misfit(unsaved, reason.format(shown(choice.column)), text)],
                pc.if_else(unsaved, None, text),
            )
        if not (self._untyped and declared is None):
            notation = Notation(notation.zone)
        if (kind := TYPES[choice.type] if choice.type else declared) is not None:
            values, bad = kept_values.parsed(text, kind, notation, stated=True)
        else:
            values, bad = self._guessed(text, choice.name, notation)
        if bad.any():
            found = f"{shown(choice.column)} '{{}}' is no {sql_type(values.type)}"
            reason = f"{found}, which that column holds. Correct it, {self._way_out(choice, values.type)}"
            misfits.append(Misfit(bad, reason, text))
        return values, misfits

    def _given(self, chunk: Chunk, column: str) -> tuple[Values, pa.DataType | None]:
        """The values, and the type that they have or are written in, if the format says so."""
        if column in self._originals:
            if column not in self._converted:
                self._converted[column] = kept_values.from_python(self._originals[column]())
            values = self._converted[column].take(chunk.lines - 1)
            return values, values.type
        values, field = chunk.table[column], chunk.table.field(column)
        if self._untyped or written_as(field) is not None:
            declared = TYPES.get(written_as(field) or "")
            values = kept_values.cells(values, trimmed=declared != TEXT)
            if values.null_count < len(values):
                return values, declared
            values = pa.nulls(len(values))
        values = kept_values.storable(values)
        return values, values.type

    def _guessed(self, text: Values, name: str, notation: Notation) -> tuple[Values, Mask]:
        """As the first type that takes every cell. What the store has for the column goes before a guess."""
        known = self._types.current.get(name, pa.null())
        if pa.types.is_null(known):
            first = text[: 16 * _TRIED_FIRST].drop_null()[:_TRIED_FIRST]
            kinds = [
                kind for kind in TYPES.values() if not kept_values.parsed(first, kind, notation)[1].any()
            ]
        elif is_number(pa.nulls(0, known)):
            kinds = [WHOLE, REAL][not pa.types.is_integer(known) :]
            kinds += [TEXT] * (known == WHOLE and name not in self._types.stored)  # which loses nothing
        else:
            kinds = {pa.date32(): [known, CLOCK_TIME]}.get(
                known, [known if known in TYPES.values() else TEXT]
            )
        tried = []
        for kind in kinds:
            values, bad = kept_values.parsed(text, kind, notation)
            # NA alone is no sign of numbers.
            if not bad.any() and (values.null_count < len(values) or not pa.types.is_null(known)):
                return _narrowed(values, text, known), bad
            tried.append((values, bad))
        return min(tried, key=lambda one: one[1].sum()) if not pa.types.is_null(known) else tried[-1]

    def _admitted(self, values: Values, choice: Choice) -> Values:
        """Notes the type, or refuses one that the column's other values cannot share."""
        types, name = self._types, choice.name
        known = types.current.get(name, pa.null())
        if values.null_count == len(values) and not pa.types.is_null(known):
            return pa.nulls(len(values), known)
        wider = widest(known, values.type)
        if (
            pa.types.is_integer(known)
            and values.type == TEXT
            and (choice.type or (self._untyped and name not in types.stored))
        ):
            wider = TEXT
        if wider is None:
            raise self._clash(
                choice, f"holds {sql_type(values.type)} values, but the store has {sql_type(known)} there"
            )
        if is_large(values):
            types.large.add(name)
        if wider == REAL and (name in types.large or (pa.types.is_integer(known) and types.has_large(name))):
            raise self._clash(
                choice, "would hold both fractions and whole numbers that are too long for a DOUBLE"
            )
        types.current[name] = wider
        return values

    def _clash(self, choice: Choice, fault: str) -> InputError:
        known = self._types.current[choice.name]
        return self._origin.error(
            f"column {shown(choice.column)} {fault}. Convert it, {self._way_out(choice, known, True)}, "
            f"or leave it out with --ignore {as_argument(choice.column)}."
        )

    def _way_out(self, choice: Choice, kind: pa.DataType, typed: bool = False) -> str:
        if pa.types.is_integer(kind) or choice.name not in self._types.stored:
            return f"make the whole column text with {_flag(choice, '::text')}"
        same = next((name for name, one in TYPES.items() if one == kind and typed), None)
        apart = f"keep it apart with {_flag(choice, ' as NAME')}"
        return f"read it as that with {_flag(choice, f'::{same}')}, {apart}" if same else apart


def is_large(values: Values) -> bool:
    """Whether they are whole numbers, some of which a double would round."""
    if not pa.types.is_integer(values.type):
        return False
    return any(abs(bound or 0) > EXACT_IN_A_DOUBLE for bound in pc.min_max(values).as_py().values())


def _flag(choice: Choice, ending: str) -> str:
    renamed = f" as {choice.name}" * (
        choice.name.lower() != choice.column.lower() and ending.startswith("::")
    )
    return f"--keep {shown(repr(choice.column + ending + renamed), 300)}"


def _narrowed(values: Values, text: Values, known: pa.DataType) -> Values:
    """A column of INTEGER or DECIMAL stays one for as long as the text fits."""
    if pa.types.is_decimal(known) or (pa.types.is_integer(known) and pa.types.is_integer(values.type)):
        with suppress(pa.ArrowException):
            if pa.types.is_integer(known):
                return values.cast(known)
            return pc.replace_substring(pc.if_else(values.is_valid(), text, None), ",", ".").cast(known)
    return values
