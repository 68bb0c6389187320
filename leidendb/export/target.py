"""Opens a store for reading and a file for writing, so that a failure leaves neither changed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import duckdb

from leidendb.errors import SettingsError, StoreError
from leidendb.export.query_results import replacing
from leidendb.store import catalog, layout
from leidendb.store.reading import Address, connect_as_main


@contextmanager
def reading(address: Address) -> Iterator[catalog.Database]:
    try:
        with connect_as_main(address) as database:
            yield database
    except duckdb.Error as error:
        raise StoreError(
            f"{address.root} cannot be read: {catalog.first_line(error)} `leidendb check` looks for damage."
        ) from error


@contextmanager
def reading_into(address: Address, path: str | os.PathLike[str]) -> Iterator[tuple[catalog.Database, Path]]:
    """Yields one commit of the store, and a draft that becomes `path` once it is whole."""
    with replacing_outside(address.root, path) as draft, reading(address) as database:
        yield database, draft


def replacing_outside(root: Path, path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    if path == "-":
        raise SettingsError("This cannot go to standard output. Name a file.")
    target = Path(path).expanduser().resolve()
    if layout.is_inside(root, target):
        raise SettingsError(f"{path} belongs to the store itself. Name a file outside it.")
    if target.is_dir():
        raise SettingsError(f"{path} is a folder. Name a file.")
    return replacing(path)
