"""Tells a damaged store from other failures, which often give the same errors."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.errors import InputError, StoreError
from leidendb.store import catalog, disk
from leidendb.store.layout import CATALOG, KEPT, KINDS, File

_READING_ERRORS = (duckdb.Error, pa.ArrowException, OSError, UnicodeDecodeError)
# These blame the query or the machine, and are not worth reading every file for.
_UNRELATED = (duckdb.ParserException, duckdb.CatalogException, duckdb.OutOfMemoryException)
# These are mostly a mistyped query, so only the files' footers are read.
_MISTYPED = (duckdb.BinderException, duckdb.ConversionException)


def missing(root: Path, files: Iterable[File]) -> list[File]:
    """The data files that are absent or have the wrong size."""
    return [
        file for file in files if file.kind in KINDS and size(os.path.join(root, file.path)) != file.bytes
    ]


def size(path: str | Path) -> int:
    try:
        return os.stat(path).st_size
    except OSError:
        return 0


def is_whole(root: Path, file: File) -> bool:
    try:
        return disk.checksum(root / file.path) == file.sha256
    except OSError:
        return False


def error(root: Path, files: Sequence[File]) -> StoreError:
    more = f" and {len(files) - 1:,} more of its files are" if files[1:] else " is"
    return StoreError(f"{root}: {files[0].path}{more} missing or damaged. {catalog.DAMAGE_ADVICE}")


@contextmanager
def diagnosed(root: Path) -> Iterator[None]:
    """If the block fails in reading and the store is damaged, the error says that instead."""
    try:
        yield
    except Exception as failure:
        cause = _reading_error(failure)
        if (
            cause
            and (root / CATALOG).is_file()
            and (files := _damaged(root, not isinstance(cause, _MISTYPED)))
        ):
            raise error(root, files) from failure
        raise


def _reading_error(failure: BaseException) -> BaseException | None:
    """The cause of the failure, if damage could explain it and has not been named yet."""
    while failure.__cause__ and not isinstance(failure, _READING_ERRORS):
        if catalog.DAMAGE_ADVICE in str(failure) or isinstance(failure, InputError):
            return None
        failure = failure.__cause__
    if isinstance(failure, OSError) and failure.errno not in (None, errno.EIO):
        return failure if failure.errno == errno.ENOENT and ".parquet" in str(failure) else None
    return failure if isinstance(failure, _READING_ERRORS) and not isinstance(failure, _UNRELATED) else None


def _damaged(root: Path, thorough: bool) -> list[File]:
    """Raises if the catalog itself is damaged."""
    with (
        catalog.new_database(threads=1) as database,
        catalog.published(database, root),
        catalog.opening(root),
    ):
        catalog.verify(database)
        files = [file for file in catalog.read_files(database) if file.kind in KINDS]
    is_sound = is_whole if thorough else _has_its_columns
    return missing(root, files) or [file for file in files if not is_sound(root, file)]


def _has_its_columns(root: Path, file: File) -> bool:
    try:
        columns = [one for one in pq.read_schema(root / file.path) if not one.name.startswith(KEPT)]
        return columns == list(KINDS[file.kind].schema)[: len(columns)]  # later formats add theirs at the end
    except _READING_ERRORS:
        return False
