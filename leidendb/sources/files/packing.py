"""The bytes of a file, unpacked. They can be read any number of times, and end where the file ended on opening."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from leidendb.errors import InputError, SourceUnavailableError
from leidendb.sources.chunks import Origin
from leidendb.sources.columns.roles import listed
from leidendb.sources.columns.values import shown
from leidendb.sources.formats import recognise
from leidendb.sources.formats.foreign import refuse_foreign, refuse_office
from leidendb.sources.limits import FREE_EXPANSION_BYTES, MAX_EXPANSION, MAX_LINE_BYTES

HEAD_BYTES = 1 << 16
_DEEPEST_PACKING = 3
_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90|.{0,5}\Z)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_UNPACKING_ERRORS = (
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_NEVER_TINY = r"(?i)\.(gz|bz2|zst|xz|zip|xlsx|parquet|arrows?|feather|graphml|gexf)$"


def is_side_file(name: str) -> bool:
    """Hidden, temporary, or about the data rather than of it."""
    return bool(
        re.search(
            r"^[._#]|^~\$|~$|^(readme|license)(\.\w+)?$|^(thumbs\.db|desktop\.ini)$"
            r"|\.(tmp|temp|part|partial|filepart|crdownload|download|inprogress|_copying_|swp|lock|bak)$"
            r"|\.(crc|md5|sha256|md)$",
            name.lower(),
        )
    )


def cut_short(origin: Origin, what: str) -> SourceUnavailableError:
    return SourceUnavailableError(
        f"{origin.name}: the {what} is cut short. Try again once it is whole, or fetch it again."
    )


def damaged(origin: Origin, what: str, error: Exception) -> InputError:
    return origin.error(f"the {what} cannot be read ({shown(error, 200)}). Fetch or export it again.")


class _View(io.RawIOBase):
    """The first `size` bytes of a file, with a position of its own."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size, self._position = file, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("seek before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        left = max(0, self._size - self._position)
        self._file.seek(min(self._position, self._size))
        data = self._file.read(left if size < 0 else min(size, left))
        self._position += len(data)
        return data


class Content:
    """`binary` is the format that the bytes show, if it is not one of text. Then `view` gives them unpacked."""

    def __init__(self, file: IO[bytes], origin: Origin, member: str | None, stack: ExitStack) -> None:
        self.origin, self._member, self._stack = origin, member, stack
        self._file, self.size = file, os.fstat(file.fileno()).st_size
        self._allowance = max(FREE_EXPANSION_BYTES, MAX_EXPANSION * self.size)
        self.packings: list[str] = []
        self._packing: str | None = None
        self.head = self.view().read(HEAD_BYTES)
        if 0 < self.size < 7 and re.search(_NEVER_TINY, origin.name):
            raise cut_short(origin, "file")
        while packing := _packing_of(self.head):
            self._set_down()
            if packing == "zip" and self._is_workbook():
                break
            if len(self.packings) == _DEEPEST_PACKING:
                raise origin.error("it is packed too many times over. Unpack it first.")
            self._packing = packing
            self.packings.append(packing)
            self.head = next(self.pieces(HEAD_BYTES), b"")
        refuse_foreign(self.head, origin, text=False)
        self.binary = recognise(self.head, "bytes")
        if self.binary:
            self._set_down()

    def view(self) -> Any:
        return _View(self._file, self.size)

    def pieces(self, size: int = MAX_LINE_BYTES) -> Iterator[bytes]:
        total = 0
        with self._explained(), self._unpacked() as stream:
            while piece := stream.read(size):
                total += len(piece)
                self._check_expansion(total)
                yield piece

    def _check_expansion(self, size: int) -> None:
        if size > self._allowance:
            raise self.origin.error(
                f"it expands to over {MAX_EXPANSION} times its size. If you trust it, unpack it first."
            )

    def _set_down(self) -> None:
        """Unpack into a temporary file, for what has to be read out of order."""
        if self._packing:
            file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self.size = sum(map(file.write, self.pieces()))
            self._file, self._packing = file, None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        what = f"{self._packing or 'zip'} data" if self._packing or self.head.startswith(b"PK") else "file"
        try:
            yield
        except InputError:
            raise
        except _UNPACKING_ERRORS as error:
            if isinstance(error, EOFError) or re.search("Truncated|is not a zip file", str(error)):
                raise cut_short(self.origin, what) from None
            raise damaged(self.origin, what, error) from None

    def _unpacked(self) -> Any:
        if self._packing == "zip":
            archive = zipfile.ZipFile(self.view())
            return archive.open(self._chosen(archive))
        if self._packing == "zstd":
            return pa.CompressedInputStream(pa.PythonFile(self.view(), "r"), "zstd")
        openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
        return openers[self._packing](self.view()) if self._packing else self.view()

    def _is_workbook(self) -> bool:
        with self._explained(), zipfile.ZipFile(self.view()) as archive:
            self._check_expansion(sum(entry.file_size for entry in archive.infolist()))
            if {"content.xml", "mimetype"} <= set(archive.namelist()):
                raise self.origin.error("it is an OpenDocument file. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" not in archive.namelist():
                return False
            if "_rels/.rels" in archive.namelist():
                refuse_office(archive.read("_rels/.rels"), self.origin)
            return True

    def _chosen(self, archive: zipfile.ZipFile) -> str:
        files = [name for name in archive.namelist() if not name.endswith("/")]
        found = data = [
            name for name in files if not any(map(is_side_file, PurePosixPath(name).parts))
        ] or files
        if self._member is not None:
            found = [name for name in files if shown(name, 300) == self._member or name == self._member]
            found = found or [name for name in files if PurePosixPath(name).name == self._member]
        if len(found) != 1:
            raise self.origin.error(
                f"the archive holds {listed(data) or 'nothing'}. Name one file with --member, or unpack it."
            )
        return found[0]


def _packing_of(head: bytes) -> str | None:
    return next((kind for kind, pattern in _PACKINGS.items() if re.match(pattern, head, re.DOTALL)), None)
