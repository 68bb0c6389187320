"""GEXF: a row for each spell of each edge, and for each weight that it has during one.

An interval becomes a row with an end. In a file of timestamps the rows are ordinary ones, as in any other format.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import cached_property

from leidendb.errors import SettingsError
from leidendb.sources.chunks import Chunk
from leidendb.sources.columns.values import shown
from leidendb.sources.files.text_lines import Text
from leidendb.sources.formats.gexf_spells import (
    Span,
    are_nested,
    as_moment,
    at_all_times,
    common,
    order,
    spells,
    united,
)
from leidendb.sources.formats.xml_edges import Element, Fault, Row, edge_chunks, elements
from leidendb.sources.table_reader import TableReader
from leidendb.steps import load_zone

_OWN = ["source", "target", "id", "label", "weight"]
_TIMES = {"time": "start", "until": "end", "until_open": "endopen"}  # by role; they follow the own columns
_WEIGHT = _OWN.index("weight")


class Gexf:
    form = "GEXF"

    def __init__(self, text: Text, reader: TableReader) -> None:
        self._text, self._reader = text, reader
        reader.sparse, reader.roles = True, {"src": "source", "dst": "target"}
        reader.zero_is_no_edge = True
        self._columns = _OWN.copy()
        self._defaults: list[str | None] = [None] * len(_OWN)
        self._places = {"weight": _WEIGHT}  # of each attribute of edges, by its id, in a row without times
        self._types = {"weight": "double"}  # by column
        self._weight = _WEIGHT  # the place of the one that is read as the weight
        self._graph = Element("graph", {}, [], [])
        self._lives: dict[str, list[Span]] = {}  # of the nodes that come and go
        self._times: int | None = None  # how many columns of _TIMES there are; decided at the first edge

    def chunks(self) -> Iterator[Chunk]:
        return edge_chunks(self._columns, self._rows(), self._reader.origin, self._types)

    def _elements(self) -> Iterator[Element]:
        whole, bare = {"attributes", "node", "edge"}, {"graph", "nodes", "edges"}
        return elements(self._text, self._reader.origin, "gexf", whole, bare)

    def _rows(self) -> Iterator[Row]:
        for element in self._elements():
            if element.tag == "edge":
                if self._times is None:
                    self._add_times(element)
                yield from self._edge(element)
            elif element.tag == "node" and (spans := spells(element)):
                self._lives[element.attributes.get("id", "")] = united(spans)
            elif element.tag == "attributes" and element.attributes.get("class") == "edge":
                self._declare(element)
            elif element.tag == "graph":
                self._graph = element

    def _declare(self, attributes: Element) -> None:
        for attribute in attributes.below("attribute"):
            key = attribute.attributes.get("id", "")
            title = attribute.attributes.get("title", key)
            place = self._places[key] = (
                _WEIGHT if "weight" in (key, title.casefold()) else len(self._defaults)
            )
            if place != _WEIGHT:
                self._columns.append(title)
                self._defaults.append(None)
                self._types[title] = attribute.attributes.get("type", "")
            if title.casefold() == str(self._reader.options.weight).casefold():
                self._weight = place
            for default in attribute.below("default"):
                self._defaults[place] = "".join(default.text)

    def _add_times(self, first_edge: Element) -> None:
        """Unless the caller gives other times, and then gets each edge once."""
        options, graph = self._reader.options, self._graph.attributes
        own = options.at is None and options.time in (None, "start")
        timed = own and (spells(first_edge) or (graph.get("mode", "static") != "static" and self._beginning))
        instants = graph.get("timerepresentation") == "timestamp" or "timestamp" in graph
        roles = list(_TIMES)[: 0 if not timed else 1 if instants else None]
        self._times = len(roles)
        self._columns[len(_OWN) : len(_OWN)] = [_TIMES[role] for role in roles]
        self._reader.roles |= {role: _TIMES[role] for role in roles}

    @cached_property
    def _beginning(self) -> str:
        """Where what has no start begins: at the first time in the file. Finding that takes a pass of its own."""
        for span in spells(self._graph):
            if span.start:
                return span.start
        timed = (one for element in self._elements() for one in (element, *self._changing_weights(element)))
        times = (time for one in timed for span in spells(one) for time in (span.start, span.end) if time)
        return min(times, key=lambda time: order(time, 0), default="")

    def _place(self, value: Element) -> int | None:
        return self._places.get(value.attributes.get("for", value.attributes.get("id", "")))

    def _changing_weights(self, edge: Element) -> list[Element]:
        values = edge.below("attvalue") if edge.tag == "edge" else []
        return [value for value in values if self._place(value) == self._weight and spells(value)]

    def _edge(self, edge: Element) -> Iterator[Row]:
        row = self._defaults.copy()
        row[: len(_OWN)] = map(edge.attributes.get, _OWN, self._defaults)
        for value in edge.below("attvalue"):
            if (place := self._place(value)) is not None:
                row[place] = value.attributes.get("value", "")
        if not self._times:
            yield row
            return
        spans, usual = self._spans(edge), row[self._weight]
        if values := self._changing_weights(edge):
            weights = [
                span._replace(weight=value.attributes.get("value", ""))
                for value in values
                for span in spells(value)
            ]
            if are_nested(weights):
                yield Fault(
                    "one of its weights lies within the time of another. Correct them", f"{row[0]},{row[1]}"
                )
                return
            spans, usual = self._weighed(spans, weights), self._usual_weight(edge)
        if not spans:
            yield Fault(
                "its times and those of its nodes have nothing in common. Correct them", f"{row[0]},{row[1]}"
            )
        for span in spans:
            row[self._weight] = usual if span.weight is None else span.weight
            times = self._zoned(span.start or self._beginning), self._zoned(span.end), "yes" * span.end_open
            yield [*row[: len(_OWN)], *times[: self._times], *row[len(_OWN) :]]

    def _usual_weight(self, edge: Element) -> str | None:
        """For the times that no weight covers. Beside changing weights, GEXF says to ignore the edge's own."""
        values = (
            one for one in edge.below("attvalue") if self._place(one) == self._weight and not spells(one)
        )
        return next((value.attributes.get("value", "") for value in values), self._defaults[self._weight])

    def _weighed(self, spans: list[Span], weights: list[Span]) -> list[Span]:
        if self._times != 1:
            return common(spans, at_all_times(weights))
        # In a file of timestamps, an edge that has none of its own is there at those of its weights.
        instants = [span for span in spans if span.start == span.end != ""]
        weighed = common(spans, weights)
        found = {order(span.start, 0) for span in weighed}
        return weighed + [span for span in instants if order(span.start, 0) not in found]

    def _spans(self, edge: Element) -> list[Span]:
        """Where an edge leaves a bound open, it is there for as long as both of its nodes are."""
        is_slice = self._graph.attributes.get("mode") == "slice"
        spans = united(spells(edge)) or (spells(self._graph) if is_slice else []) or [Span()]
        unbounded = [span for span in spans if not (span.start and span.end)]
        for end in ("source", "target"):
            if unbounded and (life := self._lives.get(edge.attributes.get(end, ""))):
                unbounded = common(unbounded, life)
        bounded = [span for span in spans if span.start and span.end]
        return sorted(bounded + unbounded, key=lambda span: order(span.start, -math.inf))

    @cached_property
    def _zone(self) -> tzinfo | None:
        if not (name := self._graph.attributes.get("timezone")):
            return None
        try:
            if offset := re.fullmatch(r"(?:UTC|GMT)?(Z|[+-]\d\d(:?\d\d)?)", name):
                return datetime.fromisoformat(f"2000-01-01T00:00{offset[1]}").tzinfo
            return load_zone(name)
        except (SettingsError, ValueError):
            raise self._reader.origin.error(
                f"its timezone {shown(name)} is unknown. Write an IANA name such as Europe/Paris, or an offset "
                "such as +02:00."
            ) from None

    def _zoned(self, time: str) -> str:
        """With an offset, if it or the file has one. Other times are in the store's zone."""
        if (moment := as_moment(time)) and (zone := moment.tzinfo or self._zone):
            with suppress(OverflowError):
                return moment.replace(tzinfo=zone).astimezone(UTC).isoformat()
        return time
