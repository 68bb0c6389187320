"""The ways in which GEXF 1.1 to 1.3 say when something exists, as spans of time."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from leidendb.sources.formats.xml_edges import Element

_TIMING = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)?")  # XML Schema lets a date have an offset


class Span(NamedTuple):
    """Times as they are written, and "" where there is no bound."""

    start: str = ""
    end: str = ""
    end_open: bool = False
    weight: str | None = None


def common(some: list[Span], others: list[Span]) -> list[Span]:
    """The times that are in both lists, with the weights of the second. GEXF forbids overlaps within a list."""
    left, right = (sorted(spans, key=_start, reverse=True) for spans in (some, others))
    parts = []
    while left and right:
        latest, weight = max(left[-1], right[-1], key=_start), right[-1].weight
        first = (left if _end(left[-1]) < _end(right[-1]) else right).pop()
        length = _end(first)[0] - _start(latest)
        if not (length < 0 or (length == 0 and first.end_open)):
            parts.append(Span(latest.start, first.end, first.end_open, weight))
    return parts


def united(spans: list[Span]) -> list[Span]:
    """In order, and with those that overlap or share a bound made one, so that no time counts twice."""
    joined: list[Span] = []
    for span in sorted(spans, key=_start):
        if joined and (_start(span), True) <= _end(joined[-1]) and not math.isnan(_end(span)[0]):
            last = max(joined[-1], span, key=_end)
            joined[-1] = last._replace(start=joined[-1].start)
        else:
            joined.append(span)
    return joined


def are_nested(weights: list[Span]) -> bool:
    ordered = sorted(weights, key=lambda span: (_start(span), _end(span)))
    return any(one.end and _end(one)[0] > _end(later)[0] for one, later in pairwise(ordered))


def at_all_times(weights: list[Span]) -> list[Span]:
    """Spans that cover all time once. Of two weights the later wins, and where there is none, a span has none."""
    ordered = sorted(weights, key=lambda span: (_start(span), _end(span)))
    covering = [Span("", ordered[0].start, True)] if ordered[0].start else []
    for span, later in zip(ordered, [*ordered[1:], Span("inf")], strict=True):
        until = Span(span.start, _bound(later.start), later.start != "inf", span.weight)
        resumes = span.end if span.end_open or not span.end else _after(span.end)
        covering.append(until if _end(span)[0] >= _start(later) else span)
        if order(resumes, math.inf) < _start(later):
            covering.append(until._replace(start=resumes, weight=None))
    return covering


def _after(time: str) -> str:
    """The next time that is written as finely. An end such as 4, 4.999 or a date covers all up to that one."""
    with suppress(ArithmeticError, ValueError):
        if day := _DATE.fullmatch(time):
            return f"{date.fromisoformat(day[1]) + timedelta(1)}{day[2] or ''}"
        decimals = re.search(r"\.(\d*[1-9])", time)
        digit = Decimal(10) ** -len(decimals[1] if decimals else "")
        if moment := as_moment(time):
            return (moment + timedelta(seconds=max(float(digit), 1e-6))).isoformat()
        return f"{Decimal(time) + digit:f}"
    return time


def _start(span: Span) -> float:
    return order(span.start, -math.inf)


def _end(span: Span) -> tuple[float, bool]:
    return order(span.end, math.inf), not span.end_open


def spells(element: Element) -> list[Span]:
    """Empty if the element says nothing about time."""
    if element.children and (listed := element.below("spell") + element.below("slice")):
        return [span for spell in listed for span in spells(spell) or [Span()]]
    given = element.attributes
    if _TIMING.isdisjoint(given):
        return []
    if "intervals" in given:
        bounds = re.findall(r"[\[(]([^,;\[(]*),([^,;\[(\])]*)([\])])", given["intervals"])
        spans = [Span(_bound(start), _bound(end), bracket == ")") for start, end, bracket in bounds]
        return spans or [Span(given["intervals"])]  # which is then refused as no time
    if instants := given.get("timestamps", given.get("timestamp")):
        return [Span(time, time) for time in map(_bound, instants.strip("<[]> ").split(",")) if time]
    start, end = (_bound(given.get(name, given.get(f"{name}open", ""))) for name in ("start", "end"))
    return [Span(start, end, "endopen" in given and "end" not in given)]


def _bound(time: str) -> str:
    return "" if time.strip("+- ").lower() in ("inf", "infinity") else time.strip()


def order(time: str, unbounded: float) -> float:
    """For comparing the times of one file. One that cannot be read is neither before nor after any other."""
    if not time:
        return unbounded
    with suppress(ValueError):
        return float(time)
    if (moment := as_moment(time)) is None:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds()


def as_moment(time: str) -> datetime | None:
    if (day := _DATE.fullmatch(time)) and day[2]:  # Python would take the offset for a time of day
        time = f"{day[1]}T00:00{day[2]}"
    with suppress(ValueError):
        return datetime.fromisoformat(time) if "-" in time[1:] else None
    return None
