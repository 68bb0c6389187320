"""GraphML: a row for each edge, with a column for each key that edges may have."""

from __future__ import annotations

import re
from collections.abc import Iterator

from leidendb.sources.chunks import Chunk
from leidendb.sources.columns.values import shown
from leidendb.sources.files.text_lines import Text
from leidendb.sources.formats.xml_edges import SEVERAL_TYPES, Element, Fault, Row, edge_chunks, elements
from leidendb.sources.limits import MAX_COLUMNS, TOO_MANY_COLUMNS
from leidendb.sources.table_reader import TableReader


class GraphMl:
    form = "GraphML"

    def __init__(self, text: Text, reader: TableReader) -> None:
        self._text, self._reader = text, reader
        reader.sparse, reader.roles = True, {"src": "source", "dst": "target"}
        reader.zero_is_no_edge = True
        self._columns = ["source", "target", "id"]
        self._defaults: list[str | None] = [None] * 3  # for each column
        self._places: dict[str, int] = {}  # the column of each key of edges
        self._types: dict[str, str] = {}  # by column
        self._name_key: str | None = None
        self._names: dict[str, str] = {}  # of nodes, by id
        self._taken: set[str] = set()

    def chunks(self) -> Iterator[Chunk]:
        return edge_chunks(self._columns, self._rows(), self._reader.origin, self._types)

    def _rows(self) -> Iterator[Row]:
        whole, graphs, edges = {"key", "node", "edge", "hyperedge"}, 0, False
        for element in elements(self._text, self._reader.origin, "graphml", whole, {"graph"}):
            if element.tag == "edge":
                edges = True
                yield self._edge(element)
            elif element.tag == "node":
                self._node(element, edges)
            elif element.tag == "key":
                self._key(element)
            elif element.tag == "hyperedge":
                ends = ",".join(end.attributes.get("node", "") for end in element.below("endpoint"))
                yield Fault("it is a hyperedge, and an edge has two ends. Give an edge for each pair", ends)
            elif (graphs := graphs + 1) == 2:
                self._reader.warn(
                    "it holds several graphs, or nested ones. Their edges are read as one graph."
                )

    def _key(self, key: Element) -> None:
        key_id, domain = key.attributes.get("id", ""), key.attributes.get("for", "all")
        name = key.attributes.get("attr.name", key_id)
        if domain == "node" and name == "name" and not self._reader.options.exact_ids:
            self._name_key = key_id
        if domain not in ("edge", "all"):
            return
        if name not in self._columns[3:]:  # NetworkX declares a name once for each type of value that it has
            if len(self._columns) == MAX_COLUMNS:
                raise self._reader.origin.error(TOO_MANY_COLUMNS)
            self._columns.append(name)
            self._defaults.append(None)
        declared = key.attributes.get("attr.type", "string")
        self._types[name] = declared if self._types.get(name, declared) == declared else SEVERAL_TYPES
        place = self._places[key_id] = self._columns.index(name, 3)
        for default in key.below("default"):
            self._defaults[place] = "".join(default.text)

    def _node(self, node: Element, after_edges: bool) -> None:
        """igraph numbers its nodes n0, n1, ... afresh in each file, so only their names tell who they are."""
        node_id = node.attributes.get("id", "")
        if self._name_key is None or not re.fullmatch(r"n\d+", node_id):
            return
        for data in node.children:
            if data.attributes.get("key") == self._name_key and (name := "".join(data.text).strip()):
                if name in self._taken or after_edges:
                    cause = "comes after some edges" if after_edges else "has the name of another"
                    raise self._reader.origin.error(
                        f"the node {node_id}, named {shown(name)}, {cause}, so names cannot serve as ids. "
                        "Correct that, or read ids such as n0 in place of names with --exact-ids."
                    )
                self._names[node_id] = name
                self._taken.add(name)
                self.form = "GraphML, nodes by name"

    def _edge(self, edge: Element) -> Row:
        row, given = self._defaults.copy(), edge.attributes
        ends = given.get("source", ""), given.get("target", "")
        row[:3] = *(self._names.get(end, end) for end in ends), given.get("id")
        for data in edge.children:
            if data.tag != "data":
                continue
            if (place := self._places.get(data.attributes.get("key", ""))) is None:
                return Fault(
                    "it has data for a key that is not declared for edges. Declare it", ",".join(ends)
                )
            row[place] = "".join(data.text)
        return row
