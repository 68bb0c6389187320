"""Finds the role of each column: by flag, else by name, else by what it holds where only one reading fits."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.errors import InputError, NoTimes
from leidendb.sources.chunks import Origin
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.columns.node_kinds import is_kind_of_node
from leidendb.sources.columns.times import look_like_times, look_like_years, loose_numbers
from leidendb.sources.columns.values import (
    NUMBER,
    OP_WORDS,
    Mask,
    Values,
    decoded,
    is_date,
    mask,
    matches,
    shown,
    text_or_blank,
)
from leidendb.sources.options import ReadOptions, flag

_SAMPLE_ROWS = 1_000
_OVERLAP_ROWS = 50_000
# Spreadsheets and data frames hold a date as its midnight, and some a time of day as one on their day zero.
MIDNIGHT = r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?[Aa][Mm])(Z|[+-]\d\d:?\d\d)?"
DAY_ZERO = r"(?:(?:1899-12-3[01]|1900-01-01|1970-01-01)[T ])?"
_CLOCK = "^" + DAY_ZERO + r"\d\d?:\d\d[\w:.+ -]{0,20}$"
_BARE_DATE = rf"^([^:]*[^\d.:][^:]*|\d+\.\d+\.\d+|\d{{8}})({MIDNIGHT})?$"
_LENGTH_OF_TIME = r"(?i)duration|length|elapsed|spent|dauer"
_MOST_LISTED = 40
CLOCKS = {"time": "clock", "until": "until_clock"}
# Beside a column of years, in this order. Their roles are time_month, until_month and so on.
DATE_PARTS = {
    "month": r"(?i)^((0?[1-9]|1[0-2])(\.0)?|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*)$",
    "day": r"^(0?[1-9]|[12]\d|3[01])(\.0)?$",
    "hour": r"^([01]?\d|2[0-3])(\.0)?$",
    "minute": r"^[0-5]?\d(\.0)?$",
    "second": r"^[0-5]?\d(\.\d+)?$",
}


def sample(values: Values) -> Values:
    """As text, evenly spread, and without blanks or nested values."""
    rows = np.linspace(0, len(values) - 1, min(len(values), _SAMPLE_ROWS)).astype(np.int64)
    if pa.types.is_primitive(values.type):  # formatting every number would cost more than reading them
        text = text_or_blank(values.take(rows))
    else:
        text = text_or_blank(decoded(values)).take(rows)
    return text.filter(~matches(text, r"^(\x00[\[{=]|$)"))


def listed(names: Sequence[str], letters: int = 300) -> str:
    """By default whole, so that one can be copied into a flag."""
    more = f", and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(shown(name, letters) for name in names[:_MOST_LISTED]) + more


def as_argument(name: str) -> str:
    """A column as it would be typed after a flag."""
    name = name.removeprefix("column ") if usual.is_unnamed(name) else name
    return shown(name if re.fullmatch(r"\w+", name) else repr(name), 300)


def flagged_columns(
    names: Sequence[str], options: ReadOptions, origin: Origin
) -> tuple[dict[str, str], set[str]]:
    """The columns that the caller gave a role, and the columns or roles to be ignored."""

    def find(option: str, column: str | int) -> str:
        if (name := usual.look_up(column, names)) is not None:
            return name
        if option == "ignore" and column in ("weight", "op"):
            return str(column)
        raise origin.error(
            f"{flag(option)} {shown(column)} matches no column. The columns are: {listed(names)}. "
            "Give one of these names, or a position counted from 1."
        )

    roles = {role: find(role, column) for role, column in options.columns.items()}
    ignored = {find("ignore", column) for column in options.ignored}
    used = [name for role, name in roles.items() if role != "key"]
    for name in used:
        if used.count(name) > 1 or name in ignored:
            raise origin.error(
                f"column {shown(name)} is given two roles. Give each flag a column of its own."
            )
    return roles, ignored


def find_columns(
    table: pa.Table,
    options: ReadOptions,
    origin: Origin,
    konect: bool = False,
    known: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Role to column name. Besides those of flags there are CLOCKS and DATE_PARTS, for times in several columns.

    `known` are the roles that the format itself defines. Flags beat them.
    """
    finder = _Finder(table, options, origin)
    for role, name in (known or {}).items():
        if name not in (*finder.roles.values(), *finder.ignored):
            finder.roles.setdefault(role, name)
    if konect and not finder.roles.keys() - {"key"}:
        for role, name in zip(("src", "dst", "weight", "time"), table.column_names, strict=False):
            if not {role, name} & finder.ignored and not (role == "weight" and finder.holds_times(name)):
                finder.roles[role] = name
    return finder.find()


def _ascends(numbers: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(numbers).all() and (np.diff(numbers) >= 0).all())


class _Finder:
    def __init__(self, table: pa.Table, options: ReadOptions, origin: Origin) -> None:
        self.table, self.options, self.origin = table, options, origin
        self.names: list[str] = table.column_names
        self.roles, self.ignored = flagged_columns(self.names, options, origin)
        self.headless = all(map(usual.is_unnamed, self.names))
        self.sample = cache(lambda name: sample(table[name]))

    def find(self) -> dict[str, str]:
        self._ends_by_name()
        for role, groups in (("weight", usual.WEIGHT_NAMES), ("op", usual.OP_NAMES)):
            self._assign(role, usual.best_named(self._free(), groups))
        self._assign("op", [name for name in self._free() if self._holds_ops(name)])
        self._time()
        for role in [role for role in CLOCKS if role in self.roles]:
            self._date_parts(role)
            self._clock(role)
        self._ends_by_place()
        if self.headless:
            self._weight_by_place()
        if self.options.at is not None:
            for role in ("time", "clock", *(f"time_{part}" for part in DATE_PARTS)):
                self.roles.pop(role, None)
        elif "time" not in self.roles:
            raise self._no_time()
        return self.roles

    def _free(self) -> list[str]:
        taken = {name for role, name in self.roles.items() if role != "key" or self.headless}
        return [name for name in self.names if name not in taken and name not in self.ignored]

    def _filled(self) -> list[str]:
        """The free columns, less those that are empty or only number the rows."""
        return [name for name in self._free() if len(self.sample(name)) and not self._is_index(name)]

    def _assign(self, role: str, candidates: Sequence[str]) -> None:
        if role in self.roles or role in self.ignored - {"time"} or not candidates:
            return
        if len(candidates) > 1:
            ends = [name for name in candidates if role == "time" and usual.hints_at_end(name)]
            until = f", and give --until {as_argument(ends[0])} if edges end then" if ends else ""
            raise self.origin.error(
                f"the {role} could be in any of {listed(candidates)}. Say which with {flag(role)}{until}."
            )
        self.roles[role] = candidates[0]

    def _mostly(self, name: str, test: Callable[[Values], Mask]) -> bool:
        """Half will do, so that bad rows are reported as such and do not change the reading."""
        return bool(len(self.sample(name)) and test(self.sample(name)).mean() >= 0.5)

    def _holds(self, name: str, pattern: str) -> bool:
        return self._mostly(name, lambda text: matches(text, pattern))

    def holds_times(self, name: str) -> bool:
        return is_date(self.table[name]) or self._mostly(name, look_like_times)

    def _holds_ops(self, name: str) -> bool:
        if not self.headless and usual.plain(name) not in ("action", "change", "event", "type"):
            return False
        words = pa.array(list(OP_WORDS))
        late = not self.headless or self.names.index(name) > 1 or len(self.names) > 3
        return late and self._mostly(name, lambda text: mask(pc.is_in(pc.ascii_lower(text), words)))

    def _is_index(self, name: str) -> bool:
        return not self.headless and usual.is_unnamed(name) and name in (self.names[0], self.names[-1])

    def _ends_by_name(self) -> None:
        if "src" in self.roles and "dst" in self.roles:
            return
        given = self.roles.get("src") or self.roles.get("dst")
        others = [name for role, name in self.roles.items() if role.startswith("dst") and name != given]
        pairs = usual.named_pairs(self._free() + ([given] if given else []) + others)
        if given:
            role = "dst" if "src" in self.roles else "src"
            partners = [name for pair in pairs if given in pair for name in pair if name != given]
            sources = [src for src, _ in pairs if role == "src"]  # `from`, though --dst is `cc`
            self._assign(role, [name for name in partners or sources if name not in others])
        elif len(pairs) > 1:
            choices = listed([f"{src}/{dst}" for src, dst in pairs])
            raise self.origin.error(f"the ends could be any of {choices}. Say which with --src and --dst.")
        elif pairs:
            self.roles["src"], self.roles["dst"] = pairs[0]

    def _time(self) -> None:
        if self.options.at is not None and "src" in self.roles and not self.headless:
            return
        if "until" in self.roles:
            counting = [name for name in self._filled() if self._may_count_time(name)]
            if starts := [name for name in counting if usual.hints_at_start(name)]:
                self._assign(
                    "time", self._without_parts(starts) + usual.best_named(counting, usual.TIME_NAMES[:2])
                )
        if "time" not in self.roles:
            self._time_by_name()
        if "time" not in self.roles and len(self.names) > 2:
            self._time_by_content()

    def _parts_beside(self, year: str) -> dict[str, str]:
        """The month, day and so on that go with a column of years, unless the caller said how to read that."""
        parts: dict[str, str] = {}
        if self.options.time_unit or self.options.time_format or not self._holds(year, r"^\d{4}(\.0)?$"):
            return parts
        for part, pattern in DATE_PARTS.items():
            named = usual.best_named(self._free(), [usual.names_beside_year(year, part)])
            if len(named) != 1 or not self._holds(named[0], pattern):
                break
            parts[part] = named[0]
        return parts

    def _date_parts(self, role: str) -> None:
        """A time and an end are read alike, so an end has parts only if the time is a date too."""
        if (
            role == "time"
            or "time" not in self.roles
            or not self._holds(self.roles["time"], NUMBER)
            or "time_month" in self.roles
        ):
            self.roles |= {
                f"{role}_{part}": name for part, name in self._parts_beside(self.roles[role]).items()
            }

    def _clock(self, role: str) -> None:
        """The time of day for a bare date: in the next column, or else in one whose name says so."""
        date = self.roles.get(f"{role}_day", self.roles[role])
        if f"{role}_hour" in self.roles or not (f"{role}_day" in self.roles or self._holds(date, _BARE_DATE)):
            return
        clocks = [
            name
            for name in self._free()
            if self._holds(name, _CLOCK) and not re.search(_LENGTH_OF_TIME, name)
        ]
        after = self.names[self.names.index(date) + 1 :][:1]
        named = [
            name
            for name in clocks
            if usual.hints_at_time(name) and usual.hints_at_end(name) == (role == "until")
        ]
        plainest = [name for name in clocks if role == "time" and usual.plain(name) == "time"]
        self._assign(CLOCKS[role], ([name for name in clocks if name in after] or plainest or named)[:1])

    def _may_count_time(self, name: str) -> bool:
        return self.holds_times(name) or self._holds(name, NUMBER)

    def _time_by_name(self) -> None:
        named = [name for name in self._filled() if usual.best_named([name], usual.TIME_NAMES)]
        named = [name for name in named if not self._holds(name, _CLOCK)] or named
        best = usual.best_named(named, usual.TIME_NAMES) or usual.best_named(
            self._free(), usual.TIME_NAMES[:1]
        )
        if best and all(usual.plain(name) in usual.TIME_NAMES[-1] for name in best):
            best = self._fuller_times(best) or best + self._rivals(best)
        elif list(map(usual.plain, best)) == ["t"]:
            best += [name for name in self._fuller_times(best) if not usual.hints_at_end(name)]
        if not any(map(self.holds_times, best)):  # a `time` beside a `date` may be a duration
            best += [name for name in named if self.holds_times(name) and name not in best]
        self._assign("time", self._without_parts(best))

    def _without_parts(self, candidates: list[str]) -> list[str]:
        """A `day` beside `year` and `month` is no rival to them."""
        years = (name for name in candidates if "year" in usual.plain(name))
        parts = {part for year in years for part in self._parts_beside(year).values()}
        return [name for name in candidates if name not in parts]

    def _fuller_times(self, coarse: list[str]) -> list[str]:
        """Full dates beat a year, a day or a step. A long number may be an id, unless its name says otherwise."""
        if self.options.time_unit or self.options.time_format or any(map(self.holds_times, coarse)):
            return []
        return [
            name
            for name in self._filled()
            if self.holds_times(name) and (usual.hints_at_time(name) or not self._holds(name, NUMBER))
        ]

    def _rivals(self, coarse: list[str]) -> list[str]:
        """What may well be a finer time than a year, a day or a step, though not surely."""
        if self.options.time_unit == usual.UNITS_BY_NAME.get(usual.plain(coarse[0]), ""):
            return []
        others = [name for name in self._filled() if name not in coarse and self._may_count_time(name)]
        return [
            name
            for name in others
            if not (usual.hints_at_end(name) or re.search(_LENGTH_OF_TIME, name))
            and (
                usual.hints_at_time(name)
                or (self.holds_times(name) and self._rises(name) and "src" in self.roles)
            )
        ]

    def _time_by_content(self) -> None:
        free = self._filled()
        found = [name for name in free if self.holds_times(name)]
        found = [name for name in found if not self._holds(name, NUMBER)] or found
        told = self.options.time_unit is not None or self.options.time_format is not None
        if self.headless and found and self._holds(found[0], NUMBER):
            # Long numeric ids pass for epochs. Two of them side by side are the ends.
            found = found[2:] if len(found) == 3 and found == free[:3] and self._ends(free) == 0 else found
        if found:
            self._assign("time", found)
        elif told and "src" in self.roles and len(free) == 1:
            self.roles["time"] = free[0]
        elif self.headless or told:
            self._counted_time(free, told)

    def _counted_time(self, free: list[str], told: bool) -> None:
        """Seconds from 0, years or steps: in `t i j ...`, `i j t` or `i j weight t`."""
        if len(free) < 3 or "src" in self.roles or "dst" in self.roles:
            return
        ends, dated = self._ends(free), self.options.at is not None
        first, third, last = (loose_numbers(self.sample(name)) for name in (free[0], free[2], free[-1]))
        if ends == 1 and not (told and _ascends(last)):
            if dated or not (self._rises(free[0]) or (told and _ascends(first))):
                raise self._unclear()
            self.roles["time"] = free[0]
            return
        if dated or len(free) > 4:
            return
        leading = ends == 0 or not self._holds(free[0], NUMBER)  # the ends surely come first
        if not all(self._holds(name, NUMBER) for name in free[2:]):
            fits = len(free) == 3 and self.options.time_format is not None
        elif told:
            fits = leading or (_ascends(last) and not (first > last.max()).all())
        elif len(free) == 4:
            fits = leading and len(np.unique(last)) > 2 * len(np.unique(third))
        else:
            fits = (len(last) >= 3 and look_like_years(last)) or (leading and self._rises(free[2]))
        if fits:
            self.roles["time"] = free[-1]

    def _rises(self, name: str) -> bool:
        """Whether the column mostly counts upwards, as times do and weights do not."""
        changes = np.diff(loose_numbers(self.sample(name)))
        return bool((changes > 0).sum() >= max(8, 3 * (changes < 0).sum()))

    def _ends(self, free: list[str]) -> int | None:
        """Where the ends start among the first three columns, 0 or 1, going by which two share their values."""
        first, second, third = (
            pc.unique(text_or_blank(decoded(self.table[name][:_OVERLAP_ROWS]))) for name in free[:3]
        )
        shares = []
        for left, right in ((first, second), (second, third)):
            common = int(mask(pc.is_in(left, right)).sum())
            shares.append(common / (len(left) + len(right) - common) if common >= 2 else 0)
        best = int(np.argmax(shares))
        return best if shares[best] > 2 * shares[1 - best] else None

    def _ends_by_place(self) -> None:
        missing = [role for role in ("src", "dst") if role not in self.roles]
        free = self._filled()
        if not missing:
            return
        if len(free) < len(missing):
            raise self._unclear()
        if not self.headless:
            half_named = len(missing) == 2 and sum(usual.plain(name) in usual.END_NAMES for name in free) == 1
            if len(free) > len(missing) or (half_named and not all(map(is_kind_of_node, free))):
                raise self._unclear()
        elif len(free) > 2 and len(missing) == 2 and len(self.table) >= 10 and self._numbers_rows(free):
            raise self._unclear()
        self.roles.update(zip(missing, free, strict=False))

    def _numbers_rows(self, free: list[str]) -> bool:
        """Whether the first column might be an index, with the ends after it."""
        first = loose_numbers(text_or_blank(decoded(self.table[free[0]][:_SAMPLE_ROWS])))
        return bool((np.diff(first) == 1).all()) and self._ends(free) != 0

    def _weight_by_place(self) -> None:
        """Only a number that stands alone between the ends and the time is surely a weight, and no label."""
        place = self.names.index
        ends = max(place(self.roles["src"]), place(self.roles["dst"]))
        time = place(self.roles["time"]) if "time" in self.roles else len(self.names)
        rest = self._filled()
        numeric = [name for name in rest if self._holds(name, NUMBER)]
        placed = self.options.src is not None and self.options.dst is not None
        if not placed and any(ends < place(name) < time and name not in numeric for name in rest):
            raise self._unclear()
        if not numeric or "weight" in self.roles or "weight" in self.ignored:
            return
        if "time" not in self.roles and self.options.at is None:
            raise self._no_time()
        between = len(numeric) == 1 and ends < place(numeric[0]) < time
        if between and not any(ends < place(name) < time for name in rest if name not in numeric):
            self.roles["weight"] = numeric[0]
        elif between or not placed:
            position = place(numeric[0]) + 1
            raise self.origin.error(
                f"column {position} holds numbers, which may be weights or labels. "
                f"Say which with --weight {position} or --ignore weight."
            )

    def _described(self) -> str:
        if not self.headless:
            return f"The columns are: {listed(self.names)}."
        row = [text_or_blank(decoded(column[:1]))[0].as_py() for column in self.table.columns[:13]]
        return f"There is no header; the first row is: {listed(row, 30)}."

    def _unclear(self) -> InputError:
        if len(self.names) == 1:
            return self.origin.error(
                f"found only one column, and an edge has two ends. {self._described()} "
                "If this is a text file, name its separator with --delimiter."
            )
        return self.origin.error(
            f"cannot tell which columns are the two ends of an edge. {self._described()} "
            "Give --src, --dst and --time, each a name or a position counted from 1, or --at if it has no times."
        )

    def _no_time(self) -> InputError:
        error = self.origin.error(
            f"no column is clearly the time. {self._described()} "
            "Name it with --time (a name, or a position counted from 1) and, for small numbers, give their "
            "--time-unit; or date all rows with --at."
        )
        return NoTimes(*error.args) if len(self.names) == 2 and type(error) is InputError else error
