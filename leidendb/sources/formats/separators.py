"""Works out from its first lines how a text file is divided into fields."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, NamedTuple

from leidendb.sources.chunks import Origin, distinct_names
from leidendb.sources.columns import usual_names as usual
from leidendb.sources.formats.headers import (
    Row,
    find_header,
    is_moment,
    is_number,
    names_columns,
    usual_width,
)
from leidendb.sources.limits import MAX_COLUMNS, TOO_MANY_COLUMNS
from leidendb.sources.options import DELIMITERS, ReadOptions

SPACES = " "  # as a delimiter: any run of spaces and tabs
QUOTED = r'"[^"]*(?:""[^"]*)*"'
COMMENT = r"^ *[#%]"
MAYBE_ID = r"^ *[#%][^\s#%]"
# Where spaces separate fields, these keep a date, its time of day and its zone together.
GLUE = (
    (r"(\d[-/.]\d+[-/.]\d+)[ \t]+(\d\d?:\d\d)", r"\1T\2"),
    (r"(:\d\d(?:[.,]\d+)?)[ \t]+([AaPp][Mm]|Z|UTC|GMT|[+-]\d\d:?\d\d)\b", r"\1\2"),
    (r"(:\d\d[AaPp][Mm])[ \t]+(Z|UTC|GMT|[+-]\d\d:?\d\d)\b", r"\1\2"),
)
_BANNER = r"(?im)^ *%+ *matrix ?market\b(.*)"
_SAMPLE_LINES = 100
_SPANNED_LINES = 500
_SAMPLE_BYTES = 1 << 18


@dataclass(frozen=True)
class Dialect:
    """Saved in receipts, so a field may be added but never changed."""

    delimiter: str
    width: int
    header: list[str] = field(default_factory=list)
    glued: bool = False
    open_ended: bool = False  # fields beyond the width are a list that the last name covers

    @property
    def names(self) -> list[str]:
        return distinct_names(self.header or [""] * self.width)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    def describe(self) -> str:
        names = {mark: name for name, mark in DELIMITERS.items()} | {SPACES: "whitespace"}
        return f"{names.get(self.delimiter, repr(self.delimiter))}-separated, {'a' if self.header else 'no'} header"


class Opening(NamedTuple):
    dialect: Dialect
    skip: int  # lines above the rows
    first_row: int | None  # index of its line
    konect: tuple[str, ...]  # the format and the kind of weights, from a KONECT file's first line
    bipartite: bool  # the file says so
    matrix: bool  # it is a Matrix Market file


def field_pattern(delimiter: str) -> str:
    """One field. A quote is special only at the start, which must then be matched at the end."""
    if delimiter == SPACES:
        return rf'(?:{QUOTED}|[^ \t"][^ \t]*)'
    mark = rf"\x{ord(delimiter):02x}"
    return rf'(?: *{QUOTED} *| *[^ "{mark}][^{mark}]*| *)'


def separator_pattern(delimiter: str) -> str:
    return r"[ \t]+" if delimiter == SPACES else rf"\x{ord(delimiter):02x}"


@cache
def _field(delimiter: str) -> re.Pattern[str]:
    mark = r" \t" if delimiter == SPACES else separator_pattern(delimiter)
    pad = "" if delimiter == SPACES else " *+"
    return re.compile(rf'(?:{pad}"((?:[^"]|"")*+)"{pad}|([^{mark}]*+))(?:{separator_pattern(delimiter)})')


def split(line: str, delimiter: str, glued: bool = False) -> Row:
    line = line.strip(" \t") if delimiter == SPACES else line
    for pattern, replacement in GLUE if glued else ():
        line = re.sub(pattern, replacement, line)
    if '"' not in line:
        return [cell.strip() for cell in re.split(separator_pattern(delimiter), line)]
    found = _field(delimiter).findall(line + delimiter)
    return [(quoted.replace('""', '"') or bare).strip() for quoted, bare in found]


def sniff(head: str, options: ReadOptions, origin: Origin) -> Opening | None:
    """None if there are only comments and blank lines."""
    lines = head.split("\n")
    told = re.fullmatch(r'"?sep=([,;|\t])"?[,;\t]*', lines[0], re.IGNORECASE)
    numbered = _sample(lines, bool(told), options)
    told_skip = int(bool(told))
    matrix = _is_matrix(lines, numbered, origin)
    if size := _matrix_size(lines, numbered) if matrix else None:
        told_skip = numbered.pop(0)[0] + 1
    if not numbered:
        return None
    sample = [line for _, line in numbered]
    delimiter = options.delimiter or (told[1] if told else _best_delimiter(sample, options))
    glued = delimiter == SPACES and _needs_glue(sample, options)
    filled = [(number, row) for number, line in numbered if any(row := split(line, delimiter, glued))]
    rows = [row for _, row in filled]
    if usual_width(rows) > MAX_COLUMNS:
        raise origin.error(TOO_MANY_COLUMNS)
    if not rows:
        return None
    index = find_header(rows, options, origin)
    header, skip = (rows[index], filled[index][0] + 1) if index is not None else ([], told_skip)
    if index is None and options.header is not False:
        header = _commented_header(lines[: filled[0][0]], delimiter, usual_width(rows), options)
    body = filled[0 if index is None else index + 1 :]
    konect = re.match(r"% *(sym|asym|bip) +(\w+)", lines[0])
    dialect = _shaped(delimiter, header, [row for _, row in body], glued, options)
    bipartite = bool((konect and konect[1] == "bip") or (size and size[0] != size[1]))
    return Opening(
        dialect, skip, body[0][0] if body else None, konect.groups() if konect else (), bipartite, matrix
    )


def _is_matrix(lines: list[str], sample: list[tuple[int, str]], origin: Origin) -> bool:
    """Published Matrix Market files have lost a % of their banner, or all of it."""
    banner = re.search(_BANNER, "\n".join(lines[: sample[0][0]]) if sample else "")
    if banner and (kind := re.search(r"(?i)\b(array|complex)\b", banner[1])):
        raise origin.error(
            f"it is a Matrix Market file of the kind '{kind[1]}'. Save it in coordinate form, with real numbers."
        )
    return bool(sample and (banner or re.search(r"(?i)\.mtx(\.\w+)?$", origin.name)))


def _matrix_size(lines: list[str], sample: list[tuple[int, str]]) -> list[int] | None:
    """Rows, columns and entries, if the first line of the sample gives those. Some files have them in a comment."""
    above = "\n".join(lines[: sample[0][0]])
    size, *entries = (
        [int(word) for word in re.findall(r"(?<!\S)\d{1,18}(?!\S)", line)] for _, line in sample
    )
    if len(size) != 3:
        return None
    rows, columns, count = size
    holds = len(entries) <= count and all(
        entry[:1] <= [rows] and entry[1:2] <= [columns] for entry in entries
    )
    return (
        size
        if holds or (re.search(_BANNER, above) and not re.search(r"(?m)^%+( +\d+){3} *$", above))
        else None
    )


def _sample(lines: list[str], skip_first: bool, options: ReadOptions) -> list[tuple[int, str]]:
    """The first lines that are not comments, with their indices. A quoted line break joins two."""
    filled = [(number, line) for number, line in enumerate(lines) if number >= skip_first and line.strip()]
    sample: list[tuple[int, str]] = []
    size = index = 0
    while index < len(filled) and len(sample) < _SAMPLE_LINES and (size < _SAMPLE_BYTES or len(sample) < 3):
        (number, line), end = filled[index], index
        if options.comments is False or not line.lstrip(" ").startswith(("#", "%")):
            if line.count('"') % 2 and re.search(r'(^|[,;|\s])"', line):
                ahead = range(index + 1, min(len(filled), index + _SPANNED_LINES))
                end = next((later for later in ahead if filled[later][1].count('"') % 2), index)
                line = " ".join(text for _, text in filled[index : end + 1])
            sample.append((number, line))
            size += len(line)
        index = end + 1
    if sample or options.comments:
        return sample
    # These may be edges between hashtags, which must not vanish.
    return [pair for pair in filled[:_SAMPLE_LINES] if re.match(MAYBE_ID + r"\S*[,;|\s]\S", pair[1][:500])]


def _best_delimiter(lines: list[str], options: ReadOptions) -> str:
    def merit(delimiter: str) -> tuple[object, ...]:
        rows = [split(line, delimiter, delimiter == SPACES) for line in lines]
        width = usual_width(rows)
        regular = [row for row in rows if len(row) == width]
        if width < 2 or width > MAX_COLUMNS:
            return (False, False, False, width > 2)
        named = any(names_columns(row, options) and abs(len(row) - width) <= len(row) for row in rows[:30])
        if delimiter == SPACES:
            # `a, b` falls apart at spaces too, and a title may well say "from" and "to".
            unsplit = sum(any(re.search("[,;|]$", cell) for cell in row) for row in regular)
            named = named and any(names_columns(row, options) for row in regular[:30])
        else:
            unsplit = sum(any(_is_several(cell) for cell in row[:2]) for row in regular)
        timed = sum(len(row) > 2 and any(map(is_moment, row)) for row in regular)
        misquoted = sum(_is_misquoted(line, delimiter) for line in lines)
        sound = 2 * misquoted < len(lines), 2 * timed >= len(regular), 2 * unsplit < len(regular)
        return named, *sound, len(regular)

    present = [mark for mark in DELIMITERS.values() if mark == SPACES or any(mark in line for line in lines)]
    best = max(present, key=merit)
    cells = [cell for line in lines for cell in line.split(best)]
    # Lists of bare numbers often mix tabs and spaces further down.
    return SPACES if best == "\t" and all(map(is_number, cells)) else best


def _is_misquoted(line: str, delimiter: str) -> bool:
    return '"' in line and any(
        bare.lstrip().startswith('"') for _, bare in _field(delimiter).findall(line + delimiter)
    )


def _is_several(cell: str) -> bool:
    """Whether a cell is more likely a few whitespace-separated fields."""
    words = cell.split()
    return len(words) > 1 and (
        all(map(is_number, words)) or (len(words) == 3 and is_number(words[2]) and not is_moment(cell))
    )


def _needs_glue(lines: list[str], options: ReadOptions) -> bool:
    """Not if a header names the date and the time of day apart."""
    dated = [line for line in lines if re.search(GLUE[0][0], line)]
    first = split(lines[0], SPACES)
    return bool(dated) and not (names_columns(first, options) and len(first) == len(split(dated[0], SPACES)))


def _commented_header(above: list[str], delimiter: str, width: int, options: ReadOptions) -> Row:
    """As SNAP's `# FromNodeId ToNodeId`."""
    for line in reversed(above[-5:]):
        row = split(line.lstrip("#% \t"), delimiter)
        if len(row) == width and names_columns(row, options):
            return row
    return []


def _shaped(delimiter: str, header: Row, body: list[Row], glued: bool, options: ReadOptions) -> Dialect:
    width = usual_width(body)
    if not header:
        return Dialect(delimiter, width, glued=glued)
    used = max(
        (place + 1 for row in (header, *body) for place, cell in enumerate(row[: len(header)]) if cell),
        default=0,
    )
    header = header[: max(2, used)]
    if body and width == len(header) + 1 and all(row[-1] for row in body) and _is_numbered(body):
        header = ["", *header]  # R leaves the column of row numbers out of the header
    open_ended = header[-1] in options.ignored or _ends_in_a_list(header, body)
    return Dialect(delimiter, len(header), header, glued, open_ended)


def _ends_in_a_list(header: Row, body: list[Row]) -> bool:
    """Whether the last name covers all further fields. A few of them may instead be stray separators."""
    last, widths = len(header) - 1, {len(row) for row in body}
    if len(widths) == 1 and min(widths) > len(header) + 3:
        return True
    wider = [row for row in body if any(row[last + 1 :])]
    measure = usual.best_named(
        header[-1:], usual.WEIGHT_NAMES + usual.TIME_NAMES
    )  # 1,5 may be one and a half
    if last < 2 or measure or 2 * len(wider) < max(1, len(body)):
        return False
    numbers = all(is_number(cell) or cell in ("", "nan") for row in wider for cell in row[last:][:50])
    listing = re.search(r"(?i)list|feat|vec|emb|attr|s$", header[-1])
    return numbers and bool(listing or min(widths) > len(header) + 1)


def _is_numbered(rows: list[Row]) -> bool:
    return len(rows) > 1 and [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]
