"""Ids that passed through floats, as 7.0 and 1e+05 have, and the columns of numbers in which they name 7 and 100000.

The first rows decide, and a later row that speaks against them is refused.
"""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.columns.id_lists import may_be_lists
from leidendb.sources.columns.values import (
    DUMPED_NULL,
    Mask,
    Values,
    as_text,
    byte_range,
    has_byte,
    mask,
    matches,
    whole,
)

# How R, SQL tools, Python and pandas write a missing value.
NULL_WORDS = ["NA", "N/A", "n/a", "<NA>", "NULL", "Null", "null", "NaN", "nan", "None"]

_FLOAT = r"^-?(0|[1-9]\d*)\.0$"
# R writes a round number so if that is shorter. From 1e11 on, spreadsheets write rounded ones alike.
_EXPONENT = r"^-?[1-9]((\.\d+)?e\+(0\d|10)|e\+1[1-4]|E\+(0\d|10))$"
_WHOLE = rf"^-?\d+(\.0)?$|{_EXPONENT}"
_DOTTED = r"^-?\d+\.\d+$"
_SAMPLE_ROWS = 1_000
_FEW = 10


def without_exponents(text: Values) -> Values:
    """1e+05 as 100000. One that is no shorter than its number, as 1.23457e+06, was rounded, and is left."""
    if not has_byte(text, "+"):
        return text
    written = pc.unique(text.filter(matches(text, _EXPONENT)))
    plain = [f"{Decimal(one):f}" for one in written.to_pylist()]
    exact = [new if len(old) < len(new) else old for old, new in zip(written.to_pylist(), plain, strict=True)]
    return pc.coalesce(pa.array(exact, pa.string()).take(whole(pc.index_in(text, written))), text)


def nulls_among_numbers(text: Values) -> Mask:
    """NA and the like, where nearly all other ids are numbers. Among country codes it is Namibia."""
    words = mask(pc.is_in(text, pa.array(NULL_WORDS)))
    if not words.any():
        return words
    return words & _nearly_all_whole(text.filter(~words & mask(pc.not_equal(text, ""))))


def _nearly_all_whole(text: Values) -> bool:
    return bool(matches(text, _WHOLE).sum() >= 0.9 * len(text))


class Ends:
    """The ends of some rows that are held as text, by role. `times` gives None if the rows have none."""

    def __init__(
        self,
        ends: dict[str, Values],
        times: Callable[[], Values | None],
        nulls: list[str],
        separators: list[str],
    ) -> None:
        self._ends, self._times = ends, times
        self._blanks, self._separators = pa.array(["", DUMPED_NULL, *NULL_WORDS, *nulls]), separators

    def decide(self) -> tuple[list[str], list[str]]:
        """The ends whose ids all end in .0, and the others whose ids are mostly whole numbers.

        Beside ids such as 1.5 there are neither, since 1.0 is then a name like any other.
        """
        ends = {role: text for role, text in self._ids.items() if len(text)}
        floats = [role for role, text in ends.items() if matches(text, _FLOAT).all()]
        others = {role: text for role, text in ends.items() if role not in floats}
        if any((matches(text, _DOTTED) & ~matches(text, _FLOAT)).any() for text in others.values()):
            return [], []
        return floats, [role for role, text in others.items() if matches(text, _WHOLE).mean() >= 0.5]

    def numbered(self) -> list[str]:
        """The ends whose ids are nearly all numbers. A few show that only if the other ends agree."""
        ends = {role: text[:_SAMPLE_ROWS] for role, text in self._ids.items()}
        roles = [role for role, text in ends.items() if _nearly_all_whole(text)]
        return [role for role in roles if len(ends[role]) >= _FEW or len(roles) == len(ends)]

    @cached_property
    def _ids(self) -> dict[str, Values]:
        """Those that decide: the first will do, unless some end in .0."""
        if any(map(_has_point_zero, self._ends.values())):
            return {role: text.filter(self._voters[role]) for role, text in self._ends.items()}
        first = {role: text[:_SAMPLE_ROWS] for role, text in self._ends.items()}
        return {role: text.filter(self._are_ids(role, text)) for role, text in first.items()}

    def misfit(self, floats: list[str], whole: list[str]) -> tuple[str, int] | None:
        """The role and row of an id that would merge or split a node under this decision."""
        for role, text in self._ends.items():
            if role in floats:
                odd = ~matches(text, _FLOAT)
            elif floats and byte_range(text)[0] <= ord("."):
                odd = matches(text, _DOTTED)
            elif role in whole and _has_point_zero(text):
                odd = matches(text, _FLOAT)
            else:
                continue
            if odd.any() and (odd := odd & self._voters[role]).any():
                return role, int(odd.argmax())
        return None

    def _are_ids(self, role: str, text: Values) -> Mask:
        lists = may_be_lists(text, () if role == "src" else self._separators)
        return ~(mask(pc.is_in(text, self._blanks)) | matches(text, r"^\x00") | lists)

    @cached_property
    def _voters(self) -> dict[str, Mask]:
        """Junk rows have no say, or setting one aside would rename every node."""
        src, times = self._ends.get("src"), self._times()
        good = np.True_ if times is None else matches(as_text(times), r"\d")
        if src is not None:
            good = good & self._are_ids("src", src)
        if dsts := [text for role, text in self._ends.items() if role != "src"]:
            good = good & np.logical_or.reduce([~mask(pc.is_in(text, self._blanks)) for text in dsts])
        return {role: good & self._are_ids(role, text) for role, text in self._ends.items()}


def _has_point_zero(text: Values) -> bool:
    return byte_range(text)[0] <= ord(".") and bool(pc.any(pc.ends_with(text, ".0")).as_py())
