"""What GraphML and GEXF share: a streaming XML parser that expands no entity and fetches nothing."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from leidendb.errors import SettingsError
from leidendb.sources.chunks import Chunk, Origin, distinct_names, gather, rejects, text_field
from leidendb.sources.files.packing import cut_short
from leidendb.sources.files.text_lines import Text
from leidendb.sources.limits import MAX_COLUMNS, MAX_ELEMENT_BYTES, MAX_JSON_DEPTH, TOO_MANY_COLUMNS
from leidendb.sources.options import ReadOptions

_PIECE_BYTES = 1 << 18
_CHUNK_CELLS = 1 << 19
SEVERAL_TYPES = "several"
_TYPES = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte"), "bigint"),
    **dict.fromkeys(("float", "double"), "double"),
    "boolean": "boolean",
    SEVERAL_TYPES: "",
}


class Element(NamedTuple):
    tag: str  # without its namespace
    attributes: dict[str, str]
    children: list[Element]
    text: list[str]  # in pieces

    def below(self, tag: str) -> list[Element]:
        """Children and grandchildren, since GEXF wraps each list in an element of its own."""
        return [one for child in self.children for one in (child, *child.children) if one.tag == tag]


class Fault(NamedTuple):
    """In place of a row."""

    reason: str
    content: str


Row = Sequence[str | None] | Fault


def elements(text: Text, origin: Origin, root: str, whole: set[str], bare: set[str]) -> Iterator[Element]:
    """Those with a tag in `whole` with their content, as they end, and those in `bare` without, as they begin."""
    builder = _Builder(origin, root, whole, bare)
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.characters, builder.doctype
    fed = held = 0
    try:
        for piece in text.as_utf8(text.pieces(_PIECE_BYTES), _encoding(text, origin), "strict"):
            parser.Parse(piece)
            fed, held = fed + len(piece), held + len(piece) if builder.collecting and not builder.done else 0
            if max(fed - parser.CurrentByteIndex, held) > MAX_ELEMENT_BYTES:
                raise origin.error(
                    f"an element at line {parser.CurrentLineNumber:,} is over {MAX_ELEMENT_BYTES >> 20} MiB long. "
                    "Export the graph with fewer attributes."
                )
            yield from builder.done
            builder.done.clear()
    except expat.ExpatError as error:
        raise origin.error(f"it is not well-formed XML ({error}). Correct it, or export it again.") from None
    try:
        parser.Parse(b"", True)
    except expat.ExpatError:
        raise cut_short(origin, "XML") from None
    yield from builder.done


def _encoding(text: Text, origin: Origin) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding *= *["']([\w.:-]{1,40})""", text.head)
    if text.encoding or not declared or declared[1].lower().startswith(b"utf"):
        return text.encoding or "UTF-8"
    name = declared[1].decode()
    try:
        return str(ReadOptions(encoding=name).encoding)
    except SettingsError:
        raise origin.error(f"its encoding {name} is unknown. Name it with --encoding.") from None


class _Builder:
    def __init__(self, origin: Origin, root: str, whole: set[str], bare: set[str]) -> None:
        self._origin, self._root, self._whole, self._bare = origin, root, whole, bare
        self._open: list[Element | None] = []  # None for one whose content is of no interest
        self._prefix = ""  # the root's; an element with another is an extension, such as yEd's
        self.done: list[Element] = []

    @property
    def collecting(self) -> bool:
        return bool(self._open and self._open[-1])

    def start(self, name: str, attributes: dict[str, str]) -> None:
        stack = self._open
        if not stack:
            self._prefix = name.removesuffix(self._root)
            if name.rpartition(":")[2] != self._root:
                raise self._origin.error(f"its outermost element is not <{self._root}>. Check --format.")
        elif len(stack) > MAX_JSON_DEPTH:
            raise self._origin.error(f"it is nested over {MAX_JSON_DEPTH} deep. Flatten it.")
        tag = name.removeprefix(self._prefix)
        element = Element(tag, attributes, [], [])
        if tag in self._whole:
            stack.append(element)
        elif tag not in self._bare and stack and (parent := stack[-1]):
            parent.children.append(element)
            stack.append(element)
        else:
            self.done += [element] * (tag in self._bare)
            stack.append(None)

    def end(self, _: str) -> None:
        if (element := self._open.pop()) and element.tag in self._whole:
            self.done.append(element)

    def characters(self, text: str) -> None:
        if element := self._open[-1]:
            element.text.append(text)

    def doctype(self, name: str, system: str | None, public: str | None, has_definitions: bool) -> None:
        if has_definitions:
            raise self._origin.error(
                "it defines entities in a DOCTYPE, which can make a file expand without bound. Remove the DOCTYPE."
            )


def edge_chunks(
    names: list[str], rows: Iterator[Row], origin: Origin, types: dict[str, str]
) -> Iterator[Chunk]:
    """`names` and their declared `types` may grow while the rows are made. An earlier row lacks the later cells."""
    first, some = 1, list(islice(rows, 1))  # most names are known by then
    while some or first == 1:  # a graph without edges has its columns too
        if len(names) > MAX_COLUMNS:
            raise origin.error(TOO_MANY_COLUMNS)
        some += islice(rows, _CHUNK_CELLS // len(names))
        lines = np.arange(first, first + len(some))
        bad = np.array([isinstance(row, Fault) for row in some], bool)
        good, faults = ([some[place] for place in np.flatnonzero(which).tolist()] for which in (~bad, bad))
        distinct = [
            f"attribute {name}" if name in names[:place] else name for place, name in enumerate(names)
        ]
        written = (_TYPES.get(types.get(name, ""), "text") for name in names)
        table = pa.table(
            _columns(good, len(names)), pa.schema(map(text_field, distinct_names(distinct), written))
        )
        yield Chunk(table, lines[~bad], gather([rejects(lines[bad], *_columns(faults, 2))]))
        first, some = first + max(1, len(some)), list(islice(rows, 1))


def _columns(rows: Sequence[Row], width: int) -> list[pa.Array]:
    cells = ([row[place] if place < len(row) else None for row in rows] for place in range(width))
    return [pa.array(column, pa.string()) for column in cells]
