"""Keeps one idle DuckDB instance for the process, since starting one takes longer than a small commit."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from leidendb.sql.quoting import literal
from leidendb.store.catalog import Database, new_database


class _Instance(NamedTuple):
    database: Database
    resources: tuple[int | None, str | None]
    spill: Path | None


_idle: list[_Instance] = []  # `pop` is atomic, so no two threads get the same


@contextmanager
def borrowed(threads: int | None, memory_limit: str | None, spill: Path) -> Iterator[Database]:
    """A new connection. Whatever is attached to it must be detached, unless the block fails."""
    if (instance := _take((threads, memory_limit))) is None:
        instance = _new(threads, memory_limit)
    reusable = False
    try:
        with instance.database.cursor() as database:
            if instance.spill != spill:
                database.execute(f"SET temp_directory = {literal(spill)}")
            yield database
        reusable = not spill.exists()  # an instance that has spilled is tied to that folder
    finally:
        release()
        if reusable:
            _idle.append(instance._replace(spill=spill))
        else:
            instance.database.close()


@contextmanager
def starting(threads: int | None) -> Iterator[None]:
    """Has one ready at the end of the block. DuckDB starts without the GIL."""
    with ThreadPoolExecutor(1) as thread:
        started = thread.submit(_new, threads, None)
        yield
    if not started.exception():  # whoever borrows will meet it again, and explain it
        release()
        _idle.append(started.result())


def _new(threads: int | None, memory_limit: str | None) -> _Instance:
    database = new_database(threads, memory_limit)
    database.execute("SET enable_external_file_cache = false")  # it would hold memory between commits
    return _Instance(database, (threads, memory_limit), None)


def release() -> None:
    _take(None)


def _take(resources: object) -> _Instance | None:
    with suppress(IndexError):
        while (instance := _idle.pop()).resources != resources:
            instance.database.close()
        return instance
    return None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=release)  # a child would get the instance without its threads
