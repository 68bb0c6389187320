"""A file or a pipe as a source. Its format is told by its content, not by its name."""

from __future__ import annotations

import hashlib
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import IO

import numpy as np

from leidendb.errors import SourceUnavailableError
from leidendb.progress import logger
from leidendb.sources.chunks import Chunk, Origin
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.values import shown
from leidendb.sources.files.growing_text import GrowingText
from leidendb.sources.files.open_file import OpenFile
from leidendb.sources.files.packing import Content
from leidendb.sources.files.text_lines import LineTooLongError, Text
from leidendb.sources.files.unfinished import Writers
from leidendb.sources.formats import FORMATS, Entry, Format, LineFormat, recognise
from leidendb.sources.limits import MAX_LINE_BYTES
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, ReadContext, Receipt, Source, identity_of, is_next
from leidendb.sources.table_reader import TableReader
from leidendb.store import disk

_CLOCK_TICK = 2  # seconds, on the coarsest file systems: a second change within it may leave no trace


class FileSource(Source):
    """`path` is None for standard input.

    After a read, `held_back` says that the last line was left for later. Such a file must be read again
    even if it does not change, since the line counts as whole once its writer has gone.
    """

    def __init__(
        self, path: Path | None, options: ReadOptions, growing: bool = False, named: bool = True
    ) -> None:
        self.path, self.named = path, named
        self.name = "standard input" if path is None else shown(path, 1_000)
        self.unit = "line"
        self._options, self._growing = options, growing

    def stamp(self) -> str | None:
        """Stays the same while the file does, which spares a large folder from being read again each time."""
        options = self._options
        if self.path is not None and is_next(options.at):
            return self._stamp_of_content(self.path)
        if self.path is None or self.held_back or (options.at, options.sheet, options.member) != (None,) * 3:
            return None
        try:
            status = self.path.stat()
        except OSError:
            return None
        if not stat.S_ISREG(status.st_mode) or time.time() - status.st_ctime < _CLOCK_TICK:
            return None
        facts = (
            os.path.abspath(self.path),
            status.st_ino,
            status.st_size,
            status.st_mtime_ns,
            status.st_ctime_ns,
        )
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]

    def _stamp_of_content(self, path: Path) -> str | None:
        """`--at next` dates a file anew each time. Left untouched since, it must not take a second step."""
        with suppress(OSError):
            if stat.S_ISREG((status := path.stat()).st_mode):
                chosen = self._options.sheet, self._options.member
                facts = os.path.abspath(path), status.st_mtime_ns, disk.checksum(path), *chosen
                return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]
        return None

    def read(self, context: ReadContext) -> Iterator[Batch]:
        self.receipt, self.held_back = None, False
        with ExitStack() as stack:
            file = self._open(context, stack)
            entry, data = _format_of(file)
            self.unit = "line" if entry.medium == "lines" else "row"
            origin = Origin(self.name, self.unit)
            reader = TableReader.within(context, origin, self._options)
            if isinstance(data, Text) and entry.medium == "lines":
                lines = GrowingText(file, data, entry.open(data, reader), reader)
                self.receipt = yield from lines.read()
                self.held_back = lines.held_back
            else:
                self.receipt = yield from _read_whole(file, entry.open(data, reader), reader)

    def chunks(self, reader: TableReader) -> Iterator[Chunk]:
        """All of it, for what is no edges."""
        with ExitStack() as stack:
            file = self._open(ReadContext(reader.calendar, lambda _: [], logger.warning), stack)
            file.require_closed()
            entry, data = _format_of(file)
            reader.origin = Origin(self.name, "line" if entry.medium == "lines" else "row")
            format = entry.open(data, reader)
            if isinstance(data, Text) and entry.medium == "lines":
                yield from _all_lines(data, format, reader.origin)
            else:
                yield from format.chunks()

    def _open(self, context: ReadContext, stack: ExitStack) -> OpenFile:
        origin, path, writers = Origin(self.name, "line"), None, None
        if self.path is None and not hasattr(sys.stdin, "buffer"):
            raise origin.error("there is none. Pipe a file in, or give its path.")
        try:
            file: IO[bytes] = (
                sys.stdin.buffer if self.path is None else stack.enter_context(self.path.open("rb"))
            )
            if self.path is not None and stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                path, writers = receipt_path(self.path), Writers(file, status)
            else:  # a pipe runs only once, and knowing what is new takes two passes
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(pipe, file)
                file.flush()
        except FileNotFoundError:  # it was there when listed, so perhaps it was rotated
            raise SourceUnavailableError(
                f"{self.name}: it was moved or removed just now. Try again."
            ) from None
        except OSError as error:
            raise origin.error(
                f"it cannot be read: {error.strerror}. Check the path and its permissions."
            ) from None
        content = Content(file, origin, self._options.member, stack)
        return OpenFile(content, path, writers, self._options, context, self._growing)


def receipt_path(path: str | Path) -> str:
    return shown(os.path.abspath(path), 10_000)


def _format_of(file: OpenFile) -> tuple[Entry, Content | Text]:
    """And what it reads from. An empty file is empty text, whatever it was said to be."""
    entry = FORMATS.get(file.options.format or "", file.content.binary)
    if entry and entry.medium == "bytes" and file.content.size:
        return entry, file.content
    text = Text(file.content, file.options.encoding)
    entry = entry or recognise(text.head, "text", "lines")
    return entry if entry and text.head.strip() else FORMATS["text"], text


def _all_lines(text: Text, format: LineFormat, origin: Origin) -> Iterator[Chunk]:
    rest, done = b"", 0
    try:
        for block, following in pairwise(chain(text.blocks(), [b""])):
            block = rest + block.removesuffix(b"\n") + b"\n"
            lines = done + 1 + np.arange(block.count(b"\n"))
            chunk, left = format.parse(block, lines, not following)
            rest, done = b"\n".join(block.rsplit(b"\n", left + 1)[-left - 1 :]), done + len(lines) - left
            yield chunk
    except LineTooLongError:
        raise origin.error(f"a line is over {MAX_LINE_BYTES >> 20} MiB long. Give one node a line.") from None


def _read_whole(
    file: OpenFile, format: Format, reader: TableReader
) -> Generator[Batch, None, Receipt | None]:
    """A format that cannot grow. It is known by its bytes, and a workbook by its sheet too."""
    digest = hashlib.sha256()
    for piece in file.content.pieces():
        digest.update(piece)
    identity = identity_of(f"whole\n{digest.hexdigest()}".encode(), reader.at)
    forms = [f"{form}{end}" for form in file.context.as_stored(shown(format.form, 200)) for end in ",;"]
    earlier = [one for one in file.context.receipts(identity) if any(form in one.reading for form in forms)]
    if earlier and file.context.resume(earlier[0]):
        return None
    any_rows = False
    for batch in reader.read(format.chunks()):
        any_rows = True
        yield batch
    if file.writers and file.writers.changed():
        raise file.unfinished()
    if not any_rows:
        file.tell("it has no rows.")
        return None
    position = {
        "path": file.path,
        "sha256": digest.hexdigest(),
        "layout": (reader.layout or Layout({})).to_json(),
    }
    return Receipt("file", identity, file.described(format.form, reader.reading), position)
