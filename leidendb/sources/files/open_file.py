"""What the readers of each format know about the file before them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO

from leidendb.errors import SourceUnavailableError
from leidendb.sources.chunks import Origin
from leidendb.sources.columns.values import shown
from leidendb.sources.files.packing import Content
from leidendb.sources.files.unfinished import Writers
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import ReadContext


def _open_local(path: str, stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(open(path, "rb"))


@dataclass(frozen=True)
class OpenFile:
    content: Content
    path: str | None  # absolute, or an object's URL; None for a pipe
    writers: Writers | None  # None for a pipe or an object, which is whole once it ends
    options: ReadOptions
    context: ReadContext
    growing: bool
    open_other: Callable[[str, ExitStack], IO[bytes]] = _open_local  # by the path in a receipt

    @property
    def origin(self) -> Origin:
        return self.content.origin

    def tell(self, message: str) -> None:
        self.context.notify(f"{self.origin.name}: {message}")

    def unfinished(self) -> SourceUnavailableError:
        return SourceUnavailableError(f"{self.origin.name}: it is still being written. Try again later.")

    def require_closed(self) -> None:
        if self.writers and self.writers.active():
            raise self.unfinished()

    def described(self, form: str, reading: str) -> str:
        return f"{', '.join([*self.content.packings, shown(form, 200)])}; {reading}"
