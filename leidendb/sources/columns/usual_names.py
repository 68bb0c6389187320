"""The names that columns usually have."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import product

from leidendb.sources.options import Column

_DIRECTIONS = [
    *(("source", "target"), ("source", "destination"), ("source", "dest"), ("origin", "destination")),
    *(("src", "dst"), ("src", "dest"), ("src", "tgt"), ("src", "trg"), ("src", "target"), ("source", "dst")),
    *(("from", "to"), ("sender", "recipient"), ("sender", "receiver"), ("caller", "callee")),
]
_ENDS = [*_DIRECTIONS, ("u", "v"), ("i", "j"), ("u", "i"), ("head", "tail"), ("user", "item")]
_SUFFIXES = ("", "id", "node", "nodeid", "address")
PAIRS = [(first + suffix, second + suffix) for first, second in _ENDS for suffix in _SUFFIXES] + [
    (stem + first, stem + second)
    for stem in ("id", "node", "user", "vertex")
    for first, second in ("12", "ab")
]
# Words for the side of an edge that a column is on, as in SOURCE_ACCOUNT or nameOrig.
_SIDES = [
    *_DIRECTIONS,
    *(("orig", "dest"), ("origin", "dest"), ("sending", "receiving"), ("calling", "called")),
    *(("payer", "payee"), ("debit", "credit"), ("start", "end"), ("citing", "cited"), ("parent", "child")),
]
# What such a pair tells about the ends without naming them.
_NOT_AN_ID = re.compile(
    "time|date|day|year|stamp|valid|effective|^(at|on|ts|lat|lng|lon|long|x|y|is.*)$|itude|port$(?<!airport)"
    "|balance|amount|currency|price|type|kind|class|label|group|format|size|byte|packet|pkt|count$(?<!account)"
    "|degree|score|weight|rate|value|age$(?<!page)|sex|gender"
)
END_NAMES = frozenset(name for pair in PAIRS for name in pair)

# Within each role, a name of an earlier group beats one of a later group.
TIME_NAMES = (
    ("time", "timestamp", "ts", "t", "datetime"),
    ("date", "unixtime", "unixts", "epoch", "eventtime", "createdat", "timeset", "when"),
    ("year", "step", "timestep", "day"),
)
WEIGHT_NAMES = (("weight", "weights", "edgeweight"), ("w", "count"))
OP_NAMES = (("op", "operation"),)
GRAPHRAG_NAMES = frozenset(("human_readable_id", "text_unit_ids", "combined_degree"))  # of its relationships
_SHORT_PARTS = {
    "month": ("mon", "mo"),
    "day": ("dy", "dayofmonth"),
    "hour": ("hr",),
    "minute": ("min",),
    "second": ("sec",),
}
UNITS_BY_NAME = {"year": "year", "step": "step", "timestep": "step"}
_END_WORDS = (
    r"\b(end(s|ed)?|until|till|stop(ped)?|finish(ed)?|terminus|left|closed|check ?out|drop ?off)\b|^to$"
)
_START_WORDS = r"\b(start(s|ed)?|beg[ia]n|since|onset|joined|opened|check ?in|pick ?up|admitted)\b"


def plain(name: str) -> str:
    """`From_Node ID` as `fromnodeid`. A remark in brackets goes too."""
    return re.sub(r"\(.{0,40}\)$|[\s_-]|^[#%]", "", name).casefold()


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column \d+|\d+|f\d+|column_?\d+|Unnamed: \d+|__index_level_\d+__", name))


def words(name: str) -> str:
    """`validTo` or `VALID_TO` as `valid to`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*", name)).casefold()


def hints_at_start(name: str) -> bool:
    return bool(
        re.search(_START_WORDS, words(name)) or re.search(r"^(start|begin)|from(date|time)?$", plain(name))
    )


def hints_at_end(name: str) -> bool:
    spelt = r"^(end|to)(date|time|year)$|expir|terminat|(valid|effective|date|time|year|active)(to|thru)$"
    return bool(re.search(_END_WORDS, words(name)) or re.search(spelt, plain(name)))


def hints_at_time(name: str) -> bool:
    """By its words, since a `candidate` is no date and `times_seen` no time."""
    spelt = r"\b((date|unix)?time(stamp)?|date|epoch|stamp|sent|created|sec(ond)?s|millis)\b| (at|on|ts)$"
    return bool(re.search(spelt, words(name)) or re.search(r"(time|stamp|(?<!candi)date)$", plain(name)))


def names_beside_year(year: str, part: str) -> list[str]:
    """The plain names that a month or a day has beside this column: `startmonth` beside `start_year`."""
    before, found, after = re.sub(r"yr$", "year", plain(year)).rpartition("year")
    return [before + spelling + after for spelling in (part, *_SHORT_PARTS[part]) if found]


def named_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Every pair of these names that usually means the two ends of an edge."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(plain(name), []).append(name)
    return [
        (src, dst)
        for first, second in [pair for pair in PAIRS if spellings.keys() >= set(pair)] or _sided(spellings)
        for src in spellings[first][:2]
        for dst in spellings[second][:2]
    ]


def _sided(names: Collection[str]) -> list[tuple[str, str]]:
    """The plain names that differ only in their side. A pair of ids beats a pair of anything else."""
    stems = {}
    for name, (one, other) in product(names, _SIDES):
        before, found, after = name.partition(one) if name.startswith(one) else name.rpartition(one)
        stem = before + after
        if found and stem and before + other + after in names and not _NOT_AN_ID.search(stem):
            stems[name, before + other + after] = stem
    return [pair for pair, stem in stems.items() if stem.endswith("id")] or list(stems)


def best_named(names: Sequence[str], groups: Sequence[Sequence[str]]) -> list[str]:
    """Those of the names that are in the first group to have any."""
    for group in groups:
        if found := [name for name in names if plain(name) in group]:
            return found
    return []


def look_up(column: Column, names: Sequence[str]) -> str | None:
    """The column that a caller means: by exact name, by position, or by name in another style, as `End Date`."""
    if column in names:
        return str(column)
    if re.fullmatch(r"[0-9]{1,9}", str(column)):
        return names[int(column) - 1] if 1 <= int(column) <= len(names) else None
    alike = [name for name in names if name.casefold() == str(column).strip().casefold()]
    alike = alike or [name for name in names if plain(name) == plain(str(column)) != ""]
    return alike[0] if len(alike) == 1 else None
