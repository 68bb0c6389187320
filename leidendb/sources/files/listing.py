"""The files that a path, a folder or a glob stands for."""

from __future__ import annotations

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from leidendb.errors import InputError
from leidendb.sources.columns.values import shown
from leidendb.sources.files.packing import is_side_file

_MOST_NAMED = 100
SIDE_FILE = "its name is that of a hidden, temporary or side file"

Found = TypeVar("Found")


class Listing(NamedTuple, Generic[Found]):
    files: list[Found]
    passed_over: dict[str, list[str]]  # by reason
    named: bool = False  # the one file was given itself

    def notes(self) -> list[str]:
        return [
            f"Not read, as {reason}: {named_files(sorted(set(paths)))}. To read one, name it itself."
            for reason, paths in self.passed_over.items()
        ]


def list_files(given: str, growing: bool) -> Listing[Path]:
    """With `growing`, nothing need be there yet."""
    if re.match(r"[a-zA-Z][\w+.-]+://", given):  # not shown, as it may hold a password
        raise InputError(
            f"{given.partition('://')[0]}:// is an address, not a file. Download the file first, "
            "or give a bucket as s3://, gs:// or az://."
        )
    pattern = given if os.path.lexists(given) or "\0" in given else os.path.expanduser(given)
    passed_over: dict[str, list[str]] = defaultdict(list)
    if os.path.isdir(pattern):
        found, problem = list(_walk(pattern, passed_over)), "the folder has no files to read"
    elif os.path.exists(pattern):
        return Listing([Path(pattern)], {}, named=True)
    elif re.search(r"[*?\[]", pattern) and "\0" not in pattern:
        found, problem = [], "no file matches"
        for name in _without_side_files(glob.glob(pattern, recursive=True), passed_over):
            found += _walk(name, passed_over) if os.path.isdir(name) else _plain_files([name], passed_over)
    else:
        found, problem = [], "there is no such file or folder"
    listing = Listing(sorted(set(map(Path, found)), key=natural_order), passed_over)
    if not found and not growing:
        raise InputError(" ".join([f"{shown(given, 300)}: {problem}. Check the path.", *listing.notes()]))
    return listing


def named_files(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    more = f" and {len(names) - most:,} more" if names[most:] else ""
    return ", ".join(shown(name, 1_000) for name in names[:most]) + more


def _walk(folder: str, passed_over: dict[str, list[str]]) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise InputError(
                f"{shown(error.filename, 300)}: {error.strerror}. Check the folder's permissions."
            )

    for parent, folders, names in os.walk(folder, onerror=refuse):
        if "catalog.duckdb" in names:  # perhaps the very one being written
            passed_over["a store"].append(parent)
            folders.clear()
            continue
        inner = _without_side_files([os.path.join(parent, name) for name in folders], passed_over)
        for link in filter(os.path.islink, inner):  # it may lead back up, or to files that are listed anyway
            passed_over["a link to a folder"].append(link)
        folders[:] = map(os.path.basename, inner)
        paths = [os.path.join(parent, name) for name in names]
        yield from _plain_files(_without_side_files(paths, passed_over), passed_over)


def _without_side_files(paths: list[str], passed_over: dict[str, list[str]]) -> list[str]:
    kept: list[str] = []
    for path in paths:
        (passed_over[SIDE_FILE] if is_side_file(Path(path).name) else kept).append(path)
    return kept


def _plain_files(paths: list[str], passed_over: dict[str, list[str]]) -> Iterator[str]:
    for path in paths:
        if os.path.isfile(path):
            yield path
        elif os.path.lexists(path):
            passed_over["a broken link, a pipe or a device"].append(path)


def natural_order(path: Path | str) -> tuple[list[Any], str]:
    """2 before 10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(path)
