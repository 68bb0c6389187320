"""The objects that a bucket's URL stands for. Each is downloaded whole when its turn comes, and read as a file."""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import IO, NamedTuple

from leidendb.errors import InputError
from leidendb.sources.buckets.client import Bucket, Version, split_url
from leidendb.sources.chunks import Origin
from leidendb.sources.columns.values import shown
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.files.listing import SIDE_FILE, Listing, natural_order
from leidendb.sources.files.open_file import OpenFile
from leidendb.sources.files.packing import Content, is_side_file
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import ReadContext


class Object(NamedTuple):
    bucket: Bucket
    key: str
    version: Version

    @property
    def url(self) -> str:
        return f"{self.bucket.url}/{self.key}"


class ObjectSource(FileSource):
    def __init__(self, found: Object, options: ReadOptions, named: bool = True) -> None:
        super().__init__(None, options, named=named)
        self.name, self._url = shown(found.url, 1_000), found.url
        self._bucket, self._key, self.version = found

    def stamp(self) -> str | None:
        options = self._options
        if (at := str(options.at).strip()) == "now":
            return None
        facts = self._url, *self.version, at, options.sheet, options.member
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]

    def _open(self, context: ReadContext, stack: ExitStack) -> OpenFile:
        origin = Origin(self.name, "line")
        try:
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self.version = self._bucket.download(self._key, self.version, file)
        except OSError as error:
            raise origin.error(
                f"it cannot be downloaded: {error.strerror}. Set TMPDIR to a folder with room for it."
            ) from None
        content = Content(file, origin, self._options.member, stack)
        path = receipt_url(self._url)
        return OpenFile(content, path, None, self._options, context, growing=False, open_other=self._other)

    def _other(self, path: str, stack: ExitStack) -> IO[bytes]:
        key = path.removeprefix(f"{self._bucket.url}/")
        if key == path or path == self._url or not (version := self._bucket.find(key)):
            raise FileNotFoundError(path)
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._bucket.download(key, version, file)
        return file


def receipt_url(url: str) -> str:
    return shown(url, 10_000)


def list_objects(url: str, growing: bool) -> Listing[Object]:
    """One object, all below a prefix, or all that match a glob. With `growing`, nothing need be there yet."""
    address, given = split_url(url)
    bucket = Bucket(address)
    if given and not given.endswith("/") and (version := bucket.find(given)):
        return Listing([Object(bucket, given, version)], {}, named=True)
    pattern = given.removesuffix("/").split("/") if given else []
    fixed = list(takewhile(lambda part: not re.search(r"[*?\[]", part), pattern))
    versions = bucket.below("/".join(fixed))
    # An empty object has no rows, and mostly stands for a folder.
    keys = [key.split("/") for key, version in versions.items() if version.size]
    chosen = [parts for parts in keys if parts[: len(pattern)] == pattern] or [
        parts for parts in keys if _matches(pattern + ["*"] * given.endswith("/"), parts)
    ]
    stores = {tuple(parts[:-1]) for parts in keys if parts[-1] == "catalog.duckdb"}
    found, passed_over = [], defaultdict(list)
    for parts in chosen:
        for depth in range(len(fixed), len(parts) + 1):
            is_side = depth > len(fixed) and is_side_file(last := parts[depth - 1]) and last not in pattern
            if is_side or tuple(parts[:depth]) in stores:
                passed_over[SIDE_FILE if is_side else "a store"].append("/".join([address, *parts[:depth]]))
                break
        else:
            found.append("/".join(parts))
    listing = Listing(
        [Object(bucket, key, versions[key]) for key in sorted(found, key=natural_order)], passed_over
    )
    if not found and not growing:
        problem = (
            f"{shown(url, 300)}: no object to read has this name or prefix, or matches it. Check the URL."
        )
        raise InputError(" ".join([problem, *listing.notes()]))
    return listing


def _matches(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Whether a glob matches a key, or a folder that it lies in."""
    if not pattern:
        return True
    if pattern[0] == "**":
        return any(_matches(pattern[1:], parts[skipped:]) for skipped in range(len(parts)))
    return bool(parts) and fnmatchcase(parts[0], pattern[0]) and _matches(pattern[1:], parts[1:])
