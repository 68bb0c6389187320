"""Tells a header, and any title above it, from the first rows of edges. For text files and sheets alike."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from leidendb.sources.chunks import Origin
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.options import ReadOptions

Row = list[str]

_TITLE_ROWS = 30
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
_MOMENT = re.compile(
    r"\d{9,19}([.,]\d+)?|([^\W\d]{3,9}\.?,? ){0,2}\d{1,4}(st|nd|rd|th)?[-/., ]+(\d\d?|[^\W\d]{3,9})[-/., :]+\d[^,;|\t]*"
    r"|([^\W\d]{3,9}\.?,? ){1,2}\d\d?,? \d{4}[^,;|\t]*"
)
_MISSING = {"na", "n/a", "nan", "null", "none", "nat", "inf", "infinity", "-", "?", "#n/a", "\\n"}
# Words for what an end is, and for which of the two it is. Nodes are seldom called so.
_KINDS = (
    "id|name|node|vertex|entity|item|person|people|user(name)?|member|account|character|actor|author|player|team"
    "|student|employee|customer|company|city|country|airport|station|page|paper|word|term|tag|gene|protein"
    "|product|movie|friend|contact|partner|email|domain|host|follower|followee|followed|following|citing|cited"
    "|parent|child|manager|winner|loser|buyer|seller|lender|borrower|payer|payee|mentor|mentee|ego|alter"
    "|subject|object|who|whom|source|target|sender|recipient|receiver|origin|destination"
)
_SIDES = (
    *(("1", "2"), ("0", "1"), ("a", "b"), ("x", "y"), ("i", "j"), ("u", "v"), ("one", "two"), ("", "2")),
    *(("first", "second"), ("left", "right"), ("start", "end"), ("from", "to"), ("src", "dst")),
    *(("source", "target"), ("", "co"), ("", "other"), ("er", "ee"), ("er", "ed"), ("ing", "ed")),
)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """A quick test for an epoch or a date, to judge the shape of a row by."""
    return len(cell) < 60 and bool(_MOMENT.fullmatch(cell))


def _is_typed(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def usual_width(rows: Sequence[Row]) -> int:
    """Of equally common widths, the first that could hold an edge."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def names_columns(row: Row, options: ReadOptions) -> bool:
    """Whether a row has the usual names of both ends, or the names that the caller gave."""
    given = [
        column for column in options.columns.values() if isinstance(column, str) and not column.isdecimal()
    ]
    if len(row) < 2 or any(map(is_moment, row)):
        return False
    return bool(usual.named_pairs(row)) or bool(given and all(usual.look_up(name, row) for name in given))


def find_header(rows: Sequence[Row], options: ReadOptions, origin: Origin) -> int | None:
    """The index of the header among a file's first filled rows. Those above it are a title."""
    if options.header is False or not rows:
        return None
    width = usual_width(rows)
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        above, below = rows[:index], rows[index + 1 :]
        if names_columns(row, options) and (options.header or not _is_edge(row, above, below)):
            return index
        if sum(map(bool, row)) >= max(3, width - 1) and any(map(_is_typed, row)):
            break
    index = next((index for index, row in enumerate(rows[:_TITLE_ROWS]) if _is_full(row, width)), 0)
    if options.header:
        return index
    if any(is_number(cell) for row in rows[:index] for cell in row[:1]):
        return None
    return index if _stands_out(rows[index], rows[index + 1 :], options, origin) else None


def _is_full(row: Row, width: int) -> bool:
    return len(row) >= max(2, width - 1) and sum(map(bool, row)) >= max(2, width - 1)


def _typed_columns(rows: Sequence[Row]) -> list[int]:
    """The positions that mostly hold numbers or dates."""
    typed = Counter(place for row in rows for place, cell in enumerate(row) if _is_typed(cell))
    return sorted(place for place, count in typed.items() if 2 * count >= len(rows))


def _recurs(row: Row, others: Sequence[Row]) -> bool:
    cells = {cell for other in others if other != row for cell in other}
    return any(cell in cells for cell in row if cell)


def _is_edge(row: Row, above: Sequence[Row], below: Sequence[Row]) -> bool:
    """Whether `u v` joins nodes u and v."""
    if any(is_number(row[place]) for place in _typed_columns(below) if place < len(row)):
        return True
    if _typed_columns(below):
        return False
    if not below and len(row) == 3 and is_number(row[2]):
        return True
    if _recurs(row, below) or _has_siblings(row, below):
        return True
    return any(len(other) == len(row) and all(other) for other in above)


def _shared_stem(row: Row) -> str:
    """`person` of `person_a,person_b`, and `author` of `author,coauthor`. Blank if no two cells pair up so."""
    for first, second in pairwise(map(usual.plain, row)):
        for one, other in _SIDES:
            for cut in (str.removesuffix, str.removeprefix):
                stem = cut(first, one)
                if stem == cut(second, other) and len(first + second) == len(2 * stem + one + other):
                    return stem
    return ""


def _is_kind(cell: str) -> bool:
    return bool(re.fullmatch(rf"({_KINDS})s?(id|name)?", usual.plain(cell)))


def _has_siblings(row: Row, below: Sequence[Row]) -> bool:
    """Whether `user1,user2` stands above ids such as `user3`."""
    stem = _shared_stem(row)
    numbered = any(re.search(r"\d", cell) for cell in row)
    sibling = re.compile(re.escape(stem) + (r"\d+" if numbered else "[a-z]"))
    return bool(stem) and any(
        sibling.fullmatch(usual.plain(cell)) for other in below if other != row for cell in other
    )


def _unlike_the_ids(row: Row, below: Sequence[Row]) -> bool:
    """Whether nearly all other ids recur, or all have a digit or an @ where this row has none."""
    seen = Counter(cell for other in below for cell in other if cell)
    if len(below) >= 20 and sum(count == 1 for count in seen.values()) * 10 < len(seen):
        return True
    coded = re.compile(r"[\d@]").search
    return len(below) >= 3 and all(map(coded, seen)) and not any(map(coded, row))


def _stands_out(row: Row, below: Sequence[Row], options: ReadOptions, origin: Origin) -> bool:
    """Whether a row with no known names is a header all the same."""
    filled = [cell for cell in row if cell]
    if len(filled) > 2 and filled == [str(number) for number in range(len(filled))]:
        return any(map(is_moment, below[0])) if below else False  # what pandas writes for unnamed columns
    if any(re.match(r"[+-]?\d", cell) or is_moment(cell) or cell.lower() in _MISSING for cell in filled):
        return False
    if not below and options.at is None:
        return bool(usual.best_named(filled, usual.TIME_NAMES))
    typed = [place for place in _typed_columns(below) if place < len(row)]
    if typed:
        return any(row[place] for place in typed) and not _recurs(row, below)
    stem, siblings = _shared_stem(filled), _has_siblings(row, below)
    if _recurs(row, below) or (siblings and not _is_kind(stem)):
        return False
    if _is_kind(stem) and not siblings:
        return True
    if len(stem) > 2 or siblings or sum(map(_is_kind, filled)) >= 2 or _unlike_the_ids(filled, below):
        raise origin.error(
            "the first row could be a header or an edge. Say which with --header or --no-header."
        )
    return False
