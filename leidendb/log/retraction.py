"""Finds what a `retract` means: the sources and advances that it takes back."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from leidendb.errors import InputError, SettingsError
from leidendb.log.admission.receipt_book import ReceiptBook
from leidendb.progress import logger
from leidendb.sources.buckets.client import is_bucket, split_url
from leidendb.sources.buckets.objects import Object, ObjectSource, list_objects, receipt_url
from leidendb.sources.columns.values import shown
from leidendb.sources.database_options import is_database
from leidendb.sources.files.file_source import FileSource, receipt_path
from leidendb.sources.files.listing import list_files
from leidendb.sources.frames import FrameSource, is_frame
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import ReadContext, Receipt, Source
from leidendb.steps import Calendar
from leidendb.store.records import commit_records
from leidendb.store.records.source_records import Part, Prefix, storable

_BY_ID = "Find it in the relation `sources`, and give --source-id."


@dataclass(frozen=True)
class Target:
    sources: Sequence[object]
    source_ids: Sequence[int]
    commit_ids: Sequence[int]


def find(target: Target, book: ReceiptBook, calendar: Calendar) -> tuple[list[Part], set[int]]:
    """The parts, and the commits of the advances, that are named and still stand."""
    parts = book.parts(source_id=target.source_ids)
    if unknown := set(target.source_ids) - {part.source_id for part in parts}:
        raise InputError(f"The store has no source {min(unknown)}. The relation `sources` lists them.")
    advances = {*target.commit_ids} & {one.commit_id for one in commit_records.advances(book.database)}
    for commit_id in target.commit_ids:
        _check_commit(book, commit_id, commit_id in advances)
    parts += book.parts(commit_id=target.commit_ids)
    for given in target.sources:
        parts += _parts_of(given, book, calendar)
    return sorted({part for part in parts if not part.retracted}), advances


def _check_commit(book: ReceiptBook, commit_id: int, has_advance: bool) -> None:
    if (commit := commit_records.find(book.database, commit_id)) is None:
        raise InputError(f"The store has no commit {commit_id}. The relation `commits` lists them.")
    if commit.action in ("retract", "forget") and not has_advance:
        way_out = " To have the rows again, ingest their source by name." * (commit.action == "retract")
        raise InputError(f"Commit {commit_id} is a {commit.action}, which cannot be taken back.{way_out}")
    if commit.action == "nodes":
        raise InputError(
            f"Commit {commit_id} gave nodes their attributes, which cannot be taken back. Replace them with "
            "`leidendb nodes`; a blank cell erases a value."
        )
    if commit.retracted_rows and book.parts(commit_id=commit_id, retracted=False):
        logger.warning("The rows that commit %d replaced do not come back. Ingest them again.", commit_id)


def _parts_of(given: object, book: ReceiptBook, calendar: Calendar) -> list[Part]:
    if is_database(given):
        from leidendb.sources.database.access import Access

        name = Access(given).address
        parts = book.parts_by("name", Prefix(f"{name}, "), kind="database")
    elif is_bucket(given):
        name, parts = shown(given, 300), _parts_in_bucket(str(given), book, calendar)
    elif isinstance(given, str | os.PathLike) and given != "-":
        name, parts = shown(given, 300), _parts_at(os.fsdecode(given), book, calendar)
    elif isinstance(given, str) or is_frame(given):
        source: Source = (
            FileSource(None, ReadOptions()) if isinstance(given, str) else FrameSource(given, ReadOptions())
        )
        name, parts = source.name, _parts_with_content(source, book, calendar)
    else:
        raise SettingsError(f"A {type(given).__name__} cannot be retracted by its content. {_BY_ID}")
    if not parts:
        raise InputError(f"{name}: the store has read nothing from it, or it was read with --at. {_BY_ID}")
    return parts


def _parts_at(given: str, book: ReceiptBook, calendar: Calendar) -> list[Part]:
    """Of a file, of all that was read under a folder, or of the files that match a glob."""
    if not given:  # as from an unset variable; it must not mean the working folder
        raise SettingsError("A SOURCE is empty. Give a file, a folder, a glob or a database URL.")
    path = given if os.path.lexists(given) else os.path.expanduser(given)
    if "://" in given or (not os.path.lexists(path) and re.search(r"[*?\[]", path)):
        files = list_files(given, growing=True).files
        if parts := [part for file in files for part in _parts_of_file(file, book, calendar)]:
            return parts
    below = book.parts_by("path", Prefix(os.path.join(receipt_path(path), "")))
    return below or _parts_of_file(Path(path), book, calendar)


def _parts_of_file(path: Path, book: ReceiptBook, calendar: Calendar) -> list[Part]:
    here = book.parts_by("path", receipt_path(path))
    if not (here or os.path.lexists(path)):  # as `sources` spells it, from whatever folder
        here = book.parts_by("name", storable(str(path)), kind="file")
    known = (
        _parts_with_content(FileSource(path, ReadOptions()), book, calendar) if os.path.isfile(path) else []
    )
    return _parts_meant(path, here, known)


def _parts_in_bucket(url: str, book: ReceiptBook, calendar: Calendar) -> list[Part]:
    """The same for objects. The bucket is asked only what the receipts cannot tell, so it may be gone."""
    split_url(url)

    def sole_content(url: str) -> list[Part]:
        here = book.parts_by("path", receipt_url(url))
        return here if len({part.first_part for part in here}) == 1 else []

    def by_content(one: Object) -> list[Part]:
        known = _parts_with_content(ObjectSource(one, ReadOptions()), book, calendar)
        return _parts_meant(one.url, book.parts_by("path", receipt_url(one.url)), known)

    if parts := book.parts_by("path", Prefix(receipt_url(url.removesuffix("/") + "/"))) or sole_content(url):
        return parts
    objects = list_objects(url, growing=True).files
    parts = [part for one in objects for part in sole_content(one.url) or by_content(one)]
    return parts or _parts_meant(url, book.parts_by("path", receipt_url(url)), [])


def _parts_meant(path: Path | str, here: list[Part], known: list[Part]) -> list[Part]:
    """A path may have been reused for other rows, so its present content, if `known`, decides which are meant."""
    if known:
        meant = [part for part in here if part.first_part in {one.first_part for one in known}] or known
    else:
        meant = [part for part in here if part.first_part == here[-1].first_part]
    if others := [part.source_id for part in here if not part.retracted and part not in meant]:
        ids = ", ".join(map(str, others[:20])) + ", ..." * (len(others) > 20)
        if not known and not all(part.retracted for part in meant):
            raise InputError(
                f"{shown(path, 300)}: different contents were read from it, as sources {ids} and "
                f"{meant[-1].source_id}. Say which with --source-id."
            )
        logger.warning("%s: what else was read from that path stays, as source %s.", shown(path, 300), ids)
    return meant


def _parts_with_content(
    source: Source, book: ReceiptBook, calendar: Calendar, done: Sequence[dict[str, str]] = ()
) -> list[Part]:
    """The parts that a source begins with, for each choice of ends that it was read with and that is not `done`."""
    known: list[Receipt] = []
    seen: list[dict[str, str]] = []

    def receipts(identity: str) -> list[Receipt]:
        found = [one for one in book.receipts(identity) if one.ends not in done]
        seen.extend(one.ends for one in found)
        return found

    def resume(receipt: Receipt) -> bool:
        known.append(receipt)
        return True

    context = ReadContext(
        calendar, receipts, lambda _: None, resume, on_overlap="count", as_stored=book.forgotten.as_stored
    )
    with suppress(InputError):  # the flags that it was read with are not given here
        next(source.read(context), None)
    if not known:
        return []
    parts = [
        part for part in book.parts(first_part=known[0].first_part) if part.source_id <= known[0].source_id
    ]
    if any(ends != known[0].ends for ends in seen):
        parts += _parts_with_content(source, book, calendar, [*done, known[0].ends])
    return parts
