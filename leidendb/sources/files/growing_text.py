"""Reads the new, whole lines of a text file, in any format that has a row to a line."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from leidendb.errors import InputError
from leidendb.read_ahead import read_ahead
from leidendb.sources.chunks import Chunk, rejects
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.files.open_file import OpenFile
from leidendb.sources.files.packing import Content
from leidendb.sources.files.text_lines import LineTooLongError, Text
from leidendb.sources.files.text_receipts import Comparison, History, compare
from leidendb.sources.files.unfinished import QUIET_SECONDS, looks_cut
from leidendb.sources.formats import LineFormat
from leidendb.sources.limits import MAX_LINE_BYTES
from leidendb.sources.protocol import Batch, Receipt, identity_of
from leidendb.sources.table_reader import TableReader

_ORIGINALS_TRIED = 3


class GrowingText:
    """`held_back` says, after reading, that the last line was left for later."""

    def __init__(self, file: OpenFile, text: Text, format: LineFormat, reader: TableReader) -> None:
        self._file, self._text, self._format, self._reader = file, text, format, reader
        self.held_back = False
        self._earlier: dict[str, Any] = {}  # the position that this read goes on from
        self._digest = hashlib.sha256()
        self._bytes = self._lines = 0  # taken so far
        self._unended = self._hash_owes_end = False

    def read(self) -> Generator[Batch, None, Receipt | None]:
        file, reader = self._file, self._reader
        if file.options.snapshot:
            file.require_closed()  # half a snapshot is a wrong graph, not just fewer rows
        history = History(file.context.receipts, self._first_rows(), reader.at)
        found = history.search(self._text.pieces)
        reached = found.matched[-1].position["bytes"] if found.matched else 0
        paths = file.context.as_stored(file.path) if file.path else [None]
        if any(
            one.position["bytes"] > reached and one.position.get("path") in paths for one in history.receipts
        ):
            file.require_closed()  # it is being written anew, and half of it would pass for an edit
        known = self._longer_copy(history, found) or (found.matched[-1] if found.matched else None)
        if known and not file.context.resume(known):
            found = Comparison()
        elif known and found.whole and found.whole["bytes"] <= known.position["bytes"]:
            return None
        self._resume(found)
        start, any_rows = self._bytes, False
        with closing(read_ahead(self._chunks(found.extended is not None))) as chunks:
            for batch in reader.read(chunks):
                any_rows = True
                yield batch
        if self.held_back and file.growing and not any_rows:
            raise file.unfinished()
        if self.held_back:
            file.tell(f"line {self._lines + 1:,} is still being written, and is left for the next ingest.")
        elif not any_rows and not start:
            file.tell("it has no rows.")
        if not any_rows:
            return None
        identity = (
            history.identity_after(found.matched[-1])
            if found.matched
            else identity_of(self._anchor(), reader.at)
        )
        return Receipt("file", identity, self._reading(), self._position())

    def _anchor(self) -> bytes:
        """The line that the file is known by: its first row."""
        lines = self._text.head.split(b"\n")
        if (row := self._format.first_row()) is None:
            row = next((number for number, line in enumerate(lines) if re.match(rb"\s*[^\s#/]", line)), 0)
        return _stem(lines[row]) if row == len(lines) - 1 else lines[row]

    def _first_rows(self) -> list[bytes]:
        """Each line that an earlier read, of fewer lines or with other flags, may have taken for the first row."""
        lines = (
            line
            for line in self._text.head.split(b"\n")
            if line.strip() and not line.startswith((b"# ", b"% "))
        )
        rows = list(islice(lines, 3))
        try:
            anchor = self._anchor()
        except InputError:
            return rows + [_stem(row) for row in rows]
        return [*rows, anchor, _stem(anchor)]

    def _longer_copy(self, history: History, found: Comparison) -> Receipt | None:
        """The receipt of a text that begins with all of this one, which is then an older copy of it.

        Without times, equal rows show no such thing. And whoever gave --on-overlap or --key has a rule for them.
        """
        file, whole = self._file, found.whole
        if whole is None or (self._reader.at, file.options.key, file.context.on_overlap) != (None,) * 3:
            return None
        if found.matched and found.matched[-1].position["bytes"] == whole["bytes"]:
            return None
        longer = [
            one for one in history.receipts if one.position["bytes"] > whole["bytes"] and not one.lacking
        ]
        return next((one for one in longer[:_ORIGINALS_TRIED] if _begins_with(one, whole, file)), None)

    def _resume(self, found: Comparison) -> None:
        earlier = self._earlier = found.matched[-1].position if found.matched else {}
        self._bytes, self._lines = earlier.get("bytes", 0), earlier.get("lines", 0)
        self._digest, self._hash_owes_end = found.digest, bool(earlier)
        self._text.encoding = self._text.encoding or earlier.get("encoding")
        self._format.learned = {name: earlier.get(name) for name in self._format.learned}
        if earlier.get("layout", {}).get("columns"):
            self._reader.layout = Layout.from_json(earlier["layout"])
        if found.extended:
            self._bytes, self._lines, self._hash_owes_end = self._bytes - 1, self._lines - 1, False

    def _consume(self, data: bytes, lines: int) -> None:
        if data:
            self._digest.update(b"\n" * self._hash_owes_end)
            self._digest.update(memoryview(data)[:-1])
            self._bytes, self._lines, self._hash_owes_end = self._bytes + len(data), self._lines + lines, True

    def _whole_lines(self) -> Iterator[bytes]:
        """Blocks that end in a line end. An unended last line is given one, or is held back."""
        block = b""
        try:
            for following in self._text.blocks(self._bytes):
                if following.endswith(b"\n"):
                    yield from [block] * bool(block)
                    block = following
                elif self._may_go_on(block, following):
                    self.held_back = True
                else:
                    block, self._unended = block + following + b"\n", True
        except LineTooLongError:
            message = f"it is over {MAX_LINE_BYTES >> 20} MiB long. {self._format.way_out}."
            raise self._file.origin.error(message, self._lines + block.count(b"\n") + 1) from None
        yield from [block] * bool(block)

    def _may_go_on(self, before: bytes, unended: bytes) -> bool:
        writers = self._file.writers
        if writers is None or self._file.content.packings:
            return writers is not None and writers.active()
        # A writer that opens the file for each write is seen only by what it has just done.
        ended_before = bool(self._earlier) and not self._earlier.get("unended")
        may_be_cut = self._file.growing or ended_before or looks_cut(before, unended)
        return (may_be_cut and writers.age < QUIET_SECONDS) or writers.active()

    def _chunks(self, extended: bool) -> Iterator[Chunk]:
        rest = b""
        for block in self._whole_lines():
            block = rest + block
            if extended:
                end, extended = block.index(b"\n") + 1, False
                yield self._extension(block[:end])
                block = block[end:]
            chunk, rest = self._parse(block, last=False)
            yield chunk
        if rest:
            if self.held_back or self._may_go_on(b"", rest):
                self.held_back, self._unended = True, False
            else:
                yield self._parse(rest, last=True)[0]

    def _parse(self, block: bytes, last: bool) -> tuple[Chunk, bytes]:
        count = np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))  # quicker than bytes.count
        lines = np.arange(self._lines, self._lines + count, dtype=np.int64) + 1
        chunk, left = self._format.parse(block, lines, last)
        rest = b"\n".join(block.rsplit(b"\n", left + 1)[-left - 1 :]) if left else b""
        self._consume(block[: len(block) - len(rest)], len(lines) - left)
        return chunk, rest

    def _extension(self, added: bytes) -> Chunk:
        self._consume(added, 1)
        reason = (
            "it was ingested while it had no line end, and has grown since, so the store holds it cut short. "
            "Retract the file and ingest it again to correct that row"
        )
        broken = rejects(np.array([self._lines]), reason, pa.array([added[:-1].decode(errors="replace")]))
        return Chunk(pa.table({}), np.empty(0, np.int64), broken)

    def _reading(self) -> str:
        form = self._format.form
        if (encoding := self._text.wide or self._text.encoding) not in (None, "utf-8"):
            form += f", {encoding}"
        if self._earlier:
            form += f", after line {self._earlier['lines']:,}"
        return self._file.described(form, self._reader.reading)

    def _position(self) -> dict[str, Any]:
        position = self._format.learned | {
            "path": self._file.path,
            "part": self._earlier.get("part", 0) + 1,
            "bytes": self._bytes,
            "lines": self._lines,
            "sha256": self._digest.hexdigest(),
            "unended": self._unended or None,
            "encoding": self._text.encoding,
            "layout": (self._reader.layout or Layout({})).to_json(),
        }
        return {name: value for name, value in position.items() if value is not None}


def _stem(line: bytes) -> bytes:
    """What a line that has no end is known by, since its last field may yet grow."""
    return b"\r" + re.sub(
        rb"[^,;|\t]*$" if re.search(rb"[,;|\t]", line) else rb"[^ ]*$", b"", line[:200], count=1
    )


def _begins_with(receipt: Receipt, whole: dict[str, Any], file: OpenFile) -> bool:
    """Whether the text of a receipt begins with this whole text, if its file is still there to tell."""
    probe = Receipt("file", "", "", whole)
    try:
        with ExitStack() as stack:
            original = file.open_other(receipt.position.get("path", ""), stack)
            text = Text(Content(original, file.origin, file.options.member, stack), file.options.encoding)
            matched = compare(text.pieces(), [receipt, probe]).matched
    except (OSError, InputError):
        return False
    return probe in matched and receipt in matched
