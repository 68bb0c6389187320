"""From what a caller names to sources. A new kind of source is one line of KINDS. Nothing is opened here."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from leidendb.errors import InputError
from leidendb.progress import logger
from leidendb.sources.buckets.client import is_bucket
from leidendb.sources.buckets.objects import ObjectSource, list_objects
from leidendb.sources.database_options import is_database
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.files.listing import Listing, list_files
from leidendb.sources.frames import FrameSource, is_frame
from leidendb.sources.graph_objects import edge_attributes, edge_table, is_graph
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Source


def _database(given: object, options: ReadOptions, _: bool) -> list[Source]:
    from leidendb.sources.database.cursor_source import DatabaseSource  # SQLAlchemy is slow to import

    return [DatabaseSource(given, options, options)]


def _files(given: str | os.PathLike[str], options: ReadOptions, growing: bool) -> list[Source]:
    if given == "-":
        return [FileSource(None, options, growing)]
    listing = list_sources(os.fsdecode(given), options, growing)
    for note in listing.notes():
        logger.warning("%s", note)
    return listing.files


def list_sources(given: str, options: ReadOptions, growing: bool) -> Listing[Source]:
    """Of a file, a folder or a glob, on disk or in a bucket."""
    if is_bucket(given):
        objects, passed_over, named = list_objects(given, growing)
        return Listing([ObjectSource(one, options, named) for one in objects], passed_over, named)
    paths, passed_over, named = list_files(given, growing)
    return Listing([FileSource(path, options, growing, named) for path in paths], passed_over, named)


# How to tell each kind, and its sources. The first that fits is taken.
KINDS: list[tuple[Callable[[Any], bool], Callable[[Any, ReadOptions, bool], list[Source]]]] = [
    (is_database, _database),
    (lambda given: isinstance(given, str | os.PathLike), _files),
    (is_frame, lambda frame, options, _: [FrameSource(frame, options)]),
    (
        is_graph,
        lambda graph, options, _: [FrameSource(edge_table(graph, options), options, edge_attributes(graph))],
    ),
    (lambda given: isinstance(given, Source), lambda source, *_: [source]),
]


def resolve_sources(inputs: Sequence[object], options: ReadOptions, growing: bool = False) -> list[Source]:
    """With `growing`, for what is being watched, nothing need exist yet."""
    sources = []
    for given in inputs:
        make = next((make for fits, make in KINDS if fits(given)), None)
        if make is None:
            raise InputError(
                f"A {type(given).__name__} cannot be read as edges. Give a path, a folder, a glob, an Arrow table, "
                "a pandas or Polars frame, or a DuckDB relation."
            )
        sources += make(given, options, growing)
    return sources
